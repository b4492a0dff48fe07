"""Return periods of a model's worst errors: Collins and Langley (1999), section 3.2.1."""

import numpy as np
import pandas as pd
from scipy.special import gamma
from scipy.stats import genextreme

from gnssmet.assessment.model_errors import EXTREME_MM
from gnssmet.core.arrays import FloatArray

FEWEST_YEARS = 10
FEWEST_MONTHS, FEWEST_DAYS = 11, 180
"""With soundings, for a year to count. The worst of a thin year is too mild."""
RETURN_YEARS = np.array([2, 10, 25, 50, 100])
LONGEST_RETURN_YEARS = 1000
RESAMPLES = 1000


def yearly_extremes(time: pd.Series, total_mm: pd.DataFrame) -> pd.DataFrame:
    """The size of each full year's worst errors at any station; columns (side, model)."""
    year = time.dt.year
    full = time.dt.month.groupby(year).nunique() >= FEWEST_MONTHS
    full &= time.dt.day_of_year.groupby(year).nunique() >= FEWEST_DAYS
    years = total_mm.groupby(year)
    return pd.concat({"under": -years.min(), "over": years.max()}, axis=1)[full]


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


def return_levels(yearly_mm: pd.DataFrame) -> pd.DataFrame:
    """The error reached once in so many years, with a 90 % interval from resampling the fit."""
    tables = [
        _levels(sizes_mm.to_numpy()).assign(side=side, model=model)
        for (side, model), sizes_mm in yearly_mm.items()
        if sizes_mm.nunique() > len(sizes_mm) / 2  # copies of one year have no distribution
    ]
    if not tables:
        return pd.DataFrame()
    return pd.concat(tables).set_index(["model", "side"]).reset_index()


def _levels(maxima_mm: FloatArray) -> pd.DataFrame:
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
            "return_20cm_years": 1 / chance if chance * LONGEST_RETURN_YEARS > 1 else np.nan,
            "return_years": RETURN_YEARS,
            "size_mm": fitted.isf(1 / RETURN_YEARS),
            "low_mm": low_mm,
            "high_mm": high_mm,
        }
    )
