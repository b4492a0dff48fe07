"""Blind models, which need only place and season: UNB3m, UNB3 and navigation receivers' own."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gnssmet.atmosphere.surface_models import gravity_factor, saastamoinen_zhd
from gnssmet.atmosphere.thermodynamics import (
    THAYER_K2_PRIME_K_HPA,
    THAYER_K3_K2_HPA,
    vapour_pressure_hpa,
)
from gnssmet.core.arrays import FloatArray, Floats, as_floats
from gnssmet.geodesy.constants import DRY_GAS_CONSTANT_J_KG_K, STANDARD_GRAVITY_M_S2
from gnssmet.geodesy.frames import geocentric_latitude_deg

LATITUDES_DEG = (15, 30, 45, 60, 75)
Bands = tuple[float, float, float, float, float]

# Means and annual amplitudes at sea level (Leandro, Santos and Langley 2006).
PRESSURE_HPA = (1013.25, 1017.25, 1015.75, 1011.75, 1013.00), (0.0, -3.75, -2.25, -1.75, -0.50)
TEMPERATURE_K = (299.65, 294.15, 283.15, 272.15, 263.65), (0.0, 7.0, 11.0, 15.0, 14.5)
HUMIDITY_PCT = (75.0, 80.0, 76.0, 77.5, 82.5), (0.0, 0.0, -1.0, -2.5, 2.5)
VAPOUR_HPA = (26.31, 21.79, 11.66, 6.78, 4.11), (0.0, 8.85, 7.24, 5.36, 3.39)  # of UNB3
LAPSE_K_KM = (6.30, 6.05, 5.58, 5.39, 4.53), (0.0, 0.25, 0.32, 0.81, 0.62)
VAPOUR_DECREASE = (2.77, 3.15, 2.57, 1.81, 1.55), (0.0, 0.33, 0.46, 0.74, 0.30)


@dataclass(frozen=True)
class AirColumn:
    """The air at a place, and the delays of the column above it."""

    pressure_hpa: FloatArray
    temperature_k: FloatArray
    vapour_hpa: FloatArray
    tm_k: FloatArray
    zhd_m: FloatArray
    zwd_m: FloatArray


@dataclass(frozen=True)
class SeaLevel:
    """The five values from which a UNB model builds its column."""

    pressure_hpa: FloatArray
    temperature_k: FloatArray
    humidity_pct: FloatArray
    lapse_k_km: FloatArray
    vapour_decrease: FloatArray


def unb3m(lat_deg: ArrayLike, altitude_m: ArrayLike, day_of_year: ArrayLike) -> AirColumn:
    """The air and zenith delays of the UNB3m climatology (Leandro, Santos and Langley 2006).

    Five sea-level values follow mean − amplitude · cos(2π (day − 28) / 365.25) in each band of
    latitude, and are reduced to a height above sea level in metres. Day 1.0 starts 1 January.
    The result has `pressure_hpa`, `temperature_k`, `vapour_hpa`, `tm_k`, `zhd_m` and `zwd_m`.

    >>> air = unb3m(45, 0, 28)
    >>> round(float(air.pressure_hpa), 2), round(float(air.zhd_m), 3)
    (1018.0, 2.318)
    """
    lat, altitude, day = as_floats(lat_deg, altitude_m, day_of_year)
    return unb_column(sea_level(lat, winter(lat, day)), lat, altitude)


def unb3(lat_deg: Floats, altitude_m: Floats, day_of_year: Floats) -> AirColumn:
    """UNB3m's forerunner, which tabulates vapour pressure in place of relative humidity."""
    season = winter(lat_deg, day_of_year)
    sea = sea_level(lat_deg, season)
    per_pct_hpa = vapour_pressure_hpa(1.0, sea.temperature_k, sea.pressure_hpa)
    humidity_pct = seasonal_value(VAPOUR_HPA, lat_deg, season) / per_pct_hpa
    return unb_column(replace(sea, humidity_pct=humidity_pct), lat_deg, altitude_m)


def winter(lat_deg: Floats, day_of_year: Floats) -> FloatArray:
    """The season: 1 in midwinter, which in the north is 28 January, and −1 in midsummer."""
    northern = np.cos(2 * np.pi * (day_of_year - 28) / 365.25)
    return np.where(np.asarray(lat_deg) < 0, -northern, northern)


def seasonal_value(table: tuple[Bands, Bands], lat_deg: Floats, season: Floats) -> FloatArray:
    """Mean less amplitude times `winter`, linear in latitude; the form of Niell (1996)."""
    mean, amplitude = (np.interp(np.abs(lat_deg), LATITUDES_DEG, row) for row in table)
    return np.asarray(mean - amplitude * season)


def sea_level(lat_deg: Floats, season: Floats) -> SeaLevel:
    """UNB3m's table at a latitude and `winter`."""
    tables = PRESSURE_HPA, TEMPERATURE_K, HUMIDITY_PCT, LAPSE_K_KM, VAPOUR_DECREASE
    return SeaLevel(*(seasonal_value(table, lat_deg, season) for table in tables))


