"""SP3 orbits and clocks: all versions are read, and d is written."""

import re

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray, TimeArray
from gnssmet.formats.fixed_width import character_matrix, parse_fixed
from gnssmet.formats.format import Coverage, Format, Kind
from gnssmet.formats.records import warn_of_damage
from gnssmet.formats.rinex import calendar, parse_epoch, system_letter
from gnssmet.formats.source import Limit, Source
from gnssmet.geodesy.orbits import Clocks, Orbits
from gnssmet.geodesy.time import (
    GPS_EPOCH,
    is_stray,
    modified_julian_date,
    seconds_since,
    to_gps_time,
)

# One coordinate's accuracy, as the IGS states it for its products.
FINAL_SIGMA_M, ULTRA_RAPID_SIGMA_M, PREDICTED_SIGMA_M = 0.025, 0.03, 0.05
BROADCAST_SIGMA_M = 1.0
NO_CLOCK_US = 999_999.999_999
CLOCK_PREDICTED, MANOEUVRE, ORBIT_PREDICTED = 75, 78, 79  # columns of the flags
PER_LINE, MIN_LINES = 17, 5  # of the header's list of satellites
EPOCH = "{:4} {:2} {:2} {:2} {:2} {:11.8f}"
ORBIT_RADIUS_M = (1.5e7, 5e7)  # a wide margin about medium and geostationary orbits
# What rounding to picoseconds leaves in a second difference.
LINEAR_TOLERANCE_S = 2.5e-12
SATELLITE = re.compile(rb"P[A-Z ][ \d]\d")
UNUSED_RECORDS = (b"V", b"EP", b"EV", b"EOF", b"#", b"+", b"%", b"/*")
# Reading takes some ten times the size in memory. A day of 150 satellites at 30 s has 26 MB.
SIZE_LIMIT = Limit(256 * 1024**2, "an orbit file")


def read_sp3(source: Source) -> tuple[Orbits, Clocks]:
    """Positions and clocks. Records that are zero or flagged as a manoeuvre are NaN."""
    lines = source.text_bytes(SIZE_LIMIT).split(b"\n")
    epochs, records, damaged = _split_epochs(lines)
    if not records:
        raise source.error("it holds no orbit records", damaged[0] if damaged else None)
    scale = next((line[9:12] for line in lines if line.startswith(b"%c")), b"").decode("latin-1")
    try:
        labels = to_gps_time(epochs, "GPS" if scale.strip() in ("ccc", "") else scale.upper())
    except ValueError as error:
        raise source.error(
            f"its header states an {error}", remedy="Write GPS there, if that is its time."
        ) from None

    matrix = character_matrix([lines[number - 1] for number in records], 80)
    *xyz_km, (clock_us, bad_clock) = (
        parse_fixed(matrix[:, i : i + 14], 6) for i in range(4, 60, 14)
    )
    position_m = 1000 * np.column_stack([values for values, _ in xyz_km])
    damaged += np.array(records)[np.isnan(position_m).any(axis=1) | bad_clock].tolist()
    warn_of_damage(source, damaged, "An epoch's line takes its records with it.")
    radius_m = np.linalg.norm(position_m, axis=1)
    in_orbit = (radius_m > ORBIT_RADIUS_M[0]) & (radius_m < ORBIT_RADIUS_M[1])
    position_m[~in_orbit | (matrix[:, MANOEUVRE] == ord("M"))] = np.nan

    time, row = np.unique(labels, return_inverse=True)
    written, which = np.unique(matrix[:, 1:4].copy().view("S3").ravel(), return_inverse=True)
    codes, column = np.unique([_satellite(code) for code in written], return_inverse=True)
    at, satellites = (row, column[which]), tuple(codes.tolist())

    def tabulate(values: np.ndarray, fill: object) -> np.ndarray:
        table = np.full((len(time), len(satellites), *values.shape[1:]), fill)
        table[at] = values
        return table

    predicted = matrix[:, ORBIT_PREDICTED] == ord("P")
    measured_m = ULTRA_RAPID_SIGMA_M if predicted.any() else FINAL_SIGMA_M
    measured_m = BROADCAST_SIGMA_M if lines[0][52:55] == b"BCT" else measured_m
    sigma_m = np.where(predicted, PREDICTED_SIGMA_M, measured_m)
    known = (np.abs(clock_us) < int(NO_CLOCK_US)) & (clock_us != 0)
    clock_s = np.where(known, 1e-6 * clock_us, np.nan)
    # Orbits fitted to the broadcast message, or extrapolated, come with such clocks too.
    estimated = lines[0][52:55] not in (b"BCT", b"EXT")
    measured = ~predicted & (matrix[:, CLOCK_PREDICTED] != ord("P")) & estimated
    offset_s = tabulate(clock_s, np.nan)
    measured = tabulate(measured, False) & ~_interpolated(offset_s)[:, None]
    return (
        Orbits(time, satellites, tabulate(position_m, np.nan), tabulate(sigma_m, np.inf)),
        Clocks(time, satellites, offset_s, measured),
    )


