"""A solved run's fields, day by day. Maps, samples and scores all come from these."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.core.cache_key import cache_key
from gnssmet.core.interpolation import MAX_SERIES_STEP
from gnssmet.core.record import RunRecord
from gnssmet.core.solution import SLANT_COLUMNS, table
from gnssmet.formats.background_file import read_background
from gnssmet.formats.netcdf import NetcdfFile
from gnssmet.formats.solution_file import read_table
from gnssmet.geodesy.time import DAY
from gnssmet.maps.background import MAX_STEP, Background
from gnssmet.maps.biases import Evidence, estimate_biases, gather_evidence
from gnssmet.maps.cross_validation import first_of_each_hour, leave_one_out_sums
from gnssmet.maps.interpolator import Interpolator
from gnssmet.maps.methods import INTERPOLATORS
from gnssmet.maps.readings import SLANTS_USED, ZENITH_USED, Biases, Readings
from gnssmet.maps.region import plan_region
from gnssmet.maps.settings import MapSettings
from gnssmet.storage.runs import BACKGROUND, StoredRun

OFFSET_DAYS, FIRST_OFFSET_DAYS = 7, 4
"""A day's steady offsets come from so many days up to it, so that a new day changes no earlier
map. Only the first few days of a run, which lack a past, share theirs."""
DAYS_KEPT = 2
_NO_SLANTS = table({name: SLANT_COLUMNS[name] for name in SLANTS_USED})


@dataclass(frozen=True)
class MapDay:
    """A day, with the hours around it that its fields depend on."""

    midnight: np.datetime64
    readings: Readings
    settings: MapSettings

    @cached_property
    def interpolator(self) -> Interpolator:
        """It keeps the hyperparameters that it has fitted."""
        return INTERPOLATORS[self.settings.method](self.readings)

    def tally(self) -> FloatArray:
        """The sums of the day's hourly leave-one-station-out errors."""
        epochs = self.readings.epochs
        today = epochs[(epochs >= self.midnight) & (epochs < self.midnight + DAY)]
        snapshots = self.readings.at(first_of_each_hour(today))
        return leave_one_out_sums(snapshots, self.interpolator, len(self.readings.xyz_m))


