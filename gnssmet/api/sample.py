"""IPW at the user's places and times."""

from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gnssmet.api.open_run import settings_of, stored_run
from gnssmet.config.network import Overrides, PathLike
from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn
from gnssmet.formats.source import Source
from gnssmet.formats.tables.user_tables import POINT_COLUMNS, read_points
from gnssmet.geodesy.heights import geoid_undulation_m
from gnssmet.maps.methods import INTERPOLATORS
from gnssmet.maps.points import sample_points
from gnssmet.maps.region import plan_region
from gnssmet.maps.settings import MAX_ALTITUDE_M, MIN_ALTITUDE_M
from gnssmet.pipeline.maps import map_days, midnights


def sample(
    run: PathLike, points: PathLike | pd.DataFrame, *, settings: Overrides | None = None
) -> pd.DataFrame:
    """IPW above given places and heights, at given times, from a solved run.

    `points` is a table or its file, with `lat_deg`, `lon_deg`, ellipsoidal `height_m` and `time`.
    It is returned in order with `ipw_mm` and `ipw_sigma_mm`, which are NaN outside the stations
    of that time. `settings` overrides the run's, as in `{"map.method": "linear"}`.
    """
    solved = stored_run(run)
    chosen = settings_of(solved, settings)
    if not isinstance(points, pd.DataFrame):
        points = read_points(Source(Path(points), hints=chosen.reading))
    lat_deg, lon_deg, altitude_m, time = _parse_points(points)
    region = plan_region(solved.table("stations"), chosen.map)
    xyz_m = np.column_stack([region.plane.project(lat_deg, lon_deg), altitude_m])
    time[~np.isfinite(xyz_m).all(axis=1)] = np.datetime64("NaT")
    dates, values = time.astype("datetime64[D]"), np.full((len(points), 2), np.nan)
    wanted = np.intersect1d(midnights(solved.record, chosen.map), dates[~np.isnat(dates)])
    with threadpool_limits(1, "blas"):
        for day in map_days(solved.solution, wanted, region, chosen.map):
            today = dates == day.midnight
            values[today] = sample_points(day.readings, chosen.map, xyz_m[today], time[today])
    if not INTERPOLATORS[chosen.map.method].uses_height:
        warn("sample", f"{chosen.map.method.title()} interpolation ignores the points' heights.")
    if empty := np.isnan(values[:, 0]).sum():
        cause = "are incomplete, or lie outside the network, its time or the heights of the ground"
        warn("sample", f"{empty} of {len(points)} points have no value. They {cause}.")
    return points.assign(ipw_mm=values[:, 0], ipw_sigma_mm=values[:, 1])


def _parse_points(points: pd.DataFrame) -> tuple[FloatArray, FloatArray, FloatArray, TimeArray]:
    """Places, heights above sea level, and times to the minute; NaN where they are impossible."""
    remedy = f"Give the columns {', '.join(POINT_COLUMNS)}."
    if lacking := [name for name in POINT_COLUMNS if name not in points]:
        raise InputError(f"The points lack {', '.join(lacking)}", remedy)
    try:
        lat_deg, lon_deg, height_m = points[POINT_COLUMNS[:3]].astype(float).to_numpy().T
        time = pd.to_datetime(points["time"], utc=True, format="ISO8601").dt.tz_localize(None)
        minutes = time.dt.round("min").to_numpy("datetime64[m]", copy=True)
    except (ValueError, TypeError) as error:
        cause = f"The points hold what is no number or ISO time ({str(error).splitlines()[0]})"
        raise InputError(cause, remedy) from None
    placed = (np.abs(lat_deg) <= 90) & (np.abs(lon_deg) <= 360)
    altitude_m = np.full(len(points), np.nan)
    altitude_m[placed] = height_m[placed] - geoid_undulation_m(lat_deg[placed], lon_deg[placed])
    altitude_m[(altitude_m < MIN_ALTITUDE_M) | (altitude_m > MAX_ALTITUDE_M)] = np.nan
    return lat_deg, lon_deg, altitude_m, minutes
