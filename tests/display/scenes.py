"""Networks and maps whose every value is known."""

import numpy as np
import pandas as pd

from gnssmet.display.atlas import Atlas, Ground
from gnssmet.display.basemap import View
from gnssmet.display.panel import within_edge
from gnssmet.maps.plane import Plane
from gnssmet.maps.region import convex_hull_m

START = np.datetime64("2024-12-31T23:00", "ns")
FRAME = np.timedelta64(30, "m")


def view_at(lat_deg, lon_deg, half_km):
    plane = Plane.for_network("local", np.array([lat_deg]), np.array([lon_deg]))
    return View.around(plane, 1000.0 * half_km * np.array([[-1, -1], [1, 1]]), margin=0)


def network(count=8, radius_km=100, grid_km=4, outline=True):
    """The ground of stations on a sunflower's spiral."""
    index = np.arange(count)
    xy = 1000 * radius_km * np.sqrt((index + 0.5) / count) * np.exp(2.39996j * index)
    sites_m = pd.DataFrame({"x_m": xy.real, "y_m": xy.imag}, [f"S{n:03}" for n in index])
    axis_m = 1000.0 * np.arange(-radius_km, radius_km + 1, grid_km)
    outline_m = convex_hull_m(sites_m.to_numpy()) if outline else None
    return Ground(view_at(48, 9, 1).plane, axis_m, axis_m, sites_m, outline_m)


def cells_m(ground):
    return np.dstack(np.meshgrid(ground.x_m, ground.y_m))


def slope_mm(xy_m):
    """Rises by 4 mm in 100 km to the east, and by 2 mm to the north."""
    return 20 + xy_m @ [4e-5, 2e-5]


def zenith_of(ground):
    """The slope at the stations each half hour, so that its means are those of `atlas_of`."""
    sites = ground.sites_m.assign(ipw_mm=slope_mm(ground.sites_m.to_numpy()))
    rows = sites.reset_index(names="station").merge(pd.DataFrame({"step": range(13)}), "cross")
    return rows.assign(
        time=START + FRAME * rows["step"].to_numpy(),
        ipw_mm=rows["ipw_mm"] + rows["step"] - 0.5,
        ipw_shared_sigma_mm=3.6,
        met_source="barometer",
    )


class Maps(dict):
    """Stands in for a MapReader."""

    @property
    def attributes(self):
        return {}

    def read(self, name, index=...):
        return np.array(self[name])[index]


def atlas_of(ground, frames, zenith=None):
    """The slope, 1 mm wetter with each half hour. M2 is 0.25 mm drier."""
    frames = np.asarray(frames)
    first_mm = np.where(within_edge(ground), slope_mm(cells_m(ground)), np.nan)
    ipw_mm = first_mm + frames[:, None, None]
    bounds = START + FRAME * (frames[:, None] + [0, 1])
    maps = Maps(ipw=ipw_mm, ipw_sigma=ipw_mm / 20, ipw_m2=ipw_mm - 0.25, time_bounds=bounds)
    return Atlas(
        maps, ground, lambda *_, only: (zenith_of(ground) if zenith is None else zenith)[only]
    )


def rgb(picture):
    return np.frombuffer(picture.palette, np.uint8).reshape(-1, 3)[picture.pixels].astype(int)
