"""Tracing a weather model at given places and times. Nothing is extrapolated."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gnssmet.core.arrays import BoolArray, TimeArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed, track
from gnssmet.formats.profiles.grid import Grid
from gnssmet.formats.profiles.model import ModelFile
from gnssmet.geodesy.time import label
from gnssmet.raytracing.columns import Request, trace_epoch
from gnssmet.raytracing.zenith import Columns

LONGEST_STEP = np.timedelta64(6, "h")


class Model:
    """The files of pressure levels that share a grid, as one series of epochs."""

    def __init__(self, files: Sequence[ModelFile]):
        self.grid: Grid = files[0].grid
        holders = [(file, epoch) for file in files for epoch in range(len(file.time))]
        self.time, first = np.unique(np.concatenate([f.time for f in files]), return_index=True)
        self.epochs = [holders[index] for index in first]

    def covers(self, time: TimeArray) -> BoolArray:
        """Whether times are epochs, or lie between two that are close enough."""
        after = np.minimum(np.searchsorted(self.time, time), len(self.time) - 1)
        start, end = self.time[np.maximum(after - 1, 0)], self.time[after]
        between = (time >= start) & (time <= end) & (end - start <= LONGEST_STEP)
        return np.asarray(between | (end == time))

    def trace(self, points: pd.DataFrame, request: Request) -> pd.DataFrame:
        """At points that it covers. What is traced at its epochs is linear in between."""
        row, column = self.grid.locate(points["lat_deg"].to_numpy(), points["lon_deg"].to_numpy())
        altitude_m, second = points["altitude_m"].to_numpy(), np.timedelta64(1, "s")
        seconds = (
            (time - self.time[0]) / second for time in (points["time"].to_numpy(), self.time)
        )
        position = np.interp(next(seconds), next(seconds), np.arange(len(self.time)))
        needed = np.union1d(np.floor(position), np.ceil(position)).astype(int)
        sums: Columns = {}
        for epoch in track("Tracing", needed, len(needed)):
            weight = 1 - np.abs(position - epoch)
            near = weight > 0
            file, own = self.epochs[epoch]
            found = trace_epoch(file, own, row[near], column[near], altitude_m[near], request)
            for name, values in found.items():
                sums.setdefault(name, np.zeros(len(points)))[near] += weight[near] * values
        return pd.DataFrame(sums, points.index)

    def describe(self) -> str:
        """Its area and time, for a message."""
        first, last = label(self.time[0]), label(self.time[-1])
        return f"{self.grid.describe()}, {first}" + f" to {last}" * (last != first)


def models_of(files: Sequence[ModelFile]) -> list[Model]:
    """One for each grid that has pressure levels."""
    on_levels = [file for file in files if len(file.levels_hpa)]
    grids = dict.fromkeys(file.grid for file in on_levels)
    return [Model([file for file in on_levels if file.grid == grid]) for grid in grids]


def trace_points(models: Sequence[Model], points: pd.DataFrame, request: Request) -> pd.DataFrame:
    """The points with what is traced there. Raises InputError for one that no model covers."""
    in_area, chosen = np.zeros(len(points), bool), np.full(len(points), -1)
    for number, model in enumerate(models):
        row, _ = model.grid.locate(points["lat_deg"].to_numpy(), points["lon_deg"].to_numpy())
        in_area |= np.isfinite(row)
        chosen[(chosen < 0) & np.isfinite(row) & model.covers(points["time"].to_numpy())] = number
    extent = f"The model covers {listed((model.describe() for model in models), 3)}"
    _refuse(points[~in_area], "outside the weather model's area", f"{extent}.")
    remedy = f"{extent}; epochs over 6 h apart are not joined."
    _refuse(points[chosen < 0], "outside the weather model's times", remedy)
    parts = [models[n].trace(points[chosen == n], request) for n in np.unique(chosen)]
    traced = points.join(pd.concat(parts))
    remedy = "Check its height, and that the file has no missing values there."
    _refuse(points[traced["zhd_m"].isna()], "where the weather model has no usable levels", remedy)
    return traced


def _refuse(points: pd.DataFrame, where: str, remedy: str) -> None:
    if len(points):
        first = points.iloc[0]
        place = f"{first['lat_deg']:g}° N {first['lon_deg']:g}° E"
        point = f"Point {first['station']} ({place}, {label(first['time'].to_datetime64())})"
        others = f", and so are {len(points) - 1} more" * (len(points) > 1)
        raise InputError(f"{point} is {where}{others}", remedy)
