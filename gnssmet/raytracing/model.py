"""Tracing a weather model on pressure levels, at any place and time that it covers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gnssmet.atmosphere.blind_models import unb3m
from gnssmet.atmosphere.thermodynamics import (
    MOLAR_MASS_RATIO,
    ZERO_CELSIUS_K,
    saturation_vapour_pressure_hpa,
)
from gnssmet.core.arrays import BoolArray, FloatArray, Floats, IntArray, TimeArray, dot
from gnssmet.core.errors import InputError
from gnssmet.core.interpolation import bilinear_corners
from gnssmet.core.notices import listed, track
from gnssmet.formats.grid import Grid
from gnssmet.formats.profiles.model import DRY_ABOVE_HPA, HUMIDITIES, MIN_MODEL_LEVELS, ModelFile
from gnssmet.formats.profiles.model_join import whole_profiles
from gnssmet.formats.profiles.traced_file import LAYERS
from gnssmet.geodesy.frames import geodetic_to_ecef, local_axes
from gnssmet.geodesy.time import day_of_year, format_time
from gnssmet.raytracing.profiles import (
    ADDED_LEVELS_M,
    LEVELS_AT_ONCE,
    MIN_MIXING_RATIO,
    Air,
    Profiles,
    extend_to_80_km,
    kept_levels,
    pick,
)
from gnssmet.raytracing.rays import TraceRequest, trace_profiles
from gnssmet.raytracing.zenith import Columns, model_sigmas, slice_profiles, total

MAX_EXTRAPOLATION_M = 1500.0
"""How far below a model's lowest level a column may start; a judgement, for deep valleys."""
GRADIENT_TOP_HPA = 100.0
"""Much of the hydrostatic gradient arises at the tropopause, so the levels must pass it."""
ALL_ICE_K = ZERO_CELSIUS_K - 23  # as at ECMWF
MAX_EPOCH_STEP = np.timedelta64(6, "h")  # the usual step of global analyses
GRADIENTS = tuple(
    name.format(way)
    for name in ("hydrostatic_gradient_{}_m", "wet_gradient_{}_m", "z200_slope_{}_m_km")
    for way in ("north", "east")
)


class ModelSeries:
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
        between = (time >= start) & (time <= end) & (end - start <= MAX_EPOCH_STEP)
        return np.asarray(between | (end == time))

    def trace(self, points: pd.DataFrame, request: TraceRequest) -> pd.DataFrame:
        """Trace at points that it covers, interpolating linearly between its epochs."""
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
        first, last = format_time(self.time[0]), format_time(self.time[-1])
        return f"{self.grid.describe()}, {first}" + f" to {last}" * (last != first)


def series_by_grid(files: Sequence[ModelFile]) -> list[ModelSeries]:
    """A series for each grid whose files make whole profiles."""
    on_levels = whole_profiles(files)
    grids = dict.fromkeys(file.grid for file in on_levels)
    return [ModelSeries([file for file in on_levels if file.grid == grid]) for grid in grids]


def trace_points(
    models: Sequence[ModelSeries], points: pd.DataFrame, request: TraceRequest
) -> pd.DataFrame:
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


