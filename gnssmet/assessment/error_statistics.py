"""What to expect of a delay model's errors, after Collins and Langley (1999).

Their seasonal curve and bounds (section 3.1.1), the return periods of extremes (3.2.1), and the
effect on a position (3.2.2). An error is the model less the traced delay.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from scipy.special import gamma
from scipy.stats import genextreme

from gnssmet.assessment.model_errors import EXTREME_MM
from gnssmet.atmosphere.mapping import niell_mapping
from gnssmet.core.arrays import FloatArray, Floats, unit
from gnssmet.geodesy.frames import geodetic_to_ecef, local_axes, look_angles

HALF_YEAR_DAYS = 182.625
RETURN_YEARS = np.array([2, 10, 25, 50, 100])
MASK_DEG = 5.0
WEIGHTINGS = {"unweighted": 0, "weighted": -2}
"""The power of the mapping factor that weights a range."""

# These limits are judgements.
BIN_MM, MIN_BIN_COUNT = 20.0, 40
"""With fewer in a bin of wet delay, no error is expected beyond a 95 % limit."""
MIN_YEARS, MAX_RETURN_YEARS, RESAMPLES = 10, 1000, 1000
"""The extreme-value fit has three parameters, and cannot be extrapolated without end."""
MIN_MONTHS, MIN_DAYS = 11, 180
"""With soundings, for a year to count. The maximum of a thinly sampled year is too low."""
MIN_SATELLITES = 5
"""One more than the unknowns of a fix."""


class ErrorCurve(NamedTuple):
    """constant + amplitude · cos(2π (day − peak) / 182.625); the same in both hemispheres."""

    constant_mm: float
    amplitude_mm: float
    peak_day: float
    scatter_mm: float

    def __call__(self, day_of_year: Floats) -> FloatArray:
        """The mean error in mm."""
        wave = np.cos(2 * np.pi * (np.asarray(day_of_year) - self.peak_day) / HALF_YEAR_DAYS)
        return np.asarray(self.constant_mm + self.amplitude_mm * wave)


class Bound(NamedTuple):
    """The size of the error as a line in the model's own wet delay."""

    intercept_mm: float
    slope: float

    def __call__(self, zwd_mm: Floats) -> FloatArray:
        """The bound in mm, to either side of zero."""
        return np.asarray(self.intercept_mm + self.slope * np.asarray(zwd_mm))


COLLINS_CURVE = ErrorCurve(20.0, 20.0, 28 + HALF_YEAR_DAYS / 2, 50.0)
"""Equation 3.6 for UNB3, negated: the paper's errors are traced less model."""
COLLINS_BOUNDS = {68: Bound(32.2, 1 / 3.53), 95: Bound(57.0, 1 / 2.88)}
"""Equations 3.8 and 3.9, by percent."""


def error_curves(day_of_year: FloatArray, total_mm: pd.DataFrame) -> pd.DataFrame:
    """A row for each model, whose errors are a column of `total_mm`."""
    curves = [fit_error_curve(day_of_year, total_mm[model].to_numpy()) for model in total_mm]
    return pd.DataFrame(curves, total_mm.columns).reset_index()


def fit_error_curve(day_of_year: FloatArray, error_mm: FloatArray) -> ErrorCurve:
    """Equation 3.5 by least squares, with its period fixed."""
    angle = 2 * np.pi * day_of_year / HALF_YEAR_DAYS
    design = np.column_stack([np.ones_like(angle), np.cos(angle), np.sin(angle)])
    constant, cos, sin = terms = np.linalg.lstsq(design, error_mm, rcond=None)[0]
    peak_day = np.arctan2(sin, cos) / (2 * np.pi) % 1 * HALF_YEAR_DAYS
    return ErrorCurve(constant, np.hypot(cos, sin), peak_day, np.std(error_mm - design @ terms))


