from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import gnssmet
from gnssmet.atmosphere.overlay import Readings, overlay
from gnssmet.atmosphere.weather import climatology
from gnssmet.core.notices import collect
from gnssmet.estimation.observation_model import ocean_loading_for, predicted_loading
from gnssmet.estimation.products import Products, satellite_states
from gnssmet.formats.source import Source
from gnssmet.geodesy.attitude import Attitudes
from gnssmet.geodesy.heights import Site
from gnssmet.geodesy.tides import OceanLoading
from gnssmet.geodesy.time import regular_times
from gnssmet.simulation.satellites import Satellites
from gnssmet.simulation.settings import SimulationSettings
from tests.estimation.disturbed import files_of, m2_loading, solve_moving
from tests.estimation.references import rms, ztd_mm
from tests.estimation.test_simulated_networks import HALF_DAY, normalised_errors
from tests.simulated import campaign

SITE = Site.at("TEST", 50.0, 8.0, 100.0)


def test_estimating_the_loading_halves_its_error_and_widens_the_sigma(tmp_path):
    files = files_of(
        campaign(stations=1, hours=24, start="2024-07-12", interval_s=180), without=["blq"]
    )
    errors_mm, sigmas_m = [], []
    for estimate in (False, True):
        settings = {"estimation": {"estimate_loading": estimate}}
        still, moving = (
            solve_moving(files, m2_loading(m), tmp_path, **settings) for m in (0, 0.04)
        )
        errors_mm.append(rms((ztd_mm(moving) - ztd_mm(still)).stack()))
        sigmas_m.append(still.zenith["ztd_sigma_m"].median())
    assert errors_mm[1] < errors_mm[0] / 2
    assert sigmas_m[1] > sigmas_m[0]


def test_loading_is_matched_by_position_and_a_distant_entry_serves_in_part():
    def entry(name, lat_deg):
        return OceanLoading(name, np.full((3, 11), 0.01), np.zeros((3, 11)), lat_deg, 8.0)

    near, namesake = entry("NEAR", 50.05), entry("TEST", 52.0)
    assert ocean_loading_for(SITE, [namesake, near]) is near
    assert not predicted_loading(SITE, [namesake, near])[1].any()
    assert ocean_loading_for(SITE, [namesake]) is None
    loading, unknown = predicted_loading(SITE, [namesake])
    assert 0 < unknown[1] < unknown[0] < 1
    assert_allclose(np.hypot(loading.amplitude_m[0, [0, 4]] / 0.01, unknown), 1)


def test_satellites_without_a_calibration_keep_their_clocks(tmp_path):
    truth = campaign(**HALF_DAY)
    run = gnssmet.solve(files_of(truth, 1, without=["atx"]), tmp_path)
    assert (normalised_errors(run.zenith, truth) < 3).all()
    assert run.slants["residual_m"].notna().any()
    assert "level" not in {warning["topic"] for warning in run.record["warnings"]}


@pytest.mark.parametrize(
    ("axis", "angle_deg", "yaw_deg"), [("z", 20, 20), ("z", 200, 20), ("x", 30, 0)]
)
def test_a_table_of_attitudes_is_followed_unless_it_misses_the_earth(axis, angle_deg, yaw_deg):
    satellites = Satellites(SimulationSettings())
    time = regular_times(satellites.midnight, satellites.midnight + np.timedelta64(4, "h"), 900)
    products = Products(satellites.published_orbits(time), [satellites.published_clocks(time)])
    with collect():
        axes = satellite_states(products, "G", time).body_axes[:, 0]
    turned = Rotation.from_euler(axis, angle_deg, degrees=True) * Rotation.from_matrix(axes)
    table = Attitudes(time, ("G01",), np.roll(turned.as_quat(), 1, axis=1)[:, None])
    with collect() as notices:
        states = satellite_states(replace(products, attitudes=[table]), "G", time)
    cos = np.sum(states.body_axes[:, 0, 0] * axes[:, 0], axis=1)
    assert_allclose(cos, np.cos(np.radians(yaw_deg)))
    assert any("G01 away from the Earth" in n.message for n in notices) == (axis == "x")


def test_a_level_that_the_data_barely_see_rests_on_the_prior_and_says_so(tmp_path):
    truth = campaign(hours=1)
    files = files_of(truth, 1)
    for index, path in enumerate(files):
        if ".sp3" in path.name.lower():
            lines = Source(path).lines()
            files[index] = tmp_path / f"{index}.sp3"
            files[index].write_text(
                "\n".join(s.ljust(75) + "P   P" if s[0] == "P" else s for s in lines)
            )
    run = gnssmet.solve(files, tmp_path / "out")
    assert any("rests by up to" in text for text in run.warnings)
    assert (run.zenith["ipw_mm"] > 0).all()
    assert (normalised_errors(run.zenith, truth) < 3).all()


def test_a_weather_models_wet_delay_becomes_the_prior_and_narrows_it():
    time = np.array(["2024-07-01T00", "2024-07-01T06"], "datetime64[ns]")
    values = {"pressure_hpa": np.full(2, 1000.0), "zwd_m": np.full(2, 0.05)}
    model = overlay("model", [Readings(SITE, time, values, 1.0)], climatology, [SITE], time)
    wet_m, sigma_m = model.wet_prior_m([SITE], time)
    assert_allclose(wet_m, 0.05, rtol=0.02)
    assert (sigma_m < climatology([SITE], time).wet_prior_m([SITE], time)[1] / 3).all()
