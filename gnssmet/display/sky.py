"""Each station's residuals by direction, gathered a day at a time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gnssmet.core.arrays import FloatArray
from gnssmet.display.scales import Scale

CELLS = 60
"""Across a sky plot, so that a cell is 3° of elevation wide."""


class Skies:
    """Mean residual and multipath in the cells of a sky plot, north up and east to the right."""

    def __init__(self, stations: Sequence[str]):
        self._stations = pd.Index(stations)
        self._sums = np.zeros((3, len(stations), CELLS, CELLS), np.float32)

    def add(self, slants: pd.DataFrame) -> None:
        """Count those slants that have a residual."""
        slants = slants[slants["residual_m"].notna()]
        station = self._stations.get_indexer(slants["station"])
        azimuth = np.radians(slants["azimuth_deg"].to_numpy())
        radius = 1 - slants["elevation_deg"].to_numpy() / 90
        row, column = (
            np.clip((1 + radius * side) * CELLS / 2, 0, CELLS - 1).astype(int)
            for side in (-np.cos(azimuth), np.sin(azimuth))
        )
        cell = np.ravel_multi_index((station, row, column), self._sums.shape[1:])
        weights = (None, 1000 * slants["residual_m"], 1000 * slants["multipath_m"].fillna(0))
        for total, weight in zip(self._sums, weights, strict=True):
            total += np.bincount(cell, weight, total.size).reshape(total.shape)

    @property
    def stations(self) -> list[str]:
        """Those that have residuals."""
        return list(self._stations[self._sums[0].any(axis=(1, 2))])

    @property
    def titles(self) -> tuple[str, ...]:
        """What `means_mm` gives. Multipath is shown only where some was removed."""
        return ("Residuals", "Multipath map")[: 1 + self._sums[2].any()]

    def means_mm(self, station: str) -> FloatArray:
        """Residuals and multipath on (2, row, column); NaN where no satellite passed."""
        count, *totals = self._sums[:, self._stations.get_loc(station)].astype(float)
        return np.asarray(np.array(totals) / np.where(count > 0, count, np.nan))

    def scale(self) -> Scale:
        """One for all stations, so that they can be compared."""
        seen = self._sums[0] > 0
        sizes_mm = np.abs(self._sums[1][seen] / self._sums[0][seen])
        return Scale.about_zero(float(np.percentile(sizes_mm, 97)) if seen.any() else 1.0)
