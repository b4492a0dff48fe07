"""A table's times, from the columns that hold them and the zone that it declares."""

import re
from collections.abc import Sequence

import numpy as np

from gnssmet.core.arrays import IntArray, TimeArray
from gnssmet.core.notices import warn
from gnssmet.formats.settings import parse_zone
from gnssmet.formats.tables.columns import Column
from gnssmet.formats.tables.headings import (
    LOCAL,
    zone_in_heading,
    zone_in_title,
    zone_named,
)
from gnssmet.formats.tables.sheet import Sheet, factorized, for_file
from gnssmet.formats.tables.values import (
    DATE_ORDERS,
    NO_TIME,
    TIME_PARTS,
    AmbiguousDateError,
    has_clock,
    has_offset,
    is_unix,
    join_parts,
    parse_times,
)
from gnssmet.geodesy.time import to_gps_time

_CLOCK_HEADING = re.compile(r"time|hour|clock|hhmm|utc|zeit|heure|hora|\bsec", re.IGNORECASE)


def read_times(sheet: Sheet, column: Column) -> TimeArray:
    """In UTC, or on the GPS scale for a column of that kind; NaT where a row has no time."""
    parts = {name: cells for name, cells in sheet.cells.items() if name in TIME_PARTS}
    scales, zone = {sheet.units[name] for name in parts}, _zone(sheet, list(parts))
    headings = " and ".join(map(sheet.heading, parts))
    if not any(cell.strip() for cells in parts.values() for cell in cells):
        raise sheet.error(f"no row has a value of {headings}", "Write it like 2024-02-08T06:00.")
    order = _order_shown(headings) or for_file(sheet.source, sheet.source.hints.date_order)
    cells = join_parts(parts)
    codes, distinct = factorized(cells)
    if ("gps" in scales or column.kind == "gps time") and is_unix(distinct[0].strip()):
        cause = f"{distinct[0].strip()} may count seconds from 1970, 1980 or 2000"
        raise sheet.error(cause, "Write it like 2024-02-08T06:00.", 0)
    try:
        time = parse_times(distinct, order, parse_zone(zone))[codes]
        if sheet.zones and scales.isdisjoint({"utc", "gps"}):
            time = _in_own_zones(sheet, distinct, codes, order)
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


def _zone(sheet: Sheet, parts: Sequence[str]) -> str:
    """As the headings say, or else a line above them, or else the settings."""
    scales = [zone_in_heading(sheet.heading(name)) or sheet.units[name] for name in parts]
    if {"utc", "gps"} & set(scales):
        return "UTC"
    stated = next((scale for scale in scales if scale not in ("", LOCAL)), None)
    if stated := stated or zone_in_title(sheet.title):
        return _settled(sheet, stated)
    if LOCAL in scales and not sheet.zones:
        return _settled(sheet, LOCAL)
    return for_file(sheet.source, sheet.source.hints.time_zone) or "UTC"


def _in_own_zones(
    sheet: Sheet, distinct: list[str], codes: IntArray, order: str | None
) -> TimeArray:
    """By the column of zones. A row of an unknown zone has no time, unless most are so."""
    time, (which, names) = np.full(len(codes), NO_TIME), factorized(sheet.zones[0])
    for number, name in enumerate(names):
        rows, zone = which == number, zone_named(name) if name.strip() else LOCAL
        if (
            zone != LOCAL
            or rows.mean() > 0.5
            or for_file(sheet.source, sheet.source.hints.time_zone)
        ):
            time[rows] = parse_times(distinct, order, parse_zone(_settled(sheet, zone)))[
                codes[rows]
            ]
    return time


def _settled(sheet: Sheet, zone: str) -> str:
    """The zone itself, or for local time the one in the settings."""
    if zone != LOCAL:
        return zone
    if named := for_file(sheet.source, sheet.source.hints.time_zone):
        return named
    remedy = "Name their zone as reading.time_zone, such as +01:00 or Europe/Budapest."
    raise sheet.error("its times are local", remedy)


def _order_shown(headings: str) -> str | None:
    """As in `Date (dd/mm/yyyy)`."""
    shown = re.search(r"\b([dmy])\1*[-/.]([dmy])\2*[-/.]([dmy])", headings.lower())
    order = "".join(shown.groups()) if shown else ""
    return order if order in DATE_ORDERS else None
