"""The column tables that the estimation works on: one row for each station, satellite and epoch."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Columns:
    """Arrays of one length."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def take(self, rows: IntArray | BoolArray) -> Self:
        """The rows chosen by a mask or by indices."""
        if rows.dtype == bool and rows.all():
            return self
        index = np.flatnonzero(rows) if rows.dtype == bool else rows
        return type(self)(*(getattr(self, f.name).take(index, axis=0) for f in fields(self)))

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        """The parts one after another."""
        if len(parts) == 1:
            return parts[0]
        return cls(
            *(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls))
        )


@dataclass(frozen=True)
class Measurements(Columns):
    """A station's screened combinations, in order of satellite and then epoch."""

    epoch: IntArray
    satellite: IntArray
    arc: IntArray
    """Rows with one ambiguity share this number, which never decreases."""
    pair: IntArray
    """Index into `signals.PAIRS`."""
    code_kind: IntArray
    narrow_lane_m: FloatArray
    """c / (f1 + f2): what one cycle on both frequencies adds to the phase."""
    tag_offset_s: FloatArray
    phase_m: FloatArray
    pseudorange_m: FloatArray
    geometry_free_m: FloatArray
    wide_lane_cycles: FloatArray
    """Melbourne–Wübbena, averaged over the arc's full-rate records nearest to this epoch."""


@dataclass(frozen=True)
class Paths(Columns):
    """Observed minus computed phases (O − C), in order of station, satellite and epoch."""

    station: IntArray
    setup: IntArray
    """Counts a station's antenna changes; each setup gets its own coordinates."""
    epoch: IntArray
    satellite: IntArray
    arc: IntArray
    pair: IntArray
    code_kind: IntArray
    direction: FloatArray
    """The Earth-fixed unit vector to the satellite."""
    azimuth_deg: FloatArray
    elevation_deg: FloatArray
    sin_elevation: FloatArray
    wet_factor: FloatArray
    """The wet mapping function."""
    misclosure_m: FloatArray
    """Ionosphere-free O − C, minus `ambiguity_m`."""
    ambiguity_m: FloatArray
    """The a priori ambiguity, from phase minus pseudorange."""
    geometry_free_m: FloatArray
    wide_lane_cycles: FloatArray

    @cached_property
    def arc_start(self) -> BoolArray:
        """Whether a row is the first of its arc."""
        return np.asarray(
            (np.diff(self.arc, prepend=-1) != 0) | (np.diff(self.station, prepend=-1) != 0)
        )

    @cached_property
    def arc_index(self) -> IntArray:
        """Each row's arc, and so its ambiguity, numbered from 0 through all stations."""
        return np.cumsum(self.arc_start) - 1
