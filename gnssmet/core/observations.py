"""What a receiver recorded."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray, TimeArray
from gnssmet.core.names import StationId

# Judgements. Streams round pseudoranges to 2 cm; two antennas differ by decimetres of multipath.
SAME_RECEIVER_M, SAME_ANTENNA_M = 0.05, 10.0
MIN_OVERLAP, COMPARED_SPAN = np.timedelta64(5, "m"), np.timedelta64(3, "h")
TAG_STEP = np.timedelta64(20_000_000, "ns")
"""Time tags within this are one epoch."""


@dataclass(frozen=True)
class AntennaSetup:
    """The antenna on a marker from some time on."""

    start: np.datetime64
    antenna: str
    """Type and radome, as the 20 characters of RINEX and ANTEX."""
    eccentricity_enu_m: tuple[float, float, float]
    serial: str = ""
    moved: bool = False
    """Whether the antenna was set up anew at `start`, even if nothing else changed."""


@dataclass(frozen=True)
class Equipment:
    """What a station's history says of a span of time. What it leaves empty is the header's."""

    station: StationId
    start: np.datetime64 = np.datetime64("1900", "ns")  # noqa: RUF009 - it is immutable
    end: np.datetime64 | None = None
    antenna: str = ""
    radome: str = ""
    serial: str = ""
    eccentricity_enu_m: tuple[float, float, float] | None = None
    receiver: str = ""
    domes: str = ""
    set_up: bool = False
    """Whether the antenna was mounted at `start`."""


@dataclass(frozen=True)
class Tracking:
    """One constellation's records: a row for each satellite at each epoch."""

    time: TimeArray
    """The receiver's time tags, on the GPS scale."""
    prn: IntArray
    values: Mapping[str, FloatArray]
    """By RINEX 3 code: ranges (`C1C`) in metres, phases (`L1C`) in cycles; NaN where absent."""
    lost_lock: Mapping[str, BoolArray]
    """By phase code."""

    def take(self, rows: np.ndarray) -> "Tracking":
        """The records chosen by a mask or by indices."""
        if rows.dtype == bool and rows.all():
            return self
        return Tracking(
            self.time[rows],
            self.prn[rows],
            {code: values[rows] for code, values in self.values.items()},
            {code: flags[rows] for code, flags in self.lost_lock.items()},
        )


@dataclass(frozen=True)
class Observations:
    """One station's ranges and phases."""

    station: str
    marker: str
    """The fullest name known; it tells apart stations whose four characters are equal."""
    approximate_xyz_m: tuple[float, float, float]
    setups: tuple[AntennaSetup, ...]
    tracking: Mapping[str, Tracking]
    """By constellation letter, in order of satellite and then time."""
    glonass_channels: Mapping[int, int] = field(default_factory=dict)
    receiver: str = ""
    """Its type, as RINEX names it."""
    domes: str = ""

    @property
    def identity(self) -> StationId:
        """What tells this station from others."""
        return StationId(self.station, self.marker, self.approximate_xyz_m)

    @property
    def span(self) -> tuple[np.datetime64, np.datetime64]:
        """First and last time tag."""
        times = [records.time for records in self.tracking.values()]
        return min(time.min() for time in times), max(time.max() for time in times)

    def between(self, start: np.datetime64, end: np.datetime64) -> "Observations":
        """The records from `start` to `end`, both included. There may be none."""
        inside = {
            system: records.take((records.time >= start) & (records.time <= end))
            for system, records in self.tracking.items()
        }
        return replace(self, tracking={s: r for s, r in inside.items() if len(r.time)})


