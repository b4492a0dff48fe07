"""COST-716, the format of E-GVAP: a block of samples for each station, with slants."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from gnssmet.atmosphere.mapping import gradient_factor
from gnssmet.core.notices import warn
from gnssmet.core.solution import PATH_COLUMNS, ZENITH_COLUMNS, table
from gnssmet.formats.solutions.imported import (
    Imported,
    Marker,
    satellite_name,
    solution_format,
    with_gradient_sigma,
)
from gnssmet.formats.solutions.met import known_weather
from gnssmet.formats.solutions.records import Line, parse_records, whole_lines
from gnssmet.formats.source import Source
from gnssmet.geodesy.time import DAY, from_calendar, to_gps_time

HEADER_LINES, FIELD = 9, 7
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
SAMPLE = [
    "ztd_m",
    "ztd_sigma_m",
    "zwd_m",
    "ipw_mm",
    "pressure_hpa",
    "temperature_k",
    "humidity_pct",
]
GRADIENTS = ["gradient_north_m", "gradient_east_m", "north_sigma_m", "east_sigma_m"]
POOR_DELAY, FLAGS_INVALID = 1 << 6, 1 << 31
# Ginan writes the gradients' delay at this elevation.
GINAN_ELEVATION_DEG = 30.0


@dataclass(frozen=True)
class _Header:
    marker: Marker
    start: np.datetime64
    gradient_scale: float
    met_source: str


def read_cost716(source: Source) -> Imported:
    """Zenith delays, slant total delays and the antennas' positions."""
    lines = whole_lines(source)
    text = dict(lines)
    firsts = [index for index, (_, line) in enumerate(lines) if line.startswith("COST-716")]
    samples: dict[str, list[tuple[object, ...]]] = {}
    slants, markers = [], []
    for first, end in pairwise([*firsts, len(lines)]):
        number = lines[first][0]
        try:
            header = _header([text.get(number + n, "") for n in range(HEADER_LINES)])
        except (ValueError, IndexError, OverflowError):
            warn("input", f"{source}: the station whose header is at line {number} is unreadable.")
            continue
        body = [line for line in lines[first:end] if line[0] >= number + HEADER_LINES]
        slants += _read_body(source, header, body, samples.setdefault(header.met_source, []))
        markers.append(header.marker)
    zenith = [known_weather(_zenith(rows), met) for met, rows in samples.items() if rows]
    if not zenith:
        raise source.error("it holds no readable delays")
    columns = ["station", "time_gps", "satellite", "total_m", "azimuth_deg", "elevation_deg"]
    paths = table(PATH_COLUMNS, pd.DataFrame(slants, columns=columns))
    paths["time_gps"] = to_gps_time(paths["time_gps"].to_numpy(), "UTC")
    return Imported(table(ZENITH_COLUMNS, pd.concat(zenith)), tuple(markers), paths)


def _header(lines: list[str]) -> _Header:
    name = lines[1][:4].strip().upper()
    lat_deg, lon_deg, height_m = (float(lines[3][n : n + 12]) for n in (0, 12, 24))
    day, month, year, hour, minute, second = re.split("[-: ]+", lines[4][:20].strip().upper())
    date = int(year), MONTHS.index(month) + 1, int(day)
    if not name:
        raise ValueError("no name")
    known = (lat_deg or lon_deg) and height_m > -999
    ginan = re.search(r"GINAN|\bPEA\b", lines[5].upper())
    return _Header(
        Marker.at(name, lat_deg, lon_deg, height_m) if known else Marker(name, (0, 0, 0)),
        from_calendar(*date, int(hour), int(minute), int(second)),
        1 / float(gradient_factor(GINAN_ELEVATION_DEG)) if ginan else 1.0,
        lines[5][75:].strip(),
    )


def _read_body(
    source: Source, header: _Header, lines: list[Line], samples: list[tuple[object, ...]]
) -> list[tuple[object, ...]]:
    """Add a station's samples to the others, and return its slants."""
    name, time, good = header.marker.name, header.start, False

    def parse(line: str) -> tuple[object, ...] | None:
        nonlocal time, good
        if re.fullmatch(r" *-?\d{1,4}|-+", line):
            return None
        if line.lstrip()[0].isalpha():
            total_mm, _, azimuth_deg, elevation_deg = _fields(line[4:], 4)
            slant = satellite_name(line[:4]), total_mm / 1000, azimuth_deg, elevation_deg
            return (name, time, *slant) if good and total_mm > 0 else None
        good = False
        time = _next_time(time, *(int(line[n : n + 3]) for n in (0, 3, 6)))
        flags, values = int(line[10:18], 16), _fields(line[18:], len(SAMPLE) + len(GRADIENTS))
        if good := bool(flags & FLAGS_INVALID or not flags & POOR_DELAY) and values[0] > 0:
            samples.append((name, time, header.gradient_scale, *values))
        return None

    return parse_records(source, lines, parse)


def _fields(text: str, count: int) -> list[float]:
    if len(text) < FIELD * count:
        raise ValueError("the line is too short")
    return [float(text[n : n + FIELD]) for n in range(0, FIELD * count, FIELD)]


def _next_time(before: np.datetime64, hour: int, minute: int, second: int) -> np.datetime64:
    """Samples have no date, so a clock that goes back by more than an hour has passed midnight."""
    clock = from_calendar(1970, 1, 1, hour, minute, second) - np.datetime64(0, "ns")
    time = before.astype("datetime64[D]") + clock
    return np.datetime64(time + DAY * int(time < before - np.timedelta64(1, "h")))


def _zenith(samples: list[tuple[object, ...]]) -> pd.DataFrame:
    rows = pd.DataFrame(samples, columns=["station", "time", "scale", *SAMPLE, *GRADIENTS])
    rows[SAMPLE] = rows[SAMPLE].mask(rows[SAMPLE] == -9.9)
    rows[GRADIENTS] = rows[GRADIENTS].mask(rows[GRADIENTS].isin([999.99, -9.99]))
    rows[GRADIENTS[:2]] = rows[GRADIENTS[:2]].mul(rows.pop("scale"), axis=0)
    rows[SAMPLE[:3] + GRADIENTS] /= 1000
    return with_gradient_sigma(rows.drop(columns=["ipw_mm", "humidity_pct"]))


FORMAT = solution_format(
    "COST-716", lambda s: bool(re.search(rb"(?m)^COST-716 V", s.head[:2000])), read_cost716
)
