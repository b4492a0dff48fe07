"""Station histories: IGS site logs and GAMIT's station.info."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from gnssmet.core.names import StationId, domes_number
from gnssmet.core.observations import Equipment
from gnssmet.formats.format import Format, Kind
from gnssmet.formats.records import Line, parse_records, warn_of_damage
from gnssmet.formats.source import Source, decode
from gnssmet.geodesy.time import DAY, from_calendar

SECTION = re.compile(r" {0,4}([1-9]\d?)\.(\d+|[xX])?\.?\s+[A-Za-z]")
BLANK_FORM = 99  # stands for the number of a section such as 4.x
DATE = re.compile(
    r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[T ]+(?:(\d\d?):(\d\d)(?::(\d\d))?|hh:mm))? ?(?:Z|UTC?)?",
    re.I,
)
ECCENTRICITIES = ("markerarpeastecc", "markerarpnorthecc", "markerarpupecc")

HEADING = re.compile(r"(?im)^\*SITE\b.*\bSession Start")
VERTICAL_HEIGHTS = ("DHARP", "DHPAB")
"""GAMIT's codes for a height of the antenna reference point. Others need the antenna's shape."""
UNKNOWN = re.compile(r"-*|UNKN|UNKNOWN|\(.*")  # a site log's blank form has its hints in brackets


def read_site_log(source: Source) -> list[Equipment]:
    """The receivers (section 3) and antennas (section 4) of a site log, version 1 or 2."""
    damaged: list[int] = []
    sections = list(_sections(_lines(source), damaged))
    site = {key: text for number, _, own in sections if number < 3 for key, text in own.items()}
    name = site.get("ninecharacterid") or site.get("fourcharacterid", "")
    if not (
        name := name or "".join(re.findall(r"(?i)(\w+) +Site Information Form", _head(source))[:1])
    ):
        raise source.error("it names no station", remedy="Fill in its Four or Nine Character ID.")
    try:
        x, y, z = (_metres(site.get(f"{axis}coordinate", "")) for axis in "xyz")
    except ValueError:
        x = y = z = 0.0
    station = StationId(name.upper()[:4], name.upper(), (x, y, z))
    blank = Equipment(station, domes=domes_number(site.get("iersdomesnumber", "")))
    records = []
    for number, line, fields in sections:
        if number in (3, 4) and any(fields.values()):
            try:
                records.append(_installed(blank, fields, number == 4))
            except ValueError:
                damaged.append(line)
    if not records:
        raise source.error("it holds no receiver or antenna", damaged[0] if damaged else None)
    warn_of_damage(source, damaged, "What they say of a receiver or antenna is not used.")
    return records


def read_station_info(source: Source) -> list[Equipment]:
    """The sessions, in the columns that the heading names."""
    lines = _lines(source)
    heading = next(line for _, line in lines if HEADING.match(line))
    names = list(re.finditer(r"\S+(?: \S+)*", heading))
    # Numbers may begin one place before their heading, and remarks follow the last column.
    edges = [0, *(found.start() - 1 for found in names[1:]), names[-1].start() + 20]
    columns = {f[0].lower(): slice(*edge) for f, edge in zip(names, pairwise(edges), strict=True)}
    rows = [(number, line) for number, line in lines if not line.startswith(("*", "#"))]
    return parse_records(source, rows, partial(_session, columns), "session")


def _head(source: Source) -> str:
    return decode(source.head)[0]


def _lines(source: Source) -> list[Line]:
    """Decoded, since these files are typed by hand and hold the names of places."""
    lines = enumerate(decode(source.read())[0].split("\n"), 1)
    return [(number, line.expandtabs().rstrip()) for number, line in lines if line.strip()]


def _known(text: str) -> str:
    text = text.strip().upper()
    return "" if UNKNOWN.fullmatch(text) else text


def _sections(lines: list[Line], damaged: list[int]) -> Iterator[tuple[int, int, dict[str, str]]]:
    """Each section's number, first line, and values by their label's letters up to a bracket."""
    section, first, fields = 0, 1, dict[str, str]()
    for number, line in lines:
        label, colon, text = line.partition(":")
        key = re.sub(r"[^a-z]", "", re.sub(r"^\s*\d+\.x|\(.*", "", label.lower()))
        found = SECTION.match(line)
        # A second serial number shows a section whose first line is lost.
        if found or (key == "serialnumber" and key in fields):
            yield section, first, fields
            if found:
                section = BLANK_FORM if found[2] in ("x", "X") else int(found[1])
            first, fields = number, {}
        if colon and key:
            fields.setdefault(key, _known(text))
        elif section in (1, 3, 4) and not (found or colon or line.startswith(" " * 10)):
            damaged.append(number)
    yield section, first, fields


def _installed(blank: Equipment, fields: Mapping[str, str], is_antenna: bool) -> Equipment:
    model = fields.get("antennatype" if is_antenna else "receivertype")
    if not model:
        raise ValueError("it has no type")
    removed = fields.get("dateremoved", "")
    record = replace(
        blank,
        start=_date(fields.get("dateinstalled", "")),
        end=_date(removed) if removed and not removed.startswith("CCYY") else None,
    )
    if not is_antenna:
        return replace(record, receiver=model)
    east, north, up = (_metres(fields.get(key) or "0") for key in ECCENTRICITIES)
    complete = all(key in fields for key in ECCENTRICITIES) and fields["markerarpupecc"]
    return replace(
        record,
        antenna=model,
        radome=fields.get("antennaradometype", "")[:4],
        serial=fields.get("serialnumber", ""),
        eccentricity_enu_m=(east, north, up) if complete else None,
        set_up=True,
    )


def _date(text: str) -> np.datetime64:
    if not (found := DATE.fullmatch(text)):
        raise ValueError(f"{text!r} is not a date")
    year, month, day, hour, minute, second = map(int, found.groups("0"))
    return from_calendar(year, month, day, hour, minute, second)


def _metres(text: str) -> float:
    if not (found := re.fullmatch(r"([-+]?\d*[.,]?\d+) ?M?", text.strip())):
        raise ValueError(f"{text!r} is not a length")
    return float(found[1].replace(",", "."))


def _session(columns: Mapping[str, slice], line: str) -> Equipment:
    cells = {name: _known(line[place]) for name, place in columns.items()}
    name, start = cells["*site"], _day_of_year(cells["session start"])
    if not name or start is None:
        raise ValueError("it has no station or no start")
    if "antenna type" in columns and len(line) <= columns["antenna type"].start:
        raise ValueError("it is cut off")
    eccentricity_m = None
    if "ant ht" in cells and cells.get("htcod", "DHARP") in VERTICAL_HEIGHTS:
        east, north, up = (_metres(cells.get(key, "0")) for key in ("ant e", "ant n", "ant ht"))
        eccentricity_m = east, north, up
    return Equipment(
        StationId(name[:4], name),
        start,
        _day_of_year(cells.get("session stop", "9999 999 0 0 0")),
        antenna=cells.get("antenna type", ""),
        radome=cells.get("dome", ""),
        serial=cells.get("antenna sn", ""),
        eccentricity_enu_m=eccentricity_m,
        receiver=cells.get("receiver type", ""),
    )


def _day_of_year(text: str) -> np.datetime64 | None:
    """None for the year 9999, which leaves a session open."""
    year, day, hour, minute, second = map(int, text.split())
    if year == 9999 or (year, day) == (0, 0):
        return None
    if not 1 <= day <= 366:
        raise ValueError(f"a year has no day {day}")
    return np.datetime64(from_calendar(year, 1, 1, hour, minute, second) + (day - 1) * DAY)


FORMATS = (
    Format(
        "IGS site log",
        Kind.EQUIPMENT,
        lambda s: bool(
            re.search(r"(?i)Site Information Form|Site Identification of the G", _head(s)[:3000])
        ),
        read_site_log,
    ),
    Format(
        "GAMIT station.info",
        Kind.EQUIPMENT,
        lambda s: bool(HEADING.search(_head(s))),
        read_station_info,
    ),
)
