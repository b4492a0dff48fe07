"""Slant wet delays, slant water, and the slant total delays that weather models assimilate."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gnssmet.atmosphere.mapping import MappingFunction, gradient_mapping
from gnssmet.atmosphere.water import pwv_conversion_factor
from gnssmet.core.arrays import FloatArray, IntArray, TimeArray
from gnssmet.core.interpolation import interpolate_series
from gnssmet.core.solution import SLANT_COLUMNS, table
from gnssmet.core.threads import map_threaded
from gnssmet.geodesy.frames import destination_deg
from gnssmet.geodesy.heights import Site

# A station's residuals mapped to the zenith, a priori, and how many residuals that counts as.
# A judgement, of the size that the real networks' residuals have.
PRIOR_RESIDUAL_SIGMA_M, PRIOR_COUNT = 0.003, 10
# What the stations of a network share in the zenith, where no clock tells it (judgement).
PRIOR_SHARED_SIGMA_M = 0.001
PATH_COLUMNS_KEPT = (
    "station", "time_gps", "satellite", "azimuth_deg", "elevation_deg", "residual_m",
    "converted_residual_m", "flag",
)  # fmt: skip
# The size of a usual gradient, for a solution without any (judgement).
PRIOR_GRADIENT_SIGMA_M = 0.0005
WET_SERIES = [
    "zwd_m", "zwd_sigma_m", "tm_k", "ipw_sigma_mm", "north_m", "east_m", "gradient_sigma_m",
]  # fmt: skip
HYDROSTATIC_GRADIENTS = ["hydrostatic_gradient_north_m", "hydrostatic_gradient_east_m"]
TOTAL_SERIES = ["zhd_m", "tm_k", "ztd_sigma_m", "zwd_sigma_m", *HYDROSTATIC_GRADIENTS]


def slant_water(
    paths: pd.DataFrame,
    zenith: pd.DataFrame,
    sites: Mapping[str, Site],
    mapping: MappingFunction,
    centre_of_mass_m: float,
) -> pd.DataFrame:
    """The rows of slants.csv, for the paths at times that the station's series covers.

    SWD = m_w ZWD + m_g (G_N cos A + G_E sin A) + residual in metres, and slant water = Π · SWD
    in mm (Luo et al. 2008, equations 12 to 14). The pierce point is where a path is
    `centre_of_mass_m` above the antenna.
    """
    wet = zenith.assign(
        north_m=_wet_gradient_m(zenith, "north"),
        east_m=_wet_gradient_m(zenith, "east"),
        gradient_sigma_m=zenith["gradient_sigma_m"].fillna(PRIOR_GRADIENT_SIGMA_M),
    )
    kinds = {name: kind for name, kind in SLANT_COLUMNS.items() if name in PATH_COLUMNS_KEPT}
    given = table(kinds | {"common_sigma_m": "f8"}, paths.filter([*kinds, "common_sigma_m"]))
    rank = [
        given[name].cat.set_categories(sorted(given[name].cat.categories)).cat.codes
        for name in ("satellite", "station")
    ]
    given = given.take(np.lexsort((*rank, given["time_gps"])))
    arrays = {name: given[name].to_numpy() for name in given.select_dtypes(exclude="category")}
    differenced = given["station"][np.isfinite(arrays["converted_residual_m"])].nunique()
    time, values = wet["time"].to_numpy(), wet[WET_SERIES].to_numpy()
    series = {name: (time[i], values[i]) for name, i in wet.groupby("station").indices.items()}
    columns = {name: np.full(len(given), np.nan) for name in SLANT_COLUMNS if name not in given}

    def retrieve(station: tuple[str, IntArray]) -> None:
        name, rows = station
        own = {column: values[rows] for column, values in arrays.items()}
        found = _station_slants(own, series[name], sites[name], centre_of_mass_m, differenced)
        for column, values in found.items():
            columns[column][rows] = values

    rows_of = given.groupby("station", observed=True).indices
    stations = [(name, rows) for name, rows in rows_of.items() if name in series]
    for name, rows in stations:  # not in threads, since a mapping function may read its model
        factors = mapping(sites[name], arrays["time_gps"][rows], arrays["elevation_deg"][rows])
        columns["hydrostatic_factor"][rows], columns["wet_factor"][rows] = factors
    arrays["wet_factor"] = columns["wet_factor"]
    list(map_threaded(retrieve, stations))
    columns |= {name: given[name].array for name in kinds}
    slants = pd.DataFrame({name: columns[name] for name in SLANT_COLUMNS}, copy=False)
    covered = np.isfinite(columns["swd_m"])
    return slants if covered.all() else slants[covered].reset_index(drop=True)


def _wet_gradient_m(zenith: pd.DataFrame, axis: str) -> pd.Series:
    """The hydrostatic part is taken out where a weather model gives it."""
    return (
        zenith[f"gradient_{axis}_m"] - zenith[f"hydrostatic_gradient_{axis}_m"].fillna(0)
    ).fillna(0)


def _station_slants(
    paths: Mapping[str, np.ndarray],
    series: tuple[TimeArray, FloatArray],
    site: Site,
    centre_of_mass_m: float,
    differenced: int,
) -> dict[str, FloatArray]:
    time, residual_m, wet_factor = paths["time_gps"], paths["residual_m"], paths["wet_factor"]
    azimuth_deg, elevation_deg = paths["azimuth_deg"], paths["elevation_deg"]
    epochs, epoch = np.unique(time, return_inverse=True)
    at_epochs = interpolate_series(*series, epochs)
    zwd_m, zwd_sigma_m, tm_k, ipw_sigma_mm, north_m, east_m, gradient_sigma_m = at_epochs[epoch].T
    tilt, azimuth = gradient_mapping(elevation_deg), np.radians(azimuth_deg)
    isotropic_m = zwd_m * wet_factor
    gradient_m = tilt * (north_m * np.cos(azimuth) + east_m * np.sin(azimuth))
    swd_m = isotropic_m + gradient_m + np.nan_to_num(residual_m)

    residual_sigma_m = _residual_sigma_m(paths, differenced)
    anisotropic_sigma_m = np.hypot(tilt * gradient_sigma_m, residual_sigma_m)
    mm_per_m = 1000 * pwv_conversion_factor(tm_k)
    pierce_distance_m = centre_of_mass_m / np.tan(np.radians(elevation_deg))
    pierce_lat_deg, pierce_lon_deg = destination_deg(
        site.lat_deg, site.lon_deg, azimuth_deg, pierce_distance_m
    )
    return {
        "swd_m": swd_m,
        "swd_sigma_m": np.hypot(zwd_sigma_m * wet_factor, anisotropic_sigma_m),
        "slant_water_mm": mm_per_m * swd_m,
        "slant_water_sigma_mm": np.hypot(ipw_sigma_mm * wet_factor, mm_per_m * anisotropic_sigma_m),
        "isotropic_m": isotropic_m,
        "gradient_m": gradient_m,
        "multipath_m": np.zeros(len(time)),
        "ipw_mm": mm_per_m * swd_m / wet_factor,
        "pierce_lat_deg": pierce_lat_deg,
        "pierce_lon_deg": pierce_lon_deg,
    }


def _residual_sigma_m(paths: Mapping[str, np.ndarray], differenced: int) -> FloatArray:
    """The error of one station's residuals, in a network of `differenced` stations.

    A residual cannot be told from its noise, so its whole scatter counts. A converted one also
    lacks the stations' mean: all of it, or what the clocks leave unknown.
    """
    sin = np.sin(np.radians(paths["elevation_deg"]))
    best_m, converted_m = (
        (paths[name] * sin)[~np.isnan(paths[name])]
        for name in ("residual_m", "converted_residual_m")
    )
    converted = len(converted_m) > 0
    # The station's own scatter: restored residuals add the common part, and converted ones a share
    # of a noisy neighbour's.
    prior_m2 = PRIOR_COUNT * PRIOR_RESIDUAL_SIGMA_M**2
    scatter_m2 = min(
        (np.sum(zenith_m**2) + prior_m2) / (len(zenith_m) + PRIOR_COUNT)
        for zenith_m in ([best_m, converted_m] if converted else [best_m])
    )
    lost_m2 = scatter_m2 / (differenced - 1) + PRIOR_SHARED_SIGMA_M**2 if converted else 0.0
    common_m = paths["common_sigma_m"]
    common_m2 = np.where(np.isnan(common_m), lost_m2 / sin**2, common_m**2)
    return np.asarray(np.sqrt(scatter_m2 / sin**2 + common_m2))


def with_total_delays(slants: pd.DataFrame, zenith: pd.DataFrame) -> pd.DataFrame:
    """The slants with STD = m_h ZHD + hydrostatic gradient + SWD and its sigma, in metres.

    `zenith` must enclose their times. `modelled` marks those without a residual.
    """
    # Where a solution has no gradient, none was taken out of the slants to be put back.
    estimated = zenith[["gradient_north_m", "gradient_east_m"]].notna().to_numpy()
    zenith = zenith.copy()
    zenith[HYDROSTATIC_GRADIENTS] = zenith[HYDROSTATIC_GRADIENTS].fillna(0) * estimated
    rows_of = slants.groupby("station", observed=True).indices
    at, time = np.full((len(slants), len(TOTAL_SERIES)), np.nan), slants["time_gps"].to_numpy()
    for name, series in zenith.groupby("station"):
        if (rows := rows_of.get(name)) is not None:
            known = series["time"].to_numpy(), series[TOTAL_SERIES].to_numpy()
            at[rows] = interpolate_series(*known, time[rows])
    zhd_m, tm_k, ztd_sigma_m, zwd_sigma_m, north_m, east_m = at.T

    tilt, azimuth = gradient_mapping(slants["elevation_deg"]), np.radians(slants["azimuth_deg"])
    hydrostatic_m = zhd_m * slants["hydrostatic_factor"]
    hydrostatic_gradient_m = tilt * (north_m * np.cos(azimuth) + east_m * np.sin(azimuth))
    # An error of the pressure moves the wet delay one way and the hydrostatic one the other.
    anisotropic_m2 = slants["swd_sigma_m"] ** 2 - (zwd_sigma_m * slants["wet_factor"]) ** 2
    mapping_difference = slants["wet_factor"] - slants["hydrostatic_factor"]
    pressure_m2 = np.maximum(zwd_sigma_m**2 - ztd_sigma_m**2, 0) * mapping_difference**2
    zenith_m2 = (ztd_sigma_m * slants["wet_factor"]) ** 2
    return slants.assign(
        total_m=hydrostatic_m + hydrostatic_gradient_m + slants["swd_m"],
        total_sigma_m=np.sqrt(np.maximum(anisotropic_m2, 0) + pressure_m2 + zenith_m2),
        hydrostatic_m=hydrostatic_m,
        total_gradient_m=slants["gradient_m"] + hydrostatic_gradient_m,
        isotropic_water_mm=1000 * pwv_conversion_factor(tm_k) * slants["isotropic_m"],
        gradient_factor=tilt,
        modelled=slants["residual_m"].isna(),
    )
