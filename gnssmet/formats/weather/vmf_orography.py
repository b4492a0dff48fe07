"""The ellipsoidal heights to which the delays of TU Wien's grids refer."""

import re

import numpy as np

from gnssmet.atmosphere.lattice import global_lattice
from gnssmet.core.arrays import FloatArray
from gnssmet.formats.format import Format, parsing
from gnssmet.formats.source import Source
from gnssmet.formats.weather.numbers import whole_lines

# VMF1's file has a line of limits and steps, and repeats 0° as 360°. VMF3's is a bare column.
_LIMITS = re.compile(rb"\s*90\.0+ +-90\.0+ +0\.0+ +360\.0+ +2\.0+ +2\.50* *\n")
_COLUMN = re.compile(rb"(?: *-?\d{1,4}\.\d\d *\n){500}")


def read_orography(source: Source) -> FloatArray:
    """A height in metres for each node; their number tells the grid."""
    with parsing(source, "the orography"):
        height_m = np.array(" ".join(whole_lines(source)).split(), float)
        if _LIMITS.match(source.head):
            height_m = height_m[6:].reshape(91, 145)[:, :-1].ravel()
        global_lattice(len(height_m))
        if not ((height_m > -600) & (height_m < 8000)).all():
            raise ValueError("a height is impossible")
    return height_m


FORMAT = Format(
    "VMF orography",
    "VMF orography",
    lambda source: bool(_LIMITS.match(source.head) or _COLUMN.match(source.head)),
    read_orography,
)
