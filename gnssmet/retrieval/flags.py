"""Marks on values that no atmosphere gives. They stay as they are: clipping would bias means."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gnssmet.core.arrays import FloatArray
from gnssmet.core.notices import listed, warn

MAX_ZWD_M, MAX_ZWD_SCALE_HEIGHT_M = 0.55, 4000.0
"""The wettest tropical air stays under this at sea level, and dries faster with height."""
FLAGS = ["", "negative", "too wet"]


def max_zwd_m(altitude_m: FloatArray) -> FloatArray:
    """More than any real air holds above this height (judgement)."""
    return MAX_ZWD_M * np.exp(-altitude_m / MAX_ZWD_SCALE_HEIGHT_M)


def flag_zenith(zenith: pd.DataFrame) -> pd.DataFrame:
    """The table with its column `flag`, which is empty where the value is possible."""
    return zenith.assign(flag=_flags(zenith, zenith["zwd_m"], zenith).astype("str"))


def flag_slants(slants: pd.DataFrame, zenith: pd.DataFrame) -> pd.DataFrame:
    """Likewise, by their wet delay in the zenith."""
    return slants.assign(flag=_flags(slants, slants["swd_m"] / slants["wet_factor"], zenith))


def _flags(rows: pd.DataFrame, zwd_m: pd.Series, zenith: pd.DataFrame) -> pd.Categorical:
    altitudes_m = zenith.groupby("station")["altitude_m"].first()
    limit_m = max_zwd_m(rows["station"].map(altitudes_m).to_numpy(float))
    negative = (zwd_m < 0) | (rows["ipw_mm"] < 0)
    codes = np.select([negative, zwd_m > limit_m], [1, 2])
    return pd.Categorical.from_codes(codes, pd.Index(FLAGS))


def warn_of_impossible(rows_by_station: Mapping[str, int]) -> None:
    """One warning for all the flagged rows of a run."""
    if rows_by_station:
        warn(
            "impossible",
            f"The water of {listed(rows_by_station)} is negative, or more than air can hold, in "
            f"{sum(rows_by_station.values()):,} rows of zenith.csv and slants.csv. They are kept, "
            "and marked in the column `flag`. The usual causes are a pressure that is not "
            "measured, a wrong height, and a small network without precise clocks.",
        )
