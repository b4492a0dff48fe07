"""Mapping functions: the slant delay over the zenith delay, at a vacuum elevation.

`delay_models.MAPPING_FUNCTIONS` lists those that the settings can choose.
"""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from gnssmet.atmosphere.blind_models import LATITUDES_DEG, seasonal_value, winter
from gnssmet.atmosphere.gpt import harmonic_sums, season_rad, seasonal_terms
from gnssmet.core.arrays import FloatArray, Floats, as_floats
from gnssmet.geodesy.heights import Site
from gnssmet.geodesy.time import TimeLike, Times, as_times, day_of_year

MappingFunction = Callable[[Site, Times, Floats], tuple[FloatArray, FloatArray]]
"""`(site, time, elevation_deg)` to the hydrostatic and the wet factor, each 1 in the zenith.

Times are datetime64 labels, and elevations are geometric. Each is one value or an array; they
broadcast together, and may be empty. The function must pickle, since workers call it too.
"""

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
# Böhm, Werl and Schuh 2006: the hydrostatic b, and the wet b and c.
VMF1_B_HYDROSTATIC = 0.0029
VMF1_WET = (0.00146, 0.04391)


def gmf_mapping(
    lat_deg: ArrayLike,
    lon_deg: ArrayLike,
    altitude_m: ArrayLike,
    time: TimeLike,
    elevation_deg: ArrayLike,
) -> tuple[FloatArray, FloatArray]:
    """Hydrostatic and wet factors of the Global Mapping Function (GMF).

    `vmf1_mapping` with climatological coefficients a: a mean and an annual wave, in spherical
    harmonics to degree 9 (Böhm, Niell, Tregoning and Schuh 2006). The height is in metres above
    sea level.

    >>> factors = gmf_mapping(38.4378, -79.8358, 844.715, "2009-08-12", 16.7437)
    >>> [round(float(factor), 4) for factor in factors]
    [3.4252, 3.4496]
    """
    lat, lon = as_floats(lat_deg, lon_deg)
    a = gmf_coefficients(lat, lon, as_times(time))
    return vmf1_mapping(*a, lat, time, elevation_deg, altitude_m)


def niell_mapping(
    lat_deg: ArrayLike, altitude_m: ArrayLike, day_of_year: ArrayLike, elevation_deg: ArrayLike
) -> tuple[FloatArray, FloatArray]:
    """Hydrostatic and wet factors of the Niell mapping functions, NMF (Niell 1996).

    m = (1 + a/(1 + b/(1 + c))) / (sin E + a/(sin E + b/(sin E + c))), with a, b and c tabulated by
    latitude and season. The height above sea level, in metres, corrects the hydrostatic factor.

    >>> [round(float(factor), 2) for factor in niell_mapping(45, 0, 28, 5)]
    [10.15, 10.75]
    """
    lat, altitude, day, elevation = as_floats(lat_deg, altitude_m, day_of_year, elevation_deg)
    sin, season = np.sin(np.radians(elevation)), winter(lat, day)
    hydrostatic = (seasonal_value(table, lat, season) for table in NIELL_HYDROSTATIC)
    wet = (np.interp(np.abs(lat), LATITUDES_DEG, row) for row in NIELL_WET)
    return _factors(sin, hydrostatic, wet, altitude)


def vmf1_mapping(
    a_hydrostatic: ArrayLike,
    a_wet: ArrayLike,
    lat_deg: ArrayLike,
    time: TimeLike,
    elevation_deg: ArrayLike,
    rise_m: ArrayLike = 0.0,
) -> tuple[FloatArray, FloatArray]:
    """Hydrostatic and wet factors of VMF1 (Böhm, Werl and Schuh 2006).

    The continued fraction of `niell_mapping`, with the coefficients a of a weather model and
    empirical b and c. `rise_m` is the antenna's height above the level for which the a hold:
    zero with a site file, and its ellipsoidal height with a grid.

    >>> factors = vmf1_mapping(0.00127683, 0.00060955, 38.4378, "2009-08-12", 16.7437)
    >>> [round(float(factor), 4) for factor in factors]
    [3.4243, 3.4483]
    """
    ah, aw, lat, elevation, rise = as_floats(a_hydrostatic, a_wet, lat_deg, elevation_deg, rise_m)
    hydrostatic = ah, VMF1_B_HYDROSTATIC, vmf1_c_hydrostatic(lat, as_times(time))
    return _factors(np.sin(np.radians(elevation)), hydrostatic, (aw, *VMF1_WET), rise)


