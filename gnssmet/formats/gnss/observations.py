"""RINEX observation files: versions 2 to 4 are read, plain or compact, and 3.04 is written.

A file is first split into segments, each the epochs under one header, without parsing a number.
Each segment's values are then parsed a column at a time.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, takewhile
from textwrap import wrap

import numpy as np
import pandas as pd

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray, TimeArray
from gnssmet.core.errors import InputError
from gnssmet.core.names import are_namesakes, domes_number
from gnssmet.core.notices import listed, warn
from gnssmet.core.observations import (
    AntennaSetup,
    Observations,
    Tracking,
    disagree,
    join_observations,
)
from gnssmet.formats import rinex
from gnssmet.formats.fixed_width import (
    BLANK,
    ZERO,
    Characters,
    Lines,
    format_fixed,
    parse_fixed,
)
from gnssmet.formats.format import Coverage, Format, Kind, number
from gnssmet.formats.gnss import compact
from gnssmet.formats.gnss.differences import Differences
from gnssmet.formats.records import warn_of_damage
from gnssmet.formats.source import Source, split_limit
from gnssmet.geodesy.time import is_stray, to_gps_time

SYSTEMS = "GRECJSI"
# Version 2 names no tracking mode; these are the ones that its codes stand for.
VERSION_2_CODES = {"C1": "C1C", "P1": "C1P", "C2": "C2C", "P2": "C2P", "L1": "L1C", "L2": "L2P"}
# Version 2.12 gives the civil signals letters, and leaves the digits to the P code.
VERSION_2_12_CODES = {
    kind + letter: kind + signal
    for kind in "CL"
    for letter, signal in zip("ABCD", ("1C", "1X", "2X", "2C"), strict=True)
}
DEFAULT_TIME_SCALE = {"R": "GLO", "C": "BDT"}
MOVING_MARKERS = re.compile("BORNE|CRAFT|FLOATING|GLACIER|BALLISTIC|ANIMAL|HUMAN")

POWER_FAILURE, MOVING, NEW_SITE, HEADER, EXTERNAL, CYCLE_SLIP_RECORDS = range(1, 7)  # epoch flags
# Fortran may write no zero before the point. Version 2 has only its columns to tell an epoch from
# values; version 3 has its mark, and some converters miss the columns.
EPOCH_V2 = re.compile(rb"((?: [ \d]\d){5}[ \d]{3}\.[ \d]{7}| {26})  ([0-6 ])([ \d]{2}\d)")
EPOCH_V3 = re.compile(rb">( ?\d{4}(?: +\d\d?){4} +\d*\.\d*| {20}) +([0-6])([ \d]{2}\d| \d(?!\d))")
DAMAGED_EPOCH_V2 = re.compile(rb" \d\d [ \d]\d(?: |$)|.{32}(?:[A-Z][ \d]\d){2}")
VALUES = re.compile(rb"(?:[A-Z][ \d]\d)?(?: {16})*[- \d]{10}\.\d{3}[- \d.]*$")
SATELLITES_PER_LINE, VALUES_PER_LINE, SATELLITES_COLUMN = 12, 5, 32
HEADER_START = rinex.VERSION_LABEL.encode()

FIELD, VALUE, DECIMALS = 16, 14, 3  # F14.3, then the loss-of-lock and signal-strength digits
LOST_LOCK_BIT, HALF_CYCLE_BIT = 1, 2
# So many fit the processor's cache.
FIELDS_AT_ONCE = 65_000

_Columns = Callable[[IntArray, BoolArray], tuple[IntArray, FloatArray, Characters]]
"""Given some records, and which of their columns are used: those records in any order, and their
values and loss-of-lock flags on (used column, record)."""


@dataclass(frozen=True)
class _Header:
    """The header's records that bear on the observations."""

    version: float
    codes: dict[str, list[str]]
    """By constellation, in the order of the columns, as RINEX 3 names them."""
    scales: dict[tuple[str, str], int]
    time_scale: str
    approximate_xyz_m: tuple[float, float, float]
    antenna: str
    serial: str
    eccentricity_enu_m: tuple[float, float, float]
    glonass_channels: dict[int, int]


