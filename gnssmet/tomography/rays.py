"""The length of each ray in each voxel: the design matrix of a tomography.

A ray is followed as a chain of short chords, which are then cut at the voxels' faces.
"""

from typing import Any

import numpy as np
from scipy.sparse import coo_array

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray
from gnssmet.geodesy.constants import MEAN_RADIUS_M
from gnssmet.geodesy.frames import destination_deg
from gnssmet.geodesy.heights import Site
from gnssmet.tomography.voxels import Voxels, unwrapped_deg

# The mean atmosphere of ITU-R P.453. Straight rays would hold 1.5 % too much vapour at 7°.
SEA_LEVEL_REFRACTIVITY, REFRACTIVITY_SCALE_M = 315e-6, 7350.0
# Tested to keep each voxel's length within 40 m of a finely sampled line, down to 5°.
MAX_CHORD_RISE_M = 400.0


def ray_lengths(
    voxels: Voxels, site: Site, azimuth_deg: FloatArray, elevation_deg: FloatArray
) -> tuple[Any, BoolArray]:
    """A sparse array of metres on (ray, voxel), and which rays leave through the grid's sides.

    Rays bend by Snell's law, n r cos E = constant, in an exponential atmosphere (ITU-R P.453).
    The elevations are those in a vacuum. The site lies between the grid's bottom and top.
    """
    height_m = _node_heights_m(voxels.height_m, site.height_m)
    chord_m, ground_m = _bent_path_m(site, height_m, elevation_deg)
    lat_deg, lon_deg = destination_deg(site.lat_deg, site.lon_deg, azimuth_deg[:, None], ground_m)
    lon_deg = unwrapped_deg(lon_deg, float(voxels.lon_deg.mean()))
    chord, share, (row, column) = _cut((lat_deg, lon_deg), (voxels.lat_deg, voxels.lon_deg))

    ray, step = np.divmod(chord, chord_m.shape[1])
    layer = np.searchsorted(voxels.height_m, height_m[:-1], side="right")[step] - 1
    _, rows, columns = voxels.shape
    inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
    voxel = np.ravel_multi_index((layer[inside], row[inside], column[inside]), voxels.shape)
    lengths = coo_array(
        ((chord_m.ravel()[chord] * share)[inside], (ray[inside], voxel)),
        shape=(len(azimuth_deg), np.prod(voxels.shape)),
    )
    return lengths.tocsr(), np.bincount(ray[~inside], minlength=len(azimuth_deg)) > 0


def _node_heights_m(faces_m: FloatArray, start_m: float) -> FloatArray:
    """The antenna, every face above it, and enough heights between."""
    regular_m = np.arange(start_m, faces_m[-1], MAX_CHORD_RISE_M)
    return np.union1d(regular_m, faces_m[faces_m > start_m])


def _bent_path_m(
    site: Site, height_m: FloatArray, elevation_deg: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """On (ray, node): the chords between the nodes, and each node's distance along the horizon."""
    altitude_m = height_m - site.height_m + site.altitude_m
    refractivity = SEA_LEVEL_REFRACTIVITY * np.exp(-altitude_m / REFRACTIVITY_SCALE_M)
    # Sæmundsson's (1986) refraction, in which the surface's refractivity is a factor.
    shifted = np.radians(elevation_deg + 10.3 / (np.maximum(elevation_deg, 0) + 5.11))
    apparent = np.radians(elevation_deg) + refractivity[0] * np.maximum(1 / np.tan(shifted), 0)
    # Snell's law on a sphere: n r cos E is the same all along a ray.
    radius_m = MEAN_RADIUS_M + height_m
    index_radius_m = (1 + refractivity) * radius_m
    elevation = np.arccos(np.cos(apparent)[:, None] * index_radius_m[0] / index_radius_m)
    middle = (elevation[:, 1:] + elevation[:, :-1]) / 2
    chord_m = np.diff(height_m) / np.sin(middle)
    central_angle = np.cumsum(chord_m * np.cos(middle) * 2 / (radius_m[1:] + radius_m[:-1]), axis=1)
    return chord_m, MEAN_RADIUS_M * np.tan(np.pad(central_angle, ((0, 0), (1, 0))))


def _cut(
    nodes: tuple[FloatArray, ...], faces: tuple[FloatArray, ...]
) -> tuple[IntArray, FloatArray, list[IntArray]]:
    """The pieces of all chords: each one's chord, its share of that, and its cell on each axis."""
    ends = [(along[:, :-1].ravel(), along[:, 1:].ravel()) for along in nodes]
    count = len(ends[0][0])
    # Chord 7 runs from 7.0 to 8.0, so that one sort orders the cuts of all chords.
    cuts = [np.arange(count + 1.0)]
    for (start, end), edges in zip(ends, faces, strict=True):
        first = np.searchsorted(edges, np.minimum(start, end), side="right")
        crossed = np.maximum(np.searchsorted(edges, np.maximum(start, end)) - first, 0)
        chord = np.repeat(np.arange(count), crossed)
        face = first[chord] + np.arange(len(chord)) - (np.cumsum(crossed) - crossed)[chord]
        cuts.append(chord + (edges[face] - start[chord]) / (end - start)[chord])
    ordered = np.unique(np.concatenate(cuts))
    share, chord = np.diff(ordered), ordered[:-1].astype(np.int64)
    middle = ordered[:-1] - chord + share / 2
    cells = [
        np.searchsorted(edges, start[chord] + middle * (end - start)[chord], side="right") - 1
        for (start, end), edges in zip(ends, faces, strict=True)
    ]
    return chord, share, cells
