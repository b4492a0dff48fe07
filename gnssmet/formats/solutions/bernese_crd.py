"""Bernese coordinates (CRD)."""

import re

from gnssmet.formats.format import parsing
from gnssmet.formats.rinex import parse_epoch
from gnssmet.formats.solutions.imported import Marker, coordinates_format, vector
from gnssmet.formats.solutions.records import parse_records
from gnssmet.formats.source import Source

_HEADING = re.compile(r"^ *NUM +STATION NAME +X \(M\) +Y \(M\) +Z \(M\)", re.MULTILINE)
_ROW = re.compile(r" *\d+ +(\S.*?)" + r" +(-?\d+\.\d{3,})" * 3 + r"(?: +(\S.*))?")


def read_crd(source: Source) -> list[Marker]:
    """The markers. One without a flag was not estimated."""
    lines = source.lines()
    first = next((n for n, line in enumerate(lines, 1) if _HEADING.match(line)), len(lines))
    stated = re.search(r"EPOCH: *(\d{4}-\d\d-\d\d +\d+:\d+:\d+)", " ".join(lines[:first]))
    with parsing(source, "the epoch"):
        epoch = parse_epoch(re.sub("[-:]", " ", stated[1])) if stated else None

    def parse(line: str) -> Marker | None:
        if not line.strip():
            return None
        if not (row := _ROW.fullmatch(line.rstrip())):
            raise ValueError("not a name and three coordinates")
        return Marker(row[1].upper(), vector(row.group(2, 3, 4)), epoch, estimated=bool(row[5]))

    return parse_records(source, enumerate(lines[first:], first + 1), parse, "coordinates")


FORMAT = coordinates_format(
    "Bernese CRD", lambda s: bool(_HEADING.search(s.head[:1000].decode("latin-1"))), read_crd
)
