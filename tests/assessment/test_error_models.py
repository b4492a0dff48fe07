import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnssmet.assessment.error_models import (
    COLLINS_BOUNDS,
    COLLINS_CURVE,
    fit_bound,
    fit_error_curve,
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
