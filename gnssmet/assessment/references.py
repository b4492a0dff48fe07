"""A run against sondes, radiometers, weather models and other solutions.

Each `pair_…` function returns the pairs of `pair_up`, with the reference's `ipw_mm` and `ztd_m`
reduced to the antenna's height; NaN for what it cannot know. `score_pairs` gives their statistics.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gnssmet.atmosphere.mapping import niell
from gnssmet.atmosphere.thermodynamics import pressure_aloft_hpa
from gnssmet.atmosphere.water import pwv_conversion_factor
from gnssmet.core.arrays import FloatArray
from gnssmet.core.interpolation import interpolate_series
from gnssmet.formats.profiles.model import ModelFile
from gnssmet.geodesy.frames import distance_km
from gnssmet.geodesy.heights import Site
from gnssmet.raytracing.quality import CheckedSoundings
from gnssmet.raytracing.sites import model_at_sites
from gnssmet.raytracing.zenith import slice_profiles, zenith_columns

PLACE = ["lat_deg", "lon_deg", "altitude_m"]
VALUES = ["ipw_mm", "ztd_m", "zhd_m", "zwd_m", "tm_k", "temperature_k", "ipw_sigma_mm"]
KEYS = ["reference", "name", "station"]
COSMIC_BACKGROUND_K = 2.7

# The rest are judgements.
SAME_SITE_KM = 1.0
VAPOUR_SCALE_HEIGHT_M, MAX_HEIGHT_DIFFERENCE_M = 2000.0, 500.0
"""A typical scale height, and the difference over which it is trusted to reduce IPW."""
KM_PER_M_OF_RISE = 0.05
"""In choosing a station, 100 m of height count as much as 5 km of distance."""
MIN_RADIOMETER_ELEVATION_DEG = 15.0
"""Lower down, a radiometer's wide beam takes in the warm ground."""


def pair_up(references: pd.DataFrame, zenith: pd.DataFrame, reach_km: float) -> pd.DataFrame:
    """The references that have a station nearby, each with the nearest that has data at its time.

    They hold `name`, `time` and `PLACE`, and keep their index. They gain `station`, `distance_km`,
    `rise_m` (from the reference up to the antenna), and its `VALUES` with the prefix `gnss_`.
    """
    series = dict(list(zenith.groupby("station")))
    stations = zenith.groupby("station")[PLACE].first()
    lat_deg, lon_deg, altitude_m = stations.to_numpy().T
    values = np.full((len(references), len(VALUES)), np.nan)
    chosen, apart_km = np.full(len(references), -1), np.full(len(references), np.nan)
    time, own_m = references["time"].to_numpy(), references["altitude_m"].to_numpy()
    for (name, lat, lon), rows in references.groupby(["name", *PLACE[:2]]).indices.items():
        km = distance_km(lat, lon, lat_deg, lon_deg)
        cost_km = km + KM_PER_M_OF_RISE * np.abs(altitude_m - own_m[rows[0]])
        order = np.lexsort((cost_km, stations.index != name))
        for station in order[km[order] <= reach_km]:
            rows_left = rows[
                (chosen[rows] < 0)
                & (abs(altitude_m[station] - own_m[rows]) <= MAX_HEIGHT_DIFFERENCE_M)
            ]
            own = series[stations.index[station]]
            found = interpolate_series(
                own["time"].to_numpy(), own[VALUES].to_numpy(), time[rows_left]
            )
            known = np.isfinite(found[:, 0])
            paired = rows_left[known]
            values[paired], chosen[paired], apart_km[paired] = found[known], station, km[station]
    gained = {f"gnss_{name}": column for name, column in zip(VALUES, values.T, strict=True)}
    pairs = references.assign(
        station=stations.index[chosen],
        distance_km=apart_km,
        rise_m=altitude_m[chosen] - own_m,
        **gained,
    )
    return pairs[chosen >= 0]


def pair_sondes(
    launches: pd.DataFrame, checked: CheckedSoundings, zenith: pd.DataFrame, reach_km: float
) -> pd.DataFrame:
    """At the time of release. Each column is cut off at the antenna, or continued down to it."""
    altitude_m = np.full(len(launches), np.nan)
    for batch in checked.batches:
        altitude_m[batch.rows] = batch.profiles.altitude_m[:, 0]
    references = launches[["lat_deg", "lon_deg"]].assign(
        name=launches["station"],
        time=launches["release_time"].fillna(launches["time"]),
        altitude_m=altitude_m,
    )
    pairs = pair_up(references.dropna(), zenith, reach_km).assign(ipw_mm=np.nan, ztd_m=np.nan)
    for batch in checked.batches:
        if (paired := np.isin(batch.rows, pairs.index)).any():
            rows = batch.rows[paired]
            antenna_m = altitude_m[rows] + pairs.loc[rows, "rise_m"].to_numpy()
            traced = zenith_columns(slice_profiles(batch.profiles.take(paired).above(antenna_m)))
            pairs.loc[rows, "ipw_mm"] = traced["ipw_mm"]
            pairs.loc[rows, "ztd_m"] = traced["zhd_m"] + traced["zwd_m"]
    return pairs


