"""The header of a RINEX observation file."""

import re
from dataclasses import dataclass

import numpy as np

from gnssmet.formats import rinex
from gnssmet.formats.format import number

SYSTEMS = "GRECJSI"
# Version 2 names no tracking mode; these are the ones that its codes stand for.
VERSION_2_CODES = {"C1": "C1C", "P1": "C1P", "C2": "C2C", "P2": "C2P", "L1": "L1C", "L2": "L2P"}
OWN_TIME_SCALE = {"R": "GLO", "C": "BDT"}


@dataclass(frozen=True)
class ObservationHeader:
    """The header's records that bear on the observations."""

    version: float
    codes: dict[str, list[str]]
    """By constellation, in the order of the columns, as RINEX 3 names them."""
    scales: dict[tuple[str, str], int]
    time_scale: str
    approximate_xyz_m: tuple[float, float, float]
    antenna: str
    eccentricity_enu_m: tuple[float, float, float]
    glonass_channels: dict[int, int]


def interpret(header: rinex.Header) -> ObservationHeader:
    """Raises ValueError or KeyError where a needed record is missing or unreadable."""
    version = rinex.version(header)
    codes = _codes_v2(header) if version < 3 else _codes_v3(header, version)
    up, east, north = _triple(header, "ANTENNA: DELTA H/E/N")
    stated_scale = "".join(re.findall("[A-Z]{3}", header.get("TIME OF FIRST OBS", [""])[0].upper()))
    try:
        position = _triple(header, "APPROX POSITION XYZ")
    except ValueError:
        position = (0.0, 0.0, 0.0)  # it is estimated anyway
    return ObservationHeader(
        version=version,
        codes=codes,
        scales=_scales(header, codes),
        time_scale=stated_scale or OWN_TIME_SCALE.get(header[rinex.VERSION_LABEL][0][40], "GPS"),
        approximate_xyz_m=position,
        antenna=header.get("ANT # / TYPE", [""])[-1][20:40].rstrip(),
        eccentricity_enu_m=(east, north, up),
        glonass_channels={
            int(slot): int(channel)
            for line in header.get("GLONASS SLOT / FRQ #", [])
            for slot, channel in re.findall(r"R([ \d]\d) +([-+]?\d\d?)", line)
        },
    )


def _triple(header: rinex.Header, label: str) -> tuple[float, float, float]:
    line = header.get(label, [""])[-1]
    words = line.split()
    fields = words[:3] if len(words) >= 3 else [line[i : i + 14] for i in (0, 14, 28)]
    a, b, c = (number(field, 0.0) for field in fields)
    if not np.isfinite([a, b, c]).all():
        raise ValueError(f"{label} is not a number")
    return a, b, c


def _codes_v2(header: rinex.Header) -> dict[str, list[str]]:
    lines = header["# / TYPES OF OBSERV"]
    names = " ".join(line[6:] for line in lines).split()
    if len(names) != int(lines[0][:6]) or not names:
        raise ValueError("# / TYPES OF OBSERV does not list as many types as it counts")
    codes = [VERSION_2_CODES.get(name, name + "X") for name in names]
    return dict.fromkeys(SYSTEMS, codes)


def _codes_v3(header: rinex.Header, version: float) -> dict[str, list[str]]:
    codes: dict[str, list[str]] = {}
    counts, system = {}, ""
    for line in header["SYS / # / OBS TYPES"]:
        if line[0] != " ":
            system = line[0]
            codes[system], counts[system] = [], int(line[1:6])
        codes[system] += line[6:].split()
    if any(len(codes[system]) != count for system, count in counts.items()):
        raise ValueError("SYS / # / OBS TYPES does not list as many types as it counts")
    # Version 3.02 gave BeiDou's B1I the band number that B1C has now.
    modes = "IQX" if version < 3.035 else "IQ"
    if "C" in codes:
        codes["C"] = [
            f"{c[0]}2{c[2:]}" if c[1:2] == "1" and c[2:] in modes else c for c in codes["C"]
        ]
    return codes


def _scales(header: rinex.Header, codes: dict[str, list[str]]) -> dict[tuple[str, str], int]:
    scales: dict[tuple[str, str], int] = {}
    system, factor = "", 1
    for line in header.get("SYS / SCALE FACTOR", []):
        if line[0] != " ":
            system, factor = line[0], int(line[1:6])
        if factor not in (1, 10, 100, 1000):
            raise ValueError(f"{factor} is no scale factor")
        scales |= {(system, code): factor for code in line[10:].split() or codes[system]}
    return scales
