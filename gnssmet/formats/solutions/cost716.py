"""COST-716, the format of E-GVAP: a block of samples with slants for each station.

Version 2.2a is written.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gnssmet.atmosphere.mapping import gradient_mapping
from gnssmet.core.names import domes_number
from gnssmet.core.notices import listed, warn
from gnssmet.core.solution import PATH_COLUMNS, ZENITH_COLUMNS, table
from gnssmet.core.version import __version__
from gnssmet.formats.exports import MODELLED, Extract, antenna_type
from gnssmet.formats.fixed_width import Number, Text, format_rows, printable, station_codes
from gnssmet.formats.format import SIMULATED, number
from gnssmet.formats.records import MONTHS, Line, numbered_lines, parse_records, warn_of_damage
from gnssmet.formats.solutions.imported import (
    ImportedSolution,
    Marker,
    known_weather,
    satellite_name,
    solution_format,
    told_apart,
    with_gradient_sigma,
)
from gnssmet.formats.source import Source
from gnssmet.geodesy.heights import geoid_undulation_m
from gnssmet.geodesy.time import DAY, from_calendar, to_gps_time

HEADER_LINES, FIELD = 9, 7
NAME_LINE, EQUIPMENT_LINE, PLACE_LINE, DATE_LINE = 1, 2, 3, 4  # after a header's first
_DATE = re.compile(r" ?(\d\d?)-([A-Za-z]{3})-(\d{4}) +(\d\d?):(\d\d):(\d\d)")
DELAYS = ["ztd_m", "ztd_sigma_m", "zwd_m"]
SAMPLE = [*DELAYS, "ipw_mm", "pressure_hpa", "temperature_k", "humidity_pct"]
GRADIENTS = ["gradient_north_m", "gradient_east_m", "north_sigma_m", "east_sigma_m"]
POOR_DELAY, FLAGS_INVALID = 1 << 6, 1 << 31
# Ginan writes the gradients' delay at this elevation.
GINAN_ELEVATION_DEG = 30.0

NAME_WIDTH, MAX_SAMPLES, MM = 4, 9999, 1e3
MAX_SLANT_OFFSET = pd.Timedelta(seconds=90)
"""From a slant's epoch to the sample that it is written under: half the default interval."""
UNKNOWN, NO_DOMES = "UNKNOWN", "XXXXXXXXX"
MODELLED_MARK = "SLANTS ONLY MODELLED"
CENTRED_TIME_BIT, SYSTEM_BITS = 1 << 5, {"G": 1 << 6, "R": 1 << 7, "E": 1 << 8}

SAMPLE_FIELDS = (
    Text("time", 18, lambda t: f"{t.hour:3d}{t.minute:3d}{t.second:3d} FFFFFFFF"),
    Number("ztd_m", 7, 1, MM, "-9.9"),
    Number("ztd_sigma_m", 7, 1, MM, "-9.9"),
    Number("zwd_m", 7, 1, MM, "-9.9"),
    Number("ipw_mm", 7, 1, 1, "-9.9"),
    Number("pressure_hpa", 7, 1, 1, "-9.9"),
    Number("temperature_k", 7, 1, 1, "-9.9"),
    Number("humidity_pct", 7, 1, 1, "-9.9"),
    Number("gradient_north_m", 7, 2, MM, "999.99"),
    Number("gradient_east_m", 7, 2, MM, "999.99"),
    Number("gradient_sigma_m", 7, 2, MM, "-9.99"),
    Number("gradient_sigma_m", 7, 2, MM, "-9.99"),
    Number("tec", 8, 3, 1, "-99.999"),
)
SLANT_FIELDS = (
    Text("satellite", 4, lambda satellite: satellite.rjust(4)),
    Number("total_m", 7, 1, MM, "-9.9"),
    Number("total_sigma_m", 7, 1, MM, "-9.9"),
    Number("azimuth_deg", 7, 1, 1, "-9.9"),
    Number("elevation_deg", 7, 1, 1, "-9.9"),
)
_SOFTWARE = re.compile(r" *\w[^\0]* [^\0]*\w[^\0]*")
"""The centre and its software; orbits and the source of weather may follow."""


