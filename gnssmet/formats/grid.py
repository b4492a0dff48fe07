"""The grid of a weather or elevation model: in latitude and longitude, or in a projection."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from gnssmet.core.arrays import FloatArray, IntArray

EDGE_CELLS = 1e-3
"""A place this little beyond the last node counts as on it, since files round their axes."""


@dataclass(frozen=True)
class Grid:
    """Axes in the order of the file, which may run either way."""

    y: tuple[float, ...]
    x: tuple[float, ...]
    """Degrees north and east, or metres in the projection."""
    projection: str | None = None

    @classmethod
    def of(cls, y: FloatArray, x: FloatArray, projection: str | None = None) -> "Grid":
        """Raises ValueError unless each axis is in order and the projection can be used."""
        if not (len(y) and len(x) and np.isfinite(y).all() and np.isfinite(x).all()):
            raise ValueError("an axis is empty or has gaps")
        if projection is None:
            x = np.unwrap(x, period=360)
            if np.abs(y).max() > 90.001:
                raise ValueError("a latitude is beyond the pole")
        else:
            projector(projection)
        if not all((np.diff(axis) > 0).all() or (np.diff(axis) < 0).all() for axis in (y, x)):
            raise ValueError("an axis is not in order")
        return cls(tuple(np.round(y, 5).tolist()), tuple(np.round(x, 5).tolist()), projection)

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return len(self.y), len(self.x)

    @property
    def wraps(self) -> bool:
        """Whether the first column follows the last, round the globe."""
        if self.projection or len(self.x) < 2:
            return False
        step = abs(self.x[-1] - self.x[0]) / (len(self.x) - 1)
        return abs(step * len(self.x) - 360) < step / 10

    def matches(self, other: "Grid") -> bool:
        """Whether the nodes are the same, though one file may hold them in single precision."""
        if (self.shape, self.projection) != (other.shape, other.projection):
            return False
        turns = 0 if self.projection else round((self.x[0] - other.x[0]) / 360)
        theirs = np.r_[other.y, np.add(other.x, 360 * turns)]
        return np.allclose(self.y + self.x, theirs, rtol=1e-6, atol=1e-4)

    def locate(self, lat_deg: FloatArray, lon_deg: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Fractional row and column of places; both NaN outside the grid."""
        columns = self._columns()
        if self.projection:
            x, y = projector(self.projection)(lon_deg, lat_deg)
        else:
            west = columns.min() - 1e-4
            x, y = west + (lon_deg - west) % 360, lat_deg
        row, column = _position(np.array(self.y), y), _position(columns, x)
        outside = np.isnan(row + column)
        return np.where(outside, np.nan, row), np.where(outside, np.nan, column)

    def place(self, row: FloatArray, column: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Latitude and longitude at fractional rows and columns."""
        columns = self._columns()
        y = np.interp(row, np.arange(len(self.y)), self.y)
        x = np.interp(column, np.arange(len(columns)), columns)
        if self.projection:
            x, y = projector(self.projection)(x, y, inverse=True)
        return np.asarray(y), np.asarray(x)

    def describe(self) -> str:
        """The area, for a message."""
        lat_deg, lon_deg = self.place(
            np.array([0, len(self.y) - 1]), np.array([0, len(self.x) - 1])
        )
        corners = (f"{lat:.2f}° N {lon:.2f}° E" for lat, lon in zip(lat_deg, lon_deg, strict=True))
        return " to ".join(corners)

    def _columns(self) -> FloatArray:
        closing = [self.x[0] + 360 * np.sign(self.x[-1] - self.x[0])] if self.wraps else []
        return np.array([*self.x, *closing])


def across_seam(lon_deg: FloatArray) -> IntArray:
    """The order of columns that mends a region cut across its grid's seam: 0 … 8, 352 … 359."""
    order = np.arange(len(lon_deg))
    if len(lon_deg) < 3:
        return order
    way = np.sign(np.median(np.diff(lon_deg)))
    steps = (way * np.diff(lon_deg, append=lon_deg[0])) % 360
    widest = int(np.argmax(steps))
    closes = steps[-1] < 1.5 * np.median(steps) < steps[widest]
    return np.roll(order, -widest - 1) if closes else order


@lru_cache(8)
def projector(projection: str) -> Any:
    """The pyproj projection of that definition. Raises ValueError if there is none."""
    from pyproj import Proj

    try:
        return Proj(projection)
    except RuntimeError:  # pyproj's errors
        raise ValueError("its coordinate system is not tied to the Earth") from None


def _position(axis: FloatArray, values: FloatArray) -> FloatArray:
    order = np.argsort(axis)
    margin = EDGE_CELLS * (abs(axis[1] - axis[0]) if len(axis) > 1 else 0.1)
    inside = (values >= axis.min() - margin) & (values <= axis.max() + margin)
    return np.where(inside, np.interp(values, axis[order], order), np.nan)
