"""Earth-fixed, geodetic and local coordinates on GRS 80."""

import numpy as np
from numpy.typing import ArrayLike

from gnssmet.core.arrays import FloatArray, Floats, as_floats, norm
from gnssmet.geodesy.constants import ECCENTRICITY_SQUARED, EQUATORIAL_RADIUS_M, MEAN_RADIUS_M


def geodetic_to_ecef(lat_deg: ArrayLike, lon_deg: ArrayLike, height_m: ArrayLike) -> FloatArray:
    """Earth-centred, Earth-fixed X, Y, Z in metres, along a new last axis, on GRS 80.

    X + iY = (N + h) cos φ exp(iλ) and Z = (N (1 − e²) + h) sin φ, with the ellipsoidal height h in
    metres and the radius of curvature N in the prime vertical. ERFA computes it.

    >>> geodetic_to_ecef(90, 0, 0).round(3).tolist()
    [0.0, 0.0, 6356752.314]
    """
    import erfa

    lat, lon, height = as_floats(lat_deg, lon_deg, height_m)
    return np.asarray(erfa.gd2gc(erfa.GRS80, np.radians(lon), np.radians(lat), height))


def ecef_to_geodetic(xyz_m: ArrayLike) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Latitude and longitude in degrees and ellipsoidal height in metres, on GRS 80.

    The inverse of `geodetic_to_ecef`, with X, Y, Z in metres along the last axis. ERFA computes it.

    >>> [round(float(value), 3) for value in ecef_to_geodetic([0, 6_378_237, 0])]
    [0.0, 90.0, 100.0]
    """
    import erfa

    lon, lat, height_m = erfa.gc2gd(erfa.GRS80, *as_floats(xyz_m))
    return np.degrees(lat), np.degrees(lon), height_m


def local_axes(lat_deg: Floats, lon_deg: Floats) -> FloatArray:
    """Unit vectors east, north and up, as the rows of a matrix."""
    lat, lon = np.radians(lat_deg), np.radians(lon_deg)
    sin_lat, cos_lat, sin_lon, cos_lon = np.sin(lat), np.cos(lat), np.sin(lon), np.cos(lon)
    east = -sin_lon, cos_lon, 0.0
    north = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
    up = cos_lat * cos_lon, cos_lat * sin_lon, sin_lat
    axes = np.empty((*np.shape(up[0]), 9))
    for index, component in enumerate((*east, *north, *up)):
        axes[..., index] = np.asarray(component)
    return axes.reshape(*axes.shape[:-1], 3, 3)


def look_angles(direction_enu: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Azimuth (clockwise from north, 0 to 360) and elevation in degrees."""
    east, north, up = np.moveaxis(direction_enu, -1, 0)
    azimuth_deg = np.degrees(np.arctan2(east, north)) % 360
    return azimuth_deg, np.degrees(np.arctan2(up, np.hypot(east, north)))


def rotate_about_pole(xyz: FloatArray, angle_rad: Floats) -> FloatArray:
    """Vectors turned eastward about the Z axis."""
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    x, y, z = np.moveaxis(xyz, -1, 0)
    return np.stack(np.broadcast_arrays(cos * x - sin * y, sin * x + cos * y, z), axis=-1)


def distance_km(lat_a: Floats, lon_a: Floats, lat_b: Floats, lon_b: Floats) -> FloatArray:
    """Great-circle distance between places given in degrees."""
    chord = norm(local_axes(lat_a, lon_a)[..., 2, :] - local_axes(lat_b, lon_b)[..., 2, :])
    return np.asarray(2e-3 * MEAN_RADIUS_M * np.arcsin(np.minimum(chord / 2, 1)))


def distance_matrix_km(lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
    """Great-circle distances between all pairs of places."""
    return distance_km(lat_deg[:, None], lon_deg[:, None], lat_deg, lon_deg)


def geocentric_latitude_deg(lat_deg: Floats, height_m: Floats = 0.0) -> FloatArray:
    """The angle at the Earth's centre."""
    lat = np.radians(lat_deg)
    radius_m = EQUATORIAL_RADIUS_M / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    polar_m = (radius_m * (1 - ECCENTRICITY_SQUARED) + height_m) * np.sin(lat)
    return np.asarray(np.degrees(np.arctan2(polar_m, (radius_m + height_m) * np.cos(lat))))


def curvature_radius_m(lat_deg: Floats) -> FloatArray:
    """The ellipsoid's radius of curvature, averaged over azimuth (Gauss)."""
    squashed = 1 - ECCENTRICITY_SQUARED * np.sin(np.radians(lat_deg)) ** 2
    return np.asarray(EQUATORIAL_RADIUS_M * np.sqrt(1 - ECCENTRICITY_SQUARED) / squashed)


def destination_deg(
    lat_deg: Floats, lon_deg: Floats, azimuth_deg: FloatArray, distance_m: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Latitude and longitude some tens of kilometres at most along an azimuth."""
    east, north, _ = np.moveaxis(local_axes(lat_deg, lon_deg), -2, 0)
    azimuth = np.radians(azimuth_deg)[..., None]
    step_m = distance_m[..., None] * (np.sin(azimuth) * east + np.cos(azimuth) * north)
    return ecef_to_geodetic(geodetic_to_ecef(lat_deg, lon_deg, 0.0) + step_m)[:2]
