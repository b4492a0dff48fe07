"""Ellipsoidal, sea-level and geopotential heights: the geoid and normal gravity.

Throughout gnssmet `height_m` is above the ellipsoid, and `altitude_m` above sea level.
"""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from gnssmet.core.arrays import FloatArray, Floats, as_floats
from gnssmet.core.interpolation import bilinear
from gnssmet.geodesy.constants import (
    ECCENTRICITY_SQUARED,
    EQUATORIAL_RADIUS_M,
    STANDARD_GRAVITY_M_S2,
)

if TYPE_CHECKING:
    import pandas as pd

GEOID_STEP_DEG = 0.25


@dataclass(frozen=True)
class Site:
    """A named place with both of its heights."""

    name: str
    lat_deg: float
    lon_deg: float
    height_m: float
    altitude_m: float

    @classmethod
    def at(cls, name: str, lat_deg: float, lon_deg: float, height_m: float) -> "Site":
        """The site at an ellipsoidal height."""
        altitude_m = float(height_m - geoid_undulation_m(lat_deg, lon_deg))
        return cls(name, float(lat_deg), float(lon_deg), float(height_m), altitude_m)


def sites_of(stations: "pd.DataFrame") -> dict[str, Site]:
    """The sites of a solution's table of stations, by name."""
    places = stations[["station", "lat_deg", "lon_deg", "height_m"]].itertuples(index=False)
    return {place[0]: Site.at(*place) for place in places}


def geoid_undulation_m(lat_deg: ArrayLike, lon_deg: ArrayLike) -> FloatArray:
    """Height N of the EGM96 geoid above the ellipsoid, in metres (Lemoine et al. 1998).

    An ellipsoidal height h lies H = h − N above sea level. N is bilinear in the 15′ grid of NGA and
    NASA (public domain), rounded to 0.1 m.

    >>> round(float(geoid_undulation_m(38.625, 0.0)))
    50
    """
    lat, lon = as_floats(lat_deg, lon_deg)
    row = np.where(np.abs(lat) <= 90, (lat + 90) / GEOID_STEP_DEG, np.nan)
    return 0.1 * bilinear(_geoid_dm(), row, (lon + 180) % 360 / GEOID_STEP_DEG, wraps=True)


def geometric_altitude_m(geopotential_m: ArrayLike, lat_deg: ArrayLike) -> FloatArray:
    """Height above sea level, in metres, of a geopotential height Z as sondes and models report it.

    H = R Z / (R g/g₀ − Z), with g₀ = 9.80665 m/s², the normal gravity g of GRS 80 at sea level, and
    the radius R for which an inverse-square law has the normal free-air gradient.

    >>> round(float(geometric_altitude_m(10_000, 45)))
    10016
    """
    geopotential, lat = as_floats(geopotential_m, lat_deg)
    at_sea_level, radius_m = _inverse_square_law(lat)
    infinity_m = at_sea_level / STANDARD_GRAVITY_M_S2 * radius_m
    return radius_m * geopotential / (infinity_m - geopotential)


def geopotential_height_m(altitude_m: ArrayLike, lat_deg: ArrayLike) -> FloatArray:
    """Geopotential height, in metres, of a height H above sea level.

    Z = (g/g₀) R H / (R + H), the inverse of `geometric_altitude_m`, with normal gravity of GRS 80.

    >>> round(float(geopotential_height_m(10_016, 45)))
    10000
    """
    altitude, lat = as_floats(altitude_m, lat_deg)
    at_sea_level, radius_m = _inverse_square_law(lat)
    infinity_m = at_sea_level / STANDARD_GRAVITY_M_S2 * radius_m
    return infinity_m * altitude / (radius_m + altitude)


def gravity_m_s2(lat_deg: Floats, altitude_m: Floats) -> FloatArray:
    """Normal gravity at a height above sea level."""
    at_sea_level, radius_m = _inverse_square_law(lat_deg)
    return np.asarray(at_sea_level * (radius_m / (radius_m + altitude_m)) ** 2)


@cache
def _geoid_dm() -> np.ndarray:
    # Rows run north from 90° S, columns east from 180° W. Differences along a row compress best.
    with (files(__package__) / "data/egm96.npz").open("rb") as file:
        return np.cumsum(np.load(file)["steps_dm"], axis=1, dtype=np.int16)


def _inverse_square_law(lat_deg: Floats) -> tuple[FloatArray, FloatArray]:
    """Somigliana's gravity for GRS 80, and the radius that gives its normal fall with height."""
    sin2 = np.sin(np.radians(lat_deg)) ** 2
    gravity = 9.7803267715 * (1 + 0.001931851353 * sin2) / np.sqrt(1 - ECCENTRICITY_SQUARED * sin2)
    return np.asarray(gravity), np.asarray(EQUATORIAL_RADIUS_M / (1.006803 - 0.006706 * sin2))
