import json
import operator
import os
import pickle
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from gnssmet.api.map_run import map_run
from gnssmet.api.run import run
from gnssmet.core.errors import InputError
from gnssmet.core.threads import spreading
from gnssmet.formats import map_file
from gnssmet.formats.netcdf import LOCK
from gnssmet.geodesy.frames import distance_km
from gnssmet.pipeline import frames
from gnssmet.pipeline import maps as mapping
from tests.maps.networks import HOUR, NOON, Sky, measured, scattered, solved_run, stations_at
from tests.simulated import campaign, mapped

CALM = Sky(share=0.0)


def maps_of(solved, **settings):
    """The run mapped again with these `[map]` settings, and its maps."""
    settings = {f"map.{key}": value for key, value in ({"grid_km": 10} | settings).items()}
    result = map_run(solved, settings=settings, pictures=False)
    with result.maps as maps:
        return result, maps.load()


def write_plateau(path, altitude_m, lon_deg=(5, 13)):
    coordinates = {"lat": np.linspace(45, 51, 7), "lon": np.linspace(*lon_deg, 9)}
    path.parent.mkdir(exist_ok=True)
    xr.DataArray(np.full((7, 9), altitude_m), coordinates, name="elevation").to_netcdf(path)
    return str(path)


@pytest.fixture(scope="module")
def calm(tmp_path_factory):
    return solved_run(tmp_path_factory.mktemp("calm"), scattered(12, relief_m=1500, sky=CALM))


def test_a_simulated_map_meets_the_truth_within_its_sigma():
    with mapped().maps as maps:
        some = maps.isel(x=slice(0, None, 4), y=slice(0, None, 4)).stack(cell=["y", "x"]).load()
    some = some.dropna("cell", subset=["ipw"])
    place = [some[name].to_numpy() for name in ("lat", "lon", "surface_height")]
    error_mm = some["ipw"] - [campaign().ipw_mm(*place, time) for time in some["time"].to_numpy()]
    assert np.sqrt((error_mm**2).mean()) < 1.5
    assert (abs(error_mm) < 1.96 * some["ipw_sigma"]).mean() > 0.8
    assert some.attrs["simulated"] == 1


@pytest.mark.parametrize(
    ("altitude_m", "phrase"), [(0, "sea level"), (900, "900 m above sea level")]
)
def test_a_fixed_height_gives_the_profile_there(calm, altitude_m, phrase):
    result, maps = maps_of(calm, altitude_m=altitude_m)
    assert maps.attrs["surface"] == result.record["map"]["surface"] == phrase
    expected_mm = 25 * np.exp(-altitude_m / 2000)
    assert_allclose([maps["ipw"].min(), maps["ipw"].max()], expected_mm, atol=0.8)
    assert_allclose(result.record["map"]["range_mm"], expected_mm, atol=0.8)


def test_terrain_among_the_inputs_is_used_even_after_they_have_moved(tmp_path):
    write_plateau(tmp_path / "in/plateau.nc", 700.0)
    solved = solved_run(tmp_path, scattered(6, width_km=100))
    shutil.rmtree(tmp_path / "in")
    for settings in ({}, {"plane": "25832", "grid_km": 3}):
        _, maps = maps_of(solved, **settings)
        assert maps.attrs["surface"] == "terrain of plateau.nc"
        assert_allclose(maps["surface_height"].to_numpy()[np.isfinite(maps["ipw"][0])], 700)
    assert maps_of(solved, terrain="none")[1].attrs["surface"].startswith("smooth")
    assert maps_of(solved_run(tmp_path, scattered(6)))[1].attrs["surface"] == "built-in terrain"


@pytest.mark.parametrize(
    ("lon_deg", "phrase", "warning"),
    [((9, 13), "terrain of a.nc, in part", "lacks"), ((20, 30), "built-in terrain", "outside")],
)
def test_terrain_that_falls_short_is_named(calm, tmp_path, lon_deg, phrase, warning):
    result, maps = maps_of(calm, terrain=write_plateau(tmp_path / "a.nc", 300.0, lon_deg))
    assert maps.attrs["surface"].startswith(phrase)
    assert any(warning in message for message in result.warnings)
    assert np.isfinite(maps["surface_height"]).all()


def test_a_users_terrain_gives_way_to_the_built_in_one_without_a_step(calm, tmp_path):
    plateau = write_plateau(tmp_path / "a.nc", 3000.0, (9, 13))
    maps = maps_of(calm, terrain=plateau, bounds_deg=(48.6, 48.8, 8.3, 9.3), grid_km=1)[1]
    assert np.ptp(maps["surface_height"].to_numpy()) > 2000
    assert abs(maps["surface_height"].diff("x")).max() < 300


