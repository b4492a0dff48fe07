"""The models of navigation receivers, which measure nothing. Heights are above sea level."""

import numpy as np

from gnssmet.atmosphere.standard import DRY_GAS_CONSTANT_J_KG_K, STANDARD_GRAVITY_M_S2
from gnssmet.atmosphere.unb3m import VAPOUR_HPA, sea_level, seasonal_value, winter
from gnssmet.core.arrays import FloatArray, Floats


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
