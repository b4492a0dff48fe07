"""Linear functionals of the field of wet refractivity, and their covariance a priori.

The field is continuous in the horizontal and linear between levels. So a ray needs no voxels, and
it does not matter where it leaves the grid. Refractivity in ppm times kilometres is millimetres.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gnssmet.core.arrays import FloatArray, Floats
from gnssmet.geodesy.constants import MEAN_RADIUS_M
from gnssmet.geodesy.frames import local_axes

# The first levels are 200 m apart, and each step is 3 % longer than the one below.
FIRST_STEP_M, STEP_GROWTH, TOP_M = 200.0, 1.03, 15_000.0
PIECES_AT_ONCE = 320
"""Blocks of this size squared stay in the processor's cache."""


@dataclass(frozen=True)
class Levels:
    """Ellipsoidal heights. The methods give weights on them, along a new last axis."""

    height_m: FloatArray

    @classmethod
    def above(cls, bottom_m: float) -> "Levels":
        """From a height to the top of the vapour."""
        height_m = bottom_m + np.r_[0, np.cumsum(FIRST_STEP_M * STEP_GROWTH ** np.arange(60))]
        return cls(height_m[: np.searchsorted(height_m, TOP_M) + 1])

    def at(self, height_m: Floats) -> FloatArray:
        """For the value at a height."""
        return np.asarray(-np.diff(self._climbed(height_m), prepend=1, append=0))

    def integral_km(self, bottom_m: Floats, top_m: Floats = np.inf) -> FloatArray:
        """For the integral between two heights."""
        return self._integral_to_km(top_m) - self._integral_to_km(bottom_m)

    def mean(self, bottom_m: FloatArray, top_m: FloatArray) -> FloatArray:
        """For the mean between two heights."""
        return np.asarray(self.integral_km(bottom_m, top_m) * 1000 / (top_m - bottom_m)[..., None])

    def _climbed(self, height_m: Floats) -> FloatArray:
        """The share of each step that lies below a height."""
        rise_m = np.asarray(height_m)[..., None] - self.height_m[:-1]
        return np.asarray(np.clip(rise_m / np.diff(self.height_m), 0, 1))

    def _integral_to_km(self, height_m: Floats) -> FloatArray:
        share, step_km = self._climbed(height_m), np.diff(self.height_m) / 1000
        weights = np.zeros((*share.shape[:-1], len(self.height_m)))
        weights[..., :-1] = step_km * (share - share**2 / 2)
        weights[..., 1:] += step_km * share**2 / 2
        return weights


