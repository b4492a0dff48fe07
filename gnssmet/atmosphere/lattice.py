"""The regular latitude-longitude grids of GPT3, VMF and calibrated climatologies."""

from dataclasses import dataclass

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray, Floats, IntArray
from gnssmet.core.interpolation import bilinear_corners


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
        return (row >= 0) & (row <= self.rows - 1) & (self._wraps | (column <= self.columns - 1))

    def nodes(self, lat_deg: FloatArray, lon_deg: FloatArray) -> IntArray:
        """The numbers of nodes at these places. Raises ValueError for a place between nodes."""
        exact = np.array(self._position(lat_deg, lon_deg))
        if not (self.contains(lat_deg, lon_deg) & (np.abs(exact - exact.round()) < 0.01)).all():
            raise ValueError("a point is not on the grid")
        row, column = exact.round().astype(np.int64)
        return np.asarray(row * self.columns + column % self.columns)

    def corners(self, lat_deg: Floats, lon_deg: Floats) -> tuple[IntArray, FloatArray]:
        """The four nodes around each place and their bilinear weights, along a new last axis.

        The first and last rows also serve beyond them, as a global grid needs at the poles.
        """
        shape = self.rows, self.columns
        i, j, weight = bilinear_corners(*self._position(lat_deg, lon_deg), shape, self._wraps)
        return np.moveaxis(i * self.columns + j, 0, -1), np.moveaxis(weight, 0, -1)

    @property
    def _wraps(self) -> bool:
        return self.columns * self.lon_step_deg >= 360 - 1e-6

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
