"""The University of Wyoming's list of soundings, as text or as the saved web page.

Its newer CSV is a plain sounding table.
"""

import re

import numpy as np

from gnssmet.atmosphere.thermodynamics import ZERO_CELSIUS_K
from gnssmet.core.notices import warn
from gnssmet.formats.format import Format, Kind, number
from gnssmet.formats.profiles.soundings import Soundings, dewpoint_vapour_hpa
from gnssmet.formats.records import MONTHS
from gnssmet.formats.source import Source
from gnssmet.geodesy.time import from_calendar

HEADING = re.compile(rb"^ +PRES +HGHT +TEMP +DWPT\b", re.MULTILINE)
TITLE = re.compile(r"(\w+) .*Observations at (\d\d)Z (\d\d) ([A-Z][a-z]{2}) (\d{4})")
TAG = re.compile(r"<[^>]*>")
FIELD = 7
INFORMATION = {
    "Station latitude": "lat_deg",
    "Station longitude": "lon_deg",
    "Station elevation": "altitude_m",
    "Precipitable water [mm] for entire sounding": "provider_ipw_mm",
}


def read_wyoming(source: Source) -> Soundings:
    """Every sounding of the page. One with an unreadable or cut-off line is skipped."""
    lines = [TAG.sub("", line) if "<" in line else line for line in source.lines()]
    starts = [n for n, line in enumerate(lines) if "Observations at" in line]
    launches: list[dict[str, object]] = []
    rows, damaged = [], []
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=False):
        try:
            launch, levels = _sounding(lines[start:end])
        except ValueError:
            damaged.append(start + 1)
            continue
        rows += [(len(launches), *level) for level in levels]
        launches.append(launch)
    if not launches:
        remedy = "Save the whole page, with each sounding's title and station information."
        raise source.error("it holds no complete sounding", damaged[0] if damaged else None, remedy)
    if damaged:
        warn(
            "input",
            f"{source}: {len(damaged)} damaged soundings from line {damaged[0]} are skipped.",
        )
    owner, pressure_hpa, geopotential_m, celsius, dewpoint_c = np.array(rows).T
    columns = {
        "launch": owner,
        "pressure_hpa": pressure_hpa,
        "geopotential_m": geopotential_m,
        "temperature_k": celsius + ZERO_CELSIUS_K,
        "vapour_hpa": dewpoint_vapour_hpa(dewpoint_c + ZERO_CELSIUS_K, pressure_hpa),
    }
    return Soundings.of(launches, columns)


def _sounding(lines: list[str]) -> tuple[dict[str, object], list[list[float]]]:
    if not (title := TITLE.search(lines[0])):
        raise ValueError("no title")
    station, hour, day, month, year = title.groups()
    time = from_calendar(int(year), MONTHS.index(month.upper()) + 1, int(day), int(hour))
    levels, information = [], {}
    for line in lines[1:]:
        key, colon, value = line.partition(":")
        if colon and key.strip() in INFORMATION and "*" not in value:
            information[INFORMATION[key.strip()]] = number(value)
        elif line[FIELD - 2 : FIELD - 1] == "." and line[FIELD - 1 : FIELD].isdigit():
            if len(line.rstrip()) % FIELD:
                raise ValueError("a value is cut off or out of its columns")
            levels.append([number(line[i : i + FIELD]) for i in range(0, 4 * FIELD, FIELD)])
    if not (measured := [level for level in levels if np.isfinite(level[2])]):
        raise ValueError("no temperatures")
    aloft = measured[0][1] > information.get("altitude_m", np.inf) + 50
    return {"station": station, "time": time, "from_surface": not aloft, **information}, measured


FORMAT = Format(
    "Wyoming soundings",
    Kind.SOUNDINGS,
    lambda s: bool(HEADING.search(s.head, 0, 4096)),
    read_wyoming,
    Soundings.coverage,
)
