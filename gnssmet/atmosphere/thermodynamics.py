"""Moist air: humidity, refractivity, and the fall of pressure with height."""

import numpy as np
from numpy.typing import ArrayLike

from gnssmet.core.arrays import FloatArray, Floats, as_floats
from gnssmet.geodesy.constants import (
    DRY_GAS_CONSTANT_J_KG_K,
    STANDARD_GRAVITY_M_S2,
    VAPOUR_GAS_CONSTANT_J_KG_K,
)

ZERO_CELSIUS_K = 273.15
LAPSE_RATE_K_M = 0.0065  # US Standard Atmosphere 1976
MOLAR_MASS_RATIO = DRY_GAS_CONSTANT_J_KG_K / VAPOUR_GAS_CONSTANT_J_KG_K

K1_K_HPA = 77.604  # Thayer 1974; Saastamoinen's 0.0022768 m/hPa rests on it
K2_PRIME_K_HPA, K3_K2_HPA = 22.1, 3.739e5  # Bevis et al. 1994
# Thayer 1974, for the models that were published with them.
THAYER_K2_PRIME_K_HPA, THAYER_K3_K2_HPA = 64.79 - K1_K_HPA * 18.0152 / 28.9644, 377_600.0


def saturation_vapour_pressure_hpa(temperature_k: ArrayLike) -> FloatArray:
    """Saturation vapour pressure over liquid water, in hPa, also below 0 °C (Davis 1992).

    eₛ = 0.01 exp(A T² + B T + C + D/T), with T in K, as the IERS Conventions and UNB3m use it.

    >>> round(float(saturation_vapour_pressure_hpa(293.15)), 2)
    23.39
    """
    (t,) = as_floats(temperature_k)
    return 0.01 * np.exp(1.2378847e-5 * t**2 - 1.9121316e-2 * t + 33.93711047 - 6343.1645 / t)


def vapour_pressure_hpa(
    humidity_pct: ArrayLike, temperature_k: ArrayLike, pressure_hpa: ArrayLike
) -> FloatArray:
    """Partial pressure of water vapour, in hPa, from relative humidity in percent (Davis 1992).

    e = f eₛ RH/100. The enhancement factor of moist air is f = 1.00062 + 3.14·10⁻⁶ P + 5.6·10⁻⁷ t²,
    with P in hPa and t in °C.

    >>> round(float(vapour_pressure_hpa(50, 293.15, 1000)), 2)
    11.74
    """
    humidity, t, p = as_floats(humidity_pct, temperature_k, pressure_hpa)
    enhancement = 1.00062 + 3.14e-6 * p + 5.6e-7 * (t - ZERO_CELSIUS_K) ** 2
    return humidity / 100 * saturation_vapour_pressure_hpa(t) * enhancement


def virtual_temperature_k(
    temperature_k: ArrayLike, vapour_hpa: ArrayLike, pressure_hpa: ArrayLike
) -> FloatArray:
    """The temperature, in K, at which dry air has the density of this moist air.

    Tv = T / (1 − 0.378 e/P), from the ideal gas law, with T in K and both pressures in hPa.

    >>> round(float(virtual_temperature_k(288.15, 10, 1000)), 2)
    289.24
    """
    p, t, e = as_floats(pressure_hpa, temperature_k, vapour_hpa)
    return t / (1 - 0.378 * e / p)


def hydrostatic_refractivity(
    pressure_hpa: ArrayLike, temperature_k: ArrayLike, vapour_hpa: ArrayLike
) -> FloatArray:
    """The refractivity that is proportional to the air's density, in ppm (Davis et al. 1985).

    Nh = k₁ (P − 0.378 e) / T, with k₁ = 77.604 K/hPa (Thayer 1974), T in K, and P and e in hPa.

    >>> round(float(hydrostatic_refractivity(1000, 288.15, 10)), 1)
    268.3
    """
    p, t, e = as_floats(pressure_hpa, temperature_k, vapour_hpa)
    return K1_K_HPA * (p - (1 - MOLAR_MASS_RATIO) * e) / t


def wet_refractivity(temperature_k: ArrayLike, vapour_hpa: ArrayLike) -> FloatArray:
    """The refractivity that water vapour adds to the hydrostatic one, in ppm (Bevis et al. 1994).

    Nw = (k₂′ + k₃/T) e/T, with k₂′ = 22.1 K/hPa, k₃ = 3.739·10⁵ K²/hPa, T in K and e in hPa.

    >>> round(float(wet_refractivity(288.15, 10)), 1)
    45.8
    """
    t, e = as_floats(temperature_k, vapour_hpa)
    return (K2_PRIME_K_HPA + K3_K2_HPA / t) * e / t


def pressure_aloft_hpa(pressure_hpa: Floats, temperature_k: Floats, rise_m: Floats) -> FloatArray:
    """The barometric formula: pressure `rise_m` above air of this (virtual) temperature."""
    exponent = STANDARD_GRAVITY_M_S2 / (DRY_GAS_CONSTANT_J_KG_K * LAPSE_RATE_K_M)
    return np.asarray(pressure_hpa * (1 - LAPSE_RATE_K_M * rise_m / temperature_k) ** exponent)


def berg_pressure_hpa(sea_level_hpa: Floats, altitude_m: Floats) -> FloatArray:
    """Pressure at a height above sea level (Berg 1948)."""
    return sea_level_hpa * (1 - 2.26e-5 * as_floats(altitude_m)[0]) ** 5.225


def berg_layer_k(altitude_m: Floats) -> FloatArray:
    """The virtual temperature that Berg's fall of pressure implies at a height."""
    scale_height_m = (1 / 2.26e-5 - np.asarray(altitude_m)) / 5.225
    return np.asarray(scale_height_m * STANDARD_GRAVITY_M_S2 / DRY_GAS_CONSTANT_J_KG_K)


def standard_atmosphere(altitude_m: Floats) -> tuple[FloatArray, FloatArray, FloatArray]:
    """P in hPa, T in K and vapour pressure in hPa (Luo et al. 2008, equations 4 to 6)."""
    t = 291.15 - LAPSE_RATE_K_M * np.asarray(altitude_m)
    humidity = 0.5 * np.exp(-0.6396e-3 * altitude_m)
    vapour_hpa = humidity * np.exp(-37.2465 + 0.2131665 * t - 0.000256908 * t**2)
    return berg_pressure_hpa(1013.2, altitude_m), t, vapour_hpa
