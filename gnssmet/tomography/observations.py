"""One epoch's observations as functionals of the field, with their correlated errors.

Slants are divided by their mapping factor. That leaves a zenith delay whose pieces stand along the
ray, so that what a slant adds is where its vapour is, and never an error of the mapping function.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gnssmet.atmosphere.barometers import SurfaceRecord, join_records
from gnssmet.atmosphere.thermodynamics import (
    berg_pressure_hpa,
    vapour_pressure_hpa,
    wet_refractivity,
)
from gnssmet.atmosphere.water import pwv_conversion_factor
from gnssmet.core.arrays import FloatArray, Floats, TimeArray
from gnssmet.core.interpolation import interpolate_series
from gnssmet.geodesy.constants import MEAN_RADIUS_M
from gnssmet.geodesy.frames import destination_deg
from gnssmet.geodesy.time import seconds_since
from gnssmet.tomography.covariance import Functionals, Levels, distances_km, matern
from gnssmet.tomography.sondes import Ascent

# A ray's pieces: their faces above the antenna, and the heights at which they are placed.
SLANT_PIECES_M = (0, 600, 1300, 2100, 3100, 4600, np.inf), (280, 930, 1680, 2560, 3750, 6000)
CONE_PIECES_M = (0, 1300, 3100, np.inf), (590, 2080, 4700)
CONE_ELEVATION_DEG = 12.0
"""An estimated zenith delay is the mean of rays about this low, since those tell it from the
receiver's clock. A gradient is the difference of two opposite ones."""
REFRACTED_RADIUS_M = 4 / 3 * MEAN_RADIUS_M  # the effective Earth, over which rays are straight
SLANT_WINDOW = np.timedelta64(450, "s")
"""Residuals are averaged this long before and after an epoch; the air moves some 5 km."""
MAX_SLANTS, MIN_STATION_SLANTS = 540, 4
"""In an epoch, for speed. Each station keeps its lowest, which differ most from its zenith."""
SONDE_FACES_M = np.r_[0:3000:300, 3000:5000:500, 5000:9001:1000].astype(float)

# The errors are judgements. Those of the stations are where the fit to the run starts.
ZENITH_MM, GRADIENT_MM, SLANT_MM = 2.5, 0.3, 2.0
"""Beyond the formal sigmas; a slant's is mapped to the zenith."""
ABSORBED_MM, SATELLITE_MM = 20.0, 4.0
"""What a station's paths have lost to its zenith delay and clock, so wide that it is free; and what
a satellite's have lost to its clock."""
HYDROSTATIC_MM, MODELLED_HYDROSTATIC_MM, HYDROSTATIC_KM = 0.5, 0.2, 200.0
"""The hydrostatic gradient, what a weather model leaves of it, and its scale."""
SONDE_SHARE, SONDE_BIAS_SHARE, SONDE_PPM = 0.05, 0.04, 0.3
SURFACE_SHARE, SURFACE_BIAS_SHARE, SURFACE_PPM = 0.08, 0.05, 1.0
"""Mostly the difference between the air at 2 m and that of the lowest hundred metres."""

SERIES = [
    "altitude_m", "zwd_m", "zwd_sigma_m", "tm_k", "ipw_shared_sigma_mm", "gradient_sigma_m",
    "gradient_north_m", "gradient_east_m",
    "hydrostatic_gradient_north_m", "hydrostatic_gradient_east_m",
]  # fmt: skip
PLACE = ["lat_deg", "lon_deg", "height_m"]


class Error(NamedTuple):
    """Observations with the same `source` and `key` share one error, each times its `sigma`."""

    source: str
    sigma: Floats
    key: np.ndarray | str | None = None
    """None for errors that are independent."""


