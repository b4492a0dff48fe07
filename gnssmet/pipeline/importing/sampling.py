"""Giving an imported series the even steps, an hour at most, by which later stages tell a gap."""

import numpy as np
import pandas as pd

from gnssmet.core.arrays import BoolArray, FloatArray
from gnssmet.core.notices import listed, warn
from gnssmet.core.series import LONGEST_STEP
from gnssmet.geodesy.time import GPS_EPOCH, SECOND, regular_times, seconds_since

STEPS_S = (3600, 1800, 900, 600, 300)
LONGEST_KEPT = STEPS_S[0] * SECOND


def evenly_sampled(rows: pd.DataFrame) -> pd.DataFrame:
    """Series by station and time: as they are if even, and else interpolated. Gaps stay gaps."""
    steps = rows.groupby("station")["time"].diff().groupby(rows["station"])
    shortest, longest = steps.min(), steps.max()
    if sparse := list(shortest.index[shortest > LONGEST_STEP]):
        warn(
            "delays",
            f"The delays of {listed(sparse)} are more than {LONGEST_STEP} apart, "
            "so they count only at their own epochs.",
        )
    uneven = rows["station"].isin(longest.index[(longest > shortest) | (longest > LONGEST_KEPT)])
    redone = [_resampled(series) for _, series in rows[uneven].groupby("station")]
    return pd.concat([rows[~uneven], *redone]).sort_values(["station", "time"], ignore_index=True)


def _resampled(rows: pd.DataFrame) -> pd.DataFrame:
    time = rows["time"].to_numpy()
    time_s = seconds_since(time, GPS_EPOCH)
    steps_s = np.diff(time_s)
    joined, usual_s = _joined(steps_s), np.sort(steps_s)[(len(steps_s) - 1) // 2]
    if not (joined & (steps_s > min(1.5 * usual_s, STEPS_S[0]))).any():
        return rows
    # The longest step whose multiples include all of the series' own epochs keeps their values.
    step_s = next((s for s in STEPS_S if not (time_s % s).any()), STEPS_S[-1])
    grid = regular_times(time[0], time[-1], step_s)
    inside = np.r_[False, joined, False][np.searchsorted(time, grid)] | np.isin(grid, time)
    alone = ~np.r_[False, joined] & ~np.r_[joined, False]
    wanted = np.union1d(grid[inside], time[alone])
    wanted_s = seconds_since(wanted, GPS_EPOCH)
    values = {name: np.interp(wanted_s, time_s, rows[name]) for name in rows.select_dtypes(float)}
    before = rows.iloc[np.searchsorted(time, wanted, side="right") - 1]
    return before.assign(time=wanted, **values)


def _joined(steps_s: FloatArray) -> BoolArray:
    """Which steps are the series' own sampling, and no gap."""
    around_s = pd.Series(steps_s).rolling(5, center=True, min_periods=1).quantile(0.5, "lower")
    erratic = 2 * np.sum(np.abs(np.diff(steps_s)) > 1) > len(steps_s)
    longest_s = np.maximum(1.5 * around_s.to_numpy(), STEPS_S[0] if erratic else 0)
    return np.asarray(steps_s <= np.minimum(longest_s, LONGEST_STEP / SECOND))
