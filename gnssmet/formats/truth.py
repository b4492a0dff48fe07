"""A simulated campaign's netCDF files: its truth, and its terrain as a plain elevation model.

The truth has one group for each table, and the group `field` for the IPW over the terrain.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.formats.format import SIMULATED, Format, Kind
from gnssmet.formats.netcdf import (
    LATITUDE,
    LONGITUDE,
    SURFACE_ALTITUDE,
    NetcdfFile,
    add_axis,
    add_variable,
    create_netcdf,
    open_netcdf,
)

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
TITLE = f"The truth of a campaign {SIMULATED}"
TIME_UNITS = "seconds since 1970-01-01"
Grid = tuple[FloatArray, FloatArray, FloatArray]
"""Latitudes, longitudes, and heights above sea level on both."""


class TruthWriter:
    """Appends, so that a long campaign never sits in memory."""

    def __init__(self, file: Any, names: Mapping[str, Sequence[str]], grid: Grid):
        self._file, self._names = file, names
        self._field = field = file.createGroup("field")
        _add_grid(field, grid)
        field.createDimension("time", None)
        field.createVariable("time", "i8", "time").units = TIME_UNITS
        field.createVariable("ipw", "f4", ("time", "lat", "lon")).units = "mm"

    def add_rows(self, name: str, rows: "pd.DataFrame", floats: str = "f8") -> None:
        """Extend a table. A column listed in `names` holds indices into its list."""
        if name not in self._file.groups:
            self._add_table(name, rows, floats)
        group = self._file[name]
        first = len(group.dimensions["row"])
        for column in rows:
            group[column][first:] = _stored(rows[column].to_numpy())

    def add_frames(self, time: TimeArray, ipw_mm: FloatArray) -> None:
        """Extend the field."""
        first = len(self._field.dimensions["time"])
        self._field["time"][first:], self._field["ipw"][first:] = _stored(time), ipw_mm

    def _add_table(self, name: str, rows: "pd.DataFrame", floats: str) -> None:
        group = self._file.createGroup(name)
        group.createDimension("row", None)
        for column, dtype in rows.dtypes.items():
            stored = {"f": floats, "M": "i8", "b": "i1"}.get(dtype.kind, "i4")
            variable = group.createVariable(column, stored, "row", chunksizes=[4096])
            variable.set_var_chunk_cache(size=1 << 16)
            if dtype.kind == "M":
                variable.units = TIME_UNITS
            if column in self._names:
                variable.flag_values = np.arange(len(self._names[column]), dtype="i4")
                variable.flag_meanings = " ".join(self._names[column])


@contextmanager
def write_truth(
    path: Path, settings: str, names: Mapping[str, Sequence[str]], grid: Grid
) -> Iterator[TruthWriter]:
    """A new file to append to."""
    with create_netcdf(path, TITLE, FORMAT_VERSION) as file:
        file.sync()  # keeps the title at the start of the file, where it is recognised
        file.createGroup("settings").json = settings
        yield TruthWriter(file, names, grid)


def write_terrain(path: Path, grid: Grid) -> None:
    """A CF elevation model."""
    with create_netcdf(path, f"Terrain {SIMULATED}", FORMAT_VERSION) as file:
        file.Conventions = "CF-1.8"
        _add_grid(file, grid)


def read_truth_settings(path: NetcdfFile) -> str:
    """The JSON text given to `write_truth`."""
    with open_netcdf(path, FORMAT_VERSION) as file:
        return str(file["settings"].json)


def read_truth_table(path: NetcdfFile, name: str) -> "pd.DataFrame":
    """One table, with names, times and flags as such."""
    import pandas as pd

    columns = {}
    with open_netcdf(path, FORMAT_VERSION) as file:
        for column, variable in file[name].variables.items():
            values = variable[:]
            if hasattr(variable, "flag_meanings"):
                values = pd.Categorical.from_codes(values, variable.flag_meanings.split())
            elif hasattr(variable, "units"):
                values = values.view("datetime64[s]").astype("datetime64[ns]")
            else:
                values = values.astype({"int8": bool, "int32": int}.get(values.dtype.name, float))
            columns[column] = values
    return pd.DataFrame(columns)


def _stored(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "M":
        return values.astype("datetime64[s]").view("i8")
    return values.astype("i1") if values.dtype.kind == "b" else values


def _add_grid(group: Any, grid: Grid) -> None:
    lat_deg, lon_deg, altitude_m = grid
    add_axis(group, "lat", lat_deg, LATITUDE)
    add_axis(group, "lon", lon_deg, LONGITUDE)
    add_variable(group, "elevation", "f4", ("lat", "lon"), SURFACE_ALTITUDE)[:] = altitude_m


# A run must not draw on the truth, so nothing is read.
FORMAT = Format("simulated truth", Kind.TRUTH, lambda s: TITLE.encode() in s.head, lambda _: None)
