"""Earth-rotation parameters in the IGS format, version 2."""

import re

import numpy as np

from gnssmet.formats.format import Coverage, Format, Kind
from gnssmet.formats.source import Source
from gnssmet.geodesy.tides import PolarMotion
from gnssmet.geodesy.time import MJD_EPOCH, duration

ROW = re.compile(rb"^ *(\d{5}\.\d+) +(-?\d{1,6}) +(-?\d{1,6}) +-?\d", re.MULTILINE)


def read_erp(source: Source) -> PolarMotion:
    """The pole's coordinates, which the file gives in microarcseconds."""
    rows = sorted({tuple(map(float, row)) for row in ROW.findall(source.text_bytes())})
    if not rows:
        raise source.error("it holds no pole coordinates")
    mjd, x, y = np.array(rows).T
    return PolarMotion(mjd, 1e-6 * x, 1e-6 * y)


def _is_erp(source: Source) -> bool:
    return bool(re.match(rb"(?is)\s*version 2.*MJD +X-?P", source.head[:2000]))


FORMAT = Format(
    "IGS Earth rotation",
    Kind.POLAR_MOTION,
    _is_erp,
    read_erp,
    lambda pole: Coverage(MJD_EPOCH + duration(86_400 * pole.mjd)),
)
