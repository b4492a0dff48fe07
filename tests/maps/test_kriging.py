from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from gnssmet.maps import hyperparameters, neighbours
from gnssmet.maps.covariance import FIRST_SLOPE_PARAMETER, Covariance, Parameters
from gnssmet.maps.grid import MapGrid
from gnssmet.maps.hyperparameters import Hyperparameters
from gnssmet.maps.kriging import KrigedField, KrigingInterpolator
from gnssmet.maps.kriging_system import KrigingSystem
from gnssmet.maps.layers import Layers
from gnssmet.maps.linear import LinearInterpolator
from gnssmet.maps.measurements import Measurements
from gnssmet.maps.region import inside_hull
from tests.maps.networks import NOON, Sky, measured, readings_of, scattered, stations_at


def at_noon(zenith, slants=None):
    region, readings = readings_of(zenith, slants, reach_km=5000)
    (snapshot,) = readings.at(np.array([NOON]))
    return region, readings, snapshot


def kriged(zenith):
    region, readings, snapshot = at_noon(zenith)
    return region, KrigingInterpolator(readings).fit(snapshot)


def places_inside(region, relief_m=0.0, count=600):
    random = np.random.default_rng(5)
    xy_m = random.uniform(region.outline_m.min(axis=0), region.outline_m.max(axis=0), (count, 2))
    xy_m = xy_m[inside_hull(region.outline_m, xy_m)]
    return np.column_stack([xy_m, relief_m * random.random(len(xy_m)) ** 2])


