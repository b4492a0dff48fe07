"""Slant total delays, which weather models assimilate, from the wet ones that a run stores."""

import numpy as np
import pandas as pd

from gnssmet.atmosphere.mapping import gradient_factor
from gnssmet.atmosphere.water import water_per_delay
from gnssmet.core.series import interpolate_series

HYDROSTATIC_GRADIENTS = ["hydrostatic_gradient_north_m", "hydrostatic_gradient_east_m"]
SERIES = ["zhd_m", "tm_k", "ztd_sigma_m", "zwd_sigma_m", *HYDROSTATIC_GRADIENTS]


def with_total_delays(slants: pd.DataFrame, zenith: pd.DataFrame) -> pd.DataFrame:
    """The slants with their hydrostatic and total delay; `zenith` must enclose their times."""
    # Where a solution has no gradient, none was taken out of the slants to be put back.
    estimated = zenith[["gradient_north_m", "gradient_east_m"]].notna().to_numpy()
    zenith = zenith.copy()
    zenith[HYDROSTATIC_GRADIENTS] = zenith[HYDROSTATIC_GRADIENTS].fillna(0) * estimated
    rows_of = slants.groupby("station", observed=True).indices
    at, time = np.full((len(slants), len(SERIES)), np.nan), slants["time_gps"].to_numpy()
    for name, series in zenith.groupby("station"):
        if (rows := rows_of.get(name)) is not None:
            known = series["time"].to_numpy(), series[SERIES].to_numpy()
            at[rows] = interpolate_series(*known, time[rows])
    zhd_m, tm_k, ztd_sigma_m, zwd_sigma_m, north_m, east_m = at.T

    tilt, azimuth = gradient_factor(slants["elevation_deg"]), np.radians(slants["azimuth_deg"])
    hydrostatic_m = zhd_m * slants["hydrostatic_factor"]
    hydrostatic_gradient_m = tilt * (north_m * np.cos(azimuth) + east_m * np.sin(azimuth))
    # An error of the pressure moves the wet delay one way and the hydrostatic one the other.
    own_m2 = slants["swd_sigma_m"] ** 2 - (zwd_sigma_m * slants["wet_factor"]) ** 2
    factors_differ = slants["wet_factor"] - slants["hydrostatic_factor"]
    pressure_m2 = np.maximum(zwd_sigma_m**2 - ztd_sigma_m**2, 0) * factors_differ**2
    zenith_m2 = (ztd_sigma_m * slants["wet_factor"]) ** 2
    return slants.assign(
        total_m=hydrostatic_m + hydrostatic_gradient_m + slants["swd_m"],
        total_sigma_m=np.sqrt(np.maximum(own_m2, 0) + pressure_m2 + zenith_m2),
        hydrostatic_m=hydrostatic_m,
        total_gradient_m=slants["gradient_m"] + hydrostatic_gradient_m,
        isotropic_water_mm=1000 * water_per_delay(tm_k) * slants["isotropic_m"],
        gradient_factor=tilt,
    )
