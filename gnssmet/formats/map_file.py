"""ipw.nc: the maps as CF netCDF, written frame by frame.

A frame's layer is one compressed chunk. The netCDF library would compress them one after another,
so it only lays the file out. The chunks are packed wherever the frames are made, and go in and out
of the file as they are, through HDF5.
"""

import bisect
import warnings
from collections.abc import Generator, Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from isal import isal_zlib
from pyproj import CRS

from gnssmet.core.arrays import FloatArray
from gnssmet.formats.netcdf import (
    LATITUDE,
    LOCK,
    LONGITUDE,
    SURFACE_ALTITUDE,
    NetcdfFile,
    add_axis,
    add_variable,
    append_chunk,
    append_values,
    create_netcdf,
    extend_netcdf,
    open_dataset,
    packed_chunk,
    unpacked_chunk,
    using_netcdf,
)
from gnssmet.geodesy.time import UNIX_EPOCH, duration, seconds_since

FORMAT_VERSION = 1
WATER = "lwe_thickness_of_atmosphere_mass_content_of_water_vapor"
LAYERS = {
    "ipw": {
        "long_name": "integrated precipitable water (M3)",
        "standard_name": WATER,
        "ancillary_variables": "ipw_sigma",
    },
    "ipw_sigma": {
        "long_name": "standard deviation of ipw",
        "standard_name": f"{WATER} standard_error",
    },
    "ipw_m2": {
        "long_name": "integrated precipitable water from zenith values alone (M2)",
        "standard_name": WATER,
    },
    "ipw_background": {
        "long_name": "integrated precipitable water of the weather model alone",
        "standard_name": WATER,
    },
    "zwd": {"long_name": "zenith wet delay", "units": "m"},
    "ztd": {"long_name": "zenith total delay", "units": "m"},
    "gnss_share": {
        "long_name": "share of the weather's variance that the stations explain",
        "units": "1",
    },
}
"""In mm unless they say otherwise. A file without a background lacks that layer."""
STATION_PLACES = {
    "x": "the station's easting",
    "y": "the station's northing",
    "altitude": "the antenna's height above sea level",
}
TIME = {
    "standard_name": "time",
    "units": "seconds since 1970-01-01",
    "calendar": "standard",
    "axis": "T",
    "bounds": "time_bounds",
}
# By unit, values are rounded to this: a power of two, so that the low bits compress well.
STEPS = {"mm": 2.0**-8, "m": 2.0**-14, "1": 2.0**-8}


class Frame(NamedTuple):
    """A span of time, and what was mapped."""

    start: np.datetime64
    end: np.datetime64
    layers: dict[str, bytes]
    """LAYERS, from `pack_layers`."""
    station_mm: FloatArray
    """Each station's IPW; NaN without data."""
    used: np.ndarray
    """Whether it has data, and is no outlier."""


def pack_layers(layers: Mapping[str, np.ndarray]) -> dict[str, bytes]:
    """LAYERS on (y, x), rounded and compressed."""
    packed = {}
    for name, values in layers.items():
        step = STEPS[LAYERS[name].get("units", "mm")]
        steps = np.multiply(values, 1 / step, dtype=np.float32)
        packed[name] = packed_chunk(np.multiply(np.rint(steps, out=steps), step, out=steps))
    return packed


def checksum(frame: Frame, before: int = 0) -> int:
    """The CRC-32 of a frame as it is stored, continuing that of the frames `before`."""
    series = _bounds_s(frame), frame.station_mm.astype("f4"), frame.used.astype("i1")
    for data in (*frame.layers.values(), *(values.tobytes() for values in series)):
        before = isal_zlib.crc32(data, before)
    return before


def _bounds_s(frame: Frame) -> FloatArray:
    return seconds_since(np.array(frame[:2]), UNIX_EPOCH)


