"""What the stages pass on: the troposphere solution, and the water retrieved from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

TIME = "datetime64[ns]"

STATION_COLUMNS = {"station": "str", "lat_deg": "f8", "lon_deg": "f8", "height_m": "f8"}
EQUIPMENT_COLUMNS = dict.fromkeys(("receiver", "antenna", "radome", "domes"), "str")
"""What a solution adds to its stations: IGS names, and empty where unknown."""
ZENITH_COLUMNS = {
    "station": "str",
    "time": TIME,
    "ztd_m": "f8",
    "ztd_sigma_m": "f8",
    "gradient_north_m": "f8",
    "gradient_east_m": "f8",
    "gradient_sigma_m": "f8",
}
PATH_COLUMNS = {
    "station": "category",
    "time_gps": TIME,
    "satellite": "category",
    "azimuth_deg": "f8",
    "elevation_deg": "f8",
    "residual_m": "f8",
}
DOUBLE_DIFFERENCE_COLUMNS = {
    "time_gps": TIME,
    "station_a": "category",
    "station_b": "category",
    "satellite_1": "category",
    "satellite_2": "category",
    "residual_m": "f8",
}


def _floats(names: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), "f8")


ZENITH_WATER_COLUMNS = (
    {"station": "str", "time": TIME}
    | _floats("lat_deg lon_deg height_m ztd_m ztd_sigma_m zhd_m zwd_m gradient_north_m")
    | _floats("gradient_east_m pressure_hpa tm_k ipw_mm ipw_sigma_mm")
    | {"met_source": "str"}
    | _floats("altitude_m zwd_sigma_m gradient_sigma_m temperature_k ipw_shared_sigma_mm")
    | _floats("hydrostatic_gradient_north_m hydrostatic_gradient_east_m")
    | {"flag": "str"}
)
SLANT_COLUMNS = (
    {"station": "category", "time_gps": TIME, "satellite": "category"}
    | _floats("azimuth_deg elevation_deg swd_m swd_sigma_m slant_water_mm isotropic_m gradient_m")
    | _floats("residual_m multipath_m ipw_mm pierce_lat_deg pierce_lon_deg")
    | _floats("slant_water_sigma_mm hydrostatic_factor wet_factor converted_residual_m")
    | {"flag": "category"}
)


def table(columns: Mapping[str, str], data: Any = None) -> pd.DataFrame:
    """A table that starts with these columns and types; NaN fills those that `data` lacks."""
    frame = pd.DataFrame(data).reset_index(drop=True)
    for name, kind in columns.items():
        if name not in frame:
            frame[name] = np.nan
        if frame[name].dtype != kind:
            frame[name] = frame[name].astype(kind)
    return frame[[*columns, *(name for name in frame if name not in columns)]]


@dataclass(frozen=True)
class Solution:
    """Site parameters and residuals. What is not known is NaN, never zero."""

    stations: pd.DataFrame
    """One row a station: the antenna's position, with ellipsoidal height."""
    zenith: pd.DataFrame
    """Total delays and Chen-Herring gradients, by station and time; linear in between.

    An imported one may add `zwd_m` (`ztd_m` may then be NaN), `tm_k` and `ipw_mm`; `zhd_m` where
    it came from a weather model or a barometer; `pressure_hpa` and `temperature_k` where measured.
    """
    paths: pd.DataFrame = field(default_factory=lambda: table(PATH_COLUMNS))
    """Lines of sight. `residual_m` is a one-way residual, used where no double difference is.

    Ours may add `restored_m`, the residual with the part that the stations share, and that part's
    `common_sigma_m`.
    """
    double_differences: pd.DataFrame = field(
        default_factory=lambda: table(DOUBLE_DIFFERENCE_COLUMNS)
    )
    """Residuals in the sense (a − b) for satellite 1 minus (a − b) for satellite 2."""
    quality: Mapping[str, Any] = field(default_factory=dict)
    """Figures for run.json."""


@dataclass(frozen=True)
class Water:
    """The retrieved tables, in order of time. docs/outputs.md explains their columns."""

    stations: pd.DataFrame
    zenith: pd.DataFrame
    slants: pd.DataFrame
    double_differences: pd.DataFrame
