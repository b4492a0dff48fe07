"""RINEX observation files: versions 2 to 4 are read, plain or compact, and 3.04 is written.

A file is first split into segments, each the epochs under one header, without parsing a number.
Each segment's values are then parsed a column at a time.
"""

import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from importlib.resources import files
from itertools import pairwise
from textwrap import wrap

import numpy as np

from gnssmet.core.arrays import BoolArray, IntArray, TimeArray
from gnssmet.core.names import domes_number
from gnssmet.core.notices import warn
from gnssmet.core.observations import AntennaSetup, Observations, Tracking, join_observations
from gnssmet.formats import rinex
from gnssmet.formats.fixed_width import (
    BLANK,
    ZERO,
    Characters,
    character_matrix,
    format_fixed,
    parse_fixed,
)
from gnssmet.formats.format import Coverage, Format, Kind, number, parsing
from gnssmet.formats.source import BLOCK_BYTES, Sink, Source, within_limit
from gnssmet.geodesy.time import to_gps_time

SYSTEMS = "GRECJSI"
# Version 2 names no tracking mode; these are the ones that its codes stand for.
VERSION_2_CODES = {"C1": "C1C", "P1": "C1P", "C2": "C2C", "P2": "C2P", "L1": "L1C", "L2": "L2P"}
DEFAULT_TIME_SCALE = {"R": "GLO", "C": "BDT"}

POWER_FAILURE, MOVING, NEW_SITE, HEADER, EXTERNAL, CYCLE_SLIP_RECORDS = range(1, 7)  # epoch flags
# Fortran may write no zero before the point. Version 2 has only its columns to tell an epoch from
# values; version 3 has its mark, and some converters miss the columns.
EPOCH_V2 = re.compile(rb"((?: [ \d]\d){5}[ \d]{3}\.[ \d]{7}| {26})  ([0-6 ])([ \d]{2}\d)")
EPOCH_V3 = re.compile(rb">( ?\d{4}(?: +\d\d?){4} +\d*\.\d*|) +([0-6])([ \d]{2}\d| \d(?!\d))")
SATELLITES_PER_LINE, VALUES_PER_LINE = 12, 5
HEADER_START = rinex.VERSION_LABEL.encode()
CRINEX_LABEL, LABEL_COLUMN = b"CRINEX VERS   / TYPE", 60

