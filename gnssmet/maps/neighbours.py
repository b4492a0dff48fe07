"""Which stations stand near which."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay, QhullError
from scipy.spatial.distance import cdist

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray

SAME_SITE_M = 1000.0
# Past these sizes, stations change a kriged value by far less than its sigma.
MOST_TOGETHER, MOST_SERVED, NEAREST = 100, 20, 70


class Neighbourhood(NamedTuple):
    """Stations that are kriged together."""

    members: IntArray
    """Ascending."""
    served: IntArray
    """Those of them whose surroundings it maps."""


def same_site(xyz_m: FloatArray) -> BoolArray:
    """For each pair of stations, whether they see the same sky."""
    return np.asarray(cdist(xyz_m[:, :2], xyz_m[:, :2]) < SAME_SITE_M)


def adjoining(xyz_m: FloatArray) -> BoolArray:
    """For each pair of stations, whether they are corners of one Delaunay triangle."""
    try:
        corners = Delaunay(xyz_m[:, :2] - xyz_m[0, :2]).simplices
    except QhullError:
        corners = np.zeros((0, 3), int)
    pairs = np.zeros((len(xyz_m), len(xyz_m)), bool)
    pairs[corners[:, :, None], corners[:, None, :]] = True
    return pairs


def patches(xyz_m: FloatArray, most: int) -> list[IntArray]:
    """The stations, halved across their longer side until no part has more than `most`."""

    def halve(part: IntArray) -> list[IntArray]:
        if len(part) <= most:
            return [np.sort(part)]
        along = xyz_m[part, np.ptp(xyz_m[part, :2], axis=0).argmax()]
        first, second = np.array_split(part[np.argsort(along, kind="stable")], 2)
        return halve(first) + halve(second)

    return halve(np.arange(len(xyz_m)))


def neighbourhoods(xyz_m: FloatArray) -> list[Neighbourhood]:
    """One for a small network. For a large one, enough that the work grows only in step."""
    if len(xyz_m) <= MOST_TOGETHER:
        return [Neighbourhood(np.arange(len(xyz_m)), np.arange(len(xyz_m)))]
    across, found = adjoining(xyz_m), []
    for served in patches(xyz_m, MOST_SERVED):
        apart_m = cdist(xyz_m[served, :2], xyz_m[:, :2]).min(axis=0)
        # The far side of a gap in the network counts, however many stations are nearer.
        members = (apart_m <= np.partition(apart_m, NEAREST)[NEAREST]) | across[served].any(axis=0)
        found.append(Neighbourhood(np.flatnonzero(members), served))
    return found
