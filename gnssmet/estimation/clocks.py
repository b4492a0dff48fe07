"""Receiver and satellite clocks, which are solved for and eliminated epoch by epoch.

This equals double differencing with the right correlations. A prior on a satellite's clock
turns it, without any switch, into precise point positioning.
"""

from dataclasses import dataclass

import numpy as np

from gnssmet.core.arrays import FloatArray, IntArray
from gnssmet.estimation.paths import Paths
from gnssmet.estimation.sky import Sky

FREE_CLOCK_M = 100.0


@dataclass(frozen=True)
class Cube:
    """Each row's place on (block, slot, station).

    A block is one constellation at one epoch, and its satellites fill the slots in order.
    """

    block: IntArray
    slot: IntArray
    station: IntArray
    shape: tuple[int, int, int]

    @classmethod
    def of(cls, paths: Paths, sky: Sky) -> "Cube":
        """The places of these rows. Blocks are in order of constellation and then time."""
        seen = np.zeros((sky.system.max() + 1, *sky.usable.shape), bool)
        system = sky.system[paths.satellite]
        seen[system, paths.epoch, paths.satellite] = True
        block = (np.cumsum(seen.any(axis=2)) - 1).reshape(seen.shape[:2])[system, paths.epoch]
        slot = np.cumsum(seen, axis=2)[system, paths.epoch, paths.satellite] - 1
        blocks, slots, stations = (int(index.max()) + 1 for index in (block, slot, paths.station))
        return cls(block, slot, paths.station, (blocks, slots, stations))

    @property
    def satellite_clock(self) -> IntArray:
        """Rows that see the same satellite clock share this number."""
        return self.block * self.shape[1] + self.slot

    def fill(self, values: FloatArray) -> FloatArray:
        """The rows' values in their places, and zero elsewhere."""
        cube = np.zeros(self.shape)
        cube[self.block, self.slot, self.station] = values
        return cube


class ClockSystem:
    """The clocks' own normal equations. A receiver's clock is a weighted mean, so it goes first."""

    def __init__(self, cube: Cube, weight: FloatArray, clock_weight: FloatArray):
        """`clock_weight` is the prior of each row's satellite clock; zero leaves it free."""
        self.cube, self.weight = cube, cube.fill(weight)
        total = self.weight.sum(axis=1)
        self._receiver_variance = 1 / np.where(total > 0, total, np.inf)
        self.share = self.weight * self._receiver_variance[:, None]
        """Of each path in its receiver's clock."""
        diagonal = self.weight.sum(axis=2) + FREE_CLOCK_M**-2
        diagonal[cube.block, cube.slot] += clock_weight
        normal = diagonal[..., None] * np.eye(cube.shape[1]) - self.share @ self.weight.mT
        self.whitener = _inverse_lower(np.linalg.cholesky(normal))
        """The inverse Cholesky factor of each block's satellite clocks."""

    def solve(self, misfit_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The receiver and satellite clock that best explain each row's misfit."""
        cube, values_m = self.cube, self.cube.fill(misfit_m)
        mean_m = np.einsum("bsr,bsr->br", self.share, values_m)
        sums = np.einsum("bsr,bsr->bs", self.weight, values_m - mean_m[:, None])
        satellite_m = self.whitener.mT @ (self.whitener @ sums[..., None])
        receiver_m = mean_m - (satellite_m.mT @ self.share)[:, 0]
        return receiver_m[cube.block, cube.station], satellite_m[cube.block, cube.slot, 0]

    def variances(self) -> tuple[FloatArray, FloatArray]:
        """For each row: of the sum of its two clocks, and of its satellite's alone."""
        cube, mean = self.cube, self.whitener @ self.share
        own, of_mean = (np.einsum("bsi,bsi->bi", part, part) for part in (self.whitener, mean))
        own, cross = (
            own[cube.block, cube.slot],
            (self.whitener.mT @ mean)[cube.block, cube.slot, cube.station],
        )
        return (of_mean + self._receiver_variance)[cube.block, cube.station] - 2 * cross + own, own


def _inverse_lower(lower: FloatArray) -> FloatArray:
    """Forward substitution on all blocks at once; numpy has no batched triangular solver."""
    inverse = np.zeros_like(lower)
    for row in range(lower.shape[1]):
        inverse[:, row, :row] = -(lower[:, row, None, :row] @ inverse[:, :row, :row])[:, 0]
        inverse[:, row, row] = 1
        inverse[:, row] /= lower[:, row, row, None]
    return inverse
