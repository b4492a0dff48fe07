"""The stations' IPW, slopes and slant paths in the map's plane, cut into snapshots in time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from gnssmet.atmosphere.water import pwv_conversion_factor
from gnssmet.core.arrays import BoolArray, FloatArray, IntArray, TimeArray, find_sorted
from gnssmet.core.interpolation import interpolate_series
from gnssmet.geodesy.time import SECOND
from gnssmet.maps.plane import path_offsets_m
from gnssmet.maps.region import Region

if TYPE_CHECKING:
    from gnssmet.maps.background import Background, BackgroundField

EPOCH = np.timedelta64(180, "s")
"""A span is taken in slices of about this length: the 3 min of Luo et al. (2008)."""
MIN_STATIONS = 3
COMPARABLE_KM = (200.0, 300.0)
"""A station shows up another's shared error within the first distance, and not at all beyond the
second, where the weather differs by more and for as long. A judgement."""
HANDOVER = np.timedelta64(6, "h")
"""From yesterday's shared errors to today's, so that the maps do not jump at midnight."""

ZENITH_USED = (
    "station", "time", "ipw_mm", "ipw_sigma_mm", "ipw_shared_sigma_mm", "zhd_m", "tm_k",
    "gradient_north_m", "gradient_east_m", "gradient_sigma_m",
    "hydrostatic_gradient_north_m", "hydrostatic_gradient_east_m",
)  # fmt: skip
SLANTS_USED = (
    "station", "time_gps", "azimuth_deg", "elevation_deg", "swd_m", "residual_m", "multipath_m",
    "ipw_mm", "slant_water_sigma_mm", "wet_factor",
)  # fmt: skip
READING = np.dtype(
    [
        ("ipw_mm", "f8"),
        ("own_sigma_mm", "f8"),
        ("shared_sigma_mm", "f8"),
        ("slope", "f8", 2),  # of IPW along x and y, in mm per m; NaN without gradients
        ("slope_sigma", "f8"),
        ("zhd_m", "f8"),
        ("tm_k", "f8"),
    ]
)
PATH = np.dtype(
    [
        ("station", "i8"),
        ("slice", "i8"),
        ("offset_m", "f8", 2),
        ("ipw_mm", "f8"),
        ("sigma_mm", "f8"),
        ("residual_mm", "f8"),  # the residual's part of ipw_mm, without multipath; may be NaN
    ]
)


@dataclass(frozen=True)
class Biases:
    """The lasting errors of the region's stations on one day; see `gnssmet.maps.biases`."""

    midnight: np.datetime64
    shared: tuple[FloatArray, FloatArray]
    """Yesterday's and today's shared errors, in units of the stations' excess sigmas."""
    shared_sigma: FloatArray
    offset_mm: FloatArray
    """NaN where none could be estimated."""
    without_mm: FloatArray
    """On (station, station): how the offsets would change without the first one's site."""
    offset_sigma_mm: float
    """The scatter of the offsets."""


@dataclass(frozen=True)
class Snapshot:
    """The stations that have values during a short span."""

    start: np.datetime64
    end: np.datetime64
    station: IntArray
    """Rows of the region's stations, ascending."""
    xyz_m: FloatArray
    """Their places in the plane, and heights above sea level."""
    slices: np.ndarray
    """READING on (slice, station); NaN in a gap."""
    paths: np.ndarray
    """PATH; `station` counts the stations of this snapshot."""
    background: "BackgroundField | None" = None
    biases: Biases | None = None

    @classmethod
    def of_values(cls, xyz_m: FloatArray, ipw_mm: FloatArray) -> "Snapshot":
        """Bare values at an arbitrary time, without formal errors, gradients or paths."""
        slices, time = np.zeros((1, len(ipw_mm)), READING), np.datetime64(0, "ns")
        slices["ipw_mm"], slices["slope"] = ipw_mm, np.nan
        return cls(time, time + EPOCH, np.arange(len(ipw_mm)), xyz_m, slices, np.zeros(0, PATH))

    @cached_property
    def mean(self) -> np.ndarray:
        """READING of each station over the span."""
        values = _unstructured(self.slices)
        count = np.isfinite(values).sum(axis=0)
        return _structured(np.nansum(values, axis=0) / np.where(count, count, np.nan))

    @cached_property
    def excess_sigma_mm(self) -> FloatArray:
        """The part of each station's shared sigma that a station nearby is free of."""
        sigma_mm, xy_km = self.mean["shared_sigma_mm"], self.xyz_m[:, :2] / 1000
        comparable = np.interp(cdist(xy_km, xy_km), COMPARABLE_KM, (1, 0))
        return np.asarray(np.max(comparable * (sigma_mm[:, None] - sigma_mm), axis=1))

    @property
    def shared_error_mm(self) -> FloatArray:
        """What the day shows of that part."""
        if self.biases is None:
            return np.zeros(len(self.station))
        before, after = self.biases.shared
        share = np.clip((self.start - self.biases.midnight) / HANDOVER, 0, 1)
        return np.asarray(self.excess_sigma_mm * (before + share * (after - before))[self.station])

    def bare(self) -> "Snapshot":
        """Without a background."""
        return replace(self, background=None)

    def only(self, kept: BoolArray) -> "Snapshot":
        """Without the other stations and their paths."""
        paths = self.paths[kept[self.paths["station"]]]
        paths["station"] = (np.cumsum(kept) - 1)[paths["station"]]
        stations = self.station[kept], self.xyz_m[kept], self.slices[:, kept]
        return Snapshot(self.start, self.end, *stations, paths, self.background, self.biases)


