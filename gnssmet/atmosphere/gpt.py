"""The GPT climatology, and the spherical harmonics and seasons that GMF and VMF share with it."""

import csv
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import ArrayLike

from gnssmet.atmosphere.thermodynamics import LAPSE_RATE_K_M, ZERO_CELSIUS_K, berg_pressure_hpa
from gnssmet.core.arrays import FloatArray, Floats, IntArray, as_floats, dot
from gnssmet.geodesy.time import TimeLike, Times, as_times, day_of_year, modified_julian_date


def gpt_pressure_temperature(
    lat_deg: ArrayLike, lon_deg: ArrayLike, altitude_m: ArrayLike, time: TimeLike
) -> tuple[FloatArray, FloatArray]:
    """Pressure in hPa and temperature in K of GPT (Böhm, Heinkelmann and Schuh 2007).

    Their means and annual amplitudes at sea level are spherical harmonics to degree 9. At H metres
    above sea level, P = P₀ (1 − 2.26·10⁻⁵ H)^5.225 and T = T₀ − 0.0065 H.

    >>> air = gpt_pressure_temperature(38.4378, -79.8358, 854.74, "2009-08-12")
    >>> [round(float(value), 1) for value in air]
    [918.1, 292.5]
    """
    lat, lon, altitude = as_floats(lat_deg, lon_deg, altitude_m)
    field = harmonic_sums("gpt_coefficients.csv", lat, lon)
    season = np.cos(season_rad(as_times(time)))
    sea_level_k = field["t_mean"] + field["t_amp"] * season + ZERO_CELSIUS_K
    return (
        berg_pressure_hpa(field["p_mean"] + field["p_amp"] * season, altitude),
        sea_level_k - LAPSE_RATE_K_M * altitude,
    )


def harmonic_sums(name: str, lat_deg: Floats, lon_deg: Floats) -> dict[str, FloatArray]:
    """Each field of a table whose columns `a<field>` and `b<field>` go with cosine and sine."""
    table = _coefficient_table(name)
    cos, sin = _harmonic_basis(table["n"].astype(int), table["m"].astype(int), lat_deg, lon_deg)
    fields = [column[1:] for column in table if column.startswith("a")]
    return {field: dot(cos, table["a" + field]) + dot(sin, table["b" + field]) for field in fields}


def season_rad(time: Times) -> FloatArray:
    """The annual phase of GPT, GMF and VMF1: zero on 28 January."""
    return 2 * np.pi * (modified_julian_date(time) - 44_266) / 365.25


def seasonal_terms(time: Times) -> FloatArray:
    """What the mean, annual and semi-annual coefficients of VMF3 and GPT3 are multiplied by."""
    x = 2 * np.pi * day_of_year(time) / 365.25
    return np.stack([np.ones_like(x), np.cos(x), np.sin(x), np.cos(2 * x), np.sin(2 * x)], axis=-1)


@cache
def _coefficient_table(name: str) -> dict[str, FloatArray]:
    """The numeric columns of a table in the package's data."""
    header, *rows = csv.reader((files(__package__) / "data" / name).read_text().splitlines())
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


def _harmonic_basis(
    degree: IntArray, order: IntArray, lat_deg: Floats, lon_deg: Floats
) -> tuple[FloatArray, FloatArray]:
    """P_nm cos mλ and P_nm sin mλ along a new last axis; unnormalised, without the (−1)^m."""
    lat, lon = np.broadcast_arrays(np.radians(lat_deg), np.radians(lon_deg))
    # The nodes of a grid share their latitudes and longitudes.
    (lat, row), (lon, column) = (np.unique(each, return_inverse=True) for each in (lat, lon))
    top = int(degree.max())
    legendre = np.zeros((*lat.shape, top + 2, top + 1))  # the spare row stands for degree −1
    for m in range(top + 1):
        legendre[..., m, m] = (2 * m - 1) * np.cos(lat) * legendre[..., m - 1, m - 1] if m else 1
        for n in range(m + 1, top + 1):
            rising = (2 * n - 1) * np.sin(lat) * legendre[..., n - 1, m]
            legendre[..., n, m] = (rising - (n + m - 1) * legendre[..., n - 2, m]) / (n - m)
    values, angle = legendre[..., degree, order][row], order * lon[..., None]
    return values * np.cos(angle)[column], values * np.sin(angle)[column]
