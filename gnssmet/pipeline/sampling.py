"""IPW at the user's places and times."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gnssmet.core.arrays import FloatArray, IntArray, TimeArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import track, warn
from gnssmet.formats.source import Source
from gnssmet.formats.tables.points import COLUMNS, read_points
from gnssmet.geodesy.geoid import undulation_m
from gnssmet.geodesy.time import GPS_EPOCH
from gnssmet.maps.methods import INTERPOLATORS
from gnssmet.maps.readings import EPOCH, Snapshot
from gnssmet.maps.region import hull_m, plan_region, within
from gnssmet.maps.settings import HIGHEST_M, LOWEST_M
from gnssmet.pipeline.configure import Overrides, PathLike
from gnssmet.pipeline.map_days import MapDay, map_days, midnights, settings_of
from gnssmet.pipeline.run import open_run

LONGEST_STAND_IN_MIN = 60


def sample(
    run: PathLike, points: PathLike | pd.DataFrame, *, settings: Overrides | None = None
) -> pd.DataFrame:
    """IPW above given places and heights, at given times, from a solved run.

    `points` is a table or its file, with `lat_deg`, `lon_deg`, ellipsoidal `height_m` and `time`.
    It is returned in order with `ipw_mm` and `ipw_sigma_mm`, which are NaN outside the stations
    of that time. `settings` overrides the run's, as in `{"map.method": "linear"}`.
    """
    solved = open_run(run)
    chosen = settings_of(solved, settings)
    if not isinstance(points, pd.DataFrame):
        points = read_points(Source(Path(points), hints=chosen.reading))
    lat_deg, lon_deg, altitude_m, time = _parsed(points)
    region = plan_region(solved.stations, chosen.map)
    xyz_m = np.column_stack([region.plane.project(lat_deg, lon_deg), altitude_m])
    time[~np.isfinite(xyz_m).all(axis=1)] = np.datetime64("NaT")
    dates, values = time.astype("datetime64[D]"), np.full((len(points), 2), np.nan)
    wanted = np.intersect1d(midnights(solved.record, chosen.map), dates[~np.isnat(dates)])
    with threadpool_limits(1, "blas"):
        for day in map_days(solved.folder / "solution.nc", wanted, region, chosen.map):
            today = dates == day.midnight
            values[today] = _sample_day(day, xyz_m[today], time[today])
    if chosen.map.method == "linear":
        warn("sample", "Linear interpolation ignores the points' heights.")
    if empty := np.isnan(values[:, 0]).sum():
        cause = "are incomplete, or lie outside the network, its time or the heights of the ground"
        warn("sample", f"{empty} of {len(points)} points have no value. They {cause}.")
    return points.assign(ipw_mm=values[:, 0], ipw_sigma_mm=values[:, 1])


def _parsed(points: pd.DataFrame) -> tuple[FloatArray, FloatArray, FloatArray, TimeArray]:
    """Places, heights above sea level, and times to the minute; NaN where they are impossible."""
    remedy = f"Give the columns {', '.join(COLUMNS)}."
    if lacking := [name for name in COLUMNS if name not in points]:
        raise InputError(f"The points lack {', '.join(lacking)}", remedy)
    try:
        lat_deg, lon_deg, height_m = points[COLUMNS[:3]].astype(float).to_numpy().T
        time = pd.to_datetime(points["time"], utc=True, format="ISO8601").dt.tz_localize(None)
        minutes = time.dt.round("min").to_numpy("datetime64[m]", copy=True)
    except (ValueError, TypeError) as error:
        cause = f"The points hold what is no number or ISO time ({str(error).splitlines()[0]})"
        raise InputError(cause, remedy) from None
    placed = (np.abs(lat_deg) <= 90) & (np.abs(lon_deg) <= 360)
    altitude_m = np.full(len(points), np.nan)
    altitude_m[placed] = height_m[placed] - undulation_m(lat_deg[placed], lon_deg[placed])
    altitude_m[(altitude_m < LOWEST_M) | (altitude_m > HIGHEST_M)] = np.nan
    return lat_deg, lon_deg, altitude_m, minutes


def _sample_day(day: MapDay, xyz_m: FloatArray, time: TimeArray) -> FloatArray:
    interpolator = INTERPOLATORS[day.settings.method](day.readings)
    values = np.full((len(time), 2), np.nan)
    for snapshot, rows in _snapshots(day, time.astype("datetime64[ns]")):
        field = interpolator.fit(snapshot)
        if (outline_m := hull_m(snapshot.xyz_m[field.used, :2])) is not None:
            inside = rows[within(outline_m, xyz_m[rows, :2])]
            values[inside] = np.column_stack(field.predict(xyz_m[inside])[:2])
    return values


def _snapshots(day: MapDay, time: TimeArray) -> Iterator[tuple[Snapshot, IntArray]]:
    """Each with its points. A minute without delays takes the frame that it lies in."""
    moments, left = np.unique(time), np.ones(len(time), bool)
    for snapshot in track("Sampling", day.readings.at(moments), len(moments)):
        rows = np.flatnonzero(time == snapshot.start + EPOCH // 2)
        left[rows] = False
        yield snapshot, rows
    if left.any() and day.settings.frame_min <= LONGEST_STAND_IN_MIN:
        length = np.timedelta64(day.settings.frame_min, "m")
        starts = time - (time - GPS_EPOCH) % length
        for snapshot in day.readings.over(np.unique(starts[left]), length):
            yield snapshot, np.flatnonzero(left & (starts == snapshot.start))
