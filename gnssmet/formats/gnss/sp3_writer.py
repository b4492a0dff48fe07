"""Writing SP3-d orbit files."""

import numpy as np

from gnssmet.formats.rinex_writer import calendar, system_letter
from gnssmet.geodesy.clocks import Clocks
from gnssmet.geodesy.orbits import Orbits
from gnssmet.geodesy.time import GPS_EPOCH, modified_julian_date, seconds_since

PER_LINE, FEWEST_LINES = 17, 5
NO_CLOCK_US = 999_999.999_999
EPOCH = "{:4} {:2} {:2} {:2} {:2} {:11.8f}"


def sp3_bytes(orbits: Orbits, clocks: Clocks, comment: str) -> bytes:
    """A whole file. Both tables have the same satellites and two or more evenly spaced times."""
    position_km = np.nan_to_num(orbits.position_m / 1000).tolist()
    clock_us = np.nan_to_num(1e6 * clocks.offset_s, nan=NO_CLOCK_US).tolist()
    lines = _header(orbits, comment)
    for epoch, positions, offsets in zip(calendar(orbits.time), position_km, clock_us, strict=True):
        lines.append("*  " + EPOCH.format(*epoch))
        lines += [
            f"P{name}{x:14.6f}{y:14.6f}{z:14.6f}{offset:14.6f}"
            for name, (x, y, z), offset in zip(orbits.satellites, positions, offsets, strict=True)
        ]
    return "\n".join([*lines, "EOF\n"]).encode()


def _header(orbits: Orbits, comment: str) -> list[str]:
    time, names = orbits.time, orbits.satellites
    week, second = divmod(float(seconds_since(time[0], GPS_EPOCH)), 7 * 86_400)
    mjd, fraction = divmod(float(modified_julian_date(time[0])), 1)
    step_s = float(seconds_since(time[1], time[0]))
    rows = [
        "".join(names[first : first + PER_LINE]) + "  0" * PER_LINE
        for first in range(0, max(len(names), FEWEST_LINES * PER_LINE), PER_LINE)
    ]
    return [
        f"#dP{EPOCH.format(*calendar(time[:1])[0])} {len(time):7} ORBIT IGS20 FIT  SIM",
        f"## {week:4.0f} {second:15.8f} {step_s:14.8f} {mjd:5.0f} {fraction:15.13f}",
        *(f"+  {'' if i else len(names):>3}   {row[: 3 * PER_LINE]}" for i, row in enumerate(rows)),
        *["++       " + "  0" * PER_LINE] * len(rows),
        f"%c {system_letter(names)}  cc GPS ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        "%c cc cc ccc ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        *["%f  0.0000000  0.000000000  0.00000000000  0.000000000000000"] * 2,
        *["%i    0    0    0    0      0      0      0      0         0"] * 2,
        f"/* {comment}",
        *["/* "] * 3,
    ]
