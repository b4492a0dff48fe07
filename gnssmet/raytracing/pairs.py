"""Rays from one sonde toward another that flew at the same time (Ghoddousi-Fard 2009, 5.1)."""

import numpy as np
import pandas as pd

from gnssmet.core.errors import InputError
from gnssmet.geodesy.frames import distance_km, local_axes, look_angles, to_cartesian
from gnssmet.raytracing.asymmetry import unbgr_m
from gnssmet.raytracing.columns import Request
from gnssmet.raytracing.quality import Checked
from gnssmet.raytracing.rays import Tracer
from gnssmet.raytracing.zenith import cut

NEAREST_KM, FARTHEST_KM = 10.0, 1000.0
SAME_TIME = "3h"
"""Launches that round to one multiple of this are a pair; files give 11:00 for the 12:00 ascent."""


def trace_pairs(launches: pd.DataFrame, checked: Checked, request: Request) -> pd.DataFrame:
    """What the slant delays gain over those of one sonde, in both directions of every pair."""
    profiles = {
        row: batch.profiles.take(np.array([index]))
        for batch in checked.batches
        for index, row in enumerate(batch.rows)
    }
    pairs, rays = _pairs(launches[checked.rejection == ""]), []
    for row, own in pairs.groupby("row", sort=False):
        tracer = Tracer(cut(profiles[row]))
        ray = request.ray(tracer)
        for other, reach_km in zip(own["row_toward"], own["distance_km"], strict=True):
            gains = tracer.toward(profiles[other], 1000 * reach_km, ray.apparent_elevation_deg)
            rays.append([ray.apparent_elevation_deg, ray.vacuum_elevation_deg, *gains])
    apparent_deg, vacuum_deg, hydrostatic_m, wet_m = np.array(rays)[..., 0].T
    lat_deg, lon_deg, time, azimuth_deg = (
        pairs[name].to_numpy() for name in ("lat_deg", "lon_deg", "time", "azimuth_deg")
    )
    return pairs[["station", "time", "toward", "distance_km", "azimuth_deg"]].assign(
        apparent_elevation_deg=apparent_deg,
        vacuum_elevation_deg=vacuum_deg,
        asymmetry_hydrostatic_m=hydrostatic_m,
        asymmetry_wet_m=wet_m,
        asymmetry_unbgr_m=unbgr_m(lat_deg, lon_deg, time, azimuth_deg, apparent_deg),
    )


def _pairs(launches: pd.DataFrame) -> pd.DataFrame:
    placed = launches[["station", "time", "lat_deg", "lon_deg"]].dropna().reset_index(names="row")
    placed["slot"] = placed["time"].dt.round(SAME_TIME)
    pairs = placed.merge(placed, on="slot", suffixes=("", "_toward"))
    here, there = (pairs[[f"lat_deg{s}", f"lon_deg{s}"]].to_numpy().T for s in ("", "_toward"))
    step_m = to_cartesian(there[0], there[1], 0.0) - to_cartesian(here[0], here[1], 0.0)
    pairs["distance_km"] = distance_km(*here, *there)
    pairs["azimuth_deg"] = look_angles(np.einsum("nij,nj->ni", local_axes(*here), step_m))[0]
    pairs = pairs[pairs["distance_km"].between(NEAREST_KM, FARTHEST_KM)]
    if pairs.empty:
        raise InputError(
            f"No two soundings are from the same time and within {FARTHEST_KM:,.0f} km",
            "Give the soundings of several stations, with their positions.",
        )
    pairs = pairs.rename(columns={"station_toward": "toward"})
    return pairs.sort_values(["row", "toward"], ignore_index=True)
