"""A solved run day by day, as maps, samples and scores need it."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gnssmet.core.arrays import FloatArray
from gnssmet.core.errors import InputError
from gnssmet.core.series import LONGEST_STEP
from gnssmet.formats.water_file import read_table
from gnssmet.geodesy.time import DAY
from gnssmet.maps.interpolator import Interpolator
from gnssmet.maps.readings import Readings
from gnssmet.maps.region import Region
from gnssmet.maps.settings import MapSettings
from gnssmet.maps.validation import hourly, tally
from gnssmet.pipeline.configure import Overrides, nested, resolve
from gnssmet.pipeline.run import Run
from gnssmet.pipeline.settings import Settings


@dataclass(frozen=True)
class MapDay:
    """A day, with the hours around it that its fields depend on."""

    midnight: np.datetime64
    zenith: pd.DataFrame
    slants: pd.DataFrame
    region: Region
    settings: MapSettings

    @cached_property
    def readings(self) -> Readings:
        """What the interpolators are given."""
        return Readings(self.region, self.zenith, self.slants, self.settings.centre_of_mass_m)

    def digest(self) -> bytes:
        """Changes with the data."""
        rows = [pd.util.hash_pandas_object(t, index=False) for t in (self.zenith, self.slants)]
        return hashlib.sha256(self.midnight.tobytes() + np.concatenate(rows).tobytes()).digest()

    def tally(self, interpolator: Interpolator) -> FloatArray:
        """Of the leave-one-station-out errors."""
        epochs = self.readings.epochs
        scored = hourly(epochs[(epochs >= self.midnight) & (epochs < self.midnight + DAY)])
        return tally(self.readings.at(scored), interpolator, len(self.region.stations))


def midnights(record: Mapping[str, Any], settings: MapSettings) -> list[np.datetime64]:
    """Of the solved days, and of those beside them that hold their last epoch or first frame."""
    solved = np.array(list(record["quality"]["days"]), "datetime64[ns]")
    shifts = np.arange(-1 if _overhang(settings) else 0, 2) * DAY
    return list(np.unique(solved[:, None] + shifts))


def _overhang(settings: MapSettings) -> np.timedelta64:
    """A frame reaches past midnight unless a day holds a whole number of them."""
    return np.timedelta64(settings.frame_min if 1440 % settings.frame_min else 0, "m")


def map_days(
    solution: Path, days: Iterable[np.datetime64], region: Region, settings: MapSettings
) -> Iterator[MapDay]:
    """Those of the days that have data, one in memory at a time."""
    after = LONGEST_STEP + (_overhang(settings) and _overhang(settings) + LONGEST_STEP)
    for midnight in days:
        span = midnight - LONGEST_STEP, midnight + DAY + after
        if len(zenith := read_table(solution, "zenith", *span)):
            yield MapDay(midnight, zenith, read_table(solution, "slants", *span), region, settings)


def settings_of(run: Run, overrides: Overrides | None) -> Settings:
    """Those that a run was last mapped with, but for changes to maps and to reading tables."""
    settings = resolve(run.record["settings"], None, overrides)
    if fixed := [key for key in nested(overrides or {}) if key not in ("map", "reading")]:
        cause = f"The {fixed[0]} settings have no effect on a run that is solved"
        raise InputError(cause, "Give them to `gnssmet run` or `gnssmet solve`.")
    return settings
