"""Reading a declared table from a file as people save them. Nothing is misread silently."""

import re
import unicodedata

import numpy as np
import pandas as pd

from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed, warn
from gnssmet.formats.settings import parse_zone
from gnssmet.formats.source import Limit, Source
from gnssmet.formats.tables import times
from gnssmet.formats.tables.columns import Column, Table
from gnssmet.formats.tables.decoding import GUESSED_CODE_PAGE, decode
from gnssmet.formats.tables.layout import Layout, find_layout
from gnssmet.formats.tables.quantities import read_quantity
from gnssmet.formats.tables.sheet import Sheet, factorized
from gnssmet.geodesy.geoid import undulation_m
from gnssmet.geodesy.time import to_gps_time

MAX_TABLE_BYTES = 256 * 1024**2
"""A day of GPS double differences from 100 stations, every 30 s, takes about half of this."""
HELP = "docs/tables.md shows the tables."
_CLOCK_HEADING = re.compile(r"time|hour|clock|hhmm|utc|zeit|heure|hora|\bsec", re.IGNORECASE)


def layout_of(source: Source, table: Table) -> Layout | None:
    """How the file's start comes closest to the table."""
    return find_layout(decode(source.head, source.hints.encoding).text, table)


def is_table(source: Source, table: Table) -> bool:
    """Whether the file has the headings that the table needs."""
    layout = layout_of(source, table)
    return layout is not None and not layout.lacking


def lacking_columns(source: Source, table: Table, layout: Layout | None) -> InputError:
    """The refusal of a file that lacks some of the table's headings."""
    lacking = [need.replace("|", " or ") for need in (layout.lacking if layout else table.needs)]
    cause = f"as a {table.name} it lacks the column{'s' * (len(lacking) > 1)} {', '.join(lacking)}"
    if layout and len(lacking) < len(table.needs):
        return source.error(f"{cause}; it has {listed(layout.headings)}", layout.line, HELP)
    return source.error(cause, remedy=HELP)


def read_table(source: Source, table: Table) -> pd.DataFrame:
    """Those of the table's columns that the file has, in their own units, by line number.

    What cannot be read or is not plausible is announced and becomes NaN. Raises InputError
    where a whole column is in doubt, and names the setting that decides it.
    """
    data = source.read(Limit(MAX_TABLE_BYTES, "a table"))
    text, guessed = decode(data, source.hints.encoding)
    layout = find_layout(text, table)
    if layout is None or layout.lacking:
        raise lacking_columns(source, table, layout)
    rows = _rows(Sheet(source, table, layout, text))
    if guessed and not all(
        str(t).isascii() for t in set(rows.select_dtypes("str").to_numpy().flat)
    ):
        message = f"{source} is not Unicode, and its names are read as {GUESSED_CODE_PAGE}."
        warn("input", f"{message} If they look wrong, set reading.encoding.")
    return rows


def ellipsoidal_height_m(rows: pd.DataFrame) -> FloatArray:
    """The heights of a table with the columns of `PLACE`; from altitudes where it has no other."""
    lat_deg, lon_deg, height_m, altitude_m = (
        rows.reindex(columns=["lat_deg", "lon_deg", "height_m", "altitude_m"]).to_numpy(float).T
    )
    geoid_m = undulation_m(np.nan_to_num(lat_deg), np.nan_to_num(lon_deg)) + 0 * (lat_deg + lon_deg)
    return np.asarray(np.where(np.isnan(height_m), altitude_m + geoid_m, height_m))


def _rows(sheet: Sheet) -> pd.DataFrame:
    rows = sheet.rows
    for column in sheet.table.columns:
        if column.kind.endswith("time"):
            if times.has_date(sheet.cells):
                rows[column.name] = _times(sheet, column)
        elif column.name in sheet.cells:
            rows[column.name] = (_texts if column.kind == "text" else read_quantity)(sheet, column)
    complete = np.ones(len(rows), bool)
    for need in sheet.table.needs:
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
    if column.name in sheet.table.needs:
        sheet.announce(pd.isna(texts), f"{sheet.heading(column.name)} is empty")
    return pd.Series(texts, sheet.rows.index, "str")


def _clean(text: str) -> str:
    """Without control characters, nor the apostrophe that keeps a spreadsheet from running it."""
    words = re.sub(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b]", "", text).split()
    return re.sub(r"^'(?=[-=+@])|\.$", "", unicodedata.normalize("NFKC", " ".join(words)))


def _times(sheet: Sheet, column: Column) -> TimeArray:
    parts = {name: cells for name, cells in sheet.cells.items() if name in times.PARTS}
    scales, hints = {sheet.units[name] for name in parts}, sheet.source.hints
    if "local" in scales and not hints.time_zone:
        remedy = "Name their zone as reading.time_zone, such as Europe/Budapest."
        raise sheet.error("its times are local", remedy)
    zone = (scales.isdisjoint({"utc", "gps"}) and hints.time_zone) or "UTC"
    headings = " and ".join(map(sheet.heading, parts))
    if not any(cell.strip() for cells in parts.values() for cell in cells):
        raise sheet.error(f"no row has a value of {headings}", "Write it like 2024-02-08T06:00.")
    order = _order_shown(headings) or hints.date_order
    cells = times.join_parts(parts)
    codes, distinct = factorized(cells)
    if ("gps" in scales or column.kind == "gps time") and times.is_unix(distinct[0].strip()):
        cause = f"{distinct[0].strip()} may count seconds from 1970, 1980 or 2000"
        raise sheet.error(cause, "Write it like 2024-02-08T06:00.", 0)
    try:
        time = times.parse_times(distinct, order, parse_zone(zone))[codes]
    except times.AmbiguousDateError as error:
        row = next((n for n, cell in enumerate(cells) if str(error) in cell.lower()), 0)
        remedy = "Set reading.date_order to dmy, mdy or ymd, or write dates as 2024-04-03."
        cause = f"the date {error} can be read in more than one order"
        raise sheet.error(cause, remedy, row) from None
    fault = f"under {headings} is not a time" + f", or not one time in {zone}" * ("/" in zone)
    sheet.unreadable(np.isnat(time), ~np.isnat(time), cells, fault, "2024-02-08T06:00")
    sheet.lose(np.isnat(time))
    clocks = [heading for heading in sheet.unknown_headings if _CLOCK_HEADING.search(heading)]
    if clocks and not any(map(times.has_clock, distinct)):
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
    return order if order in times.ORDERS else None
