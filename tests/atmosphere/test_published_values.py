"""The test cases of the IERS Conventions 2010, TU Wien, UNB and Luo et al. (2008)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from gnssmet.atmosphere.blind_models import unb3m
from gnssmet.atmosphere.gpt import gpt_pressure_temperature
from gnssmet.atmosphere.mapping import (
    gmf,
    gradient_mapping,
    niell,
    niell_mapping,
    vmf1_mapping,
    vmf3_mapping,
)
from gnssmet.atmosphere.surface_models import askne_nordius_zwd
from gnssmet.atmosphere.thermodynamics import standard_atmosphere
from gnssmet.atmosphere.water import pwv_conversion_factor
from gnssmet.formats.source import Source
from gnssmet.formats.weather.vienna import read_gpt3
from gnssmet.geodesy.heights import Site

LAT, LON = np.degrees([0.6708665767, -1.393397187])
TIME, ELEVATION = np.datetime64("2009-08-12", "ns"), 90 - np.degrees(1.278564131)
A = 0.00127683, 0.00060955


def test_gmf():
    site = Site("NRAO", LAT, LON, np.nan, 844.715)
    assert_allclose(
        gmf(site, TIME, ELEVATION), [3.425245519339139, 3.449589116182419], atol=1e-11, rtol=0
    )


def test_gpt():
    air = gpt_pressure_temperature(LAT, LON, 812.546 + 42.19185643717771, TIME)
    assert_allclose(air, [918.0710638757364, 19.31914181012883 + 273.15], atol=1e-9, rtol=0)


@pytest.mark.parametrize(
    ("height_m", "hydrostatic"), [(0.0, 3.424342122738071), (824.17, 3.425088087972572)]
)
def test_vmf1(height_m, hydrostatic):
    factors = vmf1_mapping(*A, LAT, TIME, ELEVATION, height_m)
    assert_allclose(factors, [hydrostatic, 3.448299714692572], atol=1e-11, rtol=0)


def test_vmf3():
    time, elevation_deg = np.datetime64("2018-11-25", "ns"), np.array([5.0, 38, 85])
    factors = vmf3_mapping(0.00123462, 0.00047101, 37.5, 277.5, time, elevation_deg)
    expected = [[10.132802, 1.621024, 1.003810], [10.879154, 1.623023, 1.003816]]
    assert_allclose(factors, expected, atol=6e-7, rtol=0)


def test_gpt3_at_vienna(shared):
    model = read_gpt3(Source(shared / "weather/vmf/gpt3_5.grd.gz"))
    air = model.at(48.2, 16.37, 156.0, np.datetime64("2012-08-02", "ns"))
    expected = {
        "pressure_hpa": 1002.577297099,
        "temperature_k": 22.060239452 + 273.15,
        "vapour_hpa": 16.676583415,
        "a_hydrostatic": 0.001258154,
        "a_wet": 0.000568212,
        "tm_k": 281.064766962,
        "vapour_decrease": 2.697732327,
        "hydrostatic_gradient_north_m": -0.177344e-3,
        "hydrostatic_gradient_east_m": -0.048308e-3,
        "wet_gradient_north_m": -0.085318e-3,
        "wet_gradient_east_m": -0.035866e-3,
    }
    assert {name: air[name] for name in expected} == pytest.approx(expected, rel=1e-6, abs=1e-9)


def test_all_rows_of_unb3m_with_niell(shared):
    rows = np.loadtxt(shared / "models/tunb3m_.txt", skiprows=3)
    lat_deg, altitude_m, day, elevation_deg = rows[:, :4].T
    air = unb3m(lat_deg, altitude_m, day)
    hydrostatic, wet = niell_mapping(lat_deg, altitude_m, day, elevation_deg)
    slant_m = hydrostatic * air.zhd_m + wet * air.zwd_m
    ours = air.temperature_k, air.pressure_hpa, air.vapour_hpa, air.tm_k, slant_m
    assert len(rows) == 144
    assert_allclose(np.transpose(ours), rows[:, 4:9], atol=0.00055, rtol=0)


def test_the_seasons_are_reversed_in_the_south():
    south, north = unb3m(-50.0, 300.0, 28.0), unb3m(50.0, 300.0, 28 + 182.625)
    assert vars(south) == pytest.approx(vars(north))
    assert south.temperature_k > unb3m(50.0, 300.0, 28.0).temperature_k + 20
    january, july = np.array(["2021-01-28", "2021-07-29T15"], "datetime64[ns]")
    assert_allclose(
        niell(Site("S", -50, 0, 0, 0), january, 5.0), niell(Site("N", 50, 0, 0, 0), july, 5.0)
    )


def test_askne_nordius():
    assert askne_nordius_zwd(10.9621, 273.8720, 2.8071) == pytest.approx(0.1176, abs=5e-5)


@pytest.mark.parametrize(("altitude_m", "expected_m"), [(169.5, 652), (793.5, 644)])
def test_the_height_at_which_vapour_pressure_is_halved(altitude_m, expected_m):
    def excess(rise_m):
        return standard_atmosphere(altitude_m + rise_m)[2] - standard_atmosphere(altitude_m)[2] / 2

    assert brentq(excess, 0, 2000) == pytest.approx(expected_m, abs=0.6)


def test_a_millimetre_of_water_delays_by_six_and_a_half():
    assert 1 / pwv_conversion_factor(270.0) == pytest.approx(6.5, abs=0.02)


def test_a_gradient_at_ten_degrees_is_thirty_times_as_large():
    assert gradient_mapping(10.0) == pytest.approx(29.57, abs=0.01)
