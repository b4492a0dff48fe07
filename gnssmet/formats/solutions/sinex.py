"""SINEX coordinates and velocities, and what SINEX_TRO shares: blocks, epochs and sites."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from gnssmet.core.names import SAME_PLACE_M, domes_number
from gnssmet.core.notices import warn
from gnssmet.formats.format import number
from gnssmet.formats.records import Line, numbered_lines, parse_records
from gnssmet.formats.solutions.imported import Marker, Vector, coordinates_format, vector
from gnssmet.formats.source import Source
from gnssmet.geodesy.time import from_calendar

_EQUIPMENT = re.compile(r" *(\S+) .*?(?: +\d+:\d{3}:\d{5}){2} (.{1,20})")
_DECIMAL = re.compile(r"-?\d+\.\d+")
_DEGREES = re.compile(r" (-?\d+\.\d{3,}) +(-?\d+\.\d{3,}) +(-?\d+\.\d+)( +-?\d+\.\d+)?$")
_SEXAGESIMAL = re.compile(r" +(-?\d+) +(-?\d+) +(-?\d*\.\d+)" * 2 + r" +(-?\d*\.\d+)$")

POSITION, VELOCITY = ("STAX", "STAY", "STAZ"), ("VELX", "VELY", "VELZ")
METRES_PER = {"M": 1.0, "CM": 0.01, "MM": 0.001, "KM": 1000.0}
_SolutionKey = tuple[str, str, str]
"""Site, point and solution number. A new number begins after each discontinuity."""


@dataclass
class Block:
    """The lines between `+NAME` and `-NAME`."""

    name: str
    heading: str = ""
    """The last comment before the first line."""
    lines: list[Line] = field(default_factory=list)


def read_sinex_coordinates(source: Source) -> list[Marker]:
    """A marker for each solution number of each site."""
    blocks = read_blocks(source)
    starts = dict(parse_records(source, _lines_of(blocks, "SOLUTION/EPOCHS"), _start))
    estimates = _lines_of(blocks, "SOLUTION/ESTIMATE")
    values: dict[_SolutionKey, dict[str, float]] = {}
    epochs = {}
    for key, kind, epoch, value in parse_records(source, estimates, _estimate, "coordinates"):
        values.setdefault(key, {})[kind] = value
        if kind in POSITION:
            epochs[key] = epoch
    markers = [
        Marker(
            key[0],
            vector(own[kind] for kind in POSITION),
            epochs[key],
            vector(own.get(kind, 0.0) for kind in VELOCITY),
            since=starts.get(key),
        )
        for key, own in values.items()
        if own.keys() in (set(POSITION), {*POSITION, *VELOCITY})
    ]
    if not markers:
        raise source.error("no site in it has all three coordinates")
    return _with_antenna_heights(source, blocks, markers)


def read_blocks(source: Source) -> list[Block]:
    """The blocks in order, without the matrices. Spliced files repeat them."""
    blocks, block = [], None
    for line_number, line in numbered_lines(source):
        if line[0] == "+":
            blocks.append(block := Block(line[1:].strip().upper().replace("//", "/")))
        elif line[0] in "-%":
            # The closing line names a block whose opening line is damaged.
            if block and line[0] == "-" and line[1:].upper().startswith(block.name):
                block.name = line[1:].strip().upper()
            block = None
        elif not block and line[0] != "*":
            blocks.append(block := Block("", lines=[(line_number, line)] * (line[0] == " ")))
        elif block and line[0] == "*":
            block.heading = block.heading if block.lines else line[1:]
        elif block and line.strip(" .") and "MATRIX" not in block.name:
            block.lines.append((line_number, line))
    if block and block.name:
        warn("input", f"{source} ends within {block.name}. What comes before is used.")
    return blocks


def _lines_of(blocks: Iterable[Block], *names: str) -> list[Line]:
    """The lines of all blocks with one of these names."""
    return [line for block in blocks if block.name in names for line in block.lines]


@lru_cache(maxsize=4096)
def parse_epoch(text: str) -> np.datetime64:
    """A time from `YY:DDD:SSSSS` or `YYYY:DDD:SSSSS`. Raises ValueError."""
    year, day, second = text.split(":")
    if not (1 <= int(day) <= 366 and 0 <= float(second) <= 86_400):
        raise ValueError(f"no such epoch: {text}")
    elapsed_ms = round(1000 * ((int(day) - 1) * 86_400 + float(second)))
    return from_calendar(int(year), 1, 1) + np.timedelta64(elapsed_ms, "ms")


def site_markers(source: Source, blocks: list[Block]) -> list[Marker]:
    """A troposphere file's markers, from its coordinates or else from its list of sites."""
    exact = _lines_of(blocks, "TROP/STA_COORDINATES", "SITE/COORDINATES")
    rough = parse_records(source, _lines_of(blocks, "SITE/ID"), _site_id_marker)
    markers = parse_records(source, exact, _cartesian_marker)
    placed = {marker.name for marker in markers}
    markers += [marker for marker in rough if marker.on_earth and marker.name not in placed]
    # Of a name's positions the last is taken, unless they are those of namesakes.
    last = {marker.name: marker for marker in markers}
    apart = [m for m in markers if math.dist(m.xyz_m, last[m.name].xyz_m) > SAME_PLACE_M]
    return _with_equipment(blocks, _with_antenna_heights(source, blocks, [*apart, *last.values()]))


