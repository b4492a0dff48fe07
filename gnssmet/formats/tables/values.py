"""Numbers, dates and times as people write them."""

import datetime
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from gnssmet.core.arrays import BoolArray, FloatArray, TimeArray
from gnssmet.formats.settings import parse_zone
from gnssmet.formats.tables.columns import DEGREES, Column, key_of
from gnssmet.geodesy.time import DAY, MJD_EPOCH, UNIX_EPOCH, duration, from_calendar

MISSING = {"", "na", "nan", "null", "none", "nil", "nd", "nv", "missing", "m", "x", "nat"}
FILL_VALUES = (9.9, 9.99, 99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999)

_GROUPED = r"[1-9]\d{0,2}(?:%s\d{3})+"
_DIGITS_BY_MARK = {
    mark: re.compile(
        rf"(?:\d*|{_GROUPED % re.escape(other)})(?:{re.escape(mark)}\d*)?(?:e[-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_NUMBER = re.compile(r"([-+(]?) ?([\d.,]+(?:[ ']\d{3}[\d.,]*)*(?:[ed][-+]?\d+)?)([-)]?) ?(\D.*)?")
_ANGLE = re.compile(
    r"([-+nsew]?) ?([\d.]+)(?:[°: ] ?([0-5]?\d(?:\.\d*)?)(?:['′: ] ?([0-5]?\d(?:\.\d*)?))?)?"
    r"[°'′\" ]*([nsew]?)"
)

TIME_PARTS = {
    "stamp": "datetime time timestamp epoch dateandtime validtime obstime timeofday valid",
    "date": "date datum",
    "mjd": "mjd",
    "year": "year yyyy yr",
    "month": "month mon mo",
    "day": "day dd",
    "doy": "doy dayofyear",
    "hour": "hour hh hr hours",
    "minute": "minute min mn mi minutes",
    "second": "second sec ss seconds",
    "sod": "sod secofday secondofday secondsofday times timesec",
}
TIME_SCALES = {"": "", "local": "local", "lt": "local", "gps": "gps", "gpst": "gps"}
TIME_SCALES |= dict.fromkeys(("utc", "ut", "gmt", "z"), "utc")
TIME_HEADINGS = {
    key: (part, rank + 10 * (scale == "local"), scale)
    for part, aliases in TIME_PARTS.items()
    for rank, alias in enumerate(aliases.split())
    for word, scale in TIME_SCALES.items()
    for key in (alias + word, word + alias)
} | {"utc": ("stamp", 9, "utc"), "gpst": ("stamp", 9, "gps")}
"""The part of a time, its rank and the scale that each key stands for."""

DATE_ORDERS = ("dmy", "mdy", "ymd")
MONTHS = "january february march april may june july august september october november december"
# Spreadsheets count days from here. Their counts reach 50,000 in 2036; the MJD did in 1995.
SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "ns")
NO_TIME = np.datetime64("NaT", "ns")

_CLOCK = (
    r"(?P<hour>\d\d?(?=$|\D)|\d\d)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?P<half>[ap])?(?(half)\.?m\.?) ?(?P<zone>z|(?:utc?|gmt)?(?:[+-]\d\d?(?::?\d\d)?)?)"
)
_THREE_FIELDS = re.compile(
    r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?([-/., ]{1,2})"
    r"(\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]{1,2}(\d{1,4})\.?"
)
_DATE = rf"(?P<date>\d{{4}}-\d{{3}}|\d+(?:[.,]\d+)?|{_THREE_FIELDS.pattern})"
_FRACTION = re.compile(r" *\d+[.,]\d*[1-9]\d* *")
_STAMP = re.compile(rf"{_DATE}(?:(?:t|_|,? ){_CLOCK}| ?(?P<only_zone>z|utc))?")


class AmbiguousDateError(ValueError):
    """Dates that can be read in more than one order. Its argument is one of them."""


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds a mark such as `NA` or `-`."""
    return key_of(cell) in MISSING and not re.search(r"\*\*|##", cell)  # which are overflows


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells prove to be decimal: 2,35 and 1.234,5 do, but 1,234 does not."""
    proven: set[str] = set()
    for cell in cells:
        if parts := _split_number(cell):
            fitting = [
                mark for mark, pattern in _DIGITS_BY_MARK.items() if pattern.fullmatch(parts[1])
            ]
            proven.update(fitting if len(fitting) == 1 else ())
    return proven


def plain_numbers(cells: Sequence[str]) -> FloatArray:
    """The cells that are numbers in machine notation; NaN for the others."""
    values = pd.to_numeric(np.asarray(cells, object), errors="coerce").astype(float)
    return np.where(np.isfinite(values), values, np.nan)


def parse_number(cell: str, mark: str, column: Column) -> tuple[float, str]:
    """A number and the unit typed beside it, if any. Raises ValueError."""
    if parts := _split_number(cell):
        sign, digits, unit = parts
        for decimal in (mark, ".,".replace(mark, "")):
            if _DIGITS_BY_MARK[decimal].fullmatch(digits) and (not unit or unit in column.units):
                grouping = ".,".replace(decimal, "")
                value = sign * float(digits.replace(grouping, "").replace(decimal, "."))
                if np.isfinite(value):
                    return value, unit
    angle = _ANGLE.fullmatch(_normalised(cell).replace(",", "."))
    if column.units is DEGREES and angle and not (angle[1] and angle[5]):
        size = sum(float(angle[2 + n] or 0) / 60**n for n in range(3))
        return -size if angle[1] + angle[5] in ("-", "s", "w") else size, "deg"
    raise ValueError(f"{cell!r} is not a number")


def is_fill_value(values: FloatArray) -> BoolArray:
    """Which values look like marks for missing data, such as -999.9."""
    return np.isin(np.abs(values), FILL_VALUES)


def fitting_units(values: FloatArray, column: Column) -> list[str]:
    """Those of the column's candidate units in which the values have a typical size."""
    known = values[np.isfinite(values)]
    informative = known[~is_fill_value(known) & (known != 0)]
    candidates = column.candidate_units.split()
    if len(candidates) == 1 or not known.any():
        return candidates[:1]
    low, high = column.typical or column.limits
    fitting = []
    for name in candidates:
        scale, offset = column.units[name]
        converted = (informative if len(informative) else known) * scale + offset
        if low <= np.quantile(np.abs(converted), 0.5, method="lower") <= high:
            fitting.append(name)
    return fitting if fitting or len(informative) else candidates[:1]


def too_small_for_unit(values: FloatArray, column: Column, unit: str) -> bool:
    """Whether the values are negligible in this unit and typical in another.

    Limits that include zero cannot catch metres under a heading of millimetres.
    """
    sizes = np.abs(values[np.isfinite(values) & (values != 0) & ~is_fill_value(values)])
    if not column.typical or not len(sizes):
        return False
    tiny = sizes.max() * column.units[unit].scale < column.typical[0] / 10
    return bool(tiny and fitting_units(values, column))


def _normalised(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).strip(" \t\0").lower()
    return text.replace("−", "-").replace("–", "-").replace("’", "'")


def _split_number(cell: str) -> tuple[int, str, str] | None:
    """Sign, digits and unit."""
    parts = _NUMBER.fullmatch(_normalised(cell)) if len(cell) < 60 else None
    if not parts or parts[1] + parts[3] not in ("", "+", "-", "()"):
        return None
    unit = key_of(parts[4] or "")
    if parts[4] and not unit:
        return None
    digits = re.sub("[ ']", "", parts[2]).replace("d", "e")
    return -1 if parts[1] + parts[3] in ("-", "()") else 1, digits, unit


def has_date(parts: Collection[str]) -> bool:
    """Whether these parts of a time can tell the day."""
    by_number = "year" in parts and ("doy" in parts or {"month", "day"} <= set(parts))
    return by_number or any(part in parts for part in ("stamp", "date", "mjd"))


def join_parts(parts: Mapping[str, Sequence[str]]) -> Sequence[str]:
    """One text for each row, from the columns that hold its time."""
    stamps = parts.get("stamp", ())
    years = [_full_year(cell.strip()) for cell in parts.get("year", ())]
    if any(len(cell) > 7 and ":" not in cell[:4] and _match_time(cell) for cell in stamps[:20]):
        dates, stamps = stamps, ()
    elif "year" in parts and "month" in parts and "day" in parts:
        dates = _joined("{}-{}-{}", years, parts["month"], parts["day"])
    elif "year" in parts and "doy" in parts:
        dates = _joined("{}-{:0>3}", years, parts["doy"])
    elif "date" in parts or "mjd" in parts:
        dates = parts.get("date") or parts["mjd"]
    else:
        dates, stamps = stamps, ()
    if not (stamps or parts.keys() & {"hour", "second", "sod"}):
        return dates
    # A spreadsheet writes a date's midnight out even where the clock has its own column.
    days = {date: re.sub(r"[ T]00?:00(:00)?$", "", date.strip()) for date in set(dates)}
    if any(map((_FRACTION.fullmatch if stamps else has_clock), days.values())):
        return dates
    clocks = stamps or _clocks(parts)
    return [f"{days[d]} {clock.strip() or '?'}" for d, clock in zip(dates, clocks, strict=True)]


def has_clock(text: str) -> bool:
    """Whether a text tells the time of day as well as the date."""
    found = _match_time(text)
    return bool(found and (found["hour"] or _FRACTION.fullmatch(text) or is_unix(found["date"])))


def has_offset(text: str) -> bool:
    """Whether a time ends in `UTC` or an offset from it. A bare `Z` is added to GPS times too."""
    found = _match_time(text)
    return bool(found and (found["zone"] or "z") != "z")


def _full_year(text: str) -> str:
    """With four digits, so that no order of dates can take it for the day."""
    short = len(text) == 2 and text.isdecimal()
    return str(from_calendar(int(text), 1, 1))[:4] if short else text


def _joined(pattern: str, *columns: Sequence[str]) -> list[str]:
    return [pattern.format(*map(str.strip, cells)) for cells in zip(*columns, strict=True)]


def _clocks(parts: Mapping[str, Sequence[str]]) -> list[str]:
    """From hours, minutes and seconds. Seconds without hours count from midnight."""
    if "hour" not in parts or ("sod" in parts and "minute" not in parts and _same_hour(parts)):
        return [_clock_of_seconds(cell) for cell in parts.get("sod") or parts["second"]]
    zeros = ["0"] * len(parts["hour"])
    if parts.keys().isdisjoint({"minute", "second"}):
        return list(parts["hour"])
    rest = (parts.get(name, zeros) for name in ("minute", "second"))
    return _joined("{}:{:0>2}:{:0>2}", parts["hour"], *rest)


def _same_hour(parts: Mapping[str, Sequence[str]]) -> bool:
    """Whether seconds count from midnight, and not, say, from a sonde's launch."""
    pairs = set(zip(parts["hour"], parts["sod"], strict=True))
    return all(_clock_of_seconds(s).split(":")[0].zfill(2) == h.strip().zfill(2) for h, s in pairs)


def _clock_of_seconds(cell: str) -> str:
    if not (found := re.fullmatch(r"(\d{1,5})([.,]\d+)?", cell.strip())):
        return cell if ":" in cell else ""
    hour, second = divmod(int(found[1]), 3600)
    return f"{hour}:{second // 60:02}:{second % 60:02}{found[2] or ''}"


def parse_times(texts: Sequence[str], order: str | None, zone: datetime.tzinfo) -> TimeArray:
    """UTC times; NaT for a text that is none, or that daylight saving skips or repeats.

    `zone` applies where a text states none. Raises AmbiguousDateError if `order` is needed.
    """
    matches = [_match_time(text) for text in texts]
    days = _days({found["date"] for found in matches if found}, order)
    time, zoned = np.full(len(texts), NO_TIME), np.zeros(len(texts), bool)
    for row, found in enumerate(matches):
        if found and found["date"] in days:
            with suppress(ValueError):
                stated = parse_zone(found["zone"] or "").utcoffset(None) or datetime.timedelta()
                clock_s = _clock_s(found) - stated.total_seconds()
                time[row] = days[found["date"]] + np.timedelta64(round(clock_s * 1e9), "ns")
                zoned[row] = bool(found["zone"] or found["only_zone"]) or is_unix(found["date"])
    local = pd.DatetimeIndex(time).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    return np.where(zoned, time, local.tz_convert(None).to_numpy())


def _match_time(text: str) -> re.Match[str] | None:
    text = " ".join(unicodedata.normalize("NFKC", text[:80]).lower().split())
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "", text)
    if sinex := re.fullmatch(r"(\d\d|\d{4}):(\d{3}):(\d{5})", text):
        text = f"{_full_year(sinex[1])}-{sinex[2]} {_clock_of_seconds(sinex[3])}"
    if re.fullmatch(r"(19|20)\d{6}(\d\d){1,3}", text):
        text = f"{text[:8]} {text[8:]}"
    return _STAMP.fullmatch(text)


def _clock_s(found: re.Match[str]) -> float:
    hour, minute = int(found["hour"] or 0), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if minute > 59 or second >= 61 or hour > (12 if found["half"] else 23 + (minute + second == 0)):
        raise ValueError("no such time of day")
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p")
    return 3600 * hour + 60 * minute + second


def _days(dates: set[str], order: str | None) -> dict[str, np.datetime64]:
    """Each date that exists, all in the one order in which the most of them do."""
    readings: list[dict[str, np.datetime64]] = []
    for candidate in [order] if order else DATE_ORDERS:
        readings.append({})
        for date in dates:
            with suppress(ValueError, OverflowError):
                readings[-1][date] = _day(date, candidate, stated=bool(order))
    best, *others = sorted(readings, key=len, reverse=True)
    for other in others:
        if len(other) == len(best) and other != best:
            raise AmbiguousDateError(min(date for date in best if other.get(date) != best[date]))
    return best


def _day(date: str, order: str, stated: bool) -> np.datetime64:
    if re.fullmatch(r"\d{4}-\d{3}", date):
        day = from_calendar(int(date[:4]), 1, 1) + (int(date[5:]) - 1) * DAY
        if str(day)[:4] != date[:4]:
            raise ValueError("no such day of the year")
        return day
    if re.fullmatch(r"(19|20)\d{6}", date):
        return from_calendar(int(date[:4]), int(date[4:6]), int(date[6:]))
    if not (three := _THREE_FIELDS.fullmatch(date)):
        return _from_day_count(date)
    fields = three.group(1, 3, 4)
    if len(fields[0]) == 4 and fields[0].isdigit():
        order = "ymd"
    elif fields[0].isalpha():
        order = "mdy"
    elif (not stated and (fields[1].isalpha() or three[2].startswith("."))) or (
        fields[1].isalpha() and order == "mdy"
    ):
        order = "dmy"
    year, month, day_of_month = (fields[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or len(day_of_month) > 2:
        raise ValueError("no such date")
    named = [n for n, name in enumerate(MONTHS.split(), 1) if name.startswith(month)]
    return from_calendar(int(year), named[0] if named else int(month), int(day_of_month))


def is_unix(date: str) -> bool:
    """Whether a text is a count of seconds that, from 1970, falls in the age of GNSS."""
    return bool(re.fullmatch(r"([3-9]\d{8}|[1-3]\d{9})([.,]\d+)?", date))


def _from_day_count(date: str) -> np.datetime64:
    """A spreadsheet's serial number, a (modified) Julian date or Unix time, to the second."""
    count = float(date.replace(",", "."))
    if is_unix(date):
        return np.datetime64(UNIX_EPOCH + duration(round(count)))
    count -= 2_400_000.5 if count > 2_450_000.5 else 0
    if not 29_221 <= count < 100_000:  # from 1980
        raise ValueError("no count of days")
    origin = SPREADSHEET_EPOCH if count < 50_000 else MJD_EPOCH
    return np.datetime64(origin + duration(round(count * 86_400)))
