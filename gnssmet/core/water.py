"""The retrieved water: what a run stores, and what maps and exports are made from."""

from dataclasses import dataclass

import pandas as pd

from gnssmet.core.solution import TIME


def _floats(names: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), "f8")


ZENITH_WATER_COLUMNS = (
    {"station": "str", "time": TIME}
    | _floats("lat_deg lon_deg height_m ztd_m ztd_sigma_m zhd_m zwd_m gradient_north_m")
    | _floats("gradient_east_m pressure_hpa tm_k ipw_mm ipw_sigma_mm")
    | {"met_source": "str"}
    | _floats("altitude_m zwd_sigma_m gradient_sigma_m temperature_k ipw_shared_sigma_mm")
    | _floats("hydrostatic_gradient_north_m hydrostatic_gradient_east_m")
)
SLANT_COLUMNS = (
    {"station": "category", "time_gps": TIME, "satellite": "category"}
    | _floats("azimuth_deg elevation_deg swd_m swd_sigma_m slant_water_mm isotropic_m gradient_m")
    | _floats("residual_m multipath_m ipw_mm pierce_lat_deg pierce_lon_deg")
    | _floats("slant_water_sigma_mm hydrostatic_factor wet_factor")
)


@dataclass(frozen=True)
class Water:
    """Tables in order of time. docs/outputs.md explains their columns."""

    stations: pd.DataFrame
    zenith: pd.DataFrame
    slants: pd.DataFrame
    double_differences: pd.DataFrame
