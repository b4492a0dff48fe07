"""A weather model at a network's stations, at its own epochs, from pressure or single levels."""

from collections.abc import Iterator, Sequence

import numpy as np

from gnssmet.atmosphere.thermodynamics import berg_pressure_hpa, saturation_vapour_pressure_hpa
from gnssmet.atmosphere.water import weighted_mean_temperature
from gnssmet.atmosphere.weather import site_columns
from gnssmet.core.arrays import BoolArray, FloatArray, TimeArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed, warn
from gnssmet.formats.grid import Grid
from gnssmet.formats.profiles.model import DRY_ABOVE_HPA, ModelFile
from gnssmet.formats.profiles.model_join import whole_profiles
from gnssmet.geodesy.heights import Site, geometric_altitude_m
from gnssmet.raytracing.model import GRADIENT_TOP_HPA, corners, rows_around, trace_epoch
from gnssmet.raytracing.profiles import Air, standard_temperature_k
from gnssmet.raytracing.rays import TraceRequest
from gnssmet.raytracing.zenith import Columns

SITE_QUANTITIES = (
    *("pressure_hpa", "temperature_k", "vapour_hpa", "tm_k", "zhd_m", "zwd_m"),
    *("ipw_mm", "ipw_sigma_mm", "zwd_sigma_m", "tm_sigma_k"),
    *("a_hydrostatic", "a_wet", "hydrostatic_gradient_north_m", "hydrostatic_gradient_east_m"),
)
MAX_PRESSURE_ANOMALY_HPA = 80.0
"""A judgement: surface pressure farther than this from the standard belongs to other terrain."""

Found = Iterator[tuple[int, BoolArray, Columns]]
"""An epoch's number, the sites that lie in the grid, and their values."""


def model_at_sites(
    files: Sequence[ModelFile],
    sites: Sequence[Site],
    start: np.datetime64 | None = None,
    end: np.datetime64 | None = None,
) -> tuple[TimeArray, Columns]:
    """The epochs from `start` to `end`, and the `SITE_QUANTITIES` values on (site, epoch).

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
    profiles = whole_profiles(timed)
    warn_of_low_tops(profiles)
    searches = [(file, _on_levels(file, epochs, places)) for file in profiles]
    single = [file for file in timed if not len(file.levels_hpa)]
    for grid in dict.fromkeys(file.grid for file in single):
        alike = [file for file in single if file.grid == grid]
        searches.append((alike[0], _at_surface(alike, files, epochs, places)))
    values = {name: np.full((len(sites), len(epochs)), np.nan) for name in SITE_QUANTITIES}
    for file, search in searches:
        try:
            for epoch, inside, found in search:
                for name in found.keys() & values:
                    known = values[name][inside, epoch]
                    values[name][inside, epoch] = np.where(np.isnan(known), found[name], known)
        except InputError as error:
            warn("weather", f"Not all of {file.source} could be used: {error.cause}.")
    return epochs, values


def warn_of_low_tops(files: Sequence[ModelFile]) -> None:
    """Say what is lost where a model's levels end within the vapour."""
    if low := [file for file in files if file.levels_hpa.min() > DRY_ABOVE_HPA]:
        warn(
            "weather",
            f"The levels of {listed(dict.fromkeys(file.source for file in low), 3)} end at "
            f"{max(file.levels_hpa.min() for file in low):g} hPa. The vapour above is "
            "extrapolated, which the sigmas include, and the model gives no gradients or mapping "
            f"functions. Levels up to {GRADIENT_TOP_HPA:g} hPa would give them.",
        )


def terrain_m(files: Sequence[ModelFile], grid: Grid) -> FloatArray | None:
    """A grid's orography above sea level, from whichever file has it."""
    for file in files:
        if "terrain_m" in file.fields and file.grid.matches(grid):
            lat_deg = grid.place(*np.indices(grid.shape))[0]
            return geometric_altitude_m(file.load("terrain_m", 0)[0].astype(float), lat_deg)
    return None


