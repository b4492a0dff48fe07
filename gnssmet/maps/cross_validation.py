"""Leave-one-station-out cross-validation of an interpolator."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.maps.interpolator import Estimate, Interpolator
from gnssmet.maps.neighbours import same_site
from gnssmet.maps.readings import Snapshot
from gnssmet.maps.region import convex_hull_m, inside_hull

SIGMAS_FOR_95 = 1.96
SUMS = ["count", "error_mm", "square_mm2", "covered", "m2_square_mm2"]
INSIDE, ON_OUTLINE = 0, 1


def first_of_each_hour(epochs: TimeArray) -> TimeArray:
    """The epochs that are scored: the first of each hour."""
    return epochs[np.unique(epochs.astype("datetime64[h]"), return_index=True)[1]]


def leave_one_out_sums(
    snapshots: Iterable[Snapshot], interpolator: Interpolator, stations: int
) -> FloatArray:
    """SUMS on (INSIDE or ON_OUTLINE, the region's stations, sum). Those of days add up."""
    sums = np.zeros((2, stations, len(SUMS)))
    for snapshot in snapshots:
        terms = _terms(interpolator.fit(snapshot).left_out(), snapshot.mean["ipw_mm"])
        known = np.isfinite(terms).all(axis=1)
        sums[_inside_or_on_outline(snapshot)[known], snapshot.station[known]] += terms[known]
    return sums


def _terms(predicted: Estimate, measured_mm: FloatArray) -> FloatArray:
    error_mm, m2_error_mm = predicted.ipw_mm - measured_mm, predicted.m2_mm - measured_mm
    covered = np.abs(error_mm) <= SIGMAS_FOR_95 * predicted.sigma_mm
    return np.column_stack([np.ones(len(covered)), error_mm, error_mm**2, covered, m2_error_mm**2])


def _inside_or_on_outline(snapshot: Snapshot) -> np.ndarray:
    """Whether the other sites enclose each station. Only one at a corner's site can be outside."""
    xy_m, sites = snapshot.xyz_m[:, :2], same_site(snapshot.xyz_m)
    if (outline_m := convex_hull_m(xy_m)) is None:
        return np.full(len(xy_m), ON_OUTLINE)
    places, corner = (
        np.full(len(xy_m), INSIDE),
        (xy_m[:, None] == outline_m).all(axis=2).any(axis=1),
    )
    for station in np.flatnonzero(sites[corner].any(axis=0)):
        others_m = None if corner[station] else convex_hull_m(xy_m[~sites[station]])
        if others_m is None or not inside_hull(others_m, xy_m[station]):
            places[station] = ON_OUTLINE
    return places


def leave_one_out_scores(sums: np.ndarray, names: Iterable[str]) -> pd.DataFrame:
    """A row for each station and then `all`, which holds only stations inside the others.

    A station is scored over the times when it was inside, if there are any.
    """
    inside = sums[INSIDE, :, 0] > 0
    rows = np.vstack([np.where(inside[:, None], *sums), sums[INSIDE].sum(axis=0)])
    scored = rows[:, 0] > 0
    count = rows[scored, 0]
    error_mm, square_mm2, covered, m2_square_mm2 = rows[scored, 1:].T / count
    columns = {
        "station": np.array([*names, "all"])[scored],
        "inside": np.append(inside, True)[scored],
        "count": count.astype(int),
        "bias_mm": error_mm,
        "rms_mm": np.sqrt(square_mm2),
        "coverage_pct": 100 * covered,
        "m2_rms_mm": np.sqrt(m2_square_mm2),
    }
    return pd.DataFrame(columns)
