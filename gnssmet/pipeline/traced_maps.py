"""A weather model's whole grid, traced epoch by epoch into traced.nc and pictures."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from gnssmet.atmosphere.unb3m import unb3m
from gnssmet.core.arrays import FloatArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed, track, warn
from gnssmet.formats.profiles.model import ModelFile
from gnssmet.formats.profiles.traced_file import LAYERS, write_traced
from gnssmet.geodesy.time import day_of_year, label
from gnssmet.pipeline.results import new_results
from gnssmet.raytracing.columns import Request, trace_epoch
from gnssmet.raytracing.points import Model
from gnssmet.raytracing.single_levels import terrain_m
from gnssmet.raytracing.zenith import Columns

MOST_PICTURED = 48


def map_model(
    models: Sequence[Model],
    files: Sequence[ModelFile],
    span: tuple[np.datetime64, np.datetime64],
    folder: Path,
    altitude_m: float | None,
    pictures: bool,
) -> pd.DataFrame:
    """Write the maps, and return each epoch's means over the nodes."""
    if len(models) > 1:
        grids = listed((model.grid.describe() for model in models), 3)
        raise InputError(
            f"The weather models are on different grids ({grids})", "Map one at a time."
        )
    model = models[0]
    epochs = np.flatnonzero((model.time >= span[0]) & (model.time <= span[1]))
    if not len(epochs):
        raise InputError("No epoch is at the wanted time", f"The model covers {model.describe()}.")
    surface_m, surface = _surface(model, files, altitude_m)
    pictured = epochs[:MOST_PICTURED] if pictures else epochs[:0]
    if 0 < len(pictured) < len(epochs):
        message = f"Only the first {MOST_PICTURED} epochs get pictures; traced.nc holds them all."
        warn("map", f"{message} Choose others with time.start.")
    if pictures:
        from gnssmet.display.traced import TracedMaps

        maps = TracedMaps(model.grid, surface)
    means, written = [], ["traced.nc"]
    with (
        new_results(folder, "trace") as staging,
        write_traced(staging / written[0], model.grid, surface_m, surface) as append,
    ):
        for epoch in track("Tracing", epochs, len(epochs)):
            (file, own), time = model.epochs[epoch], model.time[epoch]
            layers = trace_grid(file, own, surface_m)
            append(time, layers)
            means.append([pd.Series(layers[name].ravel()).mean() for name in LAYERS])
            if epoch in pictured:
                stamp = label(time).replace(" ", "T").replace(":", "")
                for subject, figure in maps.figures(file.source.name, time, layers):
                    written.append(f"{subject}_{stamp}.png")
                    figure.savefig(staging / written[-1])
    table = pd.DataFrame(
        means, pd.Index(model.time[epochs], name="time"), list(LAYERS)
    ).reset_index()
    table.attrs["files"] = [str(folder / name) for name in written]
    return table


def trace_grid(file: ModelFile, epoch: int, surface_m: FloatArray) -> Columns:
    """The `LAYERS` of one epoch, on (row, column)."""
    row, column = np.indices(file.grid.shape, float).reshape(2, -1)
    altitude_m = np.nan_to_num(surface_m.ravel(), nan=np.inf)
    traced = trace_epoch(file, epoch, row, column, altitude_m, Request())
    if np.isnan(traced["zhd_m"]).all():
        remedy = "Check --altitude, and the units of the file."
        raise file.source.error(f"no column is usable at {label(file.time[epoch])}", remedy=remedy)
    usual = unb3m(file.grid.place(row, column)[0], surface_m.ravel(), day_of_year(file.time[epoch]))
    traced["zhd_minus_unb3m_m"] = traced["zhd_m"] - usual.zhd_m
    traced["zwd_minus_unb3m_m"] = traced["zwd_m"] - usual.zwd_m
    return {name: traced[name].reshape(file.grid.shape) for name in LAYERS}


def _surface(
    model: Model, files: Sequence[ModelFile], altitude_m: float | None
) -> tuple[FloatArray, str]:
    if altitude_m is not None:
        if not -500 <= altitude_m <= 20_000:
            raise InputError(
                f"An altitude of {altitude_m:g} m cannot be mapped", "Give -500 to 20000 m."
            )
        return np.full(model.grid.shape, float(altitude_m)), f"{altitude_m:g} m above sea level"
    if (ground_m := terrain_m(files, model.grid)) is not None:
        return ground_m, "the model's terrain"
    warn(
        "map",
        "The model comes without its terrain, so the maps are for sea level, also under mountains. "
        "Add the single-level geopotential (z) for the same grid, "
        "or choose a height with --altitude.",
    )
    return np.zeros(model.grid.shape), "sea level"
