"""The table of stations, and the positions that other tables hold beside their values."""

import numpy as np
import pandas as pd

from gnssmet.core.arrays import norm
from gnssmet.core.names import SAME_PLACE_M
from gnssmet.core.notices import leave_out
from gnssmet.formats.solutions.imported import Marker, coordinates_format, vector
from gnssmet.formats.source import Source
from gnssmet.formats.tables.columns import METRES, PLACE, STATION, TIME, Column, Table
from gnssmet.formats.tables.reading import ellipsoidal_height_m, is_table, layout_of, read_table
from gnssmet.geodesy.frames import to_cartesian

XYZ = ["x_m", "y_m", "z_m"]
CARTESIAN = tuple(
    Column(f"{axis}_m", f"{axis} ecef{axis} {axis}ecef", METRES, (-6.39e6, 6.39e6), "m")
    for axis in "xyz"
)
TABLE = Table(
    "table of stations",
    (STATION, *PLACE, *CARTESIAN),
    ("station", "lat_deg|x_m", "lon_deg|y_m", "height_m|altitude_m|z_m"),
)
_TIMED = Table("table with times", (TIME,), ("time",))


def read_stations(source: Source) -> list[Marker]:
    """The markers of a table of names and positions."""
    markers = markers_of(source, read_table(source, TABLE))[1]
    if not markers:
        raise source.error("it holds no position on the Earth", remedy="Check the units.")
    return markers


def markers_of(source: Source, rows: pd.DataFrame) -> tuple[pd.DataFrame, list[Marker]]:
    """The rows with names in upper case, and the one position of each station that has any.

    A station whose rows disagree on its place is announced, and its rows are dropped.
    """
    rows = rows.assign(station=rows["station"].str.upper())
    places = rows.reindex(columns=["lat_deg", "lon_deg"]).assign(h=ellipsoidal_height_m(rows))
    known = places.notna().all(axis=1).to_numpy()
    xyz_m = rows.reindex(columns=XYZ).to_numpy(float, copy=True)
    # X and Y may be those of a map projection, and then latitude and longitude are meant.
    known = known & ~(np.abs(norm(xyz_m) - 6.37e6) < 2e4)
    xyz_m[known] = to_cartesian(*places.to_numpy()[known].T)
    markers = []
    for name, own in rows.groupby("station").indices.items():
        own_m = xyz_m[own][np.isfinite(xyz_m[own]).all(axis=1)]
        if len(own_m):
            marker = Marker(name, vector(np.median(own_m, axis=0)))
            if norm(own_m - marker.xyz_m).max() > SAME_PLACE_M / 2:
                leave_out("stations", name, f"{source} puts it in several places")
                rows = rows[rows["station"] != name]
            elif marker.on_earth and not _is_null_island(marker):
                markers.append(marker)
    return rows, markers


def _is_null_island(marker: Marker) -> bool:
    """Latitude and longitude of zero stand for an unknown position."""
    return marker.xyz_m[1:] == (0, 0)


def _recognises(source: Source) -> bool:
    layout = layout_of(source, TABLE)
    if layout is None or layout.lacking:
        return False
    # X, Y and Z often come with their epoch. Other places with times are a series or points.
    return "z_m" in layout.matches or not is_table(source, _TIMED)


FORMAT = coordinates_format(TABLE.name, _recognises, read_stations)
