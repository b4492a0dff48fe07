"""IPW and delays at the user's places and times."""

from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from gnssmet.api.open_run import settings_of, stored_run
from gnssmet.config.network import Overrides, PathLike, resolve_settings
from gnssmet.core.arrays import FloatArray, IntArray, TimeArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn
from gnssmet.formats.source import Source
from gnssmet.formats.tables.user_tables import POINT_COLUMNS, read_points
from gnssmet.geodesy.heights import geoid_undulation_m
from gnssmet.maps.layers import Layers
from gnssmet.maps.methods import INTERPOLATORS
from gnssmet.maps.points import COLUMNS, NO_DELAYS, TOO_FAR, layers_at, sample_points
from gnssmet.maps.settings import MAX_ALTITUDE_M, MIN_ALTITUDE_M, MapSettings
from gnssmet.pipeline.fields import DAYS_KEPT, Fields, MapDay
from gnssmet.storage.runs import StoredRun


def sample(
    run: PathLike, points: PathLike | pd.DataFrame, *, settings: Overrides | None = None
) -> pd.DataFrame:
    """IPW and zenith delays above given places and heights, at given times, from a solved run.

    `points` is a table or its file, with `lat_deg`, `lon_deg`, `time`, and either the ellipsoidal
    `height_m` or `altitude_m` above sea level. It is returned in order with `ipw_mm`,
    `ipw_sigma_mm`, `zwd_m`, `ztd_m` and `gnss_share`. Where these are NaN, `empty_because` says
    why. `settings` overrides the run's, as in `{"map.method": "linear"}`.
    """
    solved = stored_run(run)
    chosen = settings_of(solved, settings)
    if not isinstance(points, pd.DataFrame):
        # The run's own reading settings were meant for its inputs.
        hints = resolve_settings({}, None, settings).reading
        points = read_points(Source(Path(points), hints=hints))
    return Sampler(solved, chosen.map)(points)


class Sampler:
    """`sample` for many calls: it keeps what it has read and fitted for the last `days_kept`.

    `minutes_kept` keeps the fields of so many minutes too, for callers that ask for them again.
    """

    def __init__(
        self,
        run: StoredRun,
        settings: MapSettings,
        days_kept: int = DAYS_KEPT,
        minutes_kept: int = 0,
    ):
        self._kept = lru_cache(minutes_kept)(self._minute) if minutes_kept else None
        self._fields, self._threads = Fields.of(run, settings, days_kept), ThreadpoolController()

    def __call__(self, points: pd.DataFrame) -> pd.DataFrame:
        """The points with their values."""
        fields, settings = self._fields, self._fields.settings
        lat_deg, lon_deg, altitude_m, time = parse_points(points)
        xyz_m = np.column_stack([fields.region.plane.project(lat_deg, lon_deg), altitude_m])
        faults = {
            "no latitude and longitude": ~((np.abs(lat_deg) <= 90) & (np.abs(lon_deg) <= 360)),
            f"no height within {MIN_ALTITUDE_M:g} to {MAX_ALTITUDE_M:g} m": np.isnan(altitude_m),
            "no time": np.isnat(time),
            TOO_FAR: ~np.isfinite(xyz_m).all(axis=1),
        }
        reason = np.select(list(faults.values()), list(faults), NO_DELAYS).astype(object)
        dates, values = time.astype("datetime64[D]"), np.full((len(points), len(COLUMNS)), np.nan)
        dates[reason != NO_DELAYS] = np.datetime64("NaT")
        wanted = np.intersect1d(fields.midnights, dates[~np.isnat(dates)])
        unsure = np.zeros(len(points), bool)
        with self._threads.limit(limits=1, user_api="blas"):
            for day in filter(None, map(fields.day, wanted)):
                today = np.flatnonzero(dates == day.midnight)
                for layers, own in self._layers(day, time[today]):
                    rows = today[own]
                    values[rows], reason[rows] = sample_points(layers, fields.region, xyz_m[rows])
                    unsure[rows] = not layers.field.converged
        values[reason != ""] = np.nan
        if not INTERPOLATORS[settings.method].uses_height:
            warn("sample", f"{settings.method.title()} interpolation ignores the points' heights.")
        if count := np.count_nonzero(unsure & (reason == "")):
            cause = f"The kriging's fit did not converge for {count} of {len(points)} points"
            warn("sample", f"{cause}, so their sigma is less sure. Look for faulty stations.")
        if causes := Counter(filter(None, reason)):
            counted = "; ".join(f"{cause} ({count})" for cause, count in causes.most_common())
            warn("sample", f"{causes.total()} of {len(points)} points have no value: {counted}.")
        return points.assign(**dict(zip(COLUMNS, values.T, strict=True)), empty_because=reason)

    def _layers(self, day: MapDay, time: TimeArray) -> Iterator[tuple[Layers, IntArray]]:
        if self._kept is None:
            yield from layers_at(day.readings, day.interpolator, day.settings.frame_min, time)
            return
        for minute in np.unique(time):
            if layers := self._kept(day.midnight, minute):
                yield layers, np.flatnonzero(time == minute)

    def _minute(self, midnight: np.datetime64, minute: np.datetime64) -> Layers | None:
        day = self._fields.day(midnight)
        assert day is not None
        found = layers_at(
            day.readings, day.interpolator, day.settings.frame_min, np.array([minute])
        )
        return next((layers for layers, _ in found), None)


def parse_points(
    points: pd.DataFrame, max_altitude_m: float = MAX_ALTITUDE_M
) -> tuple[FloatArray, FloatArray, FloatArray, TimeArray]:
    """Places, heights above sea level, and times to the minute; NaN where they are impossible.

    A row's `height_m` counts, and where it has none, its `altitude_m`.
    """
    remedy = f"Give the columns {', '.join(POINT_COLUMNS)}; altitude_m may stand for height_m."
    given = {*points.columns, *(["height_m"] if "altitude_m" in points else [])}
    if lacking := [name for name in POINT_COLUMNS if name not in given]:
        raise InputError(f"The points lack {', '.join(lacking)}", remedy)
    try:
        numbers = points.reindex(columns=["lat_deg", "lon_deg", "height_m", "altitude_m"])
        lat_deg, lon_deg, height_m, altitude_m = numbers.astype(float).to_numpy(copy=True).T
        time = pd.to_datetime(points["time"], utc=True, format="ISO8601").dt.tz_localize(None)
        minutes = time.dt.round("min").to_numpy("datetime64[m]", copy=True)
    except (ValueError, TypeError) as error:
        cause = f"The points hold what is no number or ISO time ({str(error).splitlines()[0]})"
        raise InputError(cause, remedy) from None
    placed = (np.abs(lat_deg) <= 90) & (np.abs(lon_deg) <= 360)
    known = placed & ~np.isnan(height_m)
    altitude_m[known] = height_m[known] - geoid_undulation_m(lat_deg[known], lon_deg[known])
    altitude_m[~placed | (altitude_m < MIN_ALTITUDE_M) | (altitude_m > max_altitude_m)] = np.nan
    return lat_deg, lon_deg, altitude_m, minutes
