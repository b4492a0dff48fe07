"""Weather models in netCDF: both layouts of ERA5, and others that follow the CF conventions."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gnssmet.atmosphere.thermodynamics import ZERO_CELSIUS_K
from gnssmet.core.arrays import IntArray, TimeArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn
from gnssmet.formats.format import Format, Kind
from gnssmet.formats.grid import Grid, across_seam
from gnssmet.formats.netcdf import (
    axis_of,
    check_not_truncated,
    is_netcdf,
    open_foreign_netcdf,
    unit_of,
)
from gnssmet.formats.profiles import model
from gnssmet.formats.profiles.model import ModelFile
from gnssmet.formats.source import Source
from gnssmet.geodesy.constants import STANDARD_GRAVITY_M_S2

PRESSURE = {"pa": 0.01, "kpa": 10.0} | dict.fromkeys(
    ("hpa", "millibars", "millibar", "mbar", "mb"), 1.0
)
GEOPOTENTIAL = dict.fromkeys(("m2s-2", "m2/s2", "jkg-1", "j/kg"), 1 / STANDARD_GRAVITY_M_S2)
HEIGHT = GEOPOTENTIAL | {"m": 1.0, "gpm": 1.0, "dam": 10.0, "gpdam": 10.0, "km": 1000.0}
CELSIUS = ("degc", "c", "°c", "celsius", "degree_celsius", "degrees_celsius", "deg_c")
TEMPERATURE = dict.fromkeys(("k", "degk", "kelvin", *CELSIUS), 1.0)
MASS_RATIO = {"kgkg-1": 1.0, "kg/kg": 1.0, "1": 1.0, "gkg-1": 1e-3, "g/kg": 1e-3}
# Each field's variable names or standard names, and the factors of its units.
LEVEL_FIELDS = {
    "geopotential_m": (
        "z gh h hgt zg geopotential geopotential_height geopotential_height_isobaric",
        HEIGHT,
    ),
    "temperature_k": ("t ta air air_temperature temperature_isobaric", TEMPERATURE),
    "specific_humidity": ("q qv hus shum specific_humidity specific_humidity_isobaric", MASS_RATIO),
    "humidity_pct": (
        "r rh hur rhum relative_humidity relative_humidity_isobaric",
        {"%": 1.0, "percent": 1.0, "1": 100.0},
    ),
}
SURFACE_FIELDS = {
    "terrain_m": ("z phis surface_geopotential", GEOPOTENTIAL),
    "surface_hpa": ("sp surface_air_pressure", PRESSURE),
    "sea_level_hpa": ("msl air_pressure_at_mean_sea_level air_pressure_at_sea_level", PRESSURE),
    "surface_k": ("t2m 2t var_2t", TEMPERATURE),
    "dewpoint_k": ("d2m 2d var_2d", TEMPERATURE),
}
# Judgements of what no air does: these rises from a level to the next, or changes between epochs.
IMPOSSIBLE_STEPS = {
    "temperature_k": 25.0,
    "specific_humidity": 0.001,
    "humidity_pct": 110.0,
    "surface_hpa": 12.0,
    "sea_level_hpa": 12.0,
    "surface_k": 15.0,
    "dewpoint_k": 15.0,
}
WRAPPED_STEP = 0.6
"""Of the span of a packed variable's integers: a longer step is shorter the other way round."""
REPACK = (
    "That happens when files are joined and saved with the first one's scale_factor. "
    "Give the files unjoined, or save them without packing."
)
AXES = {
    "y": ("latitude", "lat", "y"),
    "x": ("longitude", "lon", "x"),
    "time": ("valid_time", "time", "time1", "time2"),
}
MODEL_LEVELS = ("model_level", "hybrid")


@dataclass(frozen=True)
class _Reader:
    source: Source
    variables: Mapping[str, tuple[str, float]]
    dimensions: Mapping[str, str]
    """The file's names of `level`, `y`, `x` and `time`."""
    upward: IntArray
    columns: IntArray

    def __call__(self, name: str, epoch: int, rows: slice) -> np.ndarray:
        key, factor = self.variables[name]
        chosen = {self.dimensions["time"]: slice(epoch, epoch + 1), self.dimensions["y"]: rows}
        with open_foreign_netcdf(self.source) as file:
            names, span = file[key].dimensions, factor * _packed_span(file[key])
            stored = file[key][tuple(chosen.get(name, slice(None)) for name in names)]
            zero = ZERO_CELSIUS_K * (unit_of(file[key]) in CELSIUS)
        values = np.ma.filled(stored.astype(np.float32), np.nan) * np.float32(factor) + zero
        axes = [names.index(n) for a in ("level", "y", "x") if (n := self.dimensions[a]) in names]
        values = np.moveaxis(values, axes, range(-len(axes), 0))
        # ERA5 and its preliminary release can share a file, each with gaps where the other is.
        first, *others = values.reshape(-1, *values.shape[-len(axes) :])
        for other in others:
            first = np.where(np.isnan(first), other, first)
        field = np.asarray(first[self.upward] if len(axes) == 3 else first[None])
        if span and _unwrap(name, field, span):
            warn(
                "input",
                f"{self.source}: values of {key} have overflowed their packing and wrapped round. "
                f"They are restored where the jump shows; others may be wrong. {REPACK}",
            )
        return field[..., self.columns]


