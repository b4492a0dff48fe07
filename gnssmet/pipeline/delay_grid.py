"""A run's zenith total delay above the ground, on a grid in latitude and longitude."""

import math
from collections.abc import Sequence

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn
from gnssmet.formats.exports.gacos import DelayGrid
from gnssmet.formats.terrain import Terrain
from gnssmet.maps.coverage import Coverage, is_known
from gnssmet.maps.grid import Cells
from gnssmet.maps.layers import Layers
from gnssmet.maps.points import layers_at
from gnssmet.maps.region import MAX_CELLS
from gnssmet.maps.settings import MAX_DISTANCE_KM, MapSettings, checked_bounds
from gnssmet.maps.surface import GLOBAL_STEP_DEG, KM_PER_DEG, global_altitude_m, ground_altitude_m
from gnssmet.pipeline.fields import Fields
from gnssmet.pipeline.terrain import users_terrain
from gnssmet.storage.runs import TERRAIN, StoredRun

CHECKED_NODES = 50
"""Along an axis, at which the bounds are tested against the stations' reach."""


def delay_grid(
    run: StoredRun, settings: MapSettings, time: np.datetime64, bounds_deg: Sequence[float]
) -> DelayGrid:
    """Kriged whatever the run's method, since every cell needs a value at its own height."""
    try:
        south, north, west, east = checked_bounds(tuple(bounds_deg))
    except ValueError as error:
        raise InputError("The bounds are no area", f"{str(error).capitalize()}.") from None
    fields = Fields.of(run, settings.model_copy(update={"method": "kriging"}))
    layers, plane = _layers(run, fields, time), fields.region.plane
    nodes = np.linspace(south, north, CHECKED_NODES), np.linspace(west, east, CHECKED_NODES)
    _check_reach(fields, layers, plane.project(*(axis.ravel() for axis in np.meshgrid(*nodes))))
    models, step_km = _terrain(run, settings)
    # Whole cells to a degree, which those of a geographic model are too.
    per_deg = math.ceil(round(KM_PER_DEG / step_km, 1)) if models else round(1 / GLOBAL_STEP_DEG)
    top, right = (math.ceil(round(side * per_deg, 6)) for side in (north, east))
    bottom, left = (math.floor(round(side * per_deg, 6)) for side in (south, west))
    if (count := (top - bottom) * (right - left)) > MAX_CELLS:
        cause = f"The bounds hold {count:,} cells of the terrain, and the limit is {MAX_CELLS:,}"
        raise InputError(cause, "Choose narrower bounds.")
    rows, columns = np.arange(top, bottom, -1) - 0.5, np.arange(left, right) + 0.5
    lat_deg, lon_deg = np.meshgrid(rows / per_deg, columns / per_deg, indexing="ij")
    altitude_m = ground_altitude_m(models, lat_deg, lon_deg)
    void = np.isnan(altitude_m)
    altitude_m[void] = global_altitude_m(lat_deg[void], lon_deg[void])
    if not models or void.any():
        warn(
            "export",
            f"{void.mean():.0%} of the cells lie on the built-in terrain of 9 km. In hills, run "
            "`gnssmet map` with map.terrain naming a finer model of the area, and export again.",
        )
    xyz_m = np.column_stack([plane.project(lat_deg.ravel(), lon_deg.ravel()), altitude_m.ravel()])
    cells = Cells(xyz_m, 1000 * KM_PER_DEG / per_deg, len(layers.stations_m))
    ztd_m = np.concatenate([values[-1].astype("f4") for _, values in cells.predict(layers, True)])
    return DelayGrid(time, top / per_deg, left / per_deg, 1 / per_deg, ztd_m.reshape(void.shape))


def _layers(run: StoredRun, fields: Fields, time: np.datetime64) -> Layers:
    minute = (time + np.timedelta64(30, "s")).astype("datetime64[m]")
    if day := fields.day(minute.astype("datetime64[D]").astype("datetime64[ns]")):
        frame_min = fields.settings.frame_min
        for layers, _ in layers_at(day.readings, day.interpolator, frame_min, np.array([minute])):
            return layers
    remedy = f"The run spans {run.record.summary.start} to {run.record.summary.end}."
    raise InputError(f"no three of its stations have delays at {minute}", remedy, run.folder)


def _check_reach(fields: Fields, layers: Layers, xy_m: FloatArray) -> None:
    if np.isfinite(xy_m).all():
        share, distance_km = Coverage(fields.region.plane, layers.stations_m).at(xy_m)
        if distance_km.max() <= MAX_DISTANCE_KM:
            if unknown := np.mean(~is_known(share, distance_km, layers.in_background(xy_m))):
                warn(
                    "export",
                    f"{max(unknown, 0.01):.0%} of the area is too far from the stations, and its "
                    "delays are little more than a mean profile. Add a weather model or VMF grids.",
                )
            return
    cause = f"The bounds reach over {MAX_DISTANCE_KM:g} km from the mapped stations"
    raise InputError(cause, "Give south, north, west and east, nearer to the network.")


def _terrain(run: StoredRun, settings: MapSettings) -> tuple[list[Terrain], float]:
    """The user's models and their step in km. The run's own serves if a named file is gone."""
    kept = run.folder / TERRAIN if TERRAIN in run.record.files else None
    try:
        return users_terrain(settings, run.record.solved_with["map"].get("terrain"), kept)[::2]
    except InputError as error:
        warn("export", f"The maps' terrain is not used: {error.file}: {error.cause}.")
        return users_terrain(settings, settings.terrain, kept)[::2]
