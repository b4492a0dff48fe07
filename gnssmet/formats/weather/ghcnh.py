"""NOAA's hourly Global Historical Climatology Network (GHCNh), the successor of ISD."""

import math
import re
from datetime import datetime

import numpy as np

from gnssmet.formats.format import Coverage, Format, Kind
from gnssmet.formats.records import MAX_LINE_CHARACTERS, parse_records
from gnssmet.formats.source import Source
from gnssmet.formats.weather.isd import IsdYear, is_place, within_ranges

_HEADING = re.compile(rb"(?i)station(?:_id)?\|[^\n]*\|temperature_quality_code\|")
VARIABLES = ("temperature", "dew_point_temperature", "sea_level_pressure")
"""In °C and hPa."""
TIME, PLACE = ("year", "month", "day", "hour", "minute"), ("latitude", "longitude", "elevation")
PASSED = ("", "0", "1", "4", "5", "9")
"""Quality codes. The other digits mark suspect values, and letters a failed test or an edit."""


def read_ghcnh(source: Source) -> IsdYear:
    """A station's pipe-separated file, of a year or of all its years.

    As in ISD-Lite, each hour keeps one report, so that a storm's extra ones weigh no more.
    """
    heading, *lines = source.lines()
    names = heading.lower().split("|")
    column = {name: at for at, name in enumerate(names)}
    needed = [*VARIABLES, *PLACE, *(() if "date" in column else TIME)]
    if absent := [name for name in needed if name not in column]:
        raise source.error(f"it has no column {absent[0]}", 1, "Give the file as NOAA has it.")
    width = 1 + max(column.get(f"{name}_quality_code", column[name]) for name in needed)

    def parse(line: str) -> tuple[str, datetime, list[float]]:
        if len(cells := line.split("|")) < width:
            raise ValueError(line)
        if "date" in column:
            time = datetime.fromisoformat(cells[column["date"]].removesuffix("Z"))
        else:
            year, month, day, hour, minute = (int(cells[column[name]]) for name in TIME)
            time = datetime(year, month, day, hour, minute)
        if time.tzinfo or not 1700 < time.year < 2200:
            raise ValueError(time)
        return cells[0], time, [value(cells, name) for name in (*VARIABLES, *PLACE)]

    def value(cells: list[str], name: str) -> float:
        code = column.get(f"{name}_quality_code")
        passed = code is None or cells[code].strip() in PASSED
        return float(cells[column[name]].strip() or "nan") if passed else math.nan

    # What is needed stands early in these long lines. One that lacks fields is unreadable.
    whole = (
        (number, line[:MAX_LINE_CHARACTERS] if line.count("|") >= len(names) - 1 else "")
        for number, line in enumerate(lines, 2)
        if line.strip() and line != heading
    )
    stations, times, rows = zip(*parse_records(source, whole, parse, "report"), strict=True)
    if len(set(stations)) > 1:
        raise source.error("it holds several stations", remedy="Give each a file, as NOAA does.")
    time, values = np.array(times, "datetime64[ns]"), np.array(rows)
    readings = np.array(within_ranges(values[:, :3].T))
    hour = (time + np.timedelta64(30, "m")).astype("datetime64[h]")
    best_first = np.lexsort((abs(time - hour), np.isnan(readings).sum(axis=0), hour))
    kept = best_first[np.unique(hour[best_first], return_index=True)[1]]
    place = next(((a, b, c) for a, b, c in values[::-1, 3:].tolist() if is_place(a, b, c)), None)
    temperature_k, dew_point_k, sea_level_hpa = readings[:, kept]
    return IsdYear(stations[0], time[kept], temperature_k, dew_point_k, sea_level_hpa, place)


FORMAT = Format(
    "GHCNh weather",
    Kind.ISD_WEATHER,
    lambda source: bool(_HEADING.match(source.head)),
    read_ghcnh,
    lambda year: Coverage(year.time[[0, -1]]),
)
