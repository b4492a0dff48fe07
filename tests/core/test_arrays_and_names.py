import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gnssmet.core.arrays import distinct, group_median, renumber
from gnssmet.core.names import StationId, distinct_names


@given(st.lists(st.tuples(st.integers(0, 4), st.floats(-9, 9)), min_size=1))
def test_group_medians_equal_numpy(pairs):
    group, values = (np.array(column) for column in zip(*pairs, strict=True))
    found = group_median(group, values)
    assert_allclose([found[g] for g in group], [np.median(values[group == g]) for g in group])


@given(st.lists(st.integers(0, 500)))
def test_small_keys_are_numbered_as_numpy_does(keys):
    keys = np.array(keys, np.int64)
    np.testing.assert_equal((distinct(keys), renumber(keys)), np.unique(keys, return_inverse=True))


def test_only_stations_that_collide_get_longer_names():
    here, nearby, far = (4e6, 0.0, 5e6), (4e6, 20.0, 5e6), (0.0, 4e6, 5e6)
    expected = {
        StationId("ZIMM", "ZIMM", here): "ZIMM",
        StationId("ZIMM", "ZIMM00CHE", nearby): "ZIMM",
        StationId("ZIMM", "ZIMMERWALD"): "ZIMM",
        StationId("BORJ", "BORJ00DEU", here): "BORJ00DEU",
        StationId("BORJ", "BORJ01DEU", here): "BORJ01DEU",
        StationId("BASE", "BASE", far): "BASE_1",
        StationId("BASE", "BASE", here): "BASE_2",
    }
    assert distinct_names(expected) == distinct_names(reversed(expected)) == expected
