"""Tabulated satellite orbits and clocks, and their interpolation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray, TimeArray
from gnssmet.geodesy.constants import EARTH_ROTATION_RAD_S
from gnssmet.geodesy.frames import rotate_about_pole
from gnssmet.geodesy.time import seconds_since

LAGRANGE_POINTS = 10  # as is usual for SP3 records 15 minutes apart
# A polynomial is off by decimetres one step past its last record; a minute is harmless.
MAX_EXTRAPOLATION_S = 60.0
# The misfit of one record is millimetres in real orbits, centimetres at a day boundary, and metres
# after a manoeuvre.
MANOEUVRE_M = 1.0
# For the time of reception a microsecond is enough, which a held clock keeps for hours.
MAX_CLOCK_HOLD_S = 7200.0


@dataclass(frozen=True)
class Orbits:
    """Earth-fixed positions on (time, satellite, axis); NaN where unknown."""

    time: TimeArray
    satellites: tuple[str, ...]
    position_m: FloatArray
    sigma_m: FloatArray
    """The accuracy of each record: that of final, predicted or broadcast orbits."""
    of_phase_centre: bool = False
    """Broadcast orbits describe the antenna; precise ones the centre of mass."""


@dataclass(frozen=True)
class OrbitStates:
    """Orbits on (time, satellite) at chosen times; NaN where they are not covered."""

    position_m: FloatArray
    velocity_m_s: FloatArray
    """Inertial velocity, along the Earth-fixed axes of the same instant."""
    sigma_m: FloatArray


@dataclass(frozen=True)
class Clocks:
    """Clock offsets from GPS time on (time, satellite), without the periodic relativistic term."""

    time: TimeArray
    satellites: tuple[str, ...]
    offset_s: FloatArray
    measured: BoolArray
    """False for predicted and broadcast values, which are decimetres off or worse."""


def merge_orbits(parts: Sequence[Orbits]) -> Orbits:
    """One table from several. The most accurate record wins, then the file that starts last."""
    parts = sorted(parts, key=lambda part: part.time[0])
    time = np.unique(np.concatenate([part.time for part in parts]))
    satellites = sorted({name for part in parts for name in part.satellites})
    position_m = np.full((len(time), len(satellites), 3), np.nan)
    sigma_m = np.full(position_m.shape[:2], np.inf)
    for part in parts:
        at = np.ix_(np.searchsorted(time, part.time), np.searchsorted(satellites, part.satellites))
        better = np.isfinite(part.position_m[..., 0]) & (part.sigma_m <= sigma_m[at])
        position_m[at] = np.where(better[..., None], part.position_m, position_m[at])
        sigma_m[at] = np.where(better, part.sigma_m, sigma_m[at])
    return Orbits(time, tuple(satellites), position_m, sigma_m, parts[0].of_phase_centre)


def interpolate_orbits(orbits: Orbits, satellites: Sequence[str], time: TimeArray) -> OrbitStates:
    """States by Lagrange polynomials in an inertial frame, never across a gap or manoeuvre."""
    record_s, wanted_s = seconds_since(orbits.time, time[0]), seconds_since(time, time[0])
    inertial_m = rotate_about_pole(orbits.position_m, EARTH_ROTATION_RAD_S * record_s[:, None])
    states = np.full((2, len(time), len(satellites), 3), np.nan)
    sigma_m = np.full((len(time), len(satellites)), np.nan)

    # Satellites with the same records share their interpolation weights.
    alike: dict[bytes, list[tuple[int, int]]] = {}
    for target, name in enumerate(satellites):
        if name in orbits.satellites:
            source = orbits.satellites.index(name)
            known = np.isfinite(inertial_m[:, source, 0])
            alike.setdefault(known.tobytes(), []).append((target, source))
    for pattern, pairs in alike.items():
        targets, sources = np.array(pairs).T
        for rows in _unbroken_runs(record_s, np.flatnonzero(np.frombuffer(pattern, bool))):
            first_s, last_s = record_s[rows[[0, -1]]]
            served = np.flatnonzero(
                (wanted_s >= first_s - MAX_EXTRAPOLATION_S)
                & (wanted_s <= last_s + MAX_EXTRAPOLATION_S)
            )
            records_m = inertial_m[np.ix_(rows, sources)]
            states[:, served[:, None], targets] = _lagrange(
                record_s[rows], records_m, wanted_s[served]
            )
            after = np.minimum(np.searchsorted(record_s[rows], wanted_s[served]), len(rows) - 1)
            sigma_m[served[:, None], targets] = orbits.sigma_m[np.ix_(rows[after], sources)]
    position_m, velocity_m_s = rotate_about_pole(states, -EARTH_ROTATION_RAD_S * wanted_s[:, None])
    return OrbitStates(position_m, velocity_m_s, sigma_m)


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
    for part in sorted(parts, key=_clock_preference):
        values_s, gap_s, exact = _sample_clocks(
            part, satellites, seconds_since(part.time, time[0]), wanted_s
        )
        for system in np.unique(systems):
            exact[np.ix_(precise[:, systems == system].any(axis=1), systems == system)] = False
        better = exact | (~precise & (gap_s < distance_s) & (gap_s <= MAX_CLOCK_HOLD_S))
        offset_s[better], distance_s[better] = values_s[better], gap_s[better]
        precise |= exact
    return offset_s, precise


def _unbroken_runs(record_s: FloatArray, rows: np.ndarray) -> list[np.ndarray]:
    """Runs of records long enough for a polynomial. One missing 15 min record is bridged."""
    runs = np.split(rows, np.flatnonzero(np.diff(record_s[rows]) > 1801) + 1)
    return [run for run in runs if len(run) >= LAGRANGE_POINTS]


def _lagrange(record_s: FloatArray, records_m: FloatArray, wanted_s: FloatArray) -> FloatArray:
    """Positions and velocities on (2, time, satellite, axis)."""
    start = np.clip(
        np.searchsorted(record_s, wanted_s) - LAGRANGE_POINTS // 2,
        0,
        len(record_s) - LAGRANGE_POINTS,
    )
    states = np.empty((2, len(wanted_s), *records_m.shape[1:]))
    degree = np.arange(LAGRANGE_POINTS)
    for first in np.unique(start):
        window, served = slice(first, first + LAGRANGE_POINTS), start == first
        nodes_s = record_s[window]
        middle_s, half_s = nodes_s.mean(), np.ptp(nodes_s) / 2
        solver = np.linalg.inv(((nodes_s - middle_s) / half_s)[:, None] ** degree)
        coefficients = np.tensordot(solver, records_m[window], 1)
        x = ((wanted_s[served] - middle_s) / half_s)[:, None]
        basis = np.stack([x**degree, degree * x ** np.maximum(degree - 1, 0) / half_s])
        # The highest term, scaled to what one bad record would put there, exposes a broken arc.
        misfit_m = np.abs(coefficients[-1]).max(axis=-1) / np.abs(solver[-1]).max()
        coefficients[:, misfit_m > MANOEUVRE_M] = np.nan
        states[:, served] = np.tensordot(basis, coefficients, 1)
    return states


def _clock_preference(part: Clocks) -> tuple[bool, bool, float, int]:
    """Final before ultra-rapid, dense before sparse, and the later file before the earlier."""
    step_s = (
        np.median(np.diff(seconds_since(part.time, part.time[0]))) if len(part.time) > 1 else 1e9
    )
    predicts = bool((np.isfinite(part.offset_s) & ~part.measured).any())
    return not part.measured.any(), predicts, float(step_s), -int(part.time[0].astype(np.int64))


def _sample_clocks(
    part: Clocks, satellites: Sequence[str], record_s: FloatArray, wanted_s: FloatArray
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Interpolated offsets, seconds outside the records' span, and hits on measured records."""
    shape = (len(wanted_s), len(satellites))
    values_s, gap_s, exact = np.full(shape, np.nan), np.full(shape, np.inf), np.zeros(shape, bool)
    record = np.minimum(np.searchsorted(record_s, wanted_s), len(record_s) - 1)
    on_record = record_s[record] == wanted_s
    for target, name in enumerate(satellites):
        if name not in part.satellites:
            continue
        source = part.satellites.index(name)
        known = np.isfinite(part.offset_s[:, source])
        if known.any():
            known_s = record_s[known]
            values_s[:, target] = np.interp(wanted_s, known_s, part.offset_s[known, source])
            gap_s[:, target] = np.abs(wanted_s - np.clip(wanted_s, known_s[0], known_s[-1]))
            exact[:, target] = on_record & (known & part.measured[:, source])[record]
    return values_s, gap_s, exact
