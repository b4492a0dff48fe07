"""A grid of voxels on the curved Earth, bounded by parallels, meridians and ellipsoidal heights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray
from gnssmet.core.errors import InputError
from gnssmet.geodesy.constants import MEAN_RADIUS_M

KM_PER_DEG = np.radians(MEAN_RADIUS_M) / 1000
VOXEL_KM = 10.0
"""Chosen in simulation, where the air varies by over 2 % within 20 km."""
MARGIN_KM = 50.0
"""Around the stations; rays above 13° then leave through the top."""
LAYERS_M = (0, 300, 600, 1000, 1400, 1900, 2400, 3000, 3700, 4500, 5500, 6700, 8000, 10_000, 12_000)
"""Faces above the bottom, thin where the vapour is dense (judgement)."""
# Limits that catch a mistaken grid before it fills the memory.
MAX_VOXELS, MAX_FACES = 10_000_000, 200
MAX_HEIGHT_M, MAX_LAT_DEG = 100_000.0, 89.0


@dataclass(frozen=True)
class Voxels:
    """Ascending faces along each axis. Longitudes run past 180° where the grid crosses it."""

    height_m: FloatArray
    lat_deg: FloatArray
    lon_deg: FloatArray

    @property
    def shape(self) -> tuple[int, int, int]:
        """Voxels along height, latitude and longitude."""
        return len(self.height_m) - 1, len(self.lat_deg) - 1, len(self.lon_deg) - 1

    def encloses(self, lat_deg: FloatArray, lon_deg: FloatArray) -> BoolArray:
        """Whether places lie within the grid's sides."""
        (south, north), (west, east) = self.lat_deg[[0, -1]], self.lon_deg[[0, -1]]
        return np.asarray(
            (south <= lat_deg) & (lat_deg < north) & ((lon_deg - west) % 360 < east - west)
        )


def bounds_around(lat_deg: FloatArray, lon_deg: FloatArray) -> list[float]:
    """South, north, west and east of some stations, with a margin."""
    lon_deg = unwrapped_deg(lon_deg, lon_deg[0])
    margin_deg = MARGIN_KM / KM_PER_DEG
    lon_margin_deg = margin_deg / np.cos(np.radians(np.abs(lat_deg).max()))
    south, north = lat_deg.min() - margin_deg, lat_deg.max() + margin_deg
    return [south, north, lon_deg.min() - lon_margin_deg, lon_deg.max() + lon_margin_deg]


def layers_above(lowest_m: float) -> FloatArray:
    """The default faces, from the last hundred metres below the lowest station."""
    return np.asarray(100 * np.floor(lowest_m / 100) + np.array(LAYERS_M, float))


def plan_voxels(
    bounds_deg: Sequence[float], voxel_km: float, heights_m: FloatArray, limit: int = MAX_VOXELS
) -> Voxels:
    """Equal steps of about `voxel_km` that fill the bounds: south, north, west and east."""
    if len(bounds_deg) != 4 or not np.isfinite(bounds_deg).all() or bounds_deg[0] >= bounds_deg[1]:
        remedy = "Give south, north, west and east in degrees, such as 48,50,7,9.5."
        raise InputError("The bounds enclose no area", remedy)
    south, north, west, east = bounds_deg
    if max(-south, north) > MAX_LAT_DEG:
        cause = f"A grid of latitude and longitude cannot reach past {MAX_LAT_DEG:g}°"
        raise InputError(cause, "Give bounds that end before the pole.")
    width_deg = (east - west) % 360
    if not 0 < width_deg <= 180:
        raise InputError("The grid must be up to 180° wide", "Give its west before its east.")
    rising = 1 < len(heights_m) <= MAX_FACES and (np.diff(heights_m) > 0).all()
    if not (rising and np.abs(heights_m).max() <= MAX_HEIGHT_M):
        remedy = f"Give 2 to {MAX_FACES} of up to {MAX_HEIGHT_M:g} m, such as 0,500,1500,4000,8000."
        raise InputError("The heights must be the layers' faces in rising order", remedy)
    if not voxel_km > 0:
        raise InputError(f"A voxel cannot be {voxel_km} km wide", "Give a size such as 20.")
    size_deg = np.array([north - south, width_deg * np.cos(np.radians((south + north) / 2))])
    rows, columns = np.maximum(np.rint(size_deg * KM_PER_DEG / max(voxel_km, 1e-9)), 1)
    if (count := rows * columns * (len(heights_m) - 1)) > limit:
        cause = f"The grid has {count:,.0f} voxels, and the limit is {limit:,}"
        raise InputError(cause, "Choose larger voxels.")
    west = (west + 180) % 360 - 180
    return Voxels(
        heights_m,
        np.linspace(south, north, int(rows) + 1),
        np.linspace(west, west + width_deg, int(columns) + 1),
    )


def unwrapped_deg(lon_deg: FloatArray, near_deg: float) -> FloatArray:
    """The same longitudes, within half a turn of another."""
    return (lon_deg - near_deg + 180) % 360 - 180 + near_deg
