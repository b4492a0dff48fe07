"""From a station's records to screened measurements at the adjustment's epochs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gnssmet.core.arrays import (
    BoolArray,
    FloatArray,
    dot,
    find_sorted,
    group_mean,
    group_median,
    norm,
    robust_sigma,
    unit,
)
from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn
from gnssmet.core.observations import Observations
from gnssmet.estimation.paths import Measurements
from gnssmet.estimation.products import SatelliteStates
from gnssmet.estimation.signals import PAIRS, DualFrequency, choose_signals, ionosphere_free
from gnssmet.geodesy.constants import MEAN_RADIUS_M, SPEED_OF_LIGHT_M_S
from gnssmet.geodesy.frames import ecef_to_geodetic
from gnssmet.geodesy.time import duration, format_time, seconds_since

# Satellite clocks drift by a millimetre or two in this time.
SIMULTANEOUS_S = 0.3
TIME_TAG_TOLERANCE = duration(SIMULTANEOUS_S)
"""By how much a time tag may miss its epoch."""


def sample(
    observations: Observations, sky: SatelliteStates, channels: Mapping[int, int]
) -> Measurements:
    """Raises InputError, with the reason, for a station that has nothing to offer."""
    systems = sorted({name[0] for name in sky.satellites} & set(observations.tracking))
    if not systems:
        raise InputError("the orbits hold none of the constellations that it tracks")
    if "R" in systems and not channels:
        warn("signals", "GLONASS is not used: no header or navigation file gives its channels.")
    signals = DualFrequency.stack(
        [choose_signals(s, observations.tracking[s], channels) for s in systems]
    )
    if not len(signals):
        raise InputError("it has no phases and ranges on two frequencies")
    measurements = _at_epochs(without_clock_jumps(signals), sky)
    if not len(measurements):
        span = " to ".join(format_time(time) for time in observations.span)
        raise InputError(
            f"none of its epochs ({span}) is a multiple of the interval and has orbits"
        )
    return measurements


def _at_epochs(signals: DualFrequency, sky: SatelliteStates) -> Measurements:
    place = {name: index for index, name in enumerate(sky.satellites)}
    starts = signals.take(signals.first)
    names = (
        f"{PAIRS[pair][0][0]}{prn:02}" for pair, prn in zip(starts.pair, starts.prn, strict=True)
    )
    satellite = np.array([place.get(name, -1) for name in names])[np.cumsum(signals.first) - 1]
    epoch_s, tag_s = seconds_since(sky.time, sky.time[0]), seconds_since(signals.time, sky.time[0])
    nearest = np.rint(np.interp(tag_s, epoch_s, np.arange(len(epoch_s)))).astype(np.int64)
    offset_s = tag_s - epoch_s[nearest]
    usable = (satellite >= 0) & sky.usable[nearest, satellite]
    close = np.flatnonzero(usable & (np.abs(offset_s) < SIMULTANEOUS_S))
    # Above 1 Hz several records are close to an epoch, and the closest is taken.
    ray = satellite[close] * len(epoch_s) + nearest[close]
    close = close[np.argsort(ray + np.abs(offset_s[close]), kind="stable")]
    rows = close[np.diff(np.sort(ray), prepend=-1) != 0]

    # Wind-up is unknown while the attitude is, so an arc cannot run through such a spell.
    spell = np.cumsum(np.diff(sky.usable, axis=0, prepend=True), axis=0)[nearest, satellite]
    arc = np.cumsum(arc_starts(signals) | (np.diff(spell, prepend=0) != 0))
    stands_for = find_sorted((arc * len(epoch_s) + nearest)[rows], arc * len(epoch_s) + nearest)
    counted, kept = stands_for >= 0, signals.take(rows)
    return Measurements(
        epoch=nearest[rows],
        satellite=satellite[rows],
        arc=arc[rows],
        pair=kept.pair,
        code_kind=kept.code_kind,
        narrow_lane_m=SPEED_OF_LIGHT_M_S / kept.frequency_hz.sum(axis=1),
        tag_offset_s=offset_s[rows],
        phase_m=ionosphere_free(kept.frequency_hz.T, kept.phase_m.T),
        range_m=ionosphere_free(kept.frequency_hz.T, kept.range_m.T),
        geometry_free_m=kept.phase_m[:, 0] - kept.phase_m[:, 1],
        wide_lane_cycles=group_mean(
            stands_for[counted], melbourne_wubbena_cycles(signals)[counted]
        ),
    )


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


def melbourne_wubbena_cycles(signals: DualFrequency) -> FloatArray:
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
    wide_lane = melbourne_wubbena_cycles(signals)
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


MOST_EPOCHS = 150
WORST_SCATTER_M = 30.0
HEIGHT_RANGE_M = (-600.0, 9000.0)
_MISFIT = "its ranges do not fit the orbits; is the antenna static and the date right"


def range_position_m(measurements: Measurements, sky: SatelliteStates) -> FloatArray:
    """The antenna's position, good to about a metre. Raises InputError if there is none."""
    epochs = np.unique(measurements.epoch)
    few = measurements.take(np.isin(measurements.epoch, epochs[:: len(epochs) // MOST_EPOCHS + 1]))
    # Each constellation has its own receiver bias, so each gets its own clock.
    clock = np.unique(few.epoch * 8 + sky.system[few.satellite], return_inverse=True)[1]
    position_m = MEAN_RADIUS_M * unit(sky.position_m[few.epoch, few.satellite].mean(axis=0))
    for _ in range(20):
        misfit_m, direction, sin_elevation = _range_misfit(few, sky, position_m)
        misfit_m -= group_median(clock, misfit_m)[clock]
        weight = np.clip(sin_elevation, 0.05, 1) ** 2
        scatter_m = max(robust_sigma(misfit_m * np.sqrt(weight)), 0.3)
        weight /= 1 + (misfit_m * np.sqrt(weight) / (4 * scatter_m)) ** 4
        rows = np.column_stack([-direction, misfit_m])
        rows -= np.column_stack([group_mean(clock, column, weight)[clock] for column in rows.T])
        normal = rows.T @ (weight[:, None] * rows)
        if not np.isfinite(normal).all() or np.linalg.eigvalsh(normal[:3, :3])[0] < 1e-3:
            raise InputError("it has too few observations for a position")
        step_m = np.linalg.solve(normal[:3, :3], normal[:3, 3])
        position_m = position_m + step_m
        if norm(step_m) < 0.05:
            break
    height_m = ecef_to_geodetic(position_m)[2]
    if scatter_m > WORST_SCATTER_M or not HEIGHT_RANGE_M[0] < height_m < HEIGHT_RANGE_M[1]:
        raise InputError(_MISFIT)
    return position_m


def receiver_clock_m(
    measurements: Measurements, sky: SatelliteStates, position_m: FloatArray
) -> FloatArray:
    """Each row's receiver clock offset, good to some nanoseconds."""
    misfit_m, _, _ = _range_misfit(measurements, sky, position_m)
    return group_median(measurements.epoch, misfit_m)[measurements.epoch]


def _range_misfit(
    rows: Measurements, sky: SatelliteStates, position_m: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Ranges less their model without the receiver clock; directions; sines of elevation."""
    # A range gives the time of sending whatever the receiver's clock reads.
    corrected_m = rows.range_m + sky.clock_m[rows.epoch, rows.satellite]
    rough_m = norm(sky.position_m[rows.epoch, rows.satellite] - position_m)
    late_s = rows.tag_offset_s - (corrected_m - rough_m) / SPEED_OF_LIGHT_M_S
    sight_m = sky.sight_m(rows.epoch, rows.satellite, position_m, late_s)
    distance_m = norm(sight_m)
    direction = sight_m / distance_m[:, None]
    sin_elevation = dot(direction, unit(position_m))
    zenith_m = 2.4 * np.exp(-np.clip(ecef_to_geodetic(position_m)[2], 0, 9000) / 8000)
    troposphere_m = zenith_m / np.sqrt(0.002 + sin_elevation**2)
    return corrected_m - distance_m - troposphere_m, direction, sin_elevation
