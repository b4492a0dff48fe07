"""NOAA's Integrated Global Radiosonde Archive, version 2: soundings and the station list."""

import re

import numpy as np
import pandas as pd

from gnssmet.atmosphere.thermodynamics import ZERO_CELSIUS_K
from gnssmet.core.arrays import BoolArray, FloatArray
from gnssmet.core.notices import listed, warn
from gnssmet.formats.fixed_width import BLANK, MINUS, ZERO, Characters, character_matrix
from gnssmet.formats.format import Format, Kind
from gnssmet.formats.profiles.soundings import Soundings, dewpoint_vapour_hpa
from gnssmet.formats.records import opening_match, parse_records, warn_of_damage
from gnssmet.formats.source import Source

# First and last column of each field, counted from 1 as in the archive's own description.
HEADER = {
    "year": (14, 17),
    "month": (19, 20),
    "day": (22, 23),
    "hour": (25, 26),
    "release": (28, 31),
    "count": (33, 36),
    "lat": (56, 62),
    "lon": (64, 71),
}
LEVEL = {
    "type": (2, 2),
    "elapsed": (4, 8),
    "pressure": (10, 15),
    "height": (17, 21),
    "temperature": (23, 27),
    "humidity": (29, 33),
    "depression": (35, 39),
}
MISSING, SURFACE = (-8888, -9999), 1
HEADER_LINE = re.compile(
    rb"(?m)^#\w{11} \d{4} \d\d \d\d \d\d [ \d]{4} [ \d]{4} [^\n]{17} [ \d-]{7} [ \d-]{8} *\n"
)
DERIVED_LINE = re.compile(rb"#\w{11} \d{4} \d\d \d\d \d\d [ \d]{4} [ \d]{4} [ \d-]{60}")
STATION_LINE = re.compile(rb"[A-Z]{2}\w{9} [ \d-]{3}\.\d{4} [ \d-]{4}\.\d{4} [ \d-]{4}\.\d ")


def read_igra(source: Source) -> Soundings:
    """The soundings. An unreadable level is skipped, and an unreadable header with its levels."""
    if DERIVED_LINE.match(source.head):
        remedy = "Download the station's file that ends in -data.txt."
        raise source.error("it holds IGRA's derived parameters, not its soundings", remedy=remedy)
    lines = source.text_bytes().rstrip().split(b"\n")
    starts = np.array([number for number, line in enumerate(lines) if line.startswith(b"#")])
    heads = character_matrix([lines[number] for number in starts], 71)
    header, damaged = _integers(heads, HEADER)
    time, release_time = _times(header)
    text = character_matrix(lines, 39)
    launch = np.cumsum(text[:, 0] == ord("#")) - 1
    filled = np.array([bool(line.strip()) for line in lines])
    index = np.flatnonzero((text[:, 0] != ord("#")) & filled)
    launch = launch[index]
    level, unreadable = _integers(text[index], LEVEL)
    # Levels past a header's count belong to a sounding whose own header is lost.
    stray = (launch < 0) | (
        np.arange(len(index)) - np.searchsorted(launch, launch) >= header["count"][launch]
    )
    if not (usable := ~damaged & time.notna().to_numpy()).any():
        raise source.error("it holds no sounding with a time", 1)
    lost = np.r_[starts[damaged], index[(unreadable | stray) & ~(damaged[launch] & (launch >= 0))]]
    warn_of_damage(
        source, (lost + 1).tolist(), "So are the levels under a header." * bool(damaged.any())
    )
    short = usable & (np.bincount(launch[launch >= 0], minlength=len(starts)) < header["count"])
    if short.any():
        warn(
            "input",
            f"{source}, line {listed(starts[short] + 1, 8)}: the sounding lacks some levels.",
        )
    kept = ~(unreadable | stray)
    launch, level = launch[kept], {name: values[kept] for name, values in level.items()}

    pressure_hpa, temperature_k = (
        level["pressure"] / 100,
        level["temperature"] / 10 + ZERO_CELSIUS_K,
    )
    surface_hpa, measured = np.full(len(starts), np.nan), np.isfinite(pressure_hpa + temperature_k)
    # Where the surface level is absent, one from the first seconds of flight serves.
    early, surface = measured & (level["elapsed"] <= 15), measured & (level["type"] == SURFACE)
    np.fmax.at(surface_hpa, launch[early], pressure_hpa[early])
    surface_hpa[launch[surface]] = pressure_hpa[surface]
    launches = {
        "station": [lines[number][1:12].decode("latin-1") for number in starts],
        "time": time,
        "release_time": release_time,
        "lat_deg": header["lat"] / 1e4,
        "lon_deg": header["lon"] / 1e4,
        "from_surface": np.isfinite(surface_hpa),
    }
    levels = {
        "launch": launch,
        # Standard levels under the ground are listed too.
        "pressure_hpa": np.where(pressure_hpa > surface_hpa[launch], np.nan, pressure_hpa),
        "geopotential_m": level["height"],
        "temperature_k": temperature_k,
        "vapour_hpa": _vapour_hpa(level, pressure_hpa, temperature_k),
    }
    return Soundings.of(launches, levels).take(np.flatnonzero(usable))


