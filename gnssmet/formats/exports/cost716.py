"""COST-716 V2.2a, the format of E-GVAP, with water vapour and slants."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gnssmet.core.notices import warn
from gnssmet.core.version import __version__
from gnssmet.formats.exports.columns import Number, Text, lines, plain, station_codes
from gnssmet.formats.exports.extract import Extract
from gnssmet.formats.format import SIMULATED
from gnssmet.geodesy.time import to_gps_time

NAME_WIDTH, MOST_SAMPLES, MM = 4, 9999, 1e3
SLANT_REACH = pd.Timedelta(seconds=90)
MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905
CENTRED_TIME_BIT, SYSTEM_BITS = 1 << 5, {"G": 1 << 6, "R": 1 << 7, "E": 1 << 8}

SAMPLE = (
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
SLANT = (
    Text("satellite", 4, lambda satellite: satellite.rjust(4)),
    Number("total_m", 7, 1, MM, "-9.9"),
    Number("total_sigma_m", 7, 1, MM, "-9.9"),
    Number("azimuth_deg", 7, 1, 1, "-9.9"),
    Number("elevation_deg", 7, 1, 1, "-9.9"),
)


def write_cost716(extract: Extract, path: Path) -> None:
    """A block for each station and day. The samples are the epochs of the zenith series."""
    codes, offered, written = station_codes(extract.stations.index, NAME_WIDTH), 0, 0
    with path.open("wb") as file:
        for date in extract.dates:
            zenith, slants = extract.zenith_on(date), extract.slants_on(date)
            zenith = zenith.assign(
                time=zenith["time"].dt.round("s"), humidity_pct=np.nan, tec=np.nan
            )
            rows_of = slants.groupby("station", observed=True).indices
            offered += len(slants)
            for name, series in zenith.groupby("station"):
                own = _at_samples(slants.iloc[rows_of.get(name, [])], series["time"])
                written += len(own)
                for first in range(0, len(series), MOST_SAMPLES):
                    samples = series.iloc[first : first + MOST_SAMPLES]
                    file.write(_header(extract, name, codes[name], samples, own).encode())
                    file.writelines(_samples(samples, own))
        file.write(b"-" * 100 + b"\n")
    if written < offered:
        warn(
            "export",
            f"COST-716 holds slants only at the times of its zenith samples: {written:,} of "
            f"{offered:,}. The formats sinex-tro, swd and rays hold all.",
        )


def _at_samples(slants: pd.DataFrame, sample_utc: pd.Series) -> pd.DataFrame:
    """The slants of the epoch nearest to each sample, with that `sample`'s time."""
    utc = sample_utc.to_numpy()
    samples = pd.DataFrame({"sample": utc, "sample_gps": to_gps_time(utc, "UTC")})
    matched = pd.merge_asof(
        slants,
        samples,
        left_on="time_gps",
        right_on="sample_gps",
        direction="nearest",
        tolerance=SLANT_REACH,
    ).dropna(subset="sample")
    distance = (matched["time_gps"] - matched["sample_gps"]).abs()
    nearest = matched["time_gps"][distance.groupby(matched["sample"]).idxmin()]
    return matched[matched["time_gps"].isin(nearest)]


def _header(
    extract: Extract, name: str, code: str, samples: pd.DataFrame, slants: pd.DataFrame
) -> str:
    site = extract.stations.loc[name]
    systems = {satellite[0] for satellite in slants["satellite"].unique()}
    flags = CENTRED_TIME_BIT + sum(SYSTEM_BITS.get(system, 0) for system in systems)
    rows = [
        "-" * 100,
        _fields("COST-716 V2.2a", SIMULATED if extract.simulated else extract.name, "TEST"),
        _fields(f"{code:4} XXXXXXXXX") + plain(name, 60).rstrip(),
        _fields("UNKNOWN", "UNKNOWN"),
        f"{site.lat_deg:12.6f}{site.lon_deg % 360:12.6f}"
        f"{site.height_m:12.3f}{site.altitude_m:12.3f}{0:12.3f}",
        _fields(_moment(samples["time"].iloc[0]), _moment(pd.Timestamp.now("UTC"))),
        _fields("XXXX", f"GNSSMET V{__version__}", "UNKNOWN", site.met),
        f"{round(extract.zenith_step_s / 60):5d}{1440:5d}{1440:5d}",
        f"{flags:08X}",
        f"{len(samples):4d}",
    ]
    return "\n".join(rows) + "\n"


def _samples(samples: pd.DataFrame, slants: pd.DataFrame) -> Iterator[bytes]:
    sample_lines = b"".join(lines(samples, SAMPLE)).splitlines(True)
    slant_lines = b"".join(lines(slants, SLANT)).splitlines(True)
    firsts, ends = (slants["sample"].searchsorted(samples["time"], s) for s in ("left", "right"))
    for line, first, end in zip(sample_lines, firsts, ends, strict=True):
        yield b"".join([line, b"%4d\n" % (end - first), *slant_lines[first:end]])


def _fields(*texts: str) -> str:
    """Texts of 20 characters, which start at columns 1, 26, 51 and 76."""
    return "".join(plain(text, 20).ljust(25) for text in texts)


def _moment(time: Any) -> str:
    return f"{time:%d}-{MONTHS[time.month - 1]}-{time:%Y %H:%M:%S}"  # %b depends on the locale
