"""RINEX meteorological files: versions 2 to 4 are read, and 3.04 is written."""

import re

import numpy as np

from gnssmet.atmosphere.barometers import SurfaceRecord
from gnssmet.atmosphere.thermodynamics import ZERO_CELSIUS_K
from gnssmet.core.arrays import norm
from gnssmet.core.names import StationId
from gnssmet.core.notices import listed, warn
from gnssmet.formats import rinex
from gnssmet.formats.format import Coverage, Format, Kind, number, parsing
from gnssmet.formats.records import warn_of_damage
from gnssmet.formats.source import Source
from gnssmet.geodesy.frames import ecef_to_geodetic, geodetic_to_ecef

# Values outside these ranges are marks for missing data, such as -999.9, or a failed sensor.
RANGES = {"PR": (300.0, 1100.0), "TD": (-90.0, 60.0), "HR": (0.0, 105.0)}
FIELD, ON_FIRST_LINE, ON_FURTHER_LINES = 7, 8, 10

MISSING = -999.9
_NO_READING = re.compile(r"-?(0|9+)?\.[09]*")
_LABEL = re.compile(r"[A-Z#] ?[A-Z/]")


def read_rinex_met(source: Source) -> list[SurfaceRecord]:
    """The readings of pressure, temperature and humidity."""
    lines = source.lines()
    with parsing(source, "the header"):
        header, first = rinex.parse_header(lines)
    if not (types := " ".join(line[6:] for line in header.get("# / TYPES OF OBSERV", [])).split()):
        raise source.error("its header lacks # / TYPES OF OBSERV")
    damaged = [
        n
        for n, line in enumerate(lines[: first - 1], 1)
        if line.strip() and not _LABEL.search(line[60:])
    ]
    try:
        position = _sensor_position(header)
    except ValueError:
        position = np.nan, np.nan, np.nan
        damaged += [n for n, line in enumerate(lines[:first], 1) if "SENSOR POS" in line]
    further = -(-max(len(types) - ON_FIRST_LINE, 0) // ON_FURTHER_LINES)
    readings: dict[np.datetime64, list[float]] = {}
    spoilt, index = [], first
    while index < len(lines):
        line, more = lines[index], lines[index + 1 : index + 1 + further]
        epoch_width = 20 if line[1:5].isdigit() else 18  # version 3 has both kinds of year
        text = line[epoch_width:].ljust(FIELD * ON_FIRST_LINE)[: FIELD * ON_FIRST_LINE]
        text += "".join(other[4:].ljust(FIELD * ON_FURTHER_LINES) for other in more)
        try:
            time = rinex.parse_epoch(line[:epoch_width])
        except ValueError:
            damaged += [index + 1] * bool(line.strip())
        else:
            values = [_value(text, types, name) for name in RANGES]
            spoilt += [index + 1] * (None in values or not text.strip())
            readings.setdefault(time, [np.nan if value is None else value for value in values])
            index += further
        index += 1
    if not readings:
        raise source.error("it holds no weather readings", damaged[0] if damaged else None)
    warn_of_damage(source, damaged)
    if spoilt:
        warn(
            "input",
            f"{source}, line {listed(spoilt, 8)}: an unreadable or impossible value is not used.",
        )
    times = np.array(sorted(readings))
    pressure_hpa, celsius, humidity_pct = np.array([readings[time] for time in times]).T
    station, marker = rinex.station_names(header, source)[:2]
    series = pressure_hpa, celsius + ZERO_CELSIUS_K, np.minimum(humidity_pct, 100)
    return [SurfaceRecord(station, times, *series, *position, marker)]


def rinex_met_bytes(record: SurfaceRecord, comment: str) -> bytes:
    """A RINEX 3.04 file, for a sensor whose position is known."""
    position_m = *geodetic_to_ecef(record.lat_deg, record.lon_deg, record.height_m), record.height_m
    lines = [
        rinex.opening_lines(3.04, "METEOROLOGICAL DATA", "", comment),
        rinex.header_line(record.station, "MARKER NAME"),
        rinex.header_line("     3    PR    TD    HR", "# / TYPES OF OBSERV"),
        *(rinex.header_line(f"{kind:>59}", "SENSOR MOD/TYPE/ACC") for kind in ("PR", "TD", "HR")),
        rinex.header_line("".join(f"{x:14.4f}" for x in position_m) + " PR", "SENSOR POS XYZ/H"),
        rinex.header_line("", "END OF HEADER"),
    ]
    columns = record.pressure_hpa, record.temperature_k - ZERO_CELSIUS_K, record.humidity_pct
    readings = np.nan_to_num(np.column_stack(columns), nan=MISSING).tolist()
    lines += [
        " {:4} {:2} {:2} {:2} {:2} {:2.0f}{:7.1f}{:7.1f}{:7.1f}\n".format(*epoch, *values)
        for epoch, values in zip(rinex.calendar(record.time), readings, strict=True)
    ]
    return "".join(lines).encode()


def _value(text: str, types: list[str], name: str) -> float | None:
    """NaN where it is missing, and None where it is damaged."""
    field = text[FIELD * types.index(name) :][:FIELD] if name in types else ""
    if not field.strip():
        return np.nan
    if not re.fullmatch(
        r" *[-+]?(\d+\.?\d*|\.\d+)", field
    ):  # or it is cut off, or out of its columns
        return None
    if RANGES[name][0] <= float(field) <= RANGES[name][1]:
        return float(field)
    return np.nan if _NO_READING.fullmatch(field.strip()) else None


def _sensor_position(header: rinex.Header) -> tuple[float, float, float]:
    """The barometer's latitude, longitude and ellipsoidal height; zeros mean unknown."""
    for line in header.get("SENSOR POS XYZ/H", []):
        if line[56:].strip() == "PR":
            *xyz, height_m = (number(line[i : i + 14], 0.0) for i in range(0, 56, 14))
            if not 6.3e6 < norm(np.array(xyz)) < 6.4e6:
                return np.nan, np.nan, height_m or np.nan
            lat_deg, lon_deg, of_xyz_m = ecef_to_geodetic(np.array(xyz))
            return float(lat_deg), float(lon_deg), height_m or float(of_xyz_m)
    return np.nan, np.nan, np.nan


FORMAT = Format(
    "RINEX weather",
    Kind.SURFACE_WEATHER,
    lambda s: rinex.file_type(s) == "M",
    read_rinex_met,
    lambda read: Coverage(read[0].time, (StationId(read[0].station),)),
)
