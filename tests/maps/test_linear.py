import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gnssmet.maps.linear import LinearInterpolator
from tests.maps.networks import NOON, measured, readings_of, stations_at

STATIONS = stations_at([0, 80, -60, 10, 70], [0, 50, 40, -90, -60])
HALF_HOUR = np.timedelta64(30, "m")


def field_of(zenith, slants=None):
    region, readings = readings_of(zenith, slants)
    return region, LinearInterpolator(readings).fit(*readings.over(np.array([NOON]), HALF_HOUR))


def test_a_plane_that_rises_in_time_comes_back_as_its_mean():
    zenith = measured(STATIONS)
    x_km = readings_of(zenith)[0].stations.loc[zenith["station"], "x_m"].to_numpy() / 1000
    _, field = field_of(zenith.assign(ipw_mm=20 + 0.05 * x_km + 4 * (zenith["time"] > NOON)))
    estimate = field.predict(np.array([[10e3, 5e3, 0], [-20e3, 0, 2000], [500e3, 0, 0]]))
    assert_allclose(estimate.ipw_mm, [21.5, 20.0, np.nan])
    assert_allclose(field.left_out().ipw_mm[0], field.snapshot.mean["ipw_mm"][0])
    assert np.isnan(field.left_out().ipw_mm[1:]).all()


def test_the_sigma_owns_up_to_the_height_that_is_ignored():
    region, field = field_of(measured(STATIONS).assign(ipw_mm=20.0))
    station_m = region.stations[["x_m", "y_m", "altitude_m"]].to_numpy()[0]
    beside, above = field.predict(station_m + np.array([[0, 0, 0], [0, 0, 220]])).sigma_mm
    assert np.sqrt(above**2 - beside**2) == pytest.approx(20 * 220 / 2200, rel=1e-3)


def test_a_path_stands_above_its_centre_of_mass_for_its_three_minutes():
    path = {"station": "S000", "time_gps": NOON, "azimuth_deg": 90.0, "elevation_deg": 45.0}
    slants = pd.DataFrame([path]).assign(ipw_mm=30.0, slant_water_sigma_mm=1.0, wet_factor=1.4)
    region, field = field_of(measured(STATIONS).assign(ipw_mm=20.0), slants)
    lat_deg, lon_deg = stations_at([2.0], [0.0]).loc[0, ["lat_deg", "lon_deg"]]
    estimate = field.predict(np.append(region.plane.project(lat_deg, lon_deg), 0)[None])
    assert estimate.ipw_mm[0] == pytest.approx(20 + 10 * 3 / 30, abs=1e-3)
    assert estimate.m2_mm[0] == pytest.approx(20)