def error_bounds(zwd_mm: pd.DataFrame, total_mm: pd.DataFrame) -> pd.DataFrame:
    """Each model's bounds and the share of its errors within them, and within the paper's."""
    rows = []
    for model in total_mm.columns.intersection(zwd_mm.columns):
        wet_mm, error_mm = zwd_mm[model].to_numpy(), total_mm[model].to_numpy()
        for percent, published in COLLINS_BOUNDS.items():
            if bound := fit_bound(wet_mm, error_mm, percent):
                rows.append(
                    {
                        "model": model,
                        "level_pct": percent,
                        **bound._asdict(),
                        "least_zwd_mm": wet_mm.min(),
                        "most_zwd_mm": wet_mm.max(),
                        "within_pct": 100 * np.mean(np.abs(error_mm) <= bound(wet_mm)),
                        "within_collins_pct": 100 * np.mean(np.abs(error_mm) <= published(wet_mm)),
                    }
                )
    return pd.DataFrame(rows)


def fit_bound(zwd_mm: FloatArray, error_mm: FloatArray, percent: int) -> Bound | None:
    """A line through the wider of the two limits in each bin of wet delay; None without a bin."""
    rows = pd.DataFrame({"zwd": zwd_mm, "error": error_mm})
    bins, tail = rows.groupby(zwd_mm // BIN_MM), (1 - percent / 100) / 2
    limit_mm = np.maximum(-bins["error"].quantile(tail), bins["error"].quantile(1 - tail))
    full = bins.size() >= MIN_BIN_COUNT
    if not full.any():
        return None
    weight = bins.size()[full]
    if full.sum() < 3:  # too narrow a range to show a slope
        return Bound(np.average(limit_mm[full], weights=weight), 0.0)
    # Neither term may be negative, or the bound could be.
    design = np.column_stack([weight**0.5, weight**0.5 * bins["zwd"].mean()[full]])
    return Bound(*nnls(design, weight**0.5 * limit_mm[full])[0])


def yearly_extremes(time: pd.Series, total_mm: pd.DataFrame) -> pd.DataFrame:
    """The size of each full year's largest errors at any station; columns (side, model)."""
    year = time.dt.year
    full = time.dt.month.groupby(year).nunique() >= MIN_MONTHS
    full &= time.dt.day_of_year.groupby(year).nunique() >= MIN_DAYS
    years = total_mm.groupby(year)
    return pd.concat({"under": -years.min(), "over": years.max()}, axis=1)[full]


def return_levels(yearly_mm: pd.DataFrame) -> pd.DataFrame:
    """The error reached once in so many years, with a 90 % interval from resampling the fit."""
    tables = [
        _return_levels(sizes_mm.to_numpy()).assign(side=side, model=model)
        for (side, model), sizes_mm in yearly_mm.items()
        if sizes_mm.nunique() > len(sizes_mm) / 2  # copies of one year have no distribution
    ]
    if not tables:
        return pd.DataFrame()
    return pd.concat(tables).set_index(["model", "side"]).reset_index()


def _return_levels(maxima_mm: FloatArray) -> pd.DataFrame:
    shape, location_mm, scale_mm = fit_extremes(maxima_mm)
    fitted = genextreme(shape, location_mm, scale_mm)
    again = fit_extremes(fitted.rvs((RESAMPLES, len(maxima_mm)), random_state=0))
    levels_mm = genextreme.isf(1 / RETURN_YEARS[:, None], *again)
    low_mm, high_mm = np.percentile(levels_mm, [5, 95], axis=1)
    chance = fitted.sf(EXTREME_MM)
    return pd.DataFrame(
        {
            "years": len(maxima_mm),
            "family": "Weibull" if shape > 0 else "Frechet",
            "shape": shape,
            "location_mm": location_mm,
            "scale_mm": scale_mm,
            "return_20cm_years": 1 / chance if chance * MAX_RETURN_YEARS > 1 else np.nan,
            "return_years": RETURN_YEARS,
            "size_mm": fitted.isf(1 / RETURN_YEARS),
            "low_mm": low_mm,
            "high_mm": high_mm,
        }
    )


def fit_extremes(maxima: FloatArray) -> FloatArray:
    """Shape (scipy's sign), location and scale of the generalised extreme-value distribution.

    Samples lie along the last axis. Probability-weighted moments (Hosking, Wallis and Wood 1985)
    stay steady on the ten or twenty values where maximum likelihood runs away.
    """
    ordered, count = np.sort(maxima), maxima.shape[-1]
    below = np.arange(count)
    b0 = ordered.mean(axis=-1)
    b1 = (ordered * below / (count - 1)).mean(axis=-1)
    b2 = (ordered * below * (below - 1) / ((count - 1) * (count - 2))).mean(axis=-1)
    c = (2 * b1 - b0) / (3 * b2 - b0) - np.log(2) / np.log(3)
    shape = 7.8590 * c + 2.9554 * c**2
    scale = (2 * b1 - b0) * shape / (gamma(1 + shape) * (1 - 2**-shape))
    return np.array([shape, b0 + scale * (gamma(1 + shape) - 1) / shape, scale])


def height_errors(
    station: pd.Series, total_mm: pd.DataFrame, factors: pd.DataFrame
) -> pd.DataFrame:
    """Each model's height error, if any of its errors can meet any geometry of the day."""
    tables = {}
    for weighting, own in factors.set_index("station").groupby("solution"):
        mean, rms, worst = (
            total_mm.mul(station.map(own[f"height_{name}"]), axis=0) / 1000
            for name in ("mean", "rms", "worst")
        )
        tables[weighting] = pd.DataFrame(
            {"bias_m": mean.mean(), "rms_m": (rms**2).mean() ** 0.5, "worst_m": worst.abs().max()}
        )
    return pd.concat(tables, names=["solution"]).reset_index()


def height_factors(soundings: pd.DataFrame, satellites_m: FloatArray) -> pd.DataFrame:
    """Position error over zenith error at each station; satellites on (epoch, satellite, axis)."""
    rows = []
    places = soundings.groupby("station")[["lat_deg", "lon_deg", "height_m"]].first()
    for station, lat_deg, lon_deg, height_m in places.itertuples():
        direction = unit(satellites_m - geodetic_to_ecef(lat_deg, lon_deg, height_m))
        direction_enu = direction @ local_axes(lat_deg, lon_deg).T
        elevation_deg = look_angles(direction_enu)[1]
        in_view_deg = np.where(elevation_deg >= MASK_DEG, elevation_deg, np.nan)
        # The error is nearly all wet, and that factor depends on neither height nor day.
        factor = niell_mapping(lat_deg, 0.0, 1.0, in_view_deg)[1]
        for weighting, power in WEIGHTINGS.items():
            east, north, up = position_shifts(direction_enu, factor, power).T
            rows.append(
                {
                    "station": station,
                    "solution": weighting,
                    "height_mean": up.mean(),
                    "height_rms": np.sqrt(np.mean(up**2)),
                    "height_worst": up[np.abs(up).argmax()],
                    "horizontal_rms": np.sqrt(np.mean(east**2 + north**2)),
                }
            )
    return pd.DataFrame(rows)


def position_shifts(direction_enu: FloatArray, factor: FloatArray, power: int) -> FloatArray:
    """East, north and up error of each epoch's fix, for a zenith delay too large by one.

    Directions are on (epoch, satellite, axis), and `factor` is NaN for a satellite out of view.
    Each epoch solves for a position and a clock; those with too few satellites are dropped.
    """
    enough = np.isfinite(factor).sum(axis=1) >= MIN_SATELLITES
    direction_enu, factor = np.nan_to_num(direction_enu[enough]), factor[enough]
    design = np.dstack([-direction_enu, np.ones(factor.shape)])
    weighted = design.swapaxes(1, 2) * np.where(np.isnan(factor), 0, factor**power)[:, None]
    misfit = -np.nan_to_num(factor)[..., None]
    return np.asarray(np.linalg.solve(weighted @ design, weighted @ misfit)[:, :3, 0])
