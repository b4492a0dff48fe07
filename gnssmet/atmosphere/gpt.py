"""GPT, the global pressure and temperature climatology (Böhm, Heinkelmann and Schuh 2007)."""

import numpy as np

from gnssmet.atmosphere.harmonics import harmonic_sums, season_rad
from gnssmet.atmosphere.humidity import ZERO_CELSIUS_K
from gnssmet.atmosphere.standard import LAPSE_RATE_K_M, berg_pressure_hpa
from gnssmet.core.arrays import FloatArray, Floats
from gnssmet.geodesy.time import Times


def gpt(
    lat_deg: Floats, lon_deg: Floats, altitude_m: Floats, time: Times
) -> tuple[FloatArray, FloatArray]:
    """Pressure in hPa and temperature in K at a height above sea level."""
    field, season = (
        harmonic_sums("gpt_coefficients.csv", lat_deg, lon_deg),
        np.cos(season_rad(time)),
    )
    sea_level_k = field["t_mean"] + field["t_amp"] * season + ZERO_CELSIUS_K
    return (
        berg_pressure_hpa(field["p_mean"] + field["p_amp"] * season, altitude_m),
        sea_level_k - LAPSE_RATE_K_M * altitude_m,
    )
