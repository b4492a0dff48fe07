"""The table of surface weather."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gnssmet.atmosphere.barometers import SurfaceRecord
from gnssmet.core.names import StationId
from gnssmet.core.notices import warn
from gnssmet.formats.format import Coverage, Format
from gnssmet.formats.solutions.imported import short_name
from gnssmet.formats.source import Source
from gnssmet.formats.tables import columns
from gnssmet.formats.tables.columns import ALTITUDE, HEIGHT, Table
from gnssmet.formats.tables.reading import ellipsoidal_height_m, is_table, read_table

READINGS = ["pressure_hpa", "temperature_k", "humidity_pct"]
TABLE = Table(
    "table of weather",
    (
        columns.STATION,
        columns.TIME,
        columns.LATITUDE,
        columns.LONGITUDE,
        replace(HEIGHT, aliases=f"sensorheight {HEIGHT.aliases}"),
        replace(ALTITUDE, aliases=f"sensoraltitude {ALTITUDE.aliases}"),
        columns.PRESSURE,
        columns.TEMPERATURE,
        columns.HUMIDITY,
    ),
    ("station", "time", "pressure_hpa|temperature_k"),
)


def read_weather(source: Source) -> list[SurfaceRecord]:
    """A record for each station."""
    rows = read_table(source, TABLE)
    height_m = ellipsoidal_height_m(rows)
    if "altitude_m" in rows and (rows["altitude_m"].notna() & np.isnan(height_m)).any():
        message = (
            "altitudes need latitude and longitude beside them. The antenna's height is taken."
        )
        warn("input", f"{source}: {message}")
    rows = rows.reindex(columns=["station", "time", *READINGS, "lat_deg", "lon_deg"])
    rows = rows.assign(station=rows["station"].str.upper(), height_m=height_m)
    return [_record(source, name, own) for name, own in rows.groupby("station")]


def _record(source: Source, name: str, rows: pd.DataFrame) -> SurfaceRecord:
    if rows["height_m"].max() - rows["height_m"].min() > 100:
        cause = f"the height of {name} changes, as in a sounding"
        raise source.error(cause, int(rows.index[0]), "Give each sensor its own name.")
    readings = rows.groupby("time")[READINGS].first()
    pressure_hpa, temperature_k, humidity_pct = readings.to_numpy(float).T
    lat_deg, lon_deg, height_m = rows[["lat_deg", "lon_deg", "height_m"]].bfill().iloc[0]
    values = pressure_hpa, temperature_k, np.minimum(humidity_pct, 100)
    return SurfaceRecord(
        short_name(name), readings.index.to_numpy(), *values, lat_deg, lon_deg, height_m
    )


def _coverage(records: list[SurfaceRecord]) -> Coverage:
    time = np.unique(np.concatenate([record.time for record in records]))
    return Coverage(time, tuple(StationId(record.station) for record in records))


FORMAT = Format(
    TABLE.name, "surface weather", lambda s: is_table(s, TABLE), read_weather, _coverage
)
