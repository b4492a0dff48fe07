"""The standard atmosphere of Luo et al. (2008), equations 4 to 6, and its height reductions."""

import numpy as np

from gnssmet.core.arrays import FloatArray, Floats

LAPSE_RATE_K_M = 0.0065
DRY_GAS_CONSTANT_J_KG_K = 287.054
STANDARD_GRAVITY_M_S2 = 9.80665


def berg_pressure_hpa(sea_level_hpa: Floats, altitude_m: Floats) -> FloatArray:
    """Pressure aloft (Berg 1948)."""
    return np.asarray(sea_level_hpa * (1 - 2.26e-5 * np.asarray(altitude_m)) ** 5.225)


def berg_layer_k(altitude_m: Floats) -> FloatArray:
    """The temperature of air in which pressure falls with height as Berg has it."""
    scale_height_m = (1 / 2.26e-5 - np.asarray(altitude_m)) / 5.225
    return np.asarray(scale_height_m * STANDARD_GRAVITY_M_S2 / DRY_GAS_CONSTANT_J_KG_K)


def standard_atmosphere(altitude_m: Floats) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Pressure in hPa, temperature in K and vapour pressure in hPa."""
    t = 291.15 - LAPSE_RATE_K_M * np.asarray(altitude_m)
    humidity = 0.5 * np.exp(-0.6396e-3 * altitude_m)
    vapour_hpa = humidity * np.exp(-37.2465 + 0.2131665 * t - 0.000256908 * t**2)
    return berg_pressure_hpa(1013.2, altitude_m), t, vapour_hpa


def pressure_aloft_hpa(pressure_hpa: Floats, temperature_k: Floats, rise_m: Floats) -> FloatArray:
    """Pressure `rise_m` above a place of known pressure and (virtual) temperature."""
    exponent = STANDARD_GRAVITY_M_S2 / (DRY_GAS_CONSTANT_J_KG_K * LAPSE_RATE_K_M)
    return np.asarray(pressure_hpa * (1 - LAPSE_RATE_K_M * rise_m / temperature_k) ** exponent)
