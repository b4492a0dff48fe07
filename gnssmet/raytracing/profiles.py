"""Columns of air, many at once, and the air between their levels.

Between two levels temperature is linear in height, and pressure is an exponential whose scale
height follows the temperature. Vapour pressure is the column's own exponential fall times a
straight line. A plain exponential would lose 2 % of the water, where the air dries abruptly.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gnssmet.atmosphere.thermodynamics import (
    LAPSE_RATE_K_M,
    hydrostatic_refractivity,
    pressure_aloft_hpa,
    saturation_vapour_pressure_hpa,
    virtual_temperature_k,
    wet_refractivity,
)
from gnssmet.core.arrays import BoolArray, FloatArray, Floats, IntArray
from gnssmet.geodesy.constants import DRY_GAS_CONSTANT_J_KG_K, STANDARD_GRAVITY_M_S2
from gnssmet.geodesy.heights import geometric_altitude_m, geopotential_height_m

# The US Standard Atmosphere 1976 by geopotential height, and the levels that are added from it.
STANDARD_M = (0, 11_000, 20_000, 32_000, 47_000, 51_000, 71_000, 84_852)
STANDARD_K = (288.15, 216.65, 216.65, 228.65, 270.65, 270.65, 214.65, 186.95)
ADDED_LEVELS_M = 1000.0 * np.array([5, 7, 9, 11, 15, 20, 26, 32, 39, 47, 51, 61, 71, 80])
# A judgement: the last level's offset from the standard temperature decays over this height.
OFFSET_DECAY_M = 10_000.0
TYPICAL_VAPOUR_DECREASE = 3.0  # λ of Smith 1966; UNB3m's means run from 1.55 to 3.15
VAPOUR_SCALE_HEIGHTS_M = (1000.0, 4000.0)  # a judgement of the range of the vapour's scale height
MIN_MIXING_RATIO = 4e-6
"""By volume: that of the stratosphere, and the least that is accepted anywhere."""
LEVELS_AT_ONCE = 20_000
"""Batches of about this many levels stay in the processor's cache."""


class Air(NamedTuple):
    """The state of the air at some places."""

    pressure_hpa: FloatArray
    temperature_k: FloatArray
    vapour_hpa: FloatArray

    def refractivity(self) -> tuple[FloatArray, FloatArray]:
        """Hydrostatic and wet, in N units."""
        return hydrostatic_refractivity(*self), wet_refractivity(*self[1:])

    def shifted(self, rise_m: Floats) -> "Air":
        """The air a little higher or lower: the standard lapse rate, and constant humidity."""
        pressure_hpa, temperature_k, vapour_hpa = self
        virtual_k = virtual_temperature_k(temperature_k, vapour_hpa, pressure_hpa)
        shifted_k = temperature_k - LAPSE_RATE_K_M * rise_m
        gain = saturation_vapour_pressure_hpa(shifted_k) / saturation_vapour_pressure_hpa(
            temperature_k
        )
        shifted_hpa = pressure_aloft_hpa(pressure_hpa, virtual_k, rise_m)
        return Air(shifted_hpa, shifted_k, vapour_hpa * gain)


@dataclass(frozen=True)
class Profiles:
    """Arrays on (profile, level), upward. A level may repeat, so that all have equally many."""

    lat_deg: FloatArray
    """On (profile, 1)."""
    altitude_m: FloatArray
    """Geometric, above sea level."""
    air: Air
    vapour_height_m: FloatArray
    """The scale height of the whole column's vapour, on (profile, 1)."""

    def take(self, rows: np.ndarray) -> "Profiles":
        """The profiles chosen by a mask or by indices."""
        air = Air(*(values[rows] for values in self.air))
        return Profiles(self.lat_deg[rows], self.altitude_m[rows], air, self.vapour_height_m[rows])

    def at(self, altitude_m: FloatArray) -> Air:
        """The air at heights on (profile, any). Below the first level it is extrapolated."""
        inside_m = np.clip(altitude_m, self.altitude_m[:, :1], self.altitude_m[:, -1:])
        lower = (self.altitude_m[:, None, 1:-1] <= inside_m[..., None]).sum(axis=2)
        (floor_m, *below), (ceiling_m, *above) = (
            [pick(values, level) for values in (self.altitude_m, *self.air)]
            for level in (lower, lower + 1)
        )
        share = (inside_m - floor_m) / np.maximum(ceiling_m - floor_m, 1e-9)
        air = air_in_layer(
            Air(*below), Air(*above), share, (ceiling_m - floor_m) / self.vapour_height_m
        )
        return air.shifted(np.minimum(altitude_m - inside_m, 0))

    def above(self, altitude_m: FloatArray) -> "Profiles":
        """The columns above one height each."""
        start_m = altitude_m[:, None]
        first, higher = (start_m, *self.at(start_m)), self.altitude_m > start_m
        levels_m, *air = (
            np.hstack([start, np.where(higher, values, start)])
            for start, values in zip(first, (self.altitude_m, *self.air), strict=True)
        )
        return replace(self, altitude_m=levels_m, air=Air(*air))

    def geopotential_of_m(self, pressure_hpa: float) -> FloatArray:
        """The geopotential height of a pressure level."""
        return geopotential_height_m(self.altitude_of_m(pressure_hpa), self.lat_deg[:, 0])

    def altitude_of_m(self, pressure_hpa: float) -> FloatArray:
        """The height of a pressure level above sea level."""
        lower = (self.air.pressure_hpa[:, 1:-1] > pressure_hpa).sum(axis=1, keepdims=True)
        (floor_hpa, floor_m), (ceiling_hpa, ceiling_m) = (
            (pick(self.air.pressure_hpa, level), pick(self.altitude_m, level))
            for level in (lower, lower + 1)
        )
        share = np.log(floor_hpa / pressure_hpa) / np.maximum(np.log(floor_hpa / ceiling_hpa), 1e-9)
        return np.asarray(floor_m + share * (ceiling_m - floor_m))[:, 0]


