"""From a station's records to screened measurements at the adjustment's epochs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gnssmet.core.arrays import IntArray, find_sorted, group_mean
from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn
from gnssmet.core.observations import Observations
from gnssmet.estimation.paths import Measurements
from gnssmet.estimation.screening import arc_starts, wide_lane_cycles, without_clock_jumps
from gnssmet.estimation.signals import DualFrequency, choose_signals, ionosphere_free
from gnssmet.estimation.sky import Sky
from gnssmet.geodesy.constants import SPEED_OF_LIGHT_M_S
from gnssmet.geodesy.time import label, seconds_since

# Satellite clocks drift by a millimetre or two in this time.
SIMULTANEOUS_S = 0.3


def sample(observations: Observations, sky: Sky, channels: Mapping[int, int]) -> Measurements:
    """Raises InputError, with the reason, for a station that has nothing to offer."""
    systems = sorted({name[0] for name in sky.satellites} & set(observations.tracking))
    if not systems:
        raise InputError("the orbits hold none of the constellations that it tracks")
    signals = [
        signal
        for system in systems
        for signal in choose_signals(system, observations.tracking[system], channels)
        if signal.satellite in sky.satellites
    ]
    if "R" in systems and not channels:
        warn("signals", "GLONASS is not used: no header or navigation file gives its channels.")
    if not signals:
        raise InputError("it has no phases and ranges on two frequencies")
    parts = [_at_epochs(signal, sky) for signal in without_clock_jumps(signals)]
    measurements = Measurements.stack(parts)
    if not len(measurements):
        start, end = observations.span
        span = f"{label(start)} to {label(end)}"
        raise InputError(
            f"none of its epochs ({span}) is a multiple of the interval and has orbits"
        )
    new = (np.diff(measurements.arc, prepend=-1) != 0) | (
        np.diff(measurements.satellite, prepend=-1) != 0
    )
    return replace(measurements, arc=np.cumsum(new) - 1)


def _at_epochs(signal: DualFrequency, sky: Sky) -> Measurements:
    satellite = sky.satellites.index(signal.satellite)
    epoch_s, tag_s = seconds_since(sky.time, sky.time[0]), seconds_since(signal.time, sky.time[0])
    nearest = np.rint(np.interp(tag_s, epoch_s, np.arange(len(epoch_s)))).astype(np.int64)
    offset_s = tag_s - epoch_s[nearest]
    candidates = np.flatnonzero(
        (np.abs(offset_s) < SIMULTANEOUS_S) & sky.usable[nearest, satellite]
    )
    closest_first = candidates[np.argsort(np.abs(offset_s[candidates]), kind="stable")]
    rows = closest_first[np.unique(nearest[closest_first], return_index=True)[1]]

    # Wind-up is unknown while the attitude is, so an arc cannot run through such a spell.
    spells = np.cumsum(np.diff(sky.usable[:, satellite], prepend=True))
    arc = np.cumsum(arc_starts(signal)) + spells[nearest]
    stands_for = find_sorted((arc * len(epoch_s) + nearest)[rows], arc * len(epoch_s) + nearest)
    counted = stands_for >= 0

    def constant(value: float) -> IntArray:
        return np.full(len(rows), value)

    return Measurements(
        epoch=nearest[rows],
        satellite=constant(satellite),
        arc=arc[rows],
        pair=constant(signal.pair),
        code_kind=constant(_code_kind(signal)),
        narrow_lane_m=np.full(len(rows), SPEED_OF_LIGHT_M_S / sum(signal.frequency_hz)),
        tag_offset_s=offset_s[rows],
        phase_m=ionosphere_free(signal.frequency_hz, signal.phase_m[:, rows]),
        range_m=ionosphere_free(signal.frequency_hz, signal.range_m[:, rows]),
        geometry_free_m=signal.phase_m[0, rows] - signal.phase_m[1, rows],
        wide_lane_cycles=group_mean(stands_for[counted], wide_lane_cycles(signal)[counted]),
    )


def _code_kind(signal: DualFrequency) -> int:
    """Only GPS and GLONASS have codes whose biases differ by much: civil and precise."""
    precise = [signal.satellite[0] in "GR" and code[2] in "PWYD" for code in signal.codes]
    return 2 * precise[0] + precise[1]
