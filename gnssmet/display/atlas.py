"""What the pictures and the report show of a mapped run: its ground, and each frame's scene."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyproj
from scipy.ndimage import gaussian_filter

from gnssmet.atmosphere.weather import CLIMATOLOGY_SOURCES
from gnssmet.core.arrays import BoolArray, FloatArray, TimeArray
from gnssmet.core.interpolation import MAX_SERIES_STEP, interpolate_series
from gnssmet.core.record import MapFigures, RunRecord
from gnssmet.display.basemap import View
from gnssmet.display.sheet import Caption, span_label
from gnssmet.formats.map_file import MapReader
from gnssmet.geodesy.time import SECOND
from gnssmet.maps.plane import Plane
from gnssmet.maps.region import convex_hull_m

SHARE, BACKGROUND = "gnss_share", "ipw_background"
"""Layers of ipw.nc that a run may lack."""
SAMPLES = 10
"""Moments of a frame over which a station's series is averaged."""
BATCH = 48
"""Frames that are read and drawn together: a day, unless `map.frame_min` is changed."""
ZENITH_COLUMNS = ["station", "time", "ipw_mm", "ipw_shared_sigma_mm", "met_source"]
MIN_CAUTION_MM = 1.0
# The steepest few per cent of a map are fully shaded, unless they are as gentle as this.
MIN_FULL_SLOPE = 0.015
# A blur, as a share of the map, hides a coarse grid's facets. Plains are not shaded at all.
RELIEF_BLUR, FLAT = 1 / 400, 0.12

TableReader = Callable[..., pd.DataFrame]
"""Gives a table of the solution by its name, and optionally from a start to an end."""


@dataclass(frozen=True)
class Ground:
    """What all frames share."""

    plane: Plane
    x_m: FloatArray
    y_m: FloatArray
    sites_m: pd.DataFrame
    """`x_m` and `y_m` of the mapped stations, by name."""
    outline_m: FloatArray | None = None
    """Their convex hull, if the map ends there."""
    terrain_m: FloatArray | None = None
    """Heights on (y, x), if the map follows real ground."""

    @classmethod
    def of(cls, maps: MapReader, stations: pd.DataFrame, figures: MapFigures) -> "Ground":
        """As it was when the maps were made, whatever this version would plan."""
        plane = Plane(pyproj.CRS.from_cf(maps.crs_attributes))
        mapped = stations.set_index("station").loc[figures.stations]
        xy_m = plane.project(mapped["lat_deg"].to_numpy(), mapped["lon_deg"].to_numpy())
        return cls(
            plane,
            maps.read("x"),
            maps.read("y"),
            pd.DataFrame(xy_m, mapped.index, ["x_m", "y_m"]),
            convex_hull_m(xy_m) if maps.attributes.get("extent") != "rectangle" else None,
            maps.read("surface_height") if "terrain" in figures.surface else None,
        )

    @property
    def cell_m(self) -> float:
        """The size of a cell."""
        return float(self.x_m[1] - self.x_m[0])

    @property
    def edge_m(self) -> FloatArray:
        """The corners at which fields are cut, anticlockwise."""
        if self.outline_m is not None:
            return self.outline_m
        return np.column_stack([self.x_m[[0, -1, -1, 0]], self.y_m[[0, 0, -1, -1]]])

    @cached_property
    def view(self) -> View:
        """A rectangular map fills it, and an outline has a margin."""
        if self.outline_m is not None:
            return View.around(self.plane, self.outline_m)
        return View.around(self.plane, self.edge_m, margin=0)

    @cached_property
    def relief(self) -> FloatArray | None:
        """Light from the north-west on (y, x): −1 in full shade, 0 on the flat, 1 in full light."""
        if self.terrain_m is None:
            return None
        smooth_m = gaussian_filter(self.terrain_m, RELIEF_BLUR * max(self.terrain_m.shape))
        north, east = np.nan_to_num(np.gradient(smooth_m, self.cell_m))
        facing = (east - north) / np.sqrt(2)
        light = np.tanh(facing / max(np.percentile(np.abs(facing), 97), MIN_FULL_SLOPE))
        return np.asarray(np.sign(light) * np.maximum(np.abs(light) - FLAT, 0) / (1 - FLAT))


@dataclass(frozen=True)
class StationValues:
    """The mapped stations during a frame, in the order of `Ground.sites_m`."""

    ipw_mm: FloatArray
    """NaN without data."""
    rejected: BoolArray
    caution: str = ""
    """Of an error that most of them share."""


@dataclass(frozen=True)
class Scene:
    """One frame, with its fields on (y, x)."""

    time: str
    ipw_mm: FloatArray
    share: FloatArray | None
    """How much each cell owes to GNSS, from 0 to 1."""
    stations: StationValues


