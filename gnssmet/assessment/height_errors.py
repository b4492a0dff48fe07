"""What a zenith error does to a position: Collins and Langley (1999), section 3.2.2."""

import numpy as np
import pandas as pd

from gnssmet.atmosphere.mapping import niell_factors
from gnssmet.core.arrays import FloatArray, unit
from gnssmet.geodesy.frames import local_axes, look_angles, to_cartesian

MASK_DEG = 5.0
FEWEST_IN_VIEW = 5
WEIGHTINGS = {"unweighted": 0, "weighted": -2}
"""The power of the mapping factor that weights a range."""


def position_shifts(direction_enu: FloatArray, factor: FloatArray, power: int) -> FloatArray:
    """East, north and up error of each epoch's fix, for a zenith delay too large by one.

    Directions are on (epoch, satellite, axis), and `factor` is NaN for a satellite out of view.
    Each epoch solves for a position and a clock; those with too few satellites are dropped.
    """
    enough = np.isfinite(factor).sum(axis=1) >= FEWEST_IN_VIEW
    direction_enu, factor = np.nan_to_num(direction_enu[enough]), factor[enough]
    design = np.dstack([-direction_enu, np.ones(factor.shape)])
    weighted = design.swapaxes(1, 2) * np.where(np.isnan(factor), 0, factor**power)[:, None]
    misfit = -np.nan_to_num(factor)[..., None]
    return np.asarray(np.linalg.solve(weighted @ design, weighted @ misfit)[:, :3, 0])


def height_factors(soundings: pd.DataFrame, satellites_m: FloatArray) -> pd.DataFrame:
    """Position error over zenith error at each station; satellites on (epoch, satellite, axis)."""
    rows = []
    places = soundings.groupby("station")[["lat_deg", "lon_deg", "height_m"]].first()
    for station, lat_deg, lon_deg, height_m in places.itertuples():
        direction = unit(satellites_m - to_cartesian(lat_deg, lon_deg, height_m))
        direction_enu = direction @ local_axes(lat_deg, lon_deg).T
        elevation_deg = look_angles(direction_enu)[1]
        in_view_deg = np.where(elevation_deg >= MASK_DEG, elevation_deg, np.nan)
        # The error is nearly all wet, and that factor depends on neither height nor day.
        factor = niell_factors(lat_deg, 0.0, 1.0, in_view_deg)[1]
        for weighting, power in WEIGHTINGS.items():
            east, north, up = position_shifts(direction_enu, factor, power).T
            rows.append(
                {
                    "station": station,
                    "solution": weighting,
                    "height_mean": up.mean(),
                    "height_rms": np.sqrt(np.mean(up**2)),
                    "height_worst": up[np.abs(up).argmax()],
                    "horizontal_rms": np.sqrt(np.mean(east**2 + north**2)),
                }
            )
    return pd.DataFrame(rows)


def height_errors(
    station: pd.Series, total_mm: pd.DataFrame, factors: pd.DataFrame
) -> pd.DataFrame:
    """Each model's height error, if any of its errors can meet any geometry of the day."""
    tables = {}
    for weighting, own in factors.set_index("station").groupby("solution"):
        mean, rms, worst = (
            total_mm.mul(station.map(own[f"height_{name}"]), axis=0) / 1000
            for name in ("mean", "rms", "worst")
        )
        tables[weighting] = pd.DataFrame(
            {"bias_m": mean.mean(), "rms_m": (rms**2).mean() ** 0.5, "worst_m": worst.abs().max()}
        )
    return pd.concat(tables, names=["solution"]).reset_index()
