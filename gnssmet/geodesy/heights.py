"""A named place with both of its heights."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from gnssmet.core.arrays import FloatArray, Floats
from gnssmet.geodesy.constants import (
    ECCENTRICITY_SQUARED,
    EQUATORIAL_RADIUS_M,
    STANDARD_GRAVITY_M_S2,
)


@dataclass(frozen=True)
class Site:
    """`height_m` is always above the ellipsoid, and `altitude_m` above sea level."""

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


STEP_DEG = 0.25


@cache
def _grid_dm() -> np.ndarray:
    # Rows run north from 90° S, columns east from 180° W. Differences along a row compress best.
    with (files(__package__) / "data/egm96.npz").open("rb") as file:
        grid = np.cumsum(np.load(file)["steps_dm"], axis=1, dtype=np.int16)
    return np.column_stack([grid, grid[:, 0]])


def geoid_undulation_m(lat_deg: Floats, lon_deg: Floats) -> FloatArray:
    """Height of the geoid above the ellipsoid: ellipsoidal height less height above sea level."""
    grid = _grid_dm()
    row = (np.asarray(lat_deg) + 90) / STEP_DEG
    column = (np.asarray(lon_deg) + 180) % 360 / STEP_DEG
    i = np.clip(row.astype(int), 0, grid.shape[0] - 2)
    j = np.clip(column.astype(int), 0, grid.shape[1] - 2)
    south = grid[i, j] + (column - j) * (grid[i, j + 1] - grid[i, j])
    north = grid[i + 1, j] + (column - j) * (grid[i + 1, j + 1] - grid[i + 1, j])
    return np.asarray(0.1 * (south + (row - i) * (north - south)))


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


def _inverse_square_law(lat_deg: Floats) -> tuple[FloatArray, FloatArray]:
    """Somigliana's gravity for GRS 80, and the radius that gives its normal fall with height."""
    sin2 = np.sin(np.radians(lat_deg)) ** 2
    gravity = 9.7803267715 * (1 + 0.001931851353 * sin2) / np.sqrt(1 - ECCENTRICITY_SQUARED * sin2)
    return np.asarray(gravity), np.asarray(EQUATORIAL_RADIUS_M / (1.006803 - 0.006706 * sin2))