class Readings:
    """Some hours or a day of the mapped stations' series and slants."""

    def __init__(
        self,
        region: Region,
        zenith: pd.DataFrame,
        slants: pd.DataFrame,
        centre_of_mass_m: float,
        background: "Background | None" = None,
        biases: Biases | None = None,
    ):
        stations, self._background, self.biases = region.stations, background, biases
        self.xyz_m = stations[["x_m", "y_m", "altitude_m"]].to_numpy()
        zenith = zenith[zenith["station"].isin(stations.index) & np.isfinite(zenith["ipw_mm"])]
        station, time = stations.index.get_indexer(zenith["station"]), zenith["time"].to_numpy()
        values = _readings(
            zenith, stations["convergence_deg"].to_numpy()[station], centre_of_mass_m
        )
        self._series, alone = {}, np.zeros(len(zenith), bool)
        for number, rows in zenith.groupby(station).indices.items():
            self._series[number] = time[rows], values[rows]
            beside = np.concatenate([time[rows] - SECOND, time[rows] + SECOND])
            reached = np.isfinite(interpolate_series(time[rows], values[rows, 0], beside))
            alone[rows] = ~reached.reshape(2, -1).any(axis=0)
        self._isolated = time[alone], station[alone], values[alone]
        slants = slants[slants["station"].isin(stations.index)]
        self._path_time = slants["time_gps"].to_numpy()
        self._paths = _paths(slants, stations, centre_of_mass_m)
        self.epochs: TimeArray = np.unique(time)
        """The times at which any series has a sample."""

    def over(self, starts: TimeArray, length: np.timedelta64) -> Iterator[Snapshot]:
        """A snapshot of each span in which three or more stations have values.

        A station counts if it covers half as much of the span as the best one does. An epoch
        that stands alone in its series counts for the span that it falls in.
        """
        count = max(round(length / EPOCH), 1)
        step = length.astype("timedelta64[ns]") // count
        middles = (starts[:, None] + step * np.arange(count) + step // 2).ravel()
        values = np.full((len(middles), len(self.xyz_m), READING.itemsize // 8), np.nan)
        for number, series in self._series.items():
            values[:, number] = interpolate_series(*series, middles)
        for index, start in enumerate(starts):
            own, span = values[index * count : (index + 1) * count], [start, start + length]
            time, station, isolated = self._isolated
            rows = slice(*np.searchsorted(time, span))
            own[:, station[rows]] = isolated[rows]
            covered = np.isfinite(own[..., 0]).sum(axis=0)
            present = np.flatnonzero(covered >= max(covered.max() / 2, 1))
            if len(present) >= MIN_STATIONS:
                rows = slice(*np.searchsorted(self._path_time, span))
                paths = self._paths[rows].copy()
                paths["slice"] = np.minimum((self._path_time[rows] - start) // step, count - 1)
                paths["station"] = find_sorted(present, paths["station"])
                stations = present, self.xyz_m[present], _structured(own[:, present])
                paths, middle = paths[paths["station"] >= 0], start + count * step // 2
                prior = self._background.at(middle, stations[1]) if self._background else None
                yield Snapshot(start, start + length, *stations, paths, prior, self.biases)

    def at(self, times: TimeArray) -> Iterator[Snapshot]:
        """The snapshots of single moments."""
        return self.over(times - EPOCH // 2, EPOCH)


def _unstructured(readings: np.ndarray) -> FloatArray:
    return np.ascontiguousarray(readings)[..., None].view("f8")


def _structured(values: FloatArray) -> np.ndarray:
    return np.ascontiguousarray(values).view(READING)[..., 0]


def _readings(
    zenith: pd.DataFrame, convergence_deg: FloatArray, centre_of_mass_m: float
) -> FloatArray:
    """The fields of READING as columns. Slope = Π · wet gradient / `centre_of_mass_m`."""
    north_m, east_m = (
        (zenith[f"gradient_{axis}_m"] - zenith[f"hydrostatic_gradient_{axis}_m"].fillna(0))
        for axis in ("north", "east")
    )
    cos, sin = np.cos(np.radians(convergence_deg)), np.sin(np.radians(convergence_deg))
    gradients_m = east_m * cos - north_m * sin, north_m * cos + east_m * sin
    per_m = 1000 * pwv_conversion_factor(zenith["tm_k"].to_numpy()) / centre_of_mass_m
    shared_mm = zenith["ipw_shared_sigma_mm"].fillna(0)
    own_mm = np.sqrt((zenith["ipw_sigma_mm"] ** 2 - shared_mm**2).clip(lower=0).fillna(0))
    slopes = [per_m * value_m for value_m in (*gradients_m, zenith["gradient_sigma_m"].fillna(0))]
    return np.column_stack(
        [zenith["ipw_mm"], own_mm, shared_mm, *slopes, zenith[["zhd_m", "tm_k"]]]
    )


def _paths(slants: pd.DataFrame, stations: pd.DataFrame, centre_of_mass_m: float) -> np.ndarray:
    paths = np.zeros(len(slants), PATH)
    names = slants["station"].cat
    paths["station"] = stations.index.get_indexer(names.categories)[names.codes]
    paths["offset_m"] = path_offsets_m(
        slants["azimuth_deg"].to_numpy(),
        slants["elevation_deg"].to_numpy(),
        stations["convergence_deg"].to_numpy()[paths["station"]],
        centre_of_mass_m,
    )
    paths["ipw_mm"] = slants["ipw_mm"]
    paths["sigma_mm"] = slants["slant_water_sigma_mm"] / slants["wet_factor"]
    residual_m = slants["residual_m"] - slants["multipath_m"].fillna(0)
    paths["residual_mm"] = residual_m * slants["ipw_mm"] / slants["swd_m"]
    return paths
