"""Ambiguity resolution: double differences are fixed to integers, wide lane and narrow lane.

The best determined are fixed first, which sharpens the rest for the next round (bootstrapping;
Blewitt 1989). GLONASS stays float, because each of its satellites has its own wavelength.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray, find_sorted, group_mean
from gnssmet.core.threads import map_threaded
from gnssmet.estimation.adjustment import Fit, Problem
from gnssmet.estimation.baselines import shortest_baselines
from gnssmet.estimation.paths import Columns, Paths
from gnssmet.estimation.signals import PAIR_HZ, PAIRS
from gnssmet.geodesy.constants import SPEED_OF_LIGHT_M_S

DOUBLE_DIFFERENCE_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])
# On a 16-station day, three of five rounds added 4 of 1,256 fixes. So a round that adds less than
# this share is the last.
MAX_ROUNDS, MIN_GAIN = 5, 0.01
# Far below the phase noise, yet the normal matrix stays well conditioned.
CONSTRAINT_SIGMA_M = 1e-4

# The test and its error model below are judgements, tightened until no simulated fix was wrong.
MIN_OVERLAP_S = 600.0
MIN_LIKELIHOOD_RATIO, MAX_CHI_SQUARE, MAX_NARROW_LANE_CYCLES = 1e4, 16.0, 0.25
# Code multipath averages out only over minutes, and never wholly. Both sigmas are in the zenith.
WIDE_LANE_CORRELATION_S = 300.0
WIDE_LANE_NOISE_CYCLES, WIDE_LANE_FLOOR_CYCLES = 0.2, 0.04
# The satellites' differential code biases (C/A against P), in wide-lane cycles.
CODE_BIAS_CYCLES = 0.25
# The ionosphere left in a geometry-free double difference: per km of baseline, and at least.
IONOSPHERE_M_KM, IONOSPHERE_FLOOR_M = 1.5e-3, 0.005
# What the model leaves in any float ambiguity, whatever its formal sigma.
FLOAT_FLOOR_M = 0.004
# In the zenith. It can stay in a low path for a whole pass; close stations share it.
UNMODELLED_WET_DELAY_M, WET_CORRELATION_KM = 0.004, 5.0
# An orbit error enters a baseline in the ratio of its length to this.
SATELLITE_DISTANCE_KM = 22_000.0
EPOCHS_AT_ONCE = 500


@dataclass(frozen=True)
class Candidates(Columns):
    """Double-difference ambiguities, (a − b) of one satellite minus (a − b) of another."""

    arcs: IntArray
    """a1, b1, a2, b2 on the last axis."""
    single_differences: IntArray
    """The two single differences, numbered through all baselines."""
    pair: IntArray
    length_km: FloatArray
    wide_lane: FloatArray
    """From the Melbourne–Wübbena combination, in cycles."""
    wide_lane_sigma: FloatArray
    geometry_free_m: FloatArray
    ionosphere_sigma_m: FloatArray


@dataclass(frozen=True)
class Fixes:
    """The double differences that were fixed."""

    fixed: Candidates
    wide_lane: FloatArray
    n1: FloatArray
    """The integer on the first frequency."""
    fixable: Candidates
    """A full set of independent ones among all that were tried."""


def fix_ambiguities(fit: Fit, problem: Problem) -> tuple[Fit, Fixes | None]:
    """The fixed solution, in which each ambiguity that passes the tests is constrained.

    The best pair of integers must fit, and be MIN_LIKELIHOOD_RATIO times as likely as the next.
    """
    candidates = _candidates(fit, problem)
    if candidates is None:
        return fit, None
    paths, normals = fit.paths, fit.normals
    unknown = normals.design.slices["ambiguities"].start + candidates.arcs
    approximate_m = paths.ambiguity_m[paths.arc_start][candidates.arcs] @ DOUBLE_DIFFERENCE_SIGNS
    unmodelled_m2 = _unmodelled_m2(fit, problem, candidates)
    right_side = normals.right_side
    fixed, integers = np.zeros(len(unknown), bool), np.zeros((2, len(unknown)))
    for _ in range(MAX_ROUNDS):
        covariance = fit.factor.covariance(unknown[:, :, None], unknown[:, None, :])
        sigma_m = np.sqrt(
            np.maximum(covariance @ DOUBLE_DIFFERENCE_SIGNS @ DOUBLE_DIFFERENCE_SIGNS, 0)
            + unmodelled_m2
        )
        best, chi_square_gap = _best_integers(
            candidates, approximate_m + fit.unknowns[unknown] @ DOUBLE_DIFFERENCE_SIGNS, sigma_m
        )
        rank = np.where(
            chi_square_gap > 2 * np.log(MIN_LIKELIHOOD_RATIO), 1 / (1 + chi_square_gap), np.inf
        )
        new = _independent(candidates.single_differences, np.where(fixed, 0, rank)) & ~fixed
        if not new.any():
            break
        fixed |= new
        integers[:, new] = best[:, new]
        target_m = (_ionosphere_free_m(candidates.pair, *integers) - approximate_m)[fixed]
        rows = sparse.csr_array(
            (
                np.tile(DOUBLE_DIFFERENCE_SIGNS, len(target_m)),
                unknown[fixed].ravel(),
                4 * np.arange(len(target_m) + 1),
            ),
            (len(target_m), len(right_side)),
        )
        factor = normals.constrained(sparse.csr_array(rows.T @ rows) / CONSTRAINT_SIGMA_M**2)
        fit = replace(
            fit,
            factor=factor,
            unknowns=factor.solve(right_side + rows.T @ target_m / CONSTRAINT_SIGMA_M**2),
        )
        if new.sum() < MIN_GAIN * fixed.sum():
            break
    tried = _independent(candidates.single_differences, np.zeros(len(fixed)))
    wide_lane, first = integers[:, fixed]
    return fit, Fixes(candidates.take(fixed), wide_lane, first, candidates.take(tried))


def _candidates(fit: Fit, problem: Problem) -> Candidates | None:
    """For each constellation, those on the shortest baselines that span its stations."""
    paths, baselines = fit.paths, []
    time_s = problem.epoch_s[paths.epoch]
    for letter in "GEC":
        rows = np.flatnonzero(np.array([pair[0][0] == letter for pair in PAIRS])[paths.pair])
        first = np.flatnonzero(np.diff(paths.station[rows], prepend=-1))
        stations = paths.station[rows[first]]
        if len(stations) < 2:
            continue
        own = np.split(rows, first[1:])
        distance_km = problem.distance_km[np.ix_(stations, stations)]
        # A station with little data must not be the link between two with much.
        count = np.array([len(part) for part in own])
        cost = (distance_km + 1) / np.minimum.outer(count, count).astype(float) ** 4
        baselines += [(own[a], own[b], distance_km[a, b]) for a, b in shortest_baselines(cost)]
    parts = map_threaded(lambda ends: _baseline_candidates(paths, time_s, *ends), baselines)
    found = [part for part in parts if part is not None]
    return Candidates.stack(found) if found else None


def _baseline_candidates(
    paths: Paths, time_s: FloatArray, a: IntArray, b: IntArray, length_km: float
) -> Candidates | None:
    """The candidates among rows `a` of one station and `b` of another; None if there are none."""
    epochs = int(paths.epoch.max()) + 1
    found = find_sorted(*(paths.satellite[rows] * epochs + paths.epoch[rows] for rows in (a, b)))
    a, b = a[found[found >= 0]], b[found >= 0]
    same_pair = paths.pair[a] == paths.pair[b]
    a, b = a[same_pair], b[same_pair]
    if len(a) < 2:
        return None
    arc = paths.arc_index
    start = (np.diff(arc[a], prepend=-1) != 0) | (np.diff(arc[b], prepend=-1) != 0)
    single, first = np.cumsum(start) - 1, np.flatnonzero(start)
    begin_s, end_s = time_s[a[first]], time_s[a[np.r_[start[1:], True]]]
    overlap_s = np.minimum.outer(end_s, end_s) - np.maximum.outer(begin_s, begin_s)
    pair = paths.pair[a[first]]
    weight = paths.sin_elevation[a] ** 2
    geometry_free_m = paths.geometry_free_m[a] - paths.geometry_free_m[b]
    mean_m, scatter_m = _common_moments(single, paths.epoch[a], geometry_free_m, weight)
    tried = (overlap_s >= MIN_OVERLAP_S) & (pair[:, None] == pair) & np.isfinite(mean_m)
    one, two = np.nonzero(np.triu(tried, 1))
    if not len(one):
        return None

    cycles = paths.wide_lane_cycles[a] - paths.wide_lane_cycles[b]
    wide_lane = group_mean(single, cycles, weight)
    spread = group_mean(single, (cycles - wide_lane[single]) ** 2, weight)
    independent = np.minimum(np.bincount(single), 1 + (end_s - begin_s) / WIDE_LANE_CORRELATION_S)
    elevation_factor = 1 / group_mean(single, weight)
    variance = (
        spread * independent + WIDE_LANE_NOISE_CYCLES**2 * elevation_factor
    ) / independent**2
    variance += WIDE_LANE_FLOOR_CYCLES**2 * elevation_factor
    variance += (paths.code_kind[a[first]] != paths.code_kind[b[first]]) * CODE_BIAS_CYCLES**2
    # How much the ionosphere varies within a pass shows how far its mean may be from zero.
    variability_m = 3 * np.percentile(scatter_m[one, two], 75)
    ionosphere_m = np.linalg.norm([IONOSPHERE_FLOOR_M, IONOSPHERE_M_KM * length_km, variability_m])
    return Candidates(
        arcs=np.column_stack([arc[rows[first[k]]] for k in (one, two) for rows in (a, b)]),
        single_differences=b[first][np.column_stack([one, two])],
        pair=pair[one],
        length_km=np.full(len(one), length_km),
        wide_lane=wide_lane[one] - wide_lane[two],
        wide_lane_sigma=np.sqrt(variance[one] + variance[two]),
        geometry_free_m=mean_m[one, two],
        ionosphere_sigma_m=np.hypot(ionosphere_m, 3 * scatter_m[one, two]),
    )


def _common_moments(
    series: IntArray, epoch: IntArray, values: FloatArray, weight: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Mean and scatter of the difference of every two series, over their common epochs."""
    level, count = group_mean(series, values), series.max() + 1
    w, x = np.sqrt(weight), values - level[series]
    total, first, square, product = np.zeros((4, count, count))
    # Few series are in view at a time, so the sums are formed over short spans.
    span = epoch // EPOCHS_AT_ONCE
    for rows in np.split(np.argsort(span, kind="stable"), np.cumsum(np.bincount(span))[:-1]):
        own, place = np.unique(series[rows], return_inverse=True)
        powers = np.zeros((3, len(own), EPOCHS_AT_ONCE))
        powers[:, place, epoch[rows] % EPOCHS_AT_ONCE] = w[rows] * [x[rows] ** n for n in range(3)]
        among = np.ix_(own, own)
        for sums, a, b in ((total, 0, 0), (first, 1, 0), (square, 2, 0), (product, 1, 1)):
            sums[among] += powers[a] @ powers[b].T
    total[total == 0] = np.nan
    mean = (first - first.T) / total
    variance = (square + square.T - 2 * product) / total - mean**2
    return mean + level[:, None] - level, np.sqrt(np.maximum(variance, 0))


