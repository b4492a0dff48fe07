"""Steps in an antenna's position: finding those that no file announces, and measuring all.

The search is a score test (the w-test of Baarda, in three dimensions): how much would the weighted
sum of squares fall if a station had new coordinates from some epoch on, or between two? It sees
both the jump in continuous phases and the changed geometry afterwards, so it works across a gap.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gnssmet.core.arrays import FloatArray, IntArray, group_mean, norm
from gnssmet.core.threads import map_threaded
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
    # A satellite's clock takes up the share of a path's error that nothing else contradicts.
    weight = normals.weight * (1 - normals.weight / normals.clocks.satellite_weight)
    score = normals.weight * residual_m

    def search(rows: IntArray) -> list[Step]:
        test = _score_test(paths, normals, rows, np.maximum(weight[rows], 1e-9), score[rows])
        every = np.unique(paths.epoch[rows])
        stride = -(-len(every) // MAX_CANDIDATES)
        tried = np.arange(0, len(every), stride)
        while True:
            best, shift_m, chi_square = test(every[tried])
            station = int(paths.station[rows[0]])
            steps = [Step(station, int(every[i]), shift_m, chi_square) for i in tried[best]]
            if stride == 1 or chi_square < SUSPECT_CHI_SQUARE:
                return steps
            stride = -(-stride // 8)
            around = tried[best, None] + stride * np.arange(-12, 13)
            tried = np.unique(np.clip(around, 0, len(every) - 1))

    firsts = np.flatnonzero(np.diff(paths.station)) + 1
    return list(map_threaded(search, np.split(np.arange(len(paths)), firsts)))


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
    paths: Paths, normals: NormalEquations, rows: IntArray, weight: FloatArray, score: FloatArray
) -> Callable[[IntArray], tuple[IntArray, FloatArray, float]]:
    """For one station's rows: a function that picks one or two of some epochs, with shift and χ².

    With the step's partials C, χ² = gᵀQ⁻¹g for g = CᵀWv and Q = CᵀWC − CᵀWA N⁻¹ AᵀWC. Of the other
    unknowns, A holds only the station's own. That overstates Q, so the test errs towards silence.
    """
    design = normals.design
    own = np.zeros(len(design.a_priori), bool)
    own[design.columns[rows]] = True
    for group in set(SHARED_GROUPS) & set(design.slices):
        own[design.slices[group]] = False
    matrix = design.matrix[rows][:, own]
    clock = np.unique(normals.clocks.layout.block[rows], return_inverse=True)[1]
    by_clock = _sums(clock, clock.max() + 1, weight / np.sqrt(np.bincount(clock, weight))[clock])
    eliminated = by_clock @ matrix
    normal = matrix.T @ (matrix * weight[:, None]) - eliminated.T @ eliminated
    solve = splu(sparse.csc_array(normal + design.prior[own][:, own]), "MMD_AT_PLUS_A", 0).solve
    step = np.array([group_mean(clock, a, weight)[clock] - a for a in paths.direction[rows].T])

    def test(epochs: IntArray) -> tuple[IntArray, FloatArray, float]:
        segment = np.searchsorted(epochs, paths.epoch[rows], "right")
        by_segment = partial(_sums, segment, len(epochs) + 1)
        weighted = [by_segment(weight * axis) for axis in step]
        gradient = _from_each_on(by_segment(score) @ step.T)
        square = _from_each_on(np.stack([axis @ step.T for axis in weighted], 1))
        cross = _from_each_on(np.stack([(axis @ matrix).toarray() for axis in weighted], 1))
        flat = cross.reshape(-1, cross.shape[2])
        absorbed = (flat @ solve(flat.T)).reshape(len(cross), 3, -1, 3).swapaxes(1, 2)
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


def _sums(group: IntArray, groups: int, weight: FloatArray) -> sparse.csr_array:
    """The matrix that forms each group's weighted sum of rows."""
    return sparse.csr_array((weight, (group, np.arange(len(group)))), (groups, len(group)))


def _from_each_on(by_segment: FloatArray) -> FloatArray:
    """The sums from the second segment on, from the third on, and so on; and last of all zero."""
    sums = np.cumsum(by_segment[:0:-1], axis=0)[::-1]
    return np.concatenate([sums, np.zeros_like(sums[:1])])
