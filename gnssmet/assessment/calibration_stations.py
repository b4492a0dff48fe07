"""What a calibration keeps of a weather station: a few sums for each ten days of the year."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gnssmet.atmosphere.unb3m import SeaLevel, column
from gnssmet.core.arrays import BoolArray, FloatArray, TimeArray
from gnssmet.geodesy.time import day_of_year, modified_julian_date

OBSERVED = ("temperature_k", "pressure_hpa", "vapour_hpa")
BINS = 36


class Place(NamedTuple):
    """A weather station."""

    name: str
    lat_deg: float
    lon_deg: float
    altitude_m: float
    reduced: bool
    """Whether it reports pressure reduced to sea level."""


def seasonal_sums(time: TimeArray, values: FloatArray) -> FloatArray:
    """Sums on (5, quantity, bin) of readings on (OBSERVED, time). Those of two files add up."""
    day = day_of_year(time)
    part = ((day - 1) / 366 * BINS).astype(int)
    sums = np.zeros((5, len(OBSERVED), BINS))
    for quantity, series in enumerate(values):
        known = np.isfinite(series)
        elapsed = modified_julian_date(time[known])
        lasting = np.clip(np.diff(elapsed, prepend=elapsed[:1]), 1e-4, 1)
        terms = None, lasting, day[known], series[known], series[known] ** 2
        sums[:, quantity] = [np.bincount(part[known], term, BINS) for term in terms]
    return sums


@dataclass(frozen=True)
class Stations:
    """Places as columns, and their statistics on (quantity, station, bin)."""

    lat_deg: FloatArray
    lon_deg: FloatArray
    altitude_m: FloatArray
    reduced: BoolArray
    count: FloatArray
    days: FloatArray
    """The time that the readings cover."""
    day_of_year: FloatArray
    mean: FloatArray
    variance: FloatArray

    @classmethod
    def of(cls, places: Sequence[Place], sums: Sequence[FloatArray]) -> "Stations":
        """From each station's `seasonal_sums`."""
        count, days, *totals = np.stack(sums, axis=2)
        day, mean, square = np.array(totals) / np.maximum(count, 1)
        lat_deg, lon_deg, altitude_m, reduced = np.array([p[1:] for p in places]).T[..., None]
        variance = np.maximum(square - mean**2, 0)
        return cls(lat_deg, lon_deg, altitude_m, reduced > 0, count, days, day, mean, variance)

    def __len__(self) -> int:
        return len(self.lat_deg)

    def take(self, chosen: BoolArray) -> "Stations":
        """Some of the stations."""
        return Stations(**{name: array[..., chosen, :] for name, array in vars(self).items()})

    def modelled(self, sea: SeaLevel, quantity: int) -> FloatArray:
        """What a model's sea-level values make of one of the `OBSERVED`, on (station, bin)."""
        name = OBSERVED[quantity]
        values: FloatArray = getattr(column(sea, self.lat_deg, self.altitude_m), name)
        return (
            np.where(self.reduced, sea.pressure_hpa, values) if name == "pressure_hpa" else values
        )
