"""RINEX navigation files, versions 2 to 4: the ephemerides of GPS, GLONASS, Galileo and BeiDou."""

from collections.abc import Iterator

import numpy as np

from gnssmet.core.notices import warn
from gnssmet.formats import rinex
from gnssmet.formats.format import Coverage, Format, Kind, number, parsing
from gnssmet.formats.source import Source
from gnssmet.geodesy.broadcast import Ephemeris
from gnssmet.geodesy.time import to_gps_time

FIELD = 19
LINES = {"G": 7, "E": 7, "C": 7, "R": 4}
"""How many lines of a record are used, by constellation."""
TIME_SCALES = {"G": "GPS", "E": "GAL", "C": "BDT", "R": "UTC"}
# Version 4 also holds newer messages, whose fields mean other things.
LEGACY_MESSAGES = ("LNAV", "FDMA", "INAV", "FNAV", "D1", "D2")
VERSION_2_SYSTEMS = {"N": "G", "G": "R"}


def read_navigation(source: Source) -> list[Ephemeris]:
    """The records in the file's order."""
    lines = source.lines()
    with parsing(source, "the header"):
        header, first = rinex.parse_header(lines)
        version = rinex.version(header)
    system = VERSION_2_SYSTEMS.get(rinex.file_type(source) or "", "G") if version < 3 else ""
    ephemerides, damaged = [], []
    for line, record in _records(lines, first, system):
        if record[0][0] in LINES:
            try:
                ephemerides.append(_ephemeris(record))
            except ValueError:
                damaged.append(line)
    if not ephemerides:
        cause = "it holds no ephemeris of GPS, GLONASS, Galileo or BeiDou"
        raise source.error(cause, damaged[0] if damaged else None, "Use a mixed navigation file.")
    if damaged:
        warn("input", f"{source}, line {damaged[0]}: {len(damaged)} damaged records are skipped.")
    return ephemerides


def _records(lines: list[str], first: int, system: str) -> Iterator[tuple[int, list[str]]]:
    """Each record and its line, in the columns of version 3. `system` is given for version 2."""
    record: list[str] = []
    start, wanted = 0, True
    for index, line in enumerate([*lines[first:], ">"], first + 1):
        if line[:3].strip():
            if record and wanted:
                yield start, record
            record, start = [], index
            if line.startswith(">"):
                words = line.split()
                wanted = words[1:2] == ["EPH"] and words[-1] in LEGACY_MESSAGES
            else:
                record = [system + line]
        elif record:
            record.append(" " * len(system) + line)


def _ephemeris(record: list[str]) -> Ephemeris:
    system = record[0][0]
    if len(record) < LINES[system] or any(len(line.rstrip()) < 80 for line in record[:4]):
        raise ValueError("the record is cut off")
    fields = [line[i : i + FIELD] for line in record[: LINES[system]] for i in range(4, 80, FIELD)]
    values = np.array([number(field, 0.0) for field in fields[1:]])
    if not np.isfinite(values).all():
        raise ValueError("a value is not a number")
    time = to_gps_time(np.array([rinex.parse_epoch(record[0][3:23])]), TIME_SCALES[system])[0]
    return Ephemeris(f"{system}{int(record[0][1:3]):02}", time, values)


def _is_navigation(source: Source) -> bool:
    return rinex.file_type(source) in VERSION_2_SYSTEMS


FORMAT = Format(
    "RINEX navigation",
    Kind.NAVIGATION,
    _is_navigation,
    read_navigation,
    lambda records: Coverage(np.array([r.time for r in records])),
)
