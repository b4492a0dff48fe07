"""Choosing the part of a run that is exported."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed
from gnssmet.core.series import LONGEST_STEP
from gnssmet.formats.exports.extract import Extract, met_word
from gnssmet.formats.water_file import read_table
from gnssmet.geodesy.time import DAY
from gnssmet.pipeline.run import Run
from gnssmet.retrieval.total_delays import with_total_delays

ABOUT_STATION = {"first": "min", "last": "max", "altitude_m": "first", "met": "min"}


@dataclass(frozen=True)
class Selection:
    """A run, and the filters on it. Both ends of the time are included."""

    run: Run
    start: np.datetime64
    end: np.datetime64
    stations: Iterable[str] | None = None
    min_elevation_deg: float | None = None

    def extract(self) -> Extract:
        """Raises InputError where the filters lie beside the run."""
        summary = self.run.record["summary"]
        first = max(self.start, np.datetime64(summary["start"])).astype("datetime64[D]")
        last = min(self.end, np.datetime64(summary["end"])).astype("datetime64[D]")
        dates, spans, steps_s = list(np.arange(first, last + 1)), [], []
        # A short span can hold slants but no epoch of the series, so look around it.
        for zenith in filter(len, map(self._zenith_around, dates)):
            by_station = zenith.assign(
                first=zenith["time"], last=zenith["time"], met=zenith["met_source"].map(met_word)
            ).groupby("station")
            spans.append(by_station.agg(ABOUT_STATION))
            steps_s.append(by_station["time"].diff().dt.total_seconds().median())
        if not spans:
            raise self.nothing("delay")
        stations = pd.concat(spans).groupby("station").agg(ABOUT_STATION)
        stations = stations[(stations["first"] <= self.end) & (stations["last"] >= self.start)]
        stations[["first", "last"]] = stations[["first", "last"]].clip(self.start, self.end)
        return Extract(
            name=self.run.record["name"],
            simulated=self.run.record["simulated"],
            stations=stations.join(self.run.stations.set_index("station")),
            dates=dates,
            zenith_on=self._zenith_on,
            slants_on=self._slants_on,
            zenith_step_s=min(filter(np.isfinite, steps_s), default=0.0),
        )

    def nothing(self, what: str) -> InputError:
        """The error for filters that leave nothing."""
        start, end = (self.run.record["summary"][name] for name in ("start", "end"))
        remedy = f"The run spans {start} to {end}; widen the filters."
        return InputError(f"no {what} passes the filters", remedy, self.run.folder)

    @cached_property
    def _names(self) -> list[str]:
        """The wanted stations as the run spells them."""
        known = list(self.run.stations["station"])
        if self.stations is None:
            return known
        given = self.stations.split(",") if isinstance(self.stations, str) else self.stations
        wanted = {name.strip().upper() for name in given} - {""}
        if unknown := wanted - {name.upper() for name in known}:
            cause = f"it has no station {listed(sorted(unknown))}"
            raise InputError(cause, f"Choose among {listed(sorted(known), 40)}.", self.run.folder)
        return [name for name in known if name.upper() in wanted]

    def _zenith_on(self, date: np.datetime64) -> pd.DataFrame:
        return self._read("zenith", *self._within(date))

    def _slants_on(self, date: np.datetime64) -> pd.DataFrame:
        slants = self._read("slants", *self._within(date))
        if self.min_elevation_deg is not None:
            slants = slants[slants["elevation_deg"] >= self.min_elevation_deg]
        return with_total_delays(slants, self._zenith_around(date))

    def _zenith_around(self, date: np.datetime64) -> pd.DataFrame:
        start, end = self._within(date)
        return self._read("zenith", start - LONGEST_STEP, end + LONGEST_STEP)

    def _within(self, date: np.datetime64) -> tuple[np.datetime64, np.datetime64]:
        return max(self.start, date), min(self.end, date + DAY - np.timedelta64(1, "ns"))

    def _read(self, name: str, start: np.datetime64, end: np.datetime64) -> pd.DataFrame:
        table = read_table(self.run.folder / "solution.nc", name, start, end)
        return table[table["station"].isin(self._names)]