class Fields:
    """Keeps the last days that were asked for, with all that was fitted to them."""

    def __init__(
        self,
        record: RunRecord,
        solution: NetcdfFile,
        background: NetcdfFile | None,
        settings: MapSettings,
        days_kept: int = DAYS_KEPT,
    ):
        self.region = plan_region(read_table(solution, "stations"), settings)
        self.settings, self._solution = settings, solution
        self._geostatistical = INTERPOLATORS[settings.method].geostatistical
        self._background = background if settings.background and self._geostatistical else None
        # Kriging takes only the residuals from slants, and a large solution has millions without.
        summary = record.summary
        self._with_slants = not self._geostatistical or summary.modelled_slants != summary.slants
        self._solved: TimeArray = np.array(sorted(record.quality.days), "datetime64[ns]")
        # A frame reaches past midnight unless a day holds a whole number of them.
        overhang = np.timedelta64(settings.frame_min if 1440 % settings.frame_min else 0, "m")
        self._after = MAX_SERIES_STEP + (overhang and overhang + MAX_SERIES_STEP)
        shifts = np.arange(-1 if overhang else 0, 2) * DAY
        self.midnights: TimeArray = np.unique(self._solved[:, None] + shifts)
        """Of the solved days, and of those beside them that hold a last epoch or a first frame."""
        self._keep(days_kept)

    def _keep(self, days: int) -> None:
        self.day = lru_cache(days)(self._day)
        self._evidence = lru_cache(OFFSET_DAYS + 1)(self.gather)
        self._series = lru_cache(DAYS_KEPT)(self._read_series)

    def __getstate__(self) -> dict[str, Any]:
        """A worker's copy keeps no day, and comes without what was computed for the cells."""
        state = {name: value for name, value in vars(self).items() if not callable(value)}
        return state | {"region": replace(self.region)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._keep(0)

    @classmethod
    def of(cls, run: StoredRun, settings: MapSettings, days_kept: int = DAYS_KEPT) -> "Fields":
        """Of a run folder."""
        background = run.background if BACKGROUND in run.record.files else None
        return cls(run.record, run.solution, background, settings, days_kept)

    def days(self) -> Iterator[MapDay]:
        """Those that have data."""
        return filter(None, map(self.day, self.midnights))

    @property
    def background_name(self) -> str | None:
        """What the background was made from, if one is used."""
        if self._background is None:
            return None
        return read_background(self._background, self._solved[0], self._solved[0]).name

    def digest(self, midnight: np.datetime64) -> tuple[str, str]:
        """Keys of all that `gather` reads of a day, and of the slants that `day` reads besides."""
        zenith, background = self._series(midnight)
        model = (
            (background.stored.time.tobytes(), background.stored.values.tobytes())
            if background
            else ()
        )
        series = cache_key(str(midnight), len(self._solved) > 1, _hashes(zenith), *model)
        return series, cache_key(_hashes(self._slants(midnight)))

    def window(self, midnight: np.datetime64) -> TimeArray:
        """The days whose evidence gives a day's biases."""
        if not self._geostatistical:
            return self._solved[:0]
        last = max(midnight, self._solved[0] + (FIRST_OFFSET_DAYS - 1) * DAY)
        return self._solved[(self._solved > last - OFFSET_DAYS * DAY) & (self._solved <= last)]

    def gather(self, midnight: np.datetime64) -> Evidence | None:
        """What a solved day says of the stations' biases."""
        readings = self._readings(midnight, _NO_SLANTS, None)
        return gather_evidence(readings, midnight, len(self._solved) > 1) if readings else None

    def day_given(
        self, midnight: np.datetime64, evidence: Mapping[np.datetime64, Evidence | None]
    ) -> MapDay | None:
        """As `day`, with the evidence of the `window` at hand."""
        readings = self._readings(
            midnight, self._slants(midnight), self._biases(midnight, evidence)
        )
        return MapDay(midnight, readings, self.settings) if readings else None

    def _day(self, midnight: np.datetime64) -> MapDay | None:
        return self.day_given(midnight, {day: self._evidence(day) for day in self.window(midnight)})

    def _span(self, midnight: np.datetime64) -> tuple[np.datetime64, np.datetime64]:
        return midnight - MAX_SERIES_STEP, midnight + DAY + self._after

    def _slants(self, midnight: np.datetime64) -> pd.DataFrame:
        if not self._with_slants:
            return _NO_SLANTS
        return read_table(self._solution, "slants", *self._span(midnight), only=SLANTS_USED)

    def _read_series(self, midnight: np.datetime64) -> tuple[pd.DataFrame, Background | None]:
        start, end = self._span(midnight)
        zenith = read_table(self._solution, "zenith", start, end, only=ZENITH_USED)
        if self._background is None:
            return zenith, None
        stored = read_background(self._background, start - MAX_STEP, end + MAX_STEP)
        return zenith, Background(stored, self.region.plane)

    def _readings(
        self, midnight: np.datetime64, slants: pd.DataFrame, biases: Biases | None
    ) -> Readings | None:
        zenith, background = self._series(midnight)
        if not len(zenith):
            return None
        centre_m = self.settings.centre_of_mass_m
        return Readings(self.region, zenith, slants, centre_m, background, biases)

    def _biases(
        self, midnight: np.datetime64, days: Mapping[np.datetime64, Evidence | None]
    ) -> Biases | None:
        xyz_m = self.region.stations[["x_m", "y_m", "altitude_m"]].to_numpy()
        today, yesterday = days.get(midnight), days.get(midnight - DAY)
        return estimate_biases(midnight, today, yesterday, [*filter(None, days.values())], xyz_m)


def _hashes(rows: pd.DataFrame) -> bytes:
    return bytes(pd.util.hash_pandas_object(rows, index=False).to_numpy().tobytes())
