"""The stations' series, coverage, flags and weather sources, gathered a day at a time."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gnssmet.core.arrays import BoolArray
from gnssmet.core.interpolation import interpolate_series
from gnssmet.geodesy.time import DAY, SECOND

MAX_POINTS, MAX_TOTAL_POINTS = 3000, 200_000
ZENITH_COLUMNS = ["station", "time", "ipw_mm", "ipw_sigma_mm", "met_source", "flag"]
PROBES = 288
"""Times at which coverage is tested."""


class Series:
    """Keeps a bounded number of points, however long the run."""

    def __init__(self, stations: Sequence[str], start: np.datetime64, end: np.datetime64):
        self.start, self.end = start, end
        points = min(MAX_POINTS, MAX_TOTAL_POINTS // len(stations))
        self._slot = (end - start) // points + SECOND
        self._probes = start + (end - start) * ((np.arange(PROBES) + 0.5) / PROBES)
        self._kept: dict[str, list[np.ndarray]] = defaultdict(list)
        self.thinned = False
        self.covered: dict[str, BoolArray] = {name: np.zeros(PROBES, bool) for name in stations}
        self.sources: dict[str, Counter[str]] = defaultdict(Counter)
        self.flags: dict[str, set[str]] = defaultdict(set)

    def add(self, zenith: pd.DataFrame, midnight: np.datetime64) -> None:
        """Take a day from a table that reaches some hours beyond it on both sides."""
        probed = (self._probes >= midnight) & (self._probes < midnight + DAY)
        zenith = zenith[zenith["ipw_mm"].notna()]
        times, sources = zenith["time"].to_numpy(), zenith["met_source"].to_numpy()
        flags = zenith["flag"].to_numpy()
        values_mm = zenith[["ipw_mm", "ipw_sigma_mm"]].to_numpy()
        for name, rows in zenith.groupby("station").indices.items():
            found = interpolate_series(times[rows], values_mm[rows, 0], self._probes[probed])
            self.covered[name][probed] = np.isfinite(found)
            rows = rows[(times[rows] >= midnight) & (times[rows] <= midnight + DAY)]
            self.sources[name].update(sources[rows])
            self.flags[name].update(filter(None, flags[rows]))
            slots, first = np.unique((times[rows] - self.start) // self._slot, return_index=True)
            self.thinned |= len(first) < len(rows)
            kept = self._kept[name]
            rows = rows[first[slots > (kept[-1][-1, 0] if kept else -1)]]
            if len(rows):
                since = times[rows] - self.start
                kept.append(np.column_stack([since // self._slot, since / SECOND, values_mm[rows]]))

    def of(self, station: str) -> dict[str, list[Any]]:
        """Seconds from the start, IPW and sigma. A point of None stands in each gap."""
        points = np.vstack([np.empty((0, 4)), *self._kept[station]])[:, 1:]
        if len(points) > 2:
            steps_s = np.diff(points[:, 0])
            longest_s = 1.5 * np.median(steps_s) + self.thinned * (self._slot / SECOND)
            before = np.flatnonzero(steps_s > longest_s)
            points = np.insert(points, before + 1, points[before] + [1, np.nan, np.nan], axis=0)
        listed = points.round(2).astype(object)
        listed[np.isnan(points)] = None
        time_s, ipw_mm, sigma_mm = listed.T.tolist()
        return {"time": [round(t) for t in time_s], "ipw": ipw_mm, "sigma": sigma_mm}
