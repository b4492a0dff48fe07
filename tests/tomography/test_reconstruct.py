"""`gnssmet tomography`, on air whose profile is known."""

import io
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gnssmet
from benchmarks.reconstruct import column_misfits, rms
from gnssmet.atmosphere.thermodynamics import saturation_vapour_pressure_hpa, wet_refractivity
from gnssmet.geodesy.heights import geoid_undulation_m
from tests import simulated

NOON = "2024-07-12T12:00"
QUICK = {"tomography.voxel_km": 30}
pytestmark = pytest.mark.usefixtures("notices")


def air(altitude_m):
    """Temperature, relative humidity and wet refractivity, with a moist layer at 2.5 km."""
    temperature_k = np.maximum(293 - 0.0065 * altitude_m, 217)
    humidity = 0.4 + 0.5 * np.exp(-(((altitude_m - 2500) / 700) ** 2))
    vapour_hpa = humidity * saturation_vapour_pressure_hpa(temperature_k)
    return temperature_k, 100 * humidity, wet_refractivity(temperature_k, vapour_hpa)


def delays(wrong_m=0.0):
    lat_deg, lon_deg = (each.ravel() for each in np.mgrid[52:53:4j, 9:10.5:4j])
    zwd_m = 1e-5 * air(np.arange(55.0, 12_000, 10))[2].sum() + wrong_m * (np.arange(16) == 5)
    sites = {"station": [f"S{n:03}" for n in range(16)], "lat_deg": lat_deg, "lon_deg": lon_deg}
    sites = pd.DataFrame(sites).assign(height_m=50 + geoid_undulation_m(lat_deg, lon_deg))
    return pd.concat(sites.assign(time=t, zwd_m=zwd_m) for t in (NOON, "2024-07-12T13:00"))


def solve(folder, table):
    table.to_csv(folder / "delays.csv", index=False)
    return gnssmet.solve(folder / "delays.csv", folder / "run").folder


def sonde(folder, name, lon_deg, time=NOON):
    altitude_m = np.arange(50.0, 11_000, 150)
    temperature_k, humidity_pct, _ = air(altitude_m)
    levels = {
        "pressure_hpa": 1013 * (temperature_k / 293) ** 5.23,
        "altitude_m": altitude_m,
        "temperature_k": temperature_k,
        "humidity_pct": humidity_pct,
    }
    table = pd.DataFrame(levels).assign(station=name, time=time, lat_deg=52.5, lon_deg=lon_deg)
    table.round(2).to_csv(folder / f"{name}.csv", index=False)
    return folder / f"{name}.csv"


def points(altitude_m, time=NOON):
    place = {"lat_deg": 52.5, "lon_deg": 9.7, "time": time}
    return pd.DataFrame({"height_m": altitude_m + geoid_undulation_m(52.5, 9.7), **place})


def field_of(run, *paths, settings=None, **options):
    return gnssmet.reconstruct(
        run, paths, settings=QUICK | (settings or {}), pictures=False, **options
    )


@pytest.fixture
def run(tmp_path, notices):
    return solve(tmp_path, delays())


@pytest.fixture
def measured(tmp_path, notices):
    return shutil.copytree(simulated.solved().folder, tmp_path / "measured")


def test_the_field_gives_back_the_delays_and_the_map(run):
    altitude_m = np.arange(100.0, 11_900, 100)
    found = field_of(run, points=points(altitude_m))
    assert found["wet_refractivity_ppm"].sum() == pytest.approx(air(altitude_m)[2].sum(), rel=0.02)
    field = field_of(run)
    misfit_mm, sigma_mm = column_misfits(run, field)
    assert rms(misfit_mm) < min(rms(sigma_mm), 0.5)
    assert field["density"].min() >= 0
    assert 0 <= field["variance_reduction"].min() < field["variance_reduction"].max() < 1


def test_the_file_is_cf_and_the_ground_cuts_it(measured, tmp_path):
    field = field_of(measured)
    assert field["density"].dims == ("time", "height", "lat", "lon")
    assert field.attrs["format_version"] == 1
    under = field["height"] < field["surface_altitude"] + field["geoid_undulation"]
    assert under.any()
    assert (field["density"].isnull() == under).all()
    runner, report = pytest.importorskip("compliance_checker.runner"), tmp_path / "report.txt"
    runner.CheckSuite.load_all_available_checkers()
    # This check takes any dimension named height for height above the ground, as CF does not.
    by_name = ["check_spatiotemporal_dims_have_coordinate_vars"]
    passed, _ = runner.ComplianceChecker.run_checker(
        str(measured / "vapour.nc"),
        ["cf:1.8"],
        0,
        "strict",
        skip_checks=by_name,
        output_filename=str(report),
    )
    assert passed, report.read_text()


def test_measured_slants_and_the_runs_hygrometers_are_used(measured):
    used = field_of(measured).attrs["observations"]
    assert "slants" in used
    assert "surface humidity" in used


def test_rays_that_cross_above_the_vapour_are_said_to(measured):
    comment = field_of(measured).attrs["comment"]
    assert float(re.search(r"cross (\S+) km up", comment)[1]) > 3
    assert "say little of its height" in comment


