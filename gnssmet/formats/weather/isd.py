"""NOAA's ISD-Lite, a file for each station and year, and its station list isd-history.csv."""

import csv
import re
from dataclasses import dataclass

import numpy as np

from gnssmet.atmosphere.thermodynamics import ZERO_CELSIUS_K
from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.formats.format import Coverage, Format, Kind, number, parsing
from gnssmet.formats.records import complete_lines, number_rows
from gnssmet.formats.source import Source

_ROW = re.compile(rb"\d{4} \d\d \d\d \d\d(?: +-?\d+){8} *\n")
_FILE_NAME = re.compile(r"(\w{6}-\d{5})-\d{4}")
_HEADING = re.compile(rb'"?USAF"?,"?WBAN"?,.*ELEV')
# In the file's tenths. Outside lies only -9999, for a missing value.
TEMPERATURE, SEA_LEVEL_PRESSURE = (-950, 620), (8600, 10_900)


@dataclass(frozen=True)
class IsdYear:
    """A station's hourly reports; NaN where missing."""

    station: str
    """USAF and WBAN numbers, such as `722020-12839`."""
    time: TimeArray
    temperature_k: FloatArray
    dew_point_k: FloatArray
    sea_level_hpa: FloatArray


def read_isd_lite(source: Source) -> IsdYear:
    """Temperature, dew point and sea-level pressure."""
    if not (named := _FILE_NAME.search(source.name)):
        remedy = "Give it back NOAA's name, such as 722020-12839-2018.gz."
        raise source.error("only its name can tell an ISD-Lite file's station", remedy=remedy)
    lines = complete_lines(source)
    year, month, day, hour, *tenths = number_rows(source, lines, 7).astype(np.int64).T
    first = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    time = first.astype("datetime64[h]") + 24 * (day - 1) + hour
    right = (abs(year - 2000) < 200) & (abs(month - 6.5) < 6) & (abs(hour - 11.5) < 12)
    if not (right := right & (time.astype("datetime64[M]") == first)).all():
        numbers = [number for number, line in enumerate(lines, 1) if line.strip()]
        raise source.error("there is no such time", numbers[np.argmin(right)])
    celsius, dew_celsius, sea_level_hpa = (
        np.where((values >= low) & (values <= high), values / 10, np.nan)
        for values, (low, high) in zip(
            tenths, (TEMPERATURE, TEMPERATURE, SEA_LEVEL_PRESSURE), strict=True
        )
    )
    kelvin = celsius + ZERO_CELSIUS_K, dew_celsius + ZERO_CELSIUS_K
    return IsdYear(named[1], time.astype("datetime64[ns]"), *kelvin, sea_level_hpa)


def read_isd_stations(source: Source) -> dict[str, tuple[float, float, float]]:
    """Latitude, longitude and height above sea level of each station that has all three."""
    places = {}
    with parsing(source, "the station list") as at:
        rows = csv.DictReader(complete_lines(source), restval="")
        try:
            for row in rows:
                at.line = rows.line_num
                lat_deg, lon_deg, altitude_m = (number(row[k]) for k in ("LAT", "LON", "ELEV(M)"))
                # 0°, 0° and a height of -999 stand for an unknown place.
                if (
                    abs(lat_deg) <= 90
                    and abs(lon_deg) <= 180
                    and (lat_deg or lon_deg)
                    and -500 < altitude_m < 9000
                ):
                    places[f"{row['USAF']}-{row['WBAN']}"] = lat_deg, lon_deg, altitude_m
        except csv.Error as error:
            raise ValueError(error) from None
    return places


FORMATS = (
    Format(
        "ISD-Lite weather",
        Kind.ISD_WEATHER,
        lambda source: bool(_ROW.match(source.head)),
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
