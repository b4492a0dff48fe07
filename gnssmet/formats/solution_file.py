"""solution.nc: the tables of retrieved water in one netCDF file, appended and read by time."""

import bisect
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gnssmet.core.solution import (
    DOUBLE_DIFFERENCE_COLUMNS,
    EQUIPMENT_COLUMNS,
    SLANT_COLUMNS,
    STATION_COLUMNS,
    TIME,
    ZENITH_WATER_COLUMNS,
    Water,
)
from gnssmet.formats.netcdf import (
    NetcdfFile,
    add_variable,
    create_netcdf,
    extend_netcdf,
    open_netcdf,
    packed_chunk,
)

FORMAT_VERSION = 1
# A table's dimension, its columns, and the one that orders it. Variables are <dimension>_<column>.
TABLES = {
    "stations": ("site", STATION_COLUMNS | EQUIPMENT_COLUMNS, None),
    "zenith": ("zenith", ZENITH_WATER_COLUMNS, "time"),
    "slants": ("slant", SLANT_COLUMNS, "time_gps"),
    "double_differences": ("difference", DOUBLE_DIFFERENCE_COLUMNS, "time_gps"),
}
UNITS = {"m": "m", "mm": "mm", "deg": "degree", "hpa": "hPa", "k": "K", "factor": "1"}
CHUNK_ROWS = {"site": 64, "zenith": 256, "slant": 8192, "difference": 8192}
# Times, names and a multipath of zeros pack to a few per cent. The other numbers are noise in their
# low bits: packing them would save a tenth of the file, and slow every reading of it.
PACKED_NUMBERS = ("multipath_m",)
# Modelled slants have none of these. Chunks that are never written take no space, and read as NaN.
RESIDUALS = ("residual_m", "converted_residual_m")


class _Column:
    """A variable that grows chunk by chunk."""

    def __init__(self, dataset: Any):
        self._dataset, self._packed = dataset.id, bool(dataset.compression)
        self._fill, self._size = dataset.fillvalue, dataset.chunks[0]
        self._first, self._rest = 0, np.empty(0, dataset.dtype)
        """The last chunk, which is written again as it fills."""

    def append(self, values: np.ndarray) -> None:
        values, size = np.concatenate([self._rest, values]), self._size
        self._dataset.set_extent((self._first + len(values),))
        for at in range(0, len(values), size):
            chunk = values[at : at + size]
            if not (np.isnan(self._fill) and np.isnan(chunk).all()):
                chunk = np.pad(chunk, (0, size - len(chunk))) if len(chunk) < size else chunk
                stored = packed_chunk(chunk) if self._packed else chunk.data
                self._dataset.write_direct_chunk((self._first + at,), stored)
        whole = len(values) // size * size
        self._first, self._rest = self._first + whole, values[whole:].copy()


class WaterWriter:
    """Appends spans of time, so that a long run never sits in memory."""

    def __init__(self, file: Any):
        self._column = cache(lambda name: _Column(file[name]))
        self._texts = file["word_text"]
        self._words: dict[str, int] = {}
        self._stations: set[str] = set()

    def append(self, water: Water) -> None:
        """Add tables that are later than all before."""
        new = water.stations[~water.stations["station"].isin(self._stations)]
        new = new.assign(**{name: "" for name in EQUIPMENT_COLUMNS if name not in new})
        self._stations.update(new["station"])
        known = len(self._words)
        for name, (dimension, columns, _) in TABLES.items():
            rows = new if name == "stations" else getattr(water, name)
            for column, kind in columns.items() if len(rows) else ():
                self._column(f"{dimension}_{column}").append(self._stored(rows[column], kind))
        if len(self._words) > known:
            self._texts.resize(len(self._words), 0)
            self._texts[known:] = list(self._words)[known:]

    def _stored(self, column: pd.Series, kind: str) -> np.ndarray:
        if kind in ("f8", TIME):
            return np.asarray(column.to_numpy(kind).view("f8" if kind == "f8" else "i8"))
        labels = pd.Categorical(column)
        texts = [*labels.categories, ""]  # the code of a missing one is -1
        codes = [self._words.setdefault(text, len(self._words)) for text in texts]
        return np.asarray(np.array(codes, np.int32)[labels.codes])


