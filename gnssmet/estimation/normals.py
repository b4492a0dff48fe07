"""The normal equations of all unknowns but the clocks."""

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from gnssmet.core.arrays import FloatArray, IntArray
from gnssmet.core.threads import map_threaded
from gnssmet.estimation.clocks import ClockSystem
from gnssmet.estimation.frontal import Element, Factorisation
from gnssmet.estimation.parameters import Design

# A step of the solver is an hour, or up to six where an hour has too few rows to pay for the calls.
ROWS_A_STEP = 1500
# Bounds the dense work space at high sampling rates.
MOST_BLOCKS_AT_ONCE = 240


class Normals:
    """The weighted problem, reduced to the unknowns of a design."""

    def __init__(self, design: Design, clocks: ClockSystem, time_s: FloatArray):
        self.design, self.clocks = design, clocks
        cube = clocks.cube
        self.weight = clocks.weight[cube.block, cube.slot, cube.station]
        hourly = len(time_s) * 3600 / max(np.ptp(time_s), 3600)
        step_s = 3600 * float(np.clip(ROWS_A_STEP // hourly, 1, 6))
        self._step = (time_s // step_s).astype(np.int64)
        self._last_step = np.minimum(
            np.minimum(design.until_s, 1e12) // step_s, self._step.max()
        ).astype(np.int64)
        self._elements = list(map_threaded(self._element, _pieces(cube.block, self._step)))

    def factorise(self, constraints: sparse.csr_array | None = None) -> Factorisation:
        """The factor of the normal matrix, with that of any constraints added."""
        prior = self.design.prior if constraints is None else self.design.prior + constraints
        return Factorisation(prior, self._elements, self._last_step)

    def right_side(self, misclosure_m: FloatArray) -> FloatArray:
        """The right side of the normal equations."""
        receiver_m, satellite_m = self.clocks.solve(misclosure_m)
        reduced = self.weight * (misclosure_m - receiver_m - satellite_m)
        return np.asarray(self.design.matrix.T @ reduced + self.design.prior @ self.design.expected)

    def _element(self, rows: IntArray) -> Element:
        """What some blocks add. A station touches few unknowns, so its partials are dense."""
        cube, columns = self.clocks.cube, self.design.columns[rows]
        block, station, (_, slots, stations) = cube.block[rows], cube.station[rows], cube.shape
        blocks = slice(block.min(), block.max() + 1)
        used = np.zeros((stations, len(self.design.expected)), bool)
        used[station[:, None], columns] = True
        place, count = np.cumsum(used, axis=1) - 1, used.sum(axis=1)
        partials = np.zeros((blocks.stop - blocks.start, slots, stations, count.max()))
        cell = ((block - blocks.start) * slots + cube.slot[rows]) * stations + station
        partials.ravel()[(cell * count.max())[:, None] + place[station[:, None], columns]] = (
            self.design.partials[rows]
        )

        partials -= np.einsum("bsr,bsrk->brk", self.clocks.share[blocks], partials)[:, None]
        weighted = self.clocks.weight[blocks, ..., None] * partials
        left, right = (
            part.reshape(-1, *part.shape[2:]).swapaxes(0, 1) for part in (partials, weighted)
        )
        whitened = self.clocks.whitener[blocks] @ weighted.reshape(len(weighted), slots, -1)
        held = (np.arange(count.max()) < count[:, None]).ravel()
        whitened = whitened.reshape(-1, len(held))[:, held]
        matrix = block_diag(*(own[:n, :n] for own, n in zip(left.mT @ right, count, strict=True)))
        return _merged(
            int(self._step[rows[0]]), np.nonzero(used)[1], matrix - whitened.T @ whitened
        )


def _pieces(block: IntArray, step: IntArray) -> list[IntArray]:
    """The rows of runs of blocks that lie within one step."""
    of_block = np.zeros(block.max() + 1, np.int64)
    of_block[block] = step
    new = np.diff(of_block, prepend=-1) != 0
    age = np.arange(len(new)) - np.flatnonzero(new)[np.cumsum(new) - 1]
    piece = (np.cumsum(age % MOST_BLOCKS_AT_ONCE == 0) - 1)[block]
    return np.split(np.argsort(piece, kind="stable"), np.cumsum(np.bincount(piece))[:-1])


def _merged(step: int, unknowns: IntArray, matrix: FloatArray) -> Element:
    """Sum the rows and columns of an unknown that several stations see, such as an orbit's."""
    distinct, which = np.unique(unknowns, return_inverse=True)
    if len(distinct) == len(unknowns):
        return Element(step, unknowns, matrix)
    summing = sparse.csr_array((np.ones(len(which)), (which, np.arange(len(which)))))
    return Element(step, distinct, summing @ (summing @ matrix).T)