def _unmodelled_m2(fit: Fit, problem: Problem, candidates: Candidates) -> FloatArray:
    """The variance of each float ambiguity that its formal sigma does not show."""
    highest_deg = np.maximum.reduceat(fit.paths.elevation_deg, np.flatnonzero(fit.paths.arc_start))
    sin_elevation = np.sin(np.radians(highest_deg[candidates.arcs].min(axis=1)))
    wet_m = (
        UNMODELLED_WET_DELAY_M
        / sin_elevation
        * np.minimum(candidates.length_km / WET_CORRELATION_KM, 1)
    )
    orbit_m = (
        np.nanmedian(problem.states.orbit_sigma_m) * candidates.length_km / SATELLITE_DISTANCE_KM
    )
    return np.asarray(FLOAT_FLOOR_M**2 + wet_m**2 + orbit_m**2)


def _ionosphere_free_m(pair: IntArray, wide_lane: FloatArray, first: FloatArray) -> FloatArray:
    """The ionosphere-free ambiguity c / (f₁ + f₂) · (N₁ + f₂ / (f₁ − f₂) · N_w)."""
    f1, f2 = PAIR_HZ[pair].T
    return np.asarray(SPEED_OF_LIGHT_M_S / (f1 + f2) * (first + f2 / (f1 - f2) * wide_lane))