@dataclass
class _Segment:
    """The epochs that one header describes."""

    labels: rinex.Header
    header: _Header
    moved: bool = False
    """Whether an event says that the antenna was set up anew."""
    time: list[np.datetime64] = field(default_factory=list)
    restarted: list[bool] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    first_lines: list[int] = field(default_factory=list)
    """Of each epoch's records."""

    @cached_property
    def lines_per_record(self) -> int:
        """Version 2 wraps a satellite's values over several lines."""
        return -(-len(self.header.codes["G"]) // VALUES_PER_LINE) if self.header.version < 3 else 1

    @property
    def has_records(self) -> bool:
        """Whether any epoch has."""
        return any(self.counts)


def read_observations(source: Source) -> list[Observations]:
    """The ranges and phases of every constellation; one item for each station in the file."""
    data = source.text_bytes()
    if packed := compact.is_compact(data):
        with suppress(ValueError, InputError):
            return [_ordinary_compact(data, source)]
        data = compact.expand(data, source)
    lines = Lines(data.replace(b"\0", b"?"))  # a block of zeros must not pass for missing values
    del data
    segments, damaged = _split_epochs(lines, source)
    if not segments:
        raise source.error("it holds no complete epoch", damaged[0] if damaged else None)
    damaged += _drop_stray_epochs(segments)
    stations: list[list[Observations]] = []
    unreadable: list[int] = []
    for segment in (segment for segment in segments if segment.has_records):
        if (part := _plain(lines, segment, source, unreadable)).tracking:
            if own := next((parts for parts in stations if _continues(part, parts)), None):
                own.append(part)
            else:
                stations.append([part])
    expanded = " Lines are counted in the expanded file." * packed
    warn_of_damage(source, damaged, f"Each costs one epoch at most.{expanded}")
    warn_of_damage(source, unreadable, f"Only the damaged values are lost.{expanded}")
    if not stations:
        raise source.error("it holds no range or phase", remedy="Give a file that has both.")
    first, *others = map(join_observations, stations)
    # The file's name can stand for one marker only.
    return [first] + [
        other if other.marker == first.marker else replace(other, station=other.marker[:4])
        for other in others
    ]


def _ordinary_compact(data: bytes, source: Source) -> Observations:
    """Raises ValueError for a file that must be expanded first; see `differences`."""
    lines = Lines(data)
    segment, first = _read_header(lines, compact.HEADER_LINES, source)
    header, version_2 = segment.header, segment.header.version < 3
    if not data.startswith(b"1.0" if version_2 else (b"3.0", b"3.1")):
        raise ValueError("the versions do not match")
    labels = (lines[index][compact.LABEL_COLUMN :].rstrip() for index in (0, first - 1))
    shifted = any(len(code) > 3 for codes in header.codes.values() for code in codes)
    if tuple(labels) != (compact.LABEL, b"END OF HEADER") or shifted or header.version < 2:
        raise ValueError("the header is damaged")
    if len(lines) * FIELD * (1 + max(map(len, header.codes.values()))) > split_limit().size:
        raise ValueError("it may be too large")
    body, epoch = Differences(lines, first, version_2), EPOCH_V2 if version_2 else EPOCH_V3
    if not all(map(epoch.fullmatch, body.events)):
        raise ValueError("an event's line is damaged")
    for line in body.epochs:
        found = epoch.fullmatch(line)
        if not found or int(found[2]) > POWER_FAILURE:
            raise ValueError("an epoch's line is damaged")
        segment.time.append(rinex.parse_epoch(found[1]))
        segment.restarted.append(int(found[2]) == POWER_FAILURE)
    segment.counts = body.counts.tolist()

    def columns(rows: IntArray, used: BoolArray) -> tuple[IntArray, FloatArray, Characters]:
        rows, thousandths, flags = body.values(rows, used)
        return rows, thousandths / 10**DECIMALS, flags

    station, named = _observations(segment, body.names, columns, source)
    if not (named.all() and station.tracking) or is_stray(np.array(segment.time, "M8[ns]")).any():
        raise ValueError("some records are damaged")
    return join_observations([station])


def _continues(part: Observations, parts: list[Observations]) -> bool:
    return (
        part.marker == parts[0].marker
        and not are_namesakes(part.identity, parts[0].identity)
        and not any(disagree(part, other) for other in parts)
    )


def observation_bytes(observations: Observations, comment: str) -> bytes:
    """A RINEX 3.04 file, for a station that has records and one antenna setup."""
    tracking = observations.tracking
    width = 3 + FIELD * max(len(records.values) for records in tracking.values()) + 1
    lines = np.vstack([_record_lines(*item, width) for item in tracking.items()])
    time = np.concatenate([records.time for records in tracking.values()])
    order = np.argsort(time, kind="stable")
    epochs, first, counts = np.unique(time[order], return_index=True, return_counts=True)
    body, parts = lines[order].tobytes(), [_header_text(observations, epochs, comment).encode()]
    stamps = rinex.calendar(epochs)
    for epoch, start, count in zip(stamps, first.tolist(), counts.tolist(), strict=True):
        parts.append(b"> %4d %02d %02d %02d %02d%11.7f  0%3d\n" % (*epoch, count))
        parts.append(body[start * width : (start + count) * width])
    return b"".join(parts)


def coverage(stations: list[Observations]) -> Coverage:
    """The epochs and stations of what was read."""
    tags = [records.time for station in stations for records in station.tracking.values()]
    times = [pd.unique(time) for time in tags]
    return Coverage(np.concatenate(times), tuple(station.identity for station in stations))


def _split_epochs(lines: Lines, source: Source) -> tuple[list[_Segment], list[int]]:
    """The file's segments, and the lines at which damage made it skip to the next epoch."""
    segment, index = _read_header(lines, 0, source)
    segments, damaged, moving, resyncing, moving_epochs = [segment], [], False, False, 0
    total = len(lines)
    while index < total:
        line, version_2 = lines[index], segment.header.version < 3
        found = (EPOCH_V2 if version_2 else EPOCH_V3).match(line)
        if not found:
            if HEADER_START in line:  # files joined end to end
                try:
                    segment, index = _read_header(lines, index, source)
                    segments.append(segment)
                except InputError as error:
                    warn("input", f"{error} The epochs under that header are skipped.")
                    later = range(index + 1, total)
                    index = next((n for n in later if HEADER_START in lines[n]), total)
                moving = False
                continue
            if line.strip() and not resyncing and not _is_comment(line):
                damaged.append(index + 1)
                resyncing = True
            index += 1
            continue
        flag, count = int(found[2].strip() or 0), int(found[3].replace(b" ", b"0"))
        if MOVING <= flag <= EXTERNAL:
            event = _event_records(lines, index, count, version_2)
            if event is None:
                damaged.append(index + 1)
                index, resyncing = index + 1, True
                continue
            moving = flag == MOVING or (moving and flag != NEW_SITE)
            changed = _after_event(segment, event, flag == NEW_SITE, source, index + 1)
            if changed is not segment:
                segments.append(segment := changed)
            index += 1 + len(event)
            continue
        first = index + (-(-count // SATELLITES_PER_LINE) or 1 if version_2 else 1)
        end = first + count * segment.lines_per_record
        try:
            time = rinex.parse_epoch(found[1])
        except ValueError:
            last = None
        else:
            last = _end_v2(lines, first, end, segment) if version_2 else _end_v3(lines, first, end)
        if last is None:
            damaged += [] if resyncing else [index + 1]
            index, resyncing = index + 1, True
            continue
        if last < end:
            damaged.append(index + 1)
        moving_epochs += moving
        if flag != CYCLE_SLIP_RECORDS and not moving:
            segment.time.append(time)
            segment.restarted.append(flag == POWER_FAILURE)
            segment.counts.append((last - first) // segment.lines_per_record)
            segment.first_lines.append(first + 1)
        index, resyncing = last, False
    segments = [segment for segment in segments if segment.has_records]
    if moving_epochs:
        cause = f"an event record says that the antenna moves during {moving_epochs} epochs"
        remedy = "If it stood still, delete the record with event flag 2."
        if not segments:
            raise source.error(cause, remedy=remedy)
        warn("input", f"{source}: {cause}, which are skipped. {remedy}")
    return segments, damaged


def _drop_stray_epochs(segments: list[_Segment]) -> list[int]:
    """Returns their lines."""
    stray = is_stray(np.array([time for part in segments for time in part.time], "M8[ns]"))
    ends = np.cumsum([len(segment.time) for segment in segments])
    lines = []
    for segment, own in zip(segments, np.split(stray, ends[:-1]), strict=True):
        if own.any():
            lines += [first - 1 for first in compress(segment.first_lines, own)]
            for name in ("time", "restarted", "counts", "first_lines"):
                setattr(segment, name, list(compress(getattr(segment, name), ~own)))
    return lines


def _is_comment(line: bytes) -> bool:
    return line[60:].strip() == b"COMMENT"


def _end_v3(lines: Lines, first: int, end: int) -> int:
    """Where an epoch's lines end. Each names its satellite, so they count if some are missing."""
    end = min(end, len(lines))
    if lines.holds(b">", first, end):
        return next((index for index in range(first, end) if EPOCH_V3.match(lines[index])), end)
    return end


def _end_v2(lines: Lines, first: int, end: int, segment: _Segment) -> int | None:
    """The same; None if a line too few or too many would give values to other satellites."""
    beyond = end - len(lines)
    if beyond < 0:
        return end if _ends_epoch(lines, end) else None
    # Trailing blank lines are often trimmed.
    return end if min(beyond, end - first) < segment.lines_per_record else None


def _ends_epoch(lines: Lines, end: int) -> bool:
    """Whether a version 2 epoch may end before this line."""
    if EPOCH_V2.match(lines[end]):
        return True
    following = next((line for line in lines[end : end + 50] if line.strip()), b"")
    if not following or EPOCH_V2.match(following) or _is_comment(following):
        return True
    # A damaged epoch line still begins like one, or lists satellites.
    return HEADER_START in following or bool(DAMAGED_EPOCH_V2.match(lines[end]))


def _event_records(lines: Lines, at: int, count: int, version_2: bool) -> list[str] | None:
    """The header lines after an event's line; None if it is an epoch whose flag is damaged."""
    epoch = EPOCH_V2 if version_2 else EPOCH_V3
    records = list(takewhile(lambda line: not epoch.match(line), lines[at + 1 : at + 1 + count]))
    if any(VALUES.match(line) for line in records):
        return None
    return [line.decode("latin-1") for line in records]


def _read_header(lines: Lines, first: int, source: Source) -> tuple[_Segment, int]:
    text = (lines[index].decode("latin-1") for index in range(first, len(lines)))
    try:
        labels, count = rinex.parse_header(text)
        header = _interpret_header(labels, source)
    except ValueError as error:
        raise source.error(f"the header cannot be read ({error})", first + 1) from None
    return _Segment(labels, header), first + count


def _after_event(
    segment: _Segment, records: list[str], moved: bool, source: Source, line: int
) -> _Segment:
    """A new segment if the antenna was moved, or the event changes anything but comments."""
    changes, _ = rinex.parse_header([*records, "END OF HEADER"])
    changes.pop("COMMENT", None)
    for label in ("SYS / # / OBS TYPES", "SYS / SCALE FACTOR", "GLONASS SLOT / FRQ #"):
        if label in changes:  # these add to the earlier lines, constellation by constellation
            changes[label] = segment.labels.get(label, []) + changes[label]
    if not (changes or moved):
        return segment
    labels = segment.labels | changes
    try:
        header = _interpret_header(labels, source)
    except ValueError as error:
        raise source.error(f"an event record cannot be read ({error})", line) from None
    return _Segment(labels, header, moved or (segment.moved and not segment.has_records))


def _interpret_header(header: rinex.Header, source: Source) -> _Header:
    """Raises ValueError where a needed record is missing or unreadable."""
    version = rinex.version(header)
    codes = _codes_v2(header) if version < 3 else _codes_v3(header, version)
    up, east, north = _header_vector(header, "ANTENNA: DELTA H/E/N", source)
    position = _header_vector(header, "APPROX POSITION XYZ", source)
    stated_scale = "".join(re.findall("[A-Z]{3}", header.get("TIME OF FIRST OBS", [""])[0].upper()))
    system = header[rinex.VERSION_LABEL][0][40]
    if MOVING_MARKERS.search(platform := header.get("MARKER TYPE", [""])[-1].strip().upper()):
        warn("input", f"{source}: its marker type is {platform}, but it is solved as static.")
    if corrected := [line[0] for line in header.get("SYS / PCVS APPLIED", []) if line[1:].strip()]:
        warn(
            "antennas",
            f"{source}: its header says that the phases of {listed(corrected)} are corrected for "
            "the antenna already, and they are corrected again. Give the uncorrected file.",
        )
    return _Header(
        version=version,
        codes=codes,
        scales=_scales(header, codes, version),
        time_scale=stated_scale or DEFAULT_TIME_SCALE.get(system, "GPS"),
        approximate_xyz_m=position,
        antenna=header.get("ANT # / TYPE", [""])[-1][20:40].rstrip(),
        serial=header.get("ANT # / TYPE", [""])[-1][:20].strip(),
        eccentricity_enu_m=(east, north, up),
        glonass_channels={
            int(slot): int(channel)
            for line in header.get("GLONASS SLOT / FRQ #", [])
            for slot, channel in re.findall(r"R([ \d]\d) +([-+]?\d\d?)", line)
        },
    )


def _header_vector(header: rinex.Header, label: str, source: Source) -> tuple[float, float, float]:
    """Zero where it is missing or unreadable, since the antenna's position is estimated anyway."""
    line = header.get(label, [""])[-1]
    words = line.split()
    fields = words[:3] if len(words) >= 3 else [line[i : i + 14] for i in (0, 14, 28)]
    with suppress(ValueError):
        a, b, c = (number(field, 0.0) for field in fields)
        if np.isfinite([a, b, c]).all():
            return a, b, c
    warn("input", f"{source}: the header's unreadable {label} is skipped.")
    return 0.0, 0.0, 0.0


def _codes_v2(header: rinex.Header) -> dict[str, list[str]]:
    lines = rinex.required(header, "# / TYPES OF OBSERV")
    names = " ".join(line[6:] for line in lines).split()
    if len(names) != int(lines[0][:6]) or not names:
        raise ValueError("# / TYPES OF OBSERV does not list as many types as it counts")
    known = VERSION_2_CODES | VERSION_2_12_CODES | ({"L1": "L1P"} if "LA" in names else {})
    codes = [known.get(name, name + "X") for name in names]
    return dict.fromkeys(SYSTEMS, codes)


def _codes_v3(header: rinex.Header, version: float) -> dict[str, list[str]]:
    codes: dict[str, list[str]] = {}
    counts, system = {}, ""
    for line in rinex.required(header, "SYS / # / OBS TYPES"):
        if line[0] != " " or not system:
            system = line[0]
            codes[system], counts[system] = [], int(line[1:6])
        codes[system] += [_current_code(system, code, version) for code in line[6:].split()]
    if any(len(codes[system]) != count for system, count in counts.items()):
        raise ValueError("SYS / # / OBS TYPES does not list as many types as it counts")
    return codes


def _current_code(system: str, code: str, version: float) -> str:
    """Version 3.02 gave BeiDou's B1I the band number that B1C has now."""
    modes = "IQX" if version < 3.035 else "IQ"
    return f"{code[0]}2{code[2:]}" if system + code[1:2] == "C1" and code[2:] in modes else code


def _scales(
    header: rinex.Header, codes: dict[str, list[str]], version: float
) -> dict[tuple[str, str], int]:
    """What the values were multiplied by, by constellation and code."""
    scales: dict[tuple[str, str], int] = {}
    system, factor = "", 1
    for line in header.get("SYS / SCALE FACTOR", []):
        if line[0] != " ":
            system, factor = line[0], int(line[1:6])
        named = [_current_code(system, code, version) for code in line[10:].split()]
        scales |= {(system, code): factor for code in named or codes.get(system, [])}
    for line in header.get("OBS SCALE FACTOR", []) if version < 3 else ():
        factor = int(line[:6].strip() or factor)
        names = " ".join(line[6:] for line in header["# / TYPES OF OBSERV"]).split()
        for name, code in zip(names, codes["G"], strict=True):
            if name in (line[12:].split() or names):
                scales |= {(system, code): factor for system in SYSTEMS}
    if wrong := set(scales.values()) - {1, 10, 100, 1000}:
        raise ValueError(f"{wrong.pop()} is not a scale factor")
    return scales


def _plain(lines: Lines, segment: _Segment, source: Source, unreadable: list[int]) -> Observations:
    """The segment's records. The lines with unreadable values are added to the list."""
    start, names = _records(lines, segment)
    bad_column = np.full(len(start), -1)

    def columns(rows: IntArray, used: BoolArray) -> tuple[IntArray, FloatArray, Characters]:
        numbers, flags, bad_column[rows] = _values(lines, start[rows], segment.header.version, used)
        return rows, numbers, flags

    station, named = _observations(segment, names, columns, source)
    bad_column[~named] = 0
    bad = np.flatnonzero(bad_column >= 0)
    wrapped = (segment.lines_per_record > 1) * (bad_column[bad] // VALUES_PER_LINE)
    unreadable += (start[bad] + 1 + wrapped).tolist()
    return station


def _observations(
    segment: _Segment, names: Characters, columns: _Columns, source: Source
) -> tuple[Observations, BoolArray]:
    """From records of these satellites; and which of the names are sound."""
    header = segment.header
    try:
        epochs = to_gps_time(np.array(segment.time, "M8[ns]"), header.time_scale)
    except ValueError as error:
        raise source.error(
            f"its header states an {error}", remedy="Write GPS there, if that is its time."
        ) from None
    system, prn, named = _satellites(names, header.version)
    named &= np.isin(system, [ord(letter) for letter in header.codes])
    time = np.repeat(epochs, segment.counts)
    restarted = np.repeat(segment.restarted, segment.counts)
    tracking = {}
    for letter, codes in sorted(header.codes.items()):
        used = np.array([code[0] in "CL" and len(code) == 3 for code in codes], bool)
        if len(rows := np.flatnonzero(named & (system == ord(letter)))) and codes:
            rows, numbers, flags = columns(rows, used)
            values, lost_lock = {}, {}
            for code, own, flag in zip(compress(codes, used), numbers, flags, strict=True):
                own[own == 0] = np.nan  # the format's other way to say "missing"
                if np.isnan(own).all():
                    continue
                values[code] = own / header.scales.get((letter, code), 1)
                if code[0] == "L":
                    # A blank has none of these bits set, and a digit its own.
                    bits = LOST_LOCK_BIT | (HALF_CYCLE_BIT if header.version >= 3 else 0)
                    lost_lock[code] = (flag & bits).astype(bool) | restarted[rows]
            if values:
                tracking[letter] = Tracking(time[rows], prn[rows], values, lost_lock)
    setup = AntennaSetup(
        epochs.min(), header.antenna, header.eccentricity_enu_m, header.serial, segment.moved
    )
    station = Observations(
        *rinex.station_names(segment.labels, source),
        approximate_xyz_m=header.approximate_xyz_m,
        setups=(setup,),
        tracking=tracking,
        glonass_channels=header.glonass_channels,
        receiver=segment.labels.get("REC # / TYPE / VERS", [""])[-1][20:40].strip(),
        domes=domes_number(segment.labels.get("MARKER NUMBER", [""])[-1]),
    )
    return station, named


def _records(lines: Lines, segment: _Segment) -> tuple[IntArray, Characters]:
    """The index of each record's first line, and its satellite."""
    counts = np.array(segment.counts)
    first = np.repeat(np.array(segment.first_lines) - 1, counts)
    place = np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts, counts)
    start = first + segment.lines_per_record * place
    if segment.header.version >= 3:
        return start, np.maximum(lines.cells(start, 0, 3), BLANK)
    line, column = np.divmod(place, SATELLITES_PER_LINE)
    line += first + np.repeat(-counts // SATELLITES_PER_LINE, counts)
    names = lines.cells(line, SATELLITES_COLUMN + 3 * column, 3)
    return start, np.where(names, names, np.uint8(BLANK))


def _satellites(names: Characters, version: float) -> tuple[IntArray, IntArray, BoolArray]:
    system, tens, units = names.astype(np.int64).T
    tens, units = np.where(tens == BLANK, 0, tens - ZERO), units - ZERO
    if version < 3:
        system = np.where(system == BLANK, ord("G"), system)
    return system, 10 * tens + units, (tens >= 0) & (tens < 10) & (units >= 0) & (units < 10)


def _values(
    lines: Lines, start: IntArray, version: float, used: BoolArray
) -> tuple[FloatArray, Characters, IntArray]:
    """Values and flags as for `_Columns`, and for each record an unreadable column, or -1."""
    numbers = np.empty((used.sum(), len(start)))
    flags, unreadable = np.empty(numbers.shape, np.uint8), np.full(len(start), -1)
    step = max(FIELDS_AT_ONCE // len(used), 1)
    for first in range(0, len(start), step):
        rows = slice(first, first + step)
        fields = _fields(lines, start[rows], version, len(used))
        wanted = fields.swapaxes(0, 1)[used].reshape(-1, FIELD)
        parsed, bad = parse_fixed(wanted[:, :VALUE], DECIMALS)
        numbers[:, rows] = parsed.reshape(-1, len(fields))
        flags[:, rows] = wanted[:, VALUE].reshape(-1, len(fields))
        # An unused value does not matter, but a line that ends within it has lost those after it.
        damaged = (fields[..., VALUE - DECIMALS - 1] == BLANK) & ~used
        damaged[damaged] = (fields[damaged][:, : VALUE - DECIMALS - 1] != BLANK).any(axis=1)
        damaged[:, used] = bad.reshape(-1, len(fields)).T
        record, column = np.nonzero(damaged)
        np.maximum.at(unreadable, first + record, column)
    return numbers, flags, unreadable


def _fields(lines: Lines, start: IntArray, version: float, count: int) -> Characters:
    """On (record, value, character). Control characters count as blanks."""
    if version >= 3:
        cells = lines.cells(start, 3, FIELD * count)
    else:
        wrapped = start[:, None] + np.arange(-(-count // VALUES_PER_LINE))
        cells = lines.cells(wrapped.ravel(), 0, FIELD * VALUES_PER_LINE)
    np.maximum(cells, np.full_like(cells, BLANK), out=cells)  # numpy is far slower with a scalar
    return cells.reshape(len(start), -1, FIELD)[:, :count]


def _record_lines(system: str, records: Tracking, width: int) -> Characters:
    lines = np.full((len(records.time), width), BLANK, np.uint8)
    lines[:, 0], lines[:, -1] = ord(system), ord("\n")
    lines[:, 1], lines[:, 2] = ZERO + records.prn // 10, ZERO + records.prn % 10
    for column, (code, values) in enumerate(records.values.items()):
        start = 3 + FIELD * column
        lines[:, start : start + VALUE] = format_fixed(values, DECIMALS, VALUE)
        if code in records.lost_lock:
            lines[records.lost_lock[code], start + VALUE] = ZERO + LOST_LOCK_BIT
    return lines


def _header_text(observations: Observations, epochs: TimeArray, comment: str) -> str:
    (setup,) = observations.setups
    east, north, up = setup.eccentricity_enu_m
    records = [
        (observations.marker, "MARKER NAME"),
        ("", "OBSERVER / AGENCY"),
        (f"{'':20}{observations.receiver or 'UNKNOWN'}", "REC # / TYPE / VERS"),
        (f"{setup.serial:20}{setup.antenna}", "ANT # / TYPE"),
        ("".join(f"{x:14.4f}" for x in observations.approximate_xyz_m), "APPROX POSITION XYZ"),
        (f"{up:14.4f}{east:14.4f}{north:14.4f}", "ANTENNA: DELTA H/E/N"),
    ]
    for system, tracked in observations.tracking.items():
        codes = _continued(f"{system}{len(tracked.values):5}", wrap(" ".join(tracked.values), 52))
        records += [(line, "SYS / # / OBS TYPES") for line in codes]
    records += [(system, "SYS / PHASE SHIFT") for system in observations.tracking]
    if channels := observations.glonass_channels:
        slots = [f"R{prn:02} {channel:2}" for prn, channel in sorted(channels.items())]
        rows = [" ".join(slots[i : i + 8]) for i in range(0, len(slots), 8)]
        records += [(line, "GLONASS SLOT / FRQ #") for line in _continued(f"{len(slots):3}", rows)]
        records.append(("", "GLONASS COD/PHS/BIS"))
    if len(epochs) > 1:
        records.append((f"{np.diff(epochs).min() / np.timedelta64(1, 's'):10.3f}", "INTERVAL"))
    first = "{:6}{:6}{:6}{:6}{:6}{:13.7f}     GPS".format(*rinex.calendar(epochs[:1])[0])
    records += [(first, "TIME OF FIRST OBS"), ("", "END OF HEADER")]
    systems = "".join(observations.tracking)
    opening = rinex.opening_lines(3.04, "OBSERVATION DATA", systems, comment)
    return opening + "".join(rinex.header_line(*record) for record in records)


def _continued(lead: str, rows: list[str]) -> list[str]:
    return [f"{' ' * len(lead) if index else lead} {row}" for index, row in enumerate(rows)]


FORMAT = Format(
    "RINEX observations",
    Kind.OBSERVATIONS,
    lambda s: rinex.file_type(s) == "O",
    read_observations,
    coverage,
)
