"""The table of places and times at which a run is sampled."""

import pandas as pd

from gnssmet.formats.format import Format
from gnssmet.formats.source import Source
from gnssmet.formats.tables.columns import PLACE, STATION, TIME, Table
from gnssmet.formats.tables.reading import ellipsoidal_height_m, layout_of, read_table

COLUMNS = ["lat_deg", "lon_deg", "height_m", "time"]
TABLE = Table(
    "table of points",
    (STATION, *PLACE, TIME),
    ("lat_deg", "lon_deg", "height_m|altitude_m", "time"),
    every_row=True,
)


def read_points(source: Source) -> pd.DataFrame:
    """Every row in order, with NaN or NaT for what it lacks; and `station`, if they are named."""
    rows = read_table(source, TABLE)
    rows = rows.assign(height_m=ellipsoidal_height_m(rows))
    return rows.filter(["station", *COLUMNS]).reset_index(drop=True)


def _recognises(source: Source) -> bool:
    # With stations and further columns it is more likely a series under an unknown heading.
    layout = layout_of(source, TABLE)
    if layout is None or layout.lacking:
        return False
    return "station" not in layout.matches or len(layout.matches) == sum(map(bool, layout.headings))


FORMAT = Format(TABLE.name, "points", _recognises, read_points)
