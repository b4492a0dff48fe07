import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gnssmet.api.calibrate import calibrate
from gnssmet.api.delay import delay
from gnssmet.api.solve import solve
from gnssmet.assessment.calibration import (
    StationStatistics,
    WeatherStation,
    calibrate_grid,
    calibration_grid,
    seasonal_sums,
)
from gnssmet.atmosphere.blind_models import unb3m
from gnssmet.atmosphere.regional import RegionalClimate
from gnssmet.atmosphere.thermodynamics import vapour_pressure_hpa
from gnssmet.core.errors import InputError
from gnssmet.geodesy.heights import geoid_undulation_m
from gnssmet.geodesy.time import day_of_year

YEAR = np.arange("2021-01-01", "2022-01-01", dtype="datetime64[D]").astype("datetime64[ns]")


def region(count, south_deg=35, west_deg=-110):
    """Stations, and a grid that departs smoothly from UNB3m."""
    corner = np.array([south_deg, west_deg, 0])
    places = np.random.default_rng(1).uniform(corner, corner + np.array([10, 20, 2000]), (count, 3))
    lattice, _ = calibration_grid(*places.T[:2], 5.0)
    lat, lon = np.meshgrid(
        lattice.lat_deg - south_deg, (lattice.lon_deg - west_deg + 180) % 360 - 180, indexing="ij"
    )
    pattern = (np.cos(lon / 12) + lat / 20).ravel()
    sizes = np.array([[2, 1], [4, -2], [-15, 5], [0, 0], [0, 0]])
    return places, RegionalClimate(lattice, sizes[..., None] * pattern)


def observe(places, truth, time=YEAR, warming_k=0.0):
    sums = []
    for place, extra_k in zip(places, np.broadcast_to(warming_k, len(places)), strict=True):
        air = truth.column(*place, day_of_year(time))
        sums.append(
            seasonal_sums(
                time, np.array([air.temperature_k + extra_k, air.pressure_hpa, air.vapour_hpa])
            )
        )
    return StationStatistics.of(
        [WeatherStation("", *place, reduced=False) for place in places], sums
    )


@pytest.mark.parametrize("corner", [(35, -110), (-45, 170)])
def test_a_known_grid_is_recovered(corner):
    places, truth = region(120, *corner)
    found, scores = calibrate_grid(observe(places, truth), 5.0, free_lapse=False)
    inner = np.unique(truth.lattice.corners(*places.T[:2])[0])
    off = (found.corrections - truth.corrections)[..., inner]
    assert (np.sqrt(np.mean(off**2, axis=-1))[:3].T < [0.25, 0.3, 1.5]).all()
    assert (scores["bias_rms"] < scores["unb3m_bias_rms"] / 10).all()


def test_free_lapse_rates_are_recovered():
    places, truth = region(80)
    truth.corrections[3:, 0] = np.array([[-1.2], [0.5]])
    found, _ = calibrate_grid(observe(places, truth), 5.0, free_lapse=True)
    ours, true = (grid.sea_level(40.0, -100.0, 120.0) for grid in (found, truth))
    assert (ours.lapse_k_km, ours.vapour_decrease) == pytest.approx(
        (true.lapse_k_km, true.vapour_decrease), abs=0.25
    )


def test_stations_that_tell_nothing_of_each_other_leave_unb3m_as_it_is(notices):
    places, truth = region(2)
    truth.corrections[:] = 0
    found, scores = calibrate_grid(observe(places, truth, warming_k=[3, -3]), 5.0, False)
    assert not found.corrections[1].any()
    assert (scores["bias_rms"] <= scores["unb3m_bias_rms"]).all()
    assert "temperature_k is no better" in notices[0].message


def test_one_warm_week_at_many_stations_is_not_taken_for_the_climate(notices):
    places, truth = region(40)
    truth.corrections[:] = 0
    found, _ = calibrate_grid(observe(places, truth, YEAR[20:27], warming_k=8), 5.0, False)
    days = np.array([24.0, 210.0])
    off_k = (
        found.column(40.0, -100.0, 0.0, days).temperature_k - unb3m(40.0, 0.0, days).temperature_k
    )
    assert (np.abs(off_k) < [4, 1.2]).all()


def test_the_corrections_end_at_the_rim_without_a_step():
    places, truth = region(12)
    found, _ = calibrate_grid(observe(places, truth), 5.0, False)
    temperature_k = found.column(40.0, np.arange(-130, -70, 0.1), 0.0, 100.0).temperature_k
    assert np.abs(np.diff(temperature_k)).max() < 0.2
    assert_allclose(temperature_k[[0, -1]], unb3m(40.0, 0.0, 100.0).temperature_k)


def test_too_fine_a_grid_is_refused():
    with pytest.raises(InputError, match="the limit is 1,500"):
        calibration_grid(np.array([30.0, 50]), np.array([-120.0, -70]), 0.5)


def test_a_weather_table_gives_a_grid_for_delay_and_the_main_job(tmp_path, gnssmet_cli, notices):
    (places, truth), time, parts = region(12), YEAR[::10], []
    for number, (lat, lon, altitude_m) in enumerate(places):
        air = truth.column(lat, lon, altitude_m, day_of_year(time))
        where = {
            "lat_deg": lat,
            "lon_deg": lon,
            "height_m": altitude_m + geoid_undulation_m(lat, lon),
        }
        readings = {
            "pressure_hpa": air.pressure_hpa if number else 1015.0,
            "temperature_c": air.temperature_k - 273.15,
            "humidity_pct": air.vapour_hpa
            / vapour_pressure_hpa(1.0, air.temperature_k, air.pressure_hpa),
        }
        parts.append(pd.DataFrame({"station": f"W{number:03}", "time": time, **where, **readings}))
    pd.concat(parts).to_csv(tmp_path / "weather.csv", index=False)
    grid = tmp_path / "plains.nc"
    code, out, err = gnssmet_cli("calibrate", tmp_path / "weather.csv", "--out", grid)
    assert (code, out.split(",")[0]) == (0, "quantity")
    assert "reduced to sea level" in err
    found = delay(grid, 40, -100, 500, "2021-04-10").iloc[0]
    assert found.temperature_k == pytest.approx(
        truth.column(40.0, -100.0, 500.0, 100.0).temperature_k, abs=0.5
    )

    delays = "station,time,lat_deg,lon_deg,height_m,ztd_m\n"
    delays += f"SITE,2021-04-10,40,-100,{500 + geoid_undulation_m(40, -100)},2.3\n"
    (tmp_path / "delays.csv").write_text(delays)
    solved = solve([tmp_path / "delays.csv", grid], tmp_path / "run").zenith.iloc[0]
    assert (solved.met_source, solved.pressure_hpa) == (
        "calibrated",
        pytest.approx(found.pressure_hpa, abs=0.01),
    )
    assert (
        gnssmet_cli("calibrate", tmp_path / "weather.csv", "--out", tmp_path / "delays.csv")[0] == 2
    )
    assert (tmp_path / "delays.csv").read_text() == delays


def test_real_stations_are_predicted_better_than_by_unb3m(shared, tmp_path):
    files = [*(shared / "weather/isd").glob("*2018.gz"), shared / "weather/isd/isd-history.csv.gz"]
    scores = calibrate(files, tmp_path)
    assert scores["calibrated"].all()
    assert scores["bias_rms"][0] < 0.75 * scores["unb3m_bias_rms"][0]
