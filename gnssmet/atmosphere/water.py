"""From wet delay to precipitable water, and the weighted mean temperature Tm that links them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gnssmet.atmosphere.thermodynamics import K2_PRIME_K_HPA, K3_K2_HPA
from gnssmet.core.arrays import FloatArray, as_floats, robust_sigma
from gnssmet.core.errors import InputError
from gnssmet.geodesy.constants import VAPOUR_GAS_CONSTANT_J_KG_K

WATER_DENSITY_KG_M3 = 1000.0
MIN_SOUNDINGS = 10  # a judgement: fewer do not give a scatter about the line
# The prior of a fitted slope: about what published regional fits differ from Bevis et al. 1992.
SLOPE_SIGMA = 0.15


def pwv_conversion_factor(tm_k: ArrayLike) -> FloatArray:
    """Precipitable water (PWV, IPW or IWV) per unit of wet delay, Π (Bevis et al. 1994).

    Π = 10⁸ / (ρw Rv (k₃/Tm + k₂′)), with the weighted mean temperature Tm in K. It has no unit.
    Luo et al. (2008) print 10⁶ in their equation 14, which needs the constants per Pa.

    >>> round(float(pwv_conversion_factor(270.0)), 3)
    0.154
    """
    (tm,) = as_floats(tm_k)
    refractivity = K3_K2_HPA / tm + K2_PRIME_K_HPA
    return 1e8 / (WATER_DENSITY_KG_M3 * VAPOUR_GAS_CONSTANT_J_KG_K * refractivity)


def weighted_mean_temperature(surface_temperature_k: ArrayLike) -> FloatArray:
    """Weighted mean temperature of the water vapour, Tm, in K (Bevis et al. 1992).

    Tm = 70.2 + 0.72 T, with the surface temperature T in K. It was fitted to North American
    soundings, which scatter about it by 4.7 K.

    >>> round(float(weighted_mean_temperature(290)), 1)
    279.0
    """
    return BEVIS(surface_temperature_k)


class MeanTemperature(NamedTuple):
    """Tm = intercept + slope × surface temperature, all in K."""

    intercept_k: float
    slope: float
    scatter_k: float

    def __call__(self, surface_temperature_k: ArrayLike) -> FloatArray:
        """Tm in K."""
        return self.intercept_k + self.slope * as_floats(surface_temperature_k)[0]


BEVIS = MeanTemperature(70.2, 0.72, 4.7)
"""Bevis et al. 1992, from North American soundings."""
MENDES = MeanTemperature(50.4, 0.789, BEVIS.scatter_k)
"""Mendes et al. 2000, from soundings worldwide."""
MEAN_TEMPERATURES = {"bevis": BEVIS, "mendes": MENDES}


def fit_mean_temperature(surface_temperature_k: FloatArray, tm_k: FloatArray) -> MeanTemperature:
    """Regress Tm on surface temperature for a region's soundings, without NaN and 5σ outliers.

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
