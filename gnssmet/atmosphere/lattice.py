"""Regular grids of latitude and longitude, and bilinear interpolation on them."""

from dataclasses import dataclass

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray, Floats, IntArray


@dataclass(frozen=True)
class Lattice:
    """Nodes numbered along the rows, which run eastward, from the northernmost row on."""

    north_deg: float
    west_deg: float
    lat_step_deg: float
    lon_step_deg: float
    rows: int
    columns: int

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.rows * self.columns

    @property
    def lat_deg(self) -> FloatArray:
        """Of each row."""
        return self.north_deg - self.lat_step_deg * np.arange(self.rows, dtype=float)

    @property
    def lon_deg(self) -> FloatArray:
        """Of each column."""
        return self.west_deg + self.lon_step_deg * np.arange(self.columns, dtype=float)

    def contains(self, lat_deg: Floats, lon_deg: Floats) -> BoolArray:
        """Whether places lie among the nodes."""
        row, column = self._position(lat_deg, lon_deg)
        return (row >= 0) & (row <= self.rows - 1) & (column <= self._last_column)

    def nodes(self, lat_deg: FloatArray, lon_deg: FloatArray) -> IntArray:
        """The numbers of nodes at these places. Raises ValueError for a place between nodes."""
        exact = np.array(self._position(lat_deg, lon_deg))
        if not (self.contains(lat_deg, lon_deg) & (np.abs(exact - exact.round()) < 0.01)).all():
            raise ValueError("a point is not on the grid")
        row, column = exact.round().astype(np.int64)
        return np.asarray(row * self.columns + column % self.columns)

    def corners(self, lat_deg: Floats, lon_deg: Floats) -> tuple[IntArray, FloatArray]:
        """The four nodes around each place and their weights, along a new last axis.

        The first and last rows also serve beyond them, as a global grid needs at the poles.
        """
        row, column = (value[..., None] for value in self._position(lat_deg, lon_deg))
        row, column = np.clip(row, 0, self.rows - 1), np.minimum(column, self._last_column)
        i = np.minimum(row.astype(np.int64), self.rows - 2) + np.array([0, 0, 1, 1])
        j = np.minimum(column.astype(np.int64), self._last_column - 1) + np.array([0, 1, 0, 1])
        return i * self.columns + j % self.columns, (1 - abs(row - i)) * (1 - abs(column - j))

    @property
    def _last_column(self) -> int:
        """Around the globe the first column comes again."""
        return self.columns - (self.columns * self.lon_step_deg < 360 - 1e-6)

    def _position(self, lat_deg: Floats, lon_deg: Floats) -> tuple[FloatArray, FloatArray]:
        lat, lon = np.broadcast_arrays(lat_deg, lon_deg)
        return (
            np.asarray((self.north_deg - lat) / self.lat_step_deg),
            np.asarray((lon - self.west_deg) % 360 / self.lon_step_deg),
        )


def global_lattice(nodes: int) -> Lattice:
    """The grid of TU Wien's products that has so many nodes. Raises ValueError for none."""
    for lattice in (
        Lattice(90.0, 0.0, 2.0, 2.5, 91, 144),
        Lattice(87.5, 2.5, 5.0, 5.0, 36, 72),
        Lattice(89.5, 0.5, 1.0, 1.0, 180, 360),
    ):
        if lattice.size == nodes:
            return lattice
    raise ValueError(f"{nodes:,} points make no global grid of 1°, 5° or 2° × 2.5°")
