"""Relations between stations: co-location, adjacency, neighbourhoods, distant references."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree, QhullError
from scipy.spatial.distance import cdist

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray
from gnssmet.geodesy.frames import distance_matrix_km

# All are judgements.
SAME_SITE_M = 1000.0
"""Antennas nearer than this see the same atmosphere."""
MAX_GLOBAL_STATIONS, MAX_CORE_STATIONS, NEIGHBOURHOOD_STATIONS = 100, 20, 70
"""Past these sizes, further stations change a kriged value by far less than its sigma."""
REACH_SPACINGS, MIN_REACH_KM = 3.0, 150.0
"""Within the minimum reach, moisture is alike enough to be mapped however dense the rest is."""
MIN_GROUP_SHARE = 0.25
"""Of the largest group's sites, for a separate group to be mapped too."""
LAYOUTS_KEPT, MAX_KEPT_POINTS = 4, 100_000

T = TypeVar("T")


def _remembered(function: Callable[..., T]) -> Callable[..., T]:
    """For a function of tables of points, since most frames have those of the frame before."""

    @lru_cache(LAYOUTS_KEPT)
    def kept(*tables: tuple[bytes, tuple[int, ...]]) -> T:
        return function(*(np.frombuffer(data).reshape(shape) for data, shape in tables))

    @wraps(function)
    def call(*tables: FloatArray) -> T:
        if max(map(len, tables)) > MAX_KEPT_POINTS:
            return function(*tables)
        return kept(*((np.asarray(table, float).tobytes(), table.shape) for table in tables))

    return call


class Neighbourhood(NamedTuple):
    """Stations that are kriged together."""

    members: IntArray
    """Ascending."""
    core: IntArray
    """The members whose surroundings this neighbourhood maps."""


def same_site(xyz_m: FloatArray) -> BoolArray:
    """For each pair of stations, whether they are co-located."""
    return np.asarray(cdist(xyz_m[:, :2], xyz_m[:, :2]) < SAME_SITE_M)


def delaunay_neighbours(xyz_m: FloatArray) -> BoolArray:
    """For each pair of stations, whether they are corners of one Delaunay triangle."""
    try:
        corners = Delaunay(xyz_m[:, :2] - xyz_m[0, :2]).simplices
    except QhullError:
        corners = np.zeros((0, 3), int)
    pairs = np.zeros((len(xyz_m), len(xyz_m)), bool)
    pairs[corners[:, :, None], corners[:, None, :]] = True
    return pairs


def partition_stations(xyz_m: FloatArray, max_size: int) -> list[IntArray]:
    """The stations, bisected across their longer side until no part exceeds `max_size`."""

    def halve(part: IntArray) -> list[IntArray]:
        if len(part) <= max_size:
            return [np.sort(part)]
        along = xyz_m[part, np.ptp(xyz_m[part, :2], axis=0).argmax()]
        first, second = np.array_split(part[np.argsort(along, kind="stable")], 2)
        return halve(first) + halve(second)

    return halve(np.arange(len(xyz_m)))


def neighbourhoods(xyz_m: FloatArray) -> list[Neighbourhood]:
    """One for a small network; for a large one, enough that the cost grows linearly."""
    if len(xyz_m) <= MAX_GLOBAL_STATIONS:
        return [Neighbourhood(np.arange(len(xyz_m)), np.arange(len(xyz_m)))]
    return _overlapping_neighbourhoods(xyz_m)


@_remembered
def _overlapping_neighbourhoods(xyz_m: FloatArray) -> list[Neighbourhood]:
    across, found = delaunay_neighbours(xyz_m), []
    for core in partition_stations(xyz_m, MAX_CORE_STATIONS):
        apart_m = cdist(xyz_m[core, :2], xyz_m[:, :2]).min(axis=0)
        radius_m = np.partition(apart_m, NEIGHBOURHOOD_STATIONS)[NEIGHBOURHOOD_STATIONS]
        # The far side of a gap in the network counts, however many stations are nearer.
        members = (apart_m <= radius_m) | across[core].any(axis=0)
        found.append(Neighbourhood(np.flatnonzero(members), core))
    return found


def verticals(points: FloatArray) -> tuple[FloatArray, IntArray]:
    """The x and y of each run of points above one another, as in a lattice; and each point's run.

    What does not depend on height is then computed once for a run.
    """
    first = np.ones(len(points), bool)
    first[1:] = (points[1:, 0] != points[:-1, 0]) | (points[1:, 1] != points[:-1, 1])
    return points[first, :2], np.cumsum(first) - 1


@_remembered
def inverse_distance(stations_km: FloatArray, at_km: FloatArray) -> tuple[IntArray, csr_array]:
    """Each point's nearest station, and weights on (point, station) that never overshoot.

    They vanish at the sixth nearest station.
    """
    xy_km, vertical = verticals(at_km)
    apart_km, nearest = KDTree(stations_km).query(xy_km, 6)
    inverse = 1 / (apart_km + 1e-3)
    weight = (inverse - inverse[:, -1:]) ** 2 + 1e-30 * np.isfinite(apart_km)
    weight /= weight.sum(axis=1, keepdims=True)
    station = np.minimum(nearest, len(stations_km) - 1)  # of fewer than six, the rest weigh nothing
    rows = weight.ravel(), station.ravel(), 6 * np.arange(len(xy_km) + 1)
    return station[vertical, 0], csr_array(rows, (len(xy_km), len(stations_km)))[vertical]


def in_regional_network(
    lat_deg: FloatArray, lon_deg: FloatArray, reach_km: float | None = None
) -> BoolArray:
    """Which stations form the regional network; the rest are distant reference stations.

    A member has two other sites within reach, to form a triangle with. Of separate groups, the
    largest counts, and any sizeable one that is no farther from it than it is wide.
    """
    apart_km = distance_matrix_km(lat_deg, lon_deg)
    site = (apart_km < SAME_SITE_M / 1000).argmax(axis=1)
    sites, site = np.unique(site, return_inverse=True)
    if len(sites) < 3:
        return np.ones(len(site), bool)
    apart_km = apart_km[np.ix_(sites, sites)]
    # The lower quartile, since even most of a solution's stations can be references.
    spacing_km = np.quantile(np.partition(apart_km, 2, axis=1)[:, 2], 0.25)
    near = apart_km <= (reach_km or max(REACH_SPACINGS * spacing_km, MIN_REACH_KM))
    kept = np.ones(len(sites), bool)
    while (isolated := kept & (near[:, kept].sum(axis=1) < 3)).any():
        kept &= ~isolated
    group = connected_components(near & kept & kept[:, None], directed=False)[1]
    size = np.bincount(group, kept)
    main = group == size.argmax()
    close = apart_km[main].min(axis=0) <= apart_km[np.ix_(main, main)].max()
    kept &= np.isin(group, group[close]) & (size[group] >= MIN_GROUP_SHARE * size.max())
    return np.asarray(kept[site])
