import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gnssmet.assessment.height_errors import height_errors, position_shifts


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
