"""Text files of one record a line: numbered lines, rows of numbers, and damage in them."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import TypeVar

import numpy as np

from gnssmet.core.arrays import FloatArray, IntArray
from gnssmet.core.notices import listed, warn
from gnssmet.formats.source import Limit, Source, split_limit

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

    A line for which it raises ValueError is skipped and named; any other exception is our own
    fault. If `what` is given, there must be a record.
    """
    records, damaged = [], []
    for number, line in lines:
        try:
            if len(line) > MAX_LINE_CHARACTERS:
                damaged.append(number)
            elif (record := parse(line)) is not None:
                records.append(record)
        except (ValueError, OverflowError):
            damaged.append(number)
    if what and not records:
        raise source.error(f"it holds no readable {what}", damaged[0] if damaged else None)
    warn_of_damage(source, damaged)
    return records


def warn_of_damage(source: Source, lines: Iterable[int], cost: str = "") -> None:
    """Name unreadable lines, if there are any. `cost` is a sentence on what else is lost."""
    if numbers := sorted(set(lines)):
        which = f"lines {listed(numbers, 8)} are" if numbers[1:] else f"line {numbers[0]} is"
        warn("input", f"{source}: the unreadable {which} skipped. {cost}".strip())


def opening_match(source: Source, row: re.Pattern[bytes]) -> re.Match[bytes] | None:
    """For a file without a header: its first line, or the second if the first is damaged."""
    head = source.head.lstrip(b"\n")
    return row.match(head) or row.match(head, head.find(b"\n") + 1)


def complete_lines(source: Source) -> list[str]:
    """All lines of a file of equally long rows, without a truncated last one."""
    *lines, last = source.text_bytes(split_limit()).decode("latin-1").split("\n")
    if last.strip() and lines and len(last.rstrip()) >= len(lines[-1].rstrip()):
        return [*lines, last]
    if last.strip():
        warn("input", f"{source} is cut off. What comes before the cut is used.")
    return lines


def number_rows(source: Source, lines: Sequence[str], width: int, comment: str = "!") -> FloatArray:
    """The first `width` numbers of each readable line that is neither blank nor a comment."""
    return numbered_rows(source, lines, width, comment)[1]


def numbered_rows(
    source: Source, lines: Sequence[str], width: int, comment: str = "!"
) -> tuple[IntArray, FloatArray]:
    """The line numbers of `number_rows`, and those. Unreadable lines are skipped and named."""
    rows = [(n, line) for n, line in enumerate(lines, 1) if line.strip()[:1] not in ("", comment)]
    if not rows:
        raise source.error("it holds no values")
    numbers, values = np.array([n for n, _ in rows]), _parsed([line for _, line in rows], width)
    if not (good := (np.abs(values) < 1e9).all(axis=1)).any():
        raise source.error(f"{width} numbers are expected", rows[0][0])
    warn_of_damage(source, numbers[~good].tolist())
    return numbers[good], values[good]


def _parsed(lines: list[str], width: int) -> FloatArray:
    """NaN for unreadable lines, which are found by bisection."""
    with suppress(ValueError):
        values = np.loadtxt(lines, usecols=range(width), comments=None, ndmin=2)
        if len(values) == len(lines):
            return values
    if not (half := len(lines) // 2):
        return np.full((1, width), np.nan)
    return np.vstack([_parsed(lines[:half], width), _parsed(lines[half:], width)])


def setting_for_file(source: Source, by_pattern: Mapping[str, T]) -> T | None:
    """The value of the longest pattern that matches the end of the file's path."""
    path = "/".join([source.path.absolute().parent.as_posix(), source.name])
    fitting = [
        pattern for pattern in by_pattern if fnmatchcase(path.lower(), f"*/{pattern.lower()}")
    ]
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
