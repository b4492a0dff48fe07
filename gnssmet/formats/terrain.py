"""Elevation models in netCDF (GEBCO, ETOPO, GMT, GDAL) and GeoTIFF (SRTM, Copernicus DEM).

Only the window that is asked for is ever read.
"""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from gnssmet.core.arrays import FloatArray, IntArray
from gnssmet.core.errors import InputError
from gnssmet.formats.format import Format, Kind
from gnssmet.formats.grid import Grid, across_seam
from gnssmet.formats.netcdf import (
    SURFACE_ALTITUDE,
    add_axis,
    add_variable,
    axis_of,
    check_not_truncated,
    create_netcdf,
    is_netcdf,
    open_foreign_netcdf,
    unit_of,
    unpacked_content,
)
from gnssmet.formats.source import Source
from gnssmet.geodesy.heights import geoid_undulation_m

MAX_AXIS_NODES = 2_000_000
"""Rows or columns of a file. One arc second round the globe takes 1.3 million."""
MAX_WINDOW_NODES = 3000
"""On one axis. A larger window is decimated: only every second, third, ... node is read."""
MIN_ALTITUDE_M, MAX_ALTITUDE_M = (
    -11_100.0,
    9000.0,
)  # beyond the deepest trench and the highest summit
METRES_PER = dict.fromkeys(("", "m", "meter", "meters", "metre", "metres"), 1.0) | {
    "km": 1000.0,
    "dm": 0.1,
    "cm": 0.01,
    **dict.fromkeys(
        ("us-ft", "ftus", "ussurveyfoot", "us_survey_foot", "us_survey_feet"), 1200 / 3937
    ),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
}

FORMAT_VERSION = 1
"""Of what `write_terrain_netcdf` writes."""
# How the netCDF variable of heights is told.
VARIABLE_NAMES = ("z", "band1", "h", "hgt", "hsurf", "alt", "height", "dem", "dtm", "data")
NAME_PARTS = (
    "elev",
    "altitude",
    "topo",
    "orog",
    "terrain",
    "relief",
    "surface_height",
    "_dem",
    "height_above",
)
ELLIPSOIDAL = re.compile("ellips|^hae$")
"""In the name of a height that is not above sea level."""
DATUM_ATTRIBUTES = ("vertical_datum", "vert_crs_name", "geospatial_vertical_datum")
GEOID_NAME_PARTS = ("geoid", "undulation")


