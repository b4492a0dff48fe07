"""Reading a station's series between its samples, but never across a gap or past its ends."""

import numpy as np

from gnssmet.core.arrays import FloatArray, TimeArray

MAX_SERIES_STEP = np.timedelta64(3, "h")


def interpolate_series(time: TimeArray, values: FloatArray, wanted: TimeArray) -> FloatArray:
    """Rows of `values` (time first) at the wanted times; NaN where the series does not reach.

    A gap is a step longer than one and a half times the usual one, or than three hours.
    """
    result = np.full((len(wanted), *values.shape[1:]), np.nan)
    if len(time) > 1:
        steps = np.diff(time)
        usual = np.sort(steps)[(len(steps) - 1) // 2]
        before = np.clip(np.searchsorted(time, wanted, side="right") - 1, 0, len(steps) - 1)
        share = (wanted - time[before]) / steps[before]
        inside = (share >= 0) & (share <= 1) & (steps[before] <= min(usual * 1.5, MAX_SERIES_STEP))
        before, share = before[inside], share[inside].reshape(-1, *[1] * (values.ndim - 1))
        result[inside] = values[before] + share * (values[before + 1] - values[before])
    if len(time):
        nearest = np.minimum(np.searchsorted(time, wanted), len(time) - 1)
        exact = time[nearest] == wanted
        result[exact] = values[nearest[exact]]
    return result
