"""Finding a table's headings and separator, and splitting its rows into cells."""

import csv
import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import islice
from typing import Any, NamedTuple

from gnssmet.formats.fixed_width import ROWS_AT_ONCE
from gnssmet.formats.tables.columns import Table
from gnssmet.formats.tables.headings import heading_keys
from gnssmet.formats.tables.values import TIME_HEADINGS, has_date

MAX_TITLE_LINES = 60
MAX_HEADING_CHARACTERS = 5000
SEPARATORS = ("\t", ";", ",", "|", " ")

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|NV|#)|```")
_NUMBERED = re.compile(r"#\d{1,3}[A-Za-z]?")
_CLOCK = re.compile(r"\d\d?:\d\d")


class Match(NamedTuple):
    """A heading that is understood."""

    rank: int
    position: int
    unit: str
    """As `key_of` spells it; empty where the heading states none."""


@dataclass(frozen=True)
class Layout:
    """How a file lays out a table."""

    line: int
    """Of the headings, from 1."""
    separator: str
    headings: tuple[str, ...]
    matches: dict[str, Match]
    """By the name of the column, or of the part of a time."""
    missing: tuple[str, ...]
    """The required columns that no heading supplies."""


@dataclass(frozen=True)
class Cells:
    """The text of a table's rows."""

    lines: list[int]
    columns: dict[int, list[str]]
    """By position."""
    ragged: list[int]
    """Lines with more or fewer cells than there are headings. Their cells are all empty."""
    commented: list[int]
    """Lines that are skipped as comments, but have a cell for every heading."""


def find_layout(text: str, table: Table) -> Layout | None:
    """The first line that has all the table's headings, or else the one that comes closest."""
    layouts = [_layout(table, *candidate) for candidate in _candidates(text[:65_536])]
    return min(layouts, key=lambda layout: len(layout.missing), default=None)


def split_cells(text: str, layout: Layout, positions: set[int]) -> Cells:
    """Some columns of the rows below the headings."""
    cells = Cells([], {position: [] for position in positions}, [], [])
    rows = _rows(text, layout, cells)
    while chunk := list(islice(rows, ROWS_AT_ONCE)):
        for position, column in cells.columns.items():
            shared: dict[str, str] = {}  # names and times repeat, and need be held only once
            column += [shared.setdefault(row[position], row[position]) for row in chunk]
    return cells


@lru_cache(maxsize=8)  # a file's start is tried against one table after another
def _candidates(text: str) -> list[tuple[int, str, tuple[str, ...], list[str]]]:
    found = []
    for number, line in enumerate(text.split("\n")[:MAX_TITLE_LINES], 1):
        if len(line) <= MAX_HEADING_CHARACTERS and "\0" not in line and re.search("[A-Za-z]", line):
            line = line.lstrip("#%* ")
            stated = [separator for separator in SEPARATORS[:-1] if separator in line]
            for separator in stated or [" "]:
                if separator == " ":
                    line = re.sub(r" +(?=[(\[])", "", line.strip())
                headings = tuple(heading.strip() for heading in next(_reader([line], separator)))
                found.append((number, separator, headings, heading_keys(headings)))
    return found


@cache
def _vocabulary(table: Table) -> dict[str, tuple[str, int, str]]:
    """The column, rank and unit that each key stands for."""
    timed = any(column.kind.endswith("time") for column in table.columns)
    words = dict(TIME_HEADINGS) if timed else {}
    for column in table.columns:
        for rank, alias in enumerate(column.aliases.split()):
            words[alias] = column.name, rank, ""
            for unit in column.units:
                for link in ("", "in"):
                    words.setdefault(alias + link + unit, (column.name, rank, unit))
    return words


def _layout(
    table: Table, line: int, separator: str, headings: tuple[str, ...], keys: list[str]
) -> Layout:
    words, matches = _vocabulary(table), dict[str, Match]()
    for position, key in enumerate(keys):
        if key in words:
            name, rank, unit = words[key]
            if name not in matches or rank < matches[name].rank:
                matches[name] = Match(rank, position, unit)
    times = {column.name for column in table.columns if column.kind.endswith("time")}
    present = (set(matches) - times) | (times if has_date(matches) else set())
    missing = tuple(need for need in table.required if present.isdisjoint(need.split("|")))
    return Layout(line, separator, headings, matches, missing)


def _reader(lines: Iterator[str] | list[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _rows(text: str, layout: Layout, cells: Cells) -> Iterator[list[str]]:
    lines = (line[0] for line in islice(re.finditer(r".*\n?", text), layout.line, None))
    if layout.separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    width = max(n for n, heading in enumerate(layout.headings, 1) if heading)
    headings = list(layout.headings)
    for number, row in _records(lines, layout, width):
        content = "".join(row).strip(" \t-=:\x1a")
        if not content or row == headings:
            continue
        if len(row) != width and layout.separator == " ":
            row = _with_clock_joined(row, width)
        fits = len(row) >= width and not (len(row) > len(headings) and "".join(row[width:]).strip())
        if content[0] in "#`" and _COMMENT.match(content):
            # `#1` is a name or a number. Anything else is a remark, or a row put aside.
            first = next(cell.strip() for cell in row if cell.strip(" \t-=:"))
            if not (fits and _NUMBERED.fullmatch(first)):
                cells.commented.extend([number] * (fits and bool(re.search(r"\d", content))))
                continue
        if not fits:
            cells.ragged.append(number)
            row = [""] * width
        cells.lines.append(number)
        yield row


def _records(lines: Iterator[str], layout: Layout, width: int) -> Iterator[tuple[int, list[str]]]:
    """Each row with its first line. A quote that is never closed must not swallow further rows."""
    number, taken, again = layout.line + 1, list[str](), deque[str]()

    def supply() -> Iterator[str]:
        while line := again.popleft() if again else next(lines, None):
            taken.append(line)
            yield line

    while True:
        with suppress(csv.Error):
            for row in _reader(supply(), layout.separator):
                if len(taken) > 1 and not _is_wrapped(row, taken, layout):
                    break
                yield number, row
                number += len(taken)
                taken.clear()
        if not taken:
            return
        yield number, [taken[0]]
        number += 1
        again.extendleft(reversed(taken[1:]))
        taken.clear()


def _is_wrapped(row: list[str], lines: list[str], layout: Layout) -> bool:
    """Whether lines are one row with breaks in a cell, and no later one is a row by itself."""
    separators = len(layout.headings) - 1
    alone = any(line.count(layout.separator) >= separators for line in lines[1:])
    return len(row) == len(layout.headings) and not (alone and layout.separator in lines[0])


def _with_clock_joined(row: list[str], width: int) -> list[str]:
    """Blanks as separators also split `2024-02-08 06:00`."""
    at = next((n for n, cell in enumerate(row) if n and _CLOCK.match(cell)), 0)
    if at and len(row) == width + 1:
        return [*row[: at - 1], " ".join(row[at - 1 : at + 1]), *row[at + 1 :]]
    return row
