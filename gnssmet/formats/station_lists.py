"""The station lists of the IGS, the EPN, NOAA CORS and the Nevada Geodetic Laboratory (NGL)."""

import re
from collections.abc import Callable, Iterable
from datetime import datetime
from functools import partial
from itertools import dropwhile
from typing import NamedTuple

import pandas as pd

from gnssmet.formats.format import Format, Kind
from gnssmet.formats.records import Line, numbered_lines, parse_records
from gnssmet.formats.source import Source

_CORS_HEADING = r"SITE +EPOCH +Latitude +Longitude"


class _Row(NamedTuple):
    station: str
    lat_deg: float
    lon_deg: float
    active: bool = True
    first_day: datetime | None = None
    last_day: datetime | None = None


def read_igs_list(source: Source) -> pd.DataFrame:
    """IGSNetwork.csv: name, X, Y, Z, latitude, longitude and more."""

    def parse(line: str) -> _Row:
        name, _, _, _, lat, lon, _, *_ = line.replace('"', "").split(",")
        return _Row(name, float(lat), float(lon))

    return _table(source, numbered_lines(source)[1:], parse)


def read_epn_list(source: Source) -> pd.DataFrame:
    """The Central Bureau's web page, whose first table with positions is that of all stations."""
    text = source.text_bytes().decode("latin-1")
    for table in re.finditer(r"(?is)<table\b.*?</table>", text):
        line, rows = text.count("\n", 0, table.start()) + 1, []
        for row in re.split(r"(?i)(?=<tr\b)|(?<=</tr>)", table[0]):
            cells = re.split(r"(?i)(?=<t[dh]\b)", row)[1:]
            words = [re.sub(r"<[^<>]*>|&\w+;|\|", " ", cell).upper().split() for cell in cells]
            if cells or re.sub(r"<[^<>]*>", "", row).strip():
                first = line + row.count("\n", 0, len(row) - len(row.lstrip()))
                rows.append((first, "|".join(" ".join(cell[:3]) for cell in words)))
            line += row.count("\n")
        for at, (_, heading) in enumerate(rows[:5]):
            names = [cell.partition(" ")[0] for cell in heading.split("|")]
            if {"NAME", "LATITUDE", "LONGITUDE"} <= set(names):
                return _table(source, rows[at + 1 :], partial(_epn_row, names))
    raise source.error("it is a web page without the table of stations", remedy="Save it again.")


def read_cors_list(source: Source) -> pd.DataFrame:
    """NOAA's itrf2020_geo.comp.txt: name, epoch, position in degrees, minutes and seconds."""

    def angle_deg(degrees: str, minutes: str, seconds: str, side: str) -> float:
        sign = 1 if ["N", "E", "S", "W"].index(side) < 2 else -1
        return sign * (float(degrees) + float(minutes) / 60 + float(seconds) / 3600)

    def parse(line: str) -> _Row:
        if len(words := line.upper().split()) < 15:
            raise ValueError(line)
        lat_deg, lon_deg = angle_deg(*words[2:6]), angle_deg(*words[6:10])
        return _Row(words[0], lat_deg, lon_deg, words[-1] == "OPERATIONAL")

    lines = [(number, line) for number, line in numbered_lines(source) if line.strip(" _-")]
    heading = (at for at, (_, line) in enumerate(lines) if re.search(_CORS_HEADING, line, re.I))
    rows = lines[next(heading, 0) + 1 :]
    # The heading may go on with the units, in lines that have neither digits nor a name.
    return _table(source, dropwhile(lambda row: _is_of_heading(row[1]), rows), parse)


def read_ngl_list(source: Source) -> pd.DataFrame:
    """DataHoldings.txt: name, position twice, and the first and last day of data."""

    def parse(line: str) -> _Row:
        name, lat, lon, _, _, _, _, begin, end, *_ = line.split()
        first, last = (datetime.strptime(day, "%Y-%m-%d") for day in (begin, end))
        return _Row(name, float(lat), float(lon), True, first, last)

    return _table(source, numbered_lines(source)[1:], parse)


def _is_of_heading(line: str) -> bool:
    return bool(re.fullmatch(r"[A-Za-z ./()\[\]'\"]+", line))


def _epn_row(names: list[str], line: str) -> _Row:
    cells = dict(zip(names, line.split("|"), strict=True))
    lat_deg, lon_deg = float(cells["LATITUDE"]), float(cells["LONGITUDE"])
    return _Row(
        cells["NAME"].partition(" ")[0],
        lat_deg,
        lon_deg,
        cells.get("STATUS", "INCLUDED") == "INCLUDED",
    )


def _table(source: Source, lines: Iterable[Line], parse: Callable[[str], _Row]) -> pd.DataFrame:
    def checked(line: str) -> _Row:
        row = parse(line)
        name = row.station.strip().upper()
        # The name becomes part of addresses and folders.
        if not (re.fullmatch(r"[A-Z0-9_]{4}(\d\d[A-Z]{3})?", name) and abs(row.lat_deg) <= 90):
            raise ValueError(line)
        if not abs(row.lon_deg) <= 360:
            raise ValueError(line)
        return row._replace(station=name, lon_deg=round((row.lon_deg + 180) % 360 - 180, 9))

    rows = pd.DataFrame(parse_records(source, lines, checked, "station"))
    return rows.astype(dict.fromkeys(("first_day", "last_day"), "datetime64[s]"))


def _format(name: str, start: bytes, read: Callable[[Source], pd.DataFrame]) -> Format:
    pattern = re.compile(start, re.DOTALL | re.IGNORECASE)
    return Format(
        f"{name} station list", Kind.STATION_LIST, lambda s: bool(pattern.match(s.head)), read
    )


FORMATS = (
    _format("IGS", rb'"?#StationName"?,(?:[^,\n]*,){3}"?Lat', read_igs_list),
    _format("EPN", rb"\s*<(?:!doctype|html).*(?:EUREF|tableoverview)", read_epn_list),
    _format("NOAA CORS", rb".{0,2000}" + _CORS_HEADING.encode(), read_cors_list),
    _format("NGL", rb"Sta +Lat\(deg\) +Long\(deg\) +Hgt", read_ngl_list),
)
