"""vapour.nc: the 3-D field as CF netCDF, written epoch by epoch."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.formats.map_file import WATER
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
from gnssmet.geodesy.time import UNIX_EPOCH, seconds_since

FORMAT_VERSION = 1
VAPOUR, SCORES, ANIMATION = "vapour.nc", "vapour_validation.csv", "vapour.gif"
LAYERS, SECTION, PROFILES = (f"vapour/{name}.png" for name in ("layers", "section", "profiles"))
VAPOUR_FILES = (VAPOUR, SCORES, ANIMATION, LAYERS, SECTION, PROFILES)
"""What a tomography adds to a run's folder."""

AXES = {
    "height": {
        "standard_name": "height_above_reference_ellipsoid",
        "units": "m",
        "positive": "up",
        "axis": "Z",
    },
    "lat": LATITUDE | {"axis": "Y"},
    "lon": LONGITUDE | {"axis": "X"},
}
TIME = {"standard_name": "time", "units": "seconds since 1970-01-01", "calendar": "standard"}
GEOID = {"standard_name": "geoid_height_above_reference_ellipsoid", "units": "m"}
BACKGROUNDS = ("climatology", "recent sondes", "weather model")
DENSITY = "mass_concentration_of_water_vapor_in_air"


def _with_sigma(name: str, long_name: str, units: str, standard: str = "") -> dict[str, Any]:
    value = {"long_name": long_name, "units": units, "ancillary_variables": f"{name}_sigma"}
    sigma = {"long_name": f"standard deviation of {name}", "units": units}
    if standard:
        value["standard_name"], sigma["standard_name"] = standard, f"{standard} standard_error"
    return {name: value, f"{name}_sigma": sigma}


VOXELS = {
    **_with_sigma("wet_refractivity", "wet refractivity", "ppm"),
    **_with_sigma("density", "water-vapour density", "g m-3", DENSITY),
    "variance_reduction": {
        "long_name": "share of the prior's variance that the observations removed",
        "units": "1",
    },
    "wet_refractivity_background": {"long_name": "wet refractivity a priori", "units": "ppm"},
}
COLUMNS = _with_sigma("ipw", "the field's precipitable water above the ground", "mm", WATER)


class VapourWriter:
    """Appends epochs."""

    def __init__(self, file: Any):
        self._file = file

    def append(
        self, time: np.datetime64, background: str, values: Mapping[str, FloatArray]
    ) -> None:
        """Add the `VOXELS` and `COLUMNS` of a time that is later than all before."""
        index = len(self._file.dimensions["time"])
        self._file["time"][index] = seconds_since(time, UNIX_EPOCH)
        self._file["background"][index] = BACKGROUNDS.index(background)
        for name in VOXELS | COLUMNS:
            self._file[name][index] = values[name]

    def describe(self, **attributes: str | float) -> None:
        """Add global attributes."""
        self._file.setncatts(attributes)


@contextmanager
def write_vapour(
    path: Path, faces: Mapping[str, FloatArray], surface_m: FloatArray, geoid_m: FloatArray
) -> Iterator[VapourWriter]:
    """A new file, with the voxels' faces along each of the `AXES`."""
    with create_netcdf(path, "Water vapour from GNSS tomography", FORMAT_VERSION) as file:
        file.setncatts({"Conventions": "CF-1.8", "history": "reconstructed by gnssmet"})
        file.createDimension("time", None)
        file.createDimension("bounds", 2)
        add_variable(file, "time", "f8", ("time",), TIME | {"axis": "T"})
        for name, described in AXES.items():
            bounds = np.column_stack([faces[name][:-1], faces[name][1:]])
            add_axis(file, name, bounds.mean(axis=1), described | {"bounds": f"{name}_bounds"})
            add_variable(file, f"{name}_bounds", "f8", (name, "bounds"), {})[:] = bounds
        add_variable(file, "surface_altitude", "f4", ("lat", "lon"), SURFACE_ALTITUDE)[:] = (
            surface_m
        )
        add_variable(file, "geoid_undulation", "f4", ("lat", "lon"), GEOID)[:] = geoid_m
        kinds = {
            "long_name": "source of the background",
            "flag_values": np.arange(len(BACKGROUNDS), dtype="i1"),
            "flag_meanings": " ".join(name.replace(" ", "_") for name in BACKGROUNDS),
        }
        add_variable(file, "background", "i1", ("time",), kinds)
        packed: dict[str, Any] = {"fill_value": np.nan, "zlib": True, "complevel": 1}
        for name, described in (VOXELS | COLUMNS).items():
            axes = tuple(AXES)[name in COLUMNS :]
            packed["chunksizes"] = (1, *(len(faces[axis]) - 1 for axis in axes))
            mean = {"cell_methods": "height: mean"} if name in VOXELS else {}
            variable = add_variable(file, name, "f4", ("time", *axes), described | mean, **packed)
            variable.set_var_chunk_cache(size=0)
        yield VapourWriter(file)


def read_description(path: NetcdfFile) -> dict[str, Any]:
    """The global attributes."""
    with open_netcdf(path, FORMAT_VERSION) as file:
        return {name: file.getncattr(name) for name in file.ncattrs()}