def trace_epoch(
    file: ModelFile,
    epoch: int,
    row: FloatArray,
    column: FloatArray,
    altitude_m: FloatArray,
    request: TraceRequest,
) -> Columns:
    """Values and gradients at places within a model's grid; NaN where the model has no data."""
    field = ModelEpoch(file, epoch, rows_around(file.grid, row))
    size, parts = LEVELS_AT_ONCE // (len(file.levels_hpa) + len(ADDED_LEVELS_M)) + 1, []
    for first in range(0, len(row), size):
        places = [values[first : first + size] for values in (row, column, altitude_m)]
        profiles, valid = field.profiles(*places)
        traced = trace_profiles(profiles, file.time[epoch], request) | field.gradients(*places)
        traced |= model_sigmas(profiles, file.levels_hpa.min(), traced)
        parts.append({name: np.where(valid, values, np.nan) for name, values in traced.items()})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class ModelEpoch:
    """One epoch, on some rows of the grid."""

    def __init__(self, file: ModelFile, epoch: int, rows: slice):
        self._file, self._first_row = file, rows.start
        self._humidity = next(name for name in HUMIDITIES if name in file.fields)
        names = "geopotential_m", "temperature_k", self._humidity
        self._values = [np.moveaxis(file.load(name, epoch, rows), 0, -1) for name in names]

    def profiles(
        self, row: FloatArray, column: FloatArray, altitude_m: FloatArray
    ) -> tuple[Profiles, BoolArray]:
        """The columns above places, and which are valid; the others stand in for missing data."""
        geopotential_m, temperature_k, humidity = (
            sum(
                weight[:, None] * values[rows - self._first_row, columns]
                for rows, columns, weight in corners(self._file.grid, row, column)
            )
            for values in self._values
        )
        pressure_hpa = np.broadcast_to(self._file.levels_hpa, np.shape(temperature_k))
        humidity = np.where(np.isnan(humidity) & (pressure_hpa < DRY_ABOVE_HPA), 0.0, humidity)
        vapour_hpa = self._vapour_hpa(humidity, pressure_hpa, np.asarray(temperature_k))
        levels = np.array([geopotential_m, pressure_hpa, temperature_k, vapour_hpa])
        known = np.isfinite(levels).all(axis=0)
        # Levels under the ground may be missing, but a hole higher up would go unnoticed.
        valid = (known.sum(axis=1) >= MIN_MODEL_LEVELS) & (known[:, 1:] >= known[:, :-1]).all(
            axis=1
        )
        valid &= ~(np.diff(levels[0]) <= 0).any(axis=1)
        if not known.all():
            level = kept_levels(known)
            levels = np.array([pick(values, level) for values in levels])
        valid &= (altitude_m > levels[0, :, 0] - MAX_EXTRAPOLATION_M) & (
            altitude_m < levels[0, :, -1]
        )
        levels[:, ~valid] = np.array([0.0, 1000.0, 280.0, 1.0])[:, None, None]
        lat_deg = self._file.grid.place(row, column)[0]
        whole = extend_to_80_km(lat_deg, levels[0], Air(*levels[1:]))
        return whole.above(np.where(valid, altitude_m, 0)), valid

    def gradients(self, row: FloatArray, column: FloatArray, altitude_m: FloatArray) -> Columns:
        """Delay gradients from the refractivity field (Ghoddousi-Fard 2009, 5.8 to 5.15).

        The integral of height times the gradient of refractivity is the gradient of the integral
        of height times refractivity. It is taken between columns one grid step to either side,
        which all start at the place's own height; at the grid's edge it is one-sided.
        """
        grid = self._file.grid
        if self._file.levels_hpa.min() > GRADIENT_TOP_HPA:
            return dict.fromkeys(GRADIENTS, np.full(len(row), np.nan))
        east, north, _ = np.moveaxis(local_axes(*grid.place(row, column)), -2, 0)
        differences = []
        for down, across in (1, 0), (0, 1):
            sides = [_stepped(grid, row + s * down, column + s * across) for s in (1, -1)]
            ahead, behind = (self._moments(*side, altitude_m) for side in sides)
            step_m = np.subtract(*(geodetic_to_ecef(*grid.place(*side), 0.0) for side in sides))
            differences.append((ahead - behind, dot(step_m, north), dot(step_m, east)))
        (change_1, north_1, east_1), (change_2, north_2, east_2) = differences
        area_m2 = north_1 * east_2 - north_2 * east_1
        area_m2 = np.where(np.abs(area_m2) > 1, area_m2, np.nan)  # a pole, or a single row
        north = (change_1 * east_2 - change_2 * east_1) / area_m2
        east = (change_2 * north_1 - change_1 * north_2) / area_m2
        return dict(zip(GRADIENTS, np.stack([north, east], axis=1).reshape(6, -1), strict=True))

    def _moments(self, row: FloatArray, column: FloatArray, altitude_m: FloatArray) -> FloatArray:
        profiles, valid = self.profiles(row, column, altitude_m)
        slices = slice_profiles(profiles)
        moments_m2 = [total(slices.rise_m * part) for part in (slices.hydrostatic_m, slices.wet_m)]
        return np.where(valid, [*moments_m2, 1000 * profiles.geopotential_of_m(200.0)], np.nan)

    def _vapour_hpa(
        self, humidity: FloatArray, pressure_hpa: FloatArray, temperature_k: FloatArray
    ) -> FloatArray:
        if self._humidity == "specific_humidity":
            vapour_hpa = (
                pressure_hpa * humidity / (MOLAR_MASS_RATIO + (1 - MOLAR_MASS_RATIO) * humidity)
            )
        else:
            saturation = _mixed_saturation_hpa if self._file.ice else saturation_vapour_pressure_hpa
            vapour_hpa = np.minimum(humidity / 100 * saturation(temperature_k), pressure_hpa / 10)
        return np.maximum(vapour_hpa, MIN_MIXING_RATIO * pressure_hpa)


