import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gnssmet.geodesy.frames import destination_deg, distance_km, ecef_to_geodetic, geodetic_to_ecef
from gnssmet.geodesy.heights import geoid_undulation_m
from gnssmet.geodesy.time import day_of_year, from_calendar, gps_minus_utc_s, to_gps_time


@pytest.mark.parametrize(
    ("lat_deg", "lon_deg", "expected_m"),
    [  # NGA's test points for EGM96
        (38.628155, 269.779155, -31.628),
        (-14.621217, 305.021114, -2.969),
        (46.874319, 102.448729, -43.575),
        (-23.617446, 133.874712, 15.871),
        (38.625473, 359.999500, 50.066),
        (-0.466744, 0.002300, 17.329),
    ],
)
def test_geoid_matches_the_published_points(lat_deg, lon_deg, expected_m):
    assert geoid_undulation_m(lat_deg, lon_deg) == pytest.approx(expected_m, abs=0.12)


def test_geoid_is_continuous_across_180_and_at_the_pole():
    assert geoid_undulation_m(-17.0, 179.9999) == pytest.approx(
        geoid_undulation_m(-17.0, -179.9999), abs=0.01
    )
    assert geoid_undulation_m(90.0, 10.0) == geoid_undulation_m(90.0, -120.0)


@given(st.floats(-89.9, 89.9), st.floats(-180, 180), st.floats(0, 360), st.floats(100, 40_000))
def test_destinations_follow_the_geodesic(lat_deg, lon_deg, azimuth_deg, distance_m):
    lon, lat, _ = pyproj.Geod(ellps="GRS80").fwd(lon_deg, lat_deg, azimuth_deg, distance_m)
    found = destination_deg(lat_deg, lon_deg, np.array(azimuth_deg), np.array(distance_m))
    assert distance_km(lat, lon, *found) < 0.001


def test_the_pole_is_at_the_semi_minor_axis_of_grs80():
    assert_allclose(geodetic_to_ecef(90.0, 0.0, 0.0), [0, 0, 6_356_752.3141], atol=1e-4)
    assert_allclose(ecef_to_geodetic(np.array([0, 6_378_237.0, 0])), [0, 90, 100], atol=1e-9)


def test_the_leap_second_of_2016():
    utc = np.array(["2016-12-31T23:59:59", "2017-01-01T00:00:00"], "datetime64[ns]")
    assert gps_minus_utc_s(utc).tolist() == [17, 18]
    assert np.diff(to_gps_time(utc, "UTC"))[0] == np.timedelta64(2, "s")


def test_calendar_labels():
    assert from_calendar(99, 12, 31, 23, 59, 60.0) == np.datetime64("2000-01-01")
    assert day_of_year(from_calendar(20, 12, 31, 12)) == 366.5
    with pytest.raises(ValueError, match="day"):
        from_calendar(2021, 2, 29)
