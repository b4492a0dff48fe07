"""A frontal Cholesky solver, whose cost is linear in the time span.

Unknowns are eliminated hour by hour after their last observation, so only a small dense front is
ever held (Irons 1970). Back substitution gives the covariances within each front
(Takahashi et al. 1973), which are all that the sigmas and the ambiguity tests need.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from gnssmet.core.arrays import FloatArray, IntArray, distinct
from gnssmet.core.threads import map_threaded


@dataclass(frozen=True)
class Element:
    """A dense contribution to the normal matrix, due at one step."""

    step: int
    unknowns: IntArray
    matrix: FloatArray


@dataclass(frozen=True)
class _Front:
    members: IntArray
    """In the order of elimination; the first `len(factor)` end here."""
    factor: FloatArray
    coupling: FloatArray


class Factorisation:
    """The Cholesky factor of a sparse matrix plus dense elements."""

    def __init__(self, matrix: sparse.csr_array, elements: Iterable[Element], last_step: IntArray):
        """The elements come in order of their steps, and may still be in the making.

        None may hold an unknown after that unknown's `last_step`.
        """
        self._order = np.argsort(last_step, kind="stable")
        self._rank = np.argsort(self._order)
        self._ends = np.searchsorted(
            last_step[self._order], np.arange(last_step.max() + 1), "right"
        )
        ordered = matrix[self._order]
        ordered.sum_duplicates()
        rows = np.repeat(np.arange(len(last_step)), np.diff(ordered.indptr))
        upper = (columns := self._rank[ordered.indices]) >= rows
        rows, columns, values = rows[upper], columns[upper], ordered.data[upper]

        self._fronts: list[_Front] = []
        active, schur_complement, first = np.empty(0, np.int64), np.empty((0, 0)), 0
        waiting = iter(elements)
        element = next(waiting, None)
        for step, end in enumerate(self._ends):
            blocks = [(active, schur_complement)]
            while element and element.step == step:
                blocks.append((self._rank[element.unknowns], element.matrix))
                element = next(waiting, None)
            own = slice(*np.searchsorted(rows, [first, end]))
            members = distinct(np.concatenate([columns[own], *(ranks for ranks, _ in blocks)]))
            front = np.zeros((len(members), len(members)))
            for ranks, block in blocks:
                at = np.searchsorted(members, ranks)
                np.add.at(front.ravel(), np.add.outer(at * len(members), at).ravel(), block.ravel())
            front[rows[own] - first, np.searchsorted(members, columns[own])] += values[own]
            size = end - first  # only the upper triangle is whole, and only that is read
            factor = np.asarray(np.linalg.cholesky(front[:size, :size], upper=True), float)
            coupling = _divide(factor, front[:size, size:], transposed=True)
            self._fronts.append(_Front(members, factor, coupling))
            active, first = members[size:], end
            schur_complement = coupling.T @ coupling
            np.subtract(front[size:, size:], schur_complement, out=schur_complement)
        if element:
            raise ValueError("the elements are not in order of their steps")

    def whiten(self, right_side: FloatArray) -> FloatArray:
        """Y with YᵀY = BᵀN⁻¹B for right sides B: the forward substitution."""
        x = right_side[self._order]
        for front in self._fronts:
            own, rest = front.members[: len(front.factor)], front.members[len(front.factor) :]
            x[own] = solved = _divide(front.factor, x[own], transposed=True)
            x[rest] -= front.coupling.T @ solved
        return x

    def solve(self, right_side: FloatArray) -> FloatArray:
        """The unknowns."""
        x = self.whiten(right_side)
        for front in reversed(self._fronts):
            own, rest = front.members[: len(front.factor)], front.members[len(front.factor) :]
            x[own] = _divide(front.factor, x[own] - front.coupling @ x[rest])
        return x[self._rank]

    def covariance(self, a: IntArray, b: IntArray) -> FloatArray:
        """Entries of the inverse, for pairs of unknowns that are ever in use at the same step."""
        a, b = np.broadcast_arrays(self._rank[a], self._rank[b])
        earlier, later = np.minimum(a, b).ravel(), np.maximum(a, b).ravel()
        steps, result = np.searchsorted(self._ends, earlier, "right"), np.empty(a.size)
        for step in distinct(steps):
            members, here = self._fronts[step].members, np.flatnonzero(steps == step)
            early, late = earlier[here], later[here]
            column = np.minimum(np.searchsorted(members, late), len(members) - 1)
            if (members[column] != late).any():
                raise LookupError("two unknowns never share a front")
            result[here] = self._inverse_rows[step][early - members[0], column]
        return result.reshape(a.shape)

    @cached_property
    def _inverse_rows(self) -> list[FloatArray]:
        """For each front, the inverse's rows of the unknowns that end there."""
        rows: list[FloatArray] = []
        later, inverse = np.empty(0, np.int64), np.empty((0, 0))
        backward = self._fronts[::-1]
        for front, (own, gain) in zip(backward, map_threaded(_conditional, backward), strict=True):
            size = len(front.factor)
            at = np.searchsorted(later, front.members[size:])
            rest = inverse.take(at, axis=0).take(at, axis=1)
            cross = gain @ rest
            rows.append(np.hstack([own + cross @ gain.T, cross]))
            later, inverse = front.members, np.empty((len(front.members),) * 2)
            inverse[:size], inverse[size:, :size], inverse[size:, size:] = rows[-1], cross.T, rest
        return rows[::-1]


def _conditional(front: _Front) -> tuple[FloatArray, FloatArray]:
    """The covariance of a front's own unknowns if the rest are known, and how they follow those."""
    root = _divide(front.factor, np.eye(len(front.factor)))
    return root @ root.T, -root @ front.coupling


def _divide(upper: FloatArray, right: FloatArray, transposed: bool = False) -> FloatArray:
    """`scipy.linalg.solve_triangular`, whose checks take longer than a small front's work."""
    if not right.size:
        return right
    return np.asarray(lapack.dtrtrs(upper.T, right, lower=1, trans=not transposed)[0])
