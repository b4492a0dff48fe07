"""background.nc: a weather model around a network, as columns above fixed heights."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.formats.netcdf import (
    LATITUDE,
    LONGITUDE,
    NetcdfFile,
    add_axis,
    add_variable,
    append_chunk,
    append_values,
    create_netcdf,
    extend_netcdf,
    open_netcdf,
    packed_chunk,
)
from gnssmet.geodesy.time import UNIX_EPOCH, duration, seconds_since

FORMAT_VERSION = 1
QUANTITIES = {
    "ipw": {"long_name": "integrated precipitable water", "units": "mm"},
    "zhd": {"long_name": "zenith hydrostatic delay", "units": "m"},
    "tm": {"long_name": "weighted mean temperature", "units": "K"},
}


class Axes(NamedTuple):
    """Ascending. Latitude and longitude are evenly spaced."""

    altitude_m: FloatArray
    lat_deg: FloatArray
    lon_deg: FloatArray


class StoredBackground(NamedTuple):
    """Some epochs of the file."""

    name: str
    axes: Axes
    time: TimeArray
    values: np.ndarray
    """On (time, QUANTITIES, altitude, lat, lon); NaN where the model does not reach."""


class PackedEpoch(NamedTuple):
    """Compressed where it is made, so that writing it takes no time."""

    time: np.datetime64
    chunks: list[bytes]

    @classmethod
    def of(cls, time: np.datetime64, values: FloatArray) -> "PackedEpoch":
        """From values on (QUANTITIES, altitude, lat, lon)."""
        return cls(time, [packed_chunk(layers) for layers in values.astype("f4")])


def write_background(path: Path, name: str, axes: Axes, parts: Iterable[list[PackedEpoch]]) -> int:
    """Write the epochs, one part in memory at a time, and return their number."""
    with create_netcdf(path, "A weather model around a network", FORMAT_VERSION) as file:
        file.made_from, dimensions = name, ("time", "altitude", "lat", "lon")
        file.createDimension("time", None)
        add_variable(file, "time", "f8", ("time",), {"units": "seconds since 1970-01-01"})
        described = {"standard_name": "altitude", "units": "m"}, LATITUDE, LONGITUDE
        for axis in zip(dimensions[1:], axes, described, strict=True):
            add_axis(file, *axis)
        packed = {"zlib": True, "complevel": 1, "chunksizes": (1, *map(len, axes))}
        for key, about in QUANTITIES.items():
            add_variable(file, key, "f4", dimensions, about, shuffle=True, **packed)
    count = 0
    for epochs in filter(None, parts):
        with extend_netcdf(path) as file:
            time = np.array([epoch.time for epoch in epochs])
            append_values(file["time"], seconds_since(time, UNIX_EPOCH))
            for epoch in epochs:
                for key, chunk in zip(QUANTITIES, epoch.chunks, strict=True):
                    append_chunk(file[key], chunk)
        count += len(epochs)
    return count


def read_background(path: NetcdfFile, start: np.datetime64, end: np.datetime64) -> StoredBackground:
    """The epochs from `start` to `end`, both included."""
    with open_netcdf(path, FORMAT_VERSION) as file:
        time = UNIX_EPOCH + duration(file["time"][:])
        rows = slice(np.searchsorted(time, start), np.searchsorted(time, end, "right"))
        axes = Axes(*(file[name][:] for name in ("altitude", "lat", "lon")))
        values = np.stack([file[name][rows] for name in QUANTITIES], axis=1)
        return StoredBackground(str(file.made_from), axes, time[rows], values)
