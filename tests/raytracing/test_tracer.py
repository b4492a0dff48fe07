from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from gnssmet.atmosphere.mapping import gradient_mapping, vmf1_mapping
from gnssmet.atmosphere.thermodynamics import saturation_vapour_pressure_hpa
from gnssmet.geodesy.frames import curvature_radius_m
from gnssmet.geodesy.heights import geometric_altitude_m, geopotential_height_m, gravity_m_s2
from gnssmet.raytracing.asymmetry import davis_factor, niell_factor, tilting_factor, unbgr_m
from gnssmet.raytracing.profiles import Air
from gnssmet.raytracing.rays import Tracer, TraceRequest, trace_profiles
from gnssmet.raytracing.zenith import slice_profiles, sonde_sigmas
from tests.raytracing.atmospheres import START, Atmosphere

LEVELS_M = np.arange(0, 30_001, 500)
COARSE_M = [0, 800, 1500, 3000, 5500, 7200, 9200, 11_000, 13_500, 16_000]


def traced(profiles, **request):
    return {k: v[0] for k, v in trace_profiles(profiles, START, TraceRequest(**request)).items()}


def test_gravity_is_that_of_grs80_and_of_the_standard_atmosphere():
    assert_allclose(gravity_m_s2(np.array([0, 90]), 0), [9.7803267715, 9.8321863685], atol=1e-8)
    assert geometric_altitude_m(20_000, 45.5425) == pytest.approx(20_063, abs=1)
    assert geopotential_height_m(geometric_altitude_m(9000, -70), -70) == pytest.approx(9000)


@pytest.mark.parametrize("levels_m", [LEVELS_M, COARSE_M])
@pytest.mark.parametrize(
    "atmosphere", [Atmosphere(), Atmosphere(2, 1008, 301, 30, 1700), Atmosphere(-75, 985, 255, 1)]
)
def test_zenith_is_within_a_tenth_of_a_millimetre(atmosphere, levels_m):
    found, true = traced(atmosphere.profiles(levels_m)), atmosphere.zenith()
    for name, tolerance in {"zhd_m": 1e-4, "zwd_m": 1e-4, "ipw_mm": 0.015, "tm_k": 0.15}.items():
        assert found[name] == pytest.approx(true[name], abs=tolerance)
    assert found["lapse_rate_k_km"] == pytest.approx(6.5, abs=1e-3)


def test_a_column_can_start_between_its_levels_or_below_them():
    atmosphere = Atmosphere()
    profiles = atmosphere.profiles(COARSE_M)
    for foot_m, wet_tolerance_m in (2100.0, 1e-4), (-200.0, 1e-3):
        found, true = traced(profiles.above(np.array([foot_m]))), atmosphere.zenith(foot_m)
        assert found["zhd_m"] == pytest.approx(true["zhd_m"], abs=1e-4)
        assert found["zwd_m"] == pytest.approx(true["zwd_m"], abs=wet_tolerance_m)


def test_air_that_dries_abruptly_has_humidity_linear_between_levels():
    # Sondes report the levels between which it is. A plain exponential would give 28 %.
    profiles = Atmosphere().profiles(LEVELS_M)
    saturated_hpa = saturation_vapour_pressure_hpa(profiles.air.temperature_k)
    humidity = np.where(profiles.altitude_m < 1200, 0.8, 0.1)
    dried = replace(profiles, air=profiles.air._replace(vapour_hpa=humidity * saturated_hpa))
    _, temperature_k, vapour_hpa = dried.at(np.array([[1250.0]]))
    assert vapour_hpa / saturation_vapour_pressure_hpa(temperature_k) == pytest.approx(
        0.45, abs=0.02
    )


def test_a_ray_at_five_degrees_is_that_of_the_dissertation():
    # Figure 4.12, Quillayute in July: ZHD 2.2914, ZWD 0.1698; 4.7987°; slants 23.9599 and 1.8970.
    profiles = Atmosphere(47.95, 1007, 290, 17.5, 1900).profiles(LEVELS_M)
    found = traced(profiles, elevation_deg=5, apparent=True)
    assert found["vacuum_elevation_deg"] == pytest.approx(4.7987, abs=0.005)
    assert found["hydrostatic_factor"] == pytest.approx(23.9599 / 2.2914, abs=0.02)
    assert found["wet_factor"] == pytest.approx(1.8970 / 0.1698, abs=0.06)