def rows_around(grid: Grid, row: FloatArray) -> slice:
    """The rows that places and their neighbours need."""
    return slice(max(int(row.min()) - 1, 0), min(int(row.max()) + 3, grid.shape[0]))


def corners(
    grid: Grid, row: FloatArray, column: FloatArray
) -> list[tuple[IntArray, IntArray, FloatArray]]:
    """The nodes around places, with their bilinear weights. Places on nodes need no others."""
    found = zip(*bilinear_corners(row, column, grid.shape, grid.wraps), strict=True)
    return [(rows, columns, weight) for rows, columns, weight in found if weight.any()]


def _refuse(points: pd.DataFrame, where: str, remedy: str) -> None:
    if len(points):
        first = points.iloc[0]
        place = f"{first['lat_deg']:g}° N {first['lon_deg']:g}° E"
        point = f"Point {first['station']} ({place}, {format_time(first['time'].to_datetime64())})"
        others = f", and so are {len(points) - 1} more" * (len(points) > 1)
        raise InputError(f"{point} is {where}{others}", remedy)


def _stepped(grid: Grid, row: FloatArray, column: FloatArray) -> tuple[FloatArray, FloatArray]:
    rows, columns = grid.shape
    column = column % columns if grid.wraps else np.clip(column, 0, columns - 1)
    return np.clip(row, 0, rows - 1), column


def _mixed_saturation_hpa(temperature_k: Floats) -> FloatArray:
    """Over water above 0 °C, over ice (Buck 1981) below −23 °C, and blended as ECMWF does."""
    celsius = temperature_k - ZERO_CELSIUS_K
    ice_hpa = 6.1115 * np.exp(22.452 * celsius / (272.55 + celsius))
    liquid = np.clip((temperature_k - ALL_ICE_K) / (ZERO_CELSIUS_K - ALL_ICE_K), 0, 1) ** 2
    return np.asarray(
        liquid * saturation_vapour_pressure_hpa(temperature_k) + (1 - liquid) * ice_hpa
    )


def trace_grid(file: ModelFile, epoch: int, surface_m: FloatArray) -> Columns:
    """The `LAYERS` of one epoch, on (row, column)."""
    row, column = np.indices(file.grid.shape, float).reshape(2, -1)
    altitude_m = np.nan_to_num(surface_m.ravel(), nan=np.inf)
    traced = trace_epoch(file, epoch, row, column, altitude_m, TraceRequest())
    if np.isnan(traced["zhd_m"]).all():
        remedy = "Check --altitude, and the units of the file."
        raise file.source.error(
            f"no column is usable at {format_time(file.time[epoch])}", remedy=remedy
        )
    usual = unb3m(file.grid.place(row, column)[0], surface_m.ravel(), day_of_year(file.time[epoch]))
    traced["zhd_minus_unb3m_m"] = traced["zhd_m"] - usual.zhd_m
    traced["zwd_minus_unb3m_m"] = traced["zwd_m"] - usual.zwd_m
    return {name: traced[name].reshape(file.grid.shape) for name in LAYERS}
