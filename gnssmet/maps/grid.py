"""A fitted field on the map's cells.

With stations tens of km apart a smooth field changes little from cell to cell, except with height.
So it is computed on a coarse 3-D lattice and interpolated trilinearly, which is many times faster.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from gnssmet.core.arrays import FloatArray
from gnssmet.maps.interpolator import Estimate, Field
from gnssmet.maps.kriging import Parameters
from gnssmet.maps.readings import Snapshot
from gnssmet.maps.region import Region, convex_hull_m, inside_hull

# Judgements. The lattice then moves IPW by hundredths of a millimetre.
MIN_COLUMNS, COLUMNS_PER_STATION = 1500, 40
LEVEL_STEP_M = 300.0


@dataclass(frozen=True)
class MapGrid:
    """The cells of a region, on the mapped surface."""

    region: Region
    altitude_m: FloatArray
    """The mapped surface on (y, x)."""

    @cached_property
    def _cells_m(self) -> FloatArray:
        inside = self.region.inside
        return np.column_stack([self.region.cells_m[inside], self.altitude_m[inside]])

    @cached_property
    def _lattice(self) -> _Lattice:
        return _Lattice.around(self._cells_m, self.region.cell_m, len(self.region.stations))

    def evaluate(self, snapshot: Snapshot, field: Field, smooth: bool) -> Estimate | None:
        """Maps on (y, x), NaN outside the stations of that time. None if they enclose no cell."""
        outline_m = convex_hull_m(snapshot.xyz_m[field.used, :2])
        if outline_m is None:
            return None
        values = np.array(self._lattice.fill(field) if smooth else field.predict(self._cells_m))
        if not np.array_equal(outline_m, self.region.outline_m):
            values[:, ~inside_hull(outline_m, self._cells_m[:, :2])] = np.nan
        maps = np.full((3, *self.region.inside.shape), np.nan)
        for layer, inside in zip(maps, values, strict=True):
            layer[self.region.inside] = inside
        return Estimate(*maps) if np.isfinite(values[0]).any() else None


@dataclass(frozen=True)
class _Lattice:
    """Nodes, and the weights that interpolate from them to the cells."""

    nodes_m: FloatArray
    weights: csr_array | None = None
    """None where the nodes are the cells themselves."""

    @classmethod
    def around(cls, cells_m: FloatArray, cell_m: float, stations: int) -> _Lattice:
        """For the x, y and height of square cells."""
        columns = MIN_COLUMNS + COLUMNS_PER_STATION * stations
        stride = round(np.sqrt(len(cells_m) / columns))
        if stride < 2:
            return cls(cells_m)
        origin_m, step_m = cells_m.min(axis=0), np.array([*[stride * cell_m] * 2, LEVEL_STEP_M])
        low, share = np.divmod(((cells_m - origin_m) / step_m).round(9), 1)
        shape = tuple(low.max(axis=0).astype(int) + 2)
        numbers, weights = np.empty((len(cells_m), 8), np.int64), np.empty((len(cells_m), 8))
        for column, corner in enumerate(np.ndindex(2, 2, 2)):
            numbers[:, column] = np.ravel_multi_index(tuple((low + corner).astype(int).T), shape)
            # What is interpolated is the field divided by its a priori profile.
            below_km = (corner[2] - share[:, 2]) * LEVEL_STEP_M / 1000
            weights[:, column] = np.where(corner, share, 1 - share).prod(axis=1)
            weights[:, column] *= np.exp(below_km / Parameters().scale_height_km)
        needed = weights > 0
        nodes, node = np.unique(numbers[needed], return_inverse=True)
        if len(nodes) >= len(cells_m):
            return cls(cells_m)
        matrix = csr_array((weights[needed], node, np.r_[0, np.cumsum(needed.sum(axis=1))]))
        return cls(origin_m + step_m * np.column_stack(np.unravel_index(nodes, shape)), matrix)

    def fill(self, field: Field) -> Estimate:
        """The field in the cells."""
        at_nodes = field.predict(self.nodes_m)
        if self.weights is None:
            return at_nodes
        return Estimate(*(self.weights @ np.column_stack(at_nodes)).T)
