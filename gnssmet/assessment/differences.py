"""Bias and scatter of a run against its references."""

import numpy as np
import pandas as pd

KEYS = ["reference", "name", "station"]


def score_pairs(pairs: pd.DataFrame) -> pd.DataFrame:
    """The run less the reference, for each pair of places and then for `all` of each reference."""
    rows = []
    for reference, own in pairs.groupby("reference"):
        for (name, station), part in own.groupby(KEYS[1:]):
            apart = part[["distance_km", "rise_m"]].mean().to_dict()
            rows.append(
                dict(zip(KEYS, (reference, name, station), strict=True)) | apart | _scores(part)
            )
        rows.append({"reference": reference, "name": "all", "station": "all"} | _scores(own))
    return pd.DataFrame(rows).round({"distance_km": 1, "rise_m": 1})


def _scores(pairs: pd.DataFrame) -> dict[str, float]:
    scores: dict[str, float] = {"count": len(pairs)}
    for prefix, difference_mm in (
        ("", pairs["gnss_ipw_mm"] - pairs["reference_ipw_mm"]),
        ("ztd_", 1000 * (pairs["gnss_ztd_m"] - pairs["reference_ztd_m"])),
    ):
        scores[f"{prefix}bias_mm"] = difference_mm.mean()
        scores[f"{prefix}scatter_mm"] = difference_mm.std()
        scores[f"{prefix}rms_mm"] = np.sqrt((difference_mm**2).mean())
    return scores