def test_stations_far_from_the_default_grid_are_named(tmp_path, notices):
    table = delays()
    far = table[table["station"] == "S000"].assign(station="AWAY", lat_deg=30.0)
    field_of(solve(tmp_path, pd.concat([table, far])))
    assert any("km from the grid: AWAY." in notice.message for notice in notices)


def test_modelled_slants_add_nothing(measured):
    import netCDF4

    without = field_of(measured, settings={"tomography.slants": False}).load()
    with netCDF4.Dataset(measured / "solution.nc", "a") as file:
        file["slant_residual_m"][:] = np.nan
    assert_allclose(field_of(measured)["density_sigma"], without["density_sigma"])


@pytest.mark.parametrize(("time", "share"), [(NOON, 0.25), ("2024-07-12T00:00", 0.75)])
def test_a_sonde_brings_in_a_layer_that_zenith_delays_cannot_see(run, tmp_path, time, share):
    alone, helped = (
        field_of(run, *paths, points=points(np.array([2500.0])))["wet_refractivity_ppm"][0]
        for paths in ((), [sonde(tmp_path, "WEST", 9.6, time)])
    )
    assert abs(helped - air(2500.0)[2]) < share * abs(alone - air(2500.0)[2])


def test_a_site_is_scored_without_its_own_sondes(run, tmp_path, gnssmet_cli):
    def scores(*sondes):
        code, out, _ = gnssmet_cli("tomography", run, *sondes, "--no-pictures")
        assert code == 0
        return pd.read_csv(io.StringIO(out)).query("site == 'WEST' and bottom_m == 2000").iloc[0]

    alone = scores(sonde(tmp_path, "WEST", 9.6))
    assert alone["rms_ppm"] == alone["without_sondes_rms_ppm"] > 3
    assert scores(tmp_path / "WEST.csv", sonde(tmp_path, "EAST", 9.9))["rms_ppm"] < 1.5


def test_points_keep_their_order_and_are_empty_outside(run, notices):
    times = [NOON, NOON, "2024-07-12T12:30", "2024-07-12T13:30", NOON]
    found = field_of(run, points=points(np.array([3000, -900, 500, 500, 30_000.0]), times))
    assert list(found["density_g_m3"].notna()) == [True, False, True, False, False]
    assert found["density_g_m3"][2] > found["density_g_m3"][0]
    assert any("3 of 5 points" in notice.message for notice in notices)


def test_a_wrong_station_is_named_and_leaves_no_mark(run, tmp_path, notices):
    clean = field_of(run)["ipw"].load()
    assert_allclose(field_of(solve(tmp_path, delays(0.08)))["ipw"], clean, atol=0.3)
    assert any("zenith delays of S005 (100%)" in notice.message for notice in notices)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("tomography.voxel_km=0.1", "the limit is 1,000,000"),
        ("tomography.bounds_deg=10,11,10,11", "nearest station"),
        ("tomography.heights_m=0,2000,1000", "rising order"),
        ("tomography.heights_m=0,2,4,8", "under the ground"),
        ("tomography.section_deg=10,10,11,11", "does not cross"),
        ("tomography.picture_time=2020-01-01", "lies outside"),
        ("time.start=2025-01-01", "no epoch"),
        ("map.grid_km=2", "no effect"),
    ],
)
def test_bad_input_leaves_the_earlier_field(run, gnssmet_cli, setting, words):
    field_of(run)
    before = (run / "vapour.nc").read_bytes()
    code, _, error = gnssmet_cli("tomography", run, "--set", setting)
    assert (code, words in error) == (2, True), error
    assert (run / "vapour.nc").read_bytes() == before


def test_sondes_of_another_year_are_refused(run, tmp_path):
    with pytest.raises(gnssmet.InputError, match="Nothing in the paths"):
        field_of(run, sonde(tmp_path, "WEST", 9.6, "2020-01-01T00:00"))


def test_the_field_outlives_new_maps_but_not_its_solution(run, tmp_path):
    gnssmet.reconstruct(run, sonde(tmp_path, "WEST", 9.6), settings=QUICK)
    gnssmet.map_run(run, settings={"map.grid_km": 10})
    assert 'alt="Vapour density in layers"' in (run / "report.html").read_text("utf-8")
    field_of(run)
    assert 'alt="Vapour density in layers"' not in (run / "report.html").read_text("utf-8")
    assert [path.name for path in run.glob("vapour*")] == ["vapour.nc"]
    solve(tmp_path, delays(0.01))
    assert not list(run.glob("vapour*"))


def test_a_weather_model_that_ends_at_600_hpa_is_the_background(shared, tmp_path):
    folder, hours = shared / "networks/andalusia-2015-001", {"time.end": "2015-01-01T02:00"}
    run = gnssmet.solve(folder, tmp_path, settings=hours)
    field = field_of(run, folder / "era5_pressure_levels.nc")
    assert field.attrs["backgrounds"].startswith("weather model")
    low = field.isel(height=slice(6))
    assert 0 < abs(low["wet_refractivity"] - low["wet_refractivity_background"]).mean() < 5
