"""Steps in an antenna's position: finding those that no file announces, and measuring all.

The search is a score test (the w-test of Baarda, in three dimensions): how much would the weighted
sum of squares fall if a station had new coordinates from some epoch on, or between two? It sees
both the jump in continuous phases and the changed geometry afterwards, so it works across a gap.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gnssmet.core.arrays import FloatArray, IntArray, distinct, group_mean, norm, renumber
from gnssmet.core.threads import map_threaded
from gnssmet.estimation.frontal import Element, Factorisation
from gnssmet.estimation.normals import NormalEquations
from gnssmet.estimation.paths import Paths

# Pairs of χ² and size, one of which a step must exceed. Errors are not white, and multipath and
# weather imitate small steps: on the real networks up to χ² = 67 with 25 mm.
CERTAIN = ((100.0, 0.015), (50.0, 0.04))
# A step that is worth an adjustment. Until then, weights and ambiguities hide much of it.
SUSPECT_CHI_SQUARE = 20.0
SUSPECT = (*CERTAIN, (SUSPECT_CHI_SQUARE, 0.03))
# A move and its return must explain this much more than a single step: a factor, and a χ².
RETURN_FACTOR, RETURN_CHI_SQUARE = 1.25, 20.0
# So many of a station's phases slip together only if its antenna was touched (judgement).
MIN_COMMON_SLIPS = 3
# The search starts with about this many epochs, and then narrows to those around the best.
MAX_CANDIDATES = 60
# Only keeps the test regular where a step cannot be seen, as at the first epoch.
STEP_SIGMA_M = 3.0
# Unknowns of the satellites, which the search holds at their estimates.
SHARED_GROUPS = ("orbits", "offsets", "l5")
# A station's normal matrix is summed from dense blocks of about this many rows, and a step of the
# frontal solver takes this many of them. Chosen for speed.
ROWS_PER_ELEMENT, ELEMENTS_PER_STEP = 2000, 4


@dataclass(frozen=True)
class Step:
    """A change of a station's position."""

    station: int
    epoch: int
    """The first at the new position."""
    shift_m: FloatArray
    """Earth-fixed."""
    chi_square: float
    announced: bool = False

    def exceeds(self, limits: Iterable[tuple[float, float]]) -> bool:
        """Whether it is both sure and large enough for one of these pairs of χ² and size."""
        return any(
            self.chi_square > sure and norm(self.shift_m) > large_m for sure, large_m in limits
        )