def extend_to_80_km(lat_deg: FloatArray, geopotential_m: FloatArray, air: Air) -> Profiles:
    """Whole profiles from measured levels on (profile, level).

    The added levels follow the standard atmosphere, shifted to meet the last measured temperature.
    """
    top_m, top = geopotential_m[:, -1:], Air(*(values[:, -1:] for values in air))
    added_m = np.hstack([top_m, np.maximum(ADDED_LEVELS_M, top_m)])
    standard_k = standard_temperature_k(added_m)
    decay = np.exp((top_m - added_m) / OFFSET_DECAY_M)
    added_k = standard_k + (top.temperature_k - standard_k[:, :1]) * decay
    fall = np.cumsum(np.diff(added_m) / _log_mean(added_k[:, :-1], added_k[:, 1:]), axis=1)
    added_hpa = top.pressure_hpa * np.exp(-STANDARD_GRAVITY_M_S2 / DRY_GAS_CONSTANT_J_KG_K * fall)
    added = added_hpa, added_k[:, 1:], vapour_aloft_hpa(top, added_hpa, added_k[:, 1:])
    pressure_hpa, temperature_k, vapour_hpa = map(np.hstack, zip(air, added, strict=True))
    vapour_hpa = np.maximum(vapour_hpa, MIN_MIXING_RATIO * pressure_hpa)
    lat_deg = lat_deg[:, None]
    altitude_m = geometric_altitude_m(np.hstack([geopotential_m, added_m[:, 1:]]), lat_deg)
    layers = _log_mean(vapour_hpa[:, :-1], vapour_hpa[:, 1:]) * np.diff(altitude_m)
    height_m = np.clip(
        layers.sum(axis=1, keepdims=True) / vapour_hpa[:, :1], *VAPOUR_SCALE_HEIGHTS_M
    )
    return Profiles(lat_deg, altitude_m, Air(pressure_hpa, temperature_k, vapour_hpa), height_m)


def air_in_layer(below: Air, above: Air, share: FloatArray, depth: FloatArray) -> Air:
    """The air at some share of the way up a layer, whose depth is in scale heights of vapour."""
    drying = np.log(below.vapour_hpa / above.vapour_hpa)
    # In a deep layer that dries more slowly than the column, the product would bulge.
    trend = np.minimum(depth, np.maximum(drying, 0.5))
    fallen = share + share * (1 - share) * relative_warming(below, above)
    return Air(
        below.pressure_hpa * np.exp(fallen * np.log(above.pressure_hpa / below.pressure_hpa)),
        below.temperature_k + share * (above.temperature_k - below.temperature_k),
        below.vapour_hpa * np.exp(-share * trend) * (1 + share * np.expm1(trend - drying)),
    )


def relative_warming(below: Air, above: Air) -> FloatArray:
    """Half the relative change of temperature up a layer, which bends the fall of pressure."""
    return (above.temperature_k - below.temperature_k) / (above.temperature_k + below.temperature_k)


def geopotential_rise_m(
    pressure_hpa: FloatArray, temperature_k: FloatArray, vapour_hpa: FloatArray | float = 0.0
) -> FloatArray:
    """Height of each level over the first, on (profile, level), by the hypsometric equation."""
    virtual_k = virtual_temperature_k(temperature_k, vapour_hpa, pressure_hpa)
    mean_k = _log_mean(virtual_k[:, :-1], virtual_k[:, 1:])
    scale_height_m = DRY_GAS_CONSTANT_J_KG_K / STANDARD_GRAVITY_M_S2 * mean_k
    rise_m = np.zeros(pressure_hpa.shape)
    np.cumsum(-scale_height_m * np.diff(np.log(pressure_hpa)), axis=1, out=rise_m[:, 1:])
    return rise_m


def standard_temperature_k(geopotential_m: FloatArray) -> FloatArray:
    """Temperature in the US Standard Atmosphere 1976."""
    return np.interp(geopotential_m, STANDARD_M, STANDARD_K)


def vapour_aloft_hpa(last: Air, pressure_hpa: FloatArray, temperature_k: FloatArray) -> FloatArray:
    """Vapour above the last reading: a power of pressure (Smith 1966), but never more humid."""
    by_pressure = (pressure_hpa / last.pressure_hpa) ** (TYPICAL_VAPOUR_DECREASE + 1)
    by_saturation = saturation_vapour_pressure_hpa(temperature_k) / saturation_vapour_pressure_hpa(
        last.temperature_k
    )
    return last.vapour_hpa * np.minimum(by_pressure, by_saturation)


def kept_levels(keep: BoolArray) -> IntArray:
    """For `pick`: each profile's kept levels in order, then the last of them repeated."""
    count = keep.sum(axis=1, keepdims=True)
    order = np.argsort(~keep, axis=1, kind="stable")
    return pick(order, np.minimum(np.arange(max(count.max(), 2)), np.maximum(count - 1, 0)))


def pick(values: np.ndarray, level: IntArray) -> np.ndarray:
    """Each profile's values at its own levels."""
    first = np.arange(len(values))[:, None] * values.shape[1]
    return np.asarray(np.take(values, first + level))


def _log_mean(a: FloatArray, b: FloatArray) -> FloatArray:
    """Nearly (a − b) / ln(a / b), without its singularity; to 10⁻⁷ for a ratio up to 1.1."""
    return np.asarray((a + b + 4 * np.sqrt(a * b)) / 6)