def true_mm(sky, region, xyz_m):
    return sky.ipw_mm(*region.plane.unproject(xyz_m[:, :2]), xyz_m[:, 2], NOON)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_covariances_of_slopes_are_the_derivatives_of_those_of_values():
    model = Covariance(Parameters(stretch=1.3, skew=0.8, local_gain=1.0), 20.0, 0.4)
    points = np.array([[0, 0, 0.1], [12, -5, 0.9], [70, 40, 0.3]])
    step_km, steps = 1e-3, np.eye(3)[:2]
    shifted = np.vstack([points, *(points + s * step_km * d for d in steps for s in (1, -1))])
    difference = np.kron([[2 * step_km, 0, 0, 0, 0], [0, 1, -1, 0, 0], [0, 0, 0, 1, -1]], np.eye(3))
    numeric = difference @ model.among(shifted, False) @ difference.T / (2 * step_km) ** 2
    assert_allclose(model.among(points, True), numeric, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("slopes", [False, True])
@pytest.mark.parametrize("background", [False, True])
def test_the_fit_has_the_normal_density_and_its_derivatives(background, slopes):
    mean = Measurements.of(at_noon(scattered(9, relief_m=1500, gradients=True))[2])
    random = np.random.default_rng(3)
    if background:
        modelled_mm = mean.ipw_mm * random.uniform(0.7, 1.3, 9)
        mean = replace(mean, points_km=np.column_stack([mean.points_km, modelled_mm]))
    epochs = [
        replace(mean, ipw_mm=random.normal(mean.ipw_mm), own_sigma_mm=random.random(9))
        for _ in range(3)
    ]
    at = Hyperparameters(random.normal(0, 0.7, len(Parameters()))).parameters

    def expected(factors):
        model = mean.model(Parameters(*factors * at))
        matrix = mean.modelled_covariance(model, slopes)
        densities = (
            multivariate_normal(cov=matrix + np.diag(e.formal_variance(slopes))).logpdf(
                e.anomalies(model, slopes)
            )
            for e in epochs
        )
        return -sum(densities) - len(epochs) * len(matrix) * np.log(2 * np.pi) / 2

    patch = hyperparameters._Patch(mean, epochs)
    misfit = (
        hyperparameters._slope_misfit(patch, at._replace(weather_gain=2.0, slope_per_km=0.01))
        if slopes
        else hyperparameters._value_misfit(patch)
    )
    steps = np.split(1e-4 * np.eye(len(at)), [FIRST_SLOPE_PARAMETER])[slopes]
    numeric = [(expected(np.exp(step)) - expected(np.exp(-step))) / 2e-4 for step in steps]
    assert_allclose(misfit(at), [expected(np.ones(len(at))), *numeric], rtol=1e-4, atol=1e-4)


def test_single_precision_gives_the_field_to_the_step_of_the_stored_maps():
    region, field = kriged(scattered(60, sky=Sky(sea_level_mm=70), gradients=True))
    xyz_m = places_inside(region, 1500).astype(np.float32)
    assert_allclose(field.predict(xyz_m), field.predict(xyz_m.astype(float)), atol=2**-7)


def test_the_closed_form_of_leaving_out_equals_leaving_out():
    stations = stations_at([0, 0.2, 90, -60, 20, -30, 50], [0, 0, 10, 40, -80, -20, 70], 300.0)
    measurements = Measurements.of(at_noon(measured(stations, gradients=True))[2])
    closed = KrigingSystem(measurements, Parameters(), slopes=True).left_out(np.arange(7))
    for station, site in enumerate(neighbours.same_site(1000 * measurements.points_km)):
        others = measurements[~site]
        vars(others)["_medians"] = measurements._medians  # the same model
        direct = KrigingSystem(others, Parameters(), True).predict(
            measurements.points_km[[station]]
        )[:, 0]
        noise = measurements.own_sigma_mm[station] ** 2
        assert_allclose(closed[:, station], direct + np.array([0, noise, 0, noise]), rtol=1e-6)


CLIMATES = {
    "mountains": (40, 250, 3000, {"sea_level_mm": 30, "scale_height_m": 1700}),
    "summer": (30, 300, 700, {"sea_level_mm": 35, "share": 0.2}),
    "tropics": (20, 400, 1500, {"sea_level_mm": 60, "share": 0.07, "scale_height_m": 2500}),
    "polar": (12, 600, 2500, {"sea_level_mm": 3, "share": 0.2}),
    "five stations": (5, 200, 500, {}),
}


@pytest.mark.parametrize("climate", CLIMATES)
def test_the_defaults_beat_linear_with_an_honest_sigma(climate):
    count, width_km, relief_m, air = CLIMATES[climate]
    errors_mm, linear_mm, sigmas_mm = [], [], []
    for seed in range(4):
        sky = Sky(**air, seed=seed)
        zenith = scattered(count, width_km, relief_m, seed=seed, sky=sky, hours=(-1, 0, 1))
        region, readings, snapshot = at_noon(zenith)
        field, xyz_m = KrigingInterpolator(readings).fit(snapshot), places_inside(region, relief_m)
        assert field.used.all()
        errors_mm += list(field.predict(xyz_m).ipw_mm - true_mm(sky, region, xyz_m))
        sigmas_mm += list(field.predict(xyz_m).sigma_mm)
        linear_mm += list(
            LinearInterpolator(readings).fit(snapshot).predict(xyz_m)[0]
            - true_mm(sky, region, xyz_m)
        )
    assert rms(errors_mm) < 0.9 * rms(linear_mm)
    assert np.mean(np.abs(errors_mm) < 1.96 * np.array(sigmas_mm)) > 0.85
    assert rms(sigmas_mm) < 2 * rms(errors_mm)


def test_gradients_improve_the_map_and_false_ones_do_no_harm():
    zenith = scattered(25, gradients=True, hours=(-2, -1, 0, 1, 2))
    false_m = np.random.default_rng(2).normal(0, 0.001, (len(zenith), 2))
    false = zenith.assign(gradient_north_m=false_m[:, 0], gradient_east_m=false_m[:, 1])
    for rows, most in ((zenith, 0.97), (false, 1.02)):
        region, field = kriged(rows)
        xyz_m = places_inside(region, 600)
        m3_mm, _, m2_mm = field.predict(xyz_m) - true_mm(Sky(), region, xyz_m)
        assert rms(m3_mm) < most * rms(m2_mm)


def test_a_shared_error_is_in_the_sigma_whole_and_smooths_nothing():
    zenith = scattered(20)
    climatological = zenith.assign(ipw_shared_sigma_mm=3.5, ipw_sigma_mm=np.hypot(0.2, 3.5))
    (region, exact), (_, shared) = kriged(zenith), kriged(climatological)
    exact, shared = (field.predict(places_inside(region)) for field in (exact, shared))
    assert_allclose(shared.ipw_mm, exact.ipw_mm, atol=0.01)
    assert_allclose(shared.sigma_mm, np.hypot(exact.sigma_mm, 3.5), atol=0.01)


def test_climatological_pressure_beside_barometers_draws_no_front():
    zenith = scattered(30, sky=Sky(share=0.0), noise_mm=0.1)
    east = zenith["lon_deg"] > 9
    zenith.loc[east, ["ipw_sigma_mm", "ipw_shared_sigma_mm"]] = np.hypot(0.2, 3.5), 3.5
    zenith.loc[east, "ipw_mm"] += 3.0
    region, field = kriged(zenith)
    assert np.abs(field.predict(places_inside(region)).ipw_mm - 25).max() < 0.7


def test_a_station_with_a_large_sigma_counts_little():
    zenith = scattered(20, sky=Sky(share=0.0))
    zenith.loc[zenith["station"] == "S003", ["ipw_mm", "ipw_sigma_mm"]] += 2.5
    region, field = kriged(zenith)
    place_m = region.stations.loc[["S003"], ["x_m", "y_m"]].assign(altitude_m=0.0).to_numpy()
    assert field.predict(place_m).ipw_mm[0] == pytest.approx(25, abs=0.4)


@pytest.mark.parametrize(("count", "error_mm"), [(5, 25.0), (30, 10.0), (30, -10.0), (150, 10.0)])
def test_a_gross_error_is_flagged_and_leaves_no_trace(count, error_mm):
    zenith = scattered(count, width_km=150, sky=Sky(share=0.08))
    bad = zenith["station"] == "S002"
    region, field = kriged(zenith.assign(ipw_mm=zenith["ipw_mm"] + error_mm * bad))
    assert list(np.flatnonzero(~field.used)) == [2]
    xyz_m = places_inside(region, 600)
    assert rms(field.predict(xyz_m).ipw_mm - true_mm(Sky(share=0.08), region, xyz_m)) < 1.5
    missed_mm = field.left_out().ipw_mm[2] - zenith.loc[bad, "ipw_mm"].iloc[0]
    assert abs(missed_mm) < 3


def test_a_sharp_front_flags_nobody():
    zenith = scattered(40, relief_m=0)
    zenith["ipw_mm"] += 6 * np.tanh((zenith["lon_deg"] - 9) / 0.4)
    assert kriged(zenith)[1].used.all()


def test_a_fit_that_is_cut_short_says_so(monkeypatch):
    zenith = scattered(40, relief_m=3000, sky=Sky(share=0.3, scale_height_m=1200))
    assert kriged(zenith)[1].converged
    monkeypatch.setattr(hyperparameters, "MAX_ITERATIONS", 1)
    assert not kriged(zenith)[1].converged


def test_ipw_is_never_negative():
    zenith = scattered(12, sky=Sky(sea_level_mm=1.0))
    region, field = kriged(zenith.assign(ipw_mm=zenith["ipw_mm"] - 1.0))
    estimate = field.predict(places_inside(region, 3000))
    assert estimate.ipw_mm.min() == estimate.m2_mm.min() == 0


def test_antennas_at_the_very_same_place_do_no_harm():
    stations = stations_at([0, 0, 0, 80, -60, 10], [0, 0, 0, 50, 40, -90])
    zenith = measured(stations, gradients=True).assign(ipw_sigma_mm=0.0, gradient_sigma_m=0.0)
    region, readings, snapshot = at_noon(zenith)
    for field in (
        KrigingInterpolator(readings).fit(snapshot),
        LinearInterpolator(readings).fit(snapshot),
    ):
        assert np.isfinite(field.predict(places_inside(region))).all()
        assert np.ptp(field.left_out().ipw_mm[:3]) < 1e-6


def test_neighbourhoods_give_nearly_the_map_of_the_whole(monkeypatch):
    region, _, snapshot = at_noon(scattered(250, width_km=800, gradients=True))
    xyz_m = places_inside(region, 600)
    parts = KrigedField(snapshot, Hyperparameters()).predict(xyz_m)
    monkeypatch.setattr(neighbours, "MAX_GLOBAL_STATIONS", 1000)
    whole = KrigedField(snapshot, Hyperparameters()).predict(xyz_m)
    assert 0 < rms((parts.ipw_mm - whole.ipw_mm) / whole.sigma_mm) < 0.2


def test_the_lattice_gives_nearly_the_field_itself():
    region, _, snapshot = at_noon(scattered(16, relief_m=1500, gradients=True))
    field = KrigedField(snapshot, Hyperparameters())
    hills_m = 700 + 700 * np.sin(region.cells_m / 9000).prod(axis=-1)
    grid = MapGrid(region, hills_m)
    quick, exact = (grid.evaluate(Layers(snapshot, field), smooth) for smooth in (True, False))
    assert 0 < np.nanmax(np.abs(quick - exact)[0]) < 0.1
    assert np.nanmedian(np.abs(quick / exact - 1)[1]) < 0.02


def test_paths_add_their_slope_but_do_not_outvote_other_stations():
    zenith = scattered(8, sky=Sky(share=0.0), relief_m=0)
    azimuth_deg = np.arange(0, 360, 9.0)
    residual_m = 0.002 * np.sin(np.radians(azimuth_deg))
    slants = pd.DataFrame({"azimuth_deg": azimuth_deg, "residual_m": residual_m + 0.01}).assign(
        station="S000", time_gps=NOON, elevation_deg=20.0, multipath_m=0.01, swd_m=0.5, ipw_mm=25.0
    )
    snapshot = at_noon(zenith, slants)[2]
    field = KrigedField(snapshot, Hyperparameters())
    steps_m = np.array([[-5000, 0, 0], [0, 0, 0], [5000, 0, 0]])
    estimate = field.predict(snapshot.xyz_m[0] + steps_m)
    west, here, east = estimate.ipw_mm - estimate.m2_mm
    assert west < -0.005
    assert east > 0.005
    assert abs(here) < east / 4
    assert estimate.sigma_mm[1] > 0.25