def _on_levels(file: ModelFile, epochs: TimeArray, places: FloatArray) -> Found:
    row, column = file.grid.locate(places[0], places[1])
    inside = np.isfinite(row)
    request = TraceRequest(vmf1=file.levels_hpa.min() <= GRADIENT_TOP_HPA)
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
    _warn_of_lacking_fields(alike, ground_m is not None)
    for epoch, time in enumerate(epochs):
        holders = [(file, int(own)) for file in alike for own in np.flatnonzero(file.time == time)]
        if holders:
            found = _surface_air(holders, ground_m, row[inside], column[inside], places[2, inside])
            yield epoch, inside, found


def _surface_air(
    holders: Sequence[tuple[ModelFile, int]],
    ground_m: FloatArray | None,
    row: FloatArray,
    column: FloatArray,
    altitude_m: FloatArray,
) -> Columns:
    """From files of one grid, each with the number of one epoch; NaN for what they lack.

    Each node is brought to the antenna's height before they are mixed: in mountains their heights
    differ by hundreds of metres, over which pressure is not linear.
    """
    grid = holders[0][0].grid
    rows = rows_around(grid, row)
    fields = {
        name: file.load(name, epoch, rows)[0]
        for file, epoch in holders
        for name in file.fields - {"terrain_m"}
    }
    mixed = np.zeros((3, len(row)))
    for i, j, weight in corners(grid, row, column):
        node = {name: values[i - rows.start, j].astype(float) for name, values in fields.items()}
        mixed += weight * np.array(
            _at_height(node, None if ground_m is None else ground_m[i, j], altitude_m)
        )
    air = Air(*mixed)
    return {**air._asdict(), "tm_k": weighted_mean_temperature(air.temperature_k)}


def _warn_of_lacking_fields(files: Sequence[ModelFile], has_terrain: bool) -> None:
    """Say what the single-level files of one grid cannot give."""
    fields = frozenset().union(*(file.fields for file in files))
    if not has_terrain:
        warn(
            "weather",
            f"{files[0].source} comes without the model's terrain, so its values cannot be brought "
            "to the antennas' heights. Add the single-level geopotential (z) for the same grid.",
        )
    if not ("sea_level_hpa" in fields or ("surface_hpa" in fields and has_terrain)):
        warn("weather", f"{files[0].source} gives no pressure. That needs sp with z, or else msl.")


def _at_height(node: Columns, ground_m: FloatArray | None, altitude_m: FloatArray) -> Air:
    unknown = np.full(len(altitude_m), np.nan)
    surface_hpa = unknown if ground_m is None else node.get("surface_hpa", unknown)
    ground_m = altitude_m if ground_m is None else ground_m
    fits = np.abs(surface_hpa - berg_pressure_hpa(1013.25, ground_m)) < MAX_PRESSURE_ANOMALY_HPA
    temperature_k = node.get("surface_k", unknown)
    vapour_hpa = saturation_vapour_pressure_hpa(node.get("dewpoint_k", unknown))
    # The reduction of pressure can do with a guess at temperature, and without humidity.
    guess_k = np.where(np.isnan(temperature_k), standard_temperature_k(ground_m), temperature_k)
    guess = Air(np.where(fits, surface_hpa, 1013.25), guess_k, np.nan_to_num(vapour_hpa))
    at_sea = guess.shifted(-ground_m)._replace(pressure_hpa=node.get("sea_level_hpa", unknown))
    air = guess.shifted(altitude_m - ground_m)
    return Air(
        np.where(fits, air.pressure_hpa, at_sea.shifted(altitude_m).pressure_hpa),
        np.where(np.isnan(temperature_k), np.nan, air.temperature_k),
        np.where(np.isnan(vapour_hpa), np.nan, air.vapour_hpa),
    )