def vmf3_mapping(
    a_hydrostatic: ArrayLike,
    a_wet: ArrayLike,
    lat_deg: ArrayLike,
    lon_deg: ArrayLike,
    time: TimeLike,
    elevation_deg: ArrayLike,
    rise_m: ArrayLike = 0.0,
) -> tuple[FloatArray, FloatArray]:
    """Hydrostatic and wet factors of VMF3 (Landskron and Böhm 2018).

    As `vmf1_mapping`, but b and c have annual and semi-annual waves, in spherical harmonics to
    degree 12. The coefficients a of VMF1 and VMF3 are not interchangeable.

    >>> factors = vmf3_mapping(0.00123462, 0.00047101, 37.5, 277.5, "2018-11-25", 5)
    >>> [round(float(factor), 4) for factor in factors]
    [10.1328, 10.8792]
    """
    ah, aw, elevation, rise = as_floats(a_hydrostatic, a_wet, elevation_deg, rise_m)
    field = harmonic_sums("vmf3_coefficients.csv", *as_floats(lat_deg, lon_deg))
    terms = seasonal_terms(as_times(time))

    def seasonal(name: str) -> FloatArray:
        waves = np.stack([field[f"{name}_{t}"] for t in ("A0", "A1", "B1", "A2", "B2")], axis=-1)
        # One site at many times, the usual case, is a matrix product.
        return np.asarray(terms @ waves if waves.ndim == 1 else np.sum(terms * waves, axis=-1))

    bh, ch, bw, cw = map(seasonal, ("bh", "ch", "bw", "cw"))
    return _factors(np.sin(np.radians(elevation)), (ah, bh, ch), (aw, bw, cw), rise)


def gradient_mapping(elevation_deg: ArrayLike, c: float = 0.0032) -> FloatArray:
    """Slant delay per unit of horizontal gradient along the azimuth (Chen and Herring 1997).

    m = 1 / (sin E tan E + c), and the delay is m (G_north cos A + G_east sin A). The default c is
    for total gradients; it is 0.0031 for hydrostatic and 0.0007 for wet ones.

    >>> round(float(gradient_mapping(10)), 2)
    29.57
    """
    elevation = np.radians(as_floats(elevation_deg)[0])
    sin_tan: FloatArray = np.sin(elevation) * np.tan(elevation)
    return 1 / (sin_tan + c)


def gmf(site: Site, time: Times, elevation_deg: Floats) -> tuple[FloatArray, FloatArray]:
    """GMF as a `MappingFunction`."""
    return gmf_mapping(site.lat_deg, site.lon_deg, site.altitude_m, time, elevation_deg)


def niell(site: Site, time: Times, elevation_deg: Floats) -> tuple[FloatArray, FloatArray]:
    """NMF as a `MappingFunction`."""
    return niell_mapping(site.lat_deg, site.altitude_m, day_of_year(time), elevation_deg)


def black_eisner_factor(elevation_deg: Floats) -> FloatArray:
    """One factor for both delays (Black and Eisner 1984), as RTCA DO-229 extends it below 4°."""
    low = 1 + 0.015 * np.maximum(4 - np.asarray(elevation_deg), 0) ** 2
    return np.asarray(1.001 * low / np.sqrt(0.002001 + np.sin(np.radians(elevation_deg)) ** 2))


def continued_fraction(sin_elevation: Floats, a: Floats, b: Floats, c: Floats) -> FloatArray:
    """Marini's continued fraction, normalised to one in the zenith (Herring 1992)."""
    s = np.asarray(sin_elevation)
    return np.asarray((1 + a / (1 + b / (1 + c))) / (s + a / (s + b / (s + c))))


def height_correction(sin_elevation: Floats, rise_m: Floats) -> FloatArray:
    """What a hydrostatic factor gains `rise_m` above its reference level (Niell 1996)."""
    curved = continued_fraction(sin_elevation, 2.53e-5, 5.49e-3, 1.14e-3)
    return (1 / sin_elevation - curved) * rise_m / 1000


def vmf1_c_hydrostatic(lat_deg: Floats, time: Times) -> FloatArray:
    """The hydrostatic coefficient c of VMF1 and GMF."""
    season = np.cos(season_rad(time))
    north, south = 0.001 + 0.005 * (1 + season) / 2, 0.002 + 0.007 * (1 - season) / 2
    return np.asarray(
        0.062 + np.where(np.asarray(lat_deg) >= 0, north, south) * (1 - np.cos(np.radians(lat_deg)))
    )


def gmf_coefficients(
    lat_deg: Floats, lon_deg: Floats, time: Times
) -> tuple[FloatArray, FloatArray]:
    """GMF's climatology of VMF1's hydrostatic and wet coefficients a."""
    field = harmonic_sums("gmf_coefficients.csv", lat_deg, lon_deg)
    season = np.cos(season_rad(time))
    return (
        1e-5 * (field["h_mean"] + field["h_amp"] * season),
        1e-5 * (field["w_mean"] + field["w_amp"] * season),
    )


def _factors(
    sin_elevation: FloatArray, hydrostatic: Iterable[Floats], wet: Iterable[Floats], rise_m: Floats
) -> tuple[FloatArray, FloatArray]:
    """Both factors, in one shape, from the a, b and c of each."""
    dry = continued_fraction(sin_elevation, *hydrostatic) + height_correction(sin_elevation, rise_m)
    moist = continued_fraction(sin_elevation, *wet)
    return dry + np.zeros_like(moist), moist + np.zeros_like(dry)
