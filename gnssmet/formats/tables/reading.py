"""Reading a declared table from a file as people save them. Nothing is misread silently."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray, TimeArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import leave_out, listed, warn
from gnssmet.formats.records import setting_for_file
from gnssmet.formats.settings import ReadingSettings, parse_zone
from gnssmet.formats.source import GUESSED_CODE_PAGE, Limit, Source, decode
from gnssmet.formats.tables.columns import Column, Table, key_of
from gnssmet.formats.tables.headings import (
    LOCAL,
    heading_keys,
    zone_in_heading,
    zone_in_title,
    zone_named,
)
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
    has_offset,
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

T = TypeVar("T")

MAX_TABLE_BYTES = 256 * 1024**2
"""A day of GPS double differences from 100 stations, every 30 s, takes about half of this."""
HELP = "docs/tables.md shows the tables."
TABLE_NAME = "table of"
"""How the name of each table's format begins."""
OWN_HEADINGS = (
    {"time", "ztd_m", "met_source"},
    {"time_gps", "swd_m", "multipath_m"},
    {"time", "zhd_m", "lapse_rate_k_km"},
    {"time", "lat_deg", "ipw_mm", "ipw_sigma_mm"},
    {"time", "lat_deg", "wet_refractivity_ppm"},
)
"""Some of those in each table that gnssmet writes."""
_OWN_TIME = re.compile(r"(^|,)\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[,.]", re.MULTILINE)
_ZONE_HEADINGS = ("timezone", "tz", "utcoffset")
_CLOCK_HEADING = re.compile(r"time|hour|clock|hhmm|utc|zeit|heure|hora|\bsec", re.IGNORECASE)


class _Sheet:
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
        self.zones = [cells.columns[n][-len(self._lines) :] for n in self._zone_columns]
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


def read_table(source: Source, table: Table) -> pd.DataFrame:
    """Those of the table's columns that the file has, in their own units, by line number.

    What cannot be read or is not plausible becomes NaN, with a warning. Raises InputError
    where a whole column is in doubt, and names the setting that decides it.
    """
    data = source.read(Limit(MAX_TABLE_BYTES, "a table"))
    text, guessed = decode(data, _for_file(source, source.hints.encoding))
    layout = find_layout(text, table)
    if layout is None or layout.missing:
        raise missing_columns_error(source, table, layout)
    if _is_ours(source, layout, text):
        source = replace(source, hints=ReadingSettings())
    sheet = _Sheet(source, table, layout, text)
    rows = _rows(sheet)
    _warn_of_ignored(sheet)
    if guessed and not all(
        str(t).isascii() for t in set(rows.select_dtypes("str").to_numpy().flat)
    ):
        message = f"{source} is not Unicode, and its names are read as {GUESSED_CODE_PAGE}."
        warn("input", f"{message} If they look wrong, set reading.encoding.")
    return rows


def layout_of(source: Source, table: Table) -> Layout | None:
    """How the file's start comes closest to the table."""
    return find_layout(head_text(source), table)


def head_text(source: Source) -> str:
    """The file's start, decoded."""
    return decode(source.head, _for_file(source, source.hints.encoding))[0]


def unit_setting(source: Source, name: str, heading: str) -> str:
    """The unit that `reading.units` gives a column of this file; empty if none."""
    given = source.hints.units
    plain = {key: unit for key, unit in given.items() if isinstance(unit, str)}
    by_file = {key: units for key, units in given.items() if not isinstance(units, str)}
    names = {key_of(spelling) for spelling in (name, name.rsplit("_", 1)[0], heading)}
    entries = [*(setting_for_file(source, by_file) or {}).items(), *plain.items()]
    return next((key_of(unit) for key, unit in entries if key_of(key) in names), "")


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


def _for_file(source: Source, setting: T | Mapping[str, T] | None) -> T | None:
    return setting_for_file(source, setting) if isinstance(setting, Mapping) else setting


def _is_ours(source: Source, layout: Layout, text: str) -> bool:
    """Whether it is as gnssmet writes its tables. No setting applies to those."""
    headed = any(own <= set(layout.headings) for own in OWN_HEADINGS)
    named = source.name == "zenith.csv" and layout.headings[:2] == ("station", "time")
    return (headed or named) and layout.line == 1 and bool(_OWN_TIME.search(text[:4096]))


