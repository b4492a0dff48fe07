"""Tabulated satellite clocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray, TimeArray
from gnssmet.geodesy.time import seconds_since

# For the time of reception a microsecond is enough, which a held clock keeps for hours.
HOLD_S = 7200.0


@dataclass(frozen=True)
class Clocks:
    """Offsets from GPS time on (time, satellite), without the periodic relativistic term."""

    time: TimeArray
    satellites: tuple[str, ...]
    offset_s: FloatArray
    measured: BoolArray
    """False for predicted and broadcast values, which are decimetres off or worse."""


def clocks_at(
    parts: Sequence[Clocks], satellites: Sequence[str], time: TimeArray
) -> tuple[FloatArray, BoolArray]:
    """Offsets in seconds on (time, satellite), and where they are precise.

    A value is precise only at the very epoch of a measured record. Products differ in their
    reference clock, so one product supplies all precise values of an epoch and constellation.
    """
    offset_s = np.full((len(time), len(satellites)), np.nan)
    precise = np.zeros(offset_s.shape, bool)
    distance_s = np.full(offset_s.shape, np.inf)
    systems = np.array([name[0] for name in satellites])
    wanted_s = seconds_since(time, time[0])
    for part in sorted(parts, key=_preference):
        values_s, gap_s, exact = _sample(
            part, satellites, seconds_since(part.time, time[0]), wanted_s
        )
        for system in np.unique(systems):
            exact[np.ix_(precise[:, systems == system].any(axis=1), systems == system)] = False
        better = exact | (~precise & (gap_s < distance_s) & (gap_s <= HOLD_S))
        offset_s[better], distance_s[better] = values_s[better], gap_s[better]
        precise |= exact
    return offset_s, precise


def _preference(part: Clocks) -> tuple[bool, bool, float, int]:
    """Final before ultra-rapid, dense before sparse, and a day's own file before its eve's."""
    step_s = (
        np.median(np.diff(seconds_since(part.time, part.time[0]))) if len(part.time) > 1 else 1e9
    )
    predicts = bool((np.isfinite(part.offset_s) & ~part.measured).any())
    return not part.measured.any(), predicts, float(step_s), -int(part.time[0].astype(np.int64))


def _sample(
    part: Clocks, satellites: Sequence[str], record_s: FloatArray, wanted_s: FloatArray
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Interpolated offsets, seconds outside the records' span, and hits on measured records."""
    shape = (len(wanted_s), len(satellites))
    values_s, gap_s, exact = np.full(shape, np.nan), np.full(shape, np.inf), np.zeros(shape, bool)
    for target, name in enumerate(satellites):
        if name not in part.satellites:
            continue
        source = part.satellites.index(name)
        known = np.isfinite(part.offset_s[:, source])
        if known.any():
            known_s = record_s[known]
            values_s[:, target] = np.interp(wanted_s, known_s, part.offset_s[known, source])
            gap_s[:, target] = np.abs(wanted_s - np.clip(wanted_s, known_s[0], known_s[-1]))
            exact[:, target] = np.isin(wanted_s, record_s[known & part.measured[:, source]])
    return values_s, gap_s, exact
