"""An elevation model, of which only the wanted part is ever read."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gnssmet.core.arrays import FloatArray, IntArray
from gnssmet.formats.profiles.grid import Grid
from gnssmet.formats.source import Source

KIND = "terrain"
MOST_ON_AXIS = 2_000_000
"""Rows or columns of a file. One arc second round the globe takes 1.3 million."""
MOST_READ_ON_AXIS = 3000
"""Of a finer window, only every second, third, ... node is read."""
DEEPEST_M, HIGHEST_M = -11_100.0, 9000.0
METRES_PER = dict.fromkeys(("", "m", "meter", "meters", "metre", "metres"), 1.0) | {
    "km": 1000.0,
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
}


@dataclass(frozen=True)
class Terrain:
    """A handle on a file's heights above sea level."""

    source: Source
    grid: Grid
    read: Callable[[slice, slice], np.ndarray]
    """Metres on some rows and columns; NaN where the file has none."""

    def heights_m(self, row: IntArray, column: IntArray, stride: int) -> FloatArray:
        """At nodes whose rows and columns are multiples of `stride`."""
        heights_m, west = np.empty(len(row)), column < self.grid.shape[1] // 2
        # An area across the seam of a global grid lies at both its ends.
        for half in filter(np.any, (west, ~west)):
            i, j = row[half], column[half]
            window = self.read(*(slice(k.min(), k.max() + 1, stride) for k in (i, j)))
            heights_m[half] = window[(i - i.min()) // stride, (j - j.min()) // stride]
        # Such as -32768: a mark for no data that the file does not declare.
        heights_m[(heights_m < DEEPEST_M) | np.isin(heights_m, (-9999, 9999, 32767))] = np.nan
        if (heights_m > HIGHEST_M).any():
            cause = f"it holds a height of {np.nanmax(heights_m):.0f} m"
            raise self.source.error(cause, remedy="Give an elevation model in metres.")
        return heights_m

    def stride_for(self, row: FloatArray, column: FloatArray) -> int:
        """The step between the nodes that are read for these fractional rows and columns."""
        columns = self.grid.shape[1]
        across = min(np.ptp(column), np.ptp((column + columns // 2) % columns))
        return int(max(np.ptp(row), across) // MOST_READ_ON_AXIS) + 1


def check_size(source: Source, rows: int, columns: int) -> None:
    """Refuse a grid that is too large, or is no surface."""
    if max(rows, columns) > MOST_ON_AXIS or min(rows, columns) < 2:
        cause = f"it has {rows:,} × {columns:,} heights, and the limits are 2 and {MOST_ON_AXIS:,}"
        raise source.error(cause, remedy="Give a model of the network's area.")
