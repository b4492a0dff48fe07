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


def without_clock_jumps(signals: list[DualFrequency]) -> list[DualFrequency]:
    """Make the phases follow the ranges where a receiver stepped only one of them.

    Many receivers keep their clock near GPS time by steps of a millisecond.
    """
    steps = [np.diff(signal.range_m[0] - signal.phase_m[0]) for signal in signals]
    if not any((np.abs(step) > MILLISECOND_M / 2).any() for step in steps):
        return signals
    epochs = np.unique(np.concatenate([signal.time for signal in signals]))
    places = [np.searchsorted(epochs, signal.time) for signal in signals]
    adjacent = np.concatenate([np.diff(place) == 1 for place in places])
    after = np.concatenate([place[1:] for place in places])[adjacent]
    jump_ms = np.zeros(len(epochs))
    common_m = np.nan_to_num(group_median(after, np.concatenate(steps)[adjacent]))
    jump_ms[: len(common_m)] = np.rint(common_m / MILLISECOND_M)
    offset_m = np.cumsum(jump_ms) * MILLISECOND_M
    return [
        replace(signal, phase_m=signal.phase_m + offset_m[place])
        for signal, place in zip(signals, places, strict=True)
    ]


def wide_lane_cycles(signal: DualFrequency) -> FloatArray:
    """The Melbourne–Wübbena combination: the wide-lane ambiguity, biases and code noise."""
    (f1, f2), (phase_1, phase_2), (range_1, range_2) = (
        signal.frequency_hz,
        signal.phase_m,
        signal.range_m,
    )
    metres = (f1 * phase_1 - f2 * phase_2) / (f1 - f2) - (f1 * range_1 + f2 * range_2) / (f1 + f2)
    return np.asarray(metres * (f1 - f2) / SPEED_OF_LIGHT_M_S)


def arc_starts(signal: DualFrequency) -> BoolArray:
    """Where a new ambiguity begins: after a gap, a loss of lock or a slip."""
    if len(signal.time) < 2:
        return np.ones(len(signal.time), bool)
    step_s = np.diff(seconds_since(signal.time, signal.time[0]))
    usual_s = np.median(step_s)
    broken = signal.lost_lock[1:] | (step_s > max(LONGEST_GAP_S, min(1.5 * usual_s, 1000)))

    change_m = np.diff(signal.phase_m[0] - signal.phase_m[1])
    ionosphere_m = _running_median(np.where(broken, 0, change_m / step_s)) * step_s
    allowance = np.sqrt(np.maximum(step_s / 30, 1))
    broken |= _stands_out((change_m - ionosphere_m) / allowance, GEOMETRY_FREE_JUMP_M, broken)

    # The median keeps a step where it is, and takes out single bad ranges.
    wide_lane = wide_lane_cycles(signal)
    step = np.diff(_running_median(wide_lane))
    raw = np.diff(wide_lane)
    broken |= _stands_out(raw, WIDE_LANE_JUMP_CYCLES, broken) & (np.abs(step) > np.abs(raw) / 2)
    return np.asarray(np.r_[True, broken])


def _running_median(values: FloatArray) -> FloatArray:
    padded = np.concatenate([values[:3][::-1][:2], values, values[-3:][::-1][1:]])
    if len(padded) != len(values) + 4:
        return np.full_like(values, np.median(values))
    return np.sort(sliding_window_view(padded, 5))[:, 2]


def _stands_out(values: FloatArray, least: float, skipped: BoolArray) -> BoolArray:
    """Values above `least` and well above the scatter around them."""
    size = np.abs(values)
    if size.max() <= least:
        return size > least
    clipped = np.where(skipped, 0, np.minimum(size, least))
    window = np.r_[np.ones(10), 0, np.ones(10)] / 20
    scatter = 1.25 * np.convolve(clipped, window)[10:-10]
    return np.asarray(size > np.maximum(least, TIMES_THE_SCATTER * scatter))
