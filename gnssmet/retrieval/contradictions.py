"""Imported columns that contradict each other.

ZTD, pressure and temperature are measured, and the other columns derived from them. So a derived
value yields, and since the measured one may be the wrong one, the difference goes into the sigma.
"""

import numpy as np
import pandas as pd

from gnssmet.atmosphere.surface_models import saastamoinen_zhd
from gnssmet.atmosphere.water import BEVIS, pwv_conversion_factor
from gnssmet.core.notices import listed, warn

# The limits are judgements. A sum may be off by the rounding of its terms.
MAX_SUM_ERROR_M = 0.002
# Hydrostatic models and their constants differ by up to half of this.
MAX_ZHD_ERROR_M = 0.010
# Of Π: with a stated Tm for other constants, and without one for any Tm that occurs.
MAX_FACTOR_ERROR, MAX_FACTOR_ERROR_WITHOUT_TM, USUAL_TM_K = 0.03, 0.15, 275.0
MAX_TM_ERROR_K = 5 * BEVIS.scatter_k
# Where more of a station's rows disagree, all yield, or the series would jump between two levels.
MAX_SHARE = 0.1


def without_contradictions(given: pd.DataFrame) -> pd.DataFrame:
    """The zenith table less the derived values that its other columns contradict.

    It needs `lat_deg` and `altitude_m`. The added `doubt_m` is the size of the contradiction, as
    a wet delay. Rows whose pressure is a climatology's must hold none.
    """
    rows = given.copy()

    def settle(column: str, against: str, off: pd.Series, limit: float | pd.Series) -> pd.Series:
        """Drop the column where it is too far off. Gives how far, and zero for other rows."""
        wrong = off.abs() > limit
        share = wrong.astype(float).where(off.notna()).groupby(rows["station"]).transform("mean")
        dropped = off.notna() & (wrong | (share > MAX_SHARE))
        if wrong.any():
            scale, unit = {"m": (1000, "mm"), "mm": (1, "mm"), "k": (1, "K")}[column.split("_")[1]]
            warn(
                "delays",
                f"The {column} given for {listed(rows['station'][wrong].unique())} contradicts "
                f"{against} by {scale * off[wrong].abs().median():.0f} {unit}, and is not used. "
                "The sigma includes the difference; remove the wrong column to be rid of it.",
            )
        rows[column] = rows[column].mask(dropped)
        return off.abs().where(dropped, 0)

    ztd_m = rows["ztd_m"]
    measured_m = pd.Series(
        saastamoinen_zhd(rows["pressure_hpa"], rows["lat_deg"], rows["altitude_m"]), rows.index
    )
    off_m = rows["zwd_m"] - (ztd_m - measured_m)
    doubts_m = [settle("zwd_m", "its own ZTD and pressure", off_m, MAX_ZHD_ERROR_M)]
    # What was derived along with a dropped ZWD has the same fault, and needs no second warning.
    rows["zhd_m"] = rows["zhd_m"].mask(doubts_m[0] > 0)
    doubts_m.append(
        settle("zhd_m", "its own pressure", rows["zhd_m"] - measured_m, MAX_ZHD_ERROR_M)
    )
    off_m = rows["zwd_m"] - (ztd_m - rows["zhd_m"])
    doubts_m.append(settle("zwd_m", "its own ZTD and ZHD", off_m, MAX_SUM_ERROR_M))

    zwd_m = rows["zwd_m"].fillna(ztd_m - measured_m.fillna(rows["zhd_m"]))
    off_k = rows["tm_k"] - BEVIS(rows["temperature_k"])
    doubts_m.append(
        settle("tm_k", "its own temperature", off_k, MAX_TM_ERROR_K) * zwd_m.abs() / USUAL_TM_K
    )

    mm_per_m = 1000 * pwv_conversion_factor(rows["tm_k"].fillna(USUAL_TM_K))
    share = np.where(rows["tm_k"].isna(), MAX_FACTOR_ERROR_WITHOUT_TM, MAX_FACTOR_ERROR)
    slack_m = np.where(rows["zwd_m"].isna(), MAX_ZHD_ERROR_M, MAX_SUM_ERROR_M)
    limit_mm = mm_per_m * (share * zwd_m.abs() + slack_m)
    rows["ipw_mm"] = rows["ipw_mm"].mask((doubts_m[0] > 0) | (doubts_m[2] > 0))
    off_mm = rows["ipw_mm"] - mm_per_m * zwd_m
    doubts_m.append(settle("ipw_mm", "its own delays", off_mm, limit_mm) / mm_per_m)
    return rows.assign(doubt_m=np.fmax.reduce(doubts_m))