@contextmanager
def write_water(path: Path, attributes: Mapping[str, str] | None = None) -> Iterator[WaterWriter]:
    """A new file to append to."""
    with create_netcdf(path, "gnssmet solution", FORMAT_VERSION) as file:
        file.setncatts(dict(attributes or {}))
        file.createDimension("word", None)
        file.createVariable("word_text", str, "word").long_name = "the texts that codes stand for"
        for dimension, columns, _ in TABLES.values():
            file.createDimension(dimension, None)
            for name, kind in columns.items():
                _add_column(file, dimension, name, kind)
    with extend_netcdf(path) as file:
        yield WaterWriter(file)


def _add_column(file: Any, dimension: str, name: str, kind: str) -> None:
    if kind == "f8":
        stored, about = "f8", {"units": UNITS[name.rsplit("_", 1)[1]]}
    elif kind == TIME:
        stored, about = "i8", {"units": "nanoseconds since 1970-01-01"}
    else:
        stored, about = "i4", {"comment": "index into word_text"}
    add_variable(
        file,
        f"{dimension}_{name}",
        stored,
        (dimension,),
        about,
        chunksizes=[CHUNK_ROWS[dimension]],
        fill_value=np.nan if name in RESIDUALS else False,
        zlib=kind != "f8" or name in PACKED_NUMBERS,
        shuffle=True,
        complevel=1,
    )


def read_table(
    path: NetcdfFile,
    name: str,
    start: np.datetime64 | None = None,
    end: np.datetime64 | None = None,
    *,
    only: Collection[str] | None = None,
) -> pd.DataFrame:
    """One of the tables of `Water`, from `start` to `end`, both included; `only` some columns."""
    dimension, columns, ordered_by = TABLES[name]
    columns = {column: columns[column] for column in only or columns}
    with open_netcdf(path, FORMAT_VERSION) as file:
        first, last = 0, len(file.dimensions[dimension])
        if ordered_by and start is not None:
            first = bisect.bisect_left(
                file[f"{dimension}_{ordered_by}"], _nanoseconds(start), hi=last
            )
        if ordered_by and end is not None:
            last = bisect.bisect_right(
                file[f"{dimension}_{ordered_by}"], _nanoseconds(end), first, last
            )
        words = np.asarray(file["word_text"][:], object)
        data: dict[str, Any] = {}
        for column, kind in columns.items():
            if f"{dimension}_{column}" not in file.variables:  # younger than the file
                data[column] = np.full(last - first, np.nan if kind == "f8" else "")
                continue
            values = file[f"{dimension}_{column}"][first:last]
            if kind in ("f8", TIME):
                data[column] = values.view(kind)
            else:
                used = np.flatnonzero(np.bincount(values, minlength=len(words)))
                used = used[np.argsort(words[used])]
                code = np.zeros(len(words), np.int32)
                code[used] = np.arange(len(used))
                data[column] = pd.Categorical.from_codes(
                    code[values], pd.Index(words[used], dtype="str")
                )
    typed = {name: pd.Series(data[name], dtype=kind, copy=False) for name, kind in columns.items()}
    return pd.DataFrame(typed, copy=False)


def read_water(
    path: NetcdfFile, start: np.datetime64 | None = None, end: np.datetime64 | None = None
) -> Water:
    """All tables from `start` to `end`, both included."""
    return Water(**{name: read_table(path, name, start, end) for name in TABLES})


def read_attribute(path: NetcdfFile, name: str) -> str:
    """One of the attributes given to `write_water`."""
    with open_netcdf(path, FORMAT_VERSION) as file:
        return str(file.getncattr(name))


def _nanoseconds(time: np.datetime64) -> int:
    return int(time.astype(TIME).astype(np.int64))
