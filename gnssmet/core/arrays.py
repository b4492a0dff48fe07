"""Array types, and the few array idioms that several stages need."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
TimeArray = NDArray[np.datetime64]
Floats = float | FloatArray


def as_floats(*values: ArrayLike) -> list[FloatArray]:
    """A public function's numbers, lists or arrays in double precision; masked values are NaN."""
    return [
        np.ma.filled(v.astype(float), np.nan)
        if isinstance(v, np.ma.MaskedArray)
        else np.asarray(v, float)
        for v in values
    ]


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


def distinct(keys: IntArray) -> IntArray:
    """`np.unique` for keys that are small and not negative, at a fraction of its cost."""
    return np.flatnonzero(np.bincount(keys))


def renumber(keys: IntArray) -> IntArray:
    """Such keys renumbered 0, 1, 2, ... in their order."""
    present = np.zeros(keys.max(initial=0) + 1, bool)
    present[keys] = True
    used = np.flatnonzero(present)
    number = np.empty(len(present), np.int64)
    number[used] = np.arange(len(used))
    return number[keys]


def group_mean(group: IntArray, values: FloatArray, weight: Floats = 1.0) -> FloatArray:
    """Weighted mean of each group 0, 1, 2, ...; NaN for a group without weight."""
    weights = np.full(len(values), weight) if np.isscalar(weight) else weight
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(np.bincount(group, weights * values) / np.bincount(group, weights))


def group_median(group: IntArray, values: FloatArray) -> FloatArray:
    """Median of each group 0, 1, 2, ...; NaN for an empty group. Values must be finite."""
    return median_by(group)(values)


def median_by(group: IntArray) -> Callable[[FloatArray], FloatArray]:
    """`group_median` for several sets of values in the same groups."""
    count = np.bincount(group)
    first, width = np.cumsum(count) - count, count.max(initial=1)
    if len(count) * width > 8 * len(group):  # a table of the groups would be mostly empty

        def ordered(values: FloatArray) -> FloatArray:
            return values[np.lexsort((values, group))]

    else:
        # numpy sorts 16 bits by radix.
        order = np.argsort(group.astype(np.uint16) if len(count) <= 2**16 else group, kind="stable")
        cell = np.empty(len(group), np.int64)
        cell[order] = np.arange(len(group)) + (width * np.arange(len(count)) - first).repeat(count)
        first = width * np.arange(len(count))

        def ordered(values: FloatArray) -> FloatArray:
            table = np.full((len(count), width), np.inf)
            table.ravel()[cell] = values
            table.sort()
            return table.ravel()

    def median(values: FloatArray) -> FloatArray:
        middles = ordered(values).take([first + (count - 1) // 2, first + count // 2], mode="clip")
        return np.where(count > 0, middles.mean(axis=0), np.nan)

    return median


def robust_sigma(values: FloatArray) -> float:
    """Standard deviation of zero-mean values from their median absolute deviation (MAD)."""
    return float(1.4826 * np.median(np.abs(values)))


def find_sorted(table: IntArray, wanted: IntArray) -> IntArray:
    """Position of each wanted value in an ascending table, or -1."""
    if not len(table):
        return np.full(len(wanted), -1)
    position = np.minimum(np.searchsorted(table, wanted), len(table) - 1)
    return np.where(table[position] == wanted, position, -1)
