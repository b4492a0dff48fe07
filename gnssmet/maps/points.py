"""IPW at given places and times."""

from collections.abc import Iterator

import numpy as np

from gnssmet.core.arrays import FloatArray, IntArray, TimeArray
from gnssmet.core.notices import track
from gnssmet.geodesy.time import GPS_EPOCH
from gnssmet.maps.methods import INTERPOLATORS
from gnssmet.maps.readings import EPOCH, Readings, Snapshot
from gnssmet.maps.region import convex_hull_m, inside_hull
from gnssmet.maps.settings import MapSettings

MAX_FALLBACK_FRAME_MIN = 60
"""A judgement: the mean of a longer frame says too little about one of its minutes."""


def sample_points(
    readings: Readings, settings: MapSettings, xyz_m: FloatArray, time: TimeArray
) -> FloatArray:
    """IPW and its sigma in mm on (point, 2); NaN outside the convex hull of that time's stations.

    `xyz_m` holds the plane's x and y and the altitude above sea level; `time` is in whole minutes.
    """
    interpolator = INTERPOLATORS[settings.method](readings)
    values = np.full((len(time), 2), np.nan)
    for snapshot, rows in _snapshots(readings, settings.frame_min, time.astype("datetime64[ns]")):
        field = interpolator.fit(snapshot)
        if (outline_m := convex_hull_m(snapshot.xyz_m[field.used, :2])) is not None:
            inside = rows[inside_hull(outline_m, xyz_m[rows, :2])]
            values[inside] = np.column_stack(field.predict(xyz_m[inside])[:2])
    return values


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
