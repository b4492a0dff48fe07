"""Zenith delays in WMO BUFR, sequence 3 07 022, as E-GVAP distributes them. ecCodes codes them."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed, warn
from gnssmet.core.solution import ZENITH_COLUMNS, table
from gnssmet.formats.exports import Extract, met_source_code
from gnssmet.formats.fixed_width import station_codes
from gnssmet.formats.format import SIMULATED
from gnssmet.formats.solutions.imported import (
    ImportedSolution,
    Marker,
    solution_format,
    told_apart,
    with_gradient_sigma,
)
from gnssmet.formats.source import Source
from gnssmet.geodesy.heights import geoid_undulation_m

SEQUENCE, SEQUENCE_BYTES = 307022, b"\xc7\x16"
CALENDAR = ["year", "month", "day", "hour", "minute"]
# By column, the element's key in ecCodes. The first of the sequence's 25 paths is the zenith.
ELEMENTS = {name: f"#1#{name}" for name in CALENDAR} | {
    "lat_deg": "#1#latitude",
    "lon_deg": "#1#longitude",
    "altitude_m": "#1#heightOfStation",
    "period_min": "#1#timePeriod",
    "pressure_pa": "#1#nonCoordinatePressure",
    "temperature_k": "#1#airTemperature",
    "flags": "#1#qualityFlagsForGroundBasedGnssData",
    "elevation_deg": "#1#elevation",
    "ztd_m": "#1#atmosphericPathDelayInSatelliteSignal",
    "ztd_sigma_m": "#1#estimatedErrorInAtmosphericPathDelay",
    "gradient_north_m": "#1#differenceInPathDelaysForLimbViewsAtExtremesOfScan",
    "north_sigma_m": "#1#estimatedErrorInPathDelayDifference",
    "gradient_east_m": "#2#differenceInPathDelaysForLimbViewsAtExtremesOfScan",
    "east_sigma_m": "#2#estimatedErrorInPathDelayDifference",
    "zwd_m": "#1#componentOfZenithPathDelayDueToWaterVapour",
    "ipw_mm": "#1#precipitableWater",
}
# As in the bulletins: a monitoring period, the zenith, and gradients to the north, then the east.
CONSTANTS = {
    "#1#timeSignificance": 23,
    "#1#bearingOrAzimuth": 0,
    "#1#sampleScanningModeSignificance": 5,
    "#2#sampleScanningModeSignificance": 6,
}
HEADER = {
    "dataCategory": 0,  # surface data from land
    "internationalDataSubCategory": 14,  # ground-based GNSS
    "dataSubCategory": 14,
    "masterTablesVersionNumber": 13,
    "localTablesVersionNumber": 0,
    "observedData": 1,
    "compressedData": 1,
}
POOR_DELAY = 1 << 9
"""The first of the ten bits of flag table 0 33 038."""
NO_GRADIENT_M = -0.00999
"""COST-716's mark of a missing value, which some bulletins pass on as a number."""
NAME_WIDTH = 20
MAX_SUBSETS = 500
"""A judgement, which keeps a message near the 15 kB of the bulletins on the GTS."""
_SITE_AND_CENTRE = re.compile(r"(\w{1,4})-[\w ]{1,4}")
_REMEDY = "Install the extra: pip install 'gnssmet[bufr]'."


def read_bufr(source: Source) -> ImportedSolution:
    """Zenith delays, gradients and positions. The centre's code is dropped from a name."""
    codes, parts, skipped = _eccodes(source), [], []
    for start, message in _messages(source.read()):
        if message and (rows := _decode(codes, message)) is not None:
            parts.append(rows)
        else:
            skipped.append(str(start))
    if not parts:
        raise source.error("it holds no readable message of the sequence 3 07 022")
    if skipped:
        cause = "are damaged or not of the sequence 3 07 022, and are skipped"
        warn("input", f"{source}: the messages at byte {listed(skipped)} {cause}.")
    rows = _usable(source, pd.concat(parts, ignore_index=True))
    place = ["station", "lat_deg", "lon_deg", "altitude_m"]
    markers = told_apart(source, [_marker(*site) for site in rows[place].drop_duplicates().values])
    site = rows.groupby(place, sort=False, dropna=False).ngroup()
    axes = ["gradient_north_m", "gradient_east_m"]
    rows.loc[np.isclose(rows[axes], NO_GRADIENT_M).all(axis=1), axes] = np.nan
    rows = with_gradient_sigma(rows).assign(
        station=np.array([marker.name for marker in markers])[site],
        pressure_hpa=rows["pressure_pa"] / 100,
    )
    # The wet delay is not kept: the sequence does not say which pressure it rests on.
    zenith = rows[[*ZENITH_COLUMNS, "pressure_hpa", "temperature_k"]].dropna(axis=1, how="all")
    return ImportedSolution(table(ZENITH_COLUMNS, zenith), tuple(markers))