@dataclass(frozen=True)
class Functionals:
    """Each is a sum of pieces, and a piece is a weighted sum of the levels above one place."""

    lat_deg: FloatArray
    lon_deg: FloatArray
    """Both on (functional, piece)."""
    weights: FloatArray
    """On (functional, piece, level)."""

    @classmethod
    def vertical(cls, lat_deg: Floats, lon_deg: Floats, weights: FloatArray) -> "Functionals":
        """Of one piece each, with weights on (functional, level)."""
        lat, lon = (np.broadcast_to(each, len(weights))[:, None] for each in (lat_deg, lon_deg))
        return cls(lat, lon, weights[:, None])

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def blocks(self) -> list[tuple[FloatArray, np.ndarray]]:
        """A few at a time: places on (piece, 3), and weights in single precision."""
        size = max(PIECES_AT_ONCE // self.weights.shape[1], 1)
        xyz_km, weights = _xyz_km(self.lat_deg, self.lon_deg), self.weights.astype("f4")
        return [
            (xyz_km[first : first + size].reshape(-1, 3), weights[first : first + size])
            for first in range(0, len(self), size)
        ]


class Term(NamedTuple):
    """A vertical covariance times a sum of Matérn 3/2 functions of distance."""

    vertical_ppm2: FloatArray
    shares: dict[float, float]
    """Of that covariance, as `matern` takes them."""


def matern(distance_km: np.ndarray, shares: dict[float, float]) -> np.ndarray:
    """The sum of share · (1 + d/s) exp(−d/s), with the shares by their scale s in km."""
    total = np.zeros_like(distance_km)
    for scale_km, share in shares.items():
        # The limit keeps single precision clear of subnormal numbers, which are slow.
        ratio = np.maximum(distance_km * (-1 / scale_km), -25)
        total += (float(share) - float(share) * ratio) * np.exp(ratio)
    return total


@dataclass(frozen=True)
class Prior:
    """The covariance of the field's departure from its background."""

    terms: Sequence[Term]
    common_ppm: FloatArray
    """The sigma of a departure with one shape and size everywhere."""

    def among(self, parts: Sequence[Functionals]) -> FloatArray:
        """The covariance matrix of some functionals."""
        blocks, at = _blocks(parts)
        lower = np.zeros((at[-1], at[-1]))
        for index, block in enumerate(blocks):
            row = np.hstack(list(self._with_each(block, blocks[: index + 1])))
            lower[at[index] : at[index + 1], : at[index + 1]] = row
        common = self._common(parts)
        return np.asarray(np.tril(lower) + np.tril(lower, -1).T + np.outer(common, common))

    def between(self, parts: Sequence[Functionals], others: Functionals) -> FloatArray:
        """The covariance on (part's functional, other functional)."""
        rows = [np.hstack(list(self._with_each(b, others.blocks))) for b in _blocks(parts)[0]]
        return np.asarray(np.vstack(rows) + np.outer(self._common(parts), self._common([others])))

    def with_columns(
        self,
        parts: Sequence[Functionals],
        lat_deg: FloatArray,
        lon_deg: FloatArray,
        layers: FloatArray,
    ) -> np.ndarray:
        """`between` for the same layers above many places, on (functional, layer, place)."""
        (blocks, at), columns_km = _blocks(parts), _xyz_km(lat_deg, lon_deg)
        result = np.empty((at[-1], len(layers), len(lat_deg)), "f4")
        verticals = [(term.vertical_ppm2 @ layers.T).astype("f4") for term in self.terms]
        for first, (xyz_km, weights) in zip(at, blocks, strict=False):
            distance_km = _distance_km(xyz_km, columns_km).reshape(*weights.shape[:2], -1)
            horizontal = np.hstack([matern(distance_km, term.shares) for term in self.terms])
            vertical = np.hstack([weights @ each for each in verticals])
            np.matmul(vertical.swapaxes(1, 2), horizontal, result[first : first + len(weights)])
        result += np.outer(self._common(parts), layers @ self.common_ppm).astype("f4")[..., None]
        return result

    @cached_property
    def vertical_ppm2(self) -> FloatArray:
        """The covariance of the levels above any one place."""
        terms = (term.vertical_ppm2 * sum(term.shares.values()) for term in self.terms)
        return np.asarray(sum(terms) + np.outer(self.common_ppm, self.common_ppm))

    def variance(self, weights: FloatArray) -> FloatArray:
        """Of vertical functionals, given by their weights."""
        return np.asarray(np.sum(weights @ self.vertical_ppm2 * weights, axis=-1))

    def _common(self, parts: Sequence[Functionals]) -> FloatArray:
        return np.concatenate([part.weights.sum(axis=1) @ self.common_ppm for part in parts])

    def _with_each(
        self, block: tuple[FloatArray, np.ndarray], others: list[tuple[FloatArray, np.ndarray]]
    ) -> Iterator[np.ndarray]:
        xyz_km, weights = block
        flat = weights.reshape(len(xyz_km), -1)
        spread = [flat @ term.vertical_ppm2.astype("f4") for term in self.terms]
        for other_km, other in others:
            distance_km, across = _distance_km(xyz_km, other_km), other.reshape(len(other_km), -1).T
            pieces = sum(
                (vertical @ across) * matern(distance_km, term.shares)
                for term, vertical in zip(self.terms, spread, strict=True)
            )
            rows = np.reshape(pieces, (*weights.shape[:2], -1)).sum(axis=1)
            yield rows.reshape(len(weights), *other.shape[:2]).sum(axis=2)


def distances_km(lat_a: Floats, lon_a: Floats, lat_b: Floats, lon_b: Floats) -> np.ndarray:
    """Chords from each of some places to each of others."""
    return _distance_km(_xyz_km(lat_a, lon_a), _xyz_km(lat_b, lon_b))


def _blocks(parts: Sequence[Functionals]) -> tuple[list[tuple[FloatArray, np.ndarray]], list[int]]:
    """The blocks, and the row at which each begins and the last ends."""
    blocks = [block for part in parts for block in part.blocks]
    return blocks, np.cumsum([0, *(len(weights) for _, weights in blocks)]).tolist()


def _xyz_km(lat_deg: Floats, lon_deg: Floats) -> FloatArray:
    return np.asarray(MEAN_RADIUS_M / 1000 * local_axes(lat_deg, lon_deg)[..., 2, :])


def _distance_km(a_km: FloatArray, b_km: FloatArray) -> np.ndarray:
    """Chords, with which a covariance stays positive definite on the sphere."""
    squares = (2 * (MEAN_RADIUS_M / 1000) ** 2 - (2 * a_km) @ b_km.T).astype("f4")
    return np.asarray(np.sqrt(np.abs(squares)))