def append_frames(path: Path, frames: Iterable[Frame]) -> None:
    """Add frames that are later than all before to a file of `create_maps`."""
    with extend_netcdf(path) as file:
        layers, rest = _chunked_layers(file), []
        for frame in frames:
            for name, layer in layers.items():
                append_chunk(layer, frame.layers[name])
            rest.append((_bounds_s(frame), frame.station_mm, frame.used))
        if rest:
            bounds_s, station_mm, used = map(np.array, zip(*rest, strict=True))
            append_values(file["time"], bounds_s.mean(axis=1))
            append_values(file["time_bounds"], bounds_s)
            append_values(file["station_ipw"], station_mm.T, axis=1)
            append_values(file["station_used"], used.T, axis=1)


def read_frames(path: Path, start: np.datetime64, end: np.datetime64) -> Generator[Frame]:
    """Those that begin at `start` or later, and before `end`. They are not unpacked or checked."""
    import h5py

    with using_netcdf(path), h5py.File(path, "r") as file:
        try:
            times, layers = file["time_bounds"], _chunked_layers(file)
            span_s = seconds_since(np.array([start, end]), UNIX_EPOCH)
            own = slice(*(bisect.bisect_left(times, s, key=lambda row: row[0]) for s in span_s))
            series = file["station_ipw"][:, own].T, file["station_used"][:, own].T
            rows = zip(UNIX_EPOCH + duration(times[own]), *series, strict=True)
            for index, (bounds, station_mm, used) in enumerate(rows, own.start):
                packed = {n: v.id.read_direct_chunk((index, 0, 0))[1] for n, v in layers.items()}
                yield Frame(bounds[0], bounds[1], packed, station_mm, used)
        except (KeyError, ValueError) as error:  # h5py's words for some kinds of damage
            raise OSError(str(error)) from error


def _chunked_layers(file: Any) -> dict[str, Any]:
    return {name: file[name] for name in LAYERS if name in file}


def create_maps(
    path: Path,
    axes_m: tuple[FloatArray, FloatArray],
    lat_lon_deg: tuple[FloatArray, FloatArray],
    surface_m: FloatArray,
    crs: CRS,
    attributes: Mapping[str, Any],
    stations: pd.DataFrame,
) -> None:
    """A file without frames, on the grid with these axes, for stations placed in it, by name."""
    with create_netcdf(path, "Integrated precipitable water from GNSS", FORMAT_VERSION) as file:
        file.setncatts({"Conventions": "CF-1.8", "history": "mapped by gnssmet", **attributes})
        file.createDimension("time", None)
        file.createDimension("bounds", 2)
        add_variable(file, "time", "f8", ("time",), TIME)
        add_variable(file, "time_bounds", "f8", ("time", "bounds"), {}, chunksizes=(48, 2))
        for name, values in zip("xy", axes_m, strict=True):
            axis = {"standard_name": f"projection_{name}_coordinate", "units": "m"}
            add_axis(file, name, values, axis | {"axis": name.upper()})
        add_variable(file, "lat", "f4", ("y", "x"), LATITUDE)[:] = lat_lon_deg[0]
        add_variable(file, "lon", "f4", ("y", "x"), LONGITUDE)[:] = lat_lon_deg[1]
        mapping = _grid_mapping(crs)
        add_variable(file, "crs", "i4", (), mapping)
        # CF has no name for some projections, such as the Dutch one. There, lat and lon place the
        # cells, and GDAL finds the projection in an attribute of its own.
        placed = (
            {"grid_mapping": "crs"} if "grid_mapping_name" in mapping else {"crs": crs.to_string()}
        )
        on_grid = placed | {"coordinates": "lat lon"}
        packed: dict[str, Any] = {"fill_value": np.nan, "zlib": True, "complevel": 1}
        packed["shuffle"] = True
        surface = SURFACE_ALTITUDE | on_grid
        add_variable(file, "surface_height", "f4", ("y", "x"), surface, **packed)[:] = surface_m
        packed["chunksizes"] = (1, *surface_m.shape)
        for name, described in LAYERS.items():
            if name == "ipw_background" and "background" not in attributes:
                continue
            described = {"units": "mm", "cell_methods": "time: mean"} | described | on_grid
            add_variable(file, name, "f4", ("time", "y", "x"), described, **packed)
        _add_stations(file, stations)


