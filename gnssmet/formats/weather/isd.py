"""NOAA's ISD-Lite, a file for each station and year, and its station list isd-history.csv."""

import csv
import re
from dataclasses import dataclass

import numpy as np

from gnssmet.atmosphere.thermodynamics import ZERO_CELSIUS_K
from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.formats.format import Coverage, Format, Kind, number
from gnssmet.formats.records import (
    complete_lines,
    numbered_rows,
    opening_match,
    parse_records,
    warn_of_damage,
)
from gnssmet.formats.source import Source

_ROW = re.compile(rb"\d{4} \d\d \d\d \d\d(?: +-?\d+){8} *\n")
_STATION = r"[A-Z0-9]{6}-\d{5}"
_FILE_NAME = re.compile(rf"({_STATION})-\d{{4}}")
_HEADING = re.compile(rb'"?USAF"?,"?WBAN"?,.*ELEV')
# Outside lies only the mark for a missing value.
TEMPERATURE_C, SEA_LEVEL_HPA = (-95, 62), (860, 1090)


@dataclass(frozen=True)
class IsdYear:
    """A station's hourly reports; NaN where missing."""

    station: str
    """USAF and WBAN numbers, such as `722020-12839`; or GHCNh's name, such as `USW00012839`."""
    time: TimeArray
    temperature_k: FloatArray
    dew_point_k: FloatArray
    sea_level_hpa: FloatArray
    place: tuple[float, float, float] | None = None
    """Latitude, longitude and height above sea level, where the file gives them."""


def read_isd_lite(source: Source) -> IsdYear:
    """Temperature, dew point and sea-level pressure."""
    if not (named := _FILE_NAME.search(source.name)):
        remedy = "Give it back NOAA's name, such as 722020-12839-2018.gz."
        raise source.error("only its name can tell an ISD-Lite file's station", remedy=remedy)
    numbers, rows = numbered_rows(source, complete_lines(source), 8)
    year, month, day, hour = rows[:, :4].astype(np.int64).T
    first = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    time = first.astype("datetime64[h]") + 24 * (day - 1) + hour
    right = (abs(year - 2000) < 200) & (abs(month - 6.5) < 6) & (abs(hour - 11.5) < 12)
    if not (right := right & (time.astype("datetime64[M]") == first)).any():
        raise source.error("there is no such time", int(numbers[0]))
    warn_of_damage(source, numbers[~right].tolist())
    readings = within_ranges(rows[right, 4:7].T / 10)
    return IsdYear(named[1], time[right].astype("datetime64[ns]"), *readings)


def within_ranges(readings: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Rows of temperature and dew point in °C and of pressure, as K and hPa; NaN if impossible."""
    celsius, dew_celsius, sea_level_hpa = (
        np.where((values >= low) & (values <= high), values, np.nan)
        for values, (low, high) in zip(
            readings, (TEMPERATURE_C, TEMPERATURE_C, SEA_LEVEL_HPA), strict=True
        )
    )
    return celsius + ZERO_CELSIUS_K, dew_celsius + ZERO_CELSIUS_K, sea_level_hpa


def is_place(lat_deg: float, lon_deg: float, altitude_m: float) -> bool:
    """NOAA writes 0°, 0° and a height of -999 for an unknown place."""
    on_earth = abs(lat_deg) <= 90 and abs(lon_deg) <= 180 and -500 < altitude_m < 9000
    return on_earth and bool(lat_deg or lon_deg)


def read_isd_stations(source: Source) -> dict[str, tuple[float, float, float]]:
    """Latitude, longitude and height above sea level of each station that has all three."""
    heading, *lines = enumerate(complete_lines(source) or [""], 1)
    names = heading[1].replace('"', "").split(",")
    if absent := [name for name in ("LAT", "LON", "ELEV(M)") if name not in names]:
        raise source.error(f"it has no column {absent[0]}", 1)

    def parse(line: str) -> tuple[str, tuple[float, float, float]] | None:
        try:
            row = dict(zip(names, next(csv.reader([line])), strict=True))
        except csv.Error as error:
            raise ValueError(error) from None
        if not re.fullmatch(_STATION, name := f"{row['USAF']}-{row['WBAN']}"):
            raise ValueError(name)
        place = number(row["LAT"]), number(row["LON"]), number(row["ELEV(M)"])
        return (name, place) if is_place(*place) else None

    return dict(parse_records(source, (line for line in lines if line[1].strip()), parse))


FORMATS = (
    Format(
        "ISD-Lite weather",
        Kind.ISD_WEATHER,
        lambda source: bool(opening_match(source, _ROW)),
        read_isd_lite,
        lambda year: Coverage(year.time[[0, -1]]),
    ),
    Format(
        "ISD station list",
        Kind.ISD_STATIONS,
        lambda s: bool(_HEADING.match(s.head)),
        read_isd_stations,
    ),
)
