"""Array types, and the few array idioms that several stages need."""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
TimeArray = NDArray[np.datetime64]
Floats = float | FloatArray


def dot(a: FloatArray, b: FloatArray) -> FloatArray:
    """Scalar product along the last axis."""
    product: FloatArray = np.einsum("...i,...i->...", a, b)
    return product


def norm(vectors: FloatArray) -> FloatArray:
    """Length along the last axis."""
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: FloatArray) -> FloatArray:
    """Directions along the last axis."""
    return vectors / norm(vectors)[..., None]


def group_mean(group: IntArray, values: FloatArray, weight: Floats = 1.0) -> FloatArray:
    """Weighted mean of each group 0, 1, 2, ...; NaN for a group without weight."""
    weights = np.broadcast_to(weight, values.shape)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(np.bincount(group, weights * values) / np.bincount(group, weights))


def group_median(group: IntArray, values: FloatArray) -> FloatArray:
    """Median of each group 0, 1, 2, ...; NaN for an empty group. Values must be finite."""
    count = np.bincount(group)
    by_value = np.argsort(values)
    rank = np.empty(len(values), np.int64)
    rank[by_value] = np.arange(len(values))
    # One integer sort is several times faster than lexsort.
    ordered = values[by_value][np.sort(group * len(values) + rank) % max(len(values), 1)]
    first = np.cumsum(count) - count
    median = np.full(len(count), np.nan)
    first, size = first[count > 0], count[count > 0]
    median[count > 0] = (ordered[first + (size - 1) // 2] + ordered[first + size // 2]) / 2
    return median


def robust_sigma(values: FloatArray) -> float:
    """Standard deviation of zero-mean values from their median size; outliers do not count."""
    return float(1.4826 * np.median(np.abs(values)))


def find_sorted(table: IntArray, wanted: IntArray) -> IntArray:
    """Position of each wanted value in an ascending table, or -1."""
    if not len(table):
        return np.full(len(wanted), -1)
    position = np.minimum(np.searchsorted(table, wanted), len(table) - 1)
    return np.where(table[position] == wanted, position, -1)
