"""RINEX observation files, versions 2 to 4, plain or compact."""

from dataclasses import replace

import numpy as np

from gnssmet.core.arrays import BoolArray, IntArray, TimeArray
from gnssmet.core.notices import warn
from gnssmet.core.observations import Observations, Setup, Tracking, join_observations
from gnssmet.formats import rinex
from gnssmet.formats.digits import BLANK, ZERO, Characters, character_matrix, parse_fixed
from gnssmet.formats.format import Coverage, Format, parsing
from gnssmet.formats.gnss import compact
from gnssmet.formats.gnss.observation_epochs import Segment, split_epochs
from gnssmet.formats.source import Source
from gnssmet.geodesy.time import to_gps_time

FIELD, VALUE, DECIMALS = 16, 14, 3
LOST_LOCK_BIT, HALF_CYCLE_BIT = 1, 2


def read_observations(source: Source) -> list[Observations]:
    """The ranges and phases of every constellation; one item for each marker in the file."""
    data = source.text_bytes()
    if compact.is_compact(data):
        data = compact.expand(data, source)
    segments, damaged = split_epochs(data.removesuffix(b"\n").split(b"\n"), source)
    del data
    if not segments:
        raise source.error("it holds no whole epoch", damaged[0] if damaged else None)
    if damaged:
        warn("input", f"{source}, line {damaged[0]}: {len(damaged)} damaged epochs are skipped.")
    by_marker: dict[str, list[Observations]] = {}
    for segment in segments:
        part = _observations(segment, source)
        if part.tracking:
            by_marker.setdefault(part.marker, []).append(part)
    if not by_marker:
        raise source.error("it holds no range or phase", remedy="Give a file that has both.")
    found = [join_observations(parts) for parts in by_marker.values()]
    # The file's name can stand for one marker only.
    return [found[0], *(replace(other, station=other.marker[:4]) for other in found[1:])]


def _observations(segment: Segment, source: Source) -> Observations:
    header = segment.header
    with parsing(source, "the header"):
        epochs = to_gps_time(np.array(segment.time), header.time_scale)
    names, fields = _records(segment)
    system, prn, named = _satellites(names, header.version)
    time = np.repeat(epochs, segment.counts)
    restarted = np.repeat(segment.restarted, segment.counts)
    tracking, unreadable = {}, int((~named).sum())
    for letter in sorted(header.codes):
        rows = np.flatnonzero(named & (system == ord(letter)))
        if len(rows):
            records, bad = _tracking(
                segment, letter, fields[rows], time[rows], prn[rows], restarted[rows]
            )
            unreadable += bad
            if records.values:
                tracking[letter] = records
    if unreadable:
        warn("input", f"{source}: {unreadable} unreadable values are skipped.")
    return Observations(
        *rinex.station_names(segment.labels, source),
        approximate_xyz_m=header.approximate_xyz_m,
        setups=(Setup(epochs.min(), header.antenna, header.eccentricity_enu_m),),
        tracking=tracking,
        glonass_channels=header.glonass_channels,
    )


def _records(segment: Segment) -> tuple[Characters, Characters]:
    """Each record's satellite, and its values side by side."""
    if segment.header.version >= 3:
        most = max(len(codes) for codes in segment.header.codes.values())
        matrix = character_matrix(segment.records, 3 + FIELD * most)
        return matrix[:, :3], matrix[:, 3:]
    names = np.frombuffer(b"".join(segment.satellites), np.uint8).reshape(-1, 3)
    return names, character_matrix(segment.records, 80).reshape(len(names), -1)


def _satellites(names: Characters, version: float) -> tuple[IntArray, IntArray, BoolArray]:
    system, tens, units = names.astype(np.int64).T
    tens, units = np.where(tens == BLANK, 0, tens - ZERO), units - ZERO
    if version < 3:
        system = np.where(system == BLANK, ord("G"), system)
    return system, 10 * tens + units, (tens >= 0) & (tens < 10) & (units >= 0) & (units < 10)


def _tracking(
    segment: Segment,
    system: str,
    fields: Characters,
    time: TimeArray,
    prn: IntArray,
    restarted: BoolArray,
) -> tuple[Tracking, int]:
    """One constellation's records, and how many of its values were unreadable."""
    header, values, lost_lock, unreadable = segment.header, {}, {}, 0
    for column, code in enumerate(header.codes[system]):
        if code[0] not in "CL" or len(code) != 3:
            continue
        start = FIELD * column
        numbers, bad = parse_fixed(fields[:, start : start + VALUE], DECIMALS)
        unreadable += int(bad.sum())
        numbers[numbers == 0] = np.nan  # the format's other way to say "missing"
        if np.isnan(numbers).all():
            continue
        values[code] = numbers / header.scales.get((system, code), 1)
        if code[0] == "L":
            # A blank has none of these bits set, and a digit its own.
            bits = LOST_LOCK_BIT | (HALF_CYCLE_BIT if header.version >= 3 else 0)
            lost_lock[code] = (fields[:, start + VALUE] & bits).astype(bool) | restarted
    return Tracking(time, prn, values, lost_lock), unreadable


def coverage(stations: list[Observations]) -> Coverage:
    """The epochs and stations of what was read."""
    times = [
        np.unique(records.time) for station in stations for records in station.tracking.values()
    ]
    return Coverage(np.concatenate(times), tuple(station.identity for station in stations))


FORMAT = Format(
    "RINEX observations",
    "observations",
    lambda s: rinex.file_type(s) == "O",
    read_observations,
    coverage,
)
