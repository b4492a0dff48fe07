"""What long sonde records say of the vapour's profile: its mean, and how it departs from that.

The parameters are those that `python -m benchmarks.vapour_climate` fits to the soundings of
Cotonou, Perth, Sterling and Vienna. Heights are kilometres above sea level.
"""

from typing import NamedTuple

import numpy as np

from gnssmet.core.arrays import FloatArray, Floats

# The range of the records, beyond which the fit is not extrapolated.
WETNESS_RANGE, TEMPERATURE_RANGE_K = (-1.2, 0.7), (260.0, 302.0)
REFERENCE_ZWD_MM, REFERENCE_K = 100.0, 288.0


class MeanProfile(NamedTuple):
    """Wet refractivity ∝ exp(−a z − b z²). A column that is wet for its season is wet aloft."""

    a_per_km: float = 0.407
    a_by_wetness: float = -0.245
    log_b: float = -4.484
    log_b_by_wetness: float = 1.168
    log_b_by_10_k: float = -0.349

    def shape(self, altitude_km: FloatArray, wetness: Floats, sea_level_k: Floats) -> FloatArray:
        """1 at sea level. `wetness` is ln(ZWD / UNB3m's ZWD), and the temperature is UNB3m's."""
        wetness = np.clip(wetness, *WETNESS_RANGE)
        warmth = (np.clip(sea_level_k, *TEMPERATURE_RANGE_K) - REFERENCE_K) / 10
        a = self.a_per_km + self.a_by_wetness * wetness
        b = np.exp(self.log_b + self.log_b_by_wetness * wetness + self.log_b_by_10_k * warmth)
        return np.asarray(np.exp(-a * altitude_km - b * altitude_km**2))


class Departures(NamedTuple):
    """Their sigma is s (1 + z/rise) exp(−z/fall), and their correlation exp(−Δz/length).

    With W the wet delay above sea level, s = sigma W / (W + half): proportional to the vapour in
    dry air, and level in the tropics. `fall` grows as a power of W / 100 mm.
    """

    sigma_ppm: float = 16.18
    half_mm: float = 25.6
    rise_km: float = 0.623
    fall_km: float = 1.494
    fall_power: float = 0.136
    length_km: float = 3.19

    def covariance(self, altitude_km: FloatArray, zwd_mm: float) -> FloatArray:
        """Of wet refractivity between heights, in ppm²."""
        size, z = zwd_mm / REFERENCE_ZWD_MM, np.maximum(altitude_km, 0)
        sigma_ppm = self.sigma_ppm * zwd_mm / (zwd_mm + self.half_mm) * (1 + z / self.rise_km)
        sigma_ppm *= np.exp(-z / (self.fall_km * size**self.fall_power))
        apart_km = np.abs(altitude_km - altitude_km[:, None])
        return np.asarray(np.outer(sigma_ppm, sigma_ppm) * np.exp(-apart_km / self.length_km))


class Persistence(NamedTuple):
    """The correlation in time of the profile's shape: a passing part, and one that lasts."""

    lasting_share: float = 0.26
    passing_h: float = 8.5
    lasting_h: float = 308.0

    def correlation(self, lag_h: FloatArray) -> FloatArray:
        """Between two times."""
        passing, lasting = (np.exp(-np.abs(lag_h) / h) for h in (self.passing_h, self.lasting_h))
        return np.asarray(passing + self.lasting_share * (lasting - passing))


def given_the_column(covariance: FloatArray, thickness_km: FloatArray) -> FloatArray:
    """What remains of a profile's covariance once its zenith delay is known."""
    with_column = covariance @ thickness_km
    return covariance - np.outer(with_column, with_column) / (with_column @ thickness_km)
