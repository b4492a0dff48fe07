"""The points at which a smooth field is computed, and from which the cells are filled.

A field of stations tens of km apart changes little from cell to cell, except with height.
So it is computed on a coarse lattice in three dimensions, which is many times faster.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from gnssmet.core.arrays import FloatArray
from gnssmet.maps.interpolator import Estimate, Field
from gnssmet.maps.kriging.covariance import Parameters

LEAST_COLUMNS, COLUMNS_PER_STATION = 1500, 40
LEVEL_STEP_M = 300.0


@dataclass(frozen=True)
class Lattice:
    """Nodes, and the weights that make cells of them."""

    nodes_m: FloatArray
    weights: csr_array | None = None
    """None where the nodes are the cells themselves."""

    @classmethod
    def around(cls, cells_m: FloatArray, cell_m: float, stations: int) -> "Lattice":
        """For the x, y and height of square cells."""
        columns = LEAST_COLUMNS + COLUMNS_PER_STATION * stations
        stride = round(np.sqrt(len(cells_m) / columns))
        if stride < 2:
            return cls(cells_m)
        origin_m, step_m = cells_m.min(axis=0), np.array([*[stride * cell_m] * 2, LEVEL_STEP_M])
        low, share = np.divmod(((cells_m - origin_m) / step_m).round(9), 1)
        shape = tuple(low.max(axis=0).astype(int) + 2)
        numbers, weights = np.empty((len(cells_m), 8), np.int64), np.empty((len(cells_m), 8))
        for column, corner in enumerate(np.ndindex(2, 2, 2)):
            numbers[:, column] = np.ravel_multi_index(tuple((low + corner).astype(int).T), shape)
            # What is interpolated is the field without its usual fall with height.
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