class Atlas:
    """The frames of an open ipw.nc, one in memory at a time."""

    def __init__(self, maps: MapReader, ground: Ground, read_table: TableReader):
        self.maps, self.ground, self._read_table = maps, ground, read_table
        self.bounds: TimeArray = maps.read("time_bounds")
        self._stations: dict[int, StationValues] = {}

    @classmethod
    def of(cls, maps: MapReader, figures: MapFigures, read_table: TableReader) -> "Atlas":
        """That of a run."""
        return cls(maps, Ground.of(maps, read_table("stations"), figures), read_table)

    def reopened(self, maps: MapReader) -> "Atlas":
        """The same, for its file opened anew."""
        again = copy(self)
        again.maps, again._stations = maps, {}
        return again

    def caption(self, record: RunRecord) -> Caption:
        """The run's, with the credit that its terrain asks for."""
        return Caption.of_run(record, self.maps.attributes.get("terrain_credit", ""))

    def layer(self, name: str, index: int) -> FloatArray:
        """A variable of the file in one frame."""
        return self.maps.read(name, index)

    def scene(self, index: int) -> Scene:
        """All that the picture of a frame shows."""
        share = self.layer(SHARE, index) if SHARE in self.maps else None
        time = span_label(*self.bounds[index])
        return Scene(time, self.layer("ipw", index), share, self.stations(index))

    def stations(self, index: int) -> StationValues:
        """Their means over a frame. The zenith table is read for a batch of frames at a time."""
        if index not in self._stations:
            first = index - index % BATCH
            days = self.bounds[first : first + BATCH, 0].astype("datetime64[D]")
            frames = first + np.flatnonzero(days == days[index - first])
            bounds = self.bounds[frames]
            span = bounds[0, 0] - MAX_SERIES_STEP, bounds[-1, 1] + MAX_SERIES_STEP
            zenith = self._read_table("zenith", *span, only=ZENITH_COLUMNS)
            means_mm, shifts_mm = _frame_means(zenith, self.ground.sites_m.index, bounds).swapaxes(
                0, 1
            )
            in_use = np.isfinite(means_mm)
            if "station_used" in self.maps:
                own = np.s_[:, frames[0] : frames[-1] + 1]
                means_mm = self.maps.read("station_ipw", own).T
                in_use = self.maps.read("station_used", own).T > 0
            for frame, ipw_mm, shift_mm, used in zip(
                frames, means_mm, shifts_mm, in_use, strict=True
            ):
                caution, rejected = _pressure_caution(shift_mm[used]), np.isfinite(ipw_mm) & ~used
                self._stations[int(frame)] = StationValues(ipw_mm, rejected, caution)
        return self._stations[index]


def _frame_means(zenith: pd.DataFrame, names: pd.Index, bounds: TimeArray) -> FloatArray:
    """On (frame, 2, station): IPW, and the shared sigma where pressure is a climatology's."""
    zenith = zenith[zenith["ipw_mm"].notna() & zenith["station"].isin(names)]
    guessed = zenith["met_source"].str.startswith(CLIMATOLOGY_SOURCES)
    values = np.column_stack([zenith["ipw_mm"], zenith["ipw_shared_sigma_mm"].fillna(0) * guessed])
    start, end = bounds.T
    moments = start[:, None] + (end - start)[:, None] * ((np.arange(SAMPLES) + 0.5) / SAMPLES)
    times, means = zenith["time"].to_numpy(), np.full((len(bounds), 2, len(names)), np.nan)
    for name, rows in zenith.groupby("station").indices.items():
        found = interpolate_series(times[rows], values[rows], moments.ravel())
        found = found.reshape(len(bounds), SAMPLES, 2)
        count = np.isfinite(found).sum(axis=1)
        mean = np.nansum(found, axis=1) / np.where(count, count, np.nan)
        # An epoch that stands alone counts for the frame that it falls in, as it does in the map.
        rows = rows[
            np.isnan(interpolate_series(times[rows], values[rows, 0], times[rows] - SECOND))
        ]
        first, last = np.searchsorted(times[rows], [start, end])
        alone = (count[:, 0] == 0) & (first < last)
        mean[alone] = values[rows[first[alone]]]
        means[..., names.get_loc(name)] = mean
    return means


def _pressure_caution(shift_mm: FloatArray) -> str:
    shifted_mm = shift_mm[shift_mm >= MIN_CAUTION_MM]
    if 2 * len(shifted_mm) <= len(shift_mm):
        return ""
    where, what = "", "the whole map"
    if len(shifted_mm) < len(shift_mm):
        where, what = f" at {len(shifted_mm)} of {len(shift_mm)} stations", "most of the map"
    size_mm = np.median(shifted_mm)
    return f"Climatological pressure{where}: {what} may be off by about {size_mm:.0f} mm."
