"""Weather models in netCDF: both layouts of ERA5, and others that follow the CF conventions."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gnssmet.core.arrays import IntArray, TimeArray
from gnssmet.core.errors import InputError
from gnssmet.formats.format import Format, Kind
from gnssmet.formats.grid import Grid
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

PRESSURE = {"pa": 0.01, "hpa": 1.0, "millibars": 1.0, "millibar": 1.0, "mbar": 1.0, "mb": 1.0}
GEOPOTENTIAL = dict.fromkeys(("m2s-2", "m2/s2"), 1 / STANDARD_GRAVITY_M_S2)
HEIGHT, KELVIN = GEOPOTENTIAL | {"m": 1.0, "gpm": 1.0}, {"k": 1.0, "degk": 1.0, "kelvin": 1.0}
MASS_RATIO = {"kgkg-1": 1.0, "kg/kg": 1.0, "1": 1.0, "gkg-1": 1e-3, "g/kg": 1e-3}
# Each field's variable names or standard names, and the factors of its units.
LEVEL_FIELDS = {
    "geopotential_m": ("z gh hgt geopotential geopotential_height", HEIGHT),
    "temperature_k": ("t air_temperature", KELVIN),
    "specific_humidity": ("q specific_humidity", MASS_RATIO),
    "humidity_pct": ("r rh relative_humidity", {"%": 1.0, "percent": 1.0, "1": 100.0}),
}
SURFACE_FIELDS = {
    "terrain_m": ("z", GEOPOTENTIAL),
    "surface_hpa": ("sp", PRESSURE),
    "sea_level_hpa": ("msl", PRESSURE),
    "surface_k": ("t2m", KELVIN),
    "dewpoint_k": ("d2m", KELVIN),
}
AXES = {
    "y": ("latitude", "lat", "y"),
    "x": ("longitude", "lon", "x"),
    "time": ("valid_time", "time"),
}
MODEL_LEVELS = ("model_level", "hybrid")


@dataclass(frozen=True)
class _Reader:
    source: Source
    variables: Mapping[str, tuple[str, float]]
    dimensions: Mapping[str, str]
    """The file's names of `level`, `y`, `x` and `time`."""
    upward: IntArray

    def __call__(self, name: str, epoch: int, rows: slice) -> np.ndarray:
        key, factor = self.variables[name]
        chosen = {self.dimensions["time"]: slice(epoch, epoch + 1), self.dimensions["y"]: rows}
        with open_foreign_netcdf(self.source) as file:
            names = file[key].dimensions
            stored = file[key][tuple(chosen.get(name, slice(None)) for name in names)]
        values = np.ma.filled(stored.astype(np.float32), np.nan) * np.float32(factor)
        axes = [names.index(n) for a in ("level", "y", "x") if (n := self.dimensions[a]) in names]
        values = np.moveaxis(values, axes, range(-len(axes), 0))
        # ERA5 and its preliminary release can share a file, each with gaps where the other is.
        first, *others = values.reshape(-1, *values.shape[-len(axes) :])
        for other in others:
            first = np.where(np.isnan(first), other, first)
        return np.asarray(first[self.upward] if len(axes) == 3 else first[None])


def read_model_netcdf(source: Source) -> ModelFile:
    """A handle on the pressure levels, or else on the single levels."""
    with open_foreign_netcdf(source) as file:
        check_not_truncated(source, file)
        if any(map(_is_model_level, file.variables.values())):
            raise model.on_model_levels(source)
        variables, level = _find(file, LEVEL_FIELDS, on_levels=True), ""
        if variables:
            _check_units(source, file, variables)
            variables = {name: variables[name] for name in model.level_fields(source, variables)}
            level = _level_of(file, file[variables["temperature_k"][0]])
        elif _find(file, {"t": ("t", KELVIN)}, on_levels=False):
            model.check_levels(source, np.ones(1))
        levels_hpa = axis_of(file[level]) * PRESSURE[unit_of(file[level])] if level else np.empty(0)
        variables |= _find(file, SURFACE_FIELDS, on_levels=False)
        first = file[next(iter(variables.values()))[0]]
        dimensions = {"level": level} | {axis: _dimension(file, first, axis) for axis in AXES}
        grid, time = _grid(source, file, first, dimensions), _times(file[dimensions["time"]])
    upward = np.argsort(-levels_hpa)
    if level:
        model.check_levels(source, levels_hpa)
    reader = _Reader(source, variables, dimensions, upward)
    return ModelFile(source, grid, time, levels_hpa[upward], frozenset(variables), True, reader)


def _check_units(source: Source, file: Any, found: Collection[str]) -> None:
    """A needed field that is there in an unknown unit must not be reported as absent."""
    humid = any(name in found for name in model.HUMIDITIES)
    for field, (names, factors) in LEVEL_FIELDS.items():
        if field in found or (humid and field in model.HUMIDITIES):
            continue
        for key, variable in file.variables.items():
            if key.lower() in names.split() and variable.ndim > 2 and _level_of(file, variable):
                cause = f"the unit of {key}, {unit_of(variable)!r}, is not understood"
                remedy = f"Give it the attribute `units`, as one of {', '.join(factors)}."
                raise source.error(cause, remedy=remedy)


def _recognises(source: Source) -> bool:
    if not is_netcdf(source):
        return False
    try:
        with open_foreign_netcdf(source) as file:
            hybrid = any(map(_is_model_level, file.variables.values()))
            return bool(
                hybrid or _find(file, LEVEL_FIELDS, True) or _find(file, SURFACE_FIELDS, False)
            )
    except InputError:
        return b"ECMWF" in source.head or b"GRIB_" in source.head or b"grib_to" in source.head


def _is_model_level(variable: Any) -> bool:
    words = [variable.name, *(getattr(variable, key, "") for key in ("long_name", "standard_name"))]
    return variable.ndim == 1 and any(sign in str(words) for sign in MODEL_LEVELS)


def _level_of(file: Any, variable: Any) -> str:
    axes = [name for name in variable.dimensions if name in file.variables]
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


def _grid(source: Source, file: Any, variable: Any, dimensions: Mapping[str, str]) -> Grid:
    y, x = file[dimensions["y"]], file[dimensions["x"]]
    model.check_size(source, y.size, x.size)
    if unit_of(x) not in ("m", "km"):
        return Grid.of(axis_of(y), axis_of(x))
    from pyproj import CRS

    projection = CRS.from_cf(vars(file[variable.grid_mapping])).to_wkt()
    metres = 1000.0 if unit_of(x) == "km" else 1.0
    return Grid.of(metres * axis_of(y), metres * axis_of(x), projection)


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