@dataclass(frozen=True)
class _Header:
    marker: Marker
    start: np.datetime64
    gradient_scale: float
    met_source: str
    modelled_share: float
    """Of its slants, by the count after its name."""


def read_cost716(source: Source) -> ImportedSolution:
    """Zenith delays, slant total delays and the antennas' positions."""
    lines = numbered_lines(source)
    text = dict(lines)
    # A header is known by its first line or by its date, in case one of them is damaged.
    firsts = {n for n, line in lines if line.startswith("COST-716")}
    firsts |= {n - DATE_LINE for n, line in lines if _DATE.match(line)}
    blocks = []
    for first, end in pairwise([*sorted(firsts), lines[-1][0] + 1]):
        if header := _read_header(
            source, first, [text.get(first + n, "") for n in range(HEADER_LINES)]
        ):
            blocks.append(
                (header, [(n, text[n]) for n in range(first + HEADER_LINES, end) if n in text])
            )
    markers = told_apart(source, [header.marker for header, _ in blocks])
    samples: dict[str, list[tuple[object, ...]]] = {}
    slants = []
    for (header, body), marker in zip(blocks, markers, strict=True):
        own = samples.setdefault(header.met_source, [])
        slants += _read_body(source, replace(header, marker=marker), body, own)
    zenith = [known_weather(_zenith(rows), met) for met, rows in samples.items() if rows]
    if not zenith:
        raise source.error("it holds no readable delays")
    if mixed := {header.marker.name for header, _ in blocks if 0 < header.modelled_share < 1}:
        warn(
            "input",
            f"{source}: some slants of {listed(sorted(mixed))} are {MODELLED}. It cannot say "
            "which, so all count as measured. An export as sinex-tro marks each one.",
        )
    columns = ["station", "time_gps", "satellite", "total_m", "azimuth_deg", "elevation_deg"]
    paths = table(PATH_COLUMNS, pd.DataFrame(slants, columns=columns))
    paths["time_gps"] = to_gps_time(paths["time_gps"].to_numpy(), "UTC")
    return ImportedSolution(table(ZENITH_COLUMNS, pd.concat(zenith)), tuple(markers), paths)


def write_cost716(extract: Extract, path: Path) -> None:
    """A block for each station and day. The samples are the epochs of the zenith series."""
    codes, offered, written, modelled = station_codes(extract.stations.index, NAME_WIDTH), 0, 0, 0
    with path.open("wb") as file:
        for date in extract.dates:
            zenith, slants = extract.zenith_on(date), extract.slants_on(date)
            zenith = zenith.assign(
                time=zenith["time"].dt.round("s"), humidity_pct=np.nan, tec=np.nan
            )
            rows_of = slants.groupby("station", observed=True).indices
            offered += len(slants)
            for name, series in zenith.groupby("station"):
                own = _slants_at_samples(slants.iloc[rows_of.get(name, [])], series["time"])
                written += len(own)
                modelled += own["modelled"].sum()
                for first in range(0, len(series), MAX_SAMPLES):
                    samples = series.iloc[first : first + MAX_SAMPLES]
                    file.write(_header_text(extract, name, codes[name], samples, own).encode())
                    file.writelines(_sample_lines(samples, own))
        file.write(b"-" * 100 + b"\n")
    if modelled:
        where = "Each station's header counts them, after its name."
        warn("export", f"{modelled:,} of {written:,} slants are {MODELLED}. {where}")
    if written < offered:
        warn(
            "export",
            f"COST-716 holds slants only at the times of its zenith samples: {written:,} of "
            f"{offered:,}. The formats sinex-tro, swd and rays hold all.",
        )


