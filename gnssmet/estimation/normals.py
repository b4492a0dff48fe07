"""The normal equations, with receiver and satellite clocks pre-eliminated epoch by epoch.

This equals double differencing with the right correlations. An a priori constraint on the
satellite clocks turns it, without any switch, into precise point positioning (PPP).
"""

from dataclasses import dataclass
from itertools import tee

import numpy as np
from scipy import sparse

from gnssmet.core.arrays import FloatArray, IntArray
from gnssmet.core.threads import alongside, map_threaded
from gnssmet.estimation.frontal import Element, Factorisation
from gnssmet.estimation.parameters import Design
from gnssmet.estimation.paths import Paths
from gnssmet.estimation.products import SatelliteStates

# So loose that it only removes the rank defect between receiver and satellite clocks.
CLOCK_SIGMA_M = 100.0
# A step of the frontal solver is an hour, or up to six where an hour has fewer rows than this.
# Chosen for speed.
ROWS_PER_STEP = 1500
# Keeps the dense work space within the processor's cache at high sampling rates.
MAX_BLOCKS_PER_ELEMENT = 60


@dataclass(frozen=True)
class ClockLayout:
    """Each row's place on (block, slot, station).

    A block is one constellation at one epoch, and its satellites fill the slots in order.
    """

    block: IntArray
    satellite_clock: IntArray
    """The flat index on (block, slot), which rows share if they see the same satellite clock."""
    receiver_clock: IntArray
    """The flat index on (block, station)."""
    cell: IntArray
    """The flat index on all three."""
    shape: tuple[int, int, int]

    @classmethod
    def of(cls, paths: Paths, states: SatelliteStates) -> "ClockLayout":
        """The places of these rows. Blocks are in order of constellation and then time."""
        epochs, satellites = states.usable.shape
        seen = np.zeros(((states.system.max() + 1) * epochs, satellites), bool)
        moment = states.system[paths.satellite] * epochs + paths.epoch
        ray = moment * satellites + paths.satellite
        seen.ravel()[ray] = True
        block = (np.cumsum(seen.any(axis=1)) - 1)[moment]
        slot = np.cumsum(seen, axis=1, dtype=np.int16).take(ray) - 1
        blocks, slots, stations = (int(index.max()) + 1 for index in (block, slot, paths.station))
        satellite, receiver = block * slots + slot, block * stations + paths.station
        cell = satellite * stations + paths.station
        return cls(block, satellite, receiver, cell, (blocks, slots, stations))

    def fill(self, values: FloatArray) -> FloatArray:
        """The rows' values in their places, and zero elsewhere."""
        dense = np.zeros(self.shape)
        dense.ravel()[self.cell] = values
        return dense


