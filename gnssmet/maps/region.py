"""Which stations are mapped, their outline, and the grid around them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull, QhullError
from scipy.spatial.distance import pdist

from gnssmet.core.arrays import BoolArray, FloatArray
from gnssmet.core.errors import InputError
from gnssmet.geodesy.heights import geoid_undulation_m
from gnssmet.maps.neighbours import in_regional_network
from gnssmet.maps.plane import Plane
from gnssmet.maps.settings import MapSettings

HULL_TOLERANCE_M = 1.0
"""So that a station at a corner, typed with rounded coordinates, is still inside."""
MAX_DEFAULT_CELLS, MAX_CELLS = 400_000, 16_000_000
"""Judgements, which bound the time and memory of a frame."""
STEPS_KM = (1, 2, 5, 10, 20, 50)
MARGIN_KM, MARGIN_SHARES = 75.0, (0.05, 0.5)
"""The rectangle's margin, kept within these shares of the network's length. A judgement: so far
out, the stations still explain about two thirds of the weather's variance."""


class NoMapError(InputError):
    """The stations enclose no area."""


@dataclass(frozen=True)
class Region:
    """The mapped area."""

    plane: Plane
    stations: pd.DataFrame
    """The mapped stations by name, with `x_m`, `y_m`, `altitude_m` and `convergence_deg`."""
    outline_m: FloatArray
    """The corners of their convex hull, anticlockwise."""
    x_m: FloatArray
    y_m: FloatArray
    rectangular: bool = False
    """Whether cells beyond the outline are mapped too."""

    @property
    def cell_m(self) -> float:
        """The size of a cell."""
        return float(self.x_m[1] - self.x_m[0])

    @property
    def extent_km(self) -> tuple[float, float]:
        """The outline's greatest length and least width."""
        corners_km = self.outline_m / 1000
        sides = np.roll(corners_km, -1, axis=0) - corners_km
        across = sides[:, ::-1] * [1, -1] / np.hypot(*sides.T)[:, None]
        return float(pdist(corners_km).max()), float(np.ptp(corners_km @ across.T, axis=0).min())

    @cached_property
    def cells_m(self) -> FloatArray:
        """The cells' centres on (y, x, 2)."""
        return np.stack(np.meshgrid(self.x_m, self.y_m), axis=-1)

    @cached_property
    def cells_deg(self) -> tuple[FloatArray, FloatArray]:
        """Their latitudes and longitudes."""
        return self.plane.unproject(self.cells_m)

    @cached_property
    def inside(self) -> BoolArray:
        """The cells that can have a value."""
        if self.rectangular:
            return np.ones((len(self.y_m), len(self.x_m)), bool)
        return inside_hull(self.outline_m, self.cells_m)


def inside_hull(outline_m: FloatArray, xy_m: FloatArray) -> BoolArray:
    """Whether points lie in a convex, anticlockwise outline."""
    inside = np.ones(xy_m.shape[:-1], bool)
    for start, end in zip(outline_m, np.roll(outline_m, -1, axis=0), strict=True):
        inward = np.array([start[1] - end[1], end[0] - start[0]]) / np.hypot(*(end - start))
        inside &= xy_m @ inward >= start @ inward - HULL_TOLERANCE_M
    return inside


def convex_hull_m(xy_m: FloatArray) -> FloatArray | None:
    """The convex outline of points, or None if they enclose no area."""
    try:
        return xy_m[ConvexHull(xy_m).vertices] if len(xy_m) > 2 else None
    except QhullError:
        return None


def plan_region(stations: pd.DataFrame, settings: MapSettings) -> Region:
    """The mapped stations, plane and grid. Raises NoMapError where they enclose no area."""
    remedy = "A map needs three or more stations around an area; series and slants do not."
    if len(stations) < 3:
        raise NoMapError(
            f"No map is made from {('one station', 'two stations')[len(stations) > 1]}", remedy
        )
    stations = stations.sort_values("station")
    lat_deg, lon_deg = stations[["lat_deg", "lon_deg"]].to_numpy().T
    stations = stations[in_regional_network(lat_deg, lon_deg, settings.reach_km)]
    if stations.empty:
        cause = f"No map is made, because no three stations are within {settings.reach_km:g} km"
        raise NoMapError(cause, "Choose a greater map.reach_km.")
    lat_deg, lon_deg = stations["lat_deg"].to_numpy(), stations["lon_deg"].to_numpy()
    plane = Plane.for_network(settings.plane, lat_deg, lon_deg)
    xy_m = plane.project(lat_deg, lon_deg)
    outline_m = convex_hull_m(xy_m) if np.isfinite(xy_m).all() else None
    if outline_m is None:
        raise NoMapError("No map is made, because the stations lie on a line or far apart", remedy)
    low_m, high_m = _corners_m(plane, outline_m, settings)
    area_km2 = np.prod(high_m - low_m) / 1e6
    step_km = settings.grid_km or next(
        (s for s in STEPS_KM if area_km2 / s**2 <= MAX_DEFAULT_CELLS), 100
    )
    first, last = np.floor(low_m / 1000 / step_km), np.ceil(high_m / 1000 / step_km)
    if (cells := np.prod(last - first + 1)) > MAX_CELLS:
        cause = f"map.grid_km = {step_km} gives {cells:,.0f} cells, and the limit is {MAX_CELLS:,}"
        raise InputError(cause, "Choose a coarser grid.")
    x_m, y_m = (1000.0 * step_km * np.arange(a, b + 1) for a, b in zip(first, last, strict=True))
    placed = stations.set_index("station").assign(
        x_m=xy_m[:, 0],
        y_m=xy_m[:, 1],
        altitude_m=stations["height_m"].to_numpy() - geoid_undulation_m(lat_deg, lon_deg),
        convergence_deg=plane.convergence_deg(lat_deg, lon_deg),
    )
    region = Region(plane, placed, outline_m, x_m, y_m, settings.rectangular)
    if not (region.rectangular or region.inside.any()):
        remedy = "Check map.bounds_deg." if settings.bounds_deg else "Try a finer map.grid_km."
        raise NoMapError("No map is made, because no cell lies between the stations", remedy)
    return region


def _corners_m(plane: Plane, outline_m: FloatArray, settings: MapSettings) -> FloatArray:
    """The lower left and upper right corner of the grid."""
    points_m, margin_m = outline_m, 0.0
    if bounds := settings.bounds_deg:
        south, north, west, east = bounds
        lat_deg, lon_deg = np.meshgrid(np.linspace(south, north, 21), np.linspace(west, east, 21))
        points_m = plane.project(lat_deg.ravel(), lon_deg.ravel())
        if not np.isfinite(points_m).all():
            cause = "map.bounds_deg reaches too far from the stations to be projected"
            raise InputError(cause, "Give south, north, west and east around the network.")
    elif settings.rectangular:
        length_m = pdist(outline_m).max()
        margin_m = np.clip(1000 * MARGIN_KM, *(share * length_m for share in MARGIN_SHARES))
    return np.array([points_m.min(axis=0) - margin_m, points_m.max(axis=0) + margin_m])
