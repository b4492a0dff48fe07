"""Interpolation: bilinear on a grid, and linear in a time series that has gaps."""

from collections.abc import Iterator

import numpy as np

from gnssmet.core.arrays import FloatArray, IntArray, TimeArray

# A judgement: weather changes too much over a longer step for a straight line to bridge it.
MAX_SERIES_STEP = np.timedelta64(3, "h")


def bilinear(
    grid: np.ndarray, row: FloatArray, column: FloatArray, wraps: bool = False
) -> FloatArray:
    """A two-dimensional array at fractional rows and columns.

    Its edge values hold beyond it, unless it `wraps`: then the first column follows the last.
    """
    (i, next_i, down), (j, next_j, across) = _cells(row, column, grid.shape, wraps)
    first, second = (grid[k, j] + across * (grid[k, next_j] - grid[k, j]) for k in (i, next_i))
    return np.asarray(first + down * (second - first))


def bilinear_corners(
    row: FloatArray, column: FloatArray, shape: tuple[int, ...], wraps: bool = False
) -> tuple[IntArray, IntArray, FloatArray]:
    """The rows, columns and weights of `bilinear`'s four nodes, along a new first axis.

    For values that must be read or reduced node by node before they are mixed.
    """
    (i, next_i, down), (j, next_j, across) = _cells(row, column, shape, wraps)
    up, back = 1 - down, 1 - across
    weights = [a * b for a in (up, 1 - up) for b in (back, 1 - back)]
    return np.array([i, i, next_i, next_i]), np.array([j, next_j, j, next_j]), np.array(weights)


def _cells(
    row: FloatArray, column: FloatArray, shape: tuple[int, ...], wraps: bool
) -> Iterator[tuple[IntArray, IntArray, FloatArray]]:
    """For each axis, the nodes before and after, and the fraction of the way between them.

    A place on a node gets that node twice, so that a missing neighbour does not spoil it.
    """
    for position, size, cyclic in zip(
        np.broadcast_arrays(row, column), shape, (False, wraps), strict=True
    ):
        position = position % size if cyclic else np.clip(position, 0, size - 1)
        before = np.fmax(position, 0).astype(np.int64)  # a NaN stays in the fraction
        fraction = position - before
        yield before % size, (before + (fraction > 0)) % size, fraction


def interpolate_series(time: TimeArray, values: FloatArray, wanted: TimeArray) -> FloatArray:
    """Rows of `values` (time first) at the wanted times; NaN where the series does not reach.

    A gap is a step longer than one and a half times the usual one, or than three hours.
    """
    result = np.full((len(wanted), *values.shape[1:]), np.nan)
    if len(time) > 1:
        steps = np.diff(time)
        usual = np.sort(steps)[(len(steps) - 1) // 2]
        before = np.clip(np.searchsorted(time, wanted, side="right") - 1, 0, len(steps) - 1)
        share = (wanted - time[before]) / steps[before]
        inside = (share >= 0) & (share <= 1) & (steps[before] <= min(usual * 1.5, MAX_SERIES_STEP))
        before, share = before[inside], share[inside].reshape(-1, *[1] * (values.ndim - 1))
        result[inside] = values[before] + share * (values[before + 1] - values[before])
    if len(time):
        nearest = np.minimum(np.searchsorted(time, wanted), len(time) - 1)
        exact = time[nearest] == wanted
        result[exact] = values[nearest[exact]]
    return result
