"""Deciding which rows enter the adjustment, and finding the slips that screening missed."""

from dataclasses import replace

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray, group_median, median_by
from gnssmet.estimation.paths import Paths
from gnssmet.estimation.sky import Sky

FEWEST_FOR_A_MEDIAN = 3


def informative(paths: Paths, sky: Sky) -> BoolArray:
    """The rows that the clocks and ambiguities do not swallow whole."""
    arc = np.cumsum(paths.arc_start) - 1
    ray = paths.epoch * len(sky.satellites) + paths.satellite
    block = (paths.epoch * 8 + sky.system[paths.satellite]) * (paths.station.max(initial=0) + 1)
    tied = np.isfinite(sky.clock_sigma_m[paths.epoch, paths.satellite])
    keep = np.ones(len(paths), bool)
    while True:
        shared = [np.bincount(key, keep)[key] > 1 for key in (ray, block + paths.station, arc)]
        still = keep & (shared[0] | tied) & shared[1] & shared[2]
        if (still == keep).all():
            return keep
        keep = still


def jumps_m(paths: Paths, misfit_m: FloatArray) -> FloatArray:
    """Each row's change since the last of its arc, free of clocks; infinite if untestable.

    Medians take the clocks out, so that a slip on one path does not show on the others.
    """
    later = np.flatnonzero(~paths.arc_start)
    change_m = misfit_m[later] - misfit_m[later - 1]
    tick = _dense(paths.station * (paths.epoch.max() + 1) + paths.epoch)
    to, since = tick[later], tick[later - 1]
    adjacent = to - since == 1
    span = _dense(paths.epoch[later] - paths.epoch[later - 1])
    ray = _dense(paths.satellite[later] * (paths.epoch.max() + 1) + paths.epoch[later])
    ray = _dense(ray * (span.max(initial=0) + 1) + span)
    witnesses = np.bincount(ray)
    # With two stations, the product's clock casts the deciding vote; with one, it stands.
    votes = np.repeat(np.arange(len(witnesses)), np.maximum(3 - witnesses, 0))

    at_station = median_by(to[adjacent])

    def receiver_m(values_m: FloatArray) -> FloatArray:
        steps_m = np.zeros(tick.max() + 1)
        median_m = at_station(values_m[adjacent])
        steps_m[: len(median_m)] = np.nan_to_num(median_m)
        clock_m = np.cumsum(steps_m)
        return np.asarray(clock_m[to] - clock_m[since])

    rest_m = change_m - receiver_m(change_m)
    rest_m -= group_median(np.r_[ray, votes], np.r_[rest_m, np.zeros(len(votes))])[ray]
    rest_m -= receiver_m(rest_m)
    unsure = np.cumsum(np.bincount(to[adjacent], minlength=tick.max() + 1) < FEWEST_FOR_A_MEDIAN)
    result_m = np.zeros(len(paths))
    result_m[later] = np.where(unsure[to] == unsure[since], rest_m, np.inf)
    return result_m


def split_arcs(paths: Paths, breaks: BoolArray) -> Paths:
    """Start a new ambiguity at each break, and keep the misclosures small."""
    start = paths.arc_start
    arc, old = np.cumsum(start | breaks) - 1, np.cumsum(start) - 1
    split = np.bincount(old, breaks)[old] > 0
    shift_m = np.zeros(len(paths))
    shift_m[split] = group_median(arc[split], paths.misclosure_m[split])[arc[split]]
    return replace(
        paths,
        arc=arc,
        misclosure_m=paths.misclosure_m - shift_m,
        ambiguity_m=paths.ambiguity_m + shift_m,
    )


def _dense(keys: IntArray) -> IntArray:
    """The keys renumbered 0, 1, 2, ... in their order."""
    return np.asarray((np.cumsum(np.bincount(keys) > 0) - 1)[keys])
