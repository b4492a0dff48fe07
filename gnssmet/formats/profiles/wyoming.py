"""The University of Wyoming's list of soundings, as text or as the saved web page.

Its newer CSV is a plain sounding table.
"""

import re
from itertools import pairwise

import numpy as np

from gnssmet.atmosphere.thermodynamics import ZERO_CELSIUS_K
from gnssmet.formats.format import Format, Kind, number
from gnssmet.formats.profiles.soundings import Soundings, dewpoint_vapour_hpa
from gnssmet.formats.records import MONTHS, Line, warn_of_damage
from gnssmet.formats.source import Source
from gnssmet.geodesy.time import from_calendar

HEADING = re.compile(rb"^ +PRES +HGHT +TEMP +DWPT\b", re.MULTILINE)
TITLE = re.compile(
    r"^ *(\d{5}|[A-Z][A-Z0-9]{2,3}) .*Observations at (\d\d)Z (\d\d) ([A-Z][a-z]{2}) (\d{4})"
)
TAG = re.compile(r"<[^>]*>")
RULE_OR_HEADING = re.compile(r" *(-+|PRES\b.*|hPa\b.*|Station information.*)?")
FIELD, MAX_TITLE_LINES = 7, 6
INFORMATION = {
    "Station latitude": "lat_deg",
    "Station longitude": "lon_deg",
    "Station elevation": "altitude_m",
    "Precipitable water [mm] for entire sounding": "provider_ipw_mm",
}


def read_wyoming(source: Source) -> Soundings:
    """Every sounding of the page. An unreadable line is skipped, and a title with its sounding."""
    lines = list(enumerate(source.lines(), 1))
    launches: list[dict[str, object]] = []
    rows, damaged = [], list[int]()
    for start, end in pairwise([*_starts(lines), len(lines)]):
        try:
            launch, levels = _sounding(lines[start:end], damaged)
        except ValueError:
            damaged.append(start + 1)
            continue
        rows += [(len(launches), *level) for level in levels]
        launches.append(launch)
    if not launches:
        remedy = "Save the whole page, with each sounding's title and station information."
        raise source.error("it holds no complete sounding", damaged[0] if damaged else None, remedy)
    warn_of_damage(source, damaged)
    owner, pressure_hpa, geopotential_m, celsius, dewpoint_c = np.array(rows).T
    columns = {
        "launch": owner,
        "pressure_hpa": pressure_hpa,
        "geopotential_m": geopotential_m,
        "temperature_k": celsius + ZERO_CELSIUS_K,
        "vapour_hpa": dewpoint_vapour_hpa(dewpoint_c + ZERO_CELSIUS_K, pressure_hpa),
    }
    return Soundings.of(launches, columns)


def _starts(lines: list[Line]) -> list[int]:
    """Where each title is, or should be: the last text above a table's heading."""
    starts, last = list[int](), 0
    for index, (_, line) in enumerate(lines):
        if "Observations at" in line:
            starts.append(index)
        elif HEADING.match(line.encode("latin-1")):
            if not starts or index - starts[-1] > MAX_TITLE_LINES:
                starts.append(last)
        elif TAG.sub("", line).strip(" -"):
            last = index
    return starts


def _sounding(lines: list[Line], damaged: list[int]) -> tuple[dict[str, object], list[list[float]]]:
    """A launch and its levels. The numbers of unreadable lines are added to `damaged`."""
    if not (title := TITLE.search(TAG.sub("", lines[0][1]))):
        raise ValueError("no title")
    station, hour, day, month, year = title.groups()
    time = from_calendar(int(year), MONTHS.index(month.upper()) + 1, int(day), int(hour))
    levels, information = list[list[float]](), {}
    for line_number, marked_up in lines[1:]:
        line = TAG.sub("", marked_up).rstrip()
        key, colon, value = line.partition(":")
        try:
            if colon and key.strip() in INFORMATION and value.strip() != "******":
                information[INFORMATION[key.strip()]] = float(value)
            elif not (colon or RULE_OR_HEADING.fullmatch(line)):
                levels.append(_level(line, aloft=bool(levels) and np.isfinite(levels[-1][2])))
        except ValueError:
            damaged.append(line_number)
        # The page's own text follows the last sounding.
        if "provider_ipw_mm" in information or (information and "</PRE>" in marked_up.upper()):
            break
    if not (measured := [level for level in levels if np.isfinite(level[2])]):
        raise ValueError("no temperatures")
    aloft = measured[0][1] > information.get("altitude_m", np.inf) + 50
    return {"station": station, "time": time, "from_surface": not aloft, **information}, measured


def _level(line: str, aloft: bool) -> list[float]:
    """Only a level under the ground has nothing but pressure and height."""
    if len(line) % FIELD or len(line) < (2 + aloft) * FIELD or line[FIELD - 2] != ".":
        raise ValueError("a value is cut off or out of its columns")
    return [number(line[i : i + FIELD]) for i in range(0, 4 * FIELD, FIELD)]


FORMAT = Format(
    "Wyoming soundings",
    Kind.SOUNDINGS,
    lambda s: bool(HEADING.search(s.head)),
    read_wyoming,
    Soundings.coverage,
)
