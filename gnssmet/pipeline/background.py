"""Keeping the weather model around a run's stations, so that its maps need no inputs."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple, cast

import numpy as np

from gnssmet.atmosphere.lattice import Lattice
from gnssmet.atmosphere.vmf import VmfGrid
from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn
from gnssmet.core.threads import map_large
from gnssmet.formats.background_file import Axes, PackedEpoch, write_background
from gnssmet.formats.format import Kind
from gnssmet.formats.grid import Grid
from gnssmet.formats.solution_file import read_table
from gnssmet.geodesy.frames import distance_km
from gnssmet.geodesy.time import DAY
from gnssmet.inputs.files import InputFile, Inputs
from gnssmet.maps.background import (
    MAX_STEP,
    axes_around,
    epoch_weights,
    model_columns,
    vmf_columns,
)
from gnssmet.maps.neighbours import in_regional_network
from gnssmet.maps.readings import MIN_STATIONS
from gnssmet.maps.settings import MapSettings
from gnssmet.maps.surface import KM_PER_DEG
from gnssmet.raytracing.model import series_by_grid
from gnssmet.storage.commit import Update
from gnssmet.storage.runs import BACKGROUND, SOLUTION

MAX_TRACED_NODES = 8000
"""A finer model is thinned to so many columns: a judgement, for time and size."""
EPOCHS_PER_TASK = 12
Epochs = dict[np.datetime64, Callable[[Axes], FloatArray]]
"""For each epoch of a source, what gives its columns."""


def keep_background(
    inputs: Inputs, settings: MapSettings, dates: TimeArray, update: Update
) -> None:
    """Stage the background of the solved days: a model on pressure levels, else a VMF grid."""
    places_deg = read_table(update.current(SOLUTION), "stations")[["lat_deg", "lon_deg"]].to_numpy()
    if len(places_deg) < MIN_STATIONS:
        return
    lat_deg, lon_deg = places_deg.T
    if not (mapped := in_regional_network(lat_deg, lon_deg, settings.reach_km)).any():
        mapped[:] = True
    version, lattice, grids = _vmf_epochs(inputs, dates)
    grid, traced = _model_epochs(inputs, dates, lat_deg[mapped], lon_deg[mapped])
    if grid:
        name, axes = "weather model", _model_axes(grid, lat_deg[mapped], lon_deg[mapped])
    elif lattice:
        node_deg = np.array([lattice.north_deg, lattice.west_deg])
        step_deg = np.array([lattice.lat_step_deg, lattice.lon_step_deg])
        name, axes = f"{version.upper()} grids", axes_around(lat_deg, lon_deg, node_deg, step_deg)
    else:
        return
    parts = map_large(partial(_joined, axes), list(_parts(traced, grids)), map)
    if not write_background(update.staging / BACKGROUND, name, axes, parts):
        (update.staging / BACKGROUND).unlink()


class _Part(NamedTuple):
    """Some epochs of the background, with the sources that they need."""

    weights: dict[np.datetime64, dict[np.datetime64, float]]
    """For each, those of the grids' epochs."""
    traced: Epochs
    grids: Epochs


def _parts(traced: Epochs, grids: Epochs) -> Iterator[_Part]:
    model_time, grid_time = (np.array(sorted(each), "datetime64[ns]") for each in (traced, grids))
    times = sorted({*traced, *(t for t in grids if not epoch_weights(model_time, t))})
    for first in range(0, len(times), EPOCHS_PER_TASK):
        weights = {
            time: {grid_time[i]: w for i, w in epoch_weights(grid_time, time).items() if w}
            for time in times[first : first + EPOCHS_PER_TASK]
        }
        needed = {epoch: grids[epoch] for own in weights.values() for epoch in own}
        yield _Part(weights, {time: traced[time] for time in weights if time in traced}, needed)


