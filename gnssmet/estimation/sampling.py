"""From a station's records to screened measurements at the adjustment's epochs."""

from collections.abc import Mapping

import numpy as np

from gnssmet.core.arrays import find_sorted, group_mean
from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn
from gnssmet.core.observations import Observations
from gnssmet.estimation.paths import Measurements
from gnssmet.estimation.screening import arc_starts, wide_lane_cycles, without_clock_jumps
from gnssmet.estimation.signals import PAIRS, DualFrequency, choose_signals, ionosphere_free
from gnssmet.estimation.sky import Sky
from gnssmet.geodesy.constants import SPEED_OF_LIGHT_M_S
from gnssmet.geodesy.time import duration, label, seconds_since

# Satellite clocks drift by a millimetre or two in this time.
SIMULTANEOUS_S = 0.3
TAG_SLACK = duration(SIMULTANEOUS_S)
"""By how much a time tag may miss its epoch."""


def sample(observations: Observations, sky: Sky, channels: Mapping[int, int]) -> Measurements:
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
        span = " to ".join(label(time) for time in observations.span)
        raise InputError(
            f"none of its epochs ({span}) is a multiple of the interval and has orbits"
        )
    return measurements


def _at_epochs(signals: DualFrequency, sky: Sky) -> Measurements:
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
        wide_lane_cycles=group_mean(stands_for[counted], wide_lane_cycles(signals)[counted]),
    )
