"""The map stage: from solution.nc to ipw.nc."""

from typing import Any

import numpy as np

from gnssmet.core.notices import listed, track, warn
from gnssmet.core.series import LONGEST_STEP
from gnssmet.formats.map_file import write_maps
from gnssmet.formats.water_file import read_table
from gnssmet.geodesy.time import regular_times
from gnssmet.maps.frames import make_frames
from gnssmet.maps.region import NoMapError, Region, plan_region
from gnssmet.pipeline.folder import Update
from gnssmet.pipeline.settings import Settings


def map_stage(change: Update, record: dict[str, Any], settings: Settings) -> Region | None:
    """Stage ipw.nc and add its figures to the record. Without a map, say why and return None."""
    solution = change.current("solution.nc")
    stations = read_table(solution, "stations")
    try:
        region = plan_region(stations, settings.map)
    except NoMapError as reason:
        warn("map", str(reason))
        return None
    if distant := sorted(set(stations["station"]) - set(region.stations.index)):
        warn("map", f"Not mapped, being far from the rest: {listed(distant)}.")
    first, last = (np.datetime64(record["summary"][end], "ns") for end in ("start", "end"))
    starts = regular_times(first, last, 60 * settings.map.frame_min)[:-1]
    dates, count = starts.astype("datetime64[D]"), 0
    axes_m, lat_lon_deg = (region.x_m, region.y_m), region.plane.unproject(region.cells_m)
    surface_m = np.full(region.inside.shape, np.nan)
    path = change.staging / "ipw.nc"
    with write_maps(path, axes_m, lat_lon_deg, surface_m, region.plane.crs.to_cf(), {}) as file:
        for date in np.unique(dates):
            today = starts[dates == date]
            span = (
                today[0] - LONGEST_STEP,
                today[-1] + np.timedelta64(settings.map.frame_min, "m") + LONGEST_STEP,
            )
            zenith, slants = (read_table(solution, name, *span) for name in ("zenith", "slants"))
            for frame in track(
                "Mapping", make_frames(region, zenith, slants, today, settings.map), len(today)
            ):
                layers = {
                    "ipw": frame.ipw_mm,
                    "ipw_sigma": frame.sigma_mm,
                    "ipw_m2": frame.zenith_only_mm,
                }
                file.append(frame.start, frame.end, layers)
                count += 1
    if not count:
        path.unlink()
        warn("map", "No map is made, because no three stations have delays at the same time.")
        return None
    record["map"] = {"stations": list(region.stations.index), "frames": count}
    return region
