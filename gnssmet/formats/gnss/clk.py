"""RINEX clock files, written as version 3.00. Only the satellites' clocks are read."""

import math
import re

import numpy as np

from gnssmet.core.notices import warn
from gnssmet.formats import rinex
from gnssmet.formats.format import Coverage, Format, Kind, parsing
from gnssmet.formats.source import Source
from gnssmet.geodesy.orbits import Clocks
from gnssmet.geodesy.time import to_gps_time

# Version 3.04 widened the name, so the fields are found by pattern and not by column.
RECORD = re.compile(
    rb"\nAS ([A-Z][ \d]\d) +(\d{4} [ \d.]{19,22}) +\d +([-+]?\d?\.\d+[EeDd][-+]\d\d)"
)
TIME_SYSTEM = re.compile(rb"^ +([A-Z]{3}) +TIME SYSTEM ID", re.MULTILINE)


def read_clk(source: Source) -> Clocks:
    """Satellite clock offsets."""
    data = source.text_bytes()
    records = RECORD.findall(data)
    if not records:
        raise source.error("it holds no satellite clocks", remedy="Use a file with AS records.")
    if damaged := data.count(b"\nAS ") - len(records):
        warn("input", f"{source}: {damaged} unreadable clock records are skipped.")
    names, epochs, offsets = (np.array(column) for column in zip(*records, strict=True))
    labels, row = np.unique(epochs, return_inverse=True)
    scale = TIME_SYSTEM.search(data, 0, 100_000)
    with parsing(source, "an epoch"):
        stated = np.array([rinex.parse_epoch(label) for label in labels])
        stated = to_gps_time(stated, scale[1].decode() if scale else "GPS")
    time, ordered = np.unique(stated, return_inverse=True)
    codes, column = np.unique(np.strings.replace(names, b" ", b"0"), return_inverse=True)
    offset_s = np.full((len(time), len(codes)), np.nan)
    for exponent in (b"D", b"d"):
        offsets = np.strings.replace(offsets, exponent, b"E")
    offset_s[ordered[row], column] = offsets.astype(float)
    offset_s[np.abs(offset_s) > 0.1] = np.nan
    return Clocks(time, tuple(code.decode() for code in codes), offset_s, np.isfinite(offset_s))


def clk_bytes(clocks: Clocks, comment: str) -> bytes:
    """A clock file with an AS record for each known offset."""
    names = clocks.satellites
    lines = [
        rinex.opening_lines(3.0, "CLOCK DATA", names, comment),
        rinex.header_line("   GPS", "TIME SYSTEM ID"),
        rinex.header_line("     1    AS", "# / TYPES OF DATA"),
        rinex.header_line(f"{len(names):6}", "# OF SOLN SATS"),
        *(
            rinex.header_line(" ".join(names[i : i + 15]), "PRN LIST")
            for i in range(0, len(names), 15)
        ),
        rinex.header_line("", "END OF HEADER"),
    ]
    for epoch, offsets_s in zip(rinex.calendar(clocks.time), clocks.offset_s.tolist(), strict=True):
        stamp = "{:4} {:02} {:02} {:02} {:02}{:10.6f}".format(*epoch)
        lines += [
            f"AS {name}  {stamp}  1   {offset_s:19.12E}\n"
            for name, offset_s in zip(names, offsets_s, strict=True)
            if math.isfinite(offset_s)
        ]
    return "".join(lines).encode()


FORMAT = Format(
    "RINEX clocks",
    Kind.CLOCKS,
    lambda s: rinex.file_type(s) == "C",
    read_clk,
    lambda clocks: Coverage(clocks.time),
)
