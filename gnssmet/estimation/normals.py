"""Normal equations with receiver and satellite clocks eliminated epoch by epoch.

This equals double differencing with the right correlations. A prior on a satellite's clock
turns it, without any switch, into precise point positioning.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gnssmet.core.arrays import FloatArray, IntArray
from gnssmet.core.threads import map_threaded
from gnssmet.estimation.frontal import Element, Factorisation
from gnssmet.estimation.parameters import Design
from gnssmet.estimation.paths import Paths
from gnssmet.estimation.sky import Sky

FREE_CLOCK_M = 100.0
# A step of the solver is an hour, or up to six where an hour has too few rows to pay for the calls.
ROWS_A_STEP = 1500
# Bounds the dense work space at high sampling rates.
MOST_EPOCHS_AT_ONCE = 240


@dataclass(frozen=True)
class ClockLayout:
    """Which clocks each row sees. A block is one constellation at one epoch."""

    block: IntArray
    receiver: IntArray
    """The slot of the row's receiver clock, counted through all blocks."""
    satellite: IntArray
    width: int
    """Slots in a block: first the stations', then the satellites'."""
    step_s: float
    pieces: list[tuple[int, IntArray]]
    """Rows that are reduced together, each with its step in time."""

    @classmethod
    def of(cls, paths: Paths, sky: Sky, time_s: FloatArray) -> "ClockLayout":
        """The layout for these rows."""
        seen = np.zeros((sky.system.max() + 1, *sky.usable.shape), bool)
        system = sky.system[paths.satellite]
        seen[system, paths.epoch, paths.satellite] = True
        rank = np.cumsum(seen, axis=2)
        block = (np.cumsum(seen.any(axis=2)) - 1).reshape(seen.shape[:2])[system, paths.epoch]
        stations = int(paths.station.max()) + 1
        width = stations + int(rank.max())
        slot = stations + rank[system, paths.epoch, paths.satellite] - 1
        hourly = len(paths) * 3600 / max(np.ptp(time_s), 3600)
        step_s = 3600 * float(np.clip(ROWS_A_STEP // hourly, 1, 6))
        step, part = (time_s // step_s).astype(np.int64), paths.epoch // MOST_EPOCHS_AT_ONCE
        order = np.argsort(block, kind="stable")
        cuts = np.flatnonzero(
            np.diff(np.column_stack([system, step, part])[order], axis=0).any(axis=1)
        )
        pieces = [(int(step[rows[0]]), rows) for rows in np.split(order, cuts + 1)]
        return cls(
            block, block * width + paths.station, block * width + slot, width, step_s, pieces
        )

    @property
    def slots(self) -> int:
        """How many clocks there are, unused slots included."""
        return (int(self.block.max()) + 1) * self.width


class Normals:
    """The weighted problem, reduced to the unknowns of a design."""

    def __init__(
        self, design: Design, layout: ClockLayout, weight: FloatArray, clock_weight: FloatArray
    ):
        """`clock_weight` is the prior of each row's satellite clock; zero leaves it free."""
        self.design, self.layout, self.weight = design, layout, weight
        self._whitener = self._whiten_clocks(clock_weight)
        self._weighted = design.partials * weight[:, None]
        matrix = design.matrix
        weighted = sparse.csr_array(
            (self._weighted.ravel(), matrix.indices, matrix.indptr), matrix.shape
        )
        self._matrix = sparse.csr_array(matrix.T @ weighted) + design.prior
        self._elements = list(map_threaded(self._clock_element, layout.pieces))
        final = max(step for step, _ in layout.pieces)
        self._last_step = np.clip(
            np.minimum(design.until_s, 1e12) // layout.step_s, 0, final
        ).astype(np.int64)

    def factorise(self, constraints: sparse.csr_array | None = None) -> Factorisation:
        """The factor of the normal matrix, with that of any constraints added."""
        matrix = self._matrix if constraints is None else self._matrix + constraints
        return Factorisation(matrix, self._elements, self._last_step)

    def right_side(self, misclosure_m: FloatArray) -> FloatArray:
        """The right side of the normal equations."""
        receiver_m, satellite_m = self.clocks_m(misclosure_m)
        reduced = self.weight * (misclosure_m - receiver_m - satellite_m)
        return np.asarray(self.design.matrix.T @ reduced + self.design.prior @ self.design.expected)

    def clocks_m(self, misfit_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The receiver and satellite clock that best explain each row's misfit."""
        layout, weighted = self.layout, self.weight * misfit_m
        sums = sum(
            np.bincount(at, weighted, layout.slots) for at in (layout.receiver, layout.satellite)
        )
        whitened = np.einsum("bij,bj->bi", self._whitener, np.reshape(sums, (-1, layout.width)))
        clocks_m = np.einsum("bij,bi->bj", self._whitener, whitened).ravel()
        return clocks_m[layout.receiver], clocks_m[layout.satellite]

    @cached_property
    def clock_variances(self) -> tuple[FloatArray, FloatArray]:
        """For each row: of the sum of its two clocks, and of its satellite's alone."""
        layout = self.layout
        covariance = (self._whitener.transpose(0, 2, 1) @ self._whitener).reshape(-1, layout.width)
        r, s = layout.receiver, layout.satellite
        own = covariance[s, s % layout.width]
        return covariance[r, r % layout.width] + 2 * covariance[r, s % layout.width] + own, own

    def _whiten_clocks(self, clock_weight: FloatArray) -> FloatArray:
        """The inverse Cholesky factor of each block's own normal matrix."""
        layout, width = self.layout, self.layout.width
        diagonal: FloatArray = np.full(layout.slots, FREE_CLOCK_M**-2)
        diagonal[layout.satellite] += clock_weight
        for slot in (layout.receiver, layout.satellite):
            diagonal += np.bincount(slot, self.weight, layout.slots)
        links = np.zeros((layout.slots, width))
        links[layout.satellite, layout.receiver % width] = self.weight
        # Receiver clocks meet only through satellites, so their corner is diagonal.
        first = int((layout.satellite % width).min())
        diagonal, links = (
            diagonal.reshape(-1, width),
            links.reshape(-1, width, width)[:, first:, :first],
        )
        scale = diagonal[:, None, :first] ** -0.5
        links = links * scale
        reduced = diagonal[:, first:, None] * np.eye(width - first) - links @ links.transpose(
            0, 2, 1
        )
        corner = np.linalg.inv(np.linalg.cholesky(reduced))
        whitener = np.zeros((len(diagonal), width, width))
        whitener[:, :first, :first] = scale * np.eye(first)
        whitener[:, first:, :first] = -corner @ links * scale
        whitener[:, first:, first:] = corner
        return whitener

    def _clock_element(self, piece: tuple[int, IntArray]) -> Element:
        """What eliminating the clocks of some rows takes from the normal matrix."""
        (step, rows), layout = piece, self.layout
        columns = self.design.columns[rows]
        used = np.zeros(len(self.design.expected), bool)
        used[columns] = True
        unknowns, local = np.flatnonzero(used), (np.cumsum(used) - 1)[columns]
        first, end = layout.block[rows[0]], layout.block[rows[-1]] + 1
        slots = np.stack([layout.receiver[rows], layout.satellite[rows]]) - first * layout.width
        cells = slots[..., None] * len(unknowns) + local
        weighted = np.broadcast_to(self._weighted[rows], cells.shape)
        shape = (end - first, layout.width, len(unknowns))
        coupling = np.bincount(cells.ravel(), weighted.ravel(), int(np.prod(shape))).reshape(shape)
        whitened = (self._whitener[first:end] @ coupling).reshape(-1, len(unknowns))
        return Element(step, unknowns, -(whitened.T @ whitened))
