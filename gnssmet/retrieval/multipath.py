"""Multipath maps. Reflections repeat with the satellites' tracks; water vapour does not."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np
import pandas as pd

from gnssmet.atmosphere.water import pwv_conversion_factor
from gnssmet.core.arrays import FloatArray, IntArray
from gnssmet.formats.multipath_file import AZIMUTHS, ELEVATIONS, Stack

# Ground reflections of an antenna some metres up change sign within a few degrees of elevation,
# and vary slowly with azimuth.
ELEVATION_SIGMA_DEG, AZIMUTH_SIGMA_DEG = 0.7, 2.0
# A direction seen on one other day holds that day's weather and noise as well, so its mean is
# drawn toward zero as if this many more days had shown nothing.
DOUBT_DAYS = 1.0


def _cells(slants: pd.DataFrame) -> IntArray:
    elevation = np.clip(slants["elevation_deg"].to_numpy().astype(np.int64), 0, ELEVATIONS - 1)
    return np.asarray(
        elevation * AZIMUTHS
        + np.floor(slants["azimuth_deg"].to_numpy()).astype(np.int64) % AZIMUTHS
    )


def stack_residuals(
    slants: pd.DataFrame, stations: pd.DataFrame, date: np.datetime64
) -> Iterator[Stack]:
    """Each station's stack of one day's slants."""
    places = stations.set_index("station")
    known = slants.loc[
        slants["residual_m"].notna(), ["station", "azimuth_deg", "elevation_deg", "residual_m"]
    ]
    for name, rows in known.groupby("station", observed=True):
        cell, which, count = np.unique(_cells(rows), return_inverse=True, return_counts=True)
        lat_deg, lon_deg = places.loc[name, ["lat_deg", "lon_deg"]]
        yield Stack(
            name,
            date,
            lat_deg,
            lon_deg,
            cell,
            count,
            np.bincount(which, rows["residual_m"]).astype(float),
        )


def multipath_map_m(stacks: Sequence[Stack]) -> FloatArray:
    """The repeating part of a station's residuals, by cell."""
    total_m, days = np.zeros((2, AZIMUTHS * ELEVATIONS))
    for stack in stacks:
        # A day counts once in a direction, however many epochs it has there.
        total_m[stack.cell] += stack.sum_m / stack.count
        days[stack.cell] += 1
    total_m, days = _smoothed(total_m), _smoothed(days)
    return np.asarray(total_m / (days + DOUBT_DAYS * _track_weight()))


def _smoothed(cells: FloatArray) -> FloatArray:
    in_elevation, in_azimuth = _kernels()
    return np.asarray((in_elevation @ cells.reshape(ELEVATIONS, AZIMUTHS) @ in_azimuth).ravel())


@cache
def _kernels() -> tuple[FloatArray, FloatArray]:
    rise, turn = (np.subtract.outer(np.arange(n), np.arange(n)) for n in (ELEVATIONS, AZIMUTHS))
    turn = (turn + 180) % 360 - 180
    both = (rise / ELEVATION_SIGMA_DEG, turn / AZIMUTH_SIGMA_DEG)
    in_elevation, in_azimuth = (np.exp(-0.5 * np.minimum(x**2, 50)) * (np.abs(x) < 4) for x in both)
    return in_elevation, in_azimuth


def _track_weight() -> float:
    """The smoothed count that one rising track leaves on itself."""
    return float(np.sqrt(2 * np.pi) * ELEVATION_SIGMA_DEG)


def subtract_multipath(
    slants: pd.DataFrame, stacks_of: Callable[[str], Sequence[Stack]]
) -> pd.DataFrame:
    """The slants less each station's map. `stacks_of` must give stacks of other days only."""
    multipath_m, cells = np.zeros(len(slants)), _cells(slants)
    for name, rows in slants.groupby("station", observed=True).indices.items():
        if stacks := stacks_of(name):
            multipath_m[rows] = multipath_map_m(stacks)[cells[rows]]
    if not multipath_m.any():
        return slants
    multipath_m[slants["residual_m"].isna()] = 0  # it is the residual that holds the multipath
    swd_m = slants["swd_m"] - multipath_m
    water_mm = swd_m * (slants["slant_water_mm"] / slants["swd_m"]).fillna(
        1000 * pwv_conversion_factor(273.0)
    )
    return slants.assign(
        multipath_m=multipath_m,
        swd_m=swd_m,
        slant_water_mm=water_mm,
        ipw_mm=water_mm / slants["wet_factor"],
    )