def read_model_netcdf(source: Source) -> ModelFile:
    """A handle on the pressure levels, or else on the single levels."""
    with open_foreign_netcdf(source) as file:
        check_not_truncated(source, file)
        if any(map(_is_model_level, file.variables.values())):
            raise model.on_model_levels(source)
        variables, level = _find(file, LEVEL_FIELDS, on_levels=True), ""
        _check_units(source, file, variables)
        if variables:
            level, *others = {_level_of(file, file[key]) for key, _ in variables.values()}
            if others:
                remedy = "Save each variable in a file of its own, and give them all."
                raise source.error("its variables have different pressure levels", remedy=remedy)
        levels_hpa = axis_of(file[level]) * PRESSURE[unit_of(file[level])] if level else np.empty(0)
        if not ((levels_hpa > 0) & (levels_hpa <= 1100)).all():
            cause = f"its levels cannot be pressures in {file[level].units}"
            raise source.error(cause, remedy=f"Correct the attribute `units` of {level}.")
        variables |= _find(file, SURFACE_FIELDS, on_levels=False)
        first = file[next(iter(variables.values()))[0]]
        dimensions = {"level": level} | {axis: _dimension(file, first, axis) for axis in AXES}
        (grid, columns), time = (
            _grid(source, file, first, dimensions),
            _times(file[dimensions["time"]]),
        )
        for name in sorted(variables.keys() & SURFACE_FIELDS.keys() & IMPOSSIBLE_STEPS.keys()):
            key, factor = variables[name]
            if _wraps_in_time(file[key], dimensions["time"], IMPOSSIBLE_STEPS[name] / factor):
                warn(
                    "input",
                    f"{source}: {key} has overflowed its packing, and is not used. {REPACK}",
                )
                del variables[name]
    upward = np.argsort(-levels_hpa)
    reader = _Reader(source, variables, dimensions, upward, columns)
    return ModelFile(source, grid, time, levels_hpa[upward], frozenset(variables), True, reader)


def _packed_span(variable: Any) -> float:
    """The step by which a value wraps round when it overflows; zero if it is not packed."""
    if variable.dtype.kind not in "iu" or variable.dtype.itemsize > 2:
        return 0.0
    return abs(float(getattr(variable, "scale_factor", 0) * 256.0**variable.dtype.itemsize))


def _unwrap(name: str, field: np.ndarray, span: float) -> bool:
    """Restore wrapped values on (level, row, column) in place, and say whether there were any."""
    steps = np.nan_to_num(np.diff(field, axis=0))
    if name == "geopotential_m":
        jumps = steps < -span / 4
        turns = -jumps.astype(float)
    else:
        jumps = steps > max(WRAPPED_STEP * span, IMPOSSIBLE_STEPS.get(name, np.inf))
        turns = np.round(steps / span)
    if (wrapped := jumps.any(axis=0)).any():
        turns = np.pad(np.cumsum(turns[:, wrapped], axis=0), ((1, 0), (0, 0)))
        # Most levels of a column are taken to be right.
        field[:, wrapped] -= span * (turns - np.round(np.median(turns, axis=0)))
    return bool(wrapped.any())


