"""multipath.nc: each station's stacked residuals, day by day, kept for later runs.

Format 2 added each stack's settings and antenna. In a file of format 1 they are UNKNOWN.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gnssmet.core.arrays import FloatArray, IntArray
from gnssmet.core.errors import InputError
from gnssmet.formats.format import Format, Kind
from gnssmet.formats.netcdf import create_netcdf, made_unlocked, open_netcdf
from gnssmet.formats.source import Source

FORMAT_VERSION = 2
TITLE = "gnssmet multipath stacks"
INDEX = {"station": str, "date": "i4", "lat_deg": "f8", "lon_deg": "f8", "cells": "i4"}
KEYS = {"settings": str, "antenna": str}
CELLS = {"cell": "i2", "count": "i4", "sum_m": "f4"}
AZIMUTHS, ELEVATIONS = 360, 90
UNKNOWN = ""


@dataclass(frozen=True)
class Stack:
    """One station's residuals of one day, in cells of 1° by 1°."""

    station: str
    date: np.datetime64
    lat_deg: float
    lon_deg: float
    settings: str
    """Those that shaped the residuals, as a JSON object."""
    antenna: str
    """Type, radome and eccentricity."""
    cell: IntArray
    """360 times the whole degrees of elevation, plus those of azimuth."""
    count: IntArray
    sum_m: FloatArray

    def stored_cells(self) -> list[np.ndarray]:
        """`cell`, `count` and `sum_m` as a file holds them."""
        return [getattr(self, name).astype(kind) for name, kind in CELLS.items()]


@dataclass(frozen=True)
class StackFile:
    """A file's list of stacks. Their cells are read on demand."""

    path: Path
    index: pd.DataFrame
    """A row a stack: its labels, and the `first` and number of its `cells`."""
    format_version: int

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
                        row.settings,
                        row.antenna,
                        *(file[name][row.first : row.first + row.cells] for name in CELLS),
                    )
                    for row in rows.iloc[start : start + 256].itertuples()
                ]
            yield from stacks


def open_stacks(path: Path) -> StackFile:
    """The file's index."""
    with open_netcdf(path, FORMAT_VERSION) as file:
        version = int(file.format_version)
        keys = {name: file[name][:] if version > 1 else UNKNOWN for name in KEYS}
        index = pd.DataFrame({name: file[name][:] for name in INDEX} | keys)
    if not all(map(_is_json_object, set(index["settings"]) - {UNKNOWN})):
        raise InputError("its settings are damaged", "Make it again.", path)
    dates = index["date"].to_numpy().astype("datetime64[D]")
    first = index["cells"].astype("i8").cumsum() - index["cells"]
    return StackFile(path, index.assign(date=dates, first=first), version)


def write_stacks(path: Path, stacks: Iterable[Stack]) -> None:
    """A new file."""
    with create_netcdf(path, TITLE, FORMAT_VERSION) as file:
        for dimension, variables in (("stack", INDEX | KEYS), ("entry", CELLS)):
            file.createDimension(dimension, None)
            for name, kind in variables.items():
                file.createVariable(
                    name, kind, dimension, chunksizes=[8192 if name in CELLS else 256]
                )
        file["date"].units = "days since 1970-01-01"
        file["cell"].comment = "360 * floor(elevation) + floor(azimuth), in degrees"
        rows, first = [], 0
        for stack in made_unlocked(stacks):
            for name, values in zip(CELLS, stack.stored_cells(), strict=True):
                file[name][first:] = values
            first += len(stack.cell)
            day = stack.date.astype("datetime64[D]").astype(int)
            place = stack.station, day, stack.lat_deg, stack.lon_deg
            rows.append((*place, len(stack.cell), stack.settings, stack.antenna))
        for (name, kind), column in zip(
            (INDEX | KEYS).items(), zip(*rows, strict=True), strict=False
        ):
            file[name][:] = np.array(column, object if kind is str else None)


def _is_json_object(text: str) -> bool:
    try:
        return isinstance(json.loads(text), dict)
    except ValueError:
        return False


def _holds_stacks(source: Source) -> bool:
    if source.member or not source.head.startswith(b"\x89HDF"):
        return False
    try:
        with open_netcdf(source.path, newest_version=2**31) as file:
            return bool(file.title == TITLE)
    except InputError:
        return False


FORMAT = Format(
    "gnssmet multipath stacks",
    Kind.MULTIPATH,
    _holds_stacks,
    lambda source: open_stacks(source.path),
)
