"""Radiosonde ascents as their files report them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gnssmet.atmosphere.humidity import vapour_pressure_hpa
from gnssmet.core.arrays import FloatArray
from gnssmet.core.solution import TIME, table
from gnssmet.formats.format import Coverage

LAUNCH_COLUMNS = {
    "station": "str",
    "time": TIME,
    "release_time": TIME,
    "lat_deg": "f8",
    "lon_deg": "f8",
    "altitude_m": "f8",
    "from_surface": "bool",
}
LEVEL_COLUMNS = {
    "launch": "i8",
    "pressure_hpa": "f8",
    "geopotential_m": "f8",
    "temperature_k": "f8",
    "vapour_hpa": "f8",
}
# Values outside these ranges are marks for missing data, or a failed sensor.
RANGES = {
    "pressure_hpa": (0.05, 1100.0),
    "geopotential_m": (-500.0, 70_000.0),
    "temperature_k": (160.0, 335.0),
    "vapour_hpa": (0.0, 100.0),
}


@dataclass(frozen=True)
class Soundings:
    """Any number of ascents. What is not known is NaN."""

    launches: pd.DataFrame
    """One row an ascent. `time` is the nominal one; `from_surface` says that it starts there."""
    levels: pd.DataFrame
    """Those with pressure and temperature, by `launch` (a row above) and then as flown."""

    @classmethod
    def of(cls, launches: Any, levels: Any) -> "Soundings":
        """From columns. Levels that lack pressure or temperature are dropped."""
        rows = table(LEVEL_COLUMNS, levels)
        for name, (low, high) in RANGES.items():
            rows[name] = rows[name].where(rows[name].between(low, high))
        rows = rows.dropna(subset=["pressure_hpa", "temperature_k"])
        ascents = table(LAUNCH_COLUMNS, pd.DataFrame(launches))
        placed = ascents["lat_deg"].between(-90, 90) & ascents["lon_deg"].between(-180, 360)
        ascents.loc[~placed, ["lat_deg", "lon_deg"]] = np.nan
        return cls(ascents, rows.sort_values("launch", kind="stable", ignore_index=True))

    def take(self, rows: np.ndarray) -> "Soundings":
        """Some of the launches, in the order of their given numbers."""
        number = np.full(len(self.launches), -1)
        number[rows] = np.arange(len(rows))
        levels = self.levels.assign(launch=number[self.levels["launch"]]).query("launch >= 0")
        return Soundings(
            self.launches.iloc[rows].reset_index(drop=True),
            levels.sort_values("launch", kind="stable", ignore_index=True),
        )

    def coverage(self) -> Coverage:
        """The first and last launch."""
        return Coverage(self.launches["time"].agg(["min", "max"]).to_numpy())


def dewpoint_vapour_hpa(dewpoint_k: FloatArray, pressure_hpa: FloatArray) -> FloatArray:
    """The vapour pressure that a dew point stands for; NaN for an impossible one."""
    possible_k = np.where((dewpoint_k > 100) & (dewpoint_k < 335), dewpoint_k, np.nan)
    return vapour_pressure_hpa(100.0, possible_k, pressure_hpa)


def join_soundings(parts: Sequence[Soundings]) -> Soundings:
    """In order of station and time. Of a repeated ascent, the copy with most levels is kept."""
    first = np.cumsum([0, *(len(part.launches) for part in parts)])
    launches = pd.concat([part.launches for part in parts], ignore_index=True)
    levels = pd.concat(
        [p.levels.assign(launch=p.levels["launch"] + n) for p, n in zip(parts, first, strict=False)]
    )
    ranked = launches.assign(lacking=-np.bincount(levels["launch"], minlength=len(launches)))
    ranked = ranked.sort_values(["station", "time", "lacking"])
    distinct = ranked.drop_duplicates(["station", "time", "lat_deg", "lon_deg"])
    return Soundings(launches, levels).take(distinct.index.to_numpy())
