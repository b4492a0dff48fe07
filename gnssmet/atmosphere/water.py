"""The mean temperature of the water vapour, Tm, as a line in the surface temperature."""

from typing import NamedTuple

import numpy as np

from gnssmet.atmosphere.thermodynamics import K2_PRIME_K_HPA, K3_K2_HPA
from gnssmet.core.arrays import FloatArray, Floats, robust_sigma
from gnssmet.core.errors import InputError
from gnssmet.geodesy.constants import VAPOUR_GAS_CONSTANT_J_KG_K

MIN_SOUNDINGS = 10
# How much the slopes of published regional fits differ from that of Bevis et al.
SLOPE_SIGMA = 0.15


class MeanTemperature(NamedTuple):
    """Tm = intercept + slope × surface temperature, all in K."""

    intercept_k: float
    slope: float
    scatter_k: float

    def __call__(self, surface_temperature_k: Floats) -> FloatArray:
        """Tm in K."""
        return np.asarray(self.intercept_k + self.slope * np.asarray(surface_temperature_k))


BEVIS = MeanTemperature(70.2, 0.72, 4.7)
"""Bevis et al. 1992, from North American soundings."""
MENDES = MeanTemperature(50.4, 0.789, BEVIS.scatter_k)
"""Mendes et al. 2000, from soundings worldwide."""
MEAN_TEMPERATURES = {"bevis": BEVIS, "mendes": MENDES}


def fit_mean_temperature(surface_temperature_k: FloatArray, tm_k: FloatArray) -> MeanTemperature:
    """The line through a region's own soundings; NaN and gross outliers are passed over.

    Soundings of one season or of the tropics hardly fix a slope, which then stays near Bevis's.
    """
    known = np.isfinite(surface_temperature_k + tm_k)
    if known.sum() < MIN_SOUNDINGS:
        cause = f"Only {known.sum()} soundings give a mean temperature"
        raise InputError(cause, f"A fit needs {MIN_SOUNDINGS} or more.")
    surface_k, excess_k = surface_temperature_k[known], (tm_k - BEVIS(surface_temperature_k))[known]
    misfit_k = excess_k - np.median(excess_k)
    for _ in range(3):
        scatter_k = robust_sigma(misfit_k)
        kept = np.abs(misfit_k) <= max(5 * scatter_k, 1.0)
        centre_k, level_k = surface_k[kept].mean(), excess_k[kept].mean()
        x, y = surface_k - centre_k, excess_k - level_k
        tilt = x[kept] @ y[kept] / (x[kept] @ x[kept] + (scatter_k / SLOPE_SIGMA) ** 2 + 1e-9)
        misfit_k = y - tilt * x
    intercept_k = BEVIS.intercept_k + level_k - tilt * centre_k
    return MeanTemperature(
        float(intercept_k), float(BEVIS.slope + tilt), float(misfit_k[kept].std(ddof=2))
    )


WATER_DENSITY_KG_M3 = 1000.0


def weighted_mean_temperature(surface_temperature_k: Floats) -> FloatArray:
    """Mean temperature of the water-vapour column in K (Bevis et al. 1992).

    Fitted to North American soundings; good to about 2 %.
    """
    return BEVIS(surface_temperature_k)


def pwv_conversion_factor(tm_k: Floats) -> FloatArray:
    """Π, precipitable water over wet delay, about 0.15 (Luo et al. 2008, equation 14).

    The paper prints 10⁶; with the constants per hPa it is 10⁸.
    """
    refractivity = K3_K2_HPA / np.asarray(tm_k) + K2_PRIME_K_HPA
    return np.asarray(1e8 / (WATER_DENSITY_KG_M3 * VAPOUR_GAS_CONSTANT_J_KG_K * refractivity))
