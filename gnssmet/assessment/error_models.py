"""How large a model's error is to be expected: Collins and Langley (1999), section 3.1.1."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from gnssmet.core.arrays import FloatArray, Floats

HALF_YEAR_DAYS = 182.625
BIN_MM = 20.0
FEWEST_IN_BIN = 40
"""With fewer, no error is expected beyond a 95 % limit."""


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


def fit_error_curve(day_of_year: FloatArray, error_mm: FloatArray) -> ErrorCurve:
    """Equation 3.5 by least squares, with its period fixed."""
    angle = 2 * np.pi * day_of_year / HALF_YEAR_DAYS
    design = np.column_stack([np.ones_like(angle), np.cos(angle), np.sin(angle)])
    constant, cos, sin = terms = np.linalg.lstsq(design, error_mm, rcond=None)[0]
    peak_day = np.arctan2(sin, cos) / (2 * np.pi) % 1 * HALF_YEAR_DAYS
    return ErrorCurve(constant, np.hypot(cos, sin), peak_day, np.std(error_mm - design @ terms))


def fit_bound(zwd_mm: FloatArray, error_mm: FloatArray, percent: int) -> Bound | None:
    """A line through the wider of the two limits in each bin of wet delay; None without a bin."""
    rows = pd.DataFrame({"zwd": zwd_mm, "error": error_mm})
    bins, tail = rows.groupby(zwd_mm // BIN_MM), (1 - percent / 100) / 2
    limit_mm = np.maximum(-bins["error"].quantile(tail), bins["error"].quantile(1 - tail))
    full = bins.size() >= FEWEST_IN_BIN
    if not full.any():
        return None
    weight = bins.size()[full]
    if full.sum() < 3:  # too narrow a range to show a slope
        return Bound(np.average(limit_mm[full], weights=weight), 0.0)
    # Neither term may be negative, or the bound could be.
    design = np.column_stack([weight**0.5, weight**0.5 * bins["zwd"].mean()[full]])
    return Bound(*nnls(design, weight**0.5 * limit_mm[full])[0])


def error_curves(day_of_year: FloatArray, total_mm: pd.DataFrame) -> pd.DataFrame:
    """A row for each model, whose errors are a column of `total_mm`."""
    curves = [fit_error_curve(day_of_year, total_mm[model].to_numpy()) for model in total_mm]
    return pd.DataFrame(curves, total_mm.columns).reset_index()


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
