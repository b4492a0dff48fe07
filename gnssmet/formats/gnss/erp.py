"""Earth-rotation parameters in the IGS format, versions 1 and 2."""

import re

import numpy as np

from gnssmet.formats.format import Coverage, Format, Kind
from gnssmet.formats.records import numbered_lines, parse_records
from gnssmet.formats.source import Source
from gnssmet.geodesy.tides import PolarMotion
from gnssmet.geodesy.time import MJD_EPOCH, duration

VERSION_2_MJD = 51_544  # by 2000 the first version, which has no version line, was out of use
HEADING = re.compile(rb"(?im)^[ \t]*MJD[ \t]+X(?:-?P\w*)?[ \t]+Y(?:-?P\w*)?[ \t]+UT1")
ROW = re.compile(r"\s*(\d{5}\.\d*)\s+([-+]?\d{1,6})\s+([-+]?\d{1,6})\s+[-+]?\d")
POLE_UNIT = re.compile(r'(?i)(?:10\*\*|E)-([56]) ?(?:"|\'\'|arcs)')


def read_erp(source: Source) -> PolarMotion:
    """The pole's coordinates, in the unit that the heading or else the version gives."""
    lines = numbered_lines(source)
    heading = next(i for i, (_, line) in enumerate(lines) if HEADING.match(line.encode("latin-1")))
    stated = POLE_UNIT.search(" ".join(line for _, line in lines[heading : heading + 2]))
    rows = parse_records(source, lines[heading + 1 :], _row, "pole coordinates")
    mjd, x, y = np.array(sorted(set(rows))).T
    version_2 = any(re.match(r"(?i)\s*version +2", line) for _, line in lines[:heading])
    unit_arcsec = 10.0 ** -(
        int(stated[1]) if stated else 6 if version_2 or mjd[0] > VERSION_2_MJD else 5
    )
    return PolarMotion(mjd, unit_arcsec * x, unit_arcsec * y)


def _row(line: str) -> tuple[float, ...] | None:
    if found := ROW.match(line):
        return tuple(map(float, found.groups()))
    if POLE_UNIT.search(line):
        return None
    raise ValueError("not a row")


FORMAT = Format(
    "IGS Earth rotation",
    Kind.POLAR_MOTION,
    lambda s: bool(HEADING.search(s.head[:2000])),
    read_erp,
    lambda pole: Coverage(MJD_EPOCH + duration(86_400 * pole.mjd)),
)