@dataclass(frozen=True)
class Terrain:
    """A handle on a file's heights."""

    source: Source
    grid: Grid
    read: Callable[[slice, slice], np.ndarray]
    """Metres on some rows and columns; NaN where the file has none."""
    ellipsoidal: bool = False
    """Whether the file declares those to be above the ellipsoid."""

    def altitude_m(self, row: IntArray, column: IntArray, stride: int) -> FloatArray:
        """Heights above sea level at nodes whose rows and columns are multiples of `stride`."""
        altitude_m, west = np.empty(len(row)), column < self.grid.shape[1] // 2
        # An area across the seam of a global grid lies at both its ends.
        for half in filter(np.any, (west, ~west)):
            i, j = row[half], column[half]
            window = self.read(*(slice(k.min(), k.max() + 1, stride) for k in (i, j)))
            altitude_m[half] = window[(i - i.min()) // stride, (j - j.min()) // stride]
        # Fill values that the file does not declare, such as -32768.
        void = (altitude_m < MIN_ALTITUDE_M) | np.isin(altitude_m, (-9999, 9999, 32767))
        altitude_m[void] = np.nan
        if (altitude_m > MAX_ALTITUDE_M).any():
            cause = f"it holds a height of {np.nanmax(altitude_m):.0f} m"
            raise self.source.error(cause, remedy="Give an elevation model in metres.")
        if self.ellipsoidal:
            altitude_m -= geoid_undulation_m(
                *self.grid.place(row.astype(float), column.astype(float))
            )
        return altitude_m

    def stride_for(self, row: FloatArray, column: FloatArray) -> int:
        """The step between the nodes that are read for these fractional rows and columns."""
        columns = self.grid.shape[1]
        across = min(np.ptp(column), np.ptp((column + columns // 2) % columns))
        return int(max(np.ptp(row), across) // MAX_WINDOW_NODES) + 1


@dataclass(frozen=True)
class _NetcdfReader:
    source: Source
    name: str
    y: str
    x: str
    metres: float
    order: IntArray | None
    """The file's column for each of the grid's, if the region is cut across a seam."""

    def __call__(self, rows: slice, columns: slice) -> np.ndarray:
        with open_foreign_netcdf(self.source) as file:
            variable = file[self.name]
            # Row by row, since the library reads a stride value by value.
            wanted = np.r_[columns] if self.order is None else self.order[columns]
            along = slice(wanted.min(), wanted.max() + 1)
            parts = [rows] if rows.step == 1 else [slice(i, i + 1) for i in np.r_[rows]]
            blocks = [self._block(variable, part, along)[:, wanted - along.start] for part in parts]
            return np.asarray(np.vstack(blocks) * self.metres)

    def _block(self, variable: Any, rows: slice, columns: slice) -> np.ndarray:
        names = variable.dimensions
        stored = variable[tuple({self.y: rows, self.x: columns}.get(name, 0) for name in names)]
        values = np.ma.filled(stored.astype(np.float32), np.nan)
        return np.asarray(values if names.index(self.y) < names.index(self.x) else values.T)


@dataclass(frozen=True)
class _GeotiffReader:
    source: Source
    metres: float

    def __call__(self, rows: slice, columns: slice) -> np.ndarray:
        with _open_geotiff(self.source) as file:
            spans = [(rows.start, rows.stop)]
            if rows.step > 1:
                spans = [(row, row + 1) for row in np.r_[rows]]
            windows = ((span, (columns.start, columns.stop)) for span in spans)
            blocks = [
                file.read(1, window=window, masked=True)[:, :: columns.step].astype(np.float32)
                for window in windows
            ]
            stored = np.ma.filled(np.ma.vstack(blocks), np.nan)
            return np.asarray((stored * file.scales[0] + file.offsets[0]) * self.metres)


def read_terrain_netcdf(source: Source) -> Terrain:
    """A handle on the heights."""
    with open_foreign_netcdf(source) as file:
        check_not_truncated(source, file)
        variable = _altitude_variable(file)
        y, x = (file[name] for name in _horizontal_dimensions(variable))
        if _is_eastward(y):
            y, x = x, y
        _check_size(source, y.size, x.size)
        crs = _netcdf_crs(file, variable)
        grid, order = _netcdf_grid(source, crs, y, x)
        described = [getattr(variable, key, "") for key in ("name", "standard_name", "long_name")]
        described += [
            getattr(owner, key, "") for owner in (variable, file) for key in DATUM_ATTRIBUTES
        ]
        ellipsoidal, metres = _vertical_axis(crs)
        ellipsoidal |= any(ELLIPSOIDAL.search(str(text).lower()) for text in described)
        metres = METRES_PER[unit_of(variable)] if unit_of(variable) else metres
        metres *= -1 if str(getattr(variable, "positive", "")).lower() == "down" else 1
        reader = _NetcdfReader(source, variable.name, y.name, x.name, metres, order)
        return Terrain(source, grid, reader, ellipsoidal)


def read_terrain_geotiff(source: Source) -> Terrain:
    """A handle on the heights."""
    with _open_geotiff(source) as file:
        if file.count != 1 or file.dtypes[0] == "uint8" or _band_unit(file) not in METRES_PER:
            remedy = "An elevation model has one band of heights in metres."
            raise source.error("this TIFF is not an elevation model", remedy=remedy)
        place = file.transform
        if not file.crs or place.b or place.d:
            remedy = "Give it a coordinate system with north up, for example with gdalwarp."
            raise source.error("this TIFF does not lie on a known, upright grid", remedy=remedy)
        _check_size(source, file.height, file.width)
        # The transform places the cells' corners, and a height holds at the centre.
        y = place.f + place.e * (np.arange(file.height) + 0.5)
        x = place.c + place.a * (np.arange(file.width) + 0.5)
        from pyproj import CRS

        crs = CRS(file.crs.to_wkt(version="WKT2_2019"))
        grid = Grid.of(y, x, None if crs.is_geographic else _horizontal_wkt(crs))
        ellipsoidal, metres = _vertical_axis(crs)
        metres = METRES_PER[_band_unit(file)] if _band_unit(file) else metres
    return Terrain(source, grid, _GeotiffReader(source, metres), ellipsoidal)


def write_terrain_netcdf(
    path: Path,
    axes_m: tuple[FloatArray, FloatArray],
    altitude_m: FloatArray,
    crs_wkt: str,
    attributes: Mapping[str, str],
) -> None:
    """Heights above sea level on (y, x) of a projection."""
    with create_netcdf(path, "Terrain under a network", FORMAT_VERSION) as file:
        file.setncatts(dict(attributes))
        for name, values in zip("xy", axes_m, strict=True):
            described = {"standard_name": f"projection_{name}_coordinate", "units": "m"}
            add_axis(file, name, values, described)
        add_variable(file, "crs", "i4", (), {"crs_wkt": crs_wkt})
        described, packed = (
            SURFACE_ALTITUDE | {"grid_mapping": "crs"},
            {"zlib": True, "complevel": 1},
        )
        add_variable(file, "elevation", "f4", ("y", "x"), described, **packed)[:] = altitude_m


def _check_size(source: Source, rows: int, columns: int) -> None:
    """Refuse a grid that is too large, or is no surface."""
    if max(rows, columns) > MAX_AXIS_NODES or min(rows, columns) < 2:
        cause = (
            f"it has {rows:,} × {columns:,} heights, and the limits are 2 and {MAX_AXIS_NODES:,}"
        )
        raise source.error(cause, remedy="Give a model of the network's area.")


def _horizontal_dimensions(variable: Any) -> list[str]:
    """Its dimensions, without a single time or band."""
    sizes = zip(variable.dimensions, variable.shape, strict=True)
    return [name for name, size in sizes if size != 1]


def _altitude_variable(file: Any) -> Any:
    """The variable of heights, or None. A file with further fields in time is something else."""
    found = []
    for variable in file.variables.values():
        words = [getattr(variable, key, "") for key in ("name", "standard_name", "long_name")]
        text, plane = str(words).lower(), _horizontal_dimensions(variable)
        named = variable.name.lower() in VARIABLE_NAMES or any(word in text for word in NAME_PARTS)
        placed = len(plane) == 2 and all(name in file.variables for name in plane)
        if named and placed and unit_of(variable) in METRES_PER:
            subject = re.sub(r"(above|over|relative.to).*?(?='|$)", "", text)
            found += [] if any(word in subject for word in GEOID_NAME_PARTS) else [variable]
        elif variable.ndim > 2:
            return None
    return found[0] if found else None


def _is_eastward(axis: Any) -> bool:
    return axis.name.lower().startswith(("lon", "x", "east")) or "east" in unit_of(axis)


def _netcdf_crs(file: Any, variable: Any) -> Any:
    """The pyproj CRS of its grid mapping, or None."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    mapping = file.variables.get(getattr(variable, "grid_mapping", ""))
    try:
        return None if mapping is None else CRS.from_cf(vars(mapping))
    except (CRSError, KeyError):
        return None


def _netcdf_grid(source: Source, crs: Any, y: Any, x: Any) -> tuple[Grid, IntArray | None]:
    """The grid, and the order in which it takes the file's columns if that is not their own."""
    named = "degree" in unit_of(x) or x.name.lower().startswith("lon")
    if crs is not None and crs.is_projected and not named:
        own_m = crs.axis_info[0].unit_conversion_factor
        scale = METRES_PER.get(unit_of(x) or "?", own_m) / own_m
        return Grid.of(scale * axis_of(y), scale * axis_of(x), _horizontal_wkt(crs)), None
    # GMT names the axes of latitude and longitude y and x, and may say no more.
    fits = not unit_of(x) and np.abs(axis_of(y)).max() <= 90 and np.abs(axis_of(x)).max() <= 360
    if not (named or fits or crs is not None):
        remedy = "Give it a grid_mapping, or convert it to latitude and longitude."
        raise source.error("it does not say what its coordinates are", remedy=remedy)
    order = across_seam(axis_of(x))
    return Grid.of(axis_of(y), axis_of(x)[order]), order if order[0] else None


def _horizontal_wkt(crs: Any) -> str:
    return str(crs.to_2d().to_wkt())


def _vertical_axis(crs: Any) -> tuple[bool, float]:
    """Whether a CRS's heights are ellipsoidal, and the metres upward in one of their units."""
    if crs is None or len(crs.axis_info) < 3:
        return False, 1.0
    axis, names = crs.axis_info[2], [part.name for part in crs.sub_crs_list[1:]]
    ellipsoidal = any(ELLIPSOIDAL.search(name.lower()) for name in (axis.name, *names))
    return ellipsoidal, axis.unit_conversion_factor * (-1 if axis.direction == "down" else 1)


def _is_netcdf_terrain(source: Source) -> bool:
    if not is_netcdf(source):
        return False
    try:
        with open_foreign_netcdf(source) as file:
            return _altitude_variable(file) is not None
    except InputError:
        return False


def _band_unit(file: Any) -> str:
    return str(file.units[0] or "").lower().replace(" ", "")


@contextmanager
def _open_geotiff(source: Source) -> Iterator[Any]:
    try:
        import rasterio
    except ImportError:
        remedy = "Install it with: pip install 'gnssmet[geotiff]'"
        raise source.error("GeoTIFF needs the extra `geotiff`", remedy=remedy) from None
    content = unpacked_content(source)
    try:
        # Without this option GDAL hides the vertical system of a GeoTIFF 1.0.
        with rasterio.Env(GTIFF_REPORT_COMPD_CS=True):
            with warnings.catch_warnings(
                action="ignore", category=rasterio.errors.NotGeoreferencedWarning
            ):
                file = rasterio.open(BytesIO(content) if content else source.path, driver="GTiff")
            with file:
                yield file
    except (OSError, ValueError, rasterio.errors.RasterioError) as error:
        raise source.error(f"this GeoTIFF cannot be read ({error})") from error


def _is_tiff(source: Source) -> bool:
    return source.head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))


FORMATS = (
    Format("Elevation model (netCDF)", Kind.TERRAIN, _is_netcdf_terrain, read_terrain_netcdf),
    Format("Elevation model (GeoTIFF)", Kind.TERRAIN, _is_tiff, read_terrain_geotiff),
)
