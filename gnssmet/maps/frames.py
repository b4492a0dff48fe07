"""Frames: a field on the region's grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.maps.interpolator import Estimate, Field
from gnssmet.maps.lattice import Lattice
from gnssmet.maps.readings import Snapshot
from gnssmet.maps.region import Region, hull_m, within


@dataclass(frozen=True)
class Canvas:
    """The cells to fill."""

    region: Region
    altitude_m: FloatArray
    """The mapped surface on (y, x)."""

    @cached_property
    def _cells_m(self) -> FloatArray:
        inside = self.region.inside
        return np.column_stack([self.region.cells_m[inside], self.altitude_m[inside]])

    @cached_property
    def _lattice(self) -> Lattice:
        return Lattice.around(self._cells_m, self.region.cell_m, len(self.region.stations))

    def paint(self, snapshot: Snapshot, field: Field, smooth: bool) -> Estimate | None:
        """Maps on (y, x), NaN outside the stations of that time. None if they enclose no cell."""
        outline_m = hull_m(snapshot.xyz_m[field.used, :2])
        if outline_m is None:
            return None
        values = np.array(self._lattice.fill(field) if smooth else field.predict(self._cells_m))
        if not np.array_equal(outline_m, self.region.outline_m):
            values[:, ~within(outline_m, self._cells_m[:, :2])] = np.nan
        maps = np.full((3, *self.region.inside.shape), np.nan)
        for layer, inside in zip(maps, values, strict=True):
            layer[self.region.inside] = inside
        return Estimate(*maps) if np.isfinite(values[0]).any() else None
