"""Normal gravity, and the step between geopotential and geometric height."""

import numpy as np

from gnssmet.atmosphere.standard import STANDARD_GRAVITY_M_S2
from gnssmet.core.arrays import FloatArray, Floats
from gnssmet.geodesy.constants import ECCENTRICITY_SQUARED, EQUATORIAL_RADIUS_M


def gravity_m_s2(lat_deg: Floats, altitude_m: Floats) -> FloatArray:
    """Normal gravity at a height above sea level."""
    at_sea_level, radius_m = _inverse_square_law(lat_deg)
    return np.asarray(at_sea_level * (radius_m / (radius_m + altitude_m)) ** 2)


def geometric_altitude_m(geopotential_m: Floats, lat_deg: Floats) -> FloatArray:
    """Height above sea level of a geopotential height, as sondes and models report it."""
    at_sea_level, radius_m = _inverse_square_law(lat_deg)
    infinity_m = at_sea_level / STANDARD_GRAVITY_M_S2 * radius_m
    return np.asarray(radius_m * geopotential_m / (infinity_m - geopotential_m))


def geopotential_height_m(altitude_m: Floats, lat_deg: Floats) -> FloatArray:
    """The inverse of `geometric_altitude_m`."""
    at_sea_level, radius_m = _inverse_square_law(lat_deg)
    infinity_m = at_sea_level / STANDARD_GRAVITY_M_S2 * radius_m
    return np.asarray(infinity_m * altitude_m / (radius_m + altitude_m))


def curvature_radius_m(lat_deg: Floats) -> FloatArray:
    """The ellipsoid's radius of curvature, averaged over azimuth (Gauss)."""
    squashed = 1 - ECCENTRICITY_SQUARED * np.sin(np.radians(lat_deg)) ** 2
    return np.asarray(EQUATORIAL_RADIUS_M * np.sqrt(1 - ECCENTRICITY_SQUARED) / squashed)


def _inverse_square_law(lat_deg: Floats) -> tuple[FloatArray, FloatArray]:
    """Somigliana's gravity for GRS 80, and the radius that gives its normal fall with height."""
    sin2 = np.sin(np.radians(lat_deg)) ** 2
    gravity = 9.7803267715 * (1 + 0.001931851353 * sin2) / np.sqrt(1 - ECCENTRICITY_SQUARED * sin2)
    return np.asarray(gravity), np.asarray(EQUATORIAL_RADIUS_M / (1.006803 - 0.006706 * sin2))
