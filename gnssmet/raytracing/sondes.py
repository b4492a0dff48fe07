"""Tracing soundings into a table: each alone, or toward neighbours launched at the same time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed, warn
from gnssmet.formats.profiles.soundings import Soundings
from gnssmet.geodesy.frames import distance_km, geodetic_to_ecef, local_axes, look_angles
from gnssmet.geodesy.heights import geoid_undulation_m
from gnssmet.raytracing.asymmetry import unbgr_m
from gnssmet.raytracing.quality import CheckedSoundings
from gnssmet.raytracing.rays import Tracer, TraceRequest, trace_profiles
from gnssmet.raytracing.zenith import slice_profiles, sonde_sigmas

FIRST_COLUMNS = ("station", "time", "lat_deg", "lon_deg", "height_m")
UNMEASURED_SIGMA = 0.5
"""Relative error of the vapour that is added above the last humidity reading; a judgement."""
# Judgements: nearer sondes drift through the same air, and no ray reaches farther ones.
MIN_PAIR_KM, MAX_PAIR_KM = 10.0, 1000.0
SAME_TIME = "3h"
"""Launches that round to one multiple of this are a pair; files give 11:00 for the 12:00 ascent."""


def place_soundings(soundings: Soundings, places: Sequence[pd.DataFrame]) -> Soundings:
    """Fill in missing positions from tables that are indexed by station."""
    launches = soundings.launches
    for table in places:
        known = {
            name: launches[name].fillna(launches["station"].map(table[name])) for name in table
        }
        launches = launches.assign(**known)
    return replace(soundings, launches=launches)


def trace_checked(
    launches: pd.DataFrame, checked: CheckedSoundings, request: TraceRequest
) -> pd.DataFrame:
    """A row for each sounding that passed, indexed by its number; at least one must have."""
    parts = []
    for batch in checked.batches:
        columns = trace_profiles(batch.profiles, launches["time"].to_numpy()[batch.rows], request)
        sigmas = sonde_sigmas(batch.profiles, columns)
        for name, sigma in ("zwd_m", "zwd_sigma_m"), ("ipw_mm", "ipw_sigma_mm"):
            sigmas[sigma] = np.hypot(
                sigmas[sigma], UNMEASURED_SIGMA * batch.unmeasured * columns[name]
            )
        parts.append({**columns, **sigmas, "altitude_m": batch.profiles.altitude_m[:, 0]})
    rows = np.concatenate([batch.rows for batch in checked.batches])
    traced = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    table = pd.DataFrame(traced, rows).sort_index()
    table = table.join(launches.drop(columns=["altitude_m", "from_surface"]))
    placed = table.dropna(subset="lat_deg")
    table["height_m"] = placed["altitude_m"] + geoid_undulation_m(
        placed["lat_deg"], placed["lon_deg"]
    )
    return table[[*FIRST_COLUMNS, *table.columns.drop(list(FIRST_COLUMNS))]]


def trace_pairs(
    launches: pd.DataFrame, checked: CheckedSoundings, request: TraceRequest
) -> pd.DataFrame:
    """What the slant delays gain over those of one sonde, in both directions of every pair.

    The method is that of Ghoddousi-Fard (2009), section 5.1.
    """
    profiles = {
        row: batch.profiles.take(np.array([index]))
        for batch in checked.batches
        for index, row in enumerate(batch.rows)
    }
    pairs, rays = _pairs(launches[checked.rejection == ""]), []
    for row, own in pairs.groupby("row", sort=False):
        tracer = Tracer(slice_profiles(profiles[row]))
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


def count_rejections(launches: pd.DataFrame, checked: CheckedSoundings) -> dict[str, int]:
    """How many soundings failed each test, the commonest first. Announces them too."""
    failed = checked.rejection != ""
    counts = {
        str(r): int(n) for r, n in pd.Series(checked.rejection[failed]).value_counts().items()
    }
    if counts:
        stations = listed(launches["station"][failed].unique())
        warn(
            "sondes",
            f"{failed.sum():,} of {len(failed):,} soundings ({stations}) fail quality control: "
            f"{format_rejections(counts)}.",
        )
    return counts


def format_rejections(counts: dict[str, int]) -> str:
    """The counts, for a message."""
    return "; ".join(f"{reason} ({count:,})" for reason, count in counts.items())


def _pairs(launches: pd.DataFrame) -> pd.DataFrame:
    placed = launches[["station", "time", "lat_deg", "lon_deg"]].dropna().reset_index(names="row")
    placed["slot"] = placed["time"].dt.round(SAME_TIME)
    pairs = placed.merge(placed, on="slot", suffixes=("", "_toward"))
    here, there = (pairs[[f"lat_deg{s}", f"lon_deg{s}"]].to_numpy().T for s in ("", "_toward"))
    step_m = geodetic_to_ecef(there[0], there[1], 0.0) - geodetic_to_ecef(here[0], here[1], 0.0)
    pairs["distance_km"] = distance_km(*here, *there)
    pairs["azimuth_deg"] = look_angles(np.einsum("nij,nj->ni", local_axes(*here), step_m))[0]
    pairs = pairs[pairs["distance_km"].between(MIN_PAIR_KM, MAX_PAIR_KM)]
    if pairs.empty:
        raise InputError(
            f"No two soundings are from the same time and within {MAX_PAIR_KM:,.0f} km",
            "Give the soundings of several stations, with their positions.",
        )
    pairs = pairs.rename(columns={"station_toward": "toward"})
    return pairs.sort_values(["row", "toward"], ignore_index=True)
