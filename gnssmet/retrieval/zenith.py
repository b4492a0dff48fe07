"""From zenith total delays to wet delays and precipitable water."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gnssmet.atmosphere.saastamoinen import dry_and_wet_delay_m, hydrostatic_delay_m
from gnssmet.atmosphere.water import water_per_delay
from gnssmet.atmosphere.weather import WeatherSource
from gnssmet.core.solution import table
from gnssmet.core.water import ZENITH_WATER_COLUMNS
from gnssmet.geodesy.site import Site
from gnssmet.retrieval.settings import RetrievalSettings

# Taken for a delay whose program states no sigma.
UNSTATED_ZTD_SIGMA_M = 0.004


def zenith_water(
    delays: pd.DataFrame,
    sites: Mapping[str, Site],
    weather: WeatherSource,
    settings: RetrievalSettings,
) -> pd.DataFrame:
    """The rows of zenith.csv for a solution's zenith table."""
    row, names = pd.factorize(delays["station"])
    time, column = np.unique(delays["time"].to_numpy(), return_inverse=True)
    present = [sites[name] for name in names]
    air, at = weather(present, time), (row, column)
    lat_deg, lon_deg, height_m, altitude_m = np.array(
        [(s.lat_deg, s.lon_deg, s.height_m, s.altitude_m) for s in present]
    )[row].T

    ztd_m = delays["ztd_m"].to_numpy()
    ztd_sigma_m = delays["ztd_sigma_m"].fillna(UNSTATED_ZTD_SIGMA_M).to_numpy()
    zhd_m = hydrostatic_delay_m(air.pressure_hpa[at], lat_deg, altitude_m)
    zhd_sigma_m = hydrostatic_delay_m(air.pressure_sigma_hpa[at], lat_deg, altitude_m)
    if settings.wet_delay == "share":
        dry_m, wet_m = dry_and_wet_delay_m(
            air.pressure_hpa[at], air.temperature_k[at], air.vapour_hpa[at], lat_deg, altitude_m
        )
        # The sigma owns up to the water that equation 7 gives to the dry part.
        shared_m = ztd_m * dry_m / (dry_m + wet_m)
        zhd_m, zhd_sigma_m = shared_m, np.hypot(zhd_sigma_m, shared_m - zhd_m)
    zwd_m, mm_per_m = ztd_m - zhd_m, 1000 * water_per_delay(air.tm_k[at])
    # Π is very nearly proportional to Tm.
    shared_mm = mm_per_m * np.hypot(zhd_sigma_m, zwd_m * air.tm_sigma_k[at] / air.tm_k[at])

    columns = {
        "lat_deg": lat_deg,
        "lon_deg": lon_deg,
        "height_m": height_m,
        "altitude_m": altitude_m,
        "ztd_sigma_m": ztd_sigma_m,
        "zhd_m": zhd_m,
        "zwd_m": zwd_m,
        "zwd_sigma_m": np.hypot(ztd_sigma_m, zhd_sigma_m),
        "pressure_hpa": air.pressure_hpa[at],
        "temperature_k": air.temperature_k[at],
        "tm_k": air.tm_k[at],
        "ipw_mm": mm_per_m * zwd_m,
        "ipw_sigma_mm": np.hypot(mm_per_m * ztd_sigma_m, shared_mm),
        "ipw_shared_sigma_mm": shared_mm,
        "met_source": air.source[at],
    }
    rows = table(ZENITH_WATER_COLUMNS, delays.assign(**columns))[list(ZENITH_WATER_COLUMNS)]
    return rows.sort_values(["time", "station"], ignore_index=True)
