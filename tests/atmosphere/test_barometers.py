from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnssmet.atmosphere.barometers import Barometers, SurfaceRecord
from gnssmet.atmosphere.weather import climatology
from gnssmet.geodesy.heights import Site
from tests.atmosphere.air import excess_hpa, hours, row, sensor


def test_each_station_gets_its_own_reading_and_its_neighbours_no_front(notices):
    sites, time = row(6, 0.2), hours(24)
    highs_hpa = {0: 15.0, 1: 16.0, 4: 14.5}
    air = Barometers([sensor(sites[i], time, h) for i, h in highs_hpa.items()], climatology)(
        sites, time
    )
    off_hpa = excess_hpa(air, sites, time)
    assert_allclose(off_hpa[[0, 1, 4], 5], [15, 16, 14.5], atol=1e-6)
    assert_allclose(off_hpa, 15, atol=1.01)
    assert air.source[:3, 0].tolist() == ["barometer", "barometer", "nearby barometer"]
    assert air.pressure_sigma_hpa[0, 0] == pytest.approx(0.3)
    assert 0.3 < air.pressure_sigma_hpa[5, 0] < 1
    assert not notices


def test_hourly_files_equal_one_file_in_any_order():
    sites, time = row(2), hours(0, 6, 0.5)
    whole = sensor(sites[0], time, np.linspace(5, 9, len(time)))
    pieces = [
        sensor(sites[0], time[i : i + 3], np.linspace(5, 9, len(time))[i : i + 3])
        for i in range(10, -1, -2)
    ]
    wanted = hours(0, 8, 0.25)
    one, many = (Barometers(records, climatology)(sites, wanted) for records in ([whole], pieces))
    assert_allclose(many.pressure_hpa, one.pressure_hpa)
    assert_allclose(many.pressure_sigma_hpa, one.pressure_sigma_hpa)


def test_readings_that_end_fade_out_and_many_stale_ones_are_no_surer_than_one():
    sites, time = row(12, 0.1), hours(0, 60, 0.25)
    records = [sensor(site, hours(7)) for site in sites]
    air = Barometers(records, climatology)(sites, time)
    off_hpa = excess_hpa(air, sites, time)
    assert np.abs(np.diff(off_hpa)).max() < 0.15
    assert_allclose(off_hpa[:, -1], 0, atol=1e-9)
    assert (np.diff(air.pressure_sigma_hpa) > -1e-4).all()
    assert air.source[0, [0, 60, 120, -1]].tolist() == [
        "barometer",
        "nearby barometer",
        "gpt + distant barometer",
        "gpt",
    ]
    alone = Barometers(records[:1], climatology)(sites[:1], time)
    assert_allclose(air.pressure_sigma_hpa[0], alone.pressure_sigma_hpa[0], rtol=0.01)


def test_two_sources_that_end_together_are_no_surer_than_one():
    sites, time = row(1), hours(12, 40)
    once = Barometers([sensor(sites[0], hours(7))], climatology)
    twice = Barometers(once.records, once)
    assert_allclose(
        twice(sites, time).pressure_sigma_hpa, once(sites, time).pressure_sigma_hpa, rtol=0.02
    )
    assert_allclose(twice(sites, time).pressure_hpa, once(sites, time).pressure_hpa, atol=0.01)


def test_neighbours_carry_a_station_through_its_gap():
    sites, time = row(3, 0.3), hours(24)
    falling_hpa = 10 - np.arange(24.0)
    records = [sensor(sites[0], time, falling_hpa), sensor(sites[1], time[:3], falling_hpa[:3])]
    air = Barometers(records, climatology)(sites, time)
    assert_allclose(excess_hpa(air, sites, time)[1, 8:], falling_hpa[8:], atol=0.5)


