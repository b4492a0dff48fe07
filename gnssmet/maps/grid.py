"""A fitted field on the map's cells.

With stations tens of km apart a smooth field changes little from cell to cell, except with height.
So it is computed on a coarse 3-D lattice and interpolated trilinearly, which is many times faster.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from gnssmet.core.arrays import BoolArray, FloatArray
from gnssmet.maps.coverage import Coverage, is_known
from gnssmet.maps.layers import FALLING, Layers, with_delays
from gnssmet.maps.region import Region, convex_hull_m, inside_hull
from gnssmet.maps.settings import SCALE_HEIGHT_KM

# Judgements. The lattice then moves IPW by hundredths of a millimetre.
MIN_COLUMNS, COLUMNS_PER_STATION = 4000, 60
LEVEL_STEP_M = 300.0
COVERAGE_STEP_M, MAX_COVERAGE_NODES = 10_000.0, 200
"""The coverage is smoother still, and is computed at so many nodes along an axis."""
CHUNK_CELLS = 250_000


@dataclass(frozen=True)
class MapGrid:
    """The cells of a region, on the mapped surface."""

    region: Region
    altitude_m: FloatArray
    """The mapped surface on (y, x)."""
    _covered: dict[bytes, tuple[np.ndarray, ...]] = field(default_factory=dict)
    """The last coverage, since most frames have the stations of the one before."""

    @cached_property
    def _cells(self) -> Cells:
        region = self.region
        xyz_m = np.column_stack([region.cells_m[region.inside], self.altitude_m[region.inside]])
        return Cells(xyz_m, region.cell_m, len(region.stations))

    def evaluate(self, layers: Layers, smooth: bool) -> np.ndarray | None:
        """The rows of `with_delays` and then the GNSS share, on (row, y, x).

        They are NaN where that time's stations and background do not reach; None if that is all.
        """
        share, known, in_background = self._coverage(layers)
        if not known.any():
            return None
        maps = np.full((FALLING + 3, share.size), np.nan, np.float32)
        inside = None if self.region.rectangular else np.flatnonzero(self.region.inside)
        for own, values in self._cells.predict(layers, smooth, known[self.region.inside]):
            maps[:-1, own if inside is None else inside[own]] = values
        maps[-1], maps[FALLING - 1, ~in_background.ravel()] = share.ravel(), np.nan
        np.copyto(maps, np.nan, where=~known.ravel() | np.isnan(maps[0]))
        return maps.reshape(-1, *share.shape) if np.isfinite(maps[0]).any() else None

    def _coverage(self, layers: Layers) -> tuple[np.ndarray, ...]:
        """On (y, x): the GNSS share, the cells to map, and those that the background reaches."""
        region, background = self.region, layers.snapshot.background
        key = layers.stations_m.tobytes() + (background.known.tobytes() if background else b"")
        if found := self._covered.get(key):
            return found
        x_m, y_m = (
            np.linspace(a[0], a[-1], min(int(np.ptp(a) / COVERAGE_STEP_M) + 2, MAX_COVERAGE_NODES))
            for a in (region.x_m, region.y_m)
        )
        nodes_m = np.stack(np.meshgrid(x_m, y_m), axis=-1).reshape(-1, 2)
        coarse = (
            *Coverage(region.plane, layers.stations_m).at(nodes_m),
            layers.in_background(nodes_m),
        )
        down, across = _refining(len(y_m), len(region.y_m)), _refining(len(x_m), len(region.x_m))
        share, distance_km, modelled = (
            down @ (across @ values.reshape(len(y_m), -1).T.astype(float)).T for values in coarse
        )
        known: BoolArray = np.zeros(share.shape, bool)
        if region.rectangular:
            known = is_known(share, distance_km, modelled > 0.5)
        elif (outline_m := convex_hull_m(layers.stations_m)) is not None:
            known = inside_hull(outline_m, region.cells_m)
        self._covered.clear()
        found = self._covered[key] = share.astype(np.float32), known, modelled > 0.5
        return found


def _refining(nodes: int, cells: int) -> csr_array:
    """Linear interpolation from evenly spaced nodes to cells with the same ends."""
    place = np.linspace(0, nodes - 1, cells)
    return csr_array(np.maximum(1 - np.abs(place[:, None] - np.arange(nodes)), 0))


@dataclass(frozen=True)
class Cells:
    """Many points, about `cell_m` apart, for the fields of so many stations."""

    xyz_m: FloatArray
    cell_m: float
    stations: int

    @cached_property
    def _lattice(self) -> _Lattice | None:
        return _Lattice.around(self.xyz_m, self.cell_m, self.stations)

    @cached_property
    def _profile(self) -> np.ndarray:
        return _profile(self.xyz_m).astype(np.float32)

    def predict(
        self, layers: Layers, smooth: bool, wanted: BoolArray | None = None
    ) -> Iterator[tuple[slice, FloatArray]]:
        """The rows of `with_delays` for some cells at a time, which bounds the memory.

        Cells that are not `wanted` may be NaN.
        """
        lattice = self._lattice if smooth else None
        at_nodes = lattice.predict(layers, wanted) if lattice else None
        for number, first in enumerate(range(0, len(self.xyz_m), CHUNK_CELLS)):
            own = slice(first, first + CHUNK_CELLS)
            if lattice:
                values = np.ascontiguousarray((lattice.weights[number] @ at_nodes).T)
                values[:FALLING] *= self._profile[own]
            else:
                values = layers.predict(self.xyz_m[own])
            yield own, with_delays(values)


def _profile(xyz_m: FloatArray) -> FloatArray:
    return np.asarray(np.exp(-xyz_m[:, 2] / (1000 * SCALE_HEIGHT_KM)))


@dataclass(frozen=True)
class _Lattice:
    """Nodes, and the weights that interpolate from them to the cells."""

    nodes_m: FloatArray
    weights: list[csr_array]
    """For each CHUNK_CELLS of the cells."""
    _needed: dict[bytes, BoolArray] = field(default_factory=dict)
    """The last answer of `_nodes_of`."""

    @classmethod
    def around(cls, cells_m: FloatArray, cell_m: float, stations: int) -> _Lattice | None:
        """For the x, y and height of square cells. None where it would save nothing."""
        columns = MIN_COLUMNS + COLUMNS_PER_STATION * stations
        stride = round(np.sqrt(len(cells_m) / columns))
        if stride < 2:
            return None
        origin_m, step_m = cells_m.min(axis=0), np.array([*[stride * cell_m] * 2, LEVEL_STEP_M])
        shape = tuple((np.ptp(cells_m, axis=0) / step_m).round(9).astype(int) + 2)
        needed, chunks = np.zeros(np.prod(shape), bool), []
        for first in range(0, len(cells_m), CHUNK_CELLS):
            steps = (cells_m[first : first + CHUNK_CELLS] - origin_m) / step_m
            low, share = np.divmod(steps.round(9), 1)
            corners = np.ravel_multi_index(tuple(np.indices((2, 2, 2)).reshape(3, 8)), shape)
            numbers = (
                np.ravel_multi_index(tuple(low.astype(int).T), shape)[:, None] + corners
            ).astype(np.int32)
            x, y, z = np.stack([1 - share.T, share.T], axis=1)
            weights = (x[:, None, None] * y[:, None] * z).reshape(8, -1).T.astype(np.float32, "C")
            used = weights > 0
            needed[numbers[used]] = True
            starts = np.r_[0, np.cumsum(used.sum(axis=1))].astype(np.int32)
            chunks.append((weights[used], numbers[used], starts))
        if len(nodes := np.flatnonzero(needed)) >= len(cells_m):
            return None
        node = np.cumsum(needed, dtype=np.int32) - 1
        for _, numbers, _ in chunks:
            numbers[:] = node[numbers]
        matrices = [csr_array(chunk, (len(chunk[2]) - 1, len(nodes))) for chunk in chunks]
        return cls(origin_m + step_m * np.column_stack(np.unravel_index(nodes, shape)), matrices)

    def predict(self, layers: Layers, wanted: BoolArray | None) -> np.ndarray:
        """On (node, row). Water is divided by its a priori profile, and so varies little."""
        needed = self._nodes_of(wanted)
        nodes_m = self.nodes_m if needed.all() else self.nodes_m[needed]
        values = layers.predict(nodes_m.astype(np.float32))
        values[:FALLING] /= _profile(nodes_m)
        at_nodes = np.full((len(needed), len(values)), np.nan, np.float32)
        at_nodes[needed] = values.T
        return at_nodes

    def _nodes_of(self, cells: BoolArray | None) -> BoolArray:
        """Those that some cells rest on. Most of a wide map can be out of the stations' reach."""
        if cells is None or cells.all() or not cells.any():
            return np.ones(len(self.nodes_m), bool)
        if (needed := self._needed.get(key := np.packbits(cells).tobytes())) is None:
            chunks = np.split(cells, range(CHUNK_CELLS, len(cells), CHUNK_CELLS))
            needed = np.asarray(
                sum(own @ w for own, w in zip(chunks, self.weights, strict=True)) > 0
            )
            self._needed.clear()
            self._needed[key] = needed
        return needed
