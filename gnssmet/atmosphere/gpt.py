"""GPT, the global pressure and temperature climatology (Böhm, Heinkelmann and Schuh 2007)."""

import csv
from functools import cache
from importlib.resources import files

import numpy as np

from gnssmet.atmosphere.thermodynamics import LAPSE_RATE_K_M, ZERO_CELSIUS_K, berg_pressure_hpa
from gnssmet.core.arrays import FloatArray, Floats, IntArray
from gnssmet.geodesy.time import Times, day_of_year, modified_julian_date


def gpt_pressure_temperature(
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


@cache
def coefficient_table(name: str) -> dict[str, FloatArray]:
    """The numeric columns of a table in the package's data."""
    header, *rows = csv.reader((files(__package__) / "data" / name).read_text().splitlines())
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


def harmonic_basis(
    degree: IntArray, order: IntArray, lat_deg: Floats, lon_deg: Floats
) -> tuple[FloatArray, FloatArray]:
    """P_nm cos mλ and P_nm sin mλ along a new last axis; unnormalised, without the (−1)^m."""
    lat, lon = np.broadcast_arrays(np.radians(lat_deg), np.radians(lon_deg))
    top = int(degree.max())
    legendre = np.zeros((*lat.shape, top + 2, top + 1))  # the spare row stands for degree −1
    for m in range(top + 1):
        legendre[..., m, m] = (2 * m - 1) * np.cos(lat) * legendre[..., m - 1, m - 1] if m else 1
        for n in range(m + 1, top + 1):
            rising = (2 * n - 1) * np.sin(lat) * legendre[..., n - 1, m]
            legendre[..., n, m] = (rising - (n + m - 1) * legendre[..., n - 2, m]) / (n - m)
    values, angle = legendre[..., degree, order], order * lon[..., None]
    return values * np.cos(angle), values * np.sin(angle)


def harmonic_sums(name: str, lat_deg: Floats, lon_deg: Floats) -> dict[str, FloatArray]:
    """Each field of a table whose columns `a<field>` and `b<field>` go with cosine and sine."""
    table = coefficient_table(name)
    cos, sin = harmonic_basis(table["n"].astype(int), table["m"].astype(int), lat_deg, lon_deg)
    fields = [column[1:] for column in table if column.startswith("a")]
    return {field: cos @ table["a" + field] + sin @ table["b" + field] for field in fields}


def season_rad(time: Times) -> FloatArray:
    """The annual phase of GPT, GMF and VMF1: zero on 28 January."""
    return 2 * np.pi * (modified_julian_date(time) - 44_266) / 365.25


def seasonal_terms(time: Times) -> FloatArray:
    """What the mean, annual and semi-annual coefficients of VMF3 and GPT3 are multiplied by."""
    x = 2 * np.pi * day_of_year(time) / 365.25
    return np.stack([np.ones_like(x), np.cos(x), np.sin(x), np.cos(2 * x), np.sin(2 * x)], axis=-1)