@dataclass(frozen=True)
class Observed:
    """Observations of one kind."""

    kind: str
    site: np.ndarray
    functionals: Functionals
    values: FloatArray
    errors: Sequence[Error]
    lag_h: float = 0.0
    """How long after the epoch they were made."""

    def of_sites(self, names: np.ndarray) -> "Observed":
        """Only those of some sites."""
        rows, whole = np.isin(self.site, names), self.functionals
        functionals = Functionals(whole.lat_deg[rows], whole.lon_deg[rows], whole.weights[rows])

        def kept(values: Any) -> Any:
            return values[rows] if isinstance(values, np.ndarray) else values

        errors = [e._replace(sigma=kept(e.sigma), key=kept(e.key)) for e in self.errors]
        return Observed(self.kind, self.site[rows], functionals, self.values[rows], errors)


def error_covariances(parts: Sequence[Observed]) -> dict[str, FloatArray]:
    """By source, the covariance matrix of all these observations' errors."""
    at = np.cumsum([0, *(len(part.values) for part in parts)])
    sources: dict[str, tuple[FloatArray, np.ndarray]] = {}
    for part, first, last in zip(parts, at, at[1:], strict=False):
        for source, sigma, key in part.errors:
            sigmas, keys = sources.setdefault(
                source, (np.zeros(at[-1]), np.arange(at[-1]).astype(object))
            )
            sigmas[first:last] = sigma
            if key is not None:
                keys[first:last] = key
    covariances = {}
    for source, (sigmas, keys) in sources.items():
        group = pd.factorize(keys)[0]
        covariances[source] = np.outer(sigmas, sigmas) * (group == group[:, None])
    # Taken for wet, a gradient that varies smoothly would add up to a gross error in the profile.
    lat_deg = np.concatenate([part.functionals.lat_deg[:, 0] for part in parts])
    lon_deg = np.concatenate([part.functionals.lon_deg[:, 0] for part in parts])
    for source in covariances.keys() & {"hydrostatic north", "hydrostatic east"}:
        apart_km = distances_km(lat_deg, lon_deg, lat_deg, lon_deg)
        covariances[source] *= matern(apart_km, {HYDROSTATIC_KM: 1.0})
    return covariances


def zenith_at(zenith: pd.DataFrame, stations: pd.DataFrame, epochs: TimeArray) -> pd.DataFrame:
    """The stations' series at the epochs that they cover, with their positions."""
    parts = []
    for name, own in unflagged(zenith).groupby("station"):
        if name in stations.index:
            values = interpolate_series(own["time"].to_numpy(), own[SERIES].to_numpy(), epochs)
            parts.append(pd.DataFrame(values, columns=SERIES).assign(station=name, time=epochs))
    if not parts:
        return pd.DataFrame(columns=["station", "time"])
    rows = pd.concat(parts, ignore_index=True).dropna(subset=["zwd_m", "zwd_sigma_m", "tm_k"])
    return rows.join(stations[PLACE], on="station")


def unflagged(rows: pd.DataFrame) -> pd.DataFrame:
    """Without those that the retrieval found impossible."""
    return rows[rows["flag"].astype("str").fillna("") == ""]


def zenith_delays(zenith: pd.DataFrame, levels: Levels) -> Observed:
    """In mm. All stations share the errors of pressure and of the network's level."""
    sigma_mm = 1000 * zenith["zwd_sigma_m"].to_numpy()
    shared_mm = zenith["ipw_shared_sigma_mm"].fillna(0) / pwv_conversion_factor(zenith["tm_k"])
    shared_mm = np.minimum(shared_mm.to_numpy(), sigma_mm)
    errors = [
        Error("level", shared_mm, "all"),
        Error("formal", np.sqrt(sigma_mm**2 - shared_mm**2)),
        Error("zenith", ZENITH_MM),
    ]
    cone = _cone(zenith, dict.fromkeys((0, 120, 240), 1 / 3), levels)
    values_mm = 1000 * zenith["zwd_m"].to_numpy()
    return Observed("zenith delays", zenith["station"].to_numpy(), cone, values_mm, errors)