def _wraps_in_time(variable: Any, time: str, impossible: float) -> bool:
    """Whether a single level jumps by most of its packed span, at any of some 16 by 16 nodes."""
    if not (span := _packed_span(variable)) or time not in variable.dimensions:
        return False
    sizes = zip(variable.dimensions, variable.shape, strict=True)
    nodes = variable[tuple(slice(None, None, 1 if d == time else n // 16 + 1) for d, n in sizes)]
    steps = np.diff(np.ma.filled(nodes, np.nan), axis=variable.dimensions.index(time))
    return bool((np.abs(steps) > max((1 + WRAPPED_STEP) / 2 * span, impossible)).any())


def _check_units(source: Source, file: Any, found: Collection[str]) -> None:
    """A needed field that is there in an unknown unit must not be reported as absent."""
    humid = any(name in found for name in model.HUMIDITIES)
    for field, (names, factors) in LEVEL_FIELDS.items():
        if field in found or (humid and field in model.HUMIDITIES):
            continue
        for key, variable in file.variables.items():
            if key.lower() in names.split() and variable.ndim >= 2 and _level_of(file, variable):
                cause = f"the unit of {key}, {unit_of(variable)!r}, is not understood"
                remedy = f"Give it the attribute `units`, as one of {', '.join(factors)}."
                raise source.error(cause, remedy=remedy)


def _recognises(source: Source) -> bool:
    if not is_netcdf(source):
        return False
    try:
        with open_foreign_netcdf(source) as file:
            hybrid = any(map(_is_model_level, file.variables.values()))
            names = {name for names, _ in LEVEL_FIELDS.values() for name in names.split()}
            on_levels = any(
                k.lower() in names and _level_of(file, v) for k, v in file.variables.items()
            )
            found = _find(file, LEVEL_FIELDS, True) | _find(file, SURFACE_FIELDS, False)
            return bool(hybrid or on_levels or found)
    except InputError:
        return b"ECMWF" in source.head or b"GRIB_" in source.head or b"grib_to" in source.head


def _is_model_level(variable: Any) -> bool:
    words = [variable.name, *(getattr(variable, key, "") for key in ("long_name", "standard_name"))]
    return variable.ndim == 1 and any(sign in str(words) for sign in MODEL_LEVELS)


def _level_of(file: Any, variable: Any) -> str:
    """Its axis of pressure, or the single pressure that stands beside it; empty if it has none."""
    single = str(getattr(variable, "coordinates", "")).split()
    axes = [name for name in variable.dimensions if name in file.variables]
    axes += [name for name in single if name in file.variables and not file[name].ndim]
    return str(next((name for name in axes if unit_of(file[name]) in PRESSURE), ""))


def _find(
    file: Any, wanted: Mapping[str, tuple[str, dict[str, float]]], on_levels: bool
) -> dict[str, tuple[str, float]]:
    found: dict[str, tuple[str, float]] = {}
    for field, (names, factors) in wanted.items():
        for key, variable in file.variables.items():
            named = {key.lower(), str(getattr(variable, "standard_name", ""))} & set(names.split())
            placed = variable.ndim >= 2 and bool(_level_of(file, variable)) == on_levels
            if named and placed and unit_of(variable) in factors:
                found.setdefault(field, (key, factors[unit_of(variable)]))
    return found


def _dimension(file: Any, variable: Any, axis: str) -> str:
    """The variable's own dimension, or for time a single value that stands beside it."""
    names = [name for name in AXES[axis] if name in file.variables]
    own = [name for name in names if name in variable.dimensions]
    single = [name for name in names if axis == "time" and file[name].size == 1]
    if not (own or single):
        raise ValueError(f"{variable.name} has no {AXES[axis][0]} axis")
    return (own or single)[0]


def _grid(
    source: Source, file: Any, variable: Any, dimensions: Mapping[str, str]
) -> tuple[Grid, IntArray]:
    """The grid, and the order in which it takes the file's columns."""
    y, x = file[dimensions["y"]], file[dimensions["x"]]
    model.check_size(source, y.size, x.size)
    if unit_of(x) not in ("m", "km"):
        columns = across_seam(axis_of(x))
        return Grid.of(axis_of(y), axis_of(x)[columns]), columns
    from pyproj import CRS

    crs = CRS.from_cf(vars(file[variable.grid_mapping]))
    projection, own_m = crs.to_wkt(), crs.axis_info[0].unit_conversion_factor
    metres = (1000.0 if unit_of(x) == "km" else 1.0) / own_m
    return Grid.of(metres * axis_of(y), metres * axis_of(x), projection), np.arange(x.size)


def _times(variable: Any) -> TimeArray:
    from netCDF4 import num2date

    # A forecast that cfgrib converted runs along its start times, with the valid ones beside them.
    valid = variable.group().variables.get("valid_time")
    variable = valid if valid is not None and valid.size else variable
    values, calendar = axis_of(variable), getattr(variable, "calendar", "standard")
    if values.ndim > 1 or not (values.size and np.isfinite(values).all()):
        raise ValueError("its times are not one complete series")
    dates: Any = num2date(values, variable.units, calendar, False, True)
    if not all(1900 <= date.year <= 2200 for date in dates):
        raise ValueError("its times are impossible")
    return np.array(dates, "datetime64[s]").astype("datetime64[ns]")


FORMAT = Format(
    "Weather model (netCDF)", Kind.WEATHER_MODEL, _recognises, read_model_netcdf, ModelFile.coverage
)
