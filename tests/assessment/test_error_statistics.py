import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import genextreme

from gnssmet.assessment.error_statistics import (
    COLLINS_BOUNDS,
    COLLINS_CURVE,
    fit_bound,
    fit_error_curve,
    fit_extremes,
    height_errors,
    position_shifts,
    return_levels,
    yearly_extremes,
)


def test_the_papers_curve_is_recovered_from_noisy_errors():
    random = np.random.default_rng(0)
    day = random.uniform(1, 366, 50_000)
    printed_cm = -2 + 2 * np.cos(2 * np.pi * (day - 28) / 182.625)
    assert_allclose(COLLINS_CURVE(day), -10 * printed_cm, atol=1e-9)
    curve = fit_error_curve(day, random.normal(-10 * printed_cm, 50))
    assert_allclose(curve, COLLINS_CURVE, atol=1.0)


def test_the_papers_bounds_are_in_millimetres():
    assert COLLINS_BOUNDS[68](35.3) == pytest.approx(42.2)
    assert COLLINS_BOUNDS[95](28.8) == pytest.approx(67.0)


@pytest.mark.parametrize(("percent", "sigmas"), [(68, 0.994), (95, 1.960)])
@pytest.mark.parametrize("bias_mm", [-15, 0, 15])
def test_a_bound_follows_the_wider_side_of_normal_errors(percent, sigmas, bias_mm):
    random = np.random.default_rng(0)
    zwd_mm = random.uniform(20, 280, 200_000)
    bound = fit_bound(zwd_mm, random.normal(bias_mm, 20 + 0.1 * zwd_mm), percent)
    ends_mm = np.array([20, 280])
    assert_allclose(bound(ends_mm), abs(bias_mm) + sigmas * (20 + 0.1 * ends_mm), rtol=0.03)


def test_a_bound_is_never_negative_and_has_no_slope_or_value_without_the_data():
    zwd_mm = np.linspace(100, 300, 1000)
    assert fit_bound(zwd_mm, zwd_mm - 100, 68)(0.0) >= 0
    assert fit_bound(zwd_mm[:150], zwd_mm[:150], 68).slope == 0
    assert fit_bound(zwd_mm[:30], zwd_mm[:30], 68) is None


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


def sky(*rings):
    """One epoch of rings (elevation, count), and the factors 1 / sin E."""
    e = np.radians(np.concatenate([np.full(count, deg) for deg, count in rings]))
    a = np.concatenate([np.arange(count) * 2 * np.pi / count for _, count in rings])
    direction = np.column_stack([np.cos(e) * np.sin(a), np.cos(e) * np.cos(a), np.sin(e)])
    return direction[None], 1 / np.sin(e)[None]


@pytest.mark.parametrize("power", [0, -2])
def test_a_ring_and_the_zenith_lower_the_height_by_the_rings_factor(power):
    """Two elevations fix height and clock exactly, so that weights change nothing."""
    shift = position_shifts(*sky((10, 4), (90, 1)), power)
    assert_allclose(shift, [[0, 0, -1 / np.sin(np.radians(10))]], atol=1e-9)


def test_the_weighted_height_is_the_weighted_slope_of_delay_on_sine():
    direction, factor = sky((5, 3), (30, 3), (70, 3))
    slope = np.polyfit(direction[0, :, 2], factor[0], 1, w=1 / factor[0])[0]
    assert position_shifts(direction, factor, -2)[0, 2] == pytest.approx(slope)


def test_satellites_out_of_view_take_no_part():
    direction, factor = sky((10, 4), (90, 1), (-20, 2))
    factor[:, 5:] = np.nan
    assert position_shifts(direction, factor, 0)[0, 2] == pytest.approx(-factor[0, 0])
    factor[:, 0] = np.nan
    assert len(position_shifts(direction, factor, 0)) == 0


def test_each_error_meets_the_geometry_of_its_own_station():
    factors = pd.DataFrame(
        {"station": ["A", "B"], "solution": "weighted", "height_mean": [-3, -4]}
        | {"height_rms": [3, 5], "height_worst": [-6, -10]}
    )
    table = height_errors(pd.Series(["B", "A"]), pd.DataFrame({"m": [100, -200]}), factors)
    assert_allclose(table[["bias_m", "rms_m", "worst_m"]], [[0.1, np.sqrt(0.61 / 2), 1.2]])