def _joined(axes: Axes, part: _Part) -> list[PackedEpoch]:
    """The model's epochs, with the VMF grids where and when it does not reach."""
    gridded, epochs = lru_cache(2)(lambda epoch: part.grids[epoch](axes)), []
    for time, weights in part.weights.items():
        columns = np.full((3, *map(len, axes)), np.nan)
        try:
            columns = part.traced[time](axes) if time in part.traced else columns
        except InputError as error:
            warn("map", f"The background lacks epochs of {error.file}: {error.cause}.")
        if weights and np.isnan(columns).any():
            filled = sum(weight * gridded(epoch) for epoch, weight in weights.items())
            columns = np.where(np.isnan(columns), filled, columns)
        if np.isfinite(columns).all(axis=(0, 1)).any():
            epochs.append(PackedEpoch.of(time, columns))
    return epochs


def _is_needed(time: np.datetime64, dates: TimeArray) -> bool:
    return bool(((time >= dates - MAX_STEP) & (time <= dates + DAY + MAX_STEP)).any())


def _vmf_epochs(inputs: Inputs, dates: TimeArray) -> tuple[str, Lattice | None, Epochs]:
    """The finest product's version and lattice, and at each epoch the finest grid."""
    orographies = {len(height_m): height_m for height_m in inputs.load(Kind.VMF_OROGRAPHY)}
    found = []
    for file in inputs.of_kind(Kind.VMF_GRID):
        if file.span and _is_needed(file.span[0], dates):
            grid = _loaded(file)
            if grid.lattice.size in orographies and grid.zwd_m is not None:
                found.append((grid.lattice, grid.version, grid.time.astype("datetime64[ns]"), file))
    found.sort(key=lambda each: each[0].size)
    epochs: Epochs = {
        time: partial(_grid_columns, file, orographies[lattice.size])
        for lattice, _, time, file in found
    }
    return (found[-1][1], found[-1][0], epochs) if found else ("", None, epochs)


def _grid_columns(file: InputFile[object], orography_m: FloatArray, axes: Axes) -> FloatArray:
    return vmf_columns(_loaded(file), orography_m, axes)


def _loaded(file: InputFile[object]) -> VmfGrid:
    return cast(VmfGrid, file.load())


def _model_epochs(
    inputs: Inputs, dates: TimeArray, lat_deg: FloatArray, lon_deg: FloatArray
) -> tuple[Grid | None, Epochs]:
    """Of the model that covers the most stations for the longest time; the finest among equals."""
    choices = []
    for series in series_by_grid(inputs.load(Kind.WEATHER_MODEL)):
        epochs: Epochs = {
            np.datetime64(time, "ns"): partial(model_columns, *holder)
            for time, holder in zip(series.time, series.epochs, strict=True)
            if _is_needed(time, dates)
        }
        stations = np.isfinite(series.grid.locate(lat_deg, lon_deg)[0]).sum()
        if epochs and stations and min(series.grid.shape) > 1:
            hours = np.count_nonzero(series.covers(_hours_of(dates)))
            choices.append(((stations * hours, -_step_deg(series.grid)[0]), series.grid, epochs))
    return max(choices, key=lambda choice: choice[0])[1:] if choices else (None, {})


def _hours_of(dates: TimeArray) -> TimeArray:
    return np.asarray(dates[:, None] + np.arange(24) * np.timedelta64(1, "h")).ravel()


def _step_deg(grid: Grid) -> FloatArray:
    if not grid.projection:
        return np.abs([grid.y[1] - grid.y[0], grid.x[1] - grid.x[0]])
    lat_deg, lon_deg = grid.place(np.array([0.0, 1.0]), np.zeros(2))
    return np.full(2, distance_km(lat_deg[0], lon_deg[0], lat_deg[1], lon_deg[1]) / KM_PER_DEG)


def _model_axes(grid: Grid, lat_deg: FloatArray, lon_deg: FloatArray) -> Axes:
    node_deg, step_deg = np.ravel(grid.place(np.zeros(1), np.zeros(1))), _step_deg(grid)
    _, rows, columns = axes_around(lat_deg, lon_deg, node_deg, step_deg)
    stride = np.ceil(np.sqrt(len(rows) * len(columns) / MAX_TRACED_NODES))
    return axes_around(lat_deg, lon_deg, node_deg, stride * step_deg)
