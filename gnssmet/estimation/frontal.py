"""A frontal Cholesky solver, whose cost is linear in the time span.

Unknowns are eliminated hour by hour after their last observation, so only a small dense front is
ever held (Irons 1970). Back substitution gives the covariances within each front
(Takahashi et al. 1973), which are all that the sigmas and the ambiguity tests need.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, cholesky, solve_triangular

from gnssmet.core.arrays import FloatArray, IntArray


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

    def __init__(self, matrix: sparse.csr_array, elements: Sequence[Element], last_step: IntArray):
        """No element may hold an unknown after that unknown's `last_step`."""
        self._order = np.argsort(last_step, kind="stable")
        self._rank = np.argsort(self._order)
        self._ends = np.searchsorted(
            last_step[self._order], np.arange(last_step.max() + 1), "right"
        )
        upper = sparse.csr_array(sparse.triu(matrix[self._order][:, self._order]))
        self._fronts: list[_Front] = []
        active, schur_complement, first = np.empty(0, np.int64), np.empty((0, 0)), 0
        for step, end in enumerate(self._ends):
            blocks = [(self._rank[e.unknowns], e.matrix) for e in elements if e.step == step]
            blocks.append((active, schur_complement))
            rows = upper[first:end].tocoo()
            members = np.unique(np.concatenate([rows.col, *(ranks for ranks, _ in blocks)]))
            front = np.zeros((len(members), len(members)))
            for ranks, block in blocks:
                at = np.searchsorted(members, ranks)
                np.add.at(front.ravel(), np.add.outer(at * len(members), at).ravel(), block.ravel())
            front[rows.row, np.searchsorted(members, rows.col)] += rows.data
            size = end - first
            factor = cholesky(front[:size, :size], check_finite=False)  # reads the upper triangle
            coupling = solve_triangular(factor, front[:size, size:], trans="T", check_finite=False)
            self._fronts.append(_Front(members, factor, coupling))
            active, first = members[size:], end
            schur_complement = front[size:, size:] - coupling.T @ coupling

    def solve(self, right_side: FloatArray) -> FloatArray:
        """The unknowns."""
        x = right_side[self._order]
        for front in self._fronts:
            own, rest = np.split(front.members, [len(front.factor)])
            x[own] = solve_triangular(front.factor, x[own], trans="T", check_finite=False)
            x[rest] -= front.coupling.T @ x[own]
        for front in reversed(self._fronts):
            own, rest = np.split(front.members, [len(front.factor)])
            x[own] = solve_triangular(
                front.factor, x[own] - front.coupling @ x[rest], check_finite=False
            )
        return x[self._rank]

    def covariance(self, a: IntArray, b: IntArray) -> FloatArray:
        """Entries of the inverse, for pairs of unknowns that are ever in use at the same step."""
        a, b = np.broadcast_arrays(self._rank[a], self._rank[b])
        earlier, later = np.minimum(a, b).ravel(), np.maximum(a, b).ravel()
        steps, result = np.searchsorted(self._ends, earlier, "right"), np.empty(a.size)
        for step in np.flatnonzero(np.bincount(steps)):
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
        for front in reversed(self._fronts):
            size = len(front.factor)
            at = np.searchsorted(later, front.members[size:])
            rest = inverse.take(at, axis=0).take(at, axis=1)
            gain = solve_triangular(front.factor, front.coupling, check_finite=False)
            cross = -gain @ rest
            own = (
                cho_solve((front.factor, False), np.eye(size), check_finite=False) - cross @ gain.T
            )
            rows.append(np.hstack([own, cross]))
            later, inverse = front.members, np.block([[rows[-1]], [cross.T, rest]])
        return rows[::-1]
