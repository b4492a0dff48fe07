"""Choosing the mapped surface, and keeping a run's terrain so that `map` needs no inputs."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gnssmet.config.network import Network
from gnssmet.core.errors import InputError
from gnssmet.core.notices import leave_out, listed, warn
from gnssmet.formats import terrain
from gnssmet.formats.format import Kind
from gnssmet.formats.netcdf import open_netcdf
from gnssmet.formats.solution_file import read_table
from gnssmet.formats.source import Source, sources_in
from gnssmet.formats.terrain import (
    FORMAT_VERSION,
    Terrain,
    read_terrain_netcdf,
    write_terrain_netcdf,
)
from gnssmet.inputs.files import Inputs
from gnssmet.maps.methods import INTERPOLATORS
from gnssmet.maps.settings import MapSettings
from gnssmet.storage.commit import Update
from gnssmet.storage.runs import SOLUTION, TERRAIN

if TYPE_CHECKING:
    from gnssmet.maps.region import Region
    from gnssmet.maps.surface import Surface

NONE = "none"
MIN_SPARE_CELLS = 40
MAX_KEPT_CELLS = 4_000_000
"""A finer elevation model is kept at so many cells; a judgement, for time and size."""


def keep_terrain(inputs: Inputs, network: Network, update: Update) -> None:
    """Stage the ground under the solved network, if there is an elevation model."""
    settings = network.settings.map
    if settings.terrain in (None, NONE):
        if models := inputs.load(Kind.TERRAIN):
            try:
                _keep(models, settings, update)
            except InputError as error:
                if error.file is None:
                    raise
                leave_out("map", "The terrain", str(error))
        return
    path = Path(settings.terrain).expanduser()
    beside = network.file.parent / path if network.file else path
    _keep(_read(beside if beside.exists() else path), settings, update)


def choose_surface(
    region: "Region", settings: MapSettings, solved_terrain: str | None, kept: Path | None
) -> "Surface":
    """A fixed height, else the user's terrain, else the built-in one."""
    from gnssmet.maps.surface import fixed_surface, station_surface, terrain_surface

    if not INTERPOLATORS[settings.method].uses_height:
        if settings.altitude_m is not None or settings.terrain not in (None, NONE):
            cause = f"{settings.method.capitalize()} maps ignore height"
            warn("map", f"{cause}, so map.terrain and map.altitude_m do nothing.")
        return station_surface(region)
    if settings.altitude_m is not None:
        return fixed_surface(region, settings.altitude_m)
    if settings.terrain == NONE:
        return station_surface(region)
    return terrain_surface(region, *users_terrain(settings, solved_terrain, kept)[:2])


def users_terrain(
    settings: MapSettings, solved_terrain: str | None, kept: Path | None
) -> tuple[list[Terrain], str, float]:
    """The models that `map.terrain` names or the run has kept, their name, and their step in km."""
    from gnssmet.maps.surface import spacing_km

    if settings.terrain and settings.terrain not in (NONE, solved_terrain):
        models = _read(Path(settings.terrain).expanduser())
        return models, _name(models), min(map(spacing_km, models))
    if not kept:
        return [], "", math.inf
    with open_netcdf(kept, FORMAT_VERSION) as file:
        name, source_km = str(file.made_from), float(getattr(file, "source_step_km", 0))
    model = read_terrain_netcdf(Source(kept))
    return [model], name, max(spacing_km(model), source_km)


def _keep(models: list[Terrain], settings: MapSettings, update: Update) -> None:
    # Imported here, so that solving without terrain does not wait for their libraries.
    from gnssmet.maps.region import NoMapError, plan_region
    from gnssmet.maps.surface import ground_altitude_m, spacing_km

    stations = read_table(update.current(SOLUTION), "stations")
    source_km = min(map(spacing_km, models))
    settings = settings.model_copy(update={"method": "kriging", "extent": "rectangle"})
    try:
        usual = plan_region(stations, settings.model_copy(update={"grid_km": None}))
        # Finer than the usual grid, for finer maps and for exports at the model's own resolution.
        finest_km = usual.cell_m / 1000 * math.sqrt(usual.inside.size / MAX_KEPT_CELLS)
        grid_km = min(usual.cell_m / 2000, settings.grid_km or math.inf, max(source_km, finest_km))
        region = plan_region(stations, settings.model_copy(update={"grid_km": grid_km}))
    except NoMapError:
        return
    # A coarser grid, or one in another plane, reaches a little farther.
    spare = max(len(region.x_m) // 16, len(region.y_m) // 16, MIN_SPARE_CELLS)
    x_m, y_m = (
        axis[0] + region.cell_m * np.arange(-spare, len(axis) + spare)
        for axis in (region.x_m, region.y_m)
    )
    region = replace(region, x_m=x_m, y_m=y_m)
    heights_m = ground_altitude_m(models, *region.cells_deg)
    axes_m, about = (
        (region.x_m, region.y_m),
        {"made_from": _name(models), "source_step_km": f"{source_km:.6g}"},
    )
    write_terrain_netcdf(
        update.staging / TERRAIN, axes_m, heights_m, region.plane.crs.to_wkt(), about
    )


def _read(path: Path) -> list[Terrain]:
    remedy = "Give map.terrain a netCDF or GeoTIFF file of heights above sea level."
    if not path.is_file():
        raise InputError("there is no such file", remedy, path)
    models = [
        each.read(source)
        for source in sources_in(path)
        for each in terrain.FORMATS
        if each.recognises(source)
    ]
    if not models:
        raise InputError("it is damaged, or is no elevation model", remedy, path)
    return models


def _name(models: list[Terrain]) -> str:
    return listed(sorted({model.source.name for model in models}), most=2)
