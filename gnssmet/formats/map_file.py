"""ipw.nc: the maps as CF netCDF, written frame by frame."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyproj import CRS

from gnssmet.core.arrays import FloatArray
from gnssmet.formats.netcdf import (
    LATITUDE,
    LONGITUDE,
    SURFACE_ALTITUDE,
    NetcdfFile,
    add_axis,
    add_variable,
    create_netcdf,
    open_dataset,
    open_netcdf,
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
    layers: dict[str, np.ndarray]
    """LAYERS on (y, x)."""
    station_mm: FloatArray
    """Each station's IPW; NaN without data."""
    used: np.ndarray
    """Whether it has data, and is no outlier."""


class MapWriter:
    """Appends frames."""

    def __init__(self, file: Any):
        self._file = file

    def append(self, frame: Frame) -> None:
        """Add a frame that is later than all before."""
        index = len(self._file.dimensions["time"])
        bounds_s = seconds_since(np.array(frame[:2]), UNIX_EPOCH)
        self._file["time"][index], self._file["time_bounds"][index] = bounds_s.mean(), bounds_s
        for name in _layers_of(self._file):
            step = np.float32(STEPS[self._file[name].units])
            self._file[name][index] = np.round(frame.layers[name] / step) * step
        self._file["station_ipw"][:, index] = frame.station_mm
        self._file["station_used"][:, index] = frame.used

    def store_keys(self, keys: Iterable[str]) -> None:
        """Store each day's cache key, by which a later run tells the frames that it can reuse."""
        self._file.day_keys = " ".join(keys) or "none"


@contextmanager
def write_maps(
    path: Path,
    axes_m: tuple[FloatArray, FloatArray],
    lat_lon_deg: tuple[FloatArray, FloatArray],
    surface_m: FloatArray,
    crs: CRS,
    attributes: Mapping[str, Any],
    stations: pd.DataFrame,
) -> Iterator[MapWriter]:
    """A new file on the grid with these x and y axes, for stations placed in it, by name."""
    with create_netcdf(path, "Integrated precipitable water from GNSS", FORMAT_VERSION) as file:
        file.setncatts({"Conventions": "CF-1.8", "history": "mapped by gnssmet", **attributes})
        file.createDimension("time", None)
        file.createDimension("bounds", 2)
        add_variable(file, "time", "f8", ("time",), TIME)
        add_variable(file, "time_bounds", "f8", ("time", "bounds"), {})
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
        surface = SURFACE_ALTITUDE | on_grid
        add_variable(file, "surface_height", "f4", ("y", "x"), surface, **packed)[:] = surface_m
        packed["chunksizes"] = (1, *surface_m.shape)
        for name, described in LAYERS.items():
            if name == "ipw_background" and "background" not in attributes:
                continue
            described = {"units": "mm", "cell_methods": "time: mean"} | described | on_grid
            layer = add_variable(file, name, "f4", ("time", "y", "x"), described, **packed)
            layer.set_var_chunk_cache(size=0)
        _add_stations(file, stations)
        yield MapWriter(file)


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


def stored_keys(path: NetcdfFile) -> list[str]:
    """Those given to `store_keys`."""
    with open_netcdf(path, FORMAT_VERSION) as file:
        return str(file.day_keys).split()


def read_frames(path: NetcdfFile, start: np.datetime64, end: np.datetime64) -> Iterator[Frame]:
    """The frames that begin at `start` or later, and before `end`."""
    with open_netcdf(path, FORMAT_VERSION) as file:
        bounds = UNIX_EPOCH + duration(file["time_bounds"][:])
        for name in _layers_of(file):
            file[name].set_var_chunk_cache(size=0)
        for index in range(*np.searchsorted(bounds[:, 0], [start, end])):
            layers = {name: file[name][index] for name in _layers_of(file)}
            stations = file["station_ipw"][:, index], file["station_used"][:, index]
            yield Frame(bounds[index, 0], bounds[index, 1], layers, *stations)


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
        self._path = path
        with using_netcdf(path):
            self._file = file = open_dataset(path, FORMAT_VERSION)
            self.attributes: dict[str, Any] = vars(file)
            self.crs_attributes: dict[str, Any] = vars(file["crs"])
            for name in _layers_of(file):
                file[name].set_var_chunk_cache(size=0)

    def __enter__(self) -> "MapReader":
        return self

    def __exit__(self, *_: object) -> None:
        with using_netcdf(self._path):
            self._file.close()

    def __contains__(self, name: str) -> bool:
        return name in self._file.variables

    def read(self, name: str, index: Any = ...) -> np.ndarray:
        """A variable, or the part of it at a numpy index."""
        with using_netcdf(self._path):
            values = np.asarray(self._file[name][index])
        return UNIX_EPOCH + duration(values) if name == "time_bounds" else values