def test_the_result_does_not_depend_on_where_the_days_are_cut():
    sites = row(3)
    source = Barometers(
        [sensor(sites[0], hours(0, 20)), sensor(sites[0], hours(70, 90), -8)], climatology
    )
    assert_allclose(
        source(sites, hours(24, 49)).pressure_hpa[:, -1],
        source(sites, hours(48, 72)).pressure_hpa[:, 0],
    )


@pytest.mark.parametrize("temperature_k", [255.0, 303.0])
@pytest.mark.parametrize("rise_m", [30.0, 900.0])
def test_pressure_is_reduced_with_the_measured_temperature(temperature_k, rise_m):
    antenna, time = Site.at("PEAK", 47.0, 11.0, 600 + rise_m), hours(3)
    readings = (np.full(3, value) for value in (950.0, temperature_k, 1.0))
    air = Barometers([SurfaceRecord("VALE", time, *readings, 47.0, 11.0, 600.0)], climatology)(
        [antenna], time
    )
    hypsometric_hpa = 950 * np.exp(
        -9.80665 * rise_m / (287.05 * (temperature_k - 0.00325 * rise_m))
    )
    assert_allclose(air.pressure_hpa, hypsometric_hpa, atol=0.5 if rise_m > 100 else 0.02)


def test_a_thermometer_gives_the_mean_temperature():
    sites, time = row(1), hours(3)
    record = replace(sensor(sites[0], time), temperature_k=np.full(3, 290.0))
    assert_allclose(Barometers([record], climatology)(sites, time).tm_k, 70.2 + 0.72 * 290)


def test_a_barometer_far_from_the_network_is_not_used_there():
    sites, time = [*row(2), Site.at("AWAY", 43.0, 8.0, 300.0)], hours(3)
    air = Barometers([sensor(sites[2], time)], climatology)(sites, time)
    assert air.source[:, 0].tolist() == ["gpt", "gpt", "barometer"]


def test_a_sensor_at_a_wrong_height_is_found_by_its_neighbours(notices):
    sites, time = row(5), hours(24)
    records = [sensor(site, time, 21.0 if site.name == "S002" else 15.0) for site in sites]
    air = Barometers(records, climatology)(sites, time)
    assert [notice.left_out for notice in notices] == ["The barometer of S002"]
    assert "reads +6 hPa" in notices[0].message
    assert_allclose(excess_hpa(air, sites, time), 15, atol=0.1)


def test_two_barometers_that_disagree_are_both_named(notices):
    sites, time = row(2), hours(24)
    Barometers([sensor(sites[0], time, 5), sensor(sites[1], time, 12)], climatology)(sites, time)
    assert ["S000 and S001 disagree by 7" in notice.message for notice in notices] == [True]


def test_a_deep_low_is_no_fault(notices):
    sites, time = row(7, 1.0), hours(6)
    lows_hpa = [-22, -27, -33, -36, -33, -27, -22]
    Barometers(list(map(sensor, sites, [time] * 7, lows_hpa)), climatology)(sites, time)
    assert not notices


def test_sea_level_pressure_on_a_mountain_is_left_out(notices):
    sites, time = [Site.at("HIGH", 47.0, 8.0, 1000.0)], hours(5)
    record = replace(sensor(sites[0], time), pressure_hpa=np.full(5, 1015.0))
    assert (Barometers([record], climatology)(sites, time).source == "gpt").all()
    assert "reduced to sea level" in notices[0].message


def test_a_spike_is_skipped(notices):
    sites, time = row(1), hours(0, 5, 0.5)
    record = sensor(sites[0], time, np.where(np.arange(10) == 4, 30.0, 10.0))
    assert_allclose(
        excess_hpa(Barometers([record], climatology)(sites, time), sites, time), 10, atol=0.01
    )
    assert "Impossible" in notices[0].message


def test_a_sensor_height_that_looks_like_one_above_sea_level_is_questioned(notices):
    sites, time = row(1), hours(3)
    Barometers([sensor(sites[0], time, height_m=sites[0].altitude_m - 2)], climatology)(sites, time)
    assert "above sea level, pressure is 6 hPa off" in notices[0].message