def _best_integers(
    candidates: Candidates, float_m: FloatArray, sigma_m: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """N_w and N₁ on (2, n), and by how much the second-best pair's χ² is larger.

    That difference is zero where even the best pair does not fit.
    """
    f1, f2 = PAIR_HZ[candidates.pair].T
    narrow_m, per_wide_lane = SPEED_OF_LIGHT_M_S / (f1 + f2), f2 / (f1 - f2)
    first_m, second_m = SPEED_OF_LIGHT_M_S / f1, SPEED_OF_LIGHT_M_S / f2
    # With little ionosphere, as on a short baseline, the phases alone give the wide lane.
    ratio = (first_m - second_m) / narrow_m
    scale_m = second_m - (first_m - second_m) * per_wide_lane
    from_phases = (candidates.geometry_free_m - ratio * float_m) / scale_m
    phases_sigma = np.hypot(candidates.ionosphere_sigma_m, ratio * sigma_m) / scale_m
    estimates = np.array([candidates.wide_lane, from_phases])
    sigmas = np.array([candidates.wide_lane_sigma, phases_sigma])

    nearest = np.rint(np.average(estimates, axis=0, weights=sigmas**-2))
    wide_lane = nearest + np.repeat(np.arange(-2, 3), 2)[:, None]
    narrow_lane = float_m / narrow_m - per_wide_lane * wide_lane
    first = np.floor(narrow_lane) + np.tile([0, 1], 5)[:, None]
    chi_square = np.sum(((estimates[:, None] - wide_lane) / sigmas[:, None]) ** 2, axis=0)
    chi_square += ((narrow_lane - first) * narrow_m / sigma_m) ** 2
    best, second = ((rank, np.arange(len(float_m))) for rank in np.argsort(chi_square, axis=0)[:2])
    fits = (chi_square[best] < MAX_CHI_SQUARE) & (
        np.abs(narrow_lane - first)[best] < MAX_NARROW_LANE_CYCLES
    )
    return np.array([wide_lane[best], first[best]]), np.where(
        fits, chi_square[second] - chi_square[best], 0
    )


def _independent(single_differences: IntArray, rank: FloatArray) -> BoolArray:
    """A linearly independent set, as a spanning tree; low ranks first, and no infinite one."""
    usable = np.flatnonzero(np.isfinite(rank))
    order = usable[np.argsort(rank[usable], kind="stable")]
    # Before SciPy 1.17.1, minimum_spanning_tree takes only 32-bit indices.
    ends = np.unique(single_differences, return_inverse=True)[1].reshape(-1, 2).astype(np.int32)
    graph = sparse.csr_array(
        (np.arange(len(order)) + 1.0, tuple(ends[order].T)), (ends.max() + 1,) * 2
    )
    chosen = np.zeros(len(single_differences), bool)
    chosen[order[minimum_spanning_tree(graph).data.astype(np.int64) - 1]] = True
    return chosen
