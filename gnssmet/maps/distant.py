"""Telling a network from the distant reference stations in its solution."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from gnssmet.core.arrays import BoolArray, FloatArray
from gnssmet.geodesy.frames import distance_matrix_km
from gnssmet.maps.neighbours import SAME_SITE_M

# Within the least reach, moisture is alike enough to be mapped however dense the rest is.
REACH_SPACINGS, LEAST_REACH_KM = 3.0, 150.0
LEAST_GROUP_SHARE = 0.25


def regional(lat_deg: FloatArray, lon_deg: FloatArray, reach_km: float | None = None) -> BoolArray:
    """The stations that belong to the network.

    Each has two sites of the network within reach, to form a triangle with. Of separate groups,
    the largest counts, and any sizeable one that is no farther from it than it is wide.
    """
    apart_km = distance_matrix_km(lat_deg, lon_deg)
    site = (apart_km < SAME_SITE_M / 1000).argmax(axis=1)
    sites, site = np.unique(site, return_inverse=True)
    if len(sites) < 3:
        return np.ones(len(site), bool)
    apart_km = apart_km[np.ix_(sites, sites)]
    # The lower quartile, since even most of a solution's stations can be references.
    spacing_km = np.quantile(np.partition(apart_km, 2, axis=1)[:, 2], 0.25)
    near = apart_km <= (reach_km or max(REACH_SPACINGS * spacing_km, LEAST_REACH_KM))
    kept = np.ones(len(sites), bool)
    while (lonely := kept & (near[:, kept].sum(axis=1) < 3)).any():
        kept &= ~lonely
    group = connected_components(near & kept & kept[:, None], directed=False)[1]
    size = np.bincount(group, kept)
    main = group == size.argmax()
    close = apart_km[main].min(axis=0) <= apart_km[np.ix_(main, main)].max()
    kept &= np.isin(group, group[close]) & (size[group] >= LEAST_GROUP_SHARE * size.max())
    return np.asarray(kept[site])