def join_observations(parts: Sequence[Observations]) -> Observations:
    """Join one station's pieces. Where they repeat a record, the earliest piece wins."""
    parts = sorted(parts, key=lambda part: part.span[0])
    systems = sorted({system for part in parts for system in part.tracking})
    located = [part for part in parts if any(part.approximate_xyz_m)] or parts
    return replace(
        located[0],
        setups=distinct_setups(setup for part in parts for setup in part.setups),
        receiver=next((part.receiver for part in parts if part.receiver), ""),
        domes=next((part.domes for part in parts if part.domes), ""),
        tracking={
            system: _join_tracking([p.tracking[system] for p in parts if system in p.tracking])
            for system in systems
        },
        glonass_channels={k: v for part in parts for k, v in part.glonass_channels.items()},
    )


def disagree(a: Observations, b: Observations) -> bool:
    """Whether two pieces were recorded at the same time, but not by one receiver.

    The pseudoranges of one receiver are equal in all its files, but for its clock and rounding.
    """
    start, end = max(a.span[0], b.span[0]), min(a.span[1], b.span[1])
    if start > end:
        return False
    # Where one file ends as the next begins, the receiver may have restarted its filters.
    tolerance_m = SAME_RECEIVER_M if end - start >= MIN_OVERLAP else SAME_ANTENNA_M
    interleaved = False
    for system in sorted(set(a.tracking) & set(b.tracking)):
        ours, theirs = (
            r.take((r.time >= start) & (r.time <= min(end, start + COMPARED_SPAN)))
            for r in (a.tracking[system], b.tracking[system])
        )
        if len(scatter_m := _range_differences_m(ours, theirs, start)):
            return bool(scatter_m.min() > tolerance_m)
        minutes = np.intersect1d(ours.time.astype("M8[m]"), theirs.time.astype("M8[m]"))
        interleaved |= len(minutes) > 2 and not np.isin(ours.time, theirs.time).any()
    return interleaved


def _range_differences_m(a: Tracking, b: Tracking, start: np.datetime64) -> FloatArray:
    """For each two codes of a band, the median size of their differences between satellites."""
    keys_a, keys_b = ((r.time - start + TAG_STEP // 2) // TAG_STEP * 100 + r.prn for r in (a, b))
    key, rows_a, rows_b = np.intersect1d(keys_a, keys_b, return_indices=True)
    sizes_m = []
    for ours, theirs in product(a.values, b.values):
        if ours[0] == "C" and ours[:2] == theirs[:2]:
            difference_m = a.values[ours][rows_a] - b.values[theirs][rows_b]
            known = np.isfinite(difference_m)
            between_m = np.diff(difference_m[known])[np.diff(key[known] // 100) == 0]
            sizes_m += [np.median(np.abs(between_m))] if len(between_m) else []
    return np.array(sizes_m)


def distinct_setups(setups: Iterable[AntennaSetup]) -> tuple[AntennaSetup, ...]:
    """In order of time, without those that only repeat the one before."""
    kept: list[AntennaSetup] = []
    for setup in sorted(setups, key=lambda setup: (setup.start, not setup.moved)):
        if kept and setup.start == kept[-1].start:
            continue
        if not kept or setup.moved or _mounting(setup) != _mounting(kept[-1]):
            kept.append(setup)
    return tuple(kept)


def _mounting(setup: AntennaSetup) -> tuple[object, ...]:
    return setup.antenna.split(), setup.serial, setup.eccentricity_enu_m


def _join_tracking(parts: Sequence[Tracking]) -> Tracking:
    def stack(columns: list[Mapping[str, np.ndarray]], fill: object) -> dict[str, np.ndarray]:
        return {
            code: np.concatenate(
                [
                    column[code] if code in column else np.full(len(part.time), fill)
                    for part, column in zip(parts, columns, strict=True)
                ]
            )
            for code in sorted({code for column in columns for code in column})
        }

    joined = Tracking(
        np.concatenate([part.time for part in parts]),
        np.concatenate([part.prn for part in parts]),
        stack([part.values for part in parts], np.nan),
        stack([part.lost_lock for part in parts], False),
    )
    order = np.lexsort((joined.time, joined.prn))
    time, prn = joined.time[order], joined.prn[order]
    return joined.take(order[np.r_[True, (time[1:] != time[:-1]) | (prn[1:] != prn[:-1])]])
