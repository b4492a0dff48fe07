"""Adjusting a network in overlapping clusters, which keeps the cost linear."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from gnssmet.core.arrays import FloatArray, IntArray, norm
from gnssmet.core.notices import track
from gnssmet.core.threads import map_large
from gnssmet.estimation.adjustment import Problem, adjust
from gnssmet.estimation.ambiguities import fix_ambiguities
from gnssmet.estimation.paths import Paths
from gnssmet.estimation.results import StationResult, station_results
from gnssmet.estimation.settings import EstimationSettings

# The share of a cluster that ties it to its neighbours (judgement).
OVERLAP_SHARE = 0.2
# Two clusters' delays at a tie station differ by this much, besides their offsets (judgement).
TIE_SIGMA_M = 0.001
# Observations beyond its ambiguities that a station needs for a result (judgement).
MIN_REDUNDANCY = 12


@dataclass(frozen=True)
class _Cluster:
    """One adjustment's work, with all that another process needs to do it."""

    paths: Sequence[Paths]
    problem: Problem
    time_s: FloatArray
    fix: bool


def adjust_in_clusters(
    paths: Sequence[Paths], problem: Problem, time_s: FloatArray, settings: EstimationSettings
) -> dict[int, StationResult]:
    """Each station's results from its own cluster, by the station's number."""
    groups = split_network(problem.positions_m, settings.cluster_size)
    numbers_by_cluster = [np.r_[members, ties].tolist() for members, ties in groups]
    clusters = [
        _Cluster([paths[i] for i in numbers], problem.of(numbers), time_s, settings.fix_ambiguities)
        for numbers in numbers_by_cluster
    ]
    found = [
        {numbers[place]: result for place, result in results.items()}
        for numbers, results in zip(
            numbers_by_cluster,
            track("Adjusting", map_large(_adjust_cluster, clusters), len(clusters)),
            strict=True,
        )
    ]
    home = {
        int(i): number
        for number, (members, _) in enumerate(groups)
        for i in members
        if i in found[number]
    }
    offsets_m = _cluster_offsets_m(found, home, len(time_s))
    return {
        i: replace(found[home[i]][i], zenith_m=found[home[i]][i].zenith_m + offsets_m[home[i]])
        for i in sorted(home)
    }


def _adjust_cluster(cluster: _Cluster) -> dict[int, StationResult]:
    """The results of the stations that have any, by their place in the cluster."""
    with threadpool_limits(1, "blas"):
        numbered = [replace(part, station=part.station + i) for i, part in enumerate(cluster.paths)]
        fit, fixes = adjust(Paths.stack(numbered), cluster.problem), None
        if fit is None:
            return {}
        if cluster.fix:
            fit, fixes = fix_ambiguities(fit, cluster.problem)
        results = station_results(fit, fixes, cluster.problem, cluster.time_s)
    return {
        place: found
        for place, found in results.items()
        if len(found.residuals) - found.arcs >= MIN_REDUNDANCY
    }


def split_network(positions_m: FloatArray, size: int) -> list[tuple[IntArray, IntArray]]:
    """Compact clusters: each one's own stations, and tie stations from its neighbours."""
    stations = np.arange(len(positions_m))
    if len(stations) <= size:
        return [(stations, stations[:0])]
    ties = max(round(OVERLAP_SHARE * size), 2)
    groups = _bisect(positions_m, stations, -(-len(stations) // (size - ties)))
    home = np.empty(len(stations), np.int64)
    for number, members in enumerate(groups):
        home[members] = number
    clusters = []
    for number, members in enumerate(groups):
        distance_m = norm(positions_m[:, None] - positions_m[members]).min(axis=1)
        others = np.flatnonzero(home != number)
        others = others[np.argsort(distance_m[others], kind="stable")]
        # The nearest station of each neighbouring group comes before any group's second.
        first = np.isin(np.arange(len(others)), np.unique(home[others], return_index=True)[1])
        clusters.append((members, others[np.argsort(~first, kind="stable")[:ties]]))
    return clusters


def _bisect(positions_m: FloatArray, members: IntArray, parts: int) -> list[IntArray]:
    if parts == 1:
        return [np.sort(members)]
    centred_m = positions_m[members] - positions_m[members].mean(axis=0)
    principal_axis = np.linalg.eigh(centred_m.T @ centred_m)[1][:, -1]
    ordered = members[np.argsort(centred_m @ principal_axis, kind="stable")]
    cut = len(members) * (parts // 2) // parts
    return _bisect(positions_m, ordered[:cut], parts // 2) + _bisect(
        positions_m, ordered[cut:], parts - parts // 2
    )


def _cluster_offsets_m(
    found: Sequence[dict[int, StationResult]], home: dict[int, int], times: int
) -> FloatArray:
    """The zenith delay offsets that align the clusters at tie stations, on (cluster, time).

    A cluster barely observes the delay common to all its stations. Without the offsets, the
    borders between clusters would show on the map as fronts.
    """
    normal, right = np.zeros((times, len(found), len(found))), np.zeros((times, len(found), 1))
    for own, results in enumerate(found):
        sigmas_m = [result.zenith_sigma_m for result in results.values()] or [np.ones(times)]
        common_sigma_m = np.min(sigmas_m, axis=0)
        normal[:, own, own] += common_sigma_m**-2
        for station, result in results.items():
            other = home.get(station, own)
            if other != own:
                # A station in a gap has a sigma far above its cluster's, and ties nothing.
                weight = 1 / (TIE_SIGMA_M**2 + result.zenith_sigma_m**2 - common_sigma_m**2)
                term = weight * (found[other][station].zenith_m - result.zenith_m)
                normal[:, [own, other], [own, other]] += weight[:, None]
                normal[:, [own, other], [other, own]] -= weight[:, None]
                right[:, [own, other], 0] += np.column_stack([term, -term])
    return np.asarray(np.linalg.solve(normal, right)[..., 0].T)
