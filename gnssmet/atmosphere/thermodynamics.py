"""Water-vapour pressure."""

import numpy as np

from gnssmet.core.arrays import FloatArray, Floats
from gnssmet.geodesy.constants import (
    DRY_GAS_CONSTANT_J_KG_K,
    STANDARD_GRAVITY_M_S2,
    VAPOUR_GAS_CONSTANT_J_KG_K,
)

ZERO_CELSIUS_K = 273.15


def saturation_vapour_pressure_hpa(temperature_k: Floats) -> FloatArray:
    """Saturation pressure over water (Davis 1992, as the IERS Conventions and UNB3m use it)."""
    t = np.asarray(temperature_k)
    return np.asarray(
        0.01 * np.exp(1.2378847e-5 * t**2 - 1.9121316e-2 * t + 33.93711047 - 6343.1645 / t)
    )


def vapour_pressure_hpa(
    humidity_pct: Floats, temperature_k: Floats, pressure_hpa: Floats
) -> FloatArray:
    """Partial pressure of water vapour in moist air, with the enhancement factor."""
    enhancement = 1.00062 + 3.14e-6 * pressure_hpa + 5.6e-7 * (temperature_k - ZERO_CELSIUS_K) ** 2
    return humidity_pct / 100 * saturation_vapour_pressure_hpa(temperature_k) * enhancement


def virtual_temperature_k(
    temperature_k: Floats, vapour_hpa: Floats, pressure_hpa: Floats
) -> FloatArray:
    """The temperature at which dry air would be as light as this moist air."""
    return np.asarray(temperature_k / (1 - 0.378 * vapour_hpa / pressure_hpa))


LAPSE_RATE_K_M = 0.0065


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


K1_K_HPA = 77.604  # Thayer 1974; Saastamoinen's 0.0022768 m/hPa rests on it
MOLAR_MASS_RATIO = DRY_GAS_CONSTANT_J_KG_K / VAPOUR_GAS_CONSTANT_J_KG_K


def hydrostatic_refractivity(
    pressure_hpa: FloatArray, temperature_k: FloatArray, vapour_hpa: FloatArray
) -> FloatArray:
    """The part that is proportional to the density of the air (Davis et al. 1985)."""
    return K1_K_HPA * (pressure_hpa - (1 - MOLAR_MASS_RATIO) * vapour_hpa) / temperature_k


def wet_refractivity(temperature_k: FloatArray, vapour_hpa: FloatArray) -> FloatArray:
    """The rest, with the constants that also turn wet delay into water."""
    return (K2_PRIME_K_HPA + K3_K2_HPA / temperature_k) * vapour_hpa / temperature_k


# Thayer 1974, with the molar masses of water and dry air.
THAYER_K2_PRIME_K_HPA = 64.79 - 77.604 * 18.0152 / 28.9644
THAYER_K3_K2_HPA = 377_600.0


K2_PRIME_K_HPA = 22.1  # Bevis et al. 1994
K3_K2_HPA = 3.739e5  # Bevis et al. 1994
