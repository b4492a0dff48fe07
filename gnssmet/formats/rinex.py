"""What all RINEX files share, read or written: the header, epochs and station names."""

import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from gnssmet.core.arrays import TimeArray
from gnssmet.formats.source import Source
from gnssmet.geodesy.time import from_calendar, seconds_since

Header = dict[str, list[str]]
"""The first 60 columns of each header line, by label."""

VERSION_LABEL = "RINEX VERSION / TYPE"
_FIRST_LINE = re.compile(rb"^ *(\d+(?:\.\d*)?) +(\S).{0,70}RINEX VERSION / TYPE", re.MULTILINE)
_STANDARD_FILE_NAME = re.compile(
    r"(\w{4})(\d{3}[0-9a-x](\d\d)?\.\d\d[a-z]|\d\d[a-z]{3}_[rsu]_.*)", re.I
)


def file_type(source: Source) -> str | None:
    """The type letter of a RINEX file, such as O, N or M."""
    found = _FIRST_LINE.search(source.head[:1000])
    return found[2].decode("latin-1").upper() if found else None


def parse_header(lines: Iterable[str]) -> tuple[Header, int]:
    """The header and its number of lines. Raises ValueError if it does not end."""
    header: Header = {}
    for count, line in enumerate(lines, 1):
        if line.strip() == "END OF HEADER" or line[60:].strip() == "END OF HEADER":
            return header, count
        header.setdefault(line[60:].strip(), []).append(line[:60].ljust(60))
    raise ValueError("END OF HEADER is missing")


def version(header: Header) -> float:
    """The format's version. Raises ValueError if it is unreadable."""
    return float(required(header, VERSION_LABEL)[0].strip().partition(" ")[0])


def required(header: Header, label: str) -> list[str]:
    """The lines with a label. Raises ValueError if there is none."""
    if label not in header:
        raise ValueError(f"{label} is missing")
    return header[label]


@lru_cache(maxsize=2**15)  # a network's files repeat the same epochs
def parse_epoch(fields: str | bytes) -> np.datetime64:
    """A time from year, month, day, hour, minute and second, separated by blanks."""
    year, month, day, hour, minute, second = fields.split()
    return from_calendar(int(year), int(month), int(day), int(hour), int(minute), float(second))


def station_names(header: Header, source: Source) -> tuple[str, str]:
    """The four-character name, and the fullest name known.

    A marker is often called by its town, and then a standard file name holds the code.
    """
    marker = header.get("MARKER NAME", [""])[-1].strip().upper()
    by_file = code_in_file_name(source)
    if re.fullmatch(r"\w{4}(\d\d[A-Z]{3})?", marker):
        return marker[:4], marker
    if by_file:
        return by_file, marker or by_file
    fullest = marker or source.name.split(".")[0].upper()
    return re.sub(r"[^A-Z0-9]", "", fullest)[:4] or "SITE", fullest


def code_in_file_name(source: Source) -> str:
    """The four characters that a standard file name begins with; empty for any other name."""
    found = _STANDARD_FILE_NAME.fullmatch(source.name)
    return found[1].upper() if found else ""


def header_line(content: str, label: str) -> str:
    """One line of a header to be written."""
    return f"{content:<60.60}{label}\n"


def calendar(time: TimeArray) -> list[tuple[int, int, int, int, int, float]]:
    """Year, month, day, hour, minute and second of each time."""
    minutes = time.astype("datetime64[m]")
    seconds = seconds_since(time, minutes).tolist()
    return [
        (t.year, t.month, t.day, t.hour, t.minute, second)
        for t, second in zip(np.asarray(minutes).tolist(), seconds, strict=True)
    ]


def system_letter(satellites: Iterable[str]) -> str:
    """The constellation of some satellites, or M for mixed."""
    letters = {name[0] for name in satellites}
    return letters.pop() if len(letters) == 1 else "M"


def opening_lines(version: float, file_type: str, satellites: Iterable[str], comment: str) -> str:
    """The first three lines. They carry no date, so that equal content gives equal files."""
    system = system_letter(satellites) if satellites else ""
    return (
        header_line(f"{version:9.2f}{'':11}{file_type:20}{system}", VERSION_LABEL)
        + header_line("gnssmet", "PGM / RUN BY / DATE")
        + header_line(comment, "COMMENT")
    )