FIELD, VALUE, DECIMALS = 16, 14, 3  # F14.3, then the loss-of-lock and signal-strength digits
LOST_LOCK_BIT, HALF_CYCLE_BIT = 1, 2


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
    time: list[np.datetime64] = field(default_factory=list)
    restarted: list[bool] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    satellites: list[bytes] = field(default_factory=list)
    """Version 2 only: three characters a record."""
    records: list[bytes] = field(default_factory=list)

    @cached_property
    def lines_per_record(self) -> int:
        """Version 2 wraps a satellite's values over several lines."""
        return -(-len(self.header.codes["G"]) // VALUES_PER_LINE) if self.header.version < 3 else 1


def read_observations(source: Source) -> list[Observations]:
    """The ranges and phases of every constellation; one item for each marker in the file."""
    data = source.text_bytes()
    if b"COMPACT RINEX FORMAT" in data[:200]:
        data = _expand_hatanaka(data, source)
    segments, damaged = _split_epochs(data.removesuffix(b"\n").split(b"\n"), source)
    del data
    if not segments:
        raise source.error("it holds no complete epoch", damaged[0] if damaged else None)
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
    times = [
        np.unique(records.time) for station in stations for records in station.tracking.values()
    ]
    return Coverage(np.concatenate(times), tuple(station.identity for station in stations))


def _expand_hatanaka(data: bytes, source: Source) -> bytes:
    """Plain RINEX, by the `hatanaka` package's crx2rnx. Its wrapper discards a truncated file."""
    plain, error = within_limit(source, partial(_expand_each, data))
    if error and not plain:
        raise source.error(f"its Hatanaka compression is damaged ({error})")
    if error:
        warn("input", f"{source} is cut off or damaged ({error}). Complete epochs are used.")
    return plain


def _expand_each(data: bytes, sink: Sink) -> str:
    """Files joined end to end are expanded one by one. Returns the first error message."""
    starts = [max(found.start() - LABEL_COLUMN, 0) for found in re.finditer(CRINEX_LABEL, data)]
    parts = (data[start:end] for start, end in pairwise([0, *starts[1:], len(data)]))
    # A cut-off last line would expand to wrong numbers.
    errors = [_crx2rnx(part[: part.rfind(b"\n") + 1], sink) for part in parts]
    return next(filter(None, errors), "")


def _crx2rnx(data: bytes, sink: Sink) -> str:
    """Returns the program's error message; empty on success."""
    name = "crx2rnx.exe" if sys.platform == "win32" else "crx2rnx"
    command = [str(files("hatanaka.bin") / name), "-"]
    with tempfile.TemporaryFile() as packed, tempfile.TemporaryFile() as messages:
        packed.write(data)
        packed.seek(0)
        with subprocess.Popen(
            command, stdin=packed, stdout=subprocess.PIPE, stderr=messages
        ) as program:
            while program.stdout and (block := program.stdout.read(BLOCK_BYTES)):
                sink.write(block)
        messages.seek(0)
        words = messages.read(200).decode("latin-1").split("start>")[0].split()
    return (" ".join(words) or "no reason given") if program.returncode else ""


def _split_epochs(lines: list[bytes], source: Source) -> tuple[list[_Segment], list[int]]:
    """The file's segments, and the lines at which damage made it skip to the next epoch."""
    segment, index = _read_header(lines, 0, source)
    segments, damaged, moving, resyncing, moving_epochs = [segment], [], False, False, 0
    while index < len(lines):
        line, version_2 = lines[index], segment.header.version < 3
        found = (EPOCH_V2 if version_2 else EPOCH_V3).match(line)
        if not found:
            if HEADER_START in line:  # files joined end to end
                segment, index = _read_header(lines, index, source)
                segments.append(segment)
                moving = False
                continue
            if line.strip() and not resyncing and not _is_comment(line):
                damaged.append(index + 1)
                resyncing = True
            index += 1
            continue
        flag, count = int(found[2].strip() or 0), int(found[3].replace(b" ", b"0"))
        if MOVING <= flag <= EXTERNAL:
            moving = flag == MOVING or (moving and flag != NEW_SITE)
            changed = _after_event(segment, lines, index + 1, count, source)
            if changed is not segment:
                segments.append(segment := changed)
            index += 1 + count
            continue
        first = index + (max(-(-count // SATELLITES_PER_LINE), 1) if version_2 else 1)
        end = first + count * segment.lines_per_record
        try:
            time = rinex.parse_epoch(found[1])
            records = _epoch_records(lines, first, end, segment)
        except ValueError:
            damaged += [] if resyncing else [index + 1]
            index, resyncing = index + 1, True
            continue
        moving_epochs += moving
        if flag != CYCLE_SLIP_RECORDS and not moving:
            segment.time.append(time)
            segment.restarted.append(flag == POWER_FAILURE)
            segment.counts.append(count)
            segment.records += records
            if version_2:
                listed = b"".join([line[32:68].ljust(36) for line in lines[index:first]])
                segment.satellites.append(listed[: 3 * count])
        index, resyncing = end, False
    segments = [segment for segment in segments if segment.records]
    if moving_epochs:
        cause = f"an event record says that the antenna moves during {moving_epochs} epochs"
        remedy = "If it stood still, delete the record with event flag 2."
        if not segments:
            raise source.error(cause, remedy=remedy)
        warn("input", f"{source}: {cause}, which are skipped. {remedy}")
    return segments, damaged


def _is_comment(line: bytes) -> bool:
    return line[60:].strip() == b"COMMENT"


def _epoch_records(lines: list[bytes], first: int, end: int, segment: _Segment) -> list[bytes]:
    """An epoch's lines. One too few or too many would give values to the wrong satellites."""
    records = lines[first:end]
    missing = end - first - len(records)
    if missing >= segment.lines_per_record:
        raise ValueError("the file ends within an epoch")
    if segment.header.version >= 3:
        if b">" in b"".join(records):
            raise ValueError("records are missing")
    elif end < len(lines):
        after = lines[end]
        if not (EPOCH_V2.match(after) or HEADER_START in after or _is_comment(after)):
            following = next((line for line in lines[end : end + 50] if line.strip()), b"")
            cut_epoch_line = end == len(lines) - 1 and after[:4] == lines[first - 1][:4]
            if (
                following
                and not cut_epoch_line
                and (after.strip() or not EPOCH_V2.match(following))
            ):
                raise ValueError("the next epoch is not where it should be")
    return records + [b""] * missing  # trailing blank lines are often trimmed


def _read_header(lines: list[bytes], first: int, source: Source) -> tuple[_Segment, int]:
    with parsing(source, "the header") as place:
        place.line = first + 1
        text = (lines[index].decode("latin-1") for index in range(first, len(lines)))
        labels, count = rinex.parse_header(text)
        return _Segment(labels, _interpret_header(labels)), first + count


def _after_event(
    segment: _Segment, lines: list[bytes], first: int, count: int, source: Source
) -> _Segment:
    """A new segment if the event's header lines change anything but comments."""
    text = [line.decode("latin-1") for line in lines[first : first + count]]
    with parsing(source, "an event record") as place:
        place.line = first
        changes, _ = rinex.parse_header([*text, "END OF HEADER"])
        changes.pop("COMMENT", None)
        for label in ("SYS / # / OBS TYPES", "GLONASS SLOT / FRQ #"):
            if label in changes:  # these add to the earlier lines, constellation by constellation
                changes[label] = segment.labels.get(label, []) + changes[label]
        labels = segment.labels | changes
        return _Segment(labels, _interpret_header(labels)) if changes else segment


def _interpret_header(header: rinex.Header) -> _Header:
    """Raises ValueError or KeyError where a needed record is missing or unreadable."""
    version = rinex.version(header)
    codes = _codes_v2(header) if version < 3 else _codes_v3(header, version)
    up, east, north = _header_vector(header, "ANTENNA: DELTA H/E/N")
    stated_scale = "".join(re.findall("[A-Z]{3}", header.get("TIME OF FIRST OBS", [""])[0].upper()))
    try:
        position = _header_vector(header, "APPROX POSITION XYZ")
    except ValueError:
        position = (0.0, 0.0, 0.0)  # it is estimated anyway
    system = header[rinex.VERSION_LABEL][0][40]
    return _Header(
        version=version,
        codes=codes,
        scales=_scales(header, codes),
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


def _header_vector(header: rinex.Header, label: str) -> tuple[float, float, float]:
    line = header.get(label, [""])[-1]
    words = line.split()
    fields = words[:3] if len(words) >= 3 else [line[i : i + 14] for i in (0, 14, 28)]
    a, b, c = (number(field, 0.0) for field in fields)
    if not np.isfinite([a, b, c]).all():
        raise ValueError(f"{label} is not a number")
    return a, b, c


def _codes_v2(header: rinex.Header) -> dict[str, list[str]]:
    lines = header["# / TYPES OF OBSERV"]
    names = " ".join(line[6:] for line in lines).split()
    if len(names) != int(lines[0][:6]) or not names:
        raise ValueError("# / TYPES OF OBSERV does not list as many types as it counts")
    codes = [VERSION_2_CODES.get(name, name + "X") for name in names]
    return dict.fromkeys(SYSTEMS, codes)


def _codes_v3(header: rinex.Header, version: float) -> dict[str, list[str]]:
    codes: dict[str, list[str]] = {}
    counts, system = {}, ""
    for line in header["SYS / # / OBS TYPES"]:
        if line[0] != " ":
            system = line[0]
            codes[system], counts[system] = [], int(line[1:6])
        codes[system] += line[6:].split()
    if any(len(codes[system]) != count for system, count in counts.items()):
        raise ValueError("SYS / # / OBS TYPES does not list as many types as it counts")
    # Version 3.02 gave BeiDou's B1I the band number that B1C has now.
    modes = "IQX" if version < 3.035 else "IQ"
    if "C" in codes:
        codes["C"] = [
            f"{c[0]}2{c[2:]}" if c[1:2] == "1" and c[2:] in modes else c for c in codes["C"]
        ]
    return codes


def _scales(header: rinex.Header, codes: dict[str, list[str]]) -> dict[tuple[str, str], int]:
    scales: dict[tuple[str, str], int] = {}
    system, factor = "", 1
    for line in header.get("SYS / SCALE FACTOR", []):
        if line[0] != " ":
            system, factor = line[0], int(line[1:6])
        if factor not in (1, 10, 100, 1000):
            raise ValueError(f"{factor} is not a scale factor")
        scales |= {(system, code): factor for code in line[10:].split() or codes[system]}
    return scales


def _observations(segment: _Segment, source: Source) -> Observations:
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
        setups=(
            AntennaSetup(epochs.min(), header.antenna, header.eccentricity_enu_m, header.serial),
        ),
        tracking=tracking,
        glonass_channels=header.glonass_channels,
        receiver=segment.labels.get("REC # / TYPE / VERS", [""])[-1][20:40].strip(),
        domes=domes_number(segment.labels.get("MARKER NUMBER", [""])[-1]),
    )


def _records(segment: _Segment) -> tuple[Characters, Characters]:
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
    segment: _Segment,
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
        (f"{'':20}UNKNOWN", "REC # / TYPE / VERS"),
        (f"{'':20}{setup.antenna}", "ANT # / TYPE"),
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
