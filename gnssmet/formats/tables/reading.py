"""Reading a declared table from a file as people save them. Nothing is misread silently."""

import re
import unicodedata
from dataclasses import replace

import numpy as np
import pandas as pd

from gnssmet.core.arrays import BoolArray, FloatArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import leave_out, listed, warn
from gnssmet.formats.records import setting_for_file
from gnssmet.formats.settings import ReadingSettings
from gnssmet.formats.source import GUESSED_CODE_PAGE, Limit, Source, decode
from gnssmet.formats.tables.columns import Column, Table, key_of
from gnssmet.formats.tables.layout import Layout, find_layout
from gnssmet.formats.tables.sheet import Sheet, factorized, for_file
from gnssmet.formats.tables.times import read_times
from gnssmet.formats.tables.values import (
    decimal_marks,
    fitting_units,
    has_date,
    is_fill_value,
    is_missing,
    parse_number,
    plain_numbers,
    too_small_for_unit,
)
from gnssmet.geodesy.heights import geoid_undulation_m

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


def read_table(source: Source, table: Table) -> pd.DataFrame:
    """Those of the table's columns that the file has, in their own units, by line number.

    What cannot be read or is not plausible becomes NaN, with a warning. Raises InputError
    where a whole column is in doubt, and names the setting that decides it.
    """
    data = source.read(Limit(MAX_TABLE_BYTES, "a table"))
    text, guessed = decode(data, for_file(source, source.hints.encoding))
    layout = find_layout(text, table)
    if layout is None or layout.missing:
        raise missing_columns_error(source, table, layout)
    source = replace(source, hints=_settings_for(source, layout, text))
    sheet = Sheet(source, table, layout, text)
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
    return decode(source.head, for_file(source, source.hints.encoding))[0]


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


def _settings_for(source: Source, layout: Layout, text: str) -> ReadingSettings:
    """None apply to a table as gnssmet writes it, and no plain zone to an extract of zenith.csv."""
    hints = source.hints
    if layout.line > 1 or not _OWN_TIME.search(text[:4096]):
        return hints
    if any(own <= set(layout.headings) for own in OWN_HEADINGS):
        return ReadingSettings()
    named = source.name == "zenith.csv" and layout.headings[:2] == ("station", "time")
    if named and isinstance(hints.time_zone, str):
        remedy = f'set reading.time_zone = {{ "zenith.csv" = "{hints.time_zone}" }}'
        warn("input", f"{source} is read as UTC, as gnssmet writes it. If it is not, {remedy}.")
        return hints.model_copy(update={"time_zone": None})
    return hints


def _warn_of_ignored(sheet: Sheet) -> None:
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


def _rows(sheet: Sheet) -> pd.DataFrame:
    rows = sheet.rows
    for column in sheet.table.columns:
        if column.kind.endswith("time"):
            if has_date(sheet.cells):
                rows[column.name] = read_times(sheet, column)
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


def _texts(sheet: Sheet, column: Column) -> pd.Series:
    codes, distinct = factorized(sheet.cells[column.name])
    texts = np.array([_clean(text) or None for text in distinct], object)[codes]
    if column.name in sheet.table.required:
        sheet.warn_unused(pd.isna(texts), f"{sheet.heading(column.name)} is empty")
    return pd.Series(texts, sheet.rows.index, "str")


def _clean(text: str) -> str:
    """Without control characters, nor the apostrophe that keeps a spreadsheet from running it."""
    words = re.sub(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b]", "", text).split()
    return re.sub(r"^'(?=[-=+@])|\.$", "", unicodedata.normalize("NFKC", " ".join(words)))


def _read_quantity(sheet: Sheet, column: Column) -> FloatArray:
    """The values in the column's own unit."""
    cells = sheet.cells[column.name]
    codes, distinct = factorized(cells)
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


def _decimal_mark(sheet: Sheet, column: Column, distinct: list[str]) -> str:
    """As the settings say, or the column's cells prove, or else those of the other columns."""
    if mark := for_file(sheet.source, sheet.source.hints.decimal_mark):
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


def _unit(sheet: Sheet, column: Column, values: FloatArray, typed: set[str]) -> str:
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


def _is_required(sheet: Sheet, column: Column) -> bool:
    return any(column.name in need.split("|") for need in sheet.table.required)


def _report_implausible(sheet: Sheet, column: Column, wrong: BoolArray, good: BoolArray) -> None:
    row, heading = int(np.argmax(wrong)), sheet.heading(column.name)
    value = f"{sheet.cells[column.name][row].strip()} {sheet.units[column.name]}".strip()
    cause = f"{value} is not a plausible {heading}"
    if not good.any() and _is_required(sheet, column):
        raise sheet.error(cause, "Correct the unit in the heading, or set reading.units.", row)
    sheet.warn_unused(wrong, cause, "Check the unit.")
    if column.essential:
        for name in sorted(set(sheet.stations(wrong)) - set(sheet.stations(good))):
            leave_out("stations", name, f"no {heading} of it in {sheet.source} is plausible")
