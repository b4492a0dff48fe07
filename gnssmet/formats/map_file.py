"""ipw.nc: the maps as CF netCDF, written frame by frame."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.formats.netcdf import create_netcdf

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
}
ON_GRID = {"grid_mapping": "crs", "coordinates": "lat lon"}


class MapWriter:
    """Appends frames."""

    def __init__(self, file: Any):
        self._file = file

    def append(
        self, start: np.datetime64, end: np.datetime64, layers: Mapping[str, FloatArray]
    ) -> None:
        """Add one frame, with every layer of LAYERS."""
        index = len(self._file.dimensions["time"])
        bounds_s = (np.array([start, end]) - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        self._file["time"][index], self._file["time_bounds"][index] = bounds_s.mean(), bounds_s
        for name in LAYERS:
            self._file[name][index] = layers[name]


@contextmanager
def write_maps(
    path: Path,
    axes_m: tuple[FloatArray, FloatArray],
    lat_lon_deg: tuple[FloatArray, FloatArray],
    surface_m: FloatArray,
    grid_mapping: Mapping[str, Any],
    attributes: Mapping[str, Any],
) -> Iterator[MapWriter]:
    """A new file on the grid with these x and y axes."""
    with create_netcdf(path, "Integrated precipitable water from GNSS", FORMAT_VERSION) as file:
        file.setncatts({"Conventions": "CF-1.8", "history": "mapped by gnssmet", **attributes})

        def add(
            name: str, kind: str, on: tuple[str, ...], described: Mapping[str, Any], **options: Any
        ) -> Any:
            variable = file.createVariable(name, kind, on, **options)
            variable.setncatts(dict(described))
            return variable

        file.createDimension("time", None)
        file.createDimension("bounds", 2)
        time = {
            "standard_name": "time",
            "units": "seconds since 1970-01-01",
            "calendar": "standard",
        }
        add("time", "f8", ("time",), time | {"axis": "T", "bounds": "time_bounds"})
        add("time_bounds", "f8", ("time", "bounds"), {})
        for name, values in zip("xy", axes_m, strict=True):
            file.createDimension(name, len(values))
            axis = {
                "standard_name": f"projection_{name}_coordinate",
                "units": "m",
                "axis": name.upper(),
            }
            add(name, "f8", (name,), axis)[:] = values
        add("lat", "f4", ("y", "x"), {"standard_name": "latitude", "units": "degrees_north"})[:] = (
            lat_lon_deg[0]
        )
        add("lon", "f4", ("y", "x"), {"standard_name": "longitude", "units": "degrees_east"})[:] = (
            lat_lon_deg[1]
        )
        add("crs", "i4", (), grid_mapping)
        packed = {"fill_value": np.nan, "zlib": True, "complevel": 1}
        surface = {"standard_name": "surface_altitude", "units": "m", **ON_GRID}
        add("surface_height", "f4", ("y", "x"), surface, **packed)[:] = surface_m
        for name, described in LAYERS.items():
            described = described | ON_GRID | {"units": "mm", "cell_methods": "time: mean"}
            chunk = {"chunksizes": (1, *surface_m.shape), "least_significant_digit": 3}
            add(name, "f4", ("time", "y", "x"), described, **packed, **chunk).set_var_chunk_cache(
                size=0
            )
        yield MapWriter(file)
