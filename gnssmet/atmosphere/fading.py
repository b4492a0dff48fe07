"""What is known at some places and times, carried to others, and fading as it goes."""

from collections.abc import Sequence

import numpy as np

from gnssmet.atmosphere.weather import site_columns
from gnssmet.core.arrays import FloatArray, IntArray, TimeArray
from gnssmet.geodesy.frames import distance_matrix_km
from gnssmet.geodesy.site import Site
from gnssmet.geodesy.time import seconds_since

MEMORY = np.timedelta64(48, "h")
"""A reading says nothing of times further off than this."""
FRESH = 0.9999
# Places that no chain of such steps connects do not share their weather.
LINK_KM = 300.0
# Over 1 km of height an anomaly changes about as much as over 100 km of distance.
KM_PER_M_OF_HEIGHT = 0.1


def bearing(time: TimeArray, wanted: TimeArray, spare: int = 0) -> IntArray:
    """Which epochs `carry` draws on: those among the wanted times, and the next on either side."""
    start, end = wanted.min(), wanted.max()
    first, last = np.searchsorted(time, start, "right") - 1, np.searchsorted(time, end)
    index = np.arange(max(int(first) - spare, 0), min(int(last) + spare + 1, len(time)))
    return np.asarray(index[(time[index] > start - MEMORY) & (time[index] < end + MEMORY)])


def carry(time: TimeArray, values: FloatArray, wanted: TimeArray) -> tuple[FloatArray, FloatArray]:
    """A series at the wanted times, and its freshness there; NaN values are passed over.

    Freshness is the correlation with the truth: one at a reading and across the usual steps, a
    half one day after the last reading, and zero after two. There the value is zero too.
    """
    known = np.isfinite(values)
    memory_s = MEMORY / np.timedelta64(1, "s")
    known_s = np.concatenate([[-np.inf], seconds_since(time[known], wanted[0]), [np.inf]])
    wanted_s = seconds_since(wanted, wanted[0])
    sides = np.searchsorted(known_s, wanted_s) - np.array([[1], [0]])
    gap_s = np.clip(np.abs(known_s[sides] - wanted_s), 1e-9, memory_s)
    fresh = (1 + np.cos(np.pi * gap_s / memory_s)) / 2
    weight = fresh / gap_s  # linear interpolation, but for a side that has faded
    total = np.sum(weight * np.concatenate([[0], values[known], [0]])[sides], axis=0)
    return total / np.maximum(weight.sum(axis=0), 1e-300), 1 - np.prod(1 - fresh, axis=0)


def separation_km(sites: Sequence[Site]) -> FloatArray:
    """Distances with height counted in, and endless between groups that are far apart."""
    from scipy.sparse.csgraph import connected_components

    lat_deg, lon_deg, altitude_m = site_columns(sites)
    level_km = distance_matrix_km(lat_deg[:, 0], lon_deg[:, 0])
    _, group = connected_components(level_km < LINK_KM, directed=False)
    apart_km = np.hypot(level_km, KM_PER_M_OF_HEIGHT * (altitude_m - altitude_m.T))
    return np.where(group[:, None] == group, apart_km, np.inf)


def correlation(distance_km: FloatArray, length_km: float) -> FloatArray:
    """Matérn's function of order 3/2; zero for an endless distance."""
    scaled = np.sqrt(3) * np.minimum(distance_km / length_km, 100)
    return np.asarray((1 + scaled) * np.exp(-scaled))


def spread(
    anomaly: FloatArray, fresh: FloatArray, to_sites: FloatArray, between: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Optimal interpolation: anomalies on (site, time), and the share of variance they explain.

    The last axes of `anomaly` and `fresh` are (sensor, time). `to_sites` holds the correlations on
    (site, sensor), and `between` those among the sensors with their noise on its diagonal. A stale
    reading is the present anomaly times `fresh`, plus a change that is correlated in space as the
    anomalies are.
    """
    # Ageing that all sensors share only scales the result.
    newest = fresh.max(axis=0)
    relative = np.maximum(fresh / np.maximum(newest, 1e-12), 1e-4)
    scaled = anomaly / relative
    precision = np.linalg.inv(between)
    gain = to_sites @ precision
    estimate = gain @ scaled
    explained = np.repeat(np.sum(gain * to_sites, axis=1)[:, None], len(newest), axis=1)
    # Woodbury's identity corrects for the stale sensors, at a cost that depends on them alone.
    for epoch in np.flatnonzero((relative < FRESH).any(axis=0) & (newest > 0)):
        stale = np.flatnonzero(relative[:, epoch] < FRESH)
        block, trust = np.ix_(stale, stale), 1 / np.tan(np.arccos(relative[stale, epoch]))
        inner = np.outer(trust, trust) * np.linalg.inv(between[block]) + precision[block]
        lost = np.linalg.solve(inner, gain[:, stale].T).T
        estimate[..., epoch] -= scaled[..., epoch] @ precision[:, stale] @ lost.T
        explained[:, epoch] -= np.sum(lost * gain[:, stale], axis=1)
    return newest * estimate, newest**2 * np.clip(explained, 0, 1)