def sp3_bytes(orbits: Orbits, clocks: Clocks, comment: str) -> bytes:
    """An SP3-d file. Both tables have the same satellites and two or more evenly spaced times."""
    position_km = np.nan_to_num(orbits.position_m / 1000).tolist()
    clock_us = np.nan_to_num(1e6 * clocks.offset_s, nan=NO_CLOCK_US).tolist()
    lines = _header_lines(orbits, comment)
    for epoch, positions, offsets in zip(calendar(orbits.time), position_km, clock_us, strict=True):
        lines.append("*  " + EPOCH.format(*epoch))
        lines += [
            f"P{name}{x:14.6f}{y:14.6f}{z:14.6f}{offset:14.6f}"
            for name, (x, y, z), offset in zip(orbits.satellites, positions, offsets, strict=True)
        ]
    return "\n".join([*lines, "EOF\n"]).encode()


def _split_epochs(lines: list[bytes]) -> tuple[TimeArray, list[int], list[int]]:
    """The epoch and the line of each position record, and the lines that are damaged."""
    epochs: dict[int, np.datetime64] = {}
    records: dict[int, dict[bytes, int]] = {}  # by the epoch's line, and by satellite
    damaged, current = [], None
    for number, line in enumerate(lines, 1):
        if line.startswith(b"*"):
            try:
                epochs[number] = parse_epoch(line[1:31] if len(line.rstrip()) > 22 else b"")
                current = records[number] = {}
            except ValueError:
                damaged.append(number)
                current = None
        elif not SATELLITE.match(line):
            if line.strip() and not line.startswith(UNUSED_RECORDS):
                damaged.append(number)
        elif current is None:
            damaged += [] if damaged else [number]
        elif line[1:4] not in current:
            current[line[1:4]] = number
        elif line != lines[number - 2]:  # the next epoch's line is lost
            damaged.append(number)
            current = None
    time = np.array(list(epochs.values()), "datetime64[ns]")
    for number in np.array(list(epochs), int)[is_stray(time)].tolist():
        damaged.append(number)
        del records[number]
    time = np.array([epochs[first] for first in records], "datetime64[ns]")
    counts = np.array([len(own) for own in records.values()], int)
    return time.repeat(counts), [line for own in records.values() for line in own.values()], damaged


def _interpolated(offset_s: FloatArray) -> BoolArray:
    """The epochs at which the provider interpolated all clocks linearly between estimates."""
    second_difference_s = np.abs(np.diff(offset_s, 2, axis=0))
    linear, known = (
        (second_difference_s < LINEAR_TOLERANCE_S).sum(axis=1),
        np.isfinite(second_difference_s).sum(axis=1),
    )
    found = np.zeros(len(offset_s), bool)
    found[1:-1] = (known > 0) & (linear == known)
    # Clocks that are linear throughout come from a model, and are exact.
    return found if (linear < known).any() else np.zeros_like(found)


def _satellite(code: bytes) -> str:
    text = code.decode("latin-1").ljust(3)
    return (text[0].strip() or "G") + text[1:].replace(" ", "0")


def _header_lines(orbits: Orbits, comment: str) -> list[str]:
    time, names = orbits.time, orbits.satellites
    week, second = divmod(float(seconds_since(time[0], GPS_EPOCH)), 7 * 86_400)
    mjd, fraction = divmod(float(modified_julian_date(time[0])), 1)
    step_s = float(seconds_since(time[1], time[0]))
    rows = [
        "".join(names[first : first + PER_LINE]) + "  0" * PER_LINE
        for first in range(0, max(len(names), MIN_LINES * PER_LINE), PER_LINE)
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


FORMAT = Format(
    "SP3 orbits",
    Kind.ORBITS,
    lambda s: bool(re.match(rb"#[a-dA-D ][PV ]\d{4} [ \d]\d [ \d]\d ", s.head)),
    read_sp3,
    lambda read: Coverage(read[0].time),
)