def likeliest_steps(
    paths: Paths, normals: NormalEquations, residual_m: FloatArray
) -> list[list[Step]]:
    """For each station the further step, or move and return, that best explains its residuals."""

    def search(rows: slice) -> list[Step]:
        test = _score_test(paths, normals, rows, residual_m[rows])
        every = distinct(paths.epoch[rows])
        stride = -(-len(every) // MAX_CANDIDATES)
        tried = np.arange(0, len(every), stride)
        while True:
            best, shift_m, chi_square = test(every[tried])
            station = int(paths.station[rows.start])
            steps = [Step(station, int(every[i]), shift_m, chi_square) for i in tried[best]]
            if stride == 1 or chi_square < SUSPECT_CHI_SQUARE:
                return steps
            stride = -(-stride // 8)
            around = tried[best, None] + stride * np.arange(-12, 13)
            tried = np.unique(np.clip(around, 0, len(every) - 1))

    edges = np.flatnonzero(np.diff(paths.station, prepend=-1, append=-1))
    return list(map_threaded(search, [slice(*ends) for ends in pairwise(edges)]))


def common_slip(paths: Paths, slips: IntArray) -> list[Step]:
    """A step to try where a third of a station's phases slipped at once, if they ever did.

    `slips` holds station and epoch of each. New ambiguities can hide a step from the score test.
    """
    where, count = np.unique(slips, axis=0, return_counts=True)
    many = count >= MIN_COMMON_SLIPS
    for (station, epoch), slipped in zip(where[many], count[many], strict=True):
        if 3 * slipped >= np.sum((paths.station == station) & (paths.epoch == epoch)):
            return [Step(int(station), int(epoch), np.zeros(3), 0.0)]
    return []


def _score_test(
    paths: Paths, normals: NormalEquations, rows: slice, residual_m: FloatArray
) -> Callable[[IntArray], tuple[IntArray, FloatArray, float]]:
    """For one station's rows: a function that picks one or two of some epochs, with shift and χ².

    With the step's partials C, χ² = gᵀQ⁻¹g for g = CᵀWv and Q = CᵀWC − CᵀWA N⁻¹ AᵀWC. Of the other
    unknowns, A holds only the station's own. That overstates Q, so the test errs towards silence.
    """
    design, epoch = normals.design, paths.epoch[rows]
    # A satellite's clock takes up the share of a path's error that nothing else contradicts.
    weight, score = normals.weight[rows], normals.weight[rows] * residual_m
    weight = np.maximum(weight * (1 - weight / normals.clocks.satellite_weight[rows]), 1e-9)
    terms = np.ones(design.columns.shape[1], bool)
    for group in set(SHARED_GROUPS) & set(design.slices):
        shared = design.slices[group]
        terms &= (design.columns[0] < shared.start) | (design.columns[0] >= shared.stop)
    named, partials = design.columns[rows], design.partials[rows]
    if not terms.all():
        named, partials = named.compress(terms, axis=1), partials.compress(terms, axis=1)
    own, columns = _used(named, len(design.a_priori))
    clock = renumber(normals.clocks.layout.block[rows])
    factor = _station_factor(design.prior[own][:, own], columns, partials, weight, clock, epoch)
    step = np.array([group_mean(clock, a, weight)[clock] - a for a in paths.direction[rows].T])
    weighted = np.ascontiguousarray((weight * step).T)
    starts = np.arange(0, columns.size + 1, columns.shape[1])

    def test(epochs: IntArray) -> tuple[IntArray, FloatArray, float]:
        segment, count = np.searchsorted(epochs, epoch, "right"), len(epochs) + 1

        def sums(values: FloatArray) -> FloatArray:
            return _from_each_on(np.asarray(np.bincount(segment, values, count), float))

        gradient = np.column_stack([sums(score * axis) for axis in step])
        square = np.array([[sums(a * b) for a in step] for b in weighted.T]).T
        # Each segment has its own copy of the unknowns, so that one product gives all their sums.
        apart = columns + len(own) * segment[:, None]
        matrix = sparse.csc_array(
            (partials.ravel(), apart.ravel(), starts), (count * len(own), len(epoch))
        )
        cross = _from_each_on((matrix @ weighted).reshape(count, -1, 3))
        white = factor.whiten(cross.swapaxes(0, 1).reshape(len(own), -1))
        absorbed = (white.T @ white).reshape(count, 3, count, 3).swapaxes(1, 2)
        # The antenna is away from epoch i to epoch j. The last j stands for the end of the data.
        i, j = np.triu_indices(len(cross), 1)
        precision = square[i] - square[j] + np.eye(3) / STEP_SIGMA_M**2
        precision -= absorbed[i, i] - absorbed[i, j] - absorbed[j, i] + absorbed[j, j]
        shift_m = np.linalg.solve(precision, (gradient[i] - gradient[j])[..., None])[..., 0]
        chi_square = np.sum(shift_m * (gradient[i] - gradient[j]), axis=1)
        returns = j < len(epochs)
        best = np.argmax(
            np.where(returns, chi_square / RETURN_FACTOR - RETURN_CHI_SQUARE, chi_square)
        )
        return np.r_[i[best], j[best]][: 1 + returns[best]], shift_m[best], float(chi_square[best])

    return test


def _station_factor(
    prior: sparse.csr_array,
    columns: IntArray,
    partials: FloatArray,
    weight: FloatArray,
    clock: IntArray,
    epoch: IntArray,
) -> Factorisation:
    """The factor of one station's normal matrix, with its receiver clocks eliminated."""
    piece = renumber(np.cumsum(np.bincount(epoch))[epoch] // ROWS_PER_ELEMENT)
    elements, last_step = [], np.zeros(prior.shape[0], np.int64)
    in_order = np.argsort(piece, kind="stable")
    for number, rows in enumerate(np.split(in_order, np.cumsum(np.bincount(piece))[:-1])):
        unknowns, place = _used(columns.take(rows, axis=0), len(last_step))
        dense, root = np.zeros((len(rows), len(unknowns))), np.sqrt(weight[rows])
        place += len(unknowns) * np.arange(len(rows))[:, None]
        dense.ravel()[place] = partials.take(rows, axis=0) * root[:, None]
        own = renumber(clock[rows])
        share = root / np.sqrt(np.bincount(own, weight[rows]))[own]
        eliminated = sparse.csc_array((share, own, np.arange(len(rows) + 1))) @ dense
        last_step[unknowns] = step = number // ELEMENTS_PER_STEP
        elements.append(Element(step, unknowns, dense.T @ dense - eliminated.T @ eliminated))
    return Factorisation(prior, elements, last_step)


def _used(columns: NDArray[np.integer], count: int) -> tuple[IntArray, IntArray]:
    """Those of `count` unknowns that the columns name, and the columns as places among them."""
    present = np.zeros(count, bool)
    present[columns] = True
    return np.flatnonzero(present), (np.cumsum(present) - 1).take(columns)


def _from_each_on(by_segment: FloatArray) -> FloatArray:
    """The sums from the second segment on, from the third on, and so on; and last of all zero."""
    sums = np.cumsum(by_segment[:0:-1], axis=0)[::-1]
    return np.concatenate([sums, np.zeros_like(sums[:1])])
