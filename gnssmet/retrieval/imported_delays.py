"""Quality control and resampling of the zenith delays that another program estimated."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gnssmet.atmosphere.surface_models import saastamoinen_zhd
from gnssmet.atmosphere.weather import climatology, site_columns
from gnssmet.core.arrays import BoolArray, FloatArray, Floats, group_mean
from gnssmet.core.interpolation import MAX_SERIES_STEP
from gnssmet.core.notices import leave_out, listed, warn
from gnssmet.geodesy.heights import Site
from gnssmet.geodesy.time import GPS_EPOCH, SECOND, format_time, regular_times, seconds_since
from gnssmet.retrieval.flags import max_zwd_m

# The limits are judgements: wide enough for any real weather, so that they catch only
# wrong units, wrong heights and failed solutions.
MIN_ZWD_M = 0.0006
"""Metres read as millimetres stay under this; the noise of a real series does not."""
NOISE_MARGIN_M = 0.02
CYCLONE_ZHD_DEFICIT_M = 0.3
"""About 130 hPa, as in the eye of a severe tropical cyclone."""
SPIKE_M = 0.1
"""About 15 mm of IPW, which no front brings and takes away again within two steps."""
MAX_ZTD_SIGMA_M = 0.03
"""Above this a filter has not converged."""
STEPS_S = (3600, 1800, 900, 600, 300)
"""To which a series may be resampled. Later stages tell a gap by a step longer than usual."""
VALID_RANGES = {
    "ztd_sigma_m": (1e-9, 1.0),
    "gradient_north_m": (-0.02, 0.02),
    "gradient_east_m": (-0.02, 0.02),
    "gradient_sigma_m": (1e-9, 1.0),
    "pressure_hpa": (300.0, 1100.0),
    "temperature_k": (180.0, 335.0),
    "tm_k": (200.0, 320.0),
    "ipw_mm": (-10.0, 100.0),
}


def clean_delays(rows: pd.DataFrame, sites: Mapping[str, Site]) -> pd.DataFrame:
    """One screened, evenly sampled series for each site. What is left out is announced.

    Where solutions overlap, each epoch takes the delay with the smallest sigma.
    """
    rows = rows[rows["station"].isin(list(sites))]
    if rows.empty or (rows := _within_limits(rows, sites)).empty:
        return rows
    rows = rows.sort_values(["station", "time", "ztd_sigma_m"]).drop_duplicates(["station", "time"])
    return _evenly_sampled(_without_spikes(rows))


def _within_limits(rows: pd.DataFrame, sites: Mapping[str, Site]) -> pd.DataFrame:
    """The rows whose delay is physically possible, with NaN for their impossible values."""
    station, names = pd.factorize(rows["station"])
    own = [sites[name] for name in names]
    ranges = {name: limits[:, station] for name, limits in _delay_ranges(own, rows["time"]).items()}
    rows = rows.reindex(columns=rows.columns.union(["zwd_m"], sort=False))
    total = rows["ztd_m"].notna().to_numpy()
    delay_m = np.where(total, rows["ztd_m"], rows["zwd_m"])
    low_m, high_m = np.where(total, ranges.pop("ztd_m"), ranges["zwd_m"])
    wrong = _outside(delay_m, low_m, high_m)
    lost = group_mean(station, wrong.astype(float)) > 0.5
    vanishing = group_mean(station, (np.abs(delay_m) < MIN_ZWD_M).astype(float)) == 1
    for name in names[vanishing & ~lost]:
        reason = f"its wet delay never reaches {1000 * MIN_ZWD_M:g} mm. Check the unit"
        leave_out("stations", name, reason)
    for index in np.flatnonzero(lost):
        row, site = int(np.argmax(wrong & (station == index))), own[index]
        reason = (
            f"its {'ZTD' if total[row] else 'ZWD'} is about {delay_m[row]:.3g} m, where "
            f"{low_m[row]:.2f} to {high_m[row]:.2f} m is possible at its height of "
            f"{site.height_m:.0f} m. Check the unit and the height"
        )
        leave_out("stations", site.name, reason)
    _warn_left_out(rows[wrong & ~lost[station]], "no weather gives such a delay at that height")
    kept = ~wrong & ~(lost | vanishing)[station]
    for column in rows.columns.intersection([*VALID_RANGES, *ranges]):
        values = rows[column].to_numpy(float)
        odd = _outside(values, *VALID_RANGES.get(column) or ranges[column]) & kept
        # A sigma of zero is how programs say that they have none.
        if affected := sorted(set(rows["station"][odd & (values != 0)])):
            warn("delays", f"Implausible values of {column} at {listed(affected)} are not used.")
        rows[column] = np.where(odd, np.nan, values)
    return rows[kept]


def _without_spikes(rows: pd.DataFrame) -> pd.DataFrame:
    """Series by station and time, less spikes and the values of a filter that has not converged."""
    unconverged = rows["ztd_sigma_m"] > MAX_ZTD_SIGMA_M
    throughout = unconverged.groupby(rows["station"]).transform("all")
    reason = f"their sigma exceeds {1000 * MAX_ZTD_SIGMA_M:.0f} mm"
    if throughout.any():
        names = listed(rows["station"][throughout].unique())
        warn("delays", f"The delays of {names} say little about water: {reason}.")
    _warn_left_out(rows[unconverged & ~throughout], reason)
    rows = rows[~unconverged | throughout]
    steps = rows.groupby("station")[["time", "ztd_m", "zwd_m"]].diff()
    rise_m = steps["ztd_m"].fillna(steps["zwd_m"]).where(steps["time"] <= MAX_SERIES_STEP)
    jump = np.sign(rise_m.where(rise_m.abs() > SPIKE_M))
    spike = jump * jump.shift(-1) < 0
    _warn_left_out(rows[spike], f"they jump by more than {SPIKE_M} m and back")
    return rows[~spike]


def _delay_ranges(sites: list[Site], time: pd.Series) -> dict[str, FloatArray]:
    """The limits of each delay, on (2, site), around the season's climatological ZHD."""
    air, (lat_deg, _, altitude_m) = climatology(sites, time.to_numpy()[:1]), site_columns(sites)
    zhd_m = saastamoinen_zhd(air.pressure_hpa, lat_deg, altitude_m)
    margin_m = NOISE_MARGIN_M + 4 * saastamoinen_zhd(air.pressure_sigma_hpa, lat_deg, altitude_m)
    wet_m = np.hstack([-margin_m, max_zwd_m(altitude_m) + margin_m])
    # The lowest pressures are those of tropical cyclones, whose water makes up for them.
    hydrostatic_m = zhd_m + np.hstack([np.minimum(-margin_m, -CYCLONE_ZHD_DEFICIT_M), margin_m])
    return {"ztd_m": (zhd_m + wet_m).T, "zwd_m": wet_m.T, "zhd_m": hydrostatic_m.T}


def _outside(values: FloatArray, low: Floats, high: Floats) -> BoolArray:
    return np.asarray((values < low) | (values > high))


def _warn_left_out(lost: pd.DataFrame, reason: str) -> None:
    for name, time in lost.groupby("station")["time"]:
        times = listed(map(format_time, np.unique(time.to_numpy())), 3)
        warn("delays", f"The delays of {name} at {times} are left out: {reason}.")


def _evenly_sampled(rows: pd.DataFrame) -> pd.DataFrame:
    """Series by station and time: as they are if even, and else interpolated. Gaps stay gaps."""
    steps = rows.groupby("station")["time"].diff().groupby(rows["station"])
    shortest, longest = steps.min(), steps.max()
    if sparse := list(shortest.index[shortest > MAX_SERIES_STEP]):
        warn(
            "delays",
            f"The delays of {listed(sparse)} are more than {MAX_SERIES_STEP} apart, "
            "so they count only at their own epochs.",
        )
    uneven = rows["station"].isin(
        longest.index[(longest > shortest) | (longest > STEPS_S[0] * SECOND)]
    )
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
    return np.asarray(steps_s <= np.minimum(longest_s, MAX_SERIES_STEP / SECOND))