def write_bufr(extract: Extract, path: Path) -> None:
    """Edition 4, compressed: a subset for each station and epoch, and a message for each hour."""
    codes, names = _eccodes(path.parent), station_codes(extract.stations.index, 4)
    with path.open("wb") as file:
        for date in extract.dates:
            rows = _subsets(extract.zenith_on(date), extract.zenith_step_s)
            rows["name"] = [f"{names[name]}-{extract.settings.centre}" for name in rows["station"]]
            for _, hour in rows.groupby(rows["time"].dt.floor("h")):
                for first in range(0, len(hour), MAX_SUBSETS):
                    message = _encode(codes, hour.iloc[first : first + MAX_SUBSETS], extract)
                    file.write(_marked(message) if extract.simulated else message)
    if len(rough := extract.stations.index[extract.stations["met"] == "NONE"]):
        warn(
            "export",
            f"The wet delays and water of {listed(rough)} rest on no barometer or weather model, "
            "and BUFR has no place for their sigma. The total delays are not affected.",
        )


def _eccodes(file: object) -> Any:
    try:
        import eccodes
    except (ImportError, RuntimeError):
        raise InputError("BUFR files need ecCodes", _REMEDY, file) from None
    return eccodes


def _messages(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each message and its start; empty unless it is whole, since ecCodes can crash on such a one.

    Padding or bulletin headers may lie between them.
    """
    start = data.find(b"BUFR")
    while start >= 0:
        message = data[start : start + int.from_bytes(data[start + 4 : start + 7])]
        edition, end = int.from_bytes(message[7:8]), 8
        has_local_section = int.from_bytes(message[17:18] if edition == 4 else message[15:16]) >> 7
        for _ in range(3 + has_local_section):
            end += int.from_bytes(message[end : end + 3])
        whole = edition in (3, 4) and message[end:] == b"7777"
        yield start, message if whole else b""
        start = data.find(b"BUFR", start + (len(message) if whole else 4))


def _decode(codes: Any, message: bytes) -> pd.DataFrame | None:
    handle = None
    try:
        handle = codes.codes_new_from_message(message)
        if list(codes.codes_get_array(handle, "unexpandedDescriptors")) != [SEQUENCE]:
            return None
        codes.codes_set(handle, "unpack", 1)
        count, compressed = (
            codes.codes_get(handle, k) for k in ("numberOfSubsets", "compressedData")
        )

        def column(key: str) -> Any:
            if compressed:  # a value that all subsets share is given once
                return np.broadcast_to(codes.codes_get_double_array(handle, key), count)
            _, rank, name = key.split("#")
            return codes.codes_get_double_array(handle, name).reshape(count, -1)[:, int(rank) - 1]

        rows = pd.DataFrame({name: column(key) for name, key in ELEMENTS.items()})
        names = np.broadcast_to(codes.codes_get_string_array(handle, "stationOrSiteName"), count)
    except (codes.CodesInternalError, ValueError):
        return None
    finally:
        if handle is not None:
            codes.codes_release(handle)
    return rows.mask(rows == codes.CODES_MISSING_DOUBLE).assign(station=names)


def _usable(source: Source, rows: pd.DataFrame) -> pd.DataFrame:
    """The subsets with a name, a time and a zenith delay that their sender does not call poor."""
    in_range = rows["year"].between(1980, 2199) & (rows["hour"] < 24) & (rows["minute"] < 60)
    rows = rows.assign(
        time=pd.to_datetime(rows.loc[in_range, CALENDAR].fillna(0), errors="coerce"),
        station=rows["station"].map(_station_name),
    )
    poor = rows["flags"].fillna(0).astype(int) & POOR_DELAY > 0
    whole = rows[["time", "ztd_m"]].notna().all(axis=1) & (rows["station"] != "")
    good = whole & (rows["elevation_deg"].fillna(90) == 90) & ~poor
    if not good.any():
        raise source.error("it holds no usable zenith delay")
    if not good.all():
        cause = "are flagged as poor or lack a name, a time or a zenith delay, and are skipped"
        warn("input", f"{source}: {(~good).sum()} of {len(rows)} subsets {cause}.")
    return rows[good]


def _station_name(text: str) -> str:
    found = _SITE_AND_CENTRE.fullmatch(name := text.strip().upper())
    return found[1] if found else name


def _marker(name: str, lat_deg: float, lon_deg: float, altitude_m: float) -> Marker:
    if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 360 and np.isfinite(altitude_m)):
        return Marker(name, (0, 0, 0))
    height_m = altitude_m + float(geoid_undulation_m(lat_deg, lon_deg))
    return Marker.at(name, lat_deg, lon_deg, height_m)


def _subsets(zenith: pd.DataFrame, step_s: float) -> pd.DataFrame:
    """The columns of ELEMENTS. A receiver takes a pressure for measured, so no other is given."""
    minute = zenith["time"].dt.round("min")
    nearest_first = (zenith["time"] - minute).abs().argsort(kind="stable").to_numpy()
    rows = zenith.assign(time=minute).iloc[nearest_first].drop_duplicates(["station", "time"])
    rows = rows.sort_values(["time", "station"])
    if len(rows) < len(zenith):
        warn("export", "BUFR's times are whole minutes, so only the nearest epoch is written.")
    measured = rows["met_source"].map(met_source_code) == "OBS/LOCAL"
    return rows.assign(
        **{name: getattr(rows["time"].dt, name) for name in CALENDAR},
        lon_deg=(rows["lon_deg"] + 180) % 360 - 180,
        period_min=round(step_s / 60) or np.nan,
        pressure_pa=100 * rows["pressure_hpa"].where(measured),
        temperature_k=np.nan,
        flags=np.nan,
        elevation_deg=90.0,
        north_sigma_m=rows["gradient_sigma_m"],
        east_sigma_m=rows["gradient_sigma_m"],
        zwd_m=rows["zwd_m"].where(rows["flag"] == ""),
        ipw_mm=rows["ipw_mm"].where(rows["flag"] == ""),
    )


def _encode(codes: Any, rows: pd.DataFrame, extract: Extract) -> bytes:
    first = rows["time"].min()
    keys = HEADER | {f"typical{n.title()}": getattr(first, n) for n in [*CALENDAR, "second"]}
    keys["bufrHeaderCentre"] = extract.settings.bufr_centre
    keys["bufrHeaderSubCentre"] = extract.settings.bufr_subcentre
    keys |= {"numberOfSubsets": len(rows), "unexpandedDescriptors": SEQUENCE, **CONSTANTS}
    handle = codes.codes_bufr_new_from_samples("BUFR4")
    try:
        for key, value in keys.items():
            codes.codes_set(handle, key, value)
        codes.codes_set_string_array(
            handle, "stationOrSiteName", list(rows["name"].str.ljust(NAME_WIDTH))
        )
        for name, key in ELEMENTS.items():
            scale, low, bits = (
                codes.codes_get(handle, f"{key}->{what}")
                for what in ("scale", "reference", "width")
            )
            steps = np.rint(rows[name].to_numpy(float) * 10.0**scale)
            fits = (steps >= low) & (steps < low + 2**bits - 1)
            if (~fits & ~np.isnan(steps)).any():
                warn("export", f"Values of {name} beyond the format's range are marked missing.")
            values = np.where(fits, steps / 10.0**scale, codes.CODES_MISSING_DOUBLE)
            codes.codes_set_double_array(handle, key, values)
        codes.codes_set(handle, "pack", 1)
        message, data = (
            bytearray(codes.codes_get_message(handle)),
            codes.codes_get(handle, "offsetSection4") + 4,
        )
    finally:
        codes.codes_release(handle)
    if rows["name"].nunique() > 1:
        # Where compressed texts differ, their reference value must be zeros. ecCodes puts the
        # first text there, which other decoders then prefix to every name.
        message[data : data + NAME_WIDTH] = bytes(NAME_WIDTH)
    return bytes(message)


def _marked(message: bytes) -> bytes:
    """With the mark of a simulation in the octets for local use that may end section 1."""
    mark, size = SIMULATED.encode(), int.from_bytes(message[8:11])
    total, section = ((length + len(mark)).to_bytes(3) for length in (len(message), size))
    return b"".join(
        [b"BUFR", total, message[7:8], section, message[11 : 8 + size], mark, message[8 + size :]]
    )


def _recognises(source: Source) -> bool:
    start = source.head.find(b"BUFR", 0, 128)
    return start >= 0 and b"\0" in source.head[start : start + 12] and SEQUENCE_BYTES in source.head


FORMAT = solution_format("BUFR zenith delays", _recognises, read_bufr)
