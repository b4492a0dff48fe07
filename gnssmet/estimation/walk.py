"""How the stations' zenith delays may change from one node to the next.

Each change is a regional part, which neighbours share, plus the station's own. Walks that are all
independent would hold the mean of a dense network almost still, and it is just that mean which
double differences cannot correct.
"""

import numpy as np

from gnssmet.core.arrays import FloatArray

REGION_KM = 300.0
# The weather moves the regional part faster than it moves one station against the next.
REGIONAL_FACTOR = 2.0


def step_covariance_m2(zenith_m: FloatArray, distance_km: FloatArray, quiet_m: float) -> FloatArray:
    """On (step, station, station), given the latest estimates on (station, node).

    Both parts get more room where the estimates change quickly: a fixed walk must either blur
    fronts or let noise into quiet hours.
    """
    correlation, change_m = np.exp(-distance_km / REGION_KM), np.diff(zenith_m)
    shared_m = correlation @ change_m / correlation.sum(axis=1, keepdims=True)
    regional_m = _sigma_m(shared_m, REGIONAL_FACTOR * quiet_m).T
    own_m = _sigma_m(change_m - shared_m, quiet_m).T
    regional_m2 = regional_m[:, :, None] * correlation * regional_m[:, None, :]
    return np.asarray(regional_m2 + own_m[:, :, None] ** 2 * np.eye(len(zenith_m)))


def _sigma_m(change_m: FloatArray, quiet_m: float) -> FloatArray:
    squares = np.pad(change_m**2, [(0, 0), (1, 1)], "edge")
    local = (squares[:, :-2] + 2 * squares[:, 1:-1] + squares[:, 2:]) / 4
    return np.sqrt(np.maximum(quiet_m**2, (quiet_m**2 + local) / 2))
