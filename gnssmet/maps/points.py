"""IPW at given places and times."""

from collections.abc import Iterator

import numpy as np

from gnssmet.core.arrays import FloatArray, IntArray, TimeArray
from gnssmet.core.notices import track
from gnssmet.geodesy.time import GPS_EPOCH
from gnssmet.maps.methods import INTERPOLATORS
from gnssmet.maps.readings import EPOCH, Snapshot
from gnssmet.maps.region import convex_hull_m, inside_hull
from gnssmet.pipeline.maps import MapDay

LONGEST_STAND_IN_MIN = 60


def _sample_day(day: MapDay, xyz_m: FloatArray, time: TimeArray) -> FloatArray:
    interpolator = INTERPOLATORS[day.settings.method](day.readings)
    values = np.full((len(time), 2), np.nan)
    for snapshot, rows in _snapshots(day, time.astype("datetime64[ns]")):
        field = interpolator.fit(snapshot)
        if (outline_m := convex_hull_m(snapshot.xyz_m[field.used, :2])) is not None:
            inside = rows[inside_hull(outline_m, xyz_m[rows, :2])]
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
