"""Checking the places and weather that users type, and naming the likely mistake."""

import numpy as np

from gnssmet.atmosphere.blind_models import unb3m
from gnssmet.atmosphere.thermodynamics import berg_pressure_hpa, vapour_pressure_hpa
from gnssmet.core.arrays import FloatArray, Floats
from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed, warn

Hint = tuple[float, float, str]
"""A range of wrong values, and what they suggest."""

ANY = -np.inf, np.inf
# Judgements: a little beyond what occurs on the ground, or up to 20 km for height and pressure.
LIMITS: dict[str, tuple[float, float, str, tuple[Hint, ...]]] = {
    "latitude": (-90, 90, "°", ((*ANY, "Are latitude and longitude swapped?"),)),
    "longitude": (-180, 360, "°", ((*ANY, "Give decimal degrees, east positive."),)),
    "height": (
        -500,
        20_000,
        " m",
        ((*ANY, "Give metres above sea level, not feet or millimetres."),),
    ),
    "elevation": (
        2,
        90,
        "°",
        (
            (90, np.inf, "Is it an azimuth? The zenith is at 90°."),
            (*ANY, "Give degrees above the horizon, not radians."),
        ),
    ),
    "pressure": (
        30,
        1100,
        " hPa",
        (
            (3000, 110_000, "It looks like Pa: divide by 100 for hPa."),
            (0.03, 1.1, "It looks like bar: give hPa."),
        ),
    ),
    "temperature": (
        170,
        335,
        " K",
        (
            (-100, 60, "It looks like Celsius: add 273.15 for kelvin."),
            (60, 140, "It looks like Fahrenheit: give kelvin."),
        ),
    ),
    "humidity": (0, 105, " %", ((*ANY, "Give relative humidity in percent."),)),
    "vapour pressure": (0, 80, " hPa", ((80, 8000, "It looks like Pa: divide by 100 for hPa."),)),
}


def within_limits(name: str, values: Floats) -> FloatArray:
    """The values of a quantity as an array. Raises InputError if any is out of range."""
    low, high, unit, hints = LIMITS[name]
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"The {name} is not a number", f"Give it in {unit.strip()}.") from None
    if (wrong := ~((array >= low) & (array <= high))).any():
        value = array[wrong][0]
        causes = [hint for first, last, hint in hints if first <= value <= last]
        cause = f"The {name} of {value:g}{unit} is not between {low:g} and {high:g}{unit}"
        raise InputError(cause, causes[0] if causes else "Check its value and unit.")
    return array


def surface_weather(
    given: dict[str, FloatArray], lat_deg: FloatArray, altitude_m: FloatArray, day: FloatArray
) -> FloatArray:
    """P, T and vapour pressure: those `given`, named as in LIMITS, or UNB3m's."""
    if "humidity" in given and "vapour pressure" in given:
        raise InputError("Both humidity and vapour pressure are given", "Give one of them.")
    usual = unb3m(lat_deg, altitude_m, day)
    pressure_hpa = given.get("pressure", usual.pressure_hpa)
    temperature_k = given.get("temperature", usual.temperature_k)
    check_pressure_at_height(pressure_hpa, altitude_m)
    usual_pct = usual.vapour_hpa / vapour_pressure_hpa(1.0, usual.temperature_k, usual.pressure_hpa)
    per_pct_hpa = vapour_pressure_hpa(1.0, temperature_k, pressure_hpa)
    vapour_hpa = given.get("vapour pressure", given.get("humidity", usual_pct) * per_pct_hpa)
    if "humidity" in given and 0 < given["humidity"].max(initial=0) <= 1:
        warn("delay", "A humidity of 1 % or less looks like a fraction. It is read as percent.")
    if "vapour pressure" in given and (vapour_hpa > 110 * per_pct_hpa).any():
        warn("delay", "The vapour pressure is past saturation. Is it a humidity in percent?")
    known = {"humidity" if name == "vapour pressure" else name for name in given}
    if lacking := [name for name in ("pressure", "temperature", "humidity") if name not in known]:
        warn("delay", f"Not given, and so taken from UNB3m: {listed(lacking)}.")
    return np.array([pressure_hpa, temperature_k, vapour_hpa])


def check_pressure_at_height(pressure_hpa: FloatArray, altitude_m: FloatArray) -> None:
    """Raises InputError where a pressure cannot occur at its height."""
    pressure_hpa, altitude_m = np.broadcast_arrays(pressure_hpa, altitude_m)
    ratio = pressure_hpa / berg_pressure_hpa(1013.25, altitude_m)
    slack = 1 + 2e-5 * np.maximum(altitude_m, 0)  # warm and cold columns diverge with height
    if (wrong := (ratio > 1.07 * slack) | (ratio < 0.85 / slack)).any():
        cause = f"{pressure_hpa[wrong][0]:g} hPa does not occur at {altitude_m[wrong][0]:g} m"
        high = "Is it reduced to sea level? Give the pressure at the antenna."
        raise InputError(cause, high if ratio[wrong][0] > 1 else "Is it in kPa or mmHg? Give hPa.")
