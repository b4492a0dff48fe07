"""Ocean-loading coefficients in the BLQ format of the Onsala service, and GAMIT's lists of them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import isnan

import numpy as np

from gnssmet.core.notices import listed
from gnssmet.formats.format import Format, Kind
from gnssmet.formats.records import warn_of_damage
from gnssmet.formats.source import Source
from gnssmet.geodesy.tides import OceanLoading

ROWS, CONSTITUENTS = 6, 11
# Several times the largest loading on Earth.
MAX_AMPLITUDE_M = 0.5
PLACE = re.compile(r"lon/lat: *([-+]?\d*\.\d+) *([- +]\d*\.\d+)(?!\S)", re.IGNORECASE)
NAME = re.compile(r"\s*(?![-\d]*\.\d)(\w[\w.,:/#+()'-]*)(?!\S)")
CENTRE_OF_MASS = re.compile(r"CMC *: *(YES|NO)", re.IGNORECASE)
# Two rows of amplitudes: enough to know a file without comments by.
AMPLITUDES = re.compile(
    rb"^(?:[ \t]*0?\.\d{4,6}(?:[ \t]+0?\.\d{4,6}){10}[ \t]*\n){2}", re.MULTILINE
)


@dataclass
class _Entry:
    """What has been read of one site."""

    name: str = ""
    lat_deg: float = np.nan
    lon_deg: float = np.nan
    centre_of_mass: bool = False
    last_comment: int = 0
    """The line that holds the position, in files that give one."""
    rows: dict[int, str] = field(default_factory=dict)
    """By line number."""


def read_blq(source: Source) -> list[OceanLoading]:
    """Every complete site. A damaged one is skipped, and named with its line."""
    entries, damaged = _entries(source.lines())
    placed = any(np.isfinite(entry.lat_deg) for entry in entries)
    sites, lost = [], []
    for entry in entries:
        rows = [_row(line, row < ROWS // 2) for row, line in enumerate(entry.rows.values())]
        bad = [number for number, row in zip(entry.rows, rows, strict=True) if not row]
        unplaced = np.isnan(entry.lat_deg)
        if bad or len(rows) != ROWS or (unplaced and not entry.name):
            damaged.append((bad or [*entry.rows])[-1])
            lost.append(entry.name)
            continue
        if placed and unplaced and entry.last_comment:
            damaged.append(entry.last_comment)
        tables, place_deg = (
            np.array(rows).reshape(2, -1, CONSTITUENTS),
            (entry.lat_deg, entry.lon_deg),
        )
        sites.append(
            OceanLoading(entry.name, tables[0], tables[1], *place_deg, entry.centre_of_mass)
        )
    if not sites:
        raise source.error("it holds no complete site", min(damaged, default=None))
    names = listed(filter(None, lost))
    warn_of_damage(source, damaged, f"That costs the loading of {names}." if names else "")
    return sites


def _entries(lines: Iterable[str]) -> tuple[list[_Entry], list[int]]:
    """The lines grouped by site, and the numbers of those that are of no known kind."""
    entries, damaged, centre_of_mass = [_Entry()], [], False
    for number, line in enumerate(lines, 1):
        # Published files have comment signs at the ends of rows, too.
        data, _, comment = line.partition("$")
        if data.count(".") > CONSTITUENTS // 2:
            entries[-1].rows[number], entries[-1].centre_of_mass = data, centre_of_mass
            continue
        name = NAME.match(data)
        if len(entries[-1].rows) >= (1 if name else ROWS):
            entries.append(_Entry())
        entry = entries[-1]
        if name:
            entries[-1] = _Entry(name[1].upper())
        elif data.strip(" \t-"):
            damaged.append(number)
            if np.isnan(entry.lat_deg) and not entry.rows:  # this may have been the next name
                entry.name = ""
        elif frame := CENTRE_OF_MASS.search(comment):
            # Lists are joined from several files, each with its own header.
            centre_of_mass = frame[1].upper() == "YES"
        elif (place := PLACE.search(comment)) and abs(float(place[2])) <= 90:
            entry.lon_deg, entry.lat_deg = float(place[1]), float(place[2])
            entry.name = entry.name or "".join(re.findall(r"\w+", comment)[:1]).upper()
        elif comment.strip("$ "):
            entry.last_comment = number
    return [entry for entry in entries if entry.rows], damaged


def blq_bytes(sites: Iterable[OceanLoading], comment: str) -> bytes:
    """A BLQ file of these sites."""
    lines = [
        "$$ Ocean loading displacement",
        f"$$ {comment}",
        "$$ Columns: M2 S2 N2 K2 K1 O1 P1 Q1 MF MM SSA",
        "$$ Rows: amplitudes up, west and south in m, then their phase lags in degrees",
        "$$ END HEADER",
    ]
    for site in sites:
        lines += [
            f"  {site.name}",
            f"$$ {site.name}, lon/lat:{site.lon_deg:10.4f}{site.lat_deg:10.4f}",
        ]
        lines += [
            " " + "".join(f" {a:.5f}".replace(" 0.", " .") for a in row) for row in site.amplitude_m
        ]
        lines += [" " + "".join(f"{phase:7.1f}" for phase in row) for row in site.phase_deg]
    return "\n".join([*lines, "$$ END TABLE\n"]).encode()


def _row(line: str, amplitudes: bool) -> list[float]:
    """Eleven amplitudes or phases; nothing if the line does not hold them."""
    try:
        values = list(map(float, line.split()))
    except ValueError:
        return []
    low, high = (0, MAX_AMPLITUDE_M) if amplitudes else (-360, 360)
    whole = len(values) == CONSTITUENTS and not isnan(sum(values))
    return values if whole and low <= min(values) and max(values) <= high else []


def _is_blq(source: Source) -> bool:
    titled = source.head.lstrip().startswith(b"$$") and b"ocean" in source.head.lower()
    return titled or bool(AMPLITUDES.search(source.head))


FORMAT = Format("BLQ ocean loading", Kind.OCEAN_LOADING, _is_blq, read_blq)