def unb_column(sea: SeaLevel, lat_deg: Floats, altitude_m: Floats) -> AirColumn:
    """The air and zenith delays at a height (Leandro et al. 2009, equations 2 to 5)."""
    lapse, decrease = sea.lapse_k_km / 1000, sea.vapour_decrease
    temperature_k = sea.temperature_k - lapse * altitude_m
    exponent = STANDARD_GRAVITY_M_S2 / (DRY_GAS_CONSTANT_J_KG_K * lapse)
    pressure_ratio = (temperature_k / sea.temperature_k) ** exponent
    sea_level_hpa = vapour_pressure_hpa(sea.humidity_pct, sea.temperature_k, sea.pressure_hpa)
    air = (
        sea.pressure_hpa * pressure_ratio,
        temperature_k,
        sea_level_hpa * pressure_ratio ** (decrease + 1),
    )
    return column_above(*air, sea, lat_deg, altitude_m)


def column_above(
    pressure_hpa: FloatArray,
    temperature_k: FloatArray,
    vapour_hpa: FloatArray,
    rates: SeaLevel,
    lat_deg: Floats,
    altitude_m: Floats,
) -> AirColumn:
    """The column that starts with this air, and cools and dries at the rates of a model."""
    geocentric_deg = geocentric_latitude_deg(lat_deg)
    gravity = 9.784 * gravity_factor(geocentric_deg, altitude_m)
    scale_height_m_k = DRY_GAS_CONSTANT_J_KG_K / (gravity * (rates.vapour_decrease + 1))
    tm_k = temperature_k * (1 - rates.lapse_k_km / 1000 * scale_height_m_k)
    return AirColumn(
        pressure_hpa=pressure_hpa,
        temperature_k=temperature_k,
        vapour_hpa=vapour_hpa,
        tm_k=tm_k,
        zhd_m=saastamoinen_zhd(pressure_hpa, geocentric_deg, altitude_m),
        zwd_m=1e-6
        * (THAYER_K2_PRIME_K_HPA + THAYER_K3_K2_HPA / tm_k)
        * scale_height_m_k
        * vapour_hpa,
    )


def rtca_m(
    lat_deg: Floats, altitude_m: Floats, day_of_year: Floats
) -> tuple[FloatArray, FloatArray]:
    """Hydrostatic and wet zenith delays of RTCA DO-229: UNB3 with constant gravity."""
    gas, gravity = DRY_GAS_CONSTANT_J_KG_K, 9.784
    # Its southern winter is on day 211.
    season = winter(lat_deg, day_of_year - 0.375 * (np.asarray(lat_deg) < 0))
    sea, vapour_hpa = sea_level(lat_deg, season), seasonal_value(VAPOUR_HPA, lat_deg, season)
    lapse, steepness = sea.lapse_k_km / 1000, sea.vapour_decrease + 1
    cooling, power = (
        1 - lapse * altitude_m / sea.temperature_k,
        STANDARD_GRAVITY_M_S2 / (gas * lapse),
    )
    dry_m = 77.604e-6 * gas * sea.pressure_hpa / gravity
    wet_m = 0.382 * gas * vapour_hpa / (sea.temperature_k * (gravity * steepness - lapse * gas))
    return dry_m * cooling**power, wet_m * cooling ** (steepness * power - 1)


def nato_m(altitude_m: Floats) -> FloatArray:
    """The total zenith delay of STANAG 4294; unchecked."""
    km, surface = np.asarray(altitude_m) / 1000, 324.8
    drop = -7.32 * np.exp(0.005577 * surface)
    decay = np.log((surface + drop) / 105)
    low_mm = surface * (1 - km) + drop * (1 - km**2) / 2 + 1430 + 732
    middle_mm = 8 * (surface + drop) / decay * (np.exp((1 - km) * decay / 8) - np.exp(-decay)) + 732
    high_mm = 105 / 0.1424 * np.exp(-0.1424 * (km - 9))
    return np.asarray(np.select([km <= 1, km <= 9], [low_mm, middle_mm], high_mm) / 1000)


def nato_factor(elevation_deg: Floats) -> FloatArray:
    """The mapping function of STANAG 4294; unchecked."""
    elevation = np.radians(elevation_deg)
    return np.asarray(1 / (np.sin(elevation) + 0.00143 / (np.tan(elevation) + 0.0455)))


def first_waas_m(lat_deg: Floats, altitude_m: Floats, day_of_year: Floats) -> FloatArray:
    """The total zenith delay first proposed for WAAS (DeCleene 1995); unchecked."""
    south, h = np.asarray(lat_deg) < 0, np.asarray(altitude_m)
    by_height, by_latitude = (
        np.cos(2 * np.pi * (day_of_year - np.where(south, *days)) / 365)
        for days in ((335, 152), (30, 213))
    )
    excess = 3.61e-3 * h * by_height + np.abs(lat_deg) * (0.1 * by_latitude - 0.8225)
    low_m = 2.506 * (1 + 0.00125 * excess) * (1 - 1.264e-4 * h)
    high_m = 2.484 * (1 + 0.0015363 * np.exp(-2.133e-4 * h) * excess) * np.exp(-1.509e-4 * h)
    return np.asarray(np.where(h <= 1500, low_m, high_m))


def first_waas_factor(elevation_deg: Floats) -> FloatArray:
    """The mapping function of DeCleene (1995); unchecked."""
    return np.asarray(1 / np.sin(np.radians(elevation_deg + 0.35)))
