import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnssmet.geodesy.frames import geodetic_to_ecef, local_axes, look_angles
from gnssmet.geodesy.tides import (
    OceanLoading,
    PolarMotion,
    ocean_loading_enu_m,
    pole_tide_enu_m,
    solid_tide_m,
    sun_and_moon_m,
)

# The test cases of the IERS routine DEHANTTIDEINEL: date, station, Sun, Moon, displacement.
IERS_CASES = [
    (
        "2009-04-13",
        [4075578.385, 931852.890, 4801570.154],
        [137859926952.015, 54228127881.4350, 23509422341.6960],
        [-179996231.920342, -312468450.131567, -169288918.592160],
        [0.07700420357, 0.06304056322, 0.05516568153],
    ),
    (
        "2012-07-13",
        [1112189.660, -4842955.026, 3985352.284],
        [-54537460436.2357, 130244288385.279, 56463429031.5996],
        [300396716.912, 243238281.451, 120548075.939],
        [-0.02036831480, 0.05658254776, -0.07597679677],
    ),
    (
        "2015-07-15",
        [1112200.5696, -4842957.8511, 3985345.9122],
        [100210282451.6279, 103055630398.3160, 56855096480.4475],
        [369817604.4348, 1897917.5258, 120804980.8284],
        [0.00509570869, 0.08286630260, -0.06366349254],
    ),
]


@pytest.mark.parametrize(("date", "station", "sun", "moon", "expected_m"), IERS_CASES)
def test_solid_tide_matches_the_iers_cases(date, station, sun, moon, expected_m):
    time = np.array([date], "datetime64[ns]")
    found_m = solid_tide_m(np.array(station), time, np.array([sun]), np.array([moon]))
    assert np.linalg.norm(found_m[0] - expected_m) < 0.0003


def test_sun_and_moon_line_up_over_the_eclipse_of_2017():
    # NASA: greatest eclipse at 18:25:32 UT, with the Sun 63.9° high over 36.97° N, 87.67° W.
    (sun,), (moon,) = sun_and_moon_m(np.array(["2017-08-21T18:25:50"], "datetime64[ns]"))

    place, axes = geodetic_to_ecef(36.967, -87.672, 0.0), local_axes(36.967, -87.672)
    towards_sun, towards_moon = (look_angles(axes @ (body - place)) for body in (sun, moon))
    assert_allclose(towards_sun, towards_moon, atol=0.03)
    assert towards_sun[1] == pytest.approx(63.9, abs=0.1)


def only(constituent, row, lag_deg=0.0):
    amplitude_m = np.zeros((3, 11))
    amplitude_m[row, constituent] = 0.01
    return OceanLoading("TEST", amplitude_m, np.full((3, 11), lag_deg))


def test_the_solar_tide_peaks_at_midnight_plus_its_lag_and_west_is_negative_east():
    time = np.datetime64("2020-03-01T00:00:18", "ns") + np.arange(4) * np.timedelta64(3, "h")
    assert_allclose(ocean_loading_enu_m(only(1, 0), time)[:, 2], [0.01, 0, -0.01, 0], atol=1e-8)
    assert_allclose(ocean_loading_enu_m(only(1, 1, 90), time)[:, 0], [0, -0.01, 0, 0.01], atol=1e-8)


@pytest.mark.parametrize(
    ("constituent", "hours"),
    list(enumerate([12.4206, 12, 12.6583, 11.9672, 23.9345, 25.8193, 24.0659, 26.8684])),
)
def test_ocean_tides_have_their_published_periods(constituent, hours):
    time = np.datetime64("2020-03-01", "ns") + np.arange(24) * np.timedelta64(1, "h")
    later = time + np.timedelta64(round(10 * hours * 3600), "s")
    now_m, later_m = (ocean_loading_enu_m(only(constituent, 0), t) for t in (time, later))
    assert_allclose(later_m, now_m, atol=5e-5)
    assert np.ptp(now_m) > 0.01


def test_pole_tide_is_33_mm_an_arcsecond_at_45_degrees():
    pole = PolarMotion(np.array([51544.5]), np.array([1.055]), np.array([0.3205]))
    time = np.array(["2000-01-01T12"], "datetime64[ns]")
    assert_allclose(pole_tide_enu_m(pole, 45, 0, time), [[0, 0, -0.033]], atol=1e-9)
