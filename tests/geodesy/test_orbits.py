from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnssmet.formats.gnss.navigation import read_navigation
from gnssmet.formats.gnss.sp3 import read_sp3
from gnssmet.formats.source import Source
from gnssmet.geodesy import broadcast
from gnssmet.geodesy.attitude import body_axes, in_shadow, wind_up_cycles
from gnssmet.geodesy.constants import EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S
from gnssmet.geodesy.frames import rotate_about_pole
from gnssmet.geodesy.orbits import Clocks, Orbits, clocks_at, interpolate_orbits, merge_orbits
from gnssmet.geodesy.time import duration

START, RADIUS_M = np.datetime64("2021-01-01", "ns"), 26_560e3
RATE = np.sqrt(EARTH_GM_M3_S2 / RADIUS_M**3)


def circle_m(seconds):
    angle, tilt = RATE * seconds, np.radians(55)
    inertial = np.stack(
        [np.cos(angle), np.sin(angle) * np.cos(tilt), np.sin(angle) * np.sin(tilt)], -1
    )
    return rotate_about_pole(RADIUS_M * inertial, -EARTH_ROTATION_RAD_S * seconds)


def tabulated(sigma_m=0.025):
    seconds = 900.0 * np.arange(96)
    return Orbits(
        START + duration(seconds), ("G01",), circle_m(seconds)[:, None], np.full((96, 1), sigma_m)
    )


def covered(orbits, hours):
    states = interpolate_orbits(orbits, ["G01"], START + duration(3600 * np.array(hours)))
    return np.isfinite(states.position_m[:, 0, 0]).tolist()


def test_a_circular_orbit_is_interpolated_to_a_millimetre_up_to_its_ends():
    seconds = np.arange(0, 85_500, 170.0)
    states = interpolate_orbits(tabulated(), ["G01"], START + duration(seconds))
    assert_allclose(states.position_m[:, 0], circle_m(seconds), rtol=0, atol=1e-3)
    assert_allclose(np.linalg.norm(states.velocity_m_s, axis=-1), RATE * RADIUS_M, atol=1e-4)


def test_no_orbit_past_the_last_record_in_a_gap_or_around_a_manoeuvre():
    orbits = tabulated()
    orbits.position_m[20:26] = np.nan
    orbits.position_m[61:] += 0.1 * 900 * np.arange(1, 36)[:, None, None]
    assert covered(orbits, [2, 5.6, 10, 15.1, 20, 23.9]) == [True, False, True, False, True, False]


def test_final_records_beat_predicted_ones_in_either_order():
    final, predicted = tabulated(), tabulated(0.05)
    predicted.position_m[:] += 1
    for parts in ([final, predicted], [predicted, final]):
        assert_allclose(merge_orbits(parts).position_m, final.position_m, rtol=0)


def test_clocks_are_precise_only_at_measured_records():
    time = START + duration(900.0 * np.arange(3))
    table = Clocks(
        time, ("G01",), np.array([[0.0], [3e-6], [6e-6]]), np.array([[True], [True], [False]])
    )
    offset_s, precise = clocks_at(
        [table], ["G01"], START + duration(np.array([0, 300, 900, 1800.0]))
    )
    assert_allclose(offset_s[:, 0], [0, 1e-6, 3e-6, 6e-6])
    assert precise[:, 0].tolist() == [True, False, True, False]


def test_one_product_gives_all_precise_clocks_of_an_epoch():
    time = START + duration(30.0 * np.arange(2))
    dense = Clocks(time, ("G01",), np.ones((2, 1)), np.ones((2, 1), bool))
    sparse = replace(dense, time=START + duration(900.0 * np.arange(2)), satellites=("G02",))
    assert clocks_at([sparse, dense], ["G01", "G02"], time[:1])[1].tolist() == [[True, False]]


def test_turning_a_satellite_about_the_ray_winds_the_phase_up_by_as_much():
    turn = np.radians([0, 45, 90.0])
    x = np.column_stack([np.sin(turn), np.cos(turn), 0 * turn])
    up = np.tile([0.0, 0, 1], (3, 1))
    assert_allclose(np.abs(wind_up_cycles(up, x, np.cross(-up, x))), [0, 1 / 8, 1 / 4], atol=1e-12)


def test_the_x_axis_is_sunlit_and_the_shadow_is_behind_the_earth():
    sun = np.array([1.5e11, 0, 0])
    places = RADIUS_M * np.array([[0, 1, 0], [-0.99, 0.1, 0], [0.99, 0.1, 0]])
    assert (body_axes(places, sun)[:, 0] @ sun > 0).all()
    assert in_shadow(places, sun).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("navigation", "precise"),
    [
        ("netherlands-2021-001/brdc0010.21n", "netherlands-2021-001/igs21385.sp3"),
        (
            "../navigation/CBW100NLD_R_20210010000_01D_MN.rnx.gz",
            "netherlands-2021-001/igs21385.sp3",
        ),
        ("san-fernando-2009-181/brdc1810.09n.gz", "san-fernando-2009-181/igs15382.sp3.gz"),
    ],
)
def test_broadcast_orbits_are_within_metres_of_the_igs(shared, navigation, precise):
    final, clocks = read_sp3(Source(shared / "networks" / precise))
    rough, rough_clocks = broadcast.tabulate(
        read_navigation(Source(shared / "networks" / navigation)), *final.time[[0, -1]]
    )
    states = interpolate_orbits(rough, final.satellites, final.time)
    apart_m = np.linalg.norm(states.position_m - final.position_m, axis=-1)
    assert np.isfinite(apart_m).sum() > 500
    assert np.nanmax(apart_m) < 8
    late_s = clocks_at([rough_clocks], final.satellites, final.time)[0] - clocks.offset_s
    assert np.nanmedian(np.abs(late_s - np.nanmedian(late_s))) < 1e-8  # each has its own reference


@pytest.mark.parametrize("system", "EC")
def test_successive_broadcast_records_describe_one_orbit(shared, system):
    records = read_navigation(Source(shared / "navigation/CBW100NLD_R_20210010000_01D_MN.rnx.gz"))
    own = [record for record in records if record.satellite[0] == system]
    even, odd = (
        broadcast.tabulate(
            [r for r in own if r.time.item() // 3600_000_000_000 % 2 == k],
            START,
            START + duration(86400.0),
        )[0]
        for k in (0, 1)
    )
    both = sorted(set(even.satellites) & set(odd.satellites))
    a, b = (o.position_m[:, [o.satellites.index(name) for name in both]] for o in (even, odd))
    assert np.nanmedian(np.linalg.norm(a - b, axis=-1)) < 2


def test_a_glonass_state_is_carried_to_within_metres_of_the_precise_orbit(shared):
    precise, _ = read_sp3(Source(shared / "networks/europe-2020-001-002/COD20863.EPH.Z"))
    states = interpolate_orbits(precise, ["R01"], precise.time[[40]])
    position_m = states.position_m[0, 0]
    velocity_m_s = states.velocity_m_s[0, 0] - np.cross([0, 0, EARTH_ROTATION_RAD_S], position_m)
    values = np.zeros(15)
    values[[3, 7, 11]], values[[4, 8, 12]] = position_m / 1000, velocity_m_s / 1000
    rough, _ = broadcast.tabulate(
        [broadcast.Ephemeris("R01", precise.time[40], values)], *precise.time[[40, 41]]
    )
    found_m = rough.position_m[rough.time == precise.time[41], 0]
    assert np.linalg.norm(found_m - precise.position_m[41, precise.satellites.index("R01")]) < 3
