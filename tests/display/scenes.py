"""Networks and maps whose every value is known."""

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from gnssmet.display.basemap import View
from gnssmet.maps.plane import Plane
from gnssmet.maps.region import plan_region
from gnssmet.maps.settings import MapSettings

START = np.datetime64("2024-12-31T23:00", "ns")
FRAME = np.timedelta64(30, "m")


def view_at(lat_deg, lon_deg, half_km):
    plane = Plane.for_network("local", np.array([lat_deg]), np.array([lon_deg]))
    return View.around(plane, 1000.0 * half_km * np.array([[-1, -1], [1, 1]]), margin=0)


def network(count=8, lat_deg=48.0, lon_deg=9.0, radius_km=100, grid_km=4):
    """The region of stations on a sunflower's spiral."""
    index = np.arange(count)
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd(
        np.full(count, lon_deg),
        np.full(count, lat_deg),
        137.508 * index,
        1000 * radius_km * np.sqrt((index + 0.5) / count),
    )
    names = [f"S{number:03}" for number in index]
    stations = pd.DataFrame({"station": names, "lat_deg": lat, "lon_deg": lon, "height_m": 0.0})
    return plan_region(stations, MapSettings(grid_km=grid_km))


def slope_mm(xy_m):
    """Rises by 4 mm in 100 km to the east, and by 2 mm to the north."""
    return 20 + xy_m @ [4e-5, 2e-5]


def maps_of(region, frames):
    """The slope, 1 mm wetter with each half hour. M2 is 0.25 mm drier."""
    frames = np.asarray(frames)
    ipw_mm = np.where(region.inside, slope_mm(region.cells_m), np.nan) + frames[:, None, None]
    on = ("time", "y", "x")
    return xr.Dataset(
        {
            "ipw": (on, ipw_mm),
            "ipw_sigma": (on, ipw_mm / 20),
            "ipw_m2": (on, ipw_mm - 0.25),
            "time_bounds": (("time", "bounds"), START + FRAME * (frames[:, None] + [0, 1])),
        }
    )
