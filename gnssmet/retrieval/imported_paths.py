"""Lines of sight for an imported solution: from its own files, or else from orbits."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gnssmet.atmosphere.mapping import MappingFunction, gradient_mapping
from gnssmet.atmosphere.surface_models import saastamoinen_zhd
from gnssmet.atmosphere.weather import WeatherSource
from gnssmet.core.arrays import FloatArray, IntArray, dot, norm
from gnssmet.core.interpolation import interpolate_series
from gnssmet.core.notices import listed, warn
from gnssmet.core.solution import DOUBLE_DIFFERENCE_COLUMNS, PATH_COLUMNS, Solution, table
from gnssmet.estimation.settings import EstimationSettings
from gnssmet.geodesy.constants import SPEED_OF_LIGHT_M_S
from gnssmet.geodesy.frames import geodetic_to_ecef, local_axes, look_angles
from gnssmet.geodesy.heights import Site, sites_of
from gnssmet.geodesy.orbits import Orbits, interpolate_orbits
from gnssmet.geodesy.time import regular_times
from gnssmet.retrieval.conversion import PATH_KEYS

MAX_ELEVATION_DIFFERENCE_DEG = 1.0
"""Between two files' copies of a path. A judgement: far above any file's rounding."""
MAX_RESIDUAL_M = 0.5
"""A judgement: more than the atmosphere leaves, so a cycle slip or a wrong unit."""
VOID_RESIDUAL_M = 0.0003
"""In the zenith. A judgement: above the files' rounding, and a tenth of a receiver's noise."""
HOURLY, SPARSE_INTERVAL_S = np.timedelta64(1, "h"), 900
"""Slants that are modelled from so coarse a series say nothing new every few minutes."""
HORIZON_MARGIN_M = 2000.0
"""More than a satellite moves while its signal travels."""


def complete_paths(
    solution: Solution,
    orbits: Orbits | None,
    weather: WeatherSource,
    mapping: MappingFunction,
    settings: EstimationSettings,
    sparse: bool,
) -> Solution:
    """The solution with a path for each residual, and for all satellites where it has none.

    Without orbits only the files' own paths remain, and no double difference.
    """
    sites = sites_of(solution.stations)
    given = _distinct_paths(solution.paths)
    if "total_m" in given:
        given = _residuals_of_totals(given, solution.zenith, sites, weather, mapping)
    differences = _screen_residuals(solution.double_differences).dropna()
    differences = differences.drop_duplicates(list(DOUBLE_DIFFERENCE_COLUMNS)[:-1])
    pieces = [_without_void_residuals(_screen_residuals(given))]
    modelled = []
    if orbits:
        pieces.append(_differenced_paths(differences, orbits, sites))
        with_paths = {name for piece in pieces for name in piece["station"].unique()}
        without = solution.zenith[~solution.zenith["station"].isin(with_paths)]
        if sparse and settings.interval_s == EstimationSettings().interval_s:
            hourly = without["station"].isin(_hourly_stations(without))
            seldom = settings.model_copy(update={"interval_s": SPARSE_INTERVAL_S})
            modelled += _visible_paths(without[hourly], orbits, sites, seldom)
            without = without[~hourly]
        modelled += _visible_paths(without, orbits, sites, settings)
    else:
        differences = differences[:0]
    known = pd.concat([piece for piece in pieces if len(piece)] or pieces).drop_duplicates(
        PATH_KEYS
    )
    paths = pd.concat([piece for piece in (known, *modelled) if len(piece)] or [known])
    return replace(
        solution,
        paths=table(PATH_COLUMNS, paths)[list(PATH_COLUMNS)],
        double_differences=table(DOUBLE_DIFFERENCE_COLUMNS, differences),
    )


def _screen_residuals(rows: pd.DataFrame) -> pd.DataFrame:
    """A table of paths or double differences, with NaN for residuals past the limit."""
    wrong = rows["residual_m"].abs() > MAX_RESIDUAL_M
    if wrong.any():
        names = sorted(set(rows["station" if "station" in rows else "station_b"][wrong]))
        warn(
            "residuals",
            f"Residuals of {listed(names)} that exceed {MAX_RESIDUAL_M} m are not used. "
            "Check their unit, and for cycle slips.",
        )
    return rows.assign(residual_m=rows["residual_m"].mask(wrong))


def _without_void_residuals(paths: pd.DataFrame) -> pd.DataFrame:
    """A station whose residuals all vanish has slants that are only modelled."""
    zenith_m = paths["residual_m"].abs() * np.sin(np.radians(paths["elevation_deg"]))
    largest_m = zenith_m.groupby(paths["station"], observed=True).transform("max")
    return paths.assign(residual_m=paths["residual_m"].mask(largest_m < VOID_RESIDUAL_M))


def _distinct_paths(paths: pd.DataFrame) -> pd.DataFrame:
    """Each path once. Two directions for one path mean that a file has the wrong day or name."""
    paths = paths[
        paths["elevation_deg"].between(0, 90, "right") & np.isfinite(paths["azimuth_deg"])
    ]
    if paths.duplicated(PATH_KEYS).any():
        same = paths.groupby(PATH_KEYS, observed=True)["elevation_deg"]
        apart = same.transform("max") - same.transform("min") > MAX_ELEVATION_DIFFERENCE_DEG
        if apart.any():
            warn(
                "residuals",
                f"Paths of {listed(sorted(set(paths['station'][apart])))} that two files give "
                "different directions are left out. Check reading.date and reading.station.",
            )
        paths = paths[~apart].drop_duplicates(PATH_KEYS)
    return paths.assign(azimuth_deg=paths["azimuth_deg"] % 360)


def _differenced_paths(
    differences: pd.DataFrame, orbits: Orbits, sites: dict[str, Site]
) -> pd.DataFrame:
    """The four paths of each double difference."""
    if differences.empty:
        return table(PATH_COLUMNS)
    ends = (
        differences[[f"station_{end}", "time_gps", f"satellite_{number}"]].set_axis(
            PATH_KEYS, axis=1
        )
        for end in "ab"
        for number in "12"
    )
    paths = table(PATH_COLUMNS, pd.concat(end.drop_duplicates() for end in ends).drop_duplicates())
    time, epoch = np.unique(paths["time_gps"].to_numpy(), return_inverse=True)
    satellite, names = pd.factorize(paths["satellite"])
    states, angles = interpolate_orbits(orbits, list(names), time), np.empty((2, len(paths)))
    for name, rows in paths.groupby("station", observed=True).indices.items():
        at = epoch[rows], satellite[rows]
        angles[:, rows] = _azimuth_elevation(
            sites[name], states.position_m[at], states.velocity_m_s[at]
        )
    if (unknown := np.isnan(angles[1])).any():
        lacking = listed(sorted(set(paths["satellite"][unknown])))
        warn("orbits", f"Double differences are not used where {lacking} have no orbit.")
    if (angles[1] <= 0).mean() > 0.01:
        warn(
            "residuals",
            "The double differences are not used: the orbits put their satellites below the "
            "horizon. Check their times and the stations' positions.",
        )
        return table(PATH_COLUMNS)
    return paths.assign(azimuth_deg=angles[0], elevation_deg=angles[1])[angles[1] > 0]


def _hourly_stations(zenith: pd.DataFrame) -> pd.Index:
    """Those whose epochs are all an hour or more apart."""
    rows = zenith.sort_values("time", ignore_index=True)
    steps = rows.groupby("station", observed=True)["time"].diff()
    shortest = steps.groupby(rows["station"], observed=True).min()
    return shortest.index[shortest >= HOURLY]


def _visible_paths(
    zenith: pd.DataFrame, orbits: Orbits, sites: dict[str, Site], settings: EstimationSettings
) -> list[pd.DataFrame]:
    if zenith.empty:
        return []
    names = [name for name in orbits.satellites if name[0] in settings.systems]
    epochs = zenith["time"].to_numpy()
    time = regular_times(epochs.min(), epochs.max(), settings.interval_s)
    states, stations = interpolate_orbits(orbits, names, time), list(zenith["station"].unique())
    position_m, velocity_m_s = (v.reshape(-1, 3) for v in (states.position_m, states.velocity_m_s))

    def seen_from(site: Site) -> tuple[IntArray, FloatArray, FloatArray]:
        # Most satellites are below the horizon, which is quicker to tell than their angles.
        up = local_axes(site.lat_deg, site.lon_deg)[2]
        level_m = geodetic_to_ecef(site.lat_deg, site.lon_deg, site.height_m) @ up
        risen = np.flatnonzero(dot(position_m, up) > level_m - HORIZON_MARGIN_M)
        angles = _azimuth_elevation(site, position_m.take(risen, 0), velocity_m_s.take(risen, 0))
        seen = angles[1] >= settings.cutoff_deg
        return risen[seen], angles[0][seen], angles[1][seen]

    found = [seen_from(sites[name]) for name in stations]
    state, azimuth_deg, elevation_deg = map(np.concatenate, zip(*found, strict=True))
    station = np.repeat(np.arange(len(stations)), [len(each[0]) for each in found])
    epoch, satellite = np.divmod(state, len(names))
    columns = {
        "station": pd.Categorical.from_codes(station, stations),
        "time_gps": time[epoch],
        "satellite": pd.Categorical.from_codes(satellite, names),
        "azimuth_deg": azimuth_deg,
        "elevation_deg": elevation_deg,
    }
    return [pd.DataFrame(columns, copy=False)]


def _azimuth_elevation(
    site: Site, position_m: FloatArray, velocity_m_s: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """In degrees, corrected for the signal's travel time."""
    line_m = position_m - geodetic_to_ecef(site.lat_deg, site.lon_deg, site.height_m)
    line_m -= velocity_m_s * (norm(line_m) / SPEED_OF_LIGHT_M_S)[..., None]
    return look_angles(line_m @ local_axes(site.lat_deg, site.lon_deg).T)


