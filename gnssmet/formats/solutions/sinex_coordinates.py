"""Station coordinates and velocities in SINEX."""

import numpy as np

from gnssmet.formats.format import number
from gnssmet.formats.solutions import sinex
from gnssmet.formats.solutions.imported import Marker, coordinates_format, vector
from gnssmet.formats.solutions.records import parse_records
from gnssmet.formats.source import Source

POSITION, VELOCITY = ("STAX", "STAY", "STAZ"), ("VELX", "VELY", "VELZ")
Key = tuple[str, str, str]
"""Site, point and solution number. A new number begins after each jump in the position."""


def read_sinex_coordinates(source: Source) -> list[Marker]:
    """A marker for each solution number of each site."""
    blocks = sinex.read_blocks(source)
    starts = dict(parse_records(source, sinex.lines_of(blocks, "SOLUTION/EPOCHS"), _start))
    estimates = sinex.lines_of(blocks, "SOLUTION/ESTIMATE")
    values: dict[Key, dict[str, float]] = {}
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
        if own.keys() >= set(POSITION)
    ]
    if not markers:
        raise source.error("no site in it has all three coordinates")
    return sinex.with_antenna_heights(source, blocks, markers)


def _start(line: str) -> tuple[Key, np.datetime64] | None:
    site, point, solution, _, start, *_ = line.upper().split()
    return None if start == "00:000:00000" else ((site, point, solution), sinex.parse_epoch(start))


def _estimate(line: str) -> tuple[Key, str, np.datetime64, float] | None:
    _, kind, *rest = line.upper().split()
    if kind not in POSITION + VELOCITY:
        return None
    site, point, solution, epoch, _, _, value, *_ = rest
    return (site, point, solution), kind, sinex.parse_epoch(epoch), number(value)


FORMAT = coordinates_format(
    "SINEX coordinates", lambda s: s.head.lstrip().startswith(b"%=SNX"), read_sinex_coordinates
)
