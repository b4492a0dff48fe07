import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import genextreme

from gnssmet.assessment.extremes import fit_extremes, return_levels, yearly_extremes


@pytest.mark.parametrize(("shape", "family"), [(-0.2, "Frechet"), (0.2, "Weibull")])
def test_a_known_distribution_gives_back_its_return_periods(shape, family):
    true = genextreme(shape, 150, 25)
    maxima_mm = true.ppf((np.arange(500) + 0.5) / 500)
    assert_allclose(fit_extremes(maxima_mm), [shape, 150, 25], rtol=0.03)
    table = return_levels(pd.DataFrame({("over", "m"): maxima_mm}))
    assert set(table["family"]) == {family}
    assert_allclose(table["size_mm"], true.ppf(1 - 1 / table["return_years"]), rtol=0.01)
    assert_allclose(table["return_20cm_years"], 1 / true.sf(200), rtol=0.03)


def test_the_interval_from_ten_years_mostly_holds_the_true_level():
    true = genextreme(0.1, 150, 25)
    samples = true.rvs((100, 10), random_state=1)
    table = return_levels(pd.DataFrame({("over", n): own for n, own in enumerate(samples)}))
    rows = table[table["return_years"] == 25]
    held = (rows["low_mm"] < true.isf(1 / 25)) & (true.isf(1 / 25) < rows["high_mm"])
    assert 0.75 < held.mean() < 0.97


def test_only_full_years_count():
    time = pd.Series(pd.date_range("2000-01-01", "2002-06-30"))
    time = time[(time.dt.year != 2001) | (time.dt.day < 5)]
    yearly = yearly_extremes(time, pd.DataFrame({"m": time.dt.day_of_year - 100.0}))
    assert yearly.to_dict("index") == {2000: {("under", "m"): 99, ("over", "m"): 266}}


@pytest.mark.parametrize("maxima_mm", [[5.0] * 10, [5.0] * 9 + [900.0], [1.0] + [5.0] * 9])
def test_years_that_repeat_each_other_get_no_fit(maxima_mm):
    assert return_levels(pd.DataFrame({("over", "m"): maxima_mm})).empty