def test_the_blend_makes_no_ground_beyond_both_models_and_spares_distant_shores(tmp_path):
    coordinates = {"lat": np.linspace(-33.6, -33, 7), "lon": np.linspace(-70.6, -70.2, 5)}
    xr.DataArray(np.full((7, 5), 160.0), coordinates, name="elevation").to_netcdf(tmp_path / "a.nc")
    andes = solved_run(tmp_path, scattered(5, width_km=60, centre=(-33.3, -70.6)))
    area = {"bounds_deg": (-34, -32.6, -72, -69.6), "grid_km": 3}
    built_in_m = maps_of(andes, **area)[1]["surface_height"].to_numpy()
    maps = maps_of(andes, terrain=str(tmp_path / "a.nc"), **area)[1]
    found_m, lat, lon = (maps[name].to_numpy() for name in ("surface_height", "lat", "lon"))
    assert_allclose(found_m[(abs(lat + 33.3) < 0.29) & (abs(lon + 70.4) < 0.19)], 160)
    inland, coast = lon > -71.1, (lon < -71.1) & (found_m != 0)
    assert (found_m >= np.minimum(built_in_m, 160) - 0.01)[inland].all()
    assert (found_m <= np.maximum(built_in_m, 160) + 0.01).all()
    assert_allclose(found_m[coast], built_in_m[coast], atol=0.01)


def test_a_wrong_terrain_file_is_refused(calm, tmp_path):
    (tmp_path / "notes.txt").write_text("hills")
    for name, message in (("notes.txt", "no elevation model"), ("absent.nc", "no such file")):
        with pytest.raises(InputError, match=message):
            maps_of(calm, terrain=str(tmp_path / name))


@pytest.mark.parametrize("centre", [(-17, 180), (-89.9, 0)])
def test_networks_across_180_and_round_a_pole_are_mapped(tmp_path, centre):
    _, maps = maps_of(solved_run(tmp_path, scattered(9, centre=centre)))
    inside = maps.isel(time=0).stack(cell=["y", "x"]).dropna("cell", subset=["ipw"])
    place = (inside[name].to_numpy() for name in ("lat", "lon", "surface_height"))
    error_mm = inside["ipw"] - Sky().ipw_mm(*place, inside["time"].to_numpy())
    assert np.sqrt((error_mm**2).mean()) < 2
    assert np.ptp(inside["lon"].to_numpy()) > 300


@pytest.mark.parametrize("method", ["kriging", "linear"])
def test_the_map_shrinks_while_a_corner_station_has_a_gap(tmp_path, method):
    zenith = measured(stations_at([0, 100, 100, 0], [0, 0, 100, 100]), hours=range(5))
    zenith = zenith[(zenith["station"] != "S000") | (zenith["time"] <= NOON + 2 * HOUR)]
    _, maps = maps_of(
        solved_run(tmp_path, zenith), method=method, frame_min=60, grid_km=2, extent="outline"
    )
    assert_allclose(maps["ipw"].count(["x", "y"]), [2500, 2500, 1250, 1250], rtol=0.05)


def test_a_gross_station_is_named_and_not_mapped(tmp_path):
    zenith = scattered(15, relief_m=0, sky=CALM)
    zenith.loc[zenith["station"] == "S007", "ipw_mm"] += 15
    result, maps = maps_of(solved_run(tmp_path, zenith))
    assert result.record["map"]["flagged"] == {"S007": 2}
    assert "S007" in result.record["left_out"]
    assert list(maps["station_name"][~maps["station_used"].any("time")]) == ["S007"]
    assert (maps["ipw"] * np.exp(maps["surface_height"] / 2200)).max() < 26


def test_without_a_background_cells_end_where_the_stations_tell_nothing(calm):
    result, maps = maps_of(calm, bounds_deg=(43, 53, 1, 17), grid_km=20)
    frame, stations = maps.isel(time=0), result.stations
    places = (frame[name].to_numpy()[..., None] for name in ("lat", "lon"))
    apart_km = distance_km(*places, *stations[["lat_deg", "lon_deg"]].to_numpy().T).min(axis=-1)
    assert np.isfinite(frame["ipw"].to_numpy()[apart_km < 150]).all()
    assert np.isnan(frame["ztd"].to_numpy()[apart_km > 300]).all()
    assert frame["gnss_share"].to_numpy()[apart_km < 15].min() > 0.9
    assert "ipw_background" not in maps


def test_a_grid_beyond_the_memory_is_refused_at_once(calm, monkeypatch):
    monkeypatch.setattr(mapping, "_memory_bytes", lambda: 2e9)
    with pytest.raises(InputError, match=r"cells need about .* GB"):
        maps_of(calm, grid_km=0.12)


