"""Writing satellite clocks as RINEX 3.00 clock files."""

import math

from gnssmet.formats.rinex import header_line
from gnssmet.formats.rinex_writer import calendar, opening_lines
from gnssmet.geodesy.clocks import Clocks


def clk_bytes(clocks: Clocks, comment: str) -> bytes:
    """A whole file."""
    names = clocks.satellites
    lines = [
        opening_lines(3.0, "CLOCK DATA", names, comment),
        header_line("   GPS", "TIME SYSTEM ID"),
        header_line("     1    AS", "# / TYPES OF DATA"),
        header_line(f"{len(names):6}", "# OF SOLN SATS"),
        *(header_line(" ".join(names[i : i + 15]), "PRN LIST") for i in range(0, len(names), 15)),
        header_line("", "END OF HEADER"),
    ]
    for epoch, offsets_s in zip(calendar(clocks.time), clocks.offset_s.tolist(), strict=True):
        stamp = "{:4} {:02} {:02} {:02} {:02}{:10.6f}".format(*epoch)
        lines += [
            f"AS {name}  {stamp}  1   {offset_s:19.12E}\n"
            for name, offset_s in zip(names, offsets_s, strict=True)
            if math.isfinite(offset_s)
        ]
    return "".join(lines).encode()
