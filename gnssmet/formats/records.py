"""Text files of one record a line: numbered lines, rows of numbers, and damage in them."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import TypeVar

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.core.notices import warn
from gnssmet.formats.source import Limit, Source

T = TypeVar("T")
Line = tuple[int, str]
"""A line's number, from 1, and its text."""

MAX_SOLUTION_BYTES = 512 * 1024**2
"""A day of SINEX_TRO slants from 100 stations, every minute, takes about as much."""
MAX_LINE_CHARACTERS = 1000
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")

_NAMES_IN_FILE_NAME = (
    r"(?<![A-Z0-9])([A-Z0-9]{4}\d\d[A-Z]{3})_",
    r"(?<![A-Z0-9])([A-Z0-9]{4})\d{3}[0A-X](?![A-Z0-9])",
    r"(?<![A-Z0-9])(?!19\d\d|20\d\d)([A-Z0-9]{4})(?![A-Z0-9])",
)


def numbered_lines(source: Source) -> list[Line]:
    """A solution's non-blank lines, without a truncated last one: it may end within a number."""
    text = source.text_bytes(Limit(MAX_SOLUTION_BYTES, "a solution's file")).decode("latin-1")
    lines = [(n, line.rstrip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    if len(lines) > 1 and not text.endswith("\n"):
        (_, before), (number, last) = lines[-2:]
        if 4 < len(last) < len(before) and not last.startswith(("%", "--")):
            warn("input", f"{source} is cut off in line {number}. What comes before is used.")
            lines.pop()
    return lines


def parse_records(
    source: Source, lines: Iterable[Line], parse: Callable[[str], T | None], what: str | None = None
) -> list[T]:
    """The records that `parse` returns; it gives None for a line that holds no record.

    Lines that it fails on are skipped with a warning. If `what` is given, there must be a record.
    """
    records, damaged = [], []
    for number, line in lines:
        try:
            if len(line) > MAX_LINE_CHARACTERS:
                damaged.append(number)
            elif (record := parse(line)) is not None:
                records.append(record)
        except (ValueError, IndexError, KeyError, OverflowError):
            damaged.append(number)
    if what and not records:
        raise source.error(f"it holds no readable {what}", damaged[0] if damaged else None)
    if damaged:
        count = f"{len(damaged)} unreadable lines from line {damaged[0]} are"
        skipped = count if len(damaged) > 1 else f"the unreadable line {damaged[0]} is"
        warn("input", f"{source}: {skipped} skipped.")
    return records


def complete_lines(source: Source) -> list[str]:
    """All lines of a file of equally long rows, without a truncated last one."""
    *lines, last = source.text_bytes().decode("latin-1").split("\n")
    if last.strip() and lines and len(last.rstrip()) >= len(lines[-1].rstrip()):
        return [*lines, last]
    if last.strip():
        warn("input", f"{source} is cut off. What comes before the cut is used.")
    return lines


def number_rows(source: Source, lines: Sequence[str], width: int, comment: str = "!") -> FloatArray:
    """The first `width` numbers of each line that is neither blank nor a comment."""
    rows = [(n, line) for n, line in enumerate(lines, 1) if line.strip()[:1] not in ("", comment)]
    if not rows:
        raise source.error("it holds no values")
    if (values := _parsed([line for _, line in rows], width)) is not None:
        return values
    while len(rows) > 1:  # bisect for the first bad row
        first, second = rows[: len(rows) // 2], rows[len(rows) // 2 :]
        rows = first if _parsed([line for _, line in first], width) is None else second
    raise source.error(f"{width} numbers are expected", rows[0][0])


def _parsed(lines: list[str], width: int) -> FloatArray | None:
    try:
        values = np.loadtxt(lines, usecols=range(width), comments=None, ndmin=2)
    except ValueError:
        return None
    return values if len(values) == len(lines) and (np.abs(values) < 1e9).all() else None


def setting_for_file(source: Source, by_pattern: Mapping[str, T]) -> T | None:
    """The value of the longest pattern that matches the end of the file's path."""
    path = "/".join([source.path.absolute().parent.as_posix(), source.name])
    fitting = [pattern for pattern in by_pattern if fnmatchcase(path, f"*/{pattern}")]
    return by_pattern[max(fitting, key=len)] if fitting else None


def station_of_file(source: Source) -> str:
    """The station of a file that names none: as the user says, or else from the file's name."""
    if name := setting_for_file(source, source.hints.station):
        return name.strip().upper()
    stem = source.name.split(".")[0].upper()
    found = (re.search(pattern, stem) for pattern in _NAMES_IN_FILE_NAME)
    name = next((match[1] for match in found if match), stem or "SITE")
    warn("input", f"{source} names no station, so it is called {name}. reading.station sets that.")
    return name