@pytest.mark.parametrize("apparent_deg", [2.0, 5.0, 30.0])
def test_rays_agree_with_the_ray_equation_stepped_in_the_plane(apparent_deg):
    atmosphere, earth_m = Atmosphere(), float(curvature_radius_m(45.0))
    z = np.arange(0, 100_001, 200.0)
    index = CubicSpline(z + earth_m, 1e-6 * atmosphere.refractivity(z).sum(axis=0))

    def slope(_, state):
        radius_m = np.hypot(*state[:2])
        n, pull = 1 + index(radius_m), index(radius_m, 1) * state[:2] / radius_m
        return [*state[2:4] / n, *pull, n - 1]

    def at_top(_, state):
        return np.hypot(*state[:2]) - earth_m - 95_000

    at_top.terminal, e = True, np.radians(apparent_deg)
    start = [0, earth_m, *(1 + index(earth_m)) * np.array([np.cos(e), np.sin(e)]), 0]
    # Steps across many of the spline's knots leave up to 0.2 mm, depending on the processor.
    control = {"rtol": 1e-12, "atol": 1e-10, "max_step": 200, "method": "DOP853"}
    path = solve_ivp(slope, (0, 2e6), start, events=at_top, **control)
    x_m, y_m, along, up, slowed_m = path.y[:, -1]
    leaving = np.arctan2(up, along)
    longer_m = path.t[-1] - x_m * np.cos(leaving) - (y_m - earth_m) * np.sin(leaving)

    levels_m = np.arange(0, 80_001, 500)
    ray = Tracer(slice_profiles(atmosphere.profiles(levels_m))).from_apparent(apparent_deg)
    assert ray.vacuum_elevation_deg[0] == pytest.approx(np.degrees(leaving), abs=2e-5)
    assert ray.geometric_m[0] == pytest.approx(longer_m, rel=1e-3, abs=1e-4)
    assert ray.hydrostatic_m[0] + ray.wet_m[0] == pytest.approx(slowed_m + longer_m, abs=1e-3)


@pytest.mark.parametrize("elevation_deg", [2.0, 7.0, 90.0])
def test_the_iteration_reaches_the_vacuum_elevation(elevation_deg):
    found = traced(Atmosphere().profiles(LEVELS_M), elevation_deg=elevation_deg)
    assert found["vacuum_elevation_deg"] == pytest.approx(elevation_deg, abs=1e-6)
    assert found["apparent_elevation_deg"] >= elevation_deg


@pytest.mark.parametrize("elevation_deg", [3.0, 5.0, 10.0])
def test_mapping_functions_give_back_other_rays(elevation_deg):
    found = traced(Atmosphere().profiles(LEVELS_M), vmf1=True, elevation_deg=elevation_deg)
    rays = found["hydrostatic_factor"], found["wet_factor"]
    vmf1 = vmf1_mapping(found["a_hydrostatic"], found["a_wet"], 45.0, START, elevation_deg)
    assert_allclose(vmf1, rays, rtol=4e-4)
    assert_allclose([found["imf_hydrostatic_factor"], found["imf_wet_factor"]], rays, rtol=5e-3)


def test_sigmas_are_what_biased_sensors_would_do():
    profiles = Atmosphere().profiles(np.arange(0, 16_001, 100))
    usual = trace_profiles(profiles, START, TraceRequest())
    p, t, e = profiles.air

    def saturated(kelvin):  # equation 4.19
        return 6.1121 * np.exp(17.502 * (kelvin - 273.15) / (kelvin - 32.18))

    damper = Air(p, t, e + 0.05 * saturated(t) * (p > 100))
    warmer = Air(p, t + 0.5, e * saturated(t + 0.5) / saturated(t))
    biased = [traced(replace(profiles, air=a)) for a in (damper, warmer)]
    sigmas = sonde_sigmas(profiles, usual)
    for name, sigma in {
        "zwd_m": "zwd_sigma_m",
        "ipw_mm": "ipw_sigma_mm",
        "tm_k": "tm_sigma_k",
    }.items():
        expected = np.hypot(*(other[name] - usual[name] for other in biased))
        assert sigmas[sigma] == pytest.approx(expected, rel=0.07)
    assert sigmas["zhd_sigma_m"] == pytest.approx(2 * 0.0022768, rel=1e-3)


def test_a_ray_toward_a_raised_atmosphere_feels_its_tilt():
    atmosphere, distance_m, slope = Atmosphere(), 1e6, 1e-4
    here = atmosphere.profiles(LEVELS_M)
    there = replace(here, altitude_m=here.altitude_m + slope * distance_m)
    tracer = Tracer(slice_profiles(here))
    ray = tracer.from_vacuum(10.0)
    hydrostatic_m, _ = tracer.toward(there, distance_m, ray.apparent_elevation_deg)
    expected_m = slope * atmosphere.zenith()["zhd_m"] * gradient_mapping(10.0, 0.0031)
    assert hydrostatic_m[0] == pytest.approx(expected_m, rel=0.04)
    assert_allclose(tracer.toward(here, distance_m, 10.0), 0)


def test_the_gradient_forms_meet_over_a_flat_earth():
    def flat(elevation_deg):
        return 1 / np.sin(np.radians(elevation_deg))

    expected = gradient_mapping(20.0, 0.0)
    assert davis_factor(flat, 20.0, 0.0) == pytest.approx(expected)
    assert davis_factor(flat, 30.0, 300.0) == pytest.approx(2 * 3**0.5 * (1 - 0.0012))
    assert tilting_factor(flat, 20.0) == pytest.approx(expected)
    assert niell_factor(flat, 20.0, 1e-5) == pytest.approx(1e-5 * expected, rel=1e-4)


def test_unbgr_follows_its_table_and_stays_in_its_region():
    time = np.array(["2021-01-16T05", "2021-01-01T00", "2021-01-16T05"], "datetime64[ns]")
    found_m = unbgr_m(np.full(3, 54.0), np.array([-101.0, 259.0, 10.0]), time, 0.0, 3.0)
    january_m, december_m = -0.1095 * np.exp(-0.2785 * 3), -0.1157 * np.exp(-0.2614 * 3)
    assert_allclose(found_m, [january_m, (january_m + december_m) / 2, np.nan], rtol=1e-3)