def pair_model(files: Sequence[ModelFile], zenith: pd.DataFrame) -> pd.DataFrame:
    """At the model's own epochs, traced from each antenna."""
    places = zenith.groupby("station")[["lat_deg", "lon_deg", "height_m", "altitude_m"]].first()
    sites = [Site(*place) for place in places.itertuples()]
    time, values = model_at_sites(files, sites, *zenith["time"].to_numpy()[[0, -1]])
    references = places.reset_index(names="name").merge(pd.DataFrame({"time": time}), how="cross")
    references["ipw_mm"] = (1000 * pwv_conversion_factor(values["tm_k"]) * values["zwd_m"]).ravel()
    references["ztd_m"] = (values["zhd_m"] + values["zwd_m"]).ravel()
    return pair_up(references.dropna(), zenith, SAME_SITE_KM)


def pair_delays(references: pd.DataFrame, zenith: pd.DataFrame, reach_km: float) -> pd.DataFrame:
    """References with any of `ipw_mm`, `ztd_m` and `zwd_m`, which are used in that order.

    Delays become water with the run's own ZHD and Tm. The wet part falls exponentially with height.
    """
    pairs = pair_up(references, zenith, reach_km)
    ipw_mm, ztd_m, zwd_m = pairs.reindex(columns=["ipw_mm", "ztd_m", "zwd_m"]).to_numpy(float).T
    rise_m, zhd_m, temperature_k, tm_k = (
        pairs[["rise_m", "gnss_zhd_m", "gnss_temperature_k", "gnss_tm_k"]].to_numpy(float).T
    )
    height_scaling = np.exp(-rise_m / VAPOUR_SCALE_HEIGHT_M)
    # ZHD is proportional to pressure.
    from_total_m = ztd_m - zhd_m * pressure_aloft_hpa(1.0, temperature_k, -rise_m)
    from_delay_mm = (
        1000 * pwv_conversion_factor(tm_k) * np.where(np.isnan(ztd_m), zwd_m, from_total_m)
    )
    pairs = pairs.assign(
        ipw_mm=height_scaling * np.where(np.isnan(ipw_mm), from_delay_mm, ipw_mm),
        ztd_m=zhd_m + height_scaling * from_total_m,
    )
    return pairs.dropna(subset="ipw_mm")


def pair_solution(references: pd.DataFrame, zenith: pd.DataFrame, reach_km: float) -> pd.DataFrame:
    """Where two solutions share sites, only those are compared."""
    shared = pair_delays(references, zenith, min(SAME_SITE_KM, reach_km))
    return shared if len(shared) else pair_delays(references, zenith, reach_km)


def opacity(brightness_k: FloatArray, radiating_k: FloatArray) -> FloatArray:
    """τ = ln((Tmr − Tcosmic) / (Tmr − Tb)), all in K (Ghoddousi-Fard 2009, 4.23).

    Tb is the sky's brightness temperature, and Tmr the mean radiating one. NaN for an opaque sky.
    """
    clear_k = np.where(brightness_k < radiating_k, radiating_k - brightness_k, np.nan)
    return np.asarray(np.log((radiating_k - COSMIC_BACKGROUND_K) / clear_k))


def radiometer_zwd_m(readings: pd.DataFrame) -> FloatArray:
    """Zenith wet delays from one radiometer's table; NaN at low elevations.

    The slant delay c₀ + c₁τ₁ + c₂τ₂ (Ghoddousi-Fard 2009, 4.24) over Niell's wet mapping function.
    """
    first, second = (
        opacity(readings[f"tb{n}_k"].to_numpy(), readings[f"tmr{n}_k"].to_numpy()) for n in (1, 2)
    )
    retrieved_m = readings["c0_m"] + readings["c1_m"] * first + readings["c2_m"] * second
    # Tipping radiometers count elevation on through the zenith.
    elevation_deg = 90 - np.abs(90 - readings["elevation_deg"].to_numpy())
    elevation_deg[elevation_deg < MIN_RADIOMETER_ELEVATION_DEG] = np.nan
    site = Site.at("", *readings[["lat_deg", "lon_deg", "height_m"]].iloc[0])
    factor = niell(site, readings["time"].to_numpy(), elevation_deg)[1]
    return np.asarray(readings["swd_m"].fillna(retrieved_m) / factor)


def score_pairs(pairs: pd.DataFrame) -> pd.DataFrame:
    """The run less the reference, for each pair of places and then for `all` of each reference."""
    rows = []
    for reference, own in pairs.groupby("reference"):
        for (name, station), part in own.groupby(KEYS[1:]):
            apart = part[["distance_km", "rise_m"]].mean().to_dict()
            rows.append(
                dict(zip(KEYS, (reference, name, station), strict=True)) | apart | _scores(part)
            )
        rows.append({"reference": reference, "name": "all", "station": "all"} | _scores(own))
    return pd.DataFrame(rows).round({"distance_km": 1, "rise_m": 1})


def _scores(pairs: pd.DataFrame) -> dict[str, float]:
    scores: dict[str, float] = {"count": len(pairs)}
    for prefix, difference_mm in (
        ("", pairs["gnss_ipw_mm"] - pairs["reference_ipw_mm"]),
        ("ztd_", 1000 * (pairs["gnss_ztd_m"] - pairs["reference_ztd_m"])),
    ):
        scores[f"{prefix}bias_mm"] = difference_mm.mean()
        scores[f"{prefix}scatter_mm"] = difference_mm.std()
        scores[f"{prefix}rms_mm"] = np.sqrt((difference_mm**2).mean())
    return scores
