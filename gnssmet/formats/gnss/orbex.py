"""ORBEX 0.09, the IGS's format for satellite attitude. Only the ATT records are read."""

import math
import re

import numpy as np

from gnssmet.formats import rinex
from gnssmet.formats.format import Coverage, Format, Kind, parsing
from gnssmet.formats.records import numbered_lines, parse_records
from gnssmet.formats.source import Source
from gnssmet.geodesy.attitude import Attitudes
from gnssmet.geodesy.time import to_gps_time

# Files give 16 decimals; this allows for five.
NORM_TOLERANCE = 1e-4
SATELLITE = re.compile(r"[A-Z]\d\d")
HEADER_FIELD = re.compile(r"^ (TIME_SYSTEM|FRAME_TYPE) +(\w+)", re.MULTILINE)
# Positions, velocities, clocks and their correlations.
OTHER_RECORDS = ("PCS", "CPC", "VCS", "CVC", "POS", "VEL", "CLK", "CRT")

_Record = tuple[int, str, list[float]]


class _DataBlock:
    """Parses the lines in their order, since a record belongs to the epoch line before it."""

    def __init__(self) -> None:
        self.epochs: list[np.datetime64] = []
        self._seen: set[str] | None = None
        """The satellites of this epoch; None while the epoch is not known."""

    def parse(self, line: str) -> _Record | None:
        """The epoch's number, the satellite and its quaternion."""
        kind, *words = line.split()
        if kind == "##":
            self._seen = None
            self.epochs.append(rinex.parse_epoch(" ".join(words[:6])))
            self._seen = set()
        elif kind == "ATT":
            quaternion = [float(word) for word in words[-4:]]
            if self._seen and words[0] in self._seen:  # so an epoch line was lost
                self._seen = None
            whole = words[-5] == "4" and abs(math.hypot(*quaternion) - 1) < NORM_TOLERANCE
            if self._seen is None or not whole or not SATELLITE.fullmatch(words[0]):
                raise ValueError("no attitude")
            self._seen.add(words[0])
            return len(self.epochs) - 1, words[0], quaternion
        elif kind not in OTHER_RECORDS and kind[0] not in "*+-%":
            raise ValueError("an unknown record")
        return None


def read_orbex(source: Source) -> Attitudes:
    """The quaternions from the Earth-fixed frame to each satellite's body."""
    header = dict(HEADER_FIELD.findall(source.head.decode("latin-1")))
    if (frame := header.get("FRAME_TYPE", "ECEF")) != "ECEF":
        remedy = "Give a file with FRAME_TYPE ECEF, or none: the attitude is then modelled."
        raise source.error(f"its attitudes are in the frame {frame}", remedy=remedy)
    lines, block = numbered_lines(source), _DataBlock()
    first = next((i for i, (_, line) in enumerate(lines) if line.startswith(("##", " ATT "))), 0)
    records = parse_records(source, lines[first:], block.parse, "attitude records")
    epoch, names, quaternions = zip(*records, strict=True)
    with parsing(source, "its time system"):
        stated = to_gps_time(np.array(block.epochs), header.get("TIME_SYSTEM", "GPS"))
    time, row = np.unique(stated[list(epoch)], return_inverse=True)
    satellites, column = np.unique(names, return_inverse=True)
    quaternion = np.full((len(time), len(satellites), 4), np.nan)
    quaternion[row, column] = quaternions
    return Attitudes(time, tuple(satellites.tolist()), quaternion)


FORMAT = Format(
    "ORBEX attitude",
    Kind.ATTITUDE,
    lambda source: source.head.lstrip().startswith(b"%=ORBEX"),
    read_orbex,
    lambda attitudes: Coverage(attitudes.time),
)
