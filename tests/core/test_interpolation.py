import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.ndimage import map_coordinates

from gnssmet.core.interpolation import bilinear, bilinear_corners, interpolate_series

GRID = np.random.default_rng(0).normal(size=(3, 4))


@given(st.floats(-1, 3), st.floats(-5, 9), st.booleans())
def test_bilinear_values_and_weights_agree_with_scipy(row, column, wraps):
    mode = "grid-wrap" if wraps else "nearest"
    expected = map_coordinates(GRID, [[np.clip(row, 0, 2)], [column]], order=1, mode=mode)[0]
    i, j, weight = bilinear_corners(row, column, GRID.shape, wraps)
    assert_allclose([bilinear(GRID, row, column, wraps), GRID[i, j] @ weight], expected, atol=1e-12)


def test_a_missing_node_spoils_only_the_places_that_need_it():
    grid = np.array([[1.0, 3.0], [np.nan, 5.0]])
    found = bilinear(grid, np.array([0, 0.5, 0.5, np.nan]), np.array([0.5, 1, 0.5, 1]))
    assert_allclose(found, [2, 4, np.nan, np.nan])


def minutes(*values):
    return np.datetime64("2021-01-01", "ns") + np.array(values, "timedelta64[m]")


def test_a_series_is_read_between_samples_but_not_in_gaps_or_beyond():
    found = interpolate_series(
        minutes(0, 10, 20, 50, 60), np.array([0, 1, 2, 5, 6.0]), minutes(-1, 5, 20, 30, 50, 61)
    )
    assert_allclose(found, [np.nan, 0.5, 2, np.nan, 5, np.nan])
