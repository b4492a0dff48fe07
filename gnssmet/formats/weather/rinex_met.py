"""RINEX meteorological files: versions 2 to 4 are read, and 3.04 is written."""

import numpy as np

from gnssmet.atmosphere.barometers import SurfaceRecord
from gnssmet.atmosphere.thermodynamics import ZERO_CELSIUS_K
from gnssmet.core.arrays import norm
from gnssmet.core.names import StationId
from gnssmet.core.notices import warn
from gnssmet.formats import rinex
from gnssmet.formats.format import Coverage, Format, Kind, number, parsing
from gnssmet.formats.source import Source
from gnssmet.geodesy.frames import ecef_to_geodetic, geodetic_to_ecef

# Values outside these ranges are marks for missing data, such as -999.9, or a failed sensor.
RANGES = {"PR": (300.0, 1100.0), "TD": (-90.0, 60.0), "HR": (0.0, 105.0)}
FIELD, ON_FIRST_LINE, ON_FURTHER_LINES = 7, 8, 10

MISSING = -999.9


def read_rinex_met(source: Source) -> list[SurfaceRecord]:
    """The readings of pressure, temperature and humidity."""
    lines = source.lines()
    with parsing(source, "the header"):
        header, first = rinex.parse_header(lines)
        types = " ".join(line[6:] for line in header["# / TYPES OF OBSERV"]).split()
        position = _sensor_position(header)
    further = -(-max(len(types) - ON_FIRST_LINE, 0) // ON_FURTHER_LINES)
    readings: dict[np.datetime64, list[float]] = {}
    damaged, index = [], first
    while index < len(lines):
        line, more = lines[index], lines[index + 1 : index + 1 + further]
        epoch_width = 20 if line[1:5].isdigit() else 18  # version 3 has both kinds of year
        text = line[epoch_width:].ljust(FIELD * ON_FIRST_LINE)[: FIELD * ON_FIRST_LINE]
        text += "".join(other[4:].ljust(FIELD * ON_FURTHER_LINES) for other in more)
        try:
            time = rinex.parse_epoch(line[:epoch_width])
            readings.setdefault(time, [_value(text, types, name) for name in RANGES])
            index += further
        except ValueError:
            damaged += [index + 1] * bool(line.strip())
        index += 1
    if not readings:
        raise source.error("it holds no weather readings", damaged[0] if damaged else None)
    if damaged:
        warn(
            "input",
            f"{source}: {len(damaged)} unreadable lines from line {damaged[0]} are skipped.",
        )
    times = np.array(sorted(readings))
    pressure_hpa, celsius, humidity_pct = np.array([readings[time] for time in times]).T
    station = rinex.station_names(header, source)[0]
    values = pressure_hpa, celsius + ZERO_CELSIUS_K, np.minimum(humidity_pct, 100)
    return [SurfaceRecord(station, times, *values, *position)]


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


def _value(text: str, types: list[str], name: str) -> float:
    if name not in types:
        return np.nan
    field = text[FIELD * types.index(name) :][:FIELD]
    if field.strip() and field.endswith(" "):
        raise ValueError("a value is cut off or out of its columns")
    low, high = RANGES[name]
    return value if low <= (value := number(field)) <= high else np.nan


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
