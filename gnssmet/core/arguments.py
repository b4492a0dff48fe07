"""The check of units at the public building blocks.

The stages import the same functions unchecked, from their modules, because they screen raw data
themselves and leave out a bad record where a user's call must stop.
"""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gnssmet.core.arrays import as_floats, norm
from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn

# Judgements: wide enough for any air up to the stratopause, so that they catch only mistakes.
_KELVIN = 140, 400, "Give kelvin: add 273.15 to °C."
_COEFFICIENT = 0, 0.01, "Give the coefficient a, which is about 0.001."
VALID_RANGES: dict[str, tuple[float, float, str]] = {
    "pressure_hpa": (0, 1200, "Give hPa: divide Pa by 100."),
    "vapour_hpa": (-1, 150, "Give hPa: divide Pa by 100."),
    "temperature_k": _KELVIN,
    "surface_temperature_k": _KELVIN,
    "tm_k": _KELVIN,
    "humidity_pct": (-5, 200, "Give relative humidity in percent."),
    "lat_deg": (-90, 90, "Give degrees, and latitude before longitude."),
    "elevation_deg": (0, 90, "Give degrees above the horizon."),
    "day_of_year": (0, 367, "Day 1.0 starts 1 January."),
    "a_hydrostatic": _COEFFICIENT,
    "a_wet": _COEFFICIENT,
}
# Possible values, but if none is larger then another unit is likelier.
SUSPECT_MAXIMA = {"humidity_pct": (1.0, "a fraction"), "elevation_deg": (np.pi / 2, "radians")}
MIN_GEOCENTRIC_DISTANCE_M = 1e6


def with_unit_checks(namespace: dict[str, Any]) -> dict[str, Callable[..., Any]]:
    """The functions in a package's `__all__`, each checking its arguments by their names."""
    return {name: _checked(namespace[name], namespace["__name__"]) for name in namespace["__all__"]}


def _checked(function: Callable[..., Any], package: str) -> Callable[..., Any]:
    names = list(signature(function).parameters)

    @wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        for name, values in (*zip(names, args, strict=False), *kwargs.items()):
            _check(name, values)
        return function(*args, **kwargs)

    checked.__module__ = package  # where pickle finds it
    return checked


def _check(name: str, values: ArrayLike) -> None:
    """Raises InputError for an impossible value. NaN passes."""
    if name == "xyz_m" and (norm(*as_floats(values)) < MIN_GEOCENTRIC_DISTANCE_M).any():
        raise InputError("xyz_m lies near the Earth's centre", "Give metres, not kilometres.")
    if name not in VALID_RANGES:
        return
    (array,), (low, high, remedy) = as_floats(values), VALID_RANGES[name]
    if len(wrong := array[(array < low) | (array > high)]):
        raise InputError(f"{name} is {wrong[0]:g}, and not between {low:g} and {high:g}", remedy)
    limit, unit = SUSPECT_MAXIMA.get(name, (0.0, ""))
    if 0 < np.nanmax(array, initial=0) <= limit:
        warn("units", f"{name} is at most {limit:.3g}, which looks like {unit}. {remedy}")
