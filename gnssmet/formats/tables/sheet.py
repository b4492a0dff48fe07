"""A table's cells by column, and the complaints about them, each with its line."""

import csv
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gnssmet.core.arrays import BoolArray, IntArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed, warn
from gnssmet.formats.source import Source
from gnssmet.formats.tables import times
from gnssmet.formats.tables.columns import Table, key_of
from gnssmet.formats.tables.layout import Cells, Layout, split_cells


class Sheet:
    """A table while it is read. `rows` gains the columns one by one."""

    def __init__(self, source: Source, table: Table, layout: Layout, text: str):
        self.source, self.table, self._layout = source, table, layout
        cells = self._split(text)
        self.cells = {name: cells.columns[match.position] for name, match in layout.matches.items()}
        self.units = {name: match.unit for name, match in layout.matches.items()}
        self.quantities = [c for c in table.columns if c.kind == "number" and c.name in self.cells]
        self._lines = np.array(cells.lines[self._take_row_of_units() :], np.int64)
        self._lost = np.isin(self._lines, cells.misshapen)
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

    def announce(self, rows: BoolArray, cause: str, remedy: str = "") -> None:
        """Warn that a value of these rows is not used."""
        if (rows := rows & ~self._lost).any():
            place = f"{self.source}, line {listed(self._lines[rows], 5)}"
            place += f" ({listed(names)})" if (names := self.stations(rows)) else ""
            warn("input", f"{place}: {cause}, so it is not used. {remedy}".strip())

    def unreadable(
        self, bad: BoolArray, good: BoolArray, cells: Sequence[str], fault: str, example: str
    ) -> None:
        """Announce cells that cannot be read, or refuse the file if they outnumber the others."""
        if (bad := bad & ~self._lost).any():
            row = int(np.argmax(bad))
            cause, remedy = f"{cells[row][:40].strip()!r} {fault}", f"Write it like {example}."
            if bad.sum() > good.sum():
                raise self.error(cause, remedy, row)
            self.announce(bad, cause, remedy)

    def lose(self, rows: BoolArray) -> None:
        """Say no more about rows that are already announced as lost, such as one of totals."""
        self._lost |= rows

    def stations(self, rows: BoolArray) -> list[str]:
        """The stations of some rows, if the table has any."""
        if "station" not in self.rows:
            return []
        return sorted(set(self.rows["station"][rows & ~self._lost].dropna()))

    def _split(self, text: str) -> Cells:
        headings = self._layout.headings
        used = {self.heading(name) for name in self._layout.matches}
        try:
            cells = split_cells(
                text, self._layout, {n for n, h in enumerate(headings) if h in used}
            )
        except csv.Error as error:
            raise self.source.error(
                f"it is no table ({error})", None, "Check its quotes."
            ) from None
        if not cells.lines:
            raise self.error("it has headings but no rows", "Save it again.")
        cause = "the cells do not match the headings"
        remedy = "Give each row a cell for every heading, and put a decimal comma in quotes."
        if 2 * len(cells.misshapen) > len(cells.lines):
            raise self.source.error(cause, cells.misshapen[0], remedy)
        if cells.misshapen:
            place = f"{self.source}, line {listed(cells.misshapen, 5)}"
            warn("input", f"{place}: {cause}, and are not used. {remedy}")
        read = {match.position for match in self._layout.matches.values()}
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
        stated |= {name: times.SCALES.get(first[name], "") for name in first if name in times.PARTS}
        self.units |= {name: unit for name, unit in stated.items() if not self.units[name]}
        self.cells = {name: cells[1:] for name, cells in self.cells.items()}
        return True


def factorized(cells: Sequence[str]) -> tuple[IntArray, list[str]]:
    """Each cell's place among the distinct cells, which alone need be parsed; and those."""
    distinct = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
    return np.fromiter(map(distinct.__getitem__, cells), np.int64, len(cells)), list(distinct)