def test_only_changed_days_are_mapped_again(tmp_path, monkeypatch):
    hours = [0, 1, 24 * 30, 24 * 30 + 1, 24 * 30 + 2]
    zenith, days, map_day = scattered(6, hours=hours), [], frames._map_day
    monkeypatch.setattr(frames, "_map_day", lambda day, *a: days.append(day) or map_day(day, *a))
    maps_of(solved_run(tmp_path, zenith[zenith["time"] < zenith["time"].max()]))
    solved_run(tmp_path / "fresh", zenith)
    days.clear()
    settings = {"map.grid_km": 10}
    again = run(tmp_path / "fresh/in", tmp_path / "run", settings=settings, pictures=False)
    assert [str(day.midnight)[:10] for day in days] == ["2024-08-11"]
    fresh, maps = maps_of(tmp_path / "fresh/run")
    assert maps.sizes["time"] == 6
    assert again.record["map"] == fresh.record["map"]
    with again.maps as reused:
        xr.testing.assert_equal(reused, maps)


def four_days(folder):
    """Enough for steady offsets, of which one station has a large one."""
    zenith = scattered(8, hours=range(-12, 84, 3))
    zenith.loc[zenith["station"] == "S002", "ipw_mm"] += 2
    return solved_run(folder, zenith)


def edit_a_frame(folder):
    with netCDF4.Dataset(folder / "ipw.nc", "r+") as file:
        file["ipw"][9] += 1


def flip_bytes(path):
    content = np.fromfile(path, np.uint8)
    content[len(content) // 2 :][:200] ^= 0xFF
    content.tofile(path)


def lose_figures_and_damage_evidence(folder):
    (folder / ".gnssmet/cache/maps.json").write_text("[]")
    first, second, *_ = (folder / ".gnssmet/cache/evidence").iterdir()
    flip_bytes(first)
    second.write_bytes(b"")


@pytest.mark.parametrize(
    "damage",
    [
        edit_a_frame,
        lambda folder: flip_bytes(folder / "ipw.nc"),
        lambda folder: os.truncate(folder / "ipw.nc", 9000),
        lose_figures_and_damage_evidence,
    ],
)
def test_what_is_damaged_is_mapped_again(tmp_path, damage):
    first, maps = maps_of(four_days(tmp_path), frame_min=360)
    assert first.record["map"]["offsets_mm"]["S002"] > 1
    damage(first.folder)
    xr.testing.assert_identical(maps_of(first.folder, frame_min=360)[1], maps)


def test_an_interrupted_copy_leaves_netcdf_to_other_threads(tmp_path, monkeypatch):
    first, _ = maps_of(four_days(tmp_path), frame_min=360)
    monkeypatch.setattr(map_file, "append_chunk", Mock(side_effect=KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt) as kept:  # as a notebook keeps the last traceback
        maps_of(first.folder, frame_min=360)
    with ThreadPoolExecutor() as pool:
        assert pool.submit(lambda: LOCK.acquire(False) and not LOCK.release()).result(), kept


def test_workers_make_the_same_maps_from_pickled_tasks(tmp_path):
    solved, sent = four_days(tmp_path / "a"), []

    def spread(function, items):
        for item in items:
            sent.append(pickle.dumps((function, item)))
            yield operator.call(*pickle.loads(sent[-1]))

    with spreading(spread):
        result, maps = maps_of(solved, frame_min=360, grid_km=2)
    alone, expected = maps_of(four_days(tmp_path / "b"), frame_min=360, grid_km=2)
    xr.testing.assert_equal(maps, expected)
    assert result.record["map"] == alone.record["map"]
    assert len(sent) > 12
    assert max(map(len, sent)) < maps["lat"].nbytes


def test_frames_that_straddle_midnight_are_made_once(tmp_path):
    _, maps = maps_of(solved_run(tmp_path, scattered(5, hours=range(10, 15))), frame_min=70)
    bounds = maps["time_bounds"].to_numpy()
    assert (bounds[1:, 0] == bounds[:-1, 1]).all()
    assert bounds[0, 0] <= NOON + 10 * HOUR < NOON + 14 * HOUR <= bounds[-1, 1]


@pytest.mark.filterwarnings("ignore:The ioos_sos checker")
@pytest.mark.parametrize("plane", ["local", "gauss-krueger", "31467", "28992", "2056", "3413"])
def test_the_file_is_cf_and_gdal_places_it(calm, plane, tmp_path):
    runner = pytest.importorskip("compliance_checker.runner")
    result, maps = maps_of(calm, plane=plane, method="linear")
    path, report = str(result.folder / "ipw.nc"), tmp_path / "report.txt"
    runner.CheckSuite.load_all_available_checkers()
    passed, _ = runner.ComplianceChecker.run_checker(
        path, ["cf:1.8"], 0, "strict", output_filename=str(report)
    )
    assert passed, report.read_text()
    if not shutil.which("gdalinfo"):
        pytest.skip("needs gdalinfo")
    info = json.loads(subprocess.check_output(["gdalinfo", "-json", f"NETCDF:{path}:ipw"]))
    corners = [maps[name][[0, -1], [0, -1]].mean() for name in ("lon", "lat")]
    assert_allclose(np.mean(info["wgs84Extent"]["coordinates"][0][:4], axis=0), corners, atol=0.005)
