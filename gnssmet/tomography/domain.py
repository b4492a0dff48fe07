"""Where the field is estimated: its voxels, the ground that cuts them, and the stations used."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gnssmet.core.arrays import BoolArray, FloatArray
from gnssmet.core.errors import InputError
from gnssmet.geodesy.frames import distance_km, distance_matrix_km
from gnssmet.geodesy.heights import geoid_undulation_m
from gnssmet.maps.neighbours import SAME_SITE_M, in_regional_network
from gnssmet.tomography.covariance import Levels
from gnssmet.tomography.settings import TomographySettings
from gnssmet.tomography.voxels import (
    KM_PER_DEG,
    Voxels,
    bounds_around,
    layers_above,
    plan_voxels,
    unwrapped_deg,
)

# All are judgements.
DEFAULT_COLUMNS, MIN_DEFAULT_VOXEL_KM = 1600, 2.0
STATION_REACH_KM = 150.0
"""Stations this far outside the grid still say something of its edge."""
MAX_VOXELS, MAX_VALUES = 1_000_000, 200_000_000
"""In one field, and in all: about a minute for each, and a file of 2 GB."""
LOWEST_FACE_M = -1000.0

Ground = Callable[[FloatArray, FloatArray], FloatArray]
"""Heights above sea level, of latitudes and longitudes."""


@dataclass(frozen=True)
class Domain:
    """Heights are ellipsoidal."""

    voxels: Voxels
    stations: pd.DataFrame
    """Positions by name, of those in and near the grid."""
    ground: Ground
    spacing_km: float
    """The median distance from a site to its nearest neighbour; NaN for a single site."""

    @cached_property
    def axes(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The voxels' centres in height, latitude and longitude."""
        height, lat, lon = ((faces[1:] + faces[:-1]) / 2 for faces in vars(self.voxels).values())
        return height, lat, lon

    @cached_property
    def columns_deg(self) -> tuple[FloatArray, FloatArray]:
        """Latitudes and longitudes on (lat, lon)."""
        lat_deg, lon_deg = np.meshgrid(*self.axes[1:], indexing="ij")
        return lat_deg, lon_deg

    @cached_property
    def geoid_m(self) -> FloatArray:
        """On (lat, lon)."""
        return geoid_undulation_m(*self.columns_deg)

    @cached_property
    def ground_m(self) -> FloatArray:
        """On (lat, lon)."""
        return self.ground(*self.columns_deg) + self.geoid_m

    @cached_property
    def underground(self) -> BoolArray:
        """The voxels whose centres are."""
        return np.asarray(self.axes[0][:, None, None] < self.ground_m)

    @cached_property
    def levels(self) -> Levels:
        """They do not depend on the layers, unless those begin lower than all ground."""
        lowest_m = min(self.ground_m.min(), self.stations["height_m"].min())
        return Levels.above(min(100 * np.floor(lowest_m / 100) - 100, self.voxels.height_m[0]))

    def outside_km(self, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
        """How far places are from the grid."""
        return _outside_km(self.voxels, lat_deg, lon_deg)


def plan_domain(
    stations: pd.DataFrame, settings: TomographySettings, ground: Ground, epochs: int
) -> Domain:
    """The grid that the settings ask for. Raises InputError for one that is too large."""
    stations = stations.set_index("station")
    lat_deg, lon_deg = stations["lat_deg"].to_numpy(), stations["lon_deg"].to_numpy()
    bounds_deg = settings.bounds_deg
    if bounds_deg is None:
        near = in_regional_network(lat_deg, lon_deg)
        near |= not near.any()
        bounds_deg = tuple(bounds_around(lat_deg[near], lon_deg[near]))
    outline = plan_voxels(bounds_deg, np.inf, layers_above(0))
    outside_km = _outside_km(outline, lat_deg, lon_deg)
    if not (used := outside_km <= STATION_REACH_KM).any():
        cause = f"The nearest station is {outside_km.min():,.0f} km from the grid"
        raise InputError(cause, "Give tomography.bounds_deg as south, north, west and east.")
    spacing_km = _spacing_km(lat_deg[used], lon_deg[used])
    voxel_km = settings.voxel_km or _default_voxel_km(outline, spacing_km)
    faces_m = layers_above(0) if settings.heights_m is None else np.array(settings.heights_m)
    voxels = plan_voxels(bounds_deg, voxel_km, faces_m, MAX_VOXELS)
    if (values := epochs * int(np.prod(voxels.shape))) > MAX_VALUES:
        cause = f"{epochs:,} fields have {values:,} voxels in all, and the limit is {MAX_VALUES:,}"
        remedy = "Raise tomography.voxel_km or tomography.interval_min, or set time.start."
        raise InputError(cause, remedy)
    if (line := settings.section_deg) and not _crosses(voxels, line):
        remedy = "Give tomography.section_deg as LAT,LON,LAT,LON."
        raise InputError("The section does not cross the grid", remedy)
    domain = Domain(voxels, stations[used], ground, spacing_km)
    if settings.heights_m is None:
        lowest_m = min(domain.ground_m.min(), domain.stations["height_m"].min())
        voxels = Voxels(layers_above(lowest_m), voxels.lat_deg, voxels.lon_deg)
        return Domain(voxels, stations[used], ground, spacing_km)
    if faces_m[0] < LOWEST_FACE_M or domain.underground.all():
        remedy = "Give tomography.heights_m in metres above the ellipsoid."
        raise InputError("The layers lie under the ground", remedy)
    return domain


def _outside_km(voxels: Voxels, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
    lon_deg = unwrapped_deg(lon_deg, float(voxels.lon_deg.mean()))
    nearest = np.clip(lat_deg, *voxels.lat_deg[[0, -1]]), np.clip(lon_deg, *voxels.lon_deg[[0, -1]])
    return distance_km(lat_deg, lon_deg, *nearest)


def _crosses(voxels: Voxels, line_deg: tuple[float, ...]) -> bool:
    lon_deg = unwrapped_deg(np.array(line_deg[1::2]), float(voxels.lon_deg.mean()))
    lat_deg = np.linspace(line_deg[0], line_deg[2], 200)
    return bool(voxels.encloses(lat_deg, np.linspace(lon_deg[0], lon_deg[1], 200)).any())


def _spacing_km(lat_deg: FloatArray, lon_deg: FloatArray) -> float:
    apart_km = distance_matrix_km(lat_deg, lon_deg)
    nearest_km = np.where(apart_km < SAME_SITE_M / 1000, np.inf, apart_km).min(axis=1)
    return float(np.median(nearest_km)) if np.isfinite(nearest_km).all() else np.nan


def _default_voxel_km(outline: Voxels, spacing_km: float) -> float:
    area_deg2 = np.ptp(outline.lat_deg) * np.ptp(outline.lon_deg)
    area_km2 = area_deg2 * KM_PER_DEG**2 * np.cos(np.radians(outline.lat_deg.mean()))
    finest_km = max(np.sqrt(area_km2 / DEFAULT_COLUMNS), MIN_DEFAULT_VOXEL_KM)
    return float(np.fmax(finest_km, np.fmin(spacing_km / 2, np.sqrt(area_km2) / 16)))
