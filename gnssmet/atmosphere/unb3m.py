"""UNB3m, a climatology by latitude and season (Leandro, Santos and Langley 2006)."""

from dataclasses import dataclass

import numpy as np

from gnssmet.atmosphere.humidity import vapour_pressure_hpa
from gnssmet.atmosphere.saastamoinen import gravity_factor, hydrostatic_delay_m
from gnssmet.atmosphere.standard import DRY_GAS_CONSTANT_J_KG_K, STANDARD_GRAVITY_M_S2
from gnssmet.core.arrays import FloatArray, Floats
from gnssmet.geodesy.frames import geocentric_latitude_deg

LATITUDES_DEG = (15, 30, 45, 60, 75)
Bands = tuple[float, float, float, float, float]

# Means and annual amplitudes at sea level.
PRESSURE_HPA = (1013.25, 1017.25, 1015.75, 1011.75, 1013.00), (0.0, -3.75, -2.25, -1.75, -0.50)
TEMPERATURE_K = (299.65, 294.15, 283.15, 272.15, 263.65), (0.0, 7.0, 11.0, 15.0, 14.5)
HUMIDITY_PCT = (75.0, 80.0, 76.0, 77.5, 82.5), (0.0, 0.0, -1.0, -2.5, 2.5)
LAPSE_K_KM = (6.30, 6.05, 5.58, 5.39, 4.53), (0.0, 0.25, 0.32, 0.81, 0.62)
VAPOUR_DECREASE = (2.77, 3.15, 2.57, 1.81, 1.55), (0.0, 0.33, 0.46, 0.74, 0.30)

# Thayer 1974, with the molar masses of water and dry air.
K2_PRIME_K_HPA = 64.79 - 77.604 * 18.0152 / 28.9644
K3_K2_HPA = 377_600.0


@dataclass(frozen=True)
class Column:
    """The air at a place, and the delays of the column above it."""

    pressure_hpa: FloatArray
    temperature_k: FloatArray
    vapour_hpa: FloatArray
    tm_k: FloatArray
    zhd_m: FloatArray
    zwd_m: FloatArray


def seasonal_value(table: tuple[Bands, Bands], lat_deg: Floats, day_of_year: Floats) -> FloatArray:
    """Mean less amplitude times the season, linear in latitude; the form of Niell (1996)."""
    day = day_of_year + np.where(np.asarray(lat_deg) < 0, 182.625, 0)
    mean, amplitude = (np.interp(np.abs(lat_deg), LATITUDES_DEG, row) for row in table)
    return np.asarray(mean - amplitude * np.cos(2 * np.pi * (day - 28) / 365.25))


def unb3m(lat_deg: Floats, altitude_m: Floats, day_of_year: Floats) -> Column:
    """The model's air and zenith delays at a height above sea level."""
    p0, t0, humidity, lapse_k_km, decrease = (
        seasonal_value(table, lat_deg, day_of_year)
        for table in (PRESSURE_HPA, TEMPERATURE_K, HUMIDITY_PCT, LAPSE_K_KM, VAPOUR_DECREASE)
    )
    lapse = lapse_k_km / 1000
    temperature_k = t0 - lapse * altitude_m
    thinning = (temperature_k / t0) ** (STANDARD_GRAVITY_M_S2 / (DRY_GAS_CONSTANT_J_KG_K * lapse))
    vapour_hpa = vapour_pressure_hpa(humidity, t0, p0) * thinning ** (decrease + 1)
    geocentric_deg = geocentric_latitude_deg(lat_deg)
    gravity = 9.784 * gravity_factor(geocentric_deg, altitude_m)
    height_m_k = DRY_GAS_CONSTANT_J_KG_K / (gravity * (decrease + 1))
    tm_k = temperature_k * (1 - lapse * height_m_k)
    return Column(
        pressure_hpa=p0 * thinning,
        temperature_k=temperature_k,
        vapour_hpa=vapour_hpa,
        tm_k=tm_k,
        zhd_m=hydrostatic_delay_m(p0 * thinning, geocentric_deg, altitude_m),
        zwd_m=1e-6 * (K2_PRIME_K_HPA + K3_K2_HPA / tm_k) * height_m_k * vapour_hpa,
    )
