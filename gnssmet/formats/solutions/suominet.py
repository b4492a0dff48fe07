"""SuomiNet's yearly station files (.plt). The station and the year are only in the file's name."""

import calendar
import re

import numpy as np
import pandas as pd

from gnssmet.atmosphere.thermodynamics import ZERO_CELSIUS_K
from gnssmet.atmosphere.water import pwv_conversion_factor
from gnssmet.core.solution import ZENITH_COLUMNS, table
from gnssmet.formats.records import (
    numbered_lines,
    opening_match,
    parse_records,
    setting_for_file,
    station_of_file,
)
from gnssmet.formats.solutions.imported import ImportedSolution, solution_format
from gnssmet.formats.source import Source
from gnssmet.geodesy.time import from_calendar

NOMINAL_TM_K = np.array(270.0)
"""A mid-latitude value, used only to turn the sigma of PWV into one of the delay."""
_ROW = re.compile(r" *(\d{1,3}\.\d{5})((?: +-?\d+\.\d){6,9}) *")
_FILE_NAME = re.compile(r"(\w{4})[a-z]{2}_(\d{4})\b", re.IGNORECASE)


def read_suominet(source: Source) -> ImportedSolution:
    """Total delays, with the pressure and temperature measured at the station."""
    named, date = _FILE_NAME.match(source.name), setting_for_file(source, source.hints.date)
    year = int(named[2]) if named else date.year if date else 0
    if not 1980 <= year < 2200:
        remedy = "Keep a name such as KITThr_2019.plt, or give a day of that year as reading.date."
        raise source.error("a SuomiNet file holds no year", remedy=remedy)
    station = named[1].upper() if named else station_of_file(source)

    def parse(line: str) -> tuple[object, ...] | None:
        row = _ROW.fullmatch(line)
        if not row or not 1 <= float(row[1]) < 366 + calendar.isleap(year):
            raise ValueError("not a row of this year")
        time = from_calendar(year, 1, 1) + np.timedelta64(round((float(row[1]) - 1) * 1440), "m")
        _, sigma_mm, ztd_mm, pressure_hpa, celsius, *_ = map(float, row[2].split())
        return (station, time, ztd_mm, sigma_mm, pressure_hpa, celsius) if ztd_mm > 0 else None

    columns = ["station", "time", "ztd_m", "ztd_sigma_m", "pressure_hpa", "temperature_k"]
    rows = pd.DataFrame(
        parse_records(source, numbered_lines(source), parse, "delays"), columns=columns
    )
    rows["ztd_m"] /= 1000
    # The file's only sigma is that of the water.
    sigma_mm = rows["ztd_sigma_m"].where(rows["ztd_sigma_m"] > 0)
    rows["ztd_sigma_m"] = sigma_mm / 1000 / pwv_conversion_factor(NOMINAL_TM_K)
    rows["pressure_hpa"] = rows["pressure_hpa"].where(rows["pressure_hpa"] > 0)
    rows["temperature_k"] = (
        rows["temperature_k"].where(rows["temperature_k"] > -99) + ZERO_CELSIUS_K
    )
    return ImportedSolution(table(ZENITH_COLUMNS, rows.dropna(axis=1, how="all")))


def _recognises(source: Source) -> bool:
    return bool(opening_match(source, re.compile(f"{_ROW.pattern}(\n|$)".encode())))


FORMAT = solution_format("SuomiNet", _recognises, read_suominet)
