"""The normal equations, with receiver and satellite clocks pre-eliminated epoch by epoch.

This equals double differencing with the right correlations. An a priori constraint on the
satellite clocks turns it, without any switch, into precise point positioning (PPP).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gnssmet.core.arrays import FloatArray, IntArray
from gnssmet.core.threads import map_threaded
from gnssmet.estimation.frontal import Element, Factorisation
from gnssmet.estimation.parameters import Design
from gnssmet.estimation.paths import Paths
from gnssmet.estimation.products import SatelliteStates

# So loose that it only removes the rank defect between receiver and satellite clocks.
CLOCK_SIGMA_M = 100.0
# A step of the frontal solver is an hour, or up to six where an hour has fewer rows than this.
# Chosen for speed.
ROWS_PER_STEP = 1500
# Bounds the dense work space at high sampling rates.
MAX_BLOCKS_PER_ELEMENT = 240


@dataclass(frozen=True)
class ClockLayout:
    """Each row's place on (block, slot, station).

    A block is one constellation at one epoch, and its satellites fill the slots in order.
    """

    block: IntArray
    slot: IntArray
    station: IntArray
    shape: tuple[int, int, int]

    @classmethod
    def of(cls, paths: Paths, states: SatelliteStates) -> "ClockLayout":
        """The places of these rows. Blocks are in order of constellation and then time."""
        seen = np.zeros((states.system.max() + 1, *states.usable.shape), bool)
        system = states.system[paths.satellite]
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
        dense = np.zeros(self.shape)
        dense[self.block, self.slot, self.station] = values
        return dense


class ClockNormals:
    """The clocks' own normal equations. A receiver's clock is a weighted mean, so it goes first."""

    def __init__(self, layout: ClockLayout, weight: FloatArray, clock_weight: FloatArray):
        """`clock_weight` is the prior of each row's satellite clock; zero leaves it free."""
        self.layout, self.weight = layout, layout.fill(weight)
        total = self.weight.sum(axis=1)
        self._receiver_variance = 1 / np.where(total > 0, total, np.inf)
        self.receiver_weight = self.weight * self._receiver_variance[:, None]
        """Each path's normalised weight in its receiver's clock."""
        diagonal = self.weight.sum(axis=2) + CLOCK_SIGMA_M**-2
        diagonal[layout.block, layout.slot] += clock_weight
        self.satellite_weight = diagonal[layout.block, layout.slot]
        """For each row, the weight of all that is known of its satellite's clock."""
        normal = (
            diagonal[..., None] * np.eye(layout.shape[1]) - self.receiver_weight @ self.weight.mT
        )
        self.inverse_factor = _inverse_lower(np.linalg.cholesky(normal))
        """The inverse Cholesky factor of each block's satellite clocks."""

    def solve(self, misfit_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The receiver and satellite clock that best fit each row, by least squares."""
        layout, values_m = self.layout, self.layout.fill(misfit_m)
        mean_m = np.einsum("bsr,bsr->br", self.receiver_weight, values_m)
        sums = np.einsum("bsr,bsr->bs", self.weight, values_m - mean_m[:, None])
        satellite_m = self.inverse_factor.mT @ (self.inverse_factor @ sums[..., None])
        receiver_m = mean_m - (satellite_m.mT @ self.receiver_weight)[:, 0]
        return receiver_m[layout.block, layout.station], satellite_m[layout.block, layout.slot, 0]

    def variances(self) -> tuple[FloatArray, FloatArray]:
        """For each row: of the sum of its two clocks, and of its satellite's alone."""
        layout, mean = self.layout, self.inverse_factor @ self.receiver_weight
        own, of_mean = (
            np.einsum("bsi,bsi->bi", part, part) for part in (self.inverse_factor, mean)
        )
        own = own[layout.block, layout.slot]
        cross = (self.inverse_factor.mT @ mean)[layout.block, layout.slot, layout.station]
        receiver = (of_mean + self._receiver_variance)[layout.block, layout.station]
        return receiver - 2 * cross + own, own


def _inverse_lower(lower: FloatArray) -> FloatArray:
    """Forward substitution on all blocks at once; numpy has no batched triangular solver."""
    inverse = np.zeros_like(lower)
    for row in range(lower.shape[1]):
        inverse[:, row, :row] = -(lower[:, row, None, :row] @ inverse[:, :row, :row])[:, 0]
        inverse[:, row, row] = 1
        inverse[:, row] /= lower[:, row, row, None]
    return inverse


class NormalEquations:
    """The reduced normal equations: those of all parameters but the clocks."""

    def __init__(self, design: Design, clocks: ClockNormals, time_s: FloatArray):
        self.design, self.clocks = design, clocks
        layout = clocks.layout
        self.weight = clocks.weight[layout.block, layout.slot, layout.station]
        hourly = len(time_s) * 3600 / max(np.ptp(time_s), 3600)
        step_s = 3600 * float(np.clip(ROWS_PER_STEP // hourly, 1, 6))
        self._step = (time_s // step_s).astype(np.int64)
        self._last_step = np.minimum(
            np.minimum(design.last_use_s, 1e12) // step_s, self._step.max()
        ).astype(np.int64)
        self._elements = list(map_threaded(self._element, _element_rows(layout.block, self._step)))

    def factorise(self, constraints: sparse.csr_array | None = None) -> Factorisation:
        """The factor of the normal matrix, with that of any constraints added."""
        prior = self.design.prior if constraints is None else self.design.prior + constraints
        return Factorisation(prior, self._elements, self._last_step)

    def right_side(self, misclosure_m: FloatArray) -> FloatArray:
        """The right side of the normal equations."""
        receiver_m, satellite_m = self.clocks.solve(misclosure_m)
        reduced = self.weight * (misclosure_m - receiver_m - satellite_m)
        return np.asarray(self.design.matrix.T @ reduced + self.design.prior @ self.design.a_priori)

    def _element(self, rows: IntArray) -> Element:
        """Some blocks' normal matrix. A station has few unknowns, so its partials are dense."""
        clocks, layout = self.clocks, self.clocks.layout
        block, slot, station = layout.block[rows], layout.slot[rows], layout.station[rows]
        blocks, slots = slice(block.min(), block.max() + 1), slot.max() + 1
        stations, unknowns = layout.shape[2], len(self.design.a_priori)
        seen = self.design.columns.take(rows, axis=0) + unknowns * station[:, None]
        used = np.zeros((stations, unknowns), bool)
        used.ravel()[seen] = True
        place, count = np.cumsum(used, axis=1) - 1, used.sum(axis=1)

        # Times the root of their weights, on (station, its unknown, block, slot).
        partials = np.zeros((stations, count.max(), blocks.stop - blocks.start, slots))
        cell = station * partials[0].size + (block - blocks.start) * slots + slot
        partials.ravel()[(place * partials[0, 0].size).take(seen) + cell[:, None]] = (
            self.design.partials.take(rows, axis=0) * np.sqrt(self.weight[rows, None])
        )
        by_block, flat = partials.swapaxes(1, 2), partials.reshape(stations, count.max(), -1)

        # What each kind of clock absorbs is a square. The small factors are multiplied first.
        weight, share = (
            part[blocks, :slots].transpose(2, 0, 1)
            for part in (clocks.weight, clocks.receiver_weight)
        )
        receiver = (by_block @ np.sqrt(share, order="C")[..., None])[..., 0]
        factor = clocks.inverse_factor[blocks, :slots, :slots].mT
        whitening = np.subtract(factor, share[:, :, None] @ factor, order="C")
        whitening *= np.sqrt(weight)[..., None]
        satellite = np.empty_like(partials)
        np.matmul(by_block, whitening, out=satellite.swapaxes(1, 2))
        absorbed = satellite.reshape(flat.shape)[np.arange(count.max()) < count[:, None]]

        matrix = -(absorbed @ absorbed.T)
        owns = flat @ flat.mT - receiver.mT @ receiver
        for own, n, end in zip(owns, count, np.cumsum(count), strict=True):
            matrix[end - n : end, end - n : end] += own[:n, :n]
        return _merge_shared_unknowns(int(self._step[rows[0]]), np.nonzero(used)[1], matrix)


def _element_rows(block: IntArray, step: IntArray) -> list[IntArray]:
    """The rows of runs of blocks that lie within one step."""
    of_block = np.zeros(block.max() + 1, np.int64)
    of_block[block] = step
    new = np.diff(of_block, prepend=-1) != 0
    age = np.arange(len(new)) - np.flatnonzero(new)[np.cumsum(new) - 1]
    piece = (np.cumsum(age % MAX_BLOCKS_PER_ELEMENT == 0) - 1)[block]
    return np.split(np.argsort(piece, kind="stable"), np.cumsum(np.bincount(piece))[:-1])


def _merge_shared_unknowns(step: int, unknowns: IntArray, matrix: FloatArray) -> Element:
    """Sum the rows and columns of an unknown that several stations see, such as an orbit's."""
    distinct, which = np.unique(unknowns, return_inverse=True)
    if len(distinct) == len(unknowns):
        return Element(step, unknowns, matrix)
    summing = sparse.csr_array((np.ones(len(which)), (which, np.arange(len(which)))))
    return Element(step, distinct, summing @ (summing @ matrix).T)
