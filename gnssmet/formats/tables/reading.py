"""Reading a declared table from a file as people save them. Nothing is misread silently."""

import csv
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray, TimeArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import leave_out, listed, warn
from gnssmet.formats.settings import parse_zone
from gnssmet.formats.source import GUESSED_CODE_PAGE, Limit, Source, decode
from gnssmet.formats.tables.columns import Column, Table, key_of
from gnssmet.formats.tables.layout import Cells, Layout, find_layout, split_cells
from gnssmet.formats.tables.values import (
    DATE_ORDERS,
    TIME_PARTS,
    TIME_SCALES,
    AmbiguousDateError,
    decimal_marks,
    fitting_units,
    has_clock,
    has_date,
    is_fill_value,
    is_missing,
    is_unix,
    join_parts,
    parse_number,
    parse_times,
    plain_numbers,
    too_small_for_unit,
)
from gnssmet.geodesy.heights import geoid_undulation_m
from gnssmet.geodesy.time import to_gps_time

MAX_TABLE_BYTES = 256 * 1024**2
"""A day of GPS double differences from 100 stations, every 30 s, takes about half of this."""
HELP = "docs/tables.md shows the tables."
_CLOCK_HEADING = re.compile(r"time|hour|clock|hhmm|utc|zeit|heure|hora|\bsec", re.IGNORECASE)


class _Sheet:
    """A table while it is read. `rows` gains the columns one by one."""

    def __init__(self, source: Source, table: Table, layout: Layout, text: str):
        self.source, self.table, self._layout = source, table, layout
        cells = self._split(text)
        self.cells = {name: cells.columns[match.position] for name, match in layout.matches.items()}
        self.units = {name: match.unit for name, match in layout.matches.items()}
        self.quantities = [c for c in table.columns if c.kind == "number" and c.name in self.cells]
        self._lines = np.array(cells.lines[self._take_row_of_units() :], np.int64)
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
        self, bad: BoolArray, good: BoolArray, cells: Sequence[str], fault: str, example: str
    ) -> None:
        """Warn of cells that cannot be read, or refuse the file if they outnumber the others."""
        if (bad := bad & ~self._dropped).any():
            row = int(np.argmax(bad))
            cause, remedy = f"{cells[row][:40].strip()!r} {fault}", f"Write it like {example}."
            if bad.sum() > good.sum():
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
        try:
            cells = split_cells(
                text, self._layout, {n for n, h in enumerate(headings) if h in used}
            )
        except csv.Error as error:
            raise self.source.error(
                f"it is not a table ({error})", None, "Check its quotes."
            ) from None
        if not cells.lines:
            raise self.error("it has headings but no rows", "Save it again.")
        cause = "the cells do not match the headings"
        remedy = "Give each row a cell for every heading, and put a decimal comma in quotes."
        if 2 * len(cells.ragged) > len(cells.lines):
            raise self.source.error(cause, cells.ragged[0], remedy)
        if cells.ragged:
            place = f"{self.source}, line {listed(cells.ragged, 5)}"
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
        stated |= {name: TIME_SCALES.get(first[name], "") for name in first if name in TIME_PARTS}
        self.units |= {name: unit for name, unit in stated.items() if not self.units[name]}
        self.cells = {name: cells[1:] for name, cells in self.cells.items()}
        return True


def read_table(source: Source, table: Table) -> pd.DataFrame:
    """Those of the table's columns that the file has, in their own units, by line number.

    What cannot be read or is not plausible becomes NaN, with a warning. Raises InputError
    where a whole column is in doubt, and names the setting that decides it.
    """
    data = source.read(Limit(MAX_TABLE_BYTES, "a table"))
    text, guessed = decode(data, source.hints.encoding)
    layout = find_layout(text, table)
    if layout is None or layout.missing:
        raise missing_columns_error(source, table, layout)
    rows = _rows(_Sheet(source, table, layout, text))
    if guessed and not all(
        str(t).isascii() for t in set(rows.select_dtypes("str").to_numpy().flat)
    ):
        message = f"{source} is not Unicode, and its names are read as {GUESSED_CODE_PAGE}."
        warn("input", f"{message} If they look wrong, set reading.encoding.")
    return rows


def layout_of(source: Source, table: Table) -> Layout | None:
    """How the file's start comes closest to the table."""
    return find_layout(decode(source.head, source.hints.encoding)[0], table)


def is_table(source: Source, table: Table) -> bool:
    """Whether the file has the headings that the table needs."""
    layout = layout_of(source, table)
    return layout is not None and not layout.missing


def missing_columns_error(source: Source, table: Table, layout: Layout | None) -> InputError:
    """The refusal of a file that lacks some of the table's headings."""
    missing = [need.replace("|", " or ") for need in (layout.missing if layout else table.required)]
    cause = f"as a {table.name} it lacks the column{'s' * (len(missing) > 1)} {', '.join(missing)}"
    if layout and len(missing) < len(table.required):
        return source.error(f"{cause}; it has {listed(layout.headings)}", layout.line, HELP)
    return source.error(cause, remedy=HELP)


