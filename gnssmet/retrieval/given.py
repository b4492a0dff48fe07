"""The weather that an imported solution brings along, in its place among the other sources."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from gnssmet.atmosphere.barometers import BAROMETER_SIGMA_HPA
from gnssmet.atmosphere.overlay import Readings, overlay
from gnssmet.atmosphere.saastamoinen import pressure_of_delay_hpa
from gnssmet.atmosphere.screening import REMEDY, impossible
from gnssmet.atmosphere.weather import GUESSED, Weather, WeatherSource, climatology
from gnssmet.core.arrays import TimeArray
from gnssmet.core.notices import warn
from gnssmet.geodesy.site import Site

OPTIONAL = (
    "zwd_m",
    "zhd_m",
    "pressure_hpa",
    "temperature_k",
    "tm_k",
    "ipw_mm",
    "zwd_sigma_m",
    "ztd_shared_sigma_m",
    "ipw_sigma_mm",
)
# Another program's hydrostatic delay is most often that of a VMF grid.
IMPORTED_SIGMA_HPA, IMPORTED_TM_SIGMA_K = 1.5, 3.0
# It takes over in full once the better sources leave this much of a climatology's variance.
TAKES_OVER = 0.1


def given_columns(delays: pd.DataFrame) -> pd.DataFrame:
    """The zenith table with every optional column, less weather that is said to be a guess."""
    given = delays.reindex(columns=delays.columns.union([*OPTIONAL, "met_source"], sort=False))
    given["met_source"] = given["met_source"].astype("str").fillna("")
    given["guessed"] = given["met_source"].str.startswith(GUESSED)
    given["zhd_m"] = given["zhd_m"].fillna(given["ztd_m"] - given["zwd_m"])
    given.loc[given["guessed"], ["zhd_m", "pressure_hpa", "temperature_k"]] = np.nan
    return given


def with_given_weather(
    weather: WeatherSource, given: pd.DataFrame, sites: Mapping[str, Site]
) -> WeatherSource:
    """Given pressures, temperatures and Tm go before all else, and a given ZHD before a guess."""
    hydrostatic, measured, mean = [], [], []
    rows = given.dropna(subset=["zhd_m", "pressure_hpa", "temperature_k", "tm_k"], how="all")
    for name, own in rows.sort_values("time").groupby("station"):
        site, time = sites[name], own["time"].to_numpy()
        zhd_m, pressure_hpa, temperature_k, tm_k = (
            own[["zhd_m", "pressure_hpa", "temperature_k", "tm_k"]].to_numpy(float).T
        )
        implied_hpa = pressure_of_delay_hpa(zhd_m, site.lat_deg, site.altitude_m)
        surface = {
            "pressure_hpa": pressure_hpa,
            "temperature_k": temperature_k,
            "layer_k": temperature_k,
        }
        hydrostatic.append(Readings(site, time, {"pressure_hpa": implied_hpa}, IMPORTED_SIGMA_HPA))
        measured.append(Readings(site, time, surface, BAROMETER_SIGMA_HPA))
        mean.append(Readings(site, time, {"tm_k": tm_k}, 0.0, IMPORTED_TM_SIGMA_K))
        _warn_if_impossible(measured[-1])
    weather = partial(_where_guessed, hydrostatic, weather)
    return partial(overlay, "imported tm", mean, partial(overlay, "barometer", measured, weather))


def _where_guessed(
    readings: Sequence[Readings], weather: WeatherSource, sites: Sequence[Site], time: TimeArray
) -> Weather:
    air = weather(sites, time)
    weight = np.minimum(air.guessed / TAKES_OVER, 1)
    if not readings or np.max(weight) < 0.01:
        return air
    imported = overlay("imported zhd", readings, weather, sites, time)
    blended = {
        name: getattr(air, name) + weight * (getattr(imported, name) - getattr(air, name))
        for name in ("pressure_hpa", "pressure_sigma_hpa", "guessed")
    }
    return replace(air, source=np.where(weight > 0.5, imported.source, air.source), **blended)


def _warn_if_impossible(readings: Readings) -> None:
    if np.isnan(readings.values["pressure_hpa"]).all():
        return
    usual = climatology([readings.site], readings.time).take(0)
    off_hpa = readings.values["pressure_hpa"] - usual.pressure_hpa
    if (wrong := impossible(off_hpa, usual.pressure_sigma_hpa)).any():
        warn(
            "weather",
            f"The pressures given with the delays of {readings.site.name} are used, but are "
            f"{np.median(off_hpa[wrong]):+.0f} hPa from what is expected at its height. {REMEDY}.",
        )
