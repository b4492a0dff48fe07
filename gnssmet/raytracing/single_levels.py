"""The air at an antenna from a model's surface fields."""

from collections.abc import Sequence

import numpy as np

from gnssmet.atmosphere.humidity import saturation_pressure_hpa
from gnssmet.atmosphere.standard import berg_pressure_hpa
from gnssmet.atmosphere.water import weighted_mean_temperature
from gnssmet.core.arrays import FloatArray
from gnssmet.core.notices import warn
from gnssmet.formats.profiles.grid import Grid
from gnssmet.formats.profiles.model import ModelFile
from gnssmet.raytracing.gravity import geometric_altitude_m
from gnssmet.raytracing.model import corners, rows_around
from gnssmet.raytracing.profiles import Air, standard_temperature_k
from gnssmet.raytracing.zenith import Columns

PRESSURE_RANGE_HPA = 80.0
"""A surface pressure farther than this from the usual one does not belong to that terrain."""


def terrain_m(files: Sequence[ModelFile], grid: Grid) -> FloatArray | None:
    """A grid's own ground above sea level, from whichever file has it."""
    for file in files:
        if "terrain_m" in file.fields and file.grid.matches(grid):
            lat_deg = grid.place(*np.indices(grid.shape))[0]
            return geometric_altitude_m(file.load("terrain_m", 0)[0].astype(float), lat_deg)
    return None


def surface_air(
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


def warn_of_lacking_fields(files: Sequence[ModelFile], has_terrain: bool) -> None:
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
    fits = np.abs(surface_hpa - berg_pressure_hpa(1013.25, ground_m)) < PRESSURE_RANGE_HPA
    temperature_k = node.get("surface_k", unknown)
    vapour_hpa = saturation_pressure_hpa(node.get("dewpoint_k", unknown))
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
