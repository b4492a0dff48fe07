"""IPW and delays at given places and times."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from gnssmet.core.arrays import FloatArray, IntArray, TimeArray
from gnssmet.core.notices import track
from gnssmet.geodesy.time import GPS_EPOCH
from gnssmet.maps.coverage import Coverage, is_known
from gnssmet.maps.interpolator import Interpolator
from gnssmet.maps.layers import Layers, with_delays
from gnssmet.maps.plane import Plane
from gnssmet.maps.readings import EPOCH, Readings, Snapshot
from gnssmet.maps.region import Region, convex_hull_m, inside_hull
from gnssmet.maps.settings import MAX_DISTANCE_KM

MAX_FALLBACK_FRAME_MIN = 60
"""A judgement: the mean of a longer frame says too little about one of its minutes."""
COLUMNS = ["ipw_mm", "ipw_sigma_mm", "zwd_m", "ztd_m", "gnss_share"]
NO_DELAYS = "no three stations have delays at that time"
OUTSIDE = "outside the outline of the stations"
TOO_FAR = f"over {MAX_DISTANCE_KM:g} km from the mapped stations"
NO_BACKGROUND = "too far from the stations, and no weather model reaches there"


def sample_points(
    layers: Layers, region: Region, xyz_m: FloatArray
) -> tuple[FloatArray, np.ndarray]:
    """COLUMNS on (point, 5), and for each point why it is not to be published, or an empty text.

    `xyz_m` holds the plane's x and y and the altitude above sea level.
    """
    xy_m, reason = xyz_m[:, :2], np.full(len(xyz_m), "", object)
    share, distance_km = _coverage(region.plane, layers.stations_m.tobytes()).at(xy_m)
    values = np.vstack([with_delays(layers.predict(xyz_m))[[0, 1, 4, 5]], share]).T
    if region.rectangular:
        reason[~is_known(share, distance_km, layers.in_background(xy_m))] = NO_BACKGROUND
        reason[distance_km > MAX_DISTANCE_KM] = TOO_FAR
    else:
        outline_m = convex_hull_m(layers.stations_m)
        inside = outline_m is not None and inside_hull(outline_m, xy_m)
        reason[~(inside & np.isfinite(values[:, 0]))] = OUTSIDE
    return values, reason


@lru_cache(32)
def _coverage(plane: Plane, stations_m: bytes) -> Coverage:
    """Most minutes have the same stations."""
    return Coverage(plane, np.frombuffer(stations_m).reshape(-1, 2))


def layers_at(
    readings: Readings, interpolator: Interpolator, frame_min: int, time: TimeArray
) -> Iterator[tuple[Layers, IntArray]]:
    """The field of each minute that has one, with the rows of `time` that it serves."""
    for snapshot, rows in _snapshots(readings, frame_min, time.astype("datetime64[ns]")):
        yield Layers(snapshot, interpolator.fit(snapshot)), rows


def _snapshots(
    readings: Readings, frame_min: int, time: TimeArray
) -> Iterator[tuple[Snapshot, IntArray]]:
    """Each with its points. A minute without delays takes the frame that it lies in."""
    moments, pending = np.unique(time), np.ones(len(time), bool)
    for snapshot in track("Sampling", readings.at(moments), len(moments)):
        rows = np.flatnonzero(time == snapshot.start + EPOCH // 2)
        pending[rows] = False
        yield snapshot, rows
    if pending.any() and frame_min <= MAX_FALLBACK_FRAME_MIN:
        length = np.timedelta64(frame_min, "m")
        starts = time - (time - GPS_EPOCH) % length
        for snapshot in readings.over(np.unique(starts[pending]), length):
            yield snapshot, np.flatnonzero(pending & (starts == snapshot.start))
