"""What weather models say at a network's stations, at the models' own epochs."""

from collections.abc import Iterator, Sequence

import numpy as np

from gnssmet.atmosphere.weather import site_columns
from gnssmet.core.arrays import BoolArray, FloatArray, TimeArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn
from gnssmet.formats.profiles.model import ModelFile
from gnssmet.geodesy.site import Site
from gnssmet.raytracing.columns import Request, trace_epoch
from gnssmet.raytracing.model import GRADIENT_TOP_HPA
from gnssmet.raytracing.single_levels import surface_air, terrain_m, warn_of_lacking_fields
from gnssmet.raytracing.zenith import Columns

SUPPLIED = (
    *("pressure_hpa", "temperature_k", "vapour_hpa", "tm_k", "zhd_m", "zwd_m"),
    *("a_hydrostatic", "a_wet", "hydrostatic_gradient_north_m", "hydrostatic_gradient_east_m"),
)
Found = Iterator[tuple[int, BoolArray, Columns]]
"""An epoch's number, the sites that lie in the grid, and their values."""


def model_at_sites(
    files: Sequence[ModelFile],
    sites: Sequence[Site],
    start: np.datetime64 | None = None,
    end: np.datetime64 | None = None,
) -> tuple[TimeArray, Columns]:
    """The epochs from `start` to `end`, and the `SUPPLIED` values on (site, epoch).

    NaN stands for a site outside a model's area, and for what a model lacks. Pressure levels go
    before single levels. The VMF1 coefficients hold at the site and need no height correction.
    """
    timed = [file for file in files if file.coverage().time is not None]
    epochs = np.unique(np.concatenate([np.array([], "datetime64[ns]"), *(f.time for f in timed)]))
    if start is not None:
        epochs = epochs[epochs >= start]
    if end is not None:
        epochs = epochs[epochs <= end]
    places = site_columns(sites)[..., 0]
    searches = [(f, _on_levels(f, epochs, places)) for f in timed if len(f.levels_hpa)]
    single = [file for file in timed if not len(file.levels_hpa)]
    for grid in dict.fromkeys(file.grid for file in single):
        alike = [file for file in single if file.grid == grid]
        searches.append((alike[0], _at_surface(alike, files, epochs, places)))
    values = {name: np.full((len(sites), len(epochs)), np.nan) for name in SUPPLIED}
    for file, search in searches:
        try:
            for epoch, inside, found in search:
                for name in found.keys() & values:
                    known = values[name][inside, epoch]
                    values[name][inside, epoch] = np.where(np.isnan(known), found[name], known)
        except InputError as error:
            warn("weather", f"Not all of {file.source} could be used: {error.cause}.")
    return epochs, values


def _on_levels(file: ModelFile, epochs: TimeArray, places: FloatArray) -> Found:
    row, column = file.grid.locate(places[0], places[1])
    inside = np.isfinite(row)
    request = Request(vmf1=file.levels_hpa.min() <= GRADIENT_TOP_HPA)
    for own in np.flatnonzero(np.isin(file.time, epochs) & inside.any()):
        found = trace_epoch(file, int(own), row[inside], column[inside], places[2, inside], request)
        if np.isnan(found["zhd_m"]).all():
            warn("weather", f"{file.source} has epochs with missing or impossible values.")
        yield int(np.searchsorted(epochs, file.time[own])), inside, found


def _at_surface(
    alike: Sequence[ModelFile], files: Sequence[ModelFile], epochs: TimeArray, places: FloatArray
) -> Found:
    row, column = alike[0].grid.locate(places[0], places[1])
    if not (inside := np.isfinite(row)).any():
        return
    ground_m = terrain_m(files, alike[0].grid)
    warn_of_lacking_fields(alike, ground_m is not None)
    for epoch, time in enumerate(epochs):
        holders = [(file, int(own)) for file in alike for own in np.flatnonzero(file.time == time)]
        if holders:
            found = surface_air(holders, ground_m, row[inside], column[inside], places[2, inside])
            yield epoch, inside, found