def _warn_of_ignored(sheet: _Sheet) -> None:
    """Name the headings that may hold a quantity which the table seems to lack."""
    known = {*sheet.cells, *["height_m"] * bool({"altitude_m", "z_m"} & sheet.cells.keys())}
    known |= {"lat_deg", "lon_deg"} if "z_m" in known else set()
    for column in sheet.table.columns:
        if column.resembles and column.name not in known:
            alike = [h for h in sheet.unknown_headings if re.search(column.resembles, key_of(h))]
            if alike:
                warn(
                    "input",
                    f"{sheet.source}: the column {alike[0]} is not understood, and not used. If it "
                    f"is what {column.name} stands for, give it such a heading. {HELP}",
                )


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
    scales, zone = {sheet.units[name] for name in parts}, _zone(sheet, list(parts))
    headings = " and ".join(map(sheet.heading, parts))
    if not any(cell.strip() for cells in parts.values() for cell in cells):
        raise sheet.error(f"no row has a value of {headings}", "Write it like 2024-02-08T06:00.")
    order = _order_shown(headings) or _for_file(sheet.source, sheet.source.hints.date_order)
    cells = join_parts(parts)
    codes, distinct = _factorized(cells)
    if ("gps" in scales or column.kind == "gps time") and is_unix(distinct[0].strip()):
        cause = f"{distinct[0].strip()} may count seconds from 1970, 1980 or 2000"
        raise sheet.error(cause, "Write it like 2024-02-08T06:00.", 0)
    try:
        time = parse_times(distinct, order, parse_zone(zone))[codes]
        # A column of zones overrides the rest, row by row.
        for stated in sheet.zones[:1] * scales.isdisjoint({"utc", "gps"}):
            for name in set(stated) - {""}:
                own = parse_zone(_settled(sheet, zone_named(name)))
                time = np.where(
                    np.equal(stated, name), parse_times(distinct, order, own)[codes], time
                )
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
    if (
        column.kind == "gps time"
        and "gps" not in scales
        and ("utc" in scales or zone != "UTC" or sheet.zones or has_offset(distinct[0]))
    ):
        return to_gps_time(time, "UTC")
    return time


def _zone(sheet: _Sheet, parts: Sequence[str]) -> str:
    """As the headings say, or else a line above them, or else the settings."""
    scales = [zone_in_heading(sheet.heading(name)) or sheet.units[name] for name in parts]
    if {"utc", "gps"} & set(scales):
        return "UTC"
    stated = next((scale for scale in scales if scale not in ("", LOCAL)), None)
    stated = (
        stated
        or zone_in_title(sheet.title)
        or (LOCAL if LOCAL in scales and not sheet.zones else None)
    )
    return (
        _settled(sheet, stated)
        if stated
        else _for_file(sheet.source, sheet.source.hints.time_zone) or "UTC"
    )


def _settled(sheet: _Sheet, zone: str) -> str:
    """The zone itself, or for local time the one in the settings."""
    if zone != LOCAL:
        return zone
    if named := _for_file(sheet.source, sheet.source.hints.time_zone):
        return named
    remedy = "Name their zone as reading.time_zone, such as +01:00 or Europe/Budapest."
    raise sheet.error("its times are local", remedy)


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
    sheet.report_unreadable(
        unreadable[codes], np.isfinite(values), cells, fault, "12.5", _is_required(sheet, column)
    )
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
    if mark := _for_file(sheet.source, sheet.source.hints.decimal_mark):
        return mark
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
    chosen, own = unit_setting(sheet.source, column.name, heading), sheet.units[column.name]
    if own and chosen in column.units and column.units[chosen] != column.units[own]:
        warn("input", f"{sheet.source}: {heading} is read in {chosen}, as reading.units says.")
    if not chosen and column.name in sheet.unknown_units:
        cause = f"the unit of {heading}, {sheet.unknown_units[column.name]}, is not understood"
    elif stated := [chosen] if chosen else sorted((typed | {own}) - {""}):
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


def _is_required(sheet: _Sheet, column: Column) -> bool:
    return any(column.name in need.split("|") for need in sheet.table.required)


def _report_implausible(sheet: _Sheet, column: Column, wrong: BoolArray, good: BoolArray) -> None:
    row, heading = int(np.argmax(wrong)), sheet.heading(column.name)
    value = f"{sheet.cells[column.name][row].strip()} {sheet.units[column.name]}".strip()
    cause = f"{value} is not a plausible {heading}"
    if not good.any() and _is_required(sheet, column):
        raise sheet.error(cause, "Correct the unit in the heading, or set reading.units.", row)
    sheet.warn_unused(wrong, cause, "Check the unit.")
    if column.essential:
        for name in sorted(set(sheet.stations(wrong)) - set(sheet.stations(good))):
            leave_out("stations", name, f"no {heading} of it in {sheet.source} is plausible")
