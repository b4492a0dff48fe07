"""The solution status (.stat) of RTKLIB in PPP mode."""

import re

import numpy as np
import pandas as pd

from gnssmet.atmosphere.surface_models import saastamoinen_zhd
from gnssmet.atmosphere.thermodynamics import standard_atmosphere
from gnssmet.core.solution import ZENITH_COLUMNS, table
from gnssmet.formats.records import numbered_lines, opening_match, parse_records, station_of_file
from gnssmet.formats.solutions.imported import (
    ImportedSolution,
    Marker,
    solution_format,
    vector,
    with_gradient_sigma,
)
from gnssmet.formats.source import Source
from gnssmet.geodesy.frames import ecef_to_geodetic
from gnssmet.geodesy.time import GPS_EPOCH, duration

PPP = 6
"""The status of a PPP epoch. In relative modes the same records mean other things."""
GRADIENTS = ["gradient_north_m", "gradient_east_m", "north_sigma_m", "east_sigma_m"]
# Each record's first field of values, and their names.
RECORDS = {
    "$POS": (4, ["x", "y", "z", "x_sigma", "y_sigma", "z_sigma"]),
    "$TROP": (5, ["ztd_m", "ztd_sigma_m"]),
    "$TRPG": (5, GRADIENTS),
}
_START = re.compile(rb"\s*\$(POS|TROP|TRPG|VELACC|CLK),\d+,\d+\.\d+,\d,")


def read_stat(source: Source) -> ImportedSolution:
    """Zenith delays, gradients, and the position with the smallest sigma."""
    records = parse_records(source, numbered_lines(source), _parse)
    found = {
        kind: pd.DataFrame([row for of, row in records if of == kind], columns=["time", *names])
        for kind, (_, names) in RECORDS.items()
    }
    if found["$TROP"].empty:
        remedy = "Process in a PPP mode, with the troposphere estimated."
        raise source.error("it holds no $TROP record of a PPP solution", remedy=remedy)
    station, markers = station_of_file(source), []
    rows = _smallest_sigma(found["$TROP"], "ztd_sigma_m").assign(station=station)
    if len(positions := found["$POS"].sort_values("z_sigma")):
        markers.append(Marker(station, vector(positions[["x", "y", "z"]].iloc[0])))
    if markers and markers[0].on_earth and len(found["$TRPG"]):
        rows = rows.merge(_smallest_sigma(found["$TRPG"], "north_sigma_m"), "left", "time")
        rows[GRADIENTS] = rows[GRADIENTS].mul(rows["ztd_m"] - _dry_m(markers[0]), axis=0)
    return ImportedSolution(table(ZENITH_COLUMNS, with_gradient_sigma(rows)), tuple(markers))


def _parse(line: str) -> tuple[str, tuple[object, ...]] | None:
    fields = line.split(",")
    if not line.startswith("$") or len(fields) < 5:
        raise ValueError("not a record")
    if fields[0] not in RECORDS or int(fields[3]) != PPP:
        return None
    first, names = RECORDS[fields[0]]
    elapsed_s = int(fields[1]) * 604_800 + float(fields[2])
    if len(fields) != first + len(names) or not 0 < elapsed_s < 6e9:
        raise ValueError("a field is missing")
    return fields[0], (GPS_EPOCH + duration(elapsed_s), *map(float, fields[first:]))


def _smallest_sigma(rows: pd.DataFrame, sigma: str) -> pd.DataFrame:
    """A combined solution holds each epoch twice: forward and backward."""
    return rows.sort_values(["time", sigma]).drop_duplicates("time")


def _dry_m(marker: Marker) -> float:
    """RTKLIB's a priori hydrostatic delay. Its gradients are fractions of the ZTD less this."""
    lat_deg, _, height_m = ecef_to_geodetic(np.array(marker.xyz_m))
    height_m = np.clip(height_m, 0, 9000)
    return float(saastamoinen_zhd(standard_atmosphere(height_m)[0], lat_deg, height_m))


FORMAT = solution_format("RTKLIB stat", lambda s: bool(opening_match(s, _START)), read_stat)
