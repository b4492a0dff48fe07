"""Elevation models in GeoTIFF, such as SRTM and the Copernicus DEM."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import numpy as np

from gnssmet.formats.format import Format
from gnssmet.formats.netcdf_input import packed_content
from gnssmet.formats.profiles.grid import Grid
from gnssmet.formats.source import Source
from gnssmet.formats.terrain.model import KIND, METRES_PER, Terrain, check_size


@dataclass(frozen=True)
class _Reader:
    source: Source

    def __call__(self, rows: slice, columns: slice) -> np.ndarray:
        with _opened(self.source) as file:
            spans = [(rows.start, rows.stop)]
            if rows.step > 1:
                spans = [(row, row + 1) for row in np.r_[rows]]
            windows = ((span, (columns.start, columns.stop)) for span in spans)
            blocks = [
                file.read(1, window=window, masked=True)[:, :: columns.step].astype(np.float32)
                for window in windows
            ]
            stored = np.ma.filled(np.ma.vstack(blocks), np.nan)
            return np.asarray((stored * file.scales[0] + file.offsets[0]) * METRES_PER[_unit(file)])


def read_terrain_geotiff(source: Source) -> Terrain:
    """A handle on the heights."""
    with _opened(source) as file:
        if file.count != 1 or file.dtypes[0] == "uint8" or _unit(file) not in METRES_PER:
            remedy = "An elevation model has one band of heights in metres."
            raise source.error("this TIFF is no elevation model", remedy=remedy)
        place = file.transform
        if not file.crs or place.b or place.d:
            remedy = "Give it a coordinate system with north up, for example with gdalwarp."
            raise source.error("this TIFF does not lie on a known, upright grid", remedy=remedy)
        check_size(source, file.height, file.width)
        # The transform places the cells' corners, and a height holds at the centre.
        y = place.f + place.e * (np.arange(file.height) + 0.5)
        x = place.c + place.a * (np.arange(file.width) + 0.5)
        grid = Grid.of(y, x, None if file.crs.is_geographic else file.crs.to_wkt())
    return Terrain(source, grid, _Reader(source))


def _unit(file: Any) -> str:
    return str(file.units[0] or "").lower()


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    try:
        import rasterio
    except ImportError:
        remedy = "Install it with: pip install 'gnssmet[geotiff]'"
        raise source.error("GeoTIFF needs the extra `geotiff`", remedy=remedy) from None
    content = packed_content(source)
    try:
        with warnings.catch_warnings(
            action="ignore", category=rasterio.errors.NotGeoreferencedWarning
        ):
            file = rasterio.open(BytesIO(content) if content else source.path, driver="GTiff")
        with file:
            yield file
    except (OSError, ValueError, rasterio.errors.RasterioError) as error:
        raise source.error(f"this GeoTIFF cannot be read ({error})") from None


def _recognises(source: Source) -> bool:
    return source.head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))


FORMAT: Format = Format("Elevation model (GeoTIFF)", KIND, _recognises, read_terrain_geotiff)
