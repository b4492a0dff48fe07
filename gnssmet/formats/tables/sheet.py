"""A table while it is read: its cells by column, and messages that name its lines."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from gnssmet.core.arrays import BoolArray, IntArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed, warn
from gnssmet.formats.records import setting_for_file
from gnssmet.formats.source import Source
from gnssmet.formats.tables.columns import Table, key_of
from gnssmet.formats.tables.headings import (
    heading_keys,
    zone_in_heading,
)
from gnssmet.formats.tables.layout import Cells, Layout, split_cells
from gnssmet.formats.tables.values import (
    TIME_PARTS,
    TIME_SCALES,
)

T = TypeVar("T")

_ZONE_HEADINGS = ("timezone", "tz", "utcoffset")


class Sheet:
    """A table while it is read. `rows` gains the columns one by one."""

    def __init__(self, source: Source, table: Table, layout: Layout, text: str):
        self.source, self.table, self._layout = source, table, layout
        self._zone_columns = [
            n for n, h in enumerate(layout.headings) if key_of(h) in _ZONE_HEADINGS
        ]
        cells = self._split(text)
        self.title = "\n".join(text[:65_536].split("\n")[: layout.line - 1])
        self.cells = {name: cells.columns[match.position] for name, match in layout.matches.items()}
        self.units = {name: match.unit for name, match in layout.matches.items()}
        self.unknown_units: dict[str, str] = {}
        self.quantities = [c for c in table.columns if c.kind == "number" and c.name in self.cells]
        self._lines = np.array(cells.lines[self._take_row_of_units() :], np.int64)
        zones = (cells.columns[n][-len(self._lines) :] for n in self._zone_columns)
        self.zones = [column for column in zones if any(column)]
        self._dropped = np.isin(self._lines, cells.ragged)
        self.rows = pd.DataFrame(index=pd.Index(self._lines, name="line"))

    def heading(self, name: str) -> str:
        """A column's heading as the file spells it."""
        return self._layout.headings[self._layout.matches[name].position]

    @property
    def unknown_headings(self) -> list[str]:
        """Of the columns that are not read."""
        read = set(map(self.heading, self._layout.matches))
        return [heading for heading in self._layout.headings if heading not in read]

    def error(self, cause: str, remedy: str, row: int | None = None) -> InputError:
        """An error about a row, or else about the headings."""
        line = self._layout.line if row is None else int(self._lines[row])
        return self.source.error(cause, line, remedy)

    def warn_unused(self, rows: BoolArray, cause: str, remedy: str = "") -> None:
        """Warn that a value of these rows is not used."""
        if (rows := rows & ~self._dropped).any():
            place = f"{self.source}, line {listed(self._lines[rows], 5)}"
            place += f" ({listed(names)})" if (names := self.stations(rows)) else ""
            warn("input", f"{place}: {cause}, so it is not used. {remedy}".strip())

    def report_unreadable(
        self,
        bad: BoolArray,
        good: BoolArray,
        cells: Sequence[str],
        fault: str,
        example: str,
        needed: bool = True,
    ) -> None:
        """Warn of cells that cannot be read. Refuse the file if most of a needed column is so."""
        if (bad := bad & ~self._dropped).any():
            row = int(np.argmax(bad))
            cause, remedy = f"{cells[row][:40].strip()!r} {fault}", f"Write it like {example}."
            if needed and bad.sum() > good.sum():
                raise self.error(cause, remedy, row)
            self.warn_unused(bad, cause, remedy)

    def mark_dropped(self, rows: BoolArray) -> None:
        """Suppress further warnings about rows already reported, such as one of totals."""
        self._dropped |= rows

    def stations(self, rows: BoolArray) -> list[str]:
        """The stations of some rows, if the table has any."""
        if "station" not in self.rows:
            return []
        return sorted(set(self.rows["station"][rows & ~self._dropped].dropna()))

    def _split(self, text: str) -> Cells:
        headings = self._layout.headings
        used = {self.heading(name) for name in self._layout.matches}
        positions = {n for n, heading in enumerate(headings) if heading in used}
        cells = split_cells(text, self._layout, positions.union(self._zone_columns))
        remedy = "If it is part of a name, remove it; `#1` and the like are read as names."
        if not cells.lines:
            if cells.commented:
                raise self.source.error(
                    "each of its rows starts with #", cells.commented[0], remedy
                )
            raise self.error("it has headings but no rows", "Save it again.")
        if cells.commented:
            place = f"{self.source}, line {listed(cells.commented, 5)}"
            warn("input", f"{place}: a row that starts with # is skipped as a comment. {remedy}")
        cause = "the cells do not match the headings"
        remedy = "Give each row a cell for every heading, and put a decimal comma in quotes."
        if 2 * len(cells.ragged) > len(cells.lines):
            raise self.source.error(cause, cells.ragged[0], remedy)
        if cells.ragged:
            place = f"{self.source}, line {listed(cells.ragged, 5)}"
            warn("input", f"{place}: {cause}, and are not used. {remedy}")
        read = {match.position for match in self._layout.matches.values()}.union(self._zone_columns)
        for position, column in cells.columns.items():
            if position not in read and column != cells.columns[headings.index(headings[position])]:
                cause = f"two different columns are called {headings[position]}"
                raise self.error(cause, "Rename or remove one.")
        return cells

    def _take_row_of_units(self) -> bool:
        """Whether the first row holds units. They count as part of the headings."""
        first = {name: key_of(cells[0]) for name, cells in self.cells.items()}
        stated = {c.name: first[c.name] for c in self.quantities if first[c.name] in c.units}
        if not stated or any(first[column.name].isdigit() for column in self.quantities):
            return False
        for column in self.quantities:
            if (
                column.units
                and first[column.name]
                and not (column.name in stated or self.units[column.name])
            ):
                self.unknown_units[column.name] = self.cells[column.name][0].strip()
        for name in first.keys() & TIME_PARTS.keys():
            label = self.cells[name][0]
            stated[name] = zone_in_heading(label) or TIME_SCALES.get(
                heading_keys((f"time {label}",))[0][4:], ""
            )
        self.units |= {name: unit for name, unit in stated.items() if not self.units[name]}
        self.cells = {name: cells[1:] for name, cells in self.cells.items()}
        return True


def for_file(source: Source, setting: T | Mapping[str, T] | None) -> T | None:
    """A setting that is one value, or one for each pattern of paths."""
    return setting_for_file(source, setting) if isinstance(setting, Mapping) else setting


def factorized(cells: Sequence[str]) -> tuple[IntArray, list[str]]:
    """Each cell's place among the distinct cells, which alone need be parsed; and those."""
    distinct = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
    return np.fromiter(map(distinct.__getitem__, cells), np.int64, len(cells)), list(distinct)
