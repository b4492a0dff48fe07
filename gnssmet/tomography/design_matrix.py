"""The design matrix of a network's slants, on a voxel grid that fits its stations."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import vstack

from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed, warn
from gnssmet.geodesy.heights import Site
from gnssmet.maps.neighbours import in_regional_network
from gnssmet.tomography.rays import ray_lengths
from gnssmet.tomography.voxels import VOXEL_KM, Voxels, bounds_around, layers_above, plan_voxels

RAYS_AT_ONCE = 20_000
"""Bounds the memory, and changes no result."""


@dataclass(frozen=True)
class GridOptions:
    """What the user sets; None is derived from the stations. Heights are ellipsoidal."""

    voxel_km: float | None = None
    heights_m: Sequence[float] | None = None
    bounds_deg: Sequence[float] | None = None


def plan_grid(stations: pd.DataFrame, options: GridOptions) -> tuple[Voxels, pd.DataFrame]:
    """The voxels, and those of the stations (positions by name) that stand within them."""
    lat_deg, lon_deg = stations["lat_deg"].to_numpy(), stations["lon_deg"].to_numpy()
    bounds_deg = options.bounds_deg
    if bounds_deg is None:
        near = in_regional_network(lat_deg, lon_deg) if len(stations) > 1 else [True]
        bounds_deg = bounds_around(lat_deg[near], lon_deg[near])
    voxel_km = VOXEL_KM if options.voxel_km is None else options.voxel_km
    inside = plan_voxels(bounds_deg, voxel_km, layers_above(0)).encloses(lat_deg, lon_deg)
    if not inside.any():
        raise InputError("No station lies within the bounds", "Give south, north, west and east.")
    if not inside.all():
        names = listed(stations.index[~inside])
        warn("export", f"Stations outside the grid are left out: {names}. Widen it with --bounds.")
    height_m = stations["height_m"][inside]
    faces_m = layers_above(height_m.min()) if options.heights_m is None else options.heights_m
    voxels = plan_voxels(bounds_deg, voxel_km, np.array(faces_m, float))
    if len(beyond := height_m[~height_m.between(*voxels.height_m[[0, -1]], inclusive="left")]):
        names = listed(f"{name} at {height:.0f} m" for name, height in beyond.items())
        remedy = "Start them below the lowest antenna; they are ellipsoidal."
        raise InputError(f"The heights do not enclose {names}", remedy)
    return voxels, stations[inside]


def design_blocks(
    slant_days: Iterable[pd.DataFrame], stations: pd.DataFrame, voxels: Voxels
) -> Iterator[tuple[pd.DataFrame, Any]]:
    """The stations' slants in blocks, each with its path lengths in metres on (slant, voxel).

    The added column `leaves_side` marks the rays that run partly outside the grid's sides.
    """
    sites = {
        row.Index: Site.at(row.Index, row.lat_deg, row.lon_deg, row.height_m)
        for row in stations.itertuples()
    }
    for day in slant_days:
        day = day[day["station"].isin(sites)]
        for first in range(0, len(day), RAYS_AT_ONCE):
            slants = day.iloc[first : first + RAYS_AT_ONCE]
            angles_deg = slants[["azimuth_deg", "elevation_deg"]].to_numpy()
            rows_of = slants.groupby("station", observed=True).indices
            lengths, beside = zip(
                *(
                    ray_lengths(voxels, sites[name], *angles_deg[at].T)
                    for name, at in rows_of.items()
                ),
                strict=True,
            )
            in_time = np.argsort(np.concatenate(list(rows_of.values())))
            flagged = slants.assign(leaves_side=np.concatenate(beside)[in_time])
            yield flagged, vstack(lengths, "csr")[in_time].tocoo()