def gradients(zenith: pd.DataFrame, levels: Levels) -> Iterator[Observed]:
    """Wet gradients in mm: the integral of height times the slope of refractivity."""
    factor = np.tan(np.radians(CONE_ELEVATION_DEG)) / 2
    for axis, azimuth_deg in ("north", 0), ("east", 90):
        rows = zenith.dropna(subset=f"gradient_{axis}_m")
        hydrostatic_m = rows[f"hydrostatic_gradient_{axis}_m"]
        errors = [*_gradient_errors(rows, axis, 1.0), Error("gradient", GRADIENT_MM)]
        difference = _cone(rows, {azimuth_deg: factor, azimuth_deg + 180: -factor}, levels)
        values_mm = 1000 * (rows[f"gradient_{axis}_m"] - hydrostatic_m.fillna(0)).to_numpy()
        yield Observed("gradients", rows["station"].to_numpy(), difference, values_mm, errors)


def measured_slants(slants: pd.DataFrame, zenith: pd.DataFrame, levels: Levels) -> Observed:
    """Each path's mean over the given slants, mapped to the zenith, in mm.

    A slant without a residual only repeats its station's zenith delay and gradient, and is ignored.
    The paths of a station share the errors of its zenith delay, gradient and clock, and those of a
    satellite that of its clock. Least squares has taken the first and the clock out of the
    residuals whatever the air, so slants say nothing of them. They do correct the gradient.
    """
    slants = unflagged(slants).dropna(subset="residual_m")
    azimuth = np.radians(slants["azimuth_deg"])
    paths = slants[["station", "satellite", "elevation_deg", "wet_factor"]].assign(
        north=np.cos(azimuth),
        east=np.sin(azimuth),
        excess_m=(slants["swd_m"] - slants["isotropic_m"]) / slants["wet_factor"],
    )
    paths = paths.groupby(["station", "satellite"], observed=True).mean().dropna().reset_index()
    paths = paths.astype({"station": "str"}).merge(zenith).sort_values("elevation_deg")
    most = max(MAX_SLANTS // max(paths["station"].nunique(), 1), MIN_STATION_SLANTS)
    paths = paths.groupby("station").head(most)
    north, east, elevation_deg, factor = (
        paths[["north", "east", "elevation_deg", "wet_factor"]].to_numpy(float).T
    )
    site, cotangent = paths["station"].to_numpy(), 1 / np.tan(np.radians(elevation_deg))
    errors = [
        Error("station's zenith delay", ABSORBED_MM, site),
        *_gradient_errors(paths, "north", north * cotangent),
        *_gradient_errors(paths, "east", east * cotangent),
        Error("station's north gradient", GRADIENT_MM * north * cotangent, site),
        Error("station's east gradient", GRADIENT_MM * east * cotangent, site),
        Error("receiver clock", ABSORBED_MM / factor, site),
        Error("satellite clock", SATELLITE_MM / factor, paths["satellite"].to_numpy()),
        Error("slant", SLANT_MM),
    ]
    rays = _rays(paths, np.degrees(np.arctan2(east, north)), elevation_deg, SLANT_PIECES_M, levels)
    values_mm = 1000 * (paths["zwd_m"] + paths["excess_m"]).to_numpy()
    return Observed("slants", site, rays, values_mm, errors)


def sonde_layers(ascent: Ascent, time: np.datetime64, levels: Levels) -> Observed:
    """Mean wet refractivity of layers, in ppm."""
    bottom_m, top_m, wet_ppm = ascent.measured_layers(ascent.height_m[0] + SONDE_FACES_M)
    known = np.isfinite(wet_ppm) & (bottom_m >= levels.height_m[0])
    wet_ppm, weights = wet_ppm[known], levels.mean(bottom_m[known], top_m[known])
    errors = [
        Error("sonde", np.hypot(SONDE_SHARE * wet_ppm, SONDE_PPM)),
        Error("sonde bias", SONDE_BIAS_SHARE * wet_ppm, ascent.site),
    ]
    return Observed(
        "sonde layers",
        np.full(len(wet_ppm), ascent.site, object),
        Functionals.vertical(ascent.lat_deg, ascent.lon_deg, weights),
        wet_ppm,
        errors,
        float(seconds_since(ascent.time, time)) / 3600,
    )


def hygrometers_at(
    records: Sequence[SurfaceRecord], stations: pd.DataFrame, epochs: TimeArray
) -> pd.DataFrame:
    """Wet refractivity at the sensors that have a position, or stand at a station."""
    parts = []
    for record in join_records(records):
        place = pd.Series({name: getattr(record, name) for name in PLACE})
        if record.station in stations.index:
            place = place.fillna(stations.loc[record.station, PLACE])
        pressure_hpa = berg_pressure_hpa(1013.0, place["height_m"])
        vapour_hpa = vapour_pressure_hpa(record.humidity_pct, record.temperature_k, pressure_hpa)
        wet_ppm = wet_refractivity(record.temperature_k, vapour_hpa)
        known = wet_ppm > 0  # a hygrometer that is not connected reads 0 %
        wet_ppm = interpolate_series(record.time[known], wet_ppm[known], epochs)
        rows = {"station": record.station, "time": epochs, "wet_ppm": wet_ppm, **place}
        parts.append(pd.DataFrame(rows).dropna())
    columns = ["station", "time", "wet_ppm", *PLACE]
    return pd.concat(parts) if parts else pd.DataFrame(columns=columns)


def surface_humidity(readings: pd.DataFrame, levels: Levels) -> Observed:
    """In ppm, from rows of `hygrometers_at`."""
    lat_deg, lon_deg, height_m, wet_ppm = readings[[*PLACE, "wet_ppm"]].to_numpy(float).T
    errors = [
        Error("hygrometer", np.hypot(SURFACE_SHARE * wet_ppm, SURFACE_PPM)),
        Error("surface layer", SURFACE_BIAS_SHARE * wet_ppm, "all"),
    ]
    functionals = Functionals.vertical(lat_deg, lon_deg, levels.at(height_m))
    site = readings["station"].to_numpy()
    return Observed("surface humidity", site, functionals, wet_ppm, errors)


def _gradient_errors(rows: pd.DataFrame, axis: str, factor: Floats) -> list[Error]:
    """The formal error counts twice: double differences hardly see a tilt of the whole network."""
    formal_mm = 1000 * rows["gradient_sigma_m"].fillna(0).to_numpy() * factor
    unmodelled = rows[f"hydrostatic_gradient_{axis}_m"].isna().to_numpy()
    hydrostatic_mm = np.where(unmodelled, HYDROSTATIC_MM, MODELLED_HYDROSTATIC_MM) * factor
    return [
        Error(f"hydrostatic {axis}", hydrostatic_mm, "all"),
        Error(f"formal {axis}", formal_mm, rows["station"].to_numpy()),
        Error(f"network's tilt {axis}", formal_mm, "all"),
    ]


def _cone(sites: pd.DataFrame, factors: dict[int, float], levels: Levels) -> Functionals:
    """A weighted sum of low rays, with a factor for each azimuth."""
    rays = [_rays(sites, azimuth, CONE_ELEVATION_DEG, CONE_PIECES_M, levels) for azimuth in factors]
    return Functionals(
        np.hstack([ray.lat_deg for ray in rays]),
        np.hstack([ray.lon_deg for ray in rays]),
        np.hstack([ray.weights * f for ray, f in zip(rays, factors.values(), strict=True)]),
    )


def _rays(
    sites: pd.DataFrame,
    azimuth_deg: Floats,
    elevation_deg: Floats,
    pieces_m: tuple[Sequence[float], Sequence[float]],
    levels: Levels,
) -> Functionals:
    lat_deg, lon_deg, height_m = sites[PLACE].to_numpy(float).T[..., None]
    faces_m, rise_m = height_m + pieces_m[0], np.array(pieces_m[1])
    elevation = np.radians(np.reshape(elevation_deg, (-1, 1)))
    aloft = np.arccos(np.cos(elevation) / (1 + rise_m / REFRACTED_RADIUS_M))
    reach_m = REFRACTED_RADIUS_M * (aloft - elevation)
    lat_deg, lon_deg = destination_deg(lat_deg, lon_deg, np.reshape(azimuth_deg, (-1, 1)), reach_m)
    return Functionals(lat_deg, lon_deg, levels.integral_km(faces_m[:, :-1], faces_m[:, 1:]))
