"""Multipath maps from stacked residuals.

Reflections repeat with the satellites' tracks, and water vapour does not. So the mean residual
that other days show in a direction is subtracted from the slants of that direction.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from gnssmet.atmosphere.water import pwv_conversion_factor
from gnssmet.core.arrays import FloatArray, IntArray
from gnssmet.formats.multipath_file import AZIMUTHS, ELEVATIONS, UNKNOWN, Stack
from gnssmet.geodesy.frames import distance_km

# The constants are judgements from the reasons given, and are fitted to no data.
# Ground reflections of an antenna some metres up change sign within a few degrees of elevation,
# and vary slowly with azimuth.
ELEVATION_SIGMA_DEG, AZIMUTH_SIGMA_DEG = 0.7, 2.0
# A direction seen on one other day holds that day's weather and noise as well, so its mean is
# shrunk toward zero as if this many more days had shown nothing.
PRIOR_DAYS = 1.0
# Snow and leaves change the reflections, so only the nearest days are used.
MAX_DAYS, MAX_AGE = 14, np.timedelta64(30, "D")
# Far above the scatter of daily positions; an antenna that has moved farther has other reflectors.
MAX_SHIFT_KM = 0.005
OTHER_ANTENNA, COMMON_PART = "other antenna", "holds the common part"
RESIDUALS = ["residual_m", "converted_residual_m"]
STACKED_COLUMNS = ["station", "azimuth_deg", "elevation_deg", "residual_m"]


def _cells(slants: pd.DataFrame) -> IntArray:
    elevation = np.clip(slants["elevation_deg"].to_numpy().astype(np.int64), 0, ELEVATIONS - 1)
    return np.asarray(
        elevation * AZIMUTHS
        + np.floor(slants["azimuth_deg"].to_numpy()).astype(np.int64) % AZIMUTHS
    )


def with_common_part(slants: pd.DataFrame) -> set[str]:
    """The stations whose residuals mostly hold the part that a conversion loses."""
    rows = slants.loc[slants["residual_m"].notna(), ["station", *RESIDUALS]]
    whole = rows[RESIDUALS[0]].ne(rows[RESIDUALS[1]]).groupby(rows["station"], observed=True).mean()
    return set(whole.index[whole > 0.5])


def stack_residuals(
    slants: pd.DataFrame,
    stations: pd.DataFrame,
    date: np.datetime64,
    settings: str,
    antennas: Mapping[str, str],
) -> Iterator[Stack]:
    """Each station's stack of one day's slants."""
    places = stations.set_index("station")
    known = slants.loc[slants["residual_m"].notna(), STACKED_COLUMNS]
    for name, rows in known.groupby("station", observed=True):
        cell, which, count = np.unique(_cells(rows), return_inverse=True, return_counts=True)
        lat_deg, lon_deg = places.loc[name, ["lat_deg", "lon_deg"]]
        sum_m = np.bincount(which, rows["residual_m"]).astype(float)
        antenna = antennas.get(name, UNKNOWN)
        yield Stack(name, date, lat_deg, lon_deg, settings, antenna, cell, count, sum_m)


def select_stacks(
    index: pd.DataFrame, stations: pd.DataFrame, antennas: Mapping[str, str], date: np.datetime64
) -> pd.DataFrame:
    """The rows of an index of stacks that bear on a day: those of other days within MAX_AGE.

    The column `reason` says why a stack must not be used, and is empty for the others. This adds
    OTHER_ANTENNA, and keeps only each station's nearest MAX_DAYS of the usable ones.
    """
    apart = (index["date"] - date).abs()
    bears = (apart > np.timedelta64(0)) & (apart <= MAX_AGE)
    near = index.assign(apart=apart)[bears & index["station"].isin(stations["station"])]
    places = near, stations.set_index("station").loc[near["station"]]
    places_deg = np.hstack([rows[["lat_deg", "lon_deg"]].to_numpy(float) for rows in places])
    then = near["antenna"].to_numpy(str)
    now = np.array([antennas.get(name, UNKNOWN) for name in near["station"]], str)
    changed = (then != now) & (then != UNKNOWN) & (now != UNKNOWN)
    changed |= distance_km(*places_deg.T) >= MAX_SHIFT_KM
    near["reason"] = near["reason"].mask(changed & (near["reason"] == ""), OTHER_ANTENNA)
    usable = near[near["reason"] == ""].sort_values(["apart", "date"])
    nearest = usable.drop_duplicates(["station", "date"]).groupby("station").head(MAX_DAYS)
    return pd.concat([nearest, near[near["reason"] != ""]])


def multipath_map_m(stacks: Sequence[Stack]) -> FloatArray:
    """The repeating part of a station's residuals in metres, by cell.

    Σ K r̄ / (Σ K + PRIOR_DAYS · w), summed over days and cells: r̄ is a day's mean residual in a
    cell, K a Gaussian kernel in elevation and azimuth, and w the weight of one track on itself.
    """
    total_m, days = np.zeros((2, AZIMUTHS * ELEVATIONS))
    for stack in stacks:
        # A day counts once in a direction, however many epochs it has there.
        total_m[stack.cell] += stack.sum_m / stack.count
        days[stack.cell] += 1
    total_m, days = _smoothed(total_m), _smoothed(days)
    return np.asarray(total_m / (days + PRIOR_DAYS * _track_weight()))


def _smoothed(cells: FloatArray) -> FloatArray:
    by_azimuth = _blurred(cells.reshape(ELEVATIONS, AZIMUTHS).T, ELEVATION_SIGMA_DEG, "constant")
    return _blurred(by_azimuth.T, AZIMUTH_SIGMA_DEG, "wrap").ravel()


def _blurred(rows: FloatArray, sigma: float, ends: Literal["constant", "wrap"]) -> FloatArray:
    """Each row, convolved with a Gaussian of height 1 that stops short of four sigma."""
    reach = math.ceil(4 * sigma) - 1
    padded = np.pad(rows, ((0, 0), (reach, reach)), ends)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.convolve(padded.ravel(), kernel, "same").reshape(padded.shape)[:, reach:-reach]


def _track_weight() -> float:
    """The smoothed count that one rising track leaves on itself."""
    return float(np.sqrt(2 * np.pi) * ELEVATION_SIGMA_DEG)


def subtract_multipath(
    slants: pd.DataFrame, stacks_of: Callable[[str], Sequence[Stack]]
) -> pd.DataFrame:
    """The slants less each station's map, in place of any earlier one.

    `stacks_of` must give stacks of other days only.
    """
    multipath_m, cells = np.zeros(len(slants)), _cells(slants)
    for name, rows in slants.groupby("station", observed=True).indices.items():
        if stacks := stacks_of(name):
            multipath_m[rows] = multipath_map_m(stacks)[cells[rows]]
    multipath_m[slants["residual_m"].isna()] = 0  # it is the residual that holds the multipath
    if np.array_equal(multipath_m, slants["multipath_m"]):
        return slants
    swd_m = slants["swd_m"] + slants["multipath_m"] - multipath_m
    water_mm = swd_m * (slants["slant_water_mm"] / slants["swd_m"]).fillna(
        1000 * pwv_conversion_factor(273.0)
    )
    return slants.assign(
        multipath_m=multipath_m,
        swd_m=swd_m,
        slant_water_mm=water_mm,
        ipw_mm=water_mm / slants["wet_factor"],
    )


def multipath_figures(slants: pd.DataFrame) -> dict[str, Any]:
    """The residuals' RMS before and after, at the stations that had a map."""
    if not slants["multipath_m"].any():
        return {}
    mapped = slants["station"].isin(slants.loc[slants["multipath_m"] != 0, "station"].unique())
    rows = slants.loc[mapped & slants["residual_m"].notna(), ["residual_m", "multipath_m"]]
    before, after = (
        round(1000 * float(np.sqrt(np.mean(values**2))), 2)
        for values in (rows["residual_m"], rows["residual_m"] - rows["multipath_m"])
    )
    return {"multipath": {"paths": len(rows), "rms_before_mm": before, "rms_after_mm": after}}
