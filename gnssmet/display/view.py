"""The rectangle of the plane that a map shows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray
from gnssmet.maps.plane import Plane

MARGIN = 0.07
# Width over height. Beyond these a title or a colour bar would not fit.
NARROWEST, WIDEST = 0.9, 1.6


@dataclass(frozen=True)
class View:
    """A rectangle from its lower left to its upper right corner."""

    plane: Plane
    low_m: FloatArray
    high_m: FloatArray

    @classmethod
    def around(cls, plane: Plane, xy_m: FloatArray, margin: float = MARGIN) -> "View":
        """A well-proportioned view of these points, with a share of their extent to spare."""
        points_m = xy_m.reshape(-1, 2)
        low_m, high_m = points_m.min(axis=0), points_m.max(axis=0)
        width_m, height_m = high_m - low_m + 2 * margin * np.max(high_m - low_m)
        size_m = np.array([max(width_m, NARROWEST * height_m), max(height_m, width_m / WIDEST)])
        return cls(plane, (low_m + high_m - size_m) / 2, (low_m + high_m + size_m) / 2)

    @property
    def size_m(self) -> FloatArray:
        """Width and height."""
        return self.high_m - self.low_m

    @property
    def aspect(self) -> float:
        """Width over height."""
        return float(self.size_m[0] / self.size_m[1])

    @cached_property
    def centre_deg(self) -> tuple[float, float]:
        """Latitude and longitude of the middle."""
        lat_deg, lon_deg = self.plane.unproject((self.low_m + self.high_m) / 2)
        return float(lat_deg), float(lon_deg)

    @cached_property
    def samples_deg(self) -> tuple[FloatArray, FloatArray]:
        """Latitudes and longitudes of points all over the view."""
        axes_m = np.linspace(self.low_m, self.high_m, 33).T
        lat_deg, lon_deg = self.plane.unproject(np.stack(np.meshgrid(*axes_m), axis=-1))
        on_earth = np.isfinite(lat_deg) & np.isfinite(lon_deg)
        return lat_deg[on_earth], lon_deg[on_earth]

    def share(self, xy_m: FloatArray) -> FloatArray:
        """Positions from 0 to 1 across the view."""
        return (xy_m - self.low_m) / self.size_m

    def holds(self, xy_m: FloatArray) -> BoolArray:
        """Whether points lie in the view."""
        return np.asarray(((xy_m >= self.low_m) & (xy_m <= self.high_m)).all(axis=-1))
