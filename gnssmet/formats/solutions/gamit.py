"""GAMIT: the zenith delays that metutil writes, and the one-way phase residuals of DPH files."""

import re
from statistics import mode

import numpy as np
import pandas as pd

from gnssmet.atmosphere.mapping import gradient_mapping
from gnssmet.core.arrays import norm
from gnssmet.core.solution import PATH_COLUMNS, ZENITH_COLUMNS, table
from gnssmet.formats.records import numbered_lines, parse_records, setting_for_file
from gnssmet.formats.solutions.imported import (
    ImportedSolution,
    satellite_name,
    solution_format,
    with_gradient_sigma,
)
from gnssmet.formats.source import Source
from gnssmet.geodesy.constants import SPEED_OF_LIGHT_M_S
from gnssmet.geodesy.frames import local_axes
from gnssmet.geodesy.time import DAY, duration, from_calendar

GRADIENT_ELEVATION_DEG = 10.0
"""GAMIT's gradients are their delay at this elevation."""
L1_WAVELENGTH_M = SPEED_OF_LIGHT_M_S / 1575.42e6
SKY_RATE_DEG_S = (0.0055, 0.011)
"""The range of a GPS satellite's apparent angular rate, from anywhere on the Earth."""

DELAYS = ["ztd_m", "zwd_m", "ztd_sigma_m", "ipw_mm", "ipw_sigma_mm"]
WEATHER = ["pressure_hpa", "temperature_k", "zhd_m"]
GRADIENTS = ["gradient_north_m", "north_sigma_m", "gradient_east_m", "east_sigma_m"]

_METUTIL = re.compile(r"\* *Estimated atmospheric values for +(\w+)", re.IGNORECASE)
_DPH = re.compile(r"\* *Clock information for site +(\w+)(?:.*PRN +(\d+))?", re.IGNORECASE)


def read_metutil(source: Source) -> ImportedSolution:
    """Zenith delays and gradients, and the weather if it came from a RINEX met file."""
    station, measured, count = "", False, 0
    columns, lines = [*DELAYS, *WEATHER, *GRADIENTS], numbered_lines(source)
    width = mode([len(line.split()) - 5 for _, line in lines if line[0] != "*"] or [0])

    def parse(line: str) -> tuple[object, ...] | None:
        nonlocal station, measured, count
        if found := _METUTIL.match(line):
            station, measured, count = found[1].upper(), False, 0
        elif "METUTIL" in line.upper() and count:
            station = ""  # another header, whose first line is lost
        if line.startswith("* Inp") and len(line.partition(":")[2].split()) < 2:
            raise ValueError("it does not name the files of delays and of weather")
        if "Input files" in line:
            measured = bool(re.search(r"\.\d\dm\b|_MM\.rnx", line, re.IGNORECASE))
        if line.startswith("*"):
            return None
        year, day, hour, minute, second, *texts = line.split()
        count += 1
        if (
            not station
            or len(texts) != width
            or width not in (5, 7, 8, 12)
            or not 1 <= int(day) <= 366
        ):
            raise ValueError("not a row of delays")
        values = [float(text) for text in texts][: None if measured else len(DELAYS)]
        values += [np.nan] * (len(DELAYS + WEATHER) - len(values))
        gradients = [float(text) for text in texts[8:]] or [np.nan] * len(GRADIENTS)
        time = from_calendar(int(year), 1, 1, int(hour), int(minute), float(second))
        return station, time + (int(day) - 1) * DAY, *values[:8], *gradients

    records = parse_records(source, lines, parse, "delays")
    rows = pd.DataFrame(records, columns=["station", "time", *columns])
    if rows["ztd_m"].median() > 100:  # an older layout is in metres
        rows[["ztd_m", "ztd_sigma_m", *GRADIENTS]] /= 1000
    rows[GRADIENTS] /= gradient_mapping(GRADIENT_ELEVATION_DEG)
    rows = with_gradient_sigma(rows)[[*ZENITH_COLUMNS, "pressure_hpa", "temperature_k"]]
    return ImportedSolution(table(ZENITH_COLUMNS, rows.dropna(axis=1, how="all")))


def read_dph(source: Source) -> ImportedSolution:
    """The ionosphere-free residuals of GPS satellites that were used in the solution."""
    date = setting_for_file(source, source.hints.date)
    if date is None:
        remedy = "Give it as reading.date = 2017-06-05 in network.toml, or with --set."
        raise source.error("a DPH file holds no date", remedy=remedy)
    station, prn, epoch = "", "", 0

    def parse(line: str) -> tuple[object, ...] | None:
        nonlocal station, prn, epoch
        if found := _DPH.match(line):
            station, prn, epoch = found[1].upper(), found[2] or "", 0
        elif re.match(r"\* *Epoch", line) and epoch:
            station = ""  # another header, whose first line is lost
        if line.startswith("*"):
            return None
        fields = line.split()
        if not (station and 15 <= len(fields) <= 18 and 0 < (epoch := int(fields[0])) < 1e6):
            raise ValueError("not a row of residuals")
        if int(fields[13]):
            return None
        satellite = satellite_name(prn if len(fields) % 2 else fields[-1])
        azimuth_deg, elevation_deg, cycles = (float(fields[n]) for n in (11, 12, 5))
        if not (abs(azimuth_deg) <= 360 and abs(elevation_deg) <= 90):
            raise ValueError("no such direction")
        return (
            station,
            epoch,
            satellite,
            azimuth_deg,
            elevation_deg,
            cycles * L1_WAVELENGTH_M,
        )

    records = parse_records(source, numbered_lines(source), parse, "residuals")
    rows = pd.DataFrame(records, columns=["station", "epoch", *list(PATH_COLUMNS)[2:]])
    _check_interval(source, rows)
    elapsed = duration((rows.pop("epoch").to_numpy() - 1) * source.hints.interval_s)
    return ImportedSolution(
        paths=table(PATH_COLUMNS, rows.assign(time_gps=np.datetime64(date, "ns") + elapsed))
    )


def _check_interval(source: Source, rows: pd.DataFrame) -> None:
    """The file does not state its interval, but the satellites' motion reveals a wrong one."""
    rows = rows.sort_values(["station", "satellite", "epoch"])
    direction = local_axes(rows["elevation_deg"].to_numpy(), rows["azimuth_deg"].to_numpy())[:, 2]
    steps_deg = np.degrees(norm(np.diff(direction, axis=0)))[np.diff(rows["epoch"]) == 1]
    if len(steps_deg) >= 10:
        step_deg, interval_s = np.median(steps_deg), source.hints.interval_s
        if not SKY_RATE_DEG_S[0] < step_deg / interval_s < SKY_RATE_DEG_S[1]:
            about_s = step_deg / np.sqrt(np.prod(SKY_RATE_DEG_S))
            cause = f"its epochs seem to be about {about_s:.0f} s apart, not {interval_s:g} s"
            raise source.error(cause, remedy="Set reading.interval_s to that of the GAMIT run.")


def _begins_with(pattern: re.Pattern[str], source: Source) -> bool:
    return bool(pattern.match(source.head[:300].decode("latin-1").lstrip("\n")))


FORMATS = (
    solution_format("GAMIT metutil", lambda s: _begins_with(_METUTIL, s), read_metutil),
    solution_format("GAMIT DPH", lambda s: _begins_with(_DPH, s), read_dph),
)