def _read_header(source: Source, first: int, lines: list[str]) -> _Header | None:
    """None, with a warning, if the station's name or date is unreadable."""
    name, lost = lines[NAME_LINE][:4].strip().upper(), "So are that station's samples."
    if not re.fullmatch(r"[\w-]+", name, re.ASCII):
        warn_of_damage(source, [first + NAME_LINE], lost)
        return None
    try:
        start = _start(lines[DATE_LINE])
    except ValueError:
        warn_of_damage(source, [first + DATE_LINE], lost)
        return None
    try:
        marker = _marker(name, lines[PLACE_LINE])
    except ValueError:
        marker = Marker(name, (0, 0, 0))
        warn_of_damage(source, [first + PLACE_LINE])
    equipment = lines[EQUIPMENT_LINE].upper().replace(UNKNOWN, " " * len(UNKNOWN))
    receiver, antenna = equipment[:20].strip(), equipment[25:45].strip()
    domes = domes_number(lines[NAME_LINE][:25])
    marker = replace(marker, receiver=receiver, antenna=antenna, domes=domes)
    if lines[5] and not _SOFTWARE.fullmatch(lines[5]):
        cost = "That station's gradients are read by the standard, and its weather is not used."
        warn_of_damage(source, [first + 5], cost)
    ginan = re.search(r"GINAN|\bPEA\b", lines[5].upper())
    scale = 1 / float(gradient_mapping(GINAN_ELEVATION_DEG)) if ginan else 1.0
    counts = re.search(rf"\((\d+) OF ([1-9]\d*) {MODELLED_MARK}", lines[NAME_LINE])
    share = int(counts[1]) / int(counts[2]) if counts else 0.0
    return _Header(marker, start, scale, lines[5][75:].strip(), share)


def _start(line: str) -> np.datetime64:
    if not (found := _DATE.match(line)):
        raise ValueError("not a date")
    day, month, year, hour, minute, second = found.groups()
    date = int(year), MONTHS.index(month.upper()) + 1, int(day)
    return from_calendar(*date, int(hour), int(minute), int(second))


def _marker(name: str, line: str) -> Marker:
    """At the ellipsoidal height, or else at that above the geoid."""
    lat_deg, lon_deg, height_m = (float(line[n : n + 12]) for n in (0, 12, 24))
    if len(line) < 33:
        raise ValueError("the height is cut off")
    if height_m <= -999 and abs(lat_deg) <= 90 and abs(lon_deg) <= 360:
        height_m = number(line[36:48]) + float(geoid_undulation_m(lat_deg, lon_deg))
    known = (lat_deg or lon_deg) and height_m > -500
    return Marker.at(name, lat_deg, lon_deg, height_m) if known else Marker(name, (0, 0, 0))


def _read_body(
    source: Source, header: _Header, lines: list[Line], samples: list[tuple[object, ...]]
) -> list[tuple[object, ...]]:
    """Add a station's samples to the others, and return its slants."""
    name, time, good, counted = header.marker.name, header.start, False, False

    def parse(line: str) -> tuple[object, ...] | None:
        nonlocal time, good, counted
        if re.fullmatch(r" *-?\d{1,4}|-+", line):
            # A second count of slants belongs to a sample that was lost.
            good, counted = good and not counted, True
            return None
        if not re.match(r"[ \d]{9} ", line):
            total_mm, _, azimuth_deg, elevation_deg = _parse_fields(line[4:], 4)
            total_m = np.nan if header.modelled_share == 1 else total_mm / 1000
            slant = satellite_name(line[:4]), total_m, azimuth_deg, elevation_deg
            return (name, time, *slant) if good and total_mm > 0 else None
        good = counted = False
        time = _next_time(time, *(int(line[n : n + 3]) for n in (0, 3, 6)))
        flags, values = int(line[10:18], 16), _parse_fields(line[18:], len(SAMPLE) + len(GRADIENTS))
        if good := bool(flags & FLAGS_INVALID or not flags & POOR_DELAY) and values[0] > 0:
            samples.append((name, time, header.gradient_scale, *values))
        return None

    return parse_records(source, lines, parse)


def _parse_fields(text: str, count: int) -> list[float]:
    if len(text) < FIELD * count:
        raise ValueError("the line is too short")
    return [float(text[n : n + FIELD]) for n in range(0, FIELD * count, FIELD)]


def _next_time(before: np.datetime64, hour: int, minute: int, second: int) -> np.datetime64:
    """Samples have no date, so a clock that goes back by more than an hour has passed midnight."""
    clock = from_calendar(1970, 1, 1, hour, minute, second) - np.datetime64(0, "ns")
    time = before.astype("datetime64[D]") + clock
    return np.datetime64(time + DAY * int(time < before - np.timedelta64(1, "h")))


