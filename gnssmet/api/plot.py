"""Figures of one frame of a run, to save in any format or to change further."""

from datetime import datetime

import numpy as np
import pyproj
import xarray as xr
from matplotlib.figure import Figure
from pydantic import TypeAdapter, ValidationError

from gnssmet.api.open_run import stored_run
from gnssmet.config.network import PathLike
from gnssmet.core.errors import InputError
from gnssmet.core.settings import Time
from gnssmet.display.figures import Scene, differences_figure, isolines_figure, map_figure
from gnssmet.display.sheet import Caption, span_label
from gnssmet.maps.plane import Plane
from gnssmet.maps.region import Region, convex_hull_m
from gnssmet.storage.runs import StoredRun

TimeLike = str | datetime | np.datetime64


def plot_map(run: PathLike, time: TimeLike) -> Figure:
    """The IPW map of the frame that holds `time` (figure 7 of Luo et al. 2008).

    `run` is a Run or its folder. `time` is such as "2021-01-01T07:15", in UTC unless it has a zone.
    Raises InputError where the run has no map at that time.
    """
    return map_figure(_scene(run, time))


def plot_isolines(run: PathLike, time: TimeLike) -> Figure:
    """The isolines of M2, from zenith values alone, beside those of M3 (the paper's figure 8).

    The arguments are those of `plot_map`.
    """
    return isolines_figure(_scene(run, time))


def plot_differences(run: PathLike, time: TimeLike) -> Figure:
    """M3 − M2 in mm beside |M3 − M2| / M3 in per cent (the paper's figure 9).

    The arguments are those of `plot_map`.
    """
    return differences_figure(_scene(run, time))


def _scene(folder: PathLike, time: TimeLike) -> Scene:
    run = stored_run(folder)
    with run.maps() as maps:
        bounds = maps["time_bounds"].to_numpy()
        wanted = _in_utc(time)
        holding = np.flatnonzero((bounds[:, 0] <= wanted) & (wanted <= bounds[:, 1]))
        if not len(holding):
            remedy = f"Choose a time outside any gap in {span_label(bounds[0, 0], bounds[-1, 1])}."
            raise InputError(f"it has no map at {time}", remedy, run.folder)
        index = holding[-1]
        m3_mm, m2_mm = (maps[name][index].to_numpy().astype(float) for name in ("ipw", "ipw_m2"))
        caption = Caption.of_run(run.record)
        return Scene(_region(run, maps), caption, span_label(*bounds[index]), m3_mm, m2_mm)


def _in_utc(time: TimeLike) -> np.datetime64:
    try:
        return np.datetime64(TypeAdapter(Time).validate_python(time), "s")
    except ValidationError:
        raise InputError(f"{time!r} is not a time", "Write it as 2021-01-01T07:15.") from None


def _region(run: StoredRun, maps: xr.Dataset) -> Region:
    """As it was when the maps were made, whatever this version would plan."""
    assert run.record.map is not None
    plane = Plane(pyproj.CRS.from_cf(maps["crs"].attrs))
    stations = run.table("stations").set_index("station").loc[run.record.map.stations]
    xy_m = plane.project(stations["lat_deg"].to_numpy(), stations["lon_deg"].to_numpy())
    outline_m = convex_hull_m(xy_m)
    assert outline_m is not None
    placed = stations.assign(x_m=xy_m[:, 0], y_m=xy_m[:, 1])
    return Region(plane, placed, outline_m, maps["x"].to_numpy(), maps["y"].to_numpy())
