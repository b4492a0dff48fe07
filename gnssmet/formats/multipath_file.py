"""multipath.nc: each station's stacked residuals, day by day, kept for later runs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gnssmet.core.arrays import FloatArray, IntArray
from gnssmet.core.errors import InputError
from gnssmet.formats.format import Format
from gnssmet.formats.netcdf import create_netcdf, open_netcdf
from gnssmet.formats.source import Source

FORMAT_VERSION = 1
TITLE = "gnssmet multipath stacks"
INDEX = {"station": str, "date": "i4", "lat_deg": "f8", "lon_deg": "f8", "cells": "i4"}
CELLS = {"cell": "i2", "count": "i4", "sum_m": "f4"}
AZIMUTHS, ELEVATIONS = 360, 90


@dataclass(frozen=True)
class Stack:
    """One station's residuals of one day, in cells of 1° by 1°."""

    station: str
    date: np.datetime64
    lat_deg: float
    lon_deg: float
    cell: IntArray
    """360 times the whole degrees of elevation, plus those of azimuth."""
    count: IntArray
    sum_m: FloatArray


@dataclass(frozen=True)
class StackFile:
    """A file's list of stacks. Their cells are read on demand."""

    path: Path
    index: pd.DataFrame
    """`station`, `date`, `lat_deg`, `lon_deg`, and the `first` and number of its `cells`."""

    def read(self, rows: pd.DataFrame) -> Iterator[Stack]:
        """The stacks of some rows of the index."""
        for start in range(0, len(rows), 256):
            with open_netcdf(self.path, FORMAT_VERSION) as file:
                stacks = [
                    Stack(
                        row.station,
                        np.datetime64(row.date, "D"),
                        row.lat_deg,
                        row.lon_deg,
                        *(file[name][row.first : row.first + row.cells] for name in CELLS),
                    )
                    for row in rows.iloc[start : start + 256].itertuples()
                ]
            yield from stacks


def open_stacks(path: Path) -> StackFile:
    """The file's index."""
    with open_netcdf(path, FORMAT_VERSION) as file:
        index = pd.DataFrame({name: file[name][:] for name in INDEX})
    dates = index["date"].to_numpy().astype("datetime64[D]")
    return StackFile(
        path, index.assign(date=dates, first=index["cells"].astype("i8").cumsum() - index["cells"])
    )


def write_stacks(path: Path, stacks: Iterable[Stack]) -> None:
    """A new file."""
    with create_netcdf(path, TITLE, FORMAT_VERSION) as file:
        for dimension, variables in (("stack", INDEX), ("entry", CELLS)):
            file.createDimension(dimension, None)
            for name, kind in variables.items():
                file.createVariable(
                    name, kind, dimension, chunksizes=[8192 if name in CELLS else 256]
                )
        file["date"].units = "days since 1970-01-01"
        file["cell"].comment = "360 * floor(elevation) + floor(azimuth), in degrees"
        rows, first = [], 0
        for stack in stacks:
            for name in CELLS:
                file[name][first:] = getattr(stack, name)
            first += len(stack.cell)
            day = stack.date.astype("datetime64[D]").astype(int)
            rows.append((stack.station, day, stack.lat_deg, stack.lon_deg, len(stack.cell)))
        for (name, kind), column in zip(INDEX.items(), zip(*rows, strict=True), strict=False):
            file[name][:] = np.array(column, object if kind is str else None)


def _holds_stacks(source: Source) -> bool:
    if source.member or not source.head.startswith(b"\x89HDF"):
        return False
    try:
        with open_netcdf(source.path, newest_version=2**31) as file:
            return bool(file.title == TITLE)
    except InputError:
        return False


FORMAT = Format(
    "gnssmet multipath stacks", "multipath", _holds_stacks, lambda source: open_stacks(source.path)
)