def _with_equipment(blocks: list[Block], markers: Iterable[Marker]) -> list[Marker]:
    """The markers with the last receiver and antenna that the file gives each, and their DOMES."""

    def types(block: str) -> dict[str, str]:
        found = (_EQUIPMENT.match(line.upper()) for _, line in _lines_of(blocks, block))
        return {match[1]: match[2].strip(" -") for match in found if match}

    receivers, antennas = types("SITE/RECEIVER"), types("SITE/ANTENNA")
    domes = {ln.split()[0].upper(): domes_number(ln) for _, ln in _lines_of(blocks, "SITE/ID")}
    return [
        replace(
            marker,
            receiver=receivers.get(marker.name, ""),
            antenna=antennas.get(marker.name, ""),
            domes=domes.get(marker.name, ""),
        )
        for marker in markers
    ]


def _with_antenna_heights(
    source: Source, blocks: list[Block], markers: Iterable[Marker]
) -> list[Marker]:
    """The markers with the last antenna height that the file gives each."""

    def parse(line: str) -> tuple[str, tuple[str, Vector]] | None:
        found = re.search(r" (UNE|XYZ) +(-?\d*\.\d+) *(-?\d*\.\d+) *(-?\d*\.\d+)", line)
        if not found and "." in line:
            raise ValueError("not an eccentricity")
        return (
            (line.split()[0].upper(), (found[1], vector(found.group(2, 3, 4)))) if found else None
        )

    def up_m(marker: Marker) -> float:
        axes, offset_m = offsets.get(marker.name, ("UNE", (0.0, 0.0, 0.0)))
        radial_m = np.dot(offset_m, marker.xyz_m) / max(math.hypot(*marker.xyz_m), 1)
        return offset_m[0] if axes == "UNE" else float(radial_m)

    offsets = dict(parse_records(source, _lines_of(blocks, "SITE/ECCENTRICITY"), parse))
    return [replace(marker, antenna_up_m=up_m(marker)) for marker in markers]


def _cartesian_marker(line: str) -> Marker | None:
    name, *words = line.split()
    marker = Marker(name.upper(), vector([w for w in words if _DECIMAL.fullmatch(w)][:3]))
    if any(marker.xyz_m) and not marker.on_earth:
        raise ValueError("not a place on the Earth")
    return marker if marker.on_earth else None


def _site_id_marker(line: str) -> Marker | None:
    name = line.split()[0].upper()
    if found := _SEXAGESIMAL.search(line):
        lon_deg, lat_deg = _angle_deg(found.group(1, 2, 3)), _angle_deg(found.group(4, 5, 6))
        height_m = float(found[7])
    elif found := _DEGREES.search(line):
        lon_deg, lat_deg, height_m = vector(found.group(1, 2, 3))
    else:
        return None
    return Marker.at(name, lat_deg, lon_deg, height_m) if lat_deg or lon_deg else None


def _angle_deg(parts: tuple[str, ...]) -> float:
    size = sum(abs(float(part)) / 60.0**place for place, part in enumerate(parts))
    return -size if "-" in "".join(parts) else size


def _start(line: str) -> tuple[_SolutionKey, np.datetime64] | None:
    site, point, solution, _, start, *_ = line.upper().split()
    return None if start == "00:000:00000" else ((site, point, solution), parse_epoch(start))


def _estimate(line: str) -> tuple[_SolutionKey, str, np.datetime64, float] | None:
    _, kind, *rest = line.upper().split()
    if not rest:
        raise ValueError("not an estimate")
    if kind not in POSITION + VELOCITY:
        return None
    site, point, solution, epoch, unit, _, value, _sigma, *_ = rest
    if (length := unit.partition("/")[0]) not in METRES_PER or solution.strip("-0123456789"):
        raise ValueError("no such unit or solution number")
    return (site, point, solution), kind, parse_epoch(epoch), number(value) * METRES_PER[length]


FORMAT = coordinates_format(
    "SINEX coordinates", lambda s: s.head.lstrip().startswith(b"%=SNX"), read_sinex_coordinates
)
