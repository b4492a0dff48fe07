"""A water-vapour radiometer's table of wet delays, or of brightness temperatures."""

from pathlib import PurePath

import pandas as pd

from gnssmet.formats.format import Coverage, Format, Kind
from gnssmet.formats.source import Source
from gnssmet.formats.tables import columns
from gnssmet.formats.tables.columns import DEGREES, KELVINS, METRES, Column, Table
from gnssmet.formats.tables.reading import ellipsoidal_height_m, layout_of, read_table

BRIGHTNESS = ["tb1_k", "tb2_k"]
RETRIEVAL = ["tmr1_k", "tmr2_k", "c0_m", "c1_m", "c2_m"]
TABLE = Table(
    "table of a radiometer",
    (
        columns.STATION,
        columns.TIME,
        columns.LATITUDE,
        columns.LONGITUDE,
        columns.HEIGHT,
        Column("altitude_m", "altitude alt", METRES, (-500, 9000), "m"),
        Column("elevation_deg", "elevation elev elact el", DEGREES, (0, 180), "deg"),
        Column("swd_m", "swd slantwetdelay pathdelay", METRES, (-0.05, 5), "m cm mm", (0.015, 1.4)),
        Column("tb1_k", "tb1 tb238 tb23 tb24 tbsky23", KELVINS, (2.7, 320), "k"),
        Column("tb2_k", "tb2 tb314 tb31 tbsky31", KELVINS, (2.7, 320), "k"),
        Column("tmr1_k", "tmr1 tmr238 tmr23 tmr", KELVINS, (200, 320), "k"),
        Column("tmr2_k", "tmr2 tmr314 tmr31", KELVINS, (200, 320), "k"),
        Column("c0_m", "c0", METRES, (-0.1, 0.1), "m"),
        Column("c1_m", "c1", METRES, (0.3, 5), "m cm mm"),
        Column("c2_m", "c2", METRES, (-5, 5), "m"),
        Column("rain", "rain rainflag"),
        Column("satellite", "satellite sat prn sv", kind="text"),
    ),
    ("time", "swd_m|tb1_k"),
)


def read_radiometer(source: Source) -> pd.DataFrame:
    """The readings without rain. A coefficient or position holds until the next that is given."""
    given = read_table(source, TABLE)
    rows = given.reindex(columns=[column.name for column in TABLE.columns])
    rows["station"] = rows["station"].astype("str").fillna(PurePath(source.name).stem).str.upper()
    rows["tmr2_k"] = rows["tmr2_k"].fillna(rows["tmr1_k"])
    rows["height_m"] = ellipsoidal_height_m(rows)
    lasting = [*RETRIEVAL, "lat_deg", "lon_deg", "height_m"]
    rows[lasting] = rows.groupby("station")[lasting].ffill()
    lacking = [name for name in BRIGHTNESS + RETRIEVAL if rows[name].isna().all()]
    if lacking and rows["swd_m"].isna().all():
        cause = f"its brightness temperatures cannot be used without {', '.join(lacking)}"
        raise source.error(cause, remedy="docs/validation.md shows the table.")
    if "elevation_deg" not in given:
        rows["elevation_deg"] = 90.0
    return rows[~(rows["rain"] > 0)].drop(columns=["rain", "satellite", "altitude_m"])


def _recognises(source: Source) -> bool:
    layout = layout_of(source, TABLE)
    return layout is not None and not layout.missing and "satellite" not in layout.matches


FORMAT = Format(
    TABLE.name,
    Kind.RADIOMETER,
    _recognises,
    read_radiometer,
    lambda r: Coverage(r["time"].to_numpy()),
)
