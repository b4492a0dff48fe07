"""Ocean-loading coefficients in the BLQ format of the Onsala service, and GAMIT's lists of them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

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
    rows: dict[int, str] = field(default_factory=dict)
    """By line number."""


def read_blq(source: Source) -> list[OceanLoading]:
    """Every complete site. A damaged one is skipped, and named with its line."""
    entries, damaged, centre_of_mass = [_Entry()], [], False
    for number, line in enumerate(source.lines(), 1):
        comment = line.lstrip().startswith("$$")
        if not comment and line.count(".") > CONSTITUENTS // 2:
            entries[-1].rows[number], entries[-1].centre_of_mass = line, centre_of_mass
            continue
        if not line.strip():
            continue
        if len(entries[-1].rows) >= (ROWS if comment else 1):
            entries.append(_Entry())
        entry = entries[-1]
        if not comment:
            entry.name = line.split()[0].upper()
        elif frame := CENTRE_OF_MASS.search(line):
            # Lists are joined from several files, each with its own header.
            centre_of_mass = frame[1].upper() == "YES"
        elif (place := PLACE.search(line)) and abs(float(place[2])) <= 90:
            entry.lon_deg, entry.lat_deg = float(place[1]), float(place[2])
        elif "lon/lat" in line:
            damaged.append((number, f"the position of {entry.name}"))

    sites = []
    for entry in (entry for entry in entries if entry.rows):
        rows = [_row(line, row < ROWS // 2) for row, line in enumerate(entry.rows.values())]
        bad = [number for number, row in zip(entry.rows, rows, strict=True) if not row]
        if bad or len(rows) != ROWS:
            damaged.append(((bad or [*entry.rows])[0], entry.name or "a site"))
        else:
            tables, place_deg = np.split(np.array(rows), 2), (entry.lat_deg, entry.lon_deg)
            sites.append(
                OceanLoading(entry.name, tables[0], tables[1], *place_deg, entry.centre_of_mass)
            )
    if not sites:
        raise source.error("it holds no complete site", min(damaged)[0] if damaged else None)
    lost = listed(sorted({what for _, what in damaged}))
    warn_of_damage(source, [number for number, _ in damaged], f"That costs {lost}.")
    return sites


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
        values = [float(word) for word in line.split()]
    except ValueError:
        return []
    low, high = (0, MAX_AMPLITUDE_M) if amplitudes else (-360, 360)
    return values if len(values) == CONSTITUENTS and all(low <= v <= high for v in values) else []


def _is_blq(source: Source) -> bool:
    titled = source.head.lstrip().startswith(b"$$") and b"ocean" in source.head.lower()
    return titled or bool(AMPLITUDES.search(source.head))


FORMAT = Format("BLQ ocean loading", Kind.OCEAN_LOADING, _is_blq, read_blq)
