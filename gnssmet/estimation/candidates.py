"""The double-difference ambiguities of a baseline, and what the data say of their wide lanes."""

from dataclasses import dataclass

import numpy as np

from gnssmet.core.arrays import FloatArray, IntArray, find_sorted, group_mean
from gnssmet.estimation.paths import Columns, Paths

SHORTEST_S = 600.0
"""Four arcs that overlap for less than this are not tried."""
# Code multipath averages out only over minutes, and never wholly. Cycles in the zenith.
WIDE_LANE_PERSISTENCE_S = 300.0
WIDE_LANE_NOISE, WIDE_LANE_FLOOR = 0.2, 0.04
# Civil and precise codes differ by a bias of each satellite, here in wide-lane cycles.
MIXED_CODES = 0.25
# The ionosphere left in a double difference: in the geometry-free phase, per km of baseline.
IONOSPHERE_M_KM, IONOSPHERE_FLOOR_M = 1.5e-3, 0.005


@dataclass(frozen=True)
class Candidates(Columns):
    """Double differences, (a − b) of one satellite less (a − b) of another."""

    arcs: IntArray
    """a1, b1, a2, b2 on the last axis."""
    singles: IntArray
    """The two single differences, numbered through all baselines."""
    pair: IntArray
    length_km: FloatArray
    wide_lane: FloatArray
    """From the Melbourne–Wübbena combination, in cycles."""
    wide_lane_sigma: FloatArray
    geometry_free_m: FloatArray
    ionosphere_sigma_m: FloatArray


def baseline_candidates(
    paths: Paths, time_s: FloatArray, a: IntArray, b: IntArray, length_km: float
) -> Candidates | None:
    """The candidates among rows `a` of one station and `b` of another; None if there are none."""
    epochs = int(paths.epoch.max()) + 1
    found = find_sorted(*(paths.satellite[rows] * epochs + paths.epoch[rows] for rows in (a, b)))
    a, b = a[found[found >= 0]], b[found >= 0]
    alike = paths.pair[a] == paths.pair[b]
    a, b = a[alike], b[alike]
    if len(a) < 2:
        return None
    arc = np.cumsum(paths.arc_start) - 1
    start = (np.diff(arc[a], prepend=-1) != 0) | (np.diff(arc[b], prepend=-1) != 0)
    single, first = np.cumsum(start) - 1, np.flatnonzero(start)
    begin_s, end_s = time_s[a[first]], time_s[a[np.r_[start[1:], True]]]
    overlap_s = np.minimum.outer(end_s, end_s) - np.maximum.outer(begin_s, begin_s)
    pair = paths.pair[a[first]]
    weight = np.sin(np.radians(paths.elevation_deg[a])) ** 2
    geometry_free_m = paths.geometry_free_m[a] - paths.geometry_free_m[b]
    mean_m, scatter_m = _common_moments(single, paths.epoch[a], geometry_free_m, weight)
    tried = (overlap_s >= SHORTEST_S) & (pair[:, None] == pair) & np.isfinite(mean_m)
    one, two = np.nonzero(np.triu(tried, 1))
    if not len(one):
        return None

    cycles = paths.wide_lane_cycles[a] - paths.wide_lane_cycles[b]
    wide_lane = group_mean(single, cycles, weight)
    spread = group_mean(single, (cycles - wide_lane[single]) ** 2, weight)
    independent = np.minimum(np.bincount(single), 1 + (end_s - begin_s) / WIDE_LANE_PERSISTENCE_S)
    lowness = 1 / group_mean(single, weight)
    variance = (spread * independent + WIDE_LANE_NOISE**2 * lowness) / independent**2
    variance += WIDE_LANE_FLOOR**2 * lowness
    variance += (paths.code_kind[a[first]] != paths.code_kind[b[first]]) * MIXED_CODES**2
    # How much the ionosphere varies within a pass shows how far its mean may be from zero.
    lively_m = 3 * np.percentile(scatter_m[one, two], 75)
    ionosphere_m = np.linalg.norm([IONOSPHERE_FLOOR_M, IONOSPHERE_M_KM * length_km, lively_m])
    return Candidates(
        arcs=np.column_stack([arc[rows[first[k]]] for k in (one, two) for rows in (a, b)]),
        singles=b[first][np.column_stack([one, two])],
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
    level = group_mean(series, values)
    w, x = np.zeros((2, len(level), epoch.max() + 1))
    w[series, epoch], x[series, epoch] = np.sqrt(weight), values - level[series]
    total, first, square = w @ w.T, (w * x) @ w.T, (w * x**2) @ w.T
    total[total == 0] = np.nan
    mean = (first - first.T) / total
    variance = (square + square.T - 2 * (w * x) @ (w * x).T) / total - mean**2
    return mean + level[:, None] - level, np.sqrt(np.maximum(variance, 0))
