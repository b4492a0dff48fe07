"""From zenith total delays to wet delays and precipitable water vapour (PWV, also IPW or IWV)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from gnssmet.atmosphere.barometers import (
    BAROMETER_REMEDY,
    BAROMETER_SIGMA_HPA,
    is_impossible_pressure,
)
from gnssmet.atmosphere.overlay import GRADIENTS, Readings, overlay
from gnssmet.atmosphere.surface_models import (
    dry_and_wet_delay_m,
    pressure_from_zhd_hpa,
    saastamoinen_zhd,
)
from gnssmet.atmosphere.water import pwv_conversion_factor
from gnssmet.atmosphere.weather import (
    CLIMATOLOGY_SOURCES,
    Weather,
    WeatherSource,
    climate_sigma_hpa,
    climatology,
)
from gnssmet.core.arrays import TimeArray
from gnssmet.core.notices import listed, warn
from gnssmet.core.solution import ZENITH_WATER_COLUMNS, table
from gnssmet.geodesy.heights import Site
from gnssmet.retrieval.contradictions import MAX_ZHD_ERROR_M, without_contradictions
from gnssmet.retrieval.settings import RetrievalSettings

# For a delay whose program states no sigma: usual for a GNSS ZTD (judgement).
DEFAULT_ZTD_SIGMA_M = 0.004
# Another program's ZHD and Tm most often come from a weather model, as in VMF grids (judgement).
IMPORTED_SIGMA_HPA, IMPORTED_TM_SIGMA_K = 1.5, 3.0
# An imported ZHD has full weight once better sources leave this share of a climatology's variance
# (judgement: the transition only has to be smooth).
FULL_WEIGHT_CLIMATOLOGY_SHARE = 0.1
# A stated wet delay is in dispute beyond this many sigmas of both pressures (judgement).
DISPUTE_SIGMAS = 3.0
OPTIONAL_COLUMNS = (
    "zwd_m", "zhd_m", "pressure_hpa", "temperature_k", "tm_k", "ipw_mm",
    "zwd_sigma_m", "ztd_shared_sigma_m", "ipw_sigma_mm",
)  # fmt: skip
SITE_COLUMNS = ["lat_deg", "lon_deg", "height_m", "altitude_m"]
WEATHER_COLUMNS = (
    "pressure_hpa", "pressure_sigma_hpa", "temperature_k", "tm_k", "tm_sigma_k", *GRADIENTS,
)  # fmt: skip


def zenith_water(
    delays: pd.DataFrame,
    sites: Mapping[str, Site],
    weather: WeatherSource,
    settings: RetrievalSettings,
) -> pd.DataFrame:
    """The rows of zenith.csv for a solution's zenith table.

    ZWD = ZTD − ZHD in metres, and IPW = Π(Tm) · ZWD in mm (Bevis et al. 1994). The sigma of IPW
    holds those of ZTD, pressure and Tm. Weather, wet delays or water that an imported table
    brings along are used in place of ours, unless its own columns contradict them.
    """
    given = _with_optional_columns(delays.reset_index(drop=True))
    row, names = pd.factorize(given["station"])
    time, column = np.unique(given["time"].to_numpy(), return_inverse=True)
    present = [sites[name] for name in names]
    given[SITE_COLUMNS] = np.array(
        [[getattr(site, name) for name in SITE_COLUMNS] for site in present]
    )[row]
    given = without_contradictions(given)
    implied_m = (given["ztd_m"] - given["zwd_m"]).mask(given["from_climatology"])
    given["zhd_m"] = given["zhd_m"].fillna(implied_m)
    everywhere = _with_imported_weather(weather, given, sites)(present, time)
    air = everywhere.take((row, column))

    rows = given.assign(
        **{name: getattr(air, name) for name in WEATHER_COLUMNS}, met_source=air.source
    )
    rows["zhd_m"] = everywhere.delays_m(present, time)[0][row, column]
    rows["zhd_sigma_m"] = _zhd_m(rows, rows["pressure_sigma_hpa"])
    if settings.wet_delay == "share":
        rows = _with_proportional_zhd(rows, air)
    rows = _with_water(_with_wet_delay(rows, given), given)
    rows = table(ZENITH_WATER_COLUMNS, rows)[list(ZENITH_WATER_COLUMNS)]
    return rows.sort_values(["time", "station"], ignore_index=True)


def _zhd_m(rows: pd.DataFrame, pressure_hpa: pd.Series | np.ndarray) -> np.ndarray:
    return saastamoinen_zhd(pressure_hpa, rows["lat_deg"], rows["altitude_m"])


def _with_proportional_zhd(rows: pd.DataFrame, air: Weather) -> pd.DataFrame:
    """Split the ZTD in the ratio of the a priori dry and wet delays (Luo et al. 2008, eq. 7)."""
    dry_m, wet_m = dry_and_wet_delay_m(
        air.pressure_hpa, air.temperature_k, air.vapour_hpa, rows["lat_deg"], rows["altitude_m"]
    )
    proportional_m = (rows["ztd_m"] * dry_m / (dry_m + wet_m)).fillna(rows["zhd_m"])
    # The sigma includes the wet delay that this assigns to the dry part.
    sigma_m = np.hypot(rows["zhd_sigma_m"], proportional_m - rows["zhd_m"])
    return rows.assign(zhd_m=proportional_m, zhd_sigma_m=sigma_m)


def _with_wet_delay(rows: pd.DataFrame, given: pd.DataFrame) -> pd.DataFrame:
    """ZTD − ZHD, unless the wet delay or the water is given; then the other delays follow it."""
    unmeasured = given["pressure_hpa"].isna()
    zwd_of_ipw_m = given["ipw_mm"] / (1000 * pwv_conversion_factor(rows["tm_k"]))
    stated_m = given["zwd_m"].fillna(zwd_of_ipw_m.where(unmeasured | given["ztd_m"].isna()))
    stated, zwd_m = stated_m.notna(), stated_m.fillna(rows["ztd_m"] - rows["zhd_m"])
    # A stated wet delay holds the error of the pressure that its program took.
    imported_sigma_hpa = np.where(
        given["from_climatology"], climate_sigma_hpa(rows["lat_deg"]), IMPORTED_SIGMA_HPA
    )
    zhd_sigma_m = rows["zhd_sigma_m"].mask(stated & unmeasured, _zhd_m(rows, imported_sigma_hpa))
    # Its difference from the row's own pressure, or one that other weather cannot explain.
    off_m = (rows["ztd_m"] - zwd_m - rows["zhd_m"]).abs()
    disputed = off_m > MAX_ZHD_ERROR_M + DISPUTE_SIGMAS * np.hypot(zhd_sigma_m, rows["zhd_sigma_m"])
    if disputed.any():
        warn(
            "delays",
            f"The wet delays or water given for {listed(rows['station'][disputed].unique())} are "
            f"used, but differ by {1000 * off_m[disputed].median():.0f} mm of delay from what the "
            "ZTD and the weather leave. The sigma includes that. Give the ZTD alone to use ours.",
        )
    doubt_m = np.fmax(given["doubt_m"], off_m.where(disputed | ~unmeasured, 0))
    imported_source = given["met_source"].replace("", "imported zwd")
    return rows.assign(
        ztd_m=rows["ztd_m"].fillna(rows["zhd_m"] + zwd_m),
        ztd_sigma_m=rows["ztd_sigma_m"].fillna(given["zwd_sigma_m"]).fillna(DEFAULT_ZTD_SIGMA_M),
        zhd_m=(rows["ztd_m"] - zwd_m).fillna(rows["zhd_m"]),
        zhd_sigma_m=np.hypot(zhd_sigma_m, doubt_m),
        zwd_m=zwd_m,
        met_source=rows["met_source"].mask(
            stated & (unmeasured | given["met_source"].ne("")), imported_source
        ),
    )


def _with_water(rows: pd.DataFrame, given: pd.DataFrame) -> pd.DataFrame:
    mm_per_m = 1000 * pwv_conversion_factor(rows["tm_k"])
    # Π is very nearly proportional to Tm.
    tm_error_m = rows["zwd_m"] * rows["tm_sigma_k"] / rows["tm_k"]
    shared_mm = mm_per_m * np.hypot(rows["zhd_sigma_m"], tm_error_m)
    zwd_sigma_m = np.hypot(rows["ztd_sigma_m"], rows["zhd_sigma_m"])
    ipw_sigma_mm = np.hypot(mm_per_m * rows["ztd_sigma_m"], shared_mm)
    return rows.assign(
        zwd_sigma_m=np.fmax(zwd_sigma_m, given["zwd_sigma_m"]),
        ipw_mm=given["ipw_mm"].fillna(mm_per_m * rows["zwd_m"]),
        ipw_sigma_mm=np.fmax(ipw_sigma_mm, given["ipw_sigma_mm"]),
        ipw_shared_sigma_mm=np.hypot(shared_mm, mm_per_m * given["ztd_shared_sigma_m"].fillna(0)),
    )


def _with_optional_columns(delays: pd.DataFrame) -> pd.DataFrame:
    """The zenith table with every optional column, without weather from a climatology."""
    given = delays.reindex(
        columns=delays.columns.union([*OPTIONAL_COLUMNS, "met_source"], sort=False)
    )
    given["met_source"] = given["met_source"].astype("str").fillna("")
    given["from_climatology"] = given["met_source"].str.startswith(CLIMATOLOGY_SOURCES)
    given.loc[given["from_climatology"], ["zhd_m", "pressure_hpa", "temperature_k"]] = np.nan
    return given


def _with_imported_weather(
    weather: WeatherSource, given: pd.DataFrame, sites: Mapping[str, Site]
) -> WeatherSource:
    """Imported pressure, temperature and Tm override all; imported ZHD only a climatology."""
    hydrostatic, measured, mean = [], [], []
    rows = given.dropna(subset=["zhd_m", "pressure_hpa", "temperature_k", "tm_k"], how="all")
    for name, own in rows.sort_values("time").groupby("station"):
        site, time = sites[name], own["time"].to_numpy()
        zhd_m, pressure_hpa, temperature_k, tm_k = (
            own[["zhd_m", "pressure_hpa", "temperature_k", "tm_k"]].to_numpy(float).T
        )
        implied_hpa = pressure_from_zhd_hpa(zhd_m, site.lat_deg, site.altitude_m)
        surface = {
            "pressure_hpa": pressure_hpa,
            "temperature_k": temperature_k,
            "layer_k": temperature_k,
        }
        hydrostatic.append(Readings(site, time, {"pressure_hpa": implied_hpa}, IMPORTED_SIGMA_HPA))
        measured.append(Readings(site, time, surface, BAROMETER_SIGMA_HPA))
        mean.append(Readings(site, time, {"tm_k": tm_k}, 0.0, IMPORTED_TM_SIGMA_K))
        _warn_if_impossible(measured[-1])
    weather = partial(_imported_zhd_over_climatology, hydrostatic, weather)
    return partial(overlay, "imported tm", mean, partial(overlay, "barometer", measured, weather))


def _imported_zhd_over_climatology(
    readings: Sequence[Readings], weather: WeatherSource, sites: Sequence[Site], time: TimeArray
) -> Weather:
    air = weather(sites, time)
    weight = np.minimum(air.climatology_share / FULL_WEIGHT_CLIMATOLOGY_SHARE, 1)
    if not readings or np.max(weight) < 0.01:
        return air
    imported = overlay("imported zhd", readings, weather, sites, time)
    blended = {
        name: getattr(air, name) + weight * (getattr(imported, name) - getattr(air, name))
        for name in ("pressure_hpa", "pressure_sigma_hpa", "climatology_share")
    }
    return replace(air, source=np.where(weight > 0.5, imported.source, air.source), **blended)


def _warn_if_impossible(readings: Readings) -> None:
    if np.isnan(readings.values["pressure_hpa"]).all():
        return
    usual = climatology([readings.site], readings.time).take(0)
    off_hpa = readings.values["pressure_hpa"] - usual.pressure_hpa
    if (wrong := is_impossible_pressure(off_hpa, usual.pressure_sigma_hpa)).any():
        warn(
            "weather",
            f"The pressures given with the delays of {readings.site.name} are used, but are "
            f"{np.median(off_hpa[wrong]):+.0f} hPa from what is expected at its height. "
            f"{BAROMETER_REMEDY}.",
        )
