"""Moist air: refractivity in N units, and the thickness of a layer."""

import numpy as np

from gnssmet.atmosphere.humidity import virtual_temperature_k
from gnssmet.atmosphere.standard import DRY_GAS_CONSTANT_J_KG_K, STANDARD_GRAVITY_M_S2
from gnssmet.atmosphere.water import K2_PRIME_K_HPA, K3_K2_HPA, VAPOUR_GAS_CONSTANT_J_KG_K
from gnssmet.core.arrays import FloatArray

K1_K_HPA = 77.604  # Thayer 1974; Saastamoinen's 0.0022768 m/hPa rests on it
MOLAR_MASS_RATIO = DRY_GAS_CONSTANT_J_KG_K / VAPOUR_GAS_CONSTANT_J_KG_K
DRIEST_AIR = 4e-6
"""Vapour pressure over pressure in the stratosphere, and the least that is believed anywhere."""


def hydrostatic_refractivity(
    pressure_hpa: FloatArray, temperature_k: FloatArray, vapour_hpa: FloatArray
) -> FloatArray:
    """The part that is proportional to the density of the air (Davis et al. 1985)."""
    return K1_K_HPA * (pressure_hpa - (1 - MOLAR_MASS_RATIO) * vapour_hpa) / temperature_k


def wet_refractivity(temperature_k: FloatArray, vapour_hpa: FloatArray) -> FloatArray:
    """The rest, with the constants that also turn wet delay into water."""
    return (K2_PRIME_K_HPA + K3_K2_HPA / temperature_k) * vapour_hpa / temperature_k


def geopotential_rise_m(
    pressure_hpa: FloatArray, temperature_k: FloatArray, vapour_hpa: FloatArray | float = 0.0
) -> FloatArray:
    """Height of each level over the first, on (profile, level), by the hypsometric equation."""
    virtual_k = virtual_temperature_k(temperature_k, vapour_hpa, pressure_hpa)
    mean_k = log_mean(virtual_k[:, :-1], virtual_k[:, 1:])
    scale_height_m = DRY_GAS_CONSTANT_J_KG_K / STANDARD_GRAVITY_M_S2 * mean_k
    rise_m = np.zeros(pressure_hpa.shape)
    np.cumsum(-scale_height_m * np.diff(np.log(pressure_hpa)), axis=1, out=rise_m[:, 1:])
    return rise_m


def log_mean(a: FloatArray, b: FloatArray) -> FloatArray:
    """Nearly (a − b) / ln(a / b), without its singularity; to 10⁻⁷ for a ratio up to 1.1."""
    return np.asarray((a + b + 4 * np.sqrt(a * b)) / 6)
