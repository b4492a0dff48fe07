"""Choosing baselines, and forming double differences on them."""

import numpy as np

from gnssmet.core.arrays import FloatArray, IntArray, find_sorted


def shortest_baselines(distance_km: FloatArray) -> list[tuple[int, int]]:
    """The minimum spanning tree of the stations, as pairs in the order of Prim's algorithm."""
    nearest = np.zeros(len(distance_km), np.int64)
    to_tree_km = distance_km[0].copy()
    joined = np.arange(len(distance_km)) == 0
    pairs = []
    while not joined.all():
        new = int(np.argmin(np.where(joined, np.inf, to_tree_km)))
        pairs.append((int(nearest[new]), new))
        joined[new] = True
        closer = distance_km[new] < to_tree_km
        nearest[closer], to_tree_km[closer] = new, distance_km[new, closer]
    return pairs


def _star_baselines(distance_km: FloatArray, reference: int | None) -> list[tuple[int, int]]:
    """The pairs from the reference, or else from the most central station, to all others."""
    centre = int(np.argmin(distance_km.sum(axis=1))) if reference is None else reference
    return [(centre, other) for other in range(len(distance_km)) if other != centre]


def double_difference_rows(
    station: IntArray,
    block: IntArray,
    satellite: IntArray,
    distance_km: FloatArray,
    as_star: bool = False,
    reference: int | None = None,
) -> IntArray:
    """Rows a1, b1, a2, b2 of each double difference, on (4, n).

    A block is one constellation at one epoch. Its baselines span the stations that are present,
    so a gap at one station does not cut the network. Satellites are chained in order.
    """
    count, satellites = len(distance_km), int(satellite.max()) + 1
    present = np.zeros((block.max() + 1, count), bool)
    present[block, station] = True
    partner = np.full(present.shape, -1)
    packed = np.packbits(present, axis=1)
    _, first, kind = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), True, True)
    for index, example in enumerate(first):
        members = np.flatnonzero(present[example])
        if len(members) > 1:
            apart_km = distance_km[np.ix_(members, members)]
            centre = int(np.argmax(members == reference)) if reference in members else None
            a, b = members[
                np.array(
                    _star_baselines(apart_km, centre) if as_star else shortest_baselines(apart_km)
                ).T
            ]
            partner[np.ix_(kind == index, b)] = a

    key = (block * count + station) * satellites + satellite
    order = np.argsort(key)
    b = order[partner[block, station][order] >= 0]
    wanted = (block[b] * count + partner[block[b], station[b]]) * satellites + satellite[b]
    found = find_sorted(key[order], wanted)
    a, b = order[found[found >= 0]], b[found >= 0]
    chained = np.flatnonzero(np.diff(key[b] // satellites) == 0)
    return np.array([a[chained], b[chained], a[chained + 1], b[chained + 1]])