class ClockNormals:
    """The clocks' own normal equations. A receiver's clock is a weighted mean, so it goes first."""

    def __init__(self, layout: ClockLayout, weight: FloatArray, clock_weight: FloatArray):
        """`clock_weight` is the prior of each row's satellite clock; zero leaves it free."""
        self.layout, self.weight = layout, layout.fill(weight)
        total = np.einsum("bsr->br", self.weight)
        self._receiver_variance = 1 / np.where(total > 0, total, np.inf)
        self.receiver_weight = self.weight * self._receiver_variance[:, None]
        """Each path's normalised weight in its receiver's clock."""
        diagonal = np.einsum("bsr->bs", self.weight) + CLOCK_SIGMA_M**-2
        diagonal.ravel()[layout.satellite_clock] += clock_weight
        self.satellite_weight = diagonal.take(layout.satellite_clock)
        """For each row, the weight of all that is known of its satellite's clock."""
        normal = -self.receiver_weight @ self.weight.mT
        normal.reshape(len(normal), -1)[:, :: layout.shape[1] + 1] += diagonal
        self.inverse_factor = _inverse_lower(np.asarray(np.linalg.cholesky(normal), float))
        """The inverse Cholesky factor of each block's satellite clocks."""

    def solve(self, misfit_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The receiver and satellite clock that best fit each row, by least squares."""
        layout, values_m = self.layout, self.layout.fill(misfit_m)
        mean_m = np.einsum("bsr,bsr->br", self.receiver_weight, values_m)
        sums = np.einsum("bsr,bsr->bs", self.weight, values_m - mean_m[:, None])
        satellite_m = self.inverse_factor.mT @ (self.inverse_factor @ sums[..., None])
        receiver_m = mean_m - (satellite_m.mT @ self.receiver_weight)[:, 0]
        return receiver_m.take(layout.receiver_clock), satellite_m.take(layout.satellite_clock)

    def variances(self) -> tuple[FloatArray, FloatArray]:
        """For each row: of the sum of its two clocks, and of its satellite's alone."""
        layout, mean = self.layout, self.inverse_factor @ self.receiver_weight
        own, of_mean = (
            np.einsum("bsi,bsi->bi", part, part) for part in (self.inverse_factor, mean)
        )
        own = own.take(layout.satellite_clock)
        cross = (self.inverse_factor.mT @ mean).take(layout.cell)
        receiver = (of_mean + self._receiver_variance).take(layout.receiver_clock)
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

    def __init__(
        self, design: Design, clocks: ClockNormals, time_s: FloatArray, misclosure_m: FloatArray
    ):
        self.design, self.clocks = design, clocks
        self.weight = clocks.weight.take(clocks.layout.cell)
        hourly = len(time_s) * 3600 / max(np.ptp(time_s), 3600)
        step_s = 3600 * float(np.clip(ROWS_PER_STEP // hourly, 1, 6))
        self._step = (time_s / step_s).astype(np.int64)
        self._last_step = np.minimum(design.last_use_s / step_s, self._step.max()).astype(np.int64)
        pieces = _element_rows(clocks.layout.block, self._step)
        arriving, kept = tee(map_threaded(self._element, pieces))
        self.factor, self.right_side = alongside(
            lambda: Factorisation(design.prior, arriving, self._last_step),
            lambda: self._right_side(misclosure_m),
        )
        self._elements = list(kept)

    def constrained(self, constraints: sparse.csr_array) -> Factorisation:
        """The factor of the normal matrix with that of some constraints added."""
        return Factorisation(self.design.prior + constraints, self._elements, self._last_step)

    def _right_side(self, misclosure_m: FloatArray) -> FloatArray:
        receiver_m, satellite_m = self.clocks.solve(misclosure_m)
        reduced = self.weight * (misclosure_m - receiver_m - satellite_m)
        return np.asarray(self.design.matrix.T @ reduced + self.design.prior @ self.design.a_priori)

    def _element(self, rows: IntArray) -> Element:
        """Some blocks' normal matrix. A station has few unknowns, so its partials are dense."""
        clocks, layout = self.clocks, self.clocks.layout
        satellite_clock, station = np.divmod(layout.cell[rows], layout.shape[2])
        block, slot = np.divmod(satellite_clock, layout.shape[1])
        blocks, slots = slice(block.min(), block.max() + 1), slot.max() + 1
        stations, unknowns = layout.shape[2], len(self.design.a_priori)
        seen = self.design.columns.take(rows, axis=0) + unknowns * station[:, None]
        present = np.zeros(stations * unknowns, bool)
        present[seen] = True
        used = np.flatnonzero(present)
        count = np.bincount(used // unknowns, minlength=stations)
        wanted = np.arange(count.max()) < count[:, None]

        # Times the root of their weights, on (station, block, slot, the station's unknown).
        partials = np.zeros((stations, blocks.stop - blocks.start, slots, count.max()))
        place = np.empty(len(present), np.int64)
        place[used] = np.nonzero(wanted)[1]
        seen = place.take(seen)
        cell = (station * partials.shape[1] + block - blocks.start) * slots + slot
        seen += count.max() * cell[:, None]
        values = self.design.partials.take(rows, axis=0)
        values *= np.sqrt(self.weight[rows, None])
        partials.ravel()[seen] = values

        # What each kind of clock absorbs is a square. The small factors are multiplied first.
        weight, share = (
            np.ascontiguousarray(part[blocks, :slots].transpose(2, 0, 1))
            for part in (clocks.weight, clocks.receiver_weight)
        )
        receiver = (np.sqrt(share)[:, :, None] @ partials)[:, :, 0]
        factor = clocks.inverse_factor[blocks, :slots, :slots]
        whitening = factor - (factor @ share.transpose(1, 2, 0)).transpose(2, 0, 1)[..., None]
        whitening *= np.sqrt(weight)[:, :, None]
        satellite = np.empty((*partials.shape[1:3], len(used)))
        for own, (n, end) in enumerate(zip(count, np.cumsum(count), strict=True)):
            np.matmul(whitening[own], partials[own, ..., :n], out=satellite[..., end - n : end])
        absorbed = satellite.reshape(-1, len(used))
        matrix = absorbed.T @ absorbed
        matrix *= -1
        flat = partials.reshape(stations, -1, count.max())
        owns = flat.mT @ flat - receiver.mT @ receiver
        for own, n, end in zip(owns, count, np.cumsum(count), strict=True):
            matrix[end - n : end, end - n : end] += own[:n, :n]
        return _merge_shared_unknowns(int(self._step[rows[0]]), used % unknowns, matrix)


def _element_rows(block: IntArray, step: IntArray) -> list[IntArray]:
    """The rows of runs of blocks that lie within one step, in order of the steps."""
    of_block = np.zeros(block.max() + 1, np.int64)
    of_block[block] = step
    new = np.diff(of_block, prepend=-1) != 0
    age = np.arange(len(new)) - np.flatnonzero(new)[np.cumsum(new) - 1]
    piece = (np.cumsum(age % MAX_BLOCKS_PER_ELEMENT == 0) - 1)[block]
    pieces = np.split(np.argsort(piece, kind="stable"), np.cumsum(np.bincount(piece))[:-1])
    return sorted(pieces, key=lambda rows: step[rows[0]])


def _merge_shared_unknowns(step: int, unknowns: IntArray, matrix: FloatArray) -> Element:
    """Sum the rows and columns of an unknown that several stations see, such as an orbit's."""
    distinct, which = np.unique(unknowns, return_inverse=True)
    if len(distinct) == len(unknowns):
        return Element(step, unknowns, matrix)
    ends = np.arange(len(which) + 1)
    summing = sparse.csc_array((np.ones(len(which)), which, ends), (len(distinct), len(which)))
    return Element(step, distinct, summing @ (summing @ matrix).T)
