"""traced.nc: what was traced on a weather model's grid, written one epoch at a time."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.formats.grid import Grid
from gnssmet.formats.netcdf import (
    LATITUDE,
    LONGITUDE,
    add_variable,
    create_netcdf,
)

FORMAT_VERSION = 1
LAYERS = {
    "zhd_m": "zenith hydrostatic delay",
    "zwd_m": "zenith wet delay",
    "ipw_mm": "integrated precipitable water",
    "tm_k": "weighted mean temperature",
    "hydrostatic_gradient_north_m": "hydrostatic delay gradient to the north",
    "hydrostatic_gradient_east_m": "hydrostatic delay gradient to the east",
    "wet_gradient_north_m": "wet delay gradient to the north",
    "wet_gradient_east_m": "wet delay gradient to the east",
    "zhd_minus_unb3m_m": "zenith hydrostatic delay less that of UNB3m",
    "zwd_minus_unb3m_m": "zenith wet delay less that of UNB3m",
}
UNITS = {"m": "m", "mm": "mm", "k": "K"}

Append = Callable[[np.datetime64, Mapping[str, FloatArray]], None]


@contextmanager
def write_traced(path: Path, grid: Grid, surface_m: FloatArray, surface: str) -> Iterator[Append]:
    """Gives a function that appends one epoch's `LAYERS`."""
    with create_netcdf(path, "Delays traced through a weather model", FORMAT_VERSION) as file:
        file.setncatts({"Conventions": "CF-1.8", "surface": surface})
        for name, size in zip(("time", "y", "x"), (None, *grid.shape), strict=True):
            file.createDimension(name, size)
        described = {"standard_name": "time", "units": "seconds since 1970-01-01"}
        time = add_variable(file, "time", "f8", ("time",), described)
        lat_deg, lon_deg = grid.place(*np.indices(grid.shape))
        for name, described, values in (
            ("lat", LATITUDE, lat_deg),
            ("lon", LONGITUDE, lon_deg),
            ("altitude_m", {"standard_name": "altitude", "units": "m"}, surface_m),
        ):
            add_variable(file, name, "f4", ("y", "x"), described, zlib=True)[:] = values
        for name, long_name in LAYERS.items():
            units = UNITS[name.rsplit("_", 1)[1]]
            described = {"long_name": long_name, "units": units, "coordinates": "lat lon"}
            on = ("time", "y", "x")
            variable = add_variable(file, name, "f4", on, described, fill_value=np.nan)
            variable.set_var_chunk_cache(0)  # or the library keeps many epochs in memory

        def append(epoch: np.datetime64, layers: Mapping[str, FloatArray]) -> None:
            index = len(time)
            time[index] = epoch.astype("datetime64[s]").astype(np.int64)
            for name in LAYERS:
                file[name][index] = layers[name]

        yield append