def _zenith(samples: list[tuple[object, ...]]) -> pd.DataFrame:
    rows = pd.DataFrame(samples, columns=["station", "time", "scale", *SAMPLE, *GRADIENTS])
    rows[SAMPLE] = rows[SAMPLE].mask(rows[SAMPLE] == -9.9)
    rows[GRADIENTS] = rows[GRADIENTS].mask(rows[GRADIENTS].isin([999.99, -9.99]))
    rows[GRADIENTS[:2]] = rows[GRADIENTS[:2]].mul(rows.pop("scale"), axis=0)
    rows[DELAYS + GRADIENTS] /= 1000
    return with_gradient_sigma(rows.drop(columns=["ipw_mm", "humidity_pct"]))


def _slants_at_samples(slants: pd.DataFrame, sample_utc: pd.Series) -> pd.DataFrame:
    """The slants of the epoch nearest to each sample, with that `sample`'s time."""
    utc = sample_utc.to_numpy()
    samples = pd.DataFrame({"sample": utc, "sample_gps": to_gps_time(utc, "UTC")})
    matched = pd.merge_asof(
        slants,
        samples,
        left_on="time_gps",
        right_on="sample_gps",
        direction="nearest",
        tolerance=MAX_SLANT_OFFSET,
    ).dropna(subset="sample")
    distance = (matched["time_gps"] - matched["sample_gps"]).abs()
    nearest = matched["time_gps"][distance.groupby(matched["sample"]).idxmin()]
    return matched[matched["time_gps"].isin(nearest)]


def _header_text(
    extract: Extract, name: str, code: str, samples: pd.DataFrame, slants: pd.DataFrame
) -> str:
    site = extract.stations.loc[name]
    systems = {satellite[0] for satellite in slants["satellite"].unique()} | set(extract.systems)
    flags = CENTRED_TIME_BIT + sum(SYSTEM_BITS.get(system, 0) for system in systems)
    # The format has no flags for a slant, and no comments.
    modelled = slants["modelled"].sum()
    mark = f" ({modelled} OF {len(slants)} {MODELLED_MARK})" if modelled else ""
    settings, identity = extract.settings, f"{code:4} {site.domes or NO_DOMES}"
    delivery = settings.project or extract.name, settings.status
    rows = [
        "-" * 100,
        _text_fields("COST-716 V2.2a", *((SIMULATED, "TEST") if extract.simulated else delivery)),
        _text_fields(identity) + printable(name, 60 - len(mark)).rstrip() + mark,
        _text_fields(site.receiver or UNKNOWN, antenna_type(site) or UNKNOWN),
        f"{site.lat_deg:12.6f}{site.lon_deg % 360:12.6f}"
        f"{site.height_m:12.3f}{site.altitude_m:12.3f}{0:12.3f}",
        _text_fields(_format_time(samples["time"].iloc[0]), _format_time(pd.Timestamp.now("UTC"))),
        _text_fields(settings.centre, f"GNSSMET V{__version__}", UNKNOWN, site.met),
        f"{round(extract.zenith_step_s / 60):5d}{1440:5d}{1440:5d}",
        f"{flags:08X}",
        f"{len(samples):4d}",
    ]
    return "\n".join(rows) + "\n"


def _sample_lines(samples: pd.DataFrame, slants: pd.DataFrame) -> Iterator[bytes]:
    sample_lines = b"".join(format_rows(samples, SAMPLE_FIELDS)).splitlines(True)
    slant_lines = b"".join(format_rows(slants, SLANT_FIELDS)).splitlines(True)
    firsts, ends = (slants["sample"].searchsorted(samples["time"], s) for s in ("left", "right"))
    for line, first, end in zip(sample_lines, firsts, ends, strict=True):
        yield b"".join([line, b"%4d\n" % (end - first), *slant_lines[first:end]])


def _text_fields(*texts: str) -> str:
    """Texts of 20 characters, which start at columns 1, 26, 51 and 76."""
    return "".join(printable(text, 20).ljust(25) for text in texts)


def _format_time(time: Any) -> str:
    return f"{time:%d}-{MONTHS[time.month - 1]}-{time:%Y %H:%M:%S}"  # %b depends on the locale


FORMAT = solution_format(
    "COST-716", lambda s: bool(re.search(rb"(?m)^COST-716 V", s.head)), read_cost716
)