def _add_stations(file: Any, stations: pd.DataFrame) -> None:
    file.createDimension("station", len(stations))
    names = file.createVariable("station_name", str, "station")
    names.long_name, names[:] = "station", stations.index.to_numpy(object)
    for name, meaning in STATION_PLACES.items():
        place = add_variable(
            file, f"station_{name}", "f8", ("station",), {"long_name": meaning, "units": "m"}
        )
        place[:] = stations[f"{name}_m"].to_numpy()
    series, chunks = ("station", "time"), (len(stations), 48)
    water = {"long_name": "integrated precipitable water above the antenna", "units": "mm"}
    add_variable(file, "station_ipw", "f4", series, water, fill_value=np.nan, chunksizes=chunks)
    used = {"long_name": "1 where the station has data and is no outlier", "units": "1"}
    add_variable(file, "station_used", "i1", series, used, chunksizes=chunks)


def _layers_of(file: Any) -> list[str]:
    return [name for name in LAYERS if name in file.variables]


def _grid_mapping(crs: CRS) -> dict[str, Any]:
    """With the attributes that CF requires and pyproj leaves out."""
    with warnings.catch_warnings(action="ignore"):  # of parameters that only crs_wkt holds
        mapping = crs.to_cf()
    if mapping.get("grid_mapping_name") == "polar_stereographic":
        pole_deg = np.copysign(90.0, mapping.get("standard_parallel", 0))
        mapping.setdefault("latitude_of_projection_origin", pole_deg)
    if mapping.get("grid_mapping_name") == "mercator" and not mapping.get("standard_parallel"):
        mapping.pop("standard_parallel", None)  # the scale factor is given, and CF allows only one
    if "azimuth_of_central_line" in mapping:
        mapping["azimuth"] = mapping["azimuth_of_central_line"]
    return mapping


class MapReader:
    """An open ipw.nc that threads may share. Unlike xarray, it takes no time to import or open."""

    def __init__(self, path: NetcdfFile):
        import h5py

        self._path, self._packed = path, {}
        with using_netcdf(path), ExitStack() as opened:
            self._file = file = opened.enter_context(open_dataset(path, FORMAT_VERSION))
            self.attributes: dict[str, Any] = vars(file)
            self.crs_attributes: dict[str, Any] = vars(file["crs"])
            self._shape = file["surface_height"].shape
            for name in _layers_of(file):
                file[name].set_var_chunk_cache(size=0)
            if isinstance(path, Path):
                with suppress(OSError):  # where both libraries share an HDF5 that refuses this
                    layers = _chunked_layers(opened.enter_context(h5py.File(path, "r")))
                    self._packed = {n: v.id for n, v in layers.items() if self._is_packed(v)}
            self._opened = opened.pop_all()

    def __enter__(self) -> "MapReader":
        return self

    def __exit__(self, *_: object) -> None:
        with using_netcdf(self._path):
            self._opened.close()

    def __contains__(self, name: str) -> bool:
        return name in self._file.variables

    def read(self, name: str, index: Any = ...) -> np.ndarray:
        """A variable, or the part of it at a numpy index."""
        if name in self._packed and isinstance(index, int) and index >= 0:
            # Twice as fast as the library, and outside its lock. The library reports any damage.
            with suppress(Exception):
                with LOCK:
                    _, chunk = self._packed[name].read_direct_chunk((index, 0, 0))
                return unpacked_chunk(chunk).reshape(self._shape)
        with using_netcdf(self._path):
            values = np.asarray(self._file[name][index])
        return UNIX_EPOCH + duration(values) if name == "time_bounds" else values

    def _is_packed(self, layer: Any) -> bool:
        """Whether each frame is one `packed_chunk`; another program may have rewritten the file."""
        stored = layer.dtype.str, layer.chunks, layer.shuffle, layer.compression, layer.fletcher32
        return stored == ("<f4", (1, *self._shape), True, "gzip", False)