def ellipsoidal_height_m(rows: pd.DataFrame) -> FloatArray:
    """Each row's `height_m`, or else its `altitude_m` plus the geoid undulation."""
    lat_deg, lon_deg, height_m, altitude_m = (
        rows.reindex(columns=["lat_deg", "lon_deg", "height_m", "altitude_m"]).to_numpy(float).T
    )
    geoid_m = geoid_undulation_m(np.nan_to_num(lat_deg), np.nan_to_num(lon_deg)) + 0 * (
        lat_deg + lon_deg
    )
    return np.asarray(np.where(np.isnan(height_m), altitude_m + geoid_m, height_m))


def _rows(sheet: _Sheet) -> pd.DataFrame:
    rows = sheet.rows
    for column in sheet.table.columns:
        if column.kind.endswith("time"):
            if has_date(sheet.cells):
                rows[column.name] = _times(sheet, column)
        elif column.name in sheet.cells:
            rows[column.name] = (_texts if column.kind == "text" else _read_quantity)(sheet, column)
    complete = np.ones(len(rows), bool)
    for need in sheet.table.required:
        present = rows.filter(need.split("|")).notna().any(axis=1).to_numpy()
        if not present.any():
            raise sheet.error(f"no row has a value of {need.replace('|', ' or ')}", HELP)
        complete &= present
    if not complete.any():
        raise sheet.error("none of its rows is complete", HELP)
    return rows if sheet.table.every_row else rows[complete]


def _texts(sheet: _Sheet, column: Column) -> pd.Series:
    codes, distinct = _factorized(sheet.cells[column.name])
    texts = np.array([_clean(text) or None for text in distinct], object)[codes]
    if column.name in sheet.table.required:
        sheet.warn_unused(pd.isna(texts), f"{sheet.heading(column.name)} is empty")
    return pd.Series(texts, sheet.rows.index, "str")


def _clean(text: str) -> str:
    """Without control characters, nor the apostrophe that keeps a spreadsheet from running it."""
    words = re.sub(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b]", "", text).split()
    return re.sub(r"^'(?=[-=+@])|\.$", "", unicodedata.normalize("NFKC", " ".join(words)))


def _times(sheet: _Sheet, column: Column) -> TimeArray:
    parts = {name: cells for name, cells in sheet.cells.items() if name in TIME_PARTS}
    scales, hints = {sheet.units[name] for name in parts}, sheet.source.hints
    if "local" in scales and not hints.time_zone:
        remedy = "Name their zone as reading.time_zone, such as Europe/Budapest."
        raise sheet.error("its times are local", remedy)
    zone = (scales.isdisjoint({"utc", "gps"}) and hints.time_zone) or "UTC"
    headings = " and ".join(map(sheet.heading, parts))
    if not any(cell.strip() for cells in parts.values() for cell in cells):
        raise sheet.error(f"no row has a value of {headings}", "Write it like 2024-02-08T06:00.")
    order = _order_shown(headings) or hints.date_order
    cells = join_parts(parts)
    codes, distinct = _factorized(cells)
    if ("gps" in scales or column.kind == "gps time") and is_unix(distinct[0].strip()):
        cause = f"{distinct[0].strip()} may count seconds from 1970, 1980 or 2000"
        raise sheet.error(cause, "Write it like 2024-02-08T06:00.", 0)
    try:
        time = parse_times(distinct, order, parse_zone(zone))[codes]
    except AmbiguousDateError as error:
        row = next((n for n, cell in enumerate(cells) if str(error) in cell.lower()), 0)
        remedy = "Set reading.date_order to dmy, mdy or ymd, or write dates as 2024-04-03."
        cause = f"the date {error} can be read in more than one order"
        raise sheet.error(cause, remedy, row) from None
    fault = f"under {headings} is not a time" + f", or not one time in {zone}" * ("/" in zone)
    sheet.report_unreadable(np.isnat(time), ~np.isnat(time), cells, fault, "2024-02-08T06:00")
    sheet.mark_dropped(np.isnat(time))
    clocks = [heading for heading in sheet.unknown_headings if _CLOCK_HEADING.search(heading)]
    if clocks and not any(map(has_clock, distinct)):
        warn(
            "input",
            f"{sheet.source}: the column {clocks[0]} is not understood, so each date is taken at "
            "midnight. If it holds the time of day, call it time, hour or sod.",
        )
    if column.kind == "gps time" and "gps" not in scales and ("utc" in scales or zone != "UTC"):
        return to_gps_time(time, "UTC")
    return time


def _order_shown(headings: str) -> str | None:
    """As in `Date (dd/mm/yyyy)`."""
    shown = re.search(r"\b([dmy])\1*[-/.]([dmy])\2*[-/.]([dmy])", headings.lower())
    order = "".join(shown.groups()) if shown else ""
    return order if order in DATE_ORDERS else None