def read_igra_stations(source: Source) -> pd.DataFrame:
    """Where each fixed station is, by its IGRA name and by its WMO number."""

    def parse(line: str) -> dict[str, tuple[float, float, float]] | None:
        if not line.strip():
            return None
        if not STATION_LINE.match(f"{line} ".encode("latin-1")):
            raise ValueError("not a station")
        lat_deg, lon_deg, altitude_m = map(float, (line[12:20], line[21:30], line[31:37]))
        names = [line[:11], line[6:11]] if line[2] == "M" else [line[:11]]
        fixed = abs(lat_deg) <= 90 and abs(lon_deg) <= 180
        return dict.fromkeys(
            names * fixed, (lat_deg, lon_deg, altitude_m if altitude_m > -998 else np.nan)
        )

    records = parse_records(source, enumerate(source.lines(), 1), parse, "stations")
    places = {name: place for record in records for name, place in record.items()}
    return pd.DataFrame(list(places.values()), list(places), ["lat_deg", "lon_deg", "altitude_m"])


def _integers(
    text: Characters, fields: dict[str, tuple[int, int]]
) -> tuple[dict[str, FloatArray], BoolArray]:
    """Right-aligned whole numbers, NaN where marked as missing; and which lines are unreadable."""
    columns, values, unreadable = np.ascontiguousarray(text.T), {}, np.zeros(len(text), bool)
    for name, (first, last) in fields.items():
        field = columns[first - 1 : last]
        digits = field - np.uint8(ZERO)
        sign_or_blank = ((field == BLANK) | (field == MINUS)) & ~np.logical_or.accumulate(
            digits < 10
        )
        unreadable |= ~((digits < 10) | sign_or_blank).all(axis=0) | (digits[-1] >= 10)
        size = 10.0 ** np.arange(len(field))[::-1] @ (digits * (digits < 10))
        signed = np.where((field == MINUS).any(axis=0), -size, size)
        values[name] = np.where(np.isin(signed, MISSING) & (fields is LEVEL), np.nan, signed)
    return values, unreadable


def _times(header: dict[str, FloatArray]) -> tuple[pd.Series, pd.Series]:
    """The nominal time and that of the release, which can be on the day before."""
    parts = pd.DataFrame({name: header[name] for name in ("year", "month", "day")})
    date = pd.to_datetime(parts, errors="coerce").where(parts["year"].between(1900, 2200))
    hour, minute = np.divmod(header["release"], 100)
    release_min = np.where((hour >= 0) & (hour < 24), 60 * hour + minute * (minute < 60), np.nan)
    nominal_min = np.where(np.isin(header["hour"], range(24)), 60 * header["hour"], release_min)
    time = date + pd.to_timedelta(nominal_min, "m")
    return time, time + pd.to_timedelta((release_min - nominal_min + 720) % 1440 - 720, "m")


def _vapour_hpa(
    level: dict[str, FloatArray], pressure_hpa: FloatArray, temperature_k: FloatArray
) -> FloatArray:
    by_dewpoint = dewpoint_vapour_hpa(temperature_k - level["depression"] / 10, pressure_hpa)
    by_humidity = level["humidity"] / 1000 * dewpoint_vapour_hpa(temperature_k, pressure_hpa)
    return np.where(np.isnan(by_dewpoint), by_humidity, by_dewpoint)


FORMAT = Format(
    "IGRA 2 soundings",
    Kind.SOUNDINGS,
    lambda s: bool(HEADER_LINE.search(s.head) or DERIVED_LINE.match(s.head)),
    read_igra,
    Soundings.coverage,
)
STATIONS_FORMAT = Format(
    "IGRA 2 station list",
    Kind.SONDE_STATIONS,
    lambda s: bool(opening_match(s, STATION_LINE)),
    read_igra_stations,
)
