"""RINEX clock files, written as version 3.00. Only the satellites' clocks are read."""

import math
import re

import numpy as np

from gnssmet.formats import rinex
from gnssmet.formats.format import Coverage, Format, Kind
from gnssmet.formats.records import warn_of_damage
from gnssmet.formats.source import Source, split_limit
from gnssmet.geodesy.orbits import Clocks
from gnssmet.geodesy.time import is_stray, to_gps_time

# Version 3.04 widened the name, so the fields are found by pattern and not by column.
RECORD = re.compile(
    rb"\nAS ([A-Z][ \d]\d) +(\d{4} [ \d.]{19,22}) +\d +([-+]?\d?\.\d+[EeDd][-+]\d\d\d?)(?![^\s-])"
)
# The start of a line that is no other type of record, nor blank, nor a record's rates.
SATELLITE_LINE = re.compile(rb"\n(?!(?:AR|CR|DR|MS) | *(?:\n|$)| *-?\d?\.\d+[EeDd])")
MAX_OFFSET_S = 0.1
TIME_SYSTEM = re.compile(rb"^ *([A-Z]{3}) +TIME SYSTEM ID", re.MULTILINE)


def read_clk(source: Source) -> Clocks:
    """Satellite clock offsets."""
    data = source.text_bytes(split_limit())
    body = max(data.find(b"END OF HEADER"), 0)
    records = RECORD.findall(data, body)
    if not records:
        raise source.error("it holds no satellite clocks", remedy="Use a file with AS records.")
    names, epochs, offsets = (np.array(column) for column in zip(*records, strict=True))
    labels, row = np.unique(epochs, return_inverse=True)
    stated = np.array([_epoch(label) for label in labels], "datetime64[ns]")
    dated = ~np.isnat(stated)
    dated[dated] = ~is_stray(stated[dated])
    if not dated.all() or len(SATELLITE_LINE.findall(data, body)) > len(records):
        lines = _damaged_lines(data, body, set(labels[~dated].tolist()))
        if not dated.any():
            raise source.error("it holds no readable epoch", lines[0])
        warn_of_damage(source, lines)
        kept = dated[row]
        names, offsets, row = names[kept], offsets[kept], (np.cumsum(dated) - 1)[row[kept]]
    scale = TIME_SYSTEM.search(data, 0, body or 100_000)
    try:
        stated = to_gps_time(stated[dated], scale[1].decode() if scale else "GPS")
    except ValueError as error:
        raise source.error(
            f"its header states an {error}", remedy="Write GPS there, if that is its time."
        ) from None
    time, ordered = np.unique(stated, return_inverse=True)
    codes, column = np.unique(np.strings.replace(names, b" ", b"0"), return_inverse=True)
    offset_s = np.full((len(time), len(codes)), np.nan)
    for exponent in (b"D", b"d"):
        offsets = np.strings.replace(offsets, exponent, b"E")
    offset_s[ordered[row], column] = offsets.astype(float)
    offset_s[np.abs(offset_s) > MAX_OFFSET_S] = np.nan
    return Clocks(time, tuple(code.decode() for code in codes), offset_s, np.isfinite(offset_s))


def _epoch(label: bytes) -> np.datetime64:
    try:
        return rinex.parse_epoch(label)
    except ValueError:
        return np.datetime64("NaT")


def _damaged_lines(data: bytes, body: int, bad_epochs: set[bytes]) -> list[int]:
    lines, number, counted = [], 2, 0
    for found in SATELLITE_LINE.finditer(data, body):
        if not (record := RECORD.match(data, found.start())) or record[2] in bad_epochs:
            number, counted = number + data.count(b"\n", counted, found.start()), found.start()
            lines.append(number)
    return lines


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
    lambda s: rinex.file_type(s) == "C" and b" NAV" not in s.head[:60].upper(),
    read_clk,
    lambda clocks: Coverage(clocks.time),
)
