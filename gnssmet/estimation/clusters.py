"""Splitting a large network into overlapping clusters, so that the cost grows linearly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from gnssmet.core.arrays import FloatArray, IntArray, norm
from gnssmet.core.notices import track
from gnssmet.core.threads import map_large
from gnssmet.estimation.adjustment import Problem, adjust
from gnssmet.estimation.ambiguities import fix_ambiguities
from gnssmet.estimation.observation_model import join_stations
from gnssmet.estimation.paths import Paths
from gnssmet.estimation.results import Residuals, StationResult, station_results
from gnssmet.estimation.settings import EstimationSettings

GUEST_SHARE = 0.2
# Two clusters' delays at a station that both hold differ by this much, besides their levels.
TIE_SIGMA_M = 0.001
FEWEST_ROWS = 12


@dataclass(frozen=True)
class Cluster:
    """One adjustment's work, with all that another process needs to do it."""

    paths: Sequence[Paths]
    problem: Problem
    time_s: FloatArray
    fix: bool


def split(positions_m: FloatArray, size: int) -> list[tuple[IntArray, IntArray]]:
    """Compact groups of stations, each with some guests from its neighbours."""
    everyone = np.arange(len(positions_m))
    if len(everyone) <= size:
        return [(everyone, everyone[:0])]
    guests = max(round(GUEST_SHARE * size), 2)
    groups = _halve(positions_m, everyone, -(-len(everyone) // (size - guests)))
    home = np.empty(len(everyone), np.int64)
    for number, members in enumerate(groups):
        home[members] = number
    clusters = []
    for number, members in enumerate(groups):
        reach_m = norm(positions_m[:, None] - positions_m[members]).min(axis=1)
        others = np.flatnonzero(home != number)
        others = others[np.argsort(reach_m[others], kind="stable")]
        # The nearest station of each neighbouring group comes before any group's second.
        first = np.isin(np.arange(len(others)), np.unique(home[others], return_index=True)[1])
        clusters.append((members, others[np.argsort(~first, kind="stable")[:guests]]))
    return clusters


def _halve(positions_m: FloatArray, members: IntArray, parts: int) -> list[IntArray]:
    if parts == 1:
        return [np.sort(members)]
    centred_m = positions_m[members] - positions_m[members].mean(axis=0)
    longest = np.linalg.eigh(centred_m.T @ centred_m)[1][:, -1]
    ordered = members[np.argsort(centred_m @ longest, kind="stable")]
    cut = len(members) * (parts // 2) // parts
    return _halve(positions_m, ordered[:cut], parts // 2) + _halve(
        positions_m, ordered[cut:], parts - parts // 2
    )


def adjust_cluster(cluster: Cluster) -> dict[int, StationResult]:
    """The results of the stations that have any, by their place in the cluster."""
    with threadpool_limits(1, "blas"):
        fit, fixes = adjust(join_stations(cluster.paths), cluster.problem), None
        if fit is None:
            return {}
        if cluster.fix:
            fit, fixes = fix_ambiguities(fit, cluster.problem)
        results = station_results(fit, fixes, cluster.problem, cluster.time_s)
    return {
        place: found
        for place, found in results.items()
        if len(found.residuals) - found.arcs >= FEWEST_ROWS
    }


def adjust_in_clusters(
    paths: Sequence[Paths],
    problem: Problem,
    time_s: FloatArray,
    settings: EstimationSettings,
) -> dict[int, StationResult]:
    """Each station's results from its own cluster, by the station's number."""
    groups = split(problem.positions_m, settings.cluster_size)
    rosters = [np.r_[members, guests].tolist() for members, guests in groups]
    clusters = [
        Cluster(
            [paths[i] for i in roster],
            problem.of(roster),
            time_s,
            settings.fix_ambiguities,
        )
        for roster in rosters
    ]
    found = [
        {roster[place]: result for place, result in results.items()}
        for roster, results in zip(
            rosters,
            track("Adjusting", map_large(adjust_cluster, clusters), len(clusters)),
            strict=True,
        )
    ]
    home = {
        int(i): number
        for number, (members, _) in enumerate(groups)
        for i in members
        if i in found[number]
    }
    shifts_m = _level_shifts_m(found, home, len(time_s))
    return {
        i: replace(found[home[i]][i], zenith_m=found[home[i]][i].zenith_m + shifts_m[home[i]])
        for i in sorted(home)
    }


def _level_shifts_m(
    found: Sequence[dict[int, StationResult]], home: dict[int, int], times: int
) -> FloatArray:
    """What brings the clusters to one level at their common stations, on (cluster, time).

    A cluster barely sees the delay that all its stations share. Unshifted, the borders between
    clusters would show on the map as fronts.
    """
    normal, right = np.zeros((times, len(found), len(found))), np.zeros((times, len(found), 1))
    for own, results in enumerate(found):
        sigmas_m = [result.zenith_sigma_m for result in results.values()] or [np.ones(times)]
        level_m = np.min(sigmas_m, axis=0)
        normal[:, own, own] += level_m**-2
        for station, result in results.items():
            other = home.get(station, own)
            if other != own:
                # A station in a gap has a sigma far above its cluster's, and ties nothing.
                weight = 1 / (TIE_SIGMA_M**2 + result.zenith_sigma_m**2 - level_m**2)
                pull = weight * (found[other][station].zenith_m - result.zenith_m)
                normal[:, [own, other], [own, other]] += weight[:, None]
                normal[:, [own, other], [other, own]] -= weight[:, None]
                right[:, [own, other], 0] += np.column_stack([pull, -pull])
    return np.asarray(np.linalg.solve(normal, right)[..., 0].T)


# Some stations solved alone as well, to check the conversion of the network's residuals.
#
# Luo et al. (2008) left this check open. Its residuals owe nothing to a zero mean over stations.


# A sample is enough, and keeps the check's cost the same for any network.
MOST_STATIONS, STEP_S = 4, 900


def solve_alone(
    paths: Sequence[Paths], problem: Problem, time_s: FloatArray
) -> dict[int, Residuals]:
    """The residuals at precise clocks' epochs, by the station's number."""
    residuals = {}
    for station in np.unique(
        np.linspace(0, len(paths) - 1, MOST_STATIONS).round().astype(int)
    ).tolist():
        rows = paths[station].take(problem.epoch_s[paths[station].epoch] % STEP_S == 0)
        cluster = Cluster([rows], problem.of([station]), time_s, fix=False)
        for result in adjust_cluster(cluster).values():
            residuals[station] = result.residuals
    return residuals
