"""Leaving out imported values that the atmosphere cannot produce."""

import numpy as np
import pandas as pd

from gnssmet.atmosphere.saastamoinen import hydrostatic_delay_m
from gnssmet.atmosphere.weather import climatology
from gnssmet.core.arrays import BoolArray
from gnssmet.core.notices import leave_out, listed, warn
from gnssmet.core.series import LONGEST_STEP
from gnssmet.geodesy.site import Site
from gnssmet.geodesy.time import label

# The wettest tropical air stays under this at sea level, and thins out faster with height.
MOST_WET_M, WET_SCALE_HEIGHT_M = 0.55, 4000.0
NOISE_M = 0.02
SPIKE_M = 0.1
LOOSE_SIGMA_M = 0.03
MOST_RESIDUAL_M = 0.5
RANGES = {
    "ztd_sigma_m": (1e-9, 1.0),
    "gradient_north_m": (-0.02, 0.02),
    "gradient_east_m": (-0.02, 0.02),
    "gradient_sigma_m": (1e-9, 1.0),
    "pressure_hpa": (300.0, 1100.0),
    "temperature_k": (180.0, 335.0),
    "tm_k": (200.0, 320.0),
    "ipw_mm": (-10.0, 100.0),
}


def plausible_delays(rows: pd.DataFrame, site: Site) -> pd.DataFrame:
    """One station's rows, less those whose delay no weather explains. They may repeat epochs."""
    air = climatology([site], rows["time"].to_numpy()[:1])
    usual_m, sigma_m = (
        float(hydrostatic_delay_m(pressure_hpa[0, 0], site.lat_deg, site.altitude_m))
        for pressure_hpa in (air.pressure_hpa, air.pressure_sigma_hpa)
    )
    margin_m = NOISE_M + 4 * sigma_m
    wettest_m = MOST_WET_M * np.exp(-site.altitude_m / WET_SCALE_HEIGHT_M)
    limits = {
        "ztd_m": (usual_m - margin_m, usual_m + wettest_m + margin_m),
        "zwd_m": (-margin_m, wettest_m + margin_m),
    }
    delay = "ztd_m" if rows["ztd_m"].notna().any() or "zwd_m" not in rows else "zwd_m"
    wrong = _outside(rows[delay], *limits[delay])
    if "zwd_m" in rows:
        wrong = wrong | (
            rows["ztd_m"].isna().to_numpy() & _outside(rows["zwd_m"], *limits["zwd_m"])
        )
    expected = "{:.2f} to {:.2f} m".format(*limits[delay])
    if wrong.mean() > 0.5:
        reason = (
            f"its {delay[:3].upper()} is about {rows[delay][wrong].median():.3g} m, where "
            f"{expected} is possible at its height of {site.height_m:.0f} m. "
            "Check the unit and the height"
        )
        leave_out("stations", site.name, reason)
        return rows[:0]
    _announce(rows, wrong, site.name, f"they lie outside {expected}")
    hydrostatic = usual_m - 2 * margin_m, usual_m + margin_m
    ranges = RANGES | {"zhd_m": hydrostatic, "zwd_m": limits["zwd_m"]}
    return _within(rows[~wrong], ranges, site.name)


def steady_delays(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """One station's series, less spikes and the values of a filter that has not yet settled."""
    loose = (rows["ztd_sigma_m"] > LOOSE_SIGMA_M).to_numpy()
    reason = f"their sigma exceeds {1000 * LOOSE_SIGMA_M:.0f} mm"
    if loose.all():
        warn("delays", f"The delays of {name} say little about water: {reason}.")
    else:
        _announce(rows, loose, name, reason)
        rows = rows[~loose]
    delay_m = rows["ztd_m"] if rows["ztd_m"].notna().any() else rows["zwd_m"]
    near = np.diff(rows["time"].to_numpy()) <= LONGEST_STEP
    rise_m = np.where(near, np.diff(delay_m), 0)
    jumps = np.sign(rise_m) * (np.abs(rise_m) > SPIKE_M)
    spike = np.r_[0, jumps] * np.r_[jumps, 0] < 0
    _announce(rows, spike, name, f"they jump by more than {SPIKE_M} m and back")
    return rows[~spike]


def plausible_residuals(rows: pd.DataFrame) -> pd.DataFrame:
    """A table of paths or double differences, with NaN for residuals that are no cloud's."""
    wrong = _outside(rows["residual_m"], -MOST_RESIDUAL_M, MOST_RESIDUAL_M)
    if wrong.any():
        names = sorted(set(rows["station" if "station" in rows else "station_b"][wrong]))
        warn(
            "residuals",
            f"Residuals of {listed(names)} that exceed {MOST_RESIDUAL_M} m are not used. "
            "Check their unit, and for cycle slips.",
        )
    return rows.assign(residual_m=rows["residual_m"].mask(wrong))


def _within(rows: pd.DataFrame, ranges: dict[str, tuple[float, float]], name: str) -> pd.DataFrame:
    for column in rows.columns.intersection(list(ranges)):
        wrong = _outside(rows[column], *ranges[column])
        if wrong.any():
            # A sigma of zero is how programs say that they have none.
            if rows[column][wrong].any():
                warn("delays", f"Implausible values of {column} at {name} are not used.")
            rows = rows.assign(**{column: rows[column].mask(wrong)})
    return rows


def _outside(column: pd.Series, low: float, high: float) -> BoolArray:
    values = column.to_numpy(float)
    return np.asarray((values < low) | (values > high))


def _announce(rows: pd.DataFrame, wrong: BoolArray, name: str, reason: str) -> None:
    if wrong.any():
        times = listed(map(label, np.unique(rows["time"].to_numpy()[wrong])), 3)
        warn("delays", f"The delays of {name} at {times} are left out: {reason}.")
