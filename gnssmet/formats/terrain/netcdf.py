"""Elevation models in netCDF, such as GEBCO, ETOPO and what GMT or GDAL write."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.core.errors import InputError
from gnssmet.formats.format import Format
from gnssmet.formats.netcdf import create_netcdf
from gnssmet.formats.netcdf_input import axis_of, check_whole, opened, unit_of
from gnssmet.formats.profiles.grid import Grid
from gnssmet.formats.source import Source
from gnssmet.formats.terrain.model import KIND, METRES_PER, Terrain, check_size

FORMAT_VERSION = 1
NAMES = ("z", "band1", "h", "hgt", "hsurf", "alt", "height", "dem", "dtm", "data")
WORDS = ("elev", "altitude", "topo", "orog", "terrain", "relief", "surface_height", "_dem")
NOT_GROUND = ("geoid", "undulation")


@dataclass(frozen=True)
class _Reader:
    source: Source
    name: str
    y: str
    x: str

    def __call__(self, rows: slice, columns: slice) -> np.ndarray:
        with opened(self.source) as file:
            variable = file[self.name]
            # Row by row, since the library reads a stride value by value.
            along = slice(columns.start, columns.stop)
            parts = [rows] if rows.step == 1 else [slice(i, i + 1) for i in np.r_[rows]]
            blocks = [
                self._block(variable, part, along)[:, :: columns.step].copy() for part in parts
            ]
            return np.asarray(np.vstack(blocks) * METRES_PER[unit_of(variable)])

    def _block(self, variable: Any, rows: slice, columns: slice) -> np.ndarray:
        names = variable.dimensions
        stored = variable[tuple({self.y: rows, self.x: columns}.get(name, 0) for name in names)]
        values = np.ma.filled(stored.astype(np.float32), np.nan)
        return np.asarray(values if names.index(self.y) < names.index(self.x) else values.T)


def read_terrain_netcdf(source: Source) -> Terrain:
    """A handle on the heights."""
    with opened(source) as file:
        check_whole(source, file)
        variable = _heights(file)
        y, x = (file[name] for name in _plane_of(variable))
        if _is_eastward(y):
            y, x = x, y
        check_size(source, y.size, x.size)
        grid = _grid(source, file, variable, y, x)
        return Terrain(source, grid, _Reader(source, variable.name, y.name, x.name))


def write_terrain_netcdf(
    path: Path,
    axes_m: tuple[FloatArray, FloatArray],
    altitude_m: FloatArray,
    crs_wkt: str,
    attributes: Mapping[str, str],
) -> None:
    """Heights on (y, x) of a projection."""
    with create_netcdf(path, "Terrain under a network", FORMAT_VERSION) as file:
        file.setncatts(dict(attributes))
        for name, values in zip("xy", axes_m, strict=True):
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "f8", name)
            axis.setncatts({"standard_name": f"projection_{name}_coordinate", "units": "m"})
            axis[:] = values
        file.createVariable("crs", "i4").crs_wkt = crs_wkt
        heights = file.createVariable("elevation", "f4", ("y", "x"), zlib=True, complevel=1)
        heights.setncatts(
            {"standard_name": "surface_altitude", "units": "m", "grid_mapping": "crs"}
        )
        heights[:] = altitude_m


def _plane_of(variable: Any) -> list[str]:
    """Its dimensions, without a single time or band."""
    sizes = zip(variable.dimensions, variable.shape, strict=True)
    return [name for name, size in sizes if size != 1]


def _heights(file: Any) -> Any:
    """The variable of heights, or None. A file with further fields in time is something else."""
    found = []
    for variable in file.variables.values():
        words = [getattr(variable, key, "") for key in ("name", "standard_name", "long_name")]
        text, plane = str(words).lower(), _plane_of(variable)
        named = variable.name.lower() in NAMES or any(word in text for word in WORDS)
        placed = len(plane) == 2 and all(name in file.variables for name in plane)
        if named and placed and unit_of(variable) in METRES_PER:
            found += [] if any(word in text for word in NOT_GROUND) else [variable]
        elif variable.ndim > 2:
            return None
    return found[0] if found else None


def _is_eastward(axis: Any) -> bool:
    return axis.name.lower().startswith(("lon", "x", "east")) or "east" in unit_of(axis)


def _grid(source: Source, file: Any, variable: Any, y: Any, x: Any) -> Grid:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    if "degree" in unit_of(x) or x.name.lower().startswith("lon"):
        return Grid.of(axis_of(y), axis_of(x))
    try:
        crs = CRS.from_cf(vars(file[variable.grid_mapping]))
    except (AttributeError, IndexError, CRSError):
        # GMT names the axes of latitude and longitude y and x, and may say no more.
        if not unit_of(x) and np.abs(axis_of(y)).max() <= 90 and np.abs(axis_of(x)).max() <= 360:
            return Grid.of(axis_of(y), axis_of(x))
        remedy = "Give it a grid_mapping, or convert it to latitude and longitude."
        raise source.error("it does not say what its coordinates are", remedy=remedy) from None
    scale = 1000.0 if unit_of(x) == "km" else 1.0
    return Grid.of(
        scale * axis_of(y), scale * axis_of(x), crs.to_wkt() if crs.is_projected else None
    )


def _recognises(source: Source) -> bool:
    if not source.head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        return False
    try:
        with opened(source) as file:
            return _heights(file) is not None
    except InputError:
        return False


FORMAT: Format = Format("Elevation model (netCDF)", KIND, _recognises, read_terrain_netcdf)
