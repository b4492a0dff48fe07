"""Keeping the days' residual stacks, and giving each day the map of the days around it."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn
from gnssmet.formats.multipath_file import Stack, StackFile, open_stacks, write_stacks
from gnssmet.formats.solution_file import read_table
from gnssmet.geodesy.frames import distance_km
from gnssmet.inputs.files import Inputs
from gnssmet.pipeline.day import Day
from gnssmet.retrieval.multipath import stack_residuals, subtract_multipath
from gnssmet.storage.commit import Update, written_files

FILE = "multipath.nc"
# Snow, leaves and new antennas change the reflections, so old days are not used.
MOST_DAYS, OLDEST = 14, np.timedelta64(30, "D")
SAME_ANTENNA_KM = 0.005


def update_stacks(days: Sequence[Day], inputs: Inputs, change: Update) -> StackFile | None:
    """Stage the stacks of these days, with those of other days from earlier runs."""
    earlier: list[StackFile] = [*_of_last_run(change.folder), *inputs.load("multipath")]

    def stacks() -> Iterator[Stack]:
        held: set[tuple[str, pd.Timestamp]] = set()
        for day in days:
            slants, stations = (read_table(day.path, name) for name in ("slants", "stations"))
            for stack in stack_residuals(slants, stations, day.date):
                held.add((stack.station, pd.Timestamp(day.date)))
                yield stack
        for file in earlier:
            keys = list(zip(file.index["station"], file.index["date"], strict=True))
            yield from file.read(file.index[[key not in held for key in keys]])
            held.update(keys)

    write_stacks(change.staging / FILE, stacks())
    staged = open_stacks(change.staging / FILE)
    if staged.index.empty:
        staged.path.unlink()
        return None
    return staged


def _of_last_run(folder: Path) -> list[StackFile]:
    if folder / FILE not in written_files(folder) or not (folder / FILE).exists():
        return []
    try:
        return [open_stacks(folder / FILE)]
    except InputError as error:
        warn("multipath", f"The multipath stacks of earlier runs are not used: {error}")
        return []


def corrected_slants(
    slants: pd.DataFrame, stations: pd.DataFrame, date: np.datetime64, file: StackFile
) -> pd.DataFrame:
    """One day's slants, less what the nearest other days show."""
    index = file.index.assign(apart=(file.index["date"] - date).abs())
    others = index[(index["apart"] > np.timedelta64(0)) & (index["apart"] <= OLDEST)]
    if others.empty:
        return slants
    others = others.merge(stations, on="station", suffixes=("", "_now"))
    moved_km = distance_km(
        *others[["lat_deg", "lon_deg", "lat_deg_now", "lon_deg_now"]].to_numpy(float).T
    )
    nearest = (
        others[moved_km < SAME_ANTENNA_KM]
        .sort_values(["apart", "date"])
        .groupby("station")
        .head(MOST_DAYS)
    )
    return subtract_multipath(
        slants, lambda name: list(file.read(nearest[nearest["station"] == name]))
    )
