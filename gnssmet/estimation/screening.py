"""Finding clock jumps and cycle slips at the full rate, before any epoch is dropped."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gnssmet.core.arrays import BoolArray, FloatArray, group_median
from gnssmet.estimation.signals import DualFrequency
from gnssmet.geodesy.constants import SPEED_OF_LIGHT_M_S
from gnssmet.geodesy.time import seconds_since

LONGEST_GAP_S = 300.0
MILLISECOND_M = 1e-3 * SPEED_OF_LIGHT_M_S
# One cycle on both frequencies, the hardest slip to see, moves GPS L1 − L2 by 54 mm.
GEOMETRY_FREE_JUMP_M = 0.035
WIDE_LANE_JUMP_CYCLES = 3.0
# Smaller slips that hide in noise or an active ionosphere are left to the adjustment.
TIMES_THE_SCATTER = 6.0
# Each pass lets the scatter grow threefold. Equatorial plasma bubbles reach decimetres in 30 s.
STORM_PASSES = 4


def without_clock_jumps(signals: DualFrequency) -> DualFrequency:
    """Make the phases follow the ranges where a receiver stepped only one of them.

    Many receivers keep their clock near GPS time by steps of a millisecond.
    """
    step_m = np.diff(signals.range_m[:, 0] - signals.phase_m[:, 0])
    later = ~signals.first[1:]
    if not (np.abs(step_m[later]) > MILLISECOND_M / 2).any():
        return signals
    epochs, place = np.unique(signals.time, return_inverse=True)
    adjacent = later & (np.diff(place) == 1)
    common_m = np.nan_to_num(group_median(place[1:][adjacent], step_m[adjacent]))
    jump_ms = np.pad(np.rint(common_m / MILLISECOND_M), (0, len(epochs) - len(common_m)))
    return replace(
        signals, phase_m=signals.phase_m + MILLISECOND_M * np.cumsum(jump_ms)[place, None]
    )


def wide_lane_cycles(signals: DualFrequency) -> FloatArray:
    """The Melbourne–Wübbena combination: the wide-lane ambiguity, biases and code noise."""
    f1, f2 = signals.frequency_hz.T
    phase_m = (f1 * signals.phase_m[:, 0] - f2 * signals.phase_m[:, 1]) / (f1 - f2)
    range_m = (f1 * signals.range_m[:, 0] + f2 * signals.range_m[:, 1]) / (f1 + f2)
    return np.asarray((phase_m - range_m) * (f1 - f2) / SPEED_OF_LIGHT_M_S)


def arc_starts(signals: DualFrequency) -> BoolArray:
    """Where a new ambiguity begins: after a gap, a loss of lock or a slip."""
    broken = signals.first[1:]
    if broken.all():
        return signals.first
    step_s = np.where(broken, np.inf, np.diff(seconds_since(signals.time, signals.time[0])))
    longest_s = max(LONGEST_GAP_S, min(1.5 * np.median(step_s[~broken]), 1000))
    broken |= signals.lost_lock[1:] | (step_s > longest_s)
    step_s[broken] = 1

    change_m = np.where(broken, 0, np.diff(signals.phase_m[:, 0] - signals.phase_m[:, 1]))
    ionosphere_m = _running_median(change_m / step_s) * step_s
    allowance = np.sqrt(np.maximum(step_s / 30, 1))
    sudden_m = (change_m - ionosphere_m) / allowance
    broken |= _stands_out(sudden_m, GEOMETRY_FREE_JUMP_M, broken, STORM_PASSES)

    # The median keeps a step where it is, and takes out single bad ranges.
    wide_lane = wide_lane_cycles(signals)
    step, raw = np.diff(_running_median(wide_lane)), np.diff(wide_lane)
    broken |= _stands_out(raw, WIDE_LANE_JUMP_CYCLES, broken) & (np.abs(step) > np.abs(raw) / 2)
    return np.asarray(np.r_[True, broken])


def _running_median(values: FloatArray) -> FloatArray:
    return np.sort(sliding_window_view(np.pad(values, 2, "reflect"), 5))[:, 2]


def _stands_out(values: FloatArray, least: float, skipped: BoolArray, passes: int = 1) -> BoolArray:
    """Values above `least` and well above the scatter around them, in which slips are clipped."""
    size = np.abs(values)
    counted, scatter = np.where(skipped, 0, size), np.zeros(len(size))
    window = np.r_[np.ones(10), 0, np.ones(10)] / 20
    for _ in range(passes):
        clipped = np.minimum(counted, np.maximum(least, 2.5 * scatter))
        scatter = 1.25 * np.convolve(clipped, window)[10:-10]
    return np.asarray(size > np.maximum(least, TIMES_THE_SCATTER * scatter))
