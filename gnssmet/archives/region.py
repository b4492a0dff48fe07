"""Choosing the stations of a region from the archives' lists."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from gnssmet.archives.settings import Bounds
from gnssmet.archives.store import MAX_OFFSET_KM
from gnssmet.geodesy.frames import distance_km

LIST_LAG = timedelta(days=30)
"""A station whose data end this shortly before a list's newest may well go on. A judgement."""


def stations_within(
    lists: Sequence[pd.DataFrame], bounds_deg: Bounds, start: datetime, end: datetime
) -> pd.DataFrame:
    """The listed stations that may have data then, each once and under its longest name."""
    south, north, west, east = bounds_deg
    rows = pd.concat(lists, ignore_index=True)
    width_deg = east - west if east > west else east - west + 360
    inside = rows["lat_deg"].between(south, north) & ((rows["lon_deg"] - west) % 360 <= width_deg)
    ended = (rows["last_day"] + timedelta(days=1) <= start) & (
        rows["last_day"] < rows["last_day"].max() - LIST_LAG
    )
    rows = rows[inside & ~ended & ~(rows["first_day"] >= end)]
    rows = rows.assign(short=rows["station"].str.len() == 4)
    rows = rows.sort_values(["short", "station", "active"], ascending=[True, True, False])
    rows = rows.drop_duplicates("station")
    long_named = rows[~rows["short"]]

    def is_repeated(name: str, lat_deg: float, lon_deg: float) -> bool:
        others = long_named[long_named["station"].str[:4] == name]
        apart_km = distance_km(lat_deg, lon_deg, *others[["lat_deg", "lon_deg"]].to_numpy().T)
        return bool((apart_km < MAX_OFFSET_KM).any())

    repeated = [is_repeated(*row) for row in rows[["station", "lat_deg", "lon_deg"]].to_numpy()]
    return rows[~np.array(repeated, bool)].drop(columns="short").sort_values("station")


def thinned(stations: pd.DataFrame, count: int) -> pd.DataFrame:
    """At most so many, by farthest-point sampling. Active stations come before former ones."""
    if len(stations) <= count:
        return stations
    lat_deg, lon_deg = stations[["lat_deg", "lon_deg"]].to_numpy().T
    gap_km, free = np.full(len(stations), np.inf), np.ones(len(stations), bool)
    active = stations["active"].to_numpy()
    for _ in range(count):
        candidates = free & active if (free & active).any() else free
        at = int(np.argmax(np.where(candidates, gap_km, -1)))
        free[at] = False
        gap_km = np.minimum(gap_km, distance_km(lat_deg[at], lon_deg[at], lat_deg, lon_deg))
    return stations[~free]
