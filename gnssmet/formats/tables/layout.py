"""Finding a table's headings and separator, and splitting its rows into cells."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import islice
from typing import Any, NamedTuple

from gnssmet.formats.fixed_width import ROWS_AT_ONCE
from gnssmet.formats.tables.columns import Table, key_of
from gnssmet.formats.tables.values import TIME_HEADINGS, has_date

MAX_TITLE_LINES = 60
MAX_HEADING_CHARACTERS = 5000
SEPARATORS = ("\t", ";", ",", "|", " ")

_BARE_SIGMA = re.compile(r"(sigma|sig|stddev|stdev|std|sd|error|err)(c?m|mm)?")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|NV|#)|```")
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


def find_layout(text: str, table: Table) -> Layout | None:
    """The first line that has all the table's headings, or else the one that comes closest."""
    layouts = [_layout(table, *candidate) for candidate in _candidates(text[:65_536])]
    return min(layouts, key=lambda layout: len(layout.missing), default=None)


def split_cells(text: str, layout: Layout, positions: set[int]) -> Cells:
    """Some columns of the rows below the headings. Raises csv.Error for what is not a table."""
    cells = Cells([], {position: [] for position in positions}, [])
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
                found.append((number, separator, headings, _keys(headings)))
    return found


def _keys(headings: tuple[str, ...]) -> list[str]:
    """The column before tells what a bare `sigma` or `MM` is. `Date (dd/mm/yyyy)` is a date."""
    pattern = r"[(\[][dmyhs\W]{6,}[)\]]"
    keys = [key_of(re.sub(pattern, "", heading, flags=re.IGNORECASE)) for heading in headings]
    for position in range(1, len(keys)):
        if _BARE_SIGMA.fullmatch(keys[position]):
            keys[position] = re.sub("(c?m|mm)$", "", keys[position - 1]) + keys[position]
        elif keys[position] == "mm":
            part = TIME_HEADINGS.get(keys[position - 1], [""])[0]
            keys[position] = {"year": "month", "day": "month", "hour": "minute"}.get(part, "mm")
    return keys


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
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader, last = _reader(lines, layout.separator), layout.line
    width = max(n for n, heading in enumerate(layout.headings, 1) if heading)
    headings = list(layout.headings)
    for row in reader:
        first, last = last + 1, layout.line + reader.line_num
        content = "".join(row).strip(" \t\0-=:")
        if not content or (content[0] in "#`" and _COMMENT.match(content)) or row == headings:
            continue
        if len(row) != width and layout.separator == " ":
            row = _with_clock_joined(row, width)
        if len(row) < width or (len(row) > len(headings) and "".join(row[width:]).strip()):
            cells.ragged.extend(range(first, last + 1))
            row = [""] * width
        cells.lines.append(first)
        yield row


def _with_clock_joined(row: list[str], width: int) -> list[str]:
    """Blanks as separators also split `2024-02-08 06:00`."""
    at = next((n for n, cell in enumerate(row) if n and _CLOCK.match(cell)), 0)
    if at and len(row) == width + 1:
        return [*row[: at - 1], " ".join(row[at - 1 : at + 1]), *row[at + 1 :]]
    return row
