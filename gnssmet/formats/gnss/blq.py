"""Ocean-loading coefficients in the BLQ format of the Onsala loading service."""

import re
from collections.abc import Iterable

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.formats.format import Format, Kind
from gnssmet.formats.source import Source
from gnssmet.geodesy.tides import OceanLoading

ROWS, CONSTITUENTS = 6, 11
PLACE = re.compile(r"lon/lat: *(-?\d+\.\d+) +(-?\d+\.\d+)")


def read_blq(source: Source) -> list[OceanLoading]:
    """Every complete site. The IGS file has a damaged one; a station that needs it is warned."""
    sites: list[OceanLoading] = []
    rows: list[str] = []
    name, lon_deg, lat_deg = "", np.nan, np.nan
    for line in source.lines():
        if line.lstrip().startswith("$$"):
            if "lon/lat" in line and (found := PLACE.search(line)):
                lon_deg, lat_deg = float(found[1]), float(found[2])
        elif line.count(".") > 2:
            rows.append(line)
            if len(rows) == ROWS and (table := _coefficients(rows)) is not None:
                sites.append(OceanLoading(name, table[:3], table[3:], lat_deg, lon_deg))
        elif line.strip():
            name, lon_deg, lat_deg, rows = line.split()[0].upper(), np.nan, np.nan, []
    if not sites:
        raise source.error("it holds no complete site")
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


def _coefficients(rows: list[str]) -> FloatArray | None:
    try:
        table = np.array(" ".join(rows).split(), float).reshape(ROWS, CONSTITUENTS)
    except ValueError:
        return None
    return table if np.abs(table[:3]).max() < 0.5 and np.isfinite(table.sum()) else None


def _is_blq(source: Source) -> bool:
    return source.head.lstrip().startswith(b"$$") and b"ocean" in source.head.lower()


FORMAT = Format("BLQ ocean loading", Kind.OCEAN_LOADING, _is_blq, read_blq)