def _factorized(cells: Sequence[str]) -> tuple[IntArray, list[str]]:
    """Each cell's place among the distinct cells, which alone need be parsed; and those."""
    distinct = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
    return np.fromiter(map(distinct.__getitem__, cells), np.int64, len(cells)), list(distinct)


def _read_quantity(sheet: _Sheet, column: Column) -> FloatArray:
    """The values in the column's own unit."""
    cells = sheet.cells[column.name]
    codes, distinct = _factorized(cells)
    values, mark = plain_numbers(distinct), _decimal_mark(sheet, column, distinct)
    unreadable, typed = np.zeros(len(distinct), bool), set()
    for index in np.flatnonzero(np.isnan(values) | (mark == ",")):
        try:
            values[index], unit = parse_number(distinct[index], mark, column)
            typed.add(unit)
        except ValueError:
            values[index], unreadable[index] = np.nan, not is_missing(distinct[index])
    values, fault = values[codes], f"under {sheet.heading(column.name)} is not a number"
    sheet.report_unreadable(unreadable[codes], np.isfinite(values), cells, fault, "12.5")
    values = np.clip(values, -1e30, 1e30)
    if column.fill_values:
        values[is_fill_value(values) & (values < 0)] = np.nan
    unit = sheet.units[column.name] = _unit(sheet, column, values, typed) if column.units else ""
    scale, offset = column.units[unit] if unit else (1, 0)
    converted = values * scale + offset
    outside = (converted < column.limits[0]) | (converted > column.limits[1])
    if (wrong := outside & ~is_fill_value(values)).any():
        _report_implausible(sheet, column, wrong, np.isfinite(values) & ~outside)
    return np.where(outside, np.nan, converted)


def _decimal_mark(sheet: _Sheet, column: Column, distinct: list[str]) -> str:
    """As the settings say, or the column's cells prove, or else those of the other columns."""
    if sheet.source.hints.decimal_mark:
        return sheet.source.hints.decimal_mark
    columns = [sheet.cells[quantity.name] for quantity in sheet.quantities]
    if not any("," in "".join(cells) for cells in columns):
        return "."
    proven = decimal_marks(distinct)
    proven = proven or decimal_marks({cell for cells in columns for cell in cells})
    if len(proven) != 1:
        for cell in distinct:
            if re.search(r"\d,\d{3}", cell) and not decimal_marks([cell]):
                cause = f"the comma in {cell} may mark decimals or thousands"
                row = sheet.cells[column.name].index(cell)
                raise sheet.error(cause, 'Set reading.decimal_mark to "," or ".".', row)
    return "," if proven == {","} else "."


def _unit(sheet: _Sheet, column: Column, values: FloatArray, typed: set[str]) -> str:
    """From the settings, the cells, the heading, or else the size of the values."""
    heading, stem = sheet.heading(column.name), column.name.rsplit("_", 1)[0]
    names = {key_of(name) for name in (column.name, stem, heading)}
    chosen = [key_of(u) for name, u in sheet.source.hints.units.items() if key_of(name) in names]
    if stated := chosen[:1] or sorted((typed | {sheet.units[column.name]}) - {""}):
        if stated[0] not in column.units:
            cause = f"{heading} cannot be in {stated[0]}, as reading.units says"
        elif len({column.units[unit] for unit in stated}) > 1:
            cause = f"{heading} is given in both {stated[0]} and {stated[-1]}"
        elif not chosen and too_small_for_unit(values, column, stated[0]):
            cause = f"the values of {heading} are too small to be in {stated[0]}"
        else:
            return stated[0]
    else:
        fitting = fitting_units(values, column)
        if len(fitting) == 1:
            return fitting[0]
        if (alike := sheet.units.get(column.unit_like or "", "")) in fitting:
            return alike
        doubt = f"may be in {' or '.join(fitting)}" if fitting else "fit no usual unit"
        cause = f"the values of {heading}, about {np.nanmedian(values):g}, {doubt}"
    remedy = f'Put the unit in the heading, or set reading.units = {{ {stem} = "…" }}.'
    raise sheet.error(cause, remedy)


def _report_implausible(sheet: _Sheet, column: Column, wrong: BoolArray, good: BoolArray) -> None:
    row, heading = int(np.argmax(wrong)), sheet.heading(column.name)
    value = f"{sheet.cells[column.name][row].strip()} {sheet.units[column.name]}".strip()
    cause = f"{value} is not a plausible {heading}"
    if not good.any() and any(column.name in need.split("|") for need in sheet.table.required):
        raise sheet.error(cause, "Correct the unit in the heading, or set reading.units.", row)
    sheet.warn_unused(wrong, cause, "Check the unit.")
    if column.essential:
        for name in sorted(set(sheet.stations(wrong)) - set(sheet.stations(good))):
            leave_out("stations", name, f"no {heading} of it in {sheet.source} is plausible")