def _residuals_of_totals(
    paths: pd.DataFrame,
    zenith: pd.DataFrame,
    sites: dict[str, Site],
    weather: WeatherSource,
    mapping: MappingFunction,
) -> pd.DataFrame:
    """Where a file gives only a slant's total delay, its residual is what our model leaves."""
    residual_m = paths["residual_m"].to_numpy(copy=True)
    time = np.unique(zenith["time"].to_numpy())
    pressure_hpa = dict(zip(sites, weather(list(sites.values()), time).pressure_hpa, strict=True))
    for name, series in zenith.groupby("station"):
        rows = ((paths["station"] == name) & paths["residual_m"].isna()).to_numpy()
        own, site, epochs = paths[rows], sites[name], series["time"].to_numpy()
        at_epochs_hpa = pressure_hpa[name][np.searchsorted(time, epochs)]
        modelled_m = saastamoinen_zhd(at_epochs_hpa, site.lat_deg, site.altitude_m)
        stated_m = series.get("zhd_m", np.nan)
        values = series[["ztd_m"]].assign(
            zhd_m=np.where(np.isnan(stated_m), modelled_m, stated_m),
            **series[["gradient_north_m", "gradient_east_m"]].fillna(0),
        )
        when, elevation_deg = own["time_gps"].to_numpy(), own["elevation_deg"].to_numpy()
        ztd_m, zhd_m, north_m, east_m = interpolate_series(epochs, values.to_numpy(), when).T
        hydrostatic_factor, wet_factor = mapping(site, when, elevation_deg)
        azimuth = np.radians(own["azimuth_deg"].to_numpy())
        gradient_m = north_m * np.cos(azimuth) + east_m * np.sin(azimuth)
        isotropic_m = zhd_m * hydrostatic_factor + (ztd_m - zhd_m) * wet_factor
        residual_m[rows] = (
            own["total_m"] - isotropic_m - gradient_mapping(elevation_deg) * gradient_m
        )
    return paths.assign(residual_m=residual_m)
