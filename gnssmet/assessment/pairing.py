"""Pairing reference values with a run's stations in space and time."""

import numpy as np
import pandas as pd

from gnssmet.core.series import interpolate_series
from gnssmet.geodesy.frames import distance_km

PLACE = ["lat_deg", "lon_deg", "altitude_m"]
VALUES = ["ipw_mm", "ztd_m", "zhd_m", "zwd_m", "tm_k", "temperature_k"]
MOST_RISE_M = 500.0
KM_PER_M_OF_RISE = 0.05
"""In choosing a station, 100 m of height count as much as 5 km of distance."""


def pair_up(references: pd.DataFrame, zenith: pd.DataFrame, reach_km: float) -> pd.DataFrame:
    """The references that have a station nearby, each with the nearest that has data at its time.

    They hold `name`, `time` and `PLACE`, and keep their index. They gain `station`, `distance_km`,
    `rise_m` (from the reference up to the antenna), and its `VALUES` with the prefix `gnss_`.
    """
    series = dict(list(zenith.groupby("station")))
    stations = zenith.groupby("station")[PLACE].first()
    lat_deg, lon_deg, altitude_m = stations.to_numpy().T
    values = np.full((len(references), len(VALUES)), np.nan)
    chosen, apart_km = np.full(len(references), -1), np.full(len(references), np.nan)
    time, own_m = references["time"].to_numpy(), references["altitude_m"].to_numpy()
    for (name, lat, lon), rows in references.groupby(["name", *PLACE[:2]]).indices.items():
        km = distance_km(lat, lon, lat_deg, lon_deg)
        cost_km = km + KM_PER_M_OF_RISE * np.abs(altitude_m - own_m[rows[0]])
        order = np.lexsort((cost_km, stations.index != name))
        for station in order[km[order] <= reach_km]:
            rows_left = rows[
                (chosen[rows] < 0) & (abs(altitude_m[station] - own_m[rows]) <= MOST_RISE_M)
            ]
            own = series[stations.index[station]]
            found = interpolate_series(
                own["time"].to_numpy(), own[VALUES].to_numpy(), time[rows_left]
            )
            known = np.isfinite(found[:, 0])
            paired = rows_left[known]
            values[paired], chosen[paired], apart_km[paired] = found[known], station, km[station]
    gained = {f"gnss_{name}": column for name, column in zip(VALUES, values.T, strict=True)}
    pairs = references.assign(
        station=stations.index[chosen],
        distance_km=apart_km,
        rise_m=altitude_m[chosen] - own_m,
        **gained,
    )
    return pairs[chosen >= 0]
