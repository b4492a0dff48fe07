"""From wet delay to water."""

import numpy as np

from gnssmet.atmosphere.mean_temperature import BEVIS
from gnssmet.core.arrays import FloatArray, Floats

WATER_DENSITY_KG_M3 = 1000.0
VAPOUR_GAS_CONSTANT_J_KG_K = 461.5
K2_PRIME_K_HPA = 22.1  # Bevis et al. 1994
K3_K2_HPA = 3.739e5  # Bevis et al. 1994


def weighted_mean_temperature(surface_temperature_k: Floats) -> FloatArray:
    """Mean temperature of the water-vapour column in K (Bevis et al. 1992).

    Fitted to North American soundings; good to about 2 %.
    """
    return BEVIS(surface_temperature_k)


def water_per_delay(tm_k: Floats) -> FloatArray:
    """Π, precipitable water over wet delay, about 0.15 (Luo et al. 2008, equation 14).

    The paper prints 10⁶; with the constants per hPa it is 10⁸.
    """
    refractivity = K3_K2_HPA / np.asarray(tm_k) + K2_PRIME_K_HPA
    return np.asarray(1e8 / (WATER_DENSITY_KG_M3 * VAPOUR_GAS_CONSTANT_J_KG_K * refractivity))
