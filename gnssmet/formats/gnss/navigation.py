"""RINEX navigation files, versions 2 to 4: the ephemerides of GPS, GLONASS, Galileo and BeiDou."""

import re
from collections.abc import Iterator
from itertools import compress

import numpy as np

from gnssmet.formats import rinex
from gnssmet.formats.format import Coverage, Format, Kind, number
from gnssmet.formats.records import warn_of_damage
from gnssmet.formats.source import Source
from gnssmet.geodesy.broadcast import Ephemeris
from gnssmet.geodesy.time import is_stray, to_gps_time

FIELD = 19
LINES = {"G": 7, "E": 7, "C": 7, "R": 4}
"""How many lines of a record are used, by constellation."""
UNUSED_SYSTEMS = "JSI"
FIRST_LINE = re.compile(r"[A-Z][ \d]\d [ \d]{4}")
TIME_SCALES = {"G": "GPS", "E": "GAL", "C": "BDT", "R": "UTC"}
# Version 4 also holds newer messages, whose fields mean other things.
LEGACY_MESSAGES = ("LNAV", "FDMA", "INAV", "FNAV", "D1", "D2")
# By the file's type. Version 2 defines only the first two; converters added the others.
VERSION_2_SYSTEMS = {"N": "G", "G": "R", "E": "E", "L": "E", "C": "C"}


def read_navigation(source: Source) -> list[Ephemeris]:
    """The records in the file's order."""
    lines = source.lines()
    try:
        header, first = rinex.parse_header(lines)
        version = rinex.version(header)
    except ValueError as error:
        raise source.error(f"the header cannot be read ({error})") from None
    system = VERSION_2_SYSTEMS[rinex.file_type(source) or ""] if version < 3 else ""
    if system == "G" and re.match(
        r"[EC](:| |AL|EI)", stated := header[rinex.VERSION_LABEL][0][40:]
    ):
        system = stated[0]
    by_line, damaged = {}, []
    for line, record in _records(lines, first, system):
        if record[0][0] in LINES and len(record) > 2 * LINES[record[0][0]] - 2:
            # The next record has lost its first line.
            whole = 8 if record[0][0] != "R" else 4 + (version > 3.045)
            damaged.append(line + whole)
            del record[whole:]
        try:
            if not (record[0][0] in UNUSED_SYSTEMS and FIRST_LINE.match(record[0])):
                by_line[line] = _ephemeris(record, version)
        except ValueError:
            damaged.append(line)
    stray = is_stray(np.array([record.time for record in by_line.values()], "datetime64[ns]"))
    damaged += compress(by_line, stray)
    ephemerides = list(compress(by_line.values(), ~stray))
    if not ephemerides:
        cause = "it holds no ephemeris of GPS, GLONASS, Galileo or BeiDou"
        raise source.error(cause, damaged[0] if damaged else None, "Use a mixed navigation file.")
    warn_of_damage(source, damaged, "Each takes its ephemeris with it.")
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
                record = [line if line[0].isalpha() else system + line]
        elif line.strip():
            if not record:  # its first line is lost
                start = index
            record.append(" " * len(system) + line)


def _ephemeris(record: list[str], version: float) -> Ephemeris:
    system = record[0][0]
    # A line too few or too many would move the values to other fields.
    lengths = (8,) if system != "R" else (4, 5) if version > 3.045 else (4,)
    if system not in LINES or len(record) not in lengths:
        raise ValueError("the record is not whole")
    full = record[:4] if system == "R" else record[:5]
    if any(len(line.rstrip()) < 80 for line in full) or any(
        (len(line[:80].rstrip()) - 4) % FIELD for line in record[len(full) : LINES[system]]
    ):
        raise ValueError("a line is cut off")
    fields = [line[i : i + FIELD] for line in record[: LINES[system]] for i in range(4, 80, FIELD)]
    values = np.array([number(field, 0.0) for field in fields[1:]])
    if not np.isfinite(values).all():
        raise ValueError("a value is not a number")
    time = to_gps_time(np.array([rinex.parse_epoch(record[0][3:23])]), TIME_SCALES[system])[0]
    return Ephemeris(f"{system}{int(record[0][1:3]):02}", time, values)


def _is_navigation(source: Source) -> bool:
    letter = rinex.file_type(source)
    return letter in ("N", "G") or (
        letter in VERSION_2_SYSTEMS and b" NAV" in source.head[:60].upper()
    )


FORMAT = Format(
    "RINEX navigation",
    Kind.NAVIGATION,
    _is_navigation,
    read_navigation,
    lambda records: Coverage(np.array([r.time for r in records])),
)
