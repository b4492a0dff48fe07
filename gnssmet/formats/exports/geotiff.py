"""One frame of the maps as a GeoTIFF."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gnssmet.core.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

BANDS = ("ipw", "ipw_sigma")


def write_geotiff(frame: "xr.Dataset", tags: Mapping[str, str], path: Path) -> None:
    """One time of ipw.nc, north up, with NaN outside the network."""
    try:
        from rasterio.io import MemoryFile
        from rasterio.transform import Affine
    except ImportError:
        remedy = "Install it with: pip install 'gnssmet[geotiff]'"
        raise InputError("GeoTIFF needs the extra `geotiff`", remedy) from None
    x_m, y_m = frame["x"].to_numpy(), frame["y"].to_numpy()
    width_m, height_m = x_m[1] - x_m[0], y_m[1] - y_m[0]
    # The axes name the cells' centres, and the transform their corners.
    transform = Affine(width_m, 0, x_m[0] - width_m / 2, 0, -height_m, y_m[-1] + height_m / 2)
    # Built in memory, because GDAL does not report a disk that fills up while it closes a file.
    with MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            width=len(x_m),
            height=len(y_m),
            count=len(BANDS),
            dtype="float32",
            crs=frame["crs"].attrs["crs_wkt"],
            transform=transform,
            nodata=np.nan,
            compress="deflate",
            predictor=3,
        ) as file:
            file.write(np.array([frame[name].to_numpy()[::-1] for name in BANDS], np.float32))
            file.descriptions, file.units = BANDS, ("mm",) * len(BANDS)
            file.update_tags(**tags)
        path.write_bytes(memory.read())
