"""Water-vapour pressure."""

import numpy as np

from gnssmet.core.arrays import FloatArray, Floats

ZERO_CELSIUS_K = 273.15


def saturation_pressure_hpa(temperature_k: Floats) -> FloatArray:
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
    return humidity_pct / 100 * saturation_pressure_hpa(temperature_k) * enhancement


def virtual_temperature_k(
    temperature_k: Floats, vapour_hpa: Floats, pressure_hpa: Floats
) -> FloatArray:
    """The temperature at which dry air would be as light as this moist air."""
    return np.asarray(temperature_k / (1 - 0.378 * vapour_hpa / pressure_hpa))
