import doctest

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gnssmet import GnssmetWarning, InputError
from gnssmet.maps import Kriging, estimator
from gnssmet.maps.methods import INTERPOLATORS
from tests.maps.networks import NOON, Sky, places, readings_of, scattered


def network(count=30, centre=(48.0, 9.0), seed=0):
    """The arguments of `fit`, without noise."""
    east, north, up = np.random.default_rng(seed).random((3, count))
    lat_deg, lon_deg = places(300 * east - 150, 300 * north - 150, centre)
    ipw_mm = Sky().ipw_mm(lat_deg, lon_deg, 1500 * up**2, NOON)
    return {"lat_deg": lat_deg, "lon_deg": lon_deg, "altitude_m": 1500 * up**2, "ipw_mm": ipw_mm}


def test_the_example_in_the_docstring():
    failed, tried = doctest.testmod(estimator)
    assert tried > failed == 0


@pytest.mark.parametrize("count", [3, 20, 130])
def test_it_gives_what_the_pipeline_gives(count):
    zenith = scattered(count, hours=(0,)).assign(ipw_sigma_mm=0.0)
    region, readings = readings_of(zenith, reach_km=5000)
    field = INTERPOLATORS["kriging"](readings).fit(*readings.at(np.array([NOON])))
    stations = region.stations[["lat_deg", "lon_deg", "altitude_m"]].to_numpy().T
    lat_deg, lon_deg, altitude_m, _ = network(seed=1).values()
    expected = field.predict(np.column_stack([region.plane.project(lat_deg, lon_deg), altitude_m]))
    kriging = Kriging().fit(*stations, zenith["ipw_mm"])
    with_offset = expected.ipw_mm, np.hypot(expected.sigma_mm, 0.3)
    assert_allclose(kriging.predict(lat_deg, lon_deg, altitude_m), with_offset, rtol=1e-6)


@pytest.mark.parametrize("centre", [(48, 9), (-17, 180), (90, 0)])
def test_a_known_sky_comes_back_within_its_sigma(centre):
    *points, true_mm = network(300, centre, seed=1).values()
    ipw_mm, sigma_mm = Kriging().fit(**network(40, centre)).predict(*points)
    assert np.std(ipw_mm - true_mm) < 0.35 * np.std(true_mm)
    assert 0.6 < np.sqrt(np.mean(((ipw_mm - true_mm) / sigma_mm) ** 2)) < 1.5


@pytest.mark.parametrize("west_deg", [-180, 0])
def test_the_date_line_changes_nothing(west_deg):
    here = network(centre=(-17, 0))
    there = here | {"lon_deg": (here["lon_deg"] + 180 - west_deg) % 360 + west_deg}
    assert_allclose(
        Kriging().fit(**there).predict(-17, [179.5, -179.5, 180.5], 100),
        Kriging().fit(**here).predict(-17, [-0.5, 0.5, 0.5], 100),
        rtol=1e-5,
    )


def test_lists_and_series_serve_and_points_broadcast():
    given, lat_deg = network(), np.array([[47.5], [48.5]])
    kriging = Kriging().fit(**given)
    grid = kriging.predict(lat_deg, [8, 9, 10], 0)
    assert np.shape(grid) == (2, 2, 3)
    assert kriging.predict(48.5, 10, 0) == pytest.approx((grid[0][1, 2], grid[1][1, 2]))
    assert np.shape(kriging.predict([], [], [])) == (2, 0)
    for kind in (list, lambda values: pd.Series(values, np.arange(30)[::-1])):
        other = Kriging().fit(*map(kind, given.values()))
        assert_array_equal(other.predict(lat_deg, [8, 9, 10], 0), grid)


def test_an_outlier_is_named_and_left_out():
    given = network()
    *place, true_mm = (values[7] for values in given.values())
    given["ipw_mm"][7] += 25
    with pytest.warns(GnssmetWarning, match=r"index 7\.$"):
        kriging = Kriging().fit(**given)
    assert kriging.predict(*place)[0] == pytest.approx(true_mm, abs=2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ipw_mm": [20, np.nan, 20, 20]}, "ipw_mm is NaN at index 1"),
        ({"ipw_mm": np.ma.masked_equal([20, 20, 0, 20], 0)}, "ipw_mm is NaN at index 2"),
        ({"ipw_mm": pd.Series([20, 20, 20, None], dtype="Float64")}, "ipw_mm is NaN at index 3"),
        ({"ipw_mm": [20, 20, -99.9, 20]}, "ipw_mm is -99.9 at index 2"),
        ({"altitude_m": [0, 0, 0, np.inf]}, "altitude_m is inf"),
        ({"lat_deg": [120, 121, 122, 123]}, "between -90 and 90"),
        ({"lon_deg": list("abcd")}, "lon_deg is not an array of numbers"),
        ({"ipw_mm": [20, 21, 22]}, r"lengths differ.*ipw_mm has shape \(3,\)"),
        ({"lon_deg": [0, 90, 180, 270], "lat_deg": [0, 1, 2, 3]}, "one region"),
        (network(2), "3 or more stations, and got 2"),
    ],
)
def test_bad_stations_are_refused_and_leave_no_fit(change, message):
    kriging = Kriging().fit(**network(4))
    with pytest.raises(InputError, match=message):
        kriging.fit(**network(4) | change)
    with pytest.raises(InputError, match="Call fit before predict"):
        kriging.predict(48, 9, 0)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ((48, 9, [0, np.nan]), "altitude_m is NaN"),
        (([48, 49], [8, 9, 10], 0), "lengths differ"),
        ((0, 99, 0), "too far"),
    ],
)
def test_bad_points_are_refused(points, message):
    with pytest.raises(InputError, match=message):
        Kriging().fit(**network(4)).predict(*points)
