"""The rays of a tomography as netCDF: a sparse matrix of lengths, its rows, and its grid."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gnssmet.core.arrays import FloatArray
from gnssmet.formats.exports import MODELLED, RAYS_TITLE, Extract
from gnssmet.formats.netcdf import (
    add_axis,
    add_variable,
    create_netcdf,
)

FORMAT_VERSION = 1
AXES = {
    "height": ("m", "height above the GRS 80 ellipsoid"),
    "lat": ("degrees_north", "geodetic latitude"),
    "lon": ("degrees_east", "longitude"),
}
# Stored type, units and meaning.
RAY = {
    "time_gps": ("i8", "nanoseconds since 1970-01-01", "GPS time"),
    "station": ("S1", None, "station"),
    "satellite": ("S1", None, "satellite"),
    "azimuth_deg": ("f8", "degree", "azimuth, clockwise from north"),
    "elevation_deg": ("f8", "degree", "elevation of the satellite in a vacuum"),
    "slant_water_mm": ("f8", "mm", "water vapour along the whole ray"),
    "slant_water_sigma_mm": ("f8", "mm", "standard deviation of slant_water_mm"),
    "swd_m": ("f8", "m", "slant wet delay"),
    "swd_sigma_m": ("f8", "m", "standard deviation of swd_m"),
    "leaves_side": ("i1", None, "part of the ray lies beside the grid, below its top"),
    "modelled": ("i1", None, MODELLED),
}
ENTRY = {
    "entry_ray": ("i8", None, "row of the matrix"),
    "entry_voxel": ("i4", None, "column of the matrix: flat index into (height, lat, lon)"),
    "length_m": ("f4", "m", "length of the ray within the voxel"),
}
SITE = {"lat_deg": "degrees_north", "lon_deg": "degrees_east", "height_m": "m"}
USAGE = (
    "A = scipy.sparse.csr_array((length_m, (entry_ray, entry_voxel)), "
    "shape=(ray, height * lat * lon)); slant_water_mm = A @ density_g_m3.ravel() / 1000"
)


def write_rays(
    extract: Extract,
    edges: Mapping[str, FloatArray],
    pieces: Iterable[tuple[pd.DataFrame, Any]],
    path: Path,
) -> None:
    """`pieces` are slants with `leaves_side`, each with its rows of the matrix as a COO array."""
    with create_netcdf(path, RAYS_TITLE, FORMAT_VERSION) as file:
        file.setncatts({"name": extract.label, "simulated": int(extract.simulated), "usage": USAGE})
        _write_grid(file, edges)
        _write_sites(file, extract.stations)
        file.createDimension("satellite_letters", 3)
        _declare(file, "ray", RAY)
        _declare(file, "entry", ENTRY)
        for name in ("leaves_side", "modelled"):
            file[name].setncattr("dtype", "bool")  # xarray's mark
        for slants, matrix in pieces:
            first_ray, first_entry = len(file.dimensions["ray"]), len(file.dimensions["entry"])
            for name, (kind, *_) in RAY.items():
                file[name][first_ray:] = _stored(slants[name], kind, file[name].shape[-1])
            entries = (matrix.row.astype(np.int64) + first_ray, matrix.col, matrix.data)
            for name, values in zip(ENTRY, entries, strict=True):
                file[name][first_entry:] = values


def _write_grid(file: Any, edges: Mapping[str, FloatArray]) -> None:
    for axis, (units, meaning) in AXES.items():
        faces = edges[axis]
        centres = (faces[1:] + faces[:-1]) / 2
        for name, values, of in ((axis, centres, "centres"), (f"{axis}_edge", faces, "faces")):
            described = {"units": units, "long_name": f"{meaning} of the voxels' {of}"}
            add_axis(file, name, values, described)


def _write_sites(file: Any, stations: pd.DataFrame) -> None:
    file.createDimension("site", len(stations))
    file.createDimension("station_letters", max(len(name.encode()) for name in stations.index))
    file.createVariable("site", str, "site")[:] = stations.index.to_numpy(object)
    for column, units in SITE.items():
        variable = add_variable(file, f"site_{column}", "f8", ("site",), {"units": units})
        variable[:] = stations[column].to_numpy()


def _declare(
    file: Any, dimension: str, variables: Mapping[str, tuple[str, str | None, str]]
) -> None:
    file.createDimension(dimension, None)
    for name, (kind, units, meaning) in variables.items():
        on = (dimension, f"{name}_letters") if kind == "S1" else (dimension,)
        chunk = (16_384, *(len(file.dimensions[other]) for other in on[1:]))
        variable = file.createVariable(
            name, kind, on, chunksizes=chunk, fill_value=False, zlib=True, complevel=1
        )
        variable.set_var_chunk_cache(size=1 << 19)
        variable.setncatts({"long_name": meaning} | ({"units": units} if units else {}))
        if kind == "S1":
            variable.setncattr("_Encoding", "utf-8")
            variable.set_auto_chartostring(False)


def _stored(column: pd.Series, kind: str, letters: int) -> np.ndarray:
    if kind != "S1":
        return np.asarray(column.to_numpy().astype(kind))
    codes, names = pd.factorize(column)
    encoded = np.array([name.encode() for name in names], f"S{letters}")
    return np.asarray(encoded[codes].view("S1").reshape(len(column), letters))
