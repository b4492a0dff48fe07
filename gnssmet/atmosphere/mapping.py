"""Mapping functions: the slant delay over the zenith delay, at a vacuum elevation."""

from collections.abc import Callable

import numpy as np

from gnssmet.atmosphere.blind_models import LATITUDES_DEG, seasonal_value, winter
from gnssmet.atmosphere.gpt import harmonic_sums, season_rad, seasonal_terms
from gnssmet.core.arrays import FloatArray, Floats
from gnssmet.geodesy.heights import Site
from gnssmet.geodesy.time import Times, day_of_year

MappingFunction = Callable[[Site, Times, Floats], tuple[FloatArray, FloatArray]]
"""Hydrostatic and wet factors of a site, for times and elevations in degrees."""

# Niell 1996, table 3 (means and amplitudes of a, b, c) and table 4.
NIELL_HYDROSTATIC = (
    (
        (1.2769934e-3, 1.2683230e-3, 1.2465397e-3, 1.2196049e-3, 1.2045996e-3),
        (0.0, 1.2709626e-5, 2.6523662e-5, 3.4000452e-5, 4.1202191e-5),
    ),
    (
        (2.9153695e-3, 2.9152299e-3, 2.9288445e-3, 2.9022565e-3, 2.9024912e-3),
        (0.0, 2.1414979e-5, 3.0160779e-5, 7.2562722e-5, 11.723375e-5),
    ),
    (
        (62.610505e-3, 62.837393e-3, 63.721774e-3, 63.824265e-3, 64.258455e-3),
        (0.0, 9.0128400e-5, 4.3497037e-5, 84.795348e-5, 170.37206e-5),
    ),
)
NIELL_WET = (
    (5.8021897e-4, 5.6794847e-4, 5.8118019e-4, 5.9727542e-4, 6.1641693e-4),
    (1.4275268e-3, 1.5138625e-3, 1.4572752e-3, 1.5007428e-3, 1.7599082e-3),
    (4.3472961e-2, 4.6729510e-2, 4.3908931e-2, 4.4626982e-2, 5.4736038e-2),
)
VMF1_B_HYDROSTATIC = 0.0029
VMF1_WET = (0.00146, 0.04391)


def continued_fraction(sin_elevation: Floats, a: Floats, b: Floats, c: Floats) -> FloatArray:
    """Marini's fraction, normalised to one in the zenith (Herring 1992)."""
    s = np.asarray(sin_elevation)
    return np.asarray((1 + a / (1 + b / (1 + c))) / (s + a / (s + b / (s + c))))


def height_correction(sin_elevation: Floats, height_m: Floats) -> FloatArray:
    """What a site's height adds to a hydrostatic factor for sea level (Niell 1996)."""
    curved = continued_fraction(sin_elevation, 2.53e-5, 5.49e-3, 1.14e-3)
    return (1 / sin_elevation - curved) * height_m / 1000


def niell_mapping(
    lat_deg: Floats, altitude_m: Floats, day: Floats, elevation_deg: Floats
) -> tuple[FloatArray, FloatArray]:
    """Niell's (1996) functions of latitude, height and day of the year."""
    sin, season = np.sin(np.radians(elevation_deg)), winter(lat_deg, day)
    hydrostatic = (seasonal_value(table, lat_deg, season) for table in NIELL_HYDROSTATIC)
    wet = (np.interp(np.abs(lat_deg), LATITUDES_DEG, row) for row in NIELL_WET)
    return (
        continued_fraction(sin, *hydrostatic) + height_correction(sin, altitude_m),
        continued_fraction(sin, *wet),
    )


def niell(site: Site, time: Times, elevation_deg: Floats) -> tuple[FloatArray, FloatArray]:
    """Niell's functions at a site."""
    return niell_mapping(site.lat_deg, site.altitude_m, day_of_year(time), elevation_deg)


def vmf1_c_hydrostatic(lat_deg: Floats, time: Times) -> FloatArray:
    """The hydrostatic coefficient c of VMF1 and GMF."""
    season = np.cos(season_rad(time))
    north, south = 0.001 + 0.005 * (1 + season) / 2, 0.002 + 0.007 * (1 - season) / 2
    return np.asarray(
        0.062 + np.where(np.asarray(lat_deg) >= 0, north, south) * (1 - np.cos(np.radians(lat_deg)))
    )


def vmf1_mapping(
    a_hydrostatic: Floats,
    a_wet: Floats,
    lat_deg: float,
    time: Times,
    elevation_deg: Floats,
    height_m: float = 0.0,
) -> tuple[FloatArray, FloatArray]:
    """VMF1 (Böhm, Werl and Schuh 2006). Gridded coefficients need the height; a site's do not."""
    c = vmf1_c_hydrostatic(lat_deg, time)
    sin = np.sin(np.radians(elevation_deg))
    return (
        continued_fraction(sin, a_hydrostatic, VMF1_B_HYDROSTATIC, c)
        + height_correction(sin, height_m),
        continued_fraction(sin, a_wet, *VMF1_WET),
    )


def vmf3_mapping(
    a_hydrostatic: Floats,
    a_wet: Floats,
    lat_deg: float,
    lon_deg: float,
    time: Times,
    elevation_deg: Floats,
    height_m: float = 0.0,
) -> tuple[FloatArray, FloatArray]:
    """VMF3 (Landskron and Böhm 2018). Gridded coefficients need the height; a site's do not."""
    field, terms = harmonic_sums("vmf3_coefficients.csv", lat_deg, lon_deg), seasonal_terms(time)
    bh, ch, bw, cw = (
        terms @ np.array([field[f"{name}_{term}"] for term in ("A0", "A1", "B1", "A2", "B2")])
        for name in ("bh", "ch", "bw", "cw")
    )
    sin = np.sin(np.radians(elevation_deg))
    return (
        continued_fraction(sin, a_hydrostatic, bh, ch) + height_correction(sin, height_m),
        continued_fraction(sin, a_wet, bw, cw),
    )


def gmf_coefficients(
    lat_deg: Floats, lon_deg: Floats, time: Times
) -> tuple[FloatArray, FloatArray]:
    """The climate of VMF1's hydrostatic and wet coefficients a."""
    field = harmonic_sums("gmf_coefficients.csv", lat_deg, lon_deg)
    season = np.cos(season_rad(time))
    return (
        1e-5 * (field["h_mean"] + field["h_amp"] * season),
        1e-5 * (field["w_mean"] + field["w_amp"] * season),
    )


def gmf(site: Site, time: Times, elevation_deg: Floats) -> tuple[FloatArray, FloatArray]:
    """The Global Mapping Function (Böhm, Niell, Tregoning and Schuh 2006)."""
    a = gmf_coefficients(site.lat_deg, site.lon_deg, time)
    return vmf1_mapping(*a, site.lat_deg, time, elevation_deg, site.altitude_m)


def black_eisner_factor(elevation_deg: Floats) -> FloatArray:
    """One factor for both delays (Black and Eisner 1984), as RTCA DO-229 extends it below 4°."""
    low = 1 + 0.015 * np.maximum(4 - np.asarray(elevation_deg), 0) ** 2
    return np.asarray(1.001 * low / np.sqrt(0.002001 + np.sin(np.radians(elevation_deg)) ** 2))


def gradient_mapping(elevation_deg: Floats, c: float = 0.0032) -> FloatArray:
    """Slant delay over the gradient along the azimuth (Chen and Herring 1997)."""
    elevation = np.radians(elevation_deg)
    return np.asarray(1 / (np.sin(elevation) * np.tan(elevation) + c))
