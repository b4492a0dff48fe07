import operator
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from gnssmet.api.map_run import map_run
from gnssmet.api.sample import sample
from gnssmet.api.solve import solve
from gnssmet.api.trace import trace
from gnssmet.atmosphere.lattice import global_lattice
from gnssmet.atmosphere.vmf import VmfGrid
from gnssmet.atmosphere.water import pwv_conversion_factor
from gnssmet.core.threads import spreading
from gnssmet.formats.background_file import StoredBackground
from gnssmet.geodesy.frames import distance_km
from gnssmet.geodesy.heights import geoid_undulation_m
from gnssmet.maps.background import (
    MAX_KEPT_EPOCHS,
    MIN_KEPT_POINTS,
    Background,
    axes_around,
    epoch_weights,
    vmf_columns,
)
from gnssmet.maps.kriging import KrigingInterpolator
from gnssmet.pipeline import background as keeping
from tests.maps.networks import (
    HOUR,
    NOON,
    Sky,
    measured,
    places,
    readings_of,
    scattered,
    stations_at,
)


def write_model(path, half_width_deg):
    """Air that is twice as moist 7° to the east, with a moist band at 9° E."""
    level = np.array([1000, 925, 850, 700, 600, 500, 400, 300, 200, 100.0])
    lat, lon = (c + np.arange(-half_width_deg, half_width_deg + 0.1, 0.5) for c in (48, 9))
    height_m = 44_330 * (1 - (level / 1013.25) ** 0.19026)[:, None, None]
    pattern = 2 ** ((lon - 9) / 7) * (1 + 0.6 * np.exp(-((lon - 9) ** 2) / 0.5))
    shape, names = (2, len(level), len(lat), len(lon)), ("time", "level", "latitude", "longitude")
    fields = {
        "z": (9.80665 * height_m, "m**2 s**-2"),
        "t": (np.maximum(288.15 - 0.0065 * height_m, 216.65), "K"),
        "q": (0.004 * np.exp(-height_m / 2400) * pattern, "kg kg**-1"),
    }
    xr.Dataset(
        {k: (names, np.broadcast_to(v, shape), {"units": u}) for k, (v, u) in fields.items()},
        {"time": [NOON, NOON + HOUR], "level": ("level", level, {"units": "hPa"})}
        | {"latitude": lat, "longitude": lon},
    ).to_netcdf(path)


def points_at(east_km, north_km=0.0, altitude_m=300.0):
    return stations_at(*np.broadcast_arrays(east_km, north_km), altitude_m).assign(time=NOON)


def solved_over_model(folder, half_width_deg):
    """Stations that are 10 % moister than the model, and the model's file, outside the inputs."""
    (folder / "in").mkdir()
    write_model(model := folder / "model.nc", half_width_deg)
    points = points_at(*np.mgrid[-90:91:45, -60:61:60].reshape(2, -1))
    points = pd.concat([points, points.assign(time=NOON + HOUR)], ignore_index=True)
    traced = trace(model, points=points)
    delays = points.assign(ztd_m=traced["zhd_m"] + 1.1 * traced["zwd_m"], ztd_sigma_m=0.001)
    delays.to_csv(folder / "in/delays.csv", index=False)
    shutil.copy(model, folder / "in")
    run = solve(folder / "in", folder / "run")
    shutil.rmtree(folder / "in")
    return run, model


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    return solved_over_model(tmp_path_factory.mktemp("background"), 10)


def test_the_stations_departure_fades_into_the_model(solved):
    run, model = solved
    points = points_at([0, 150, -570, 570, 620], altitude_m=np.array([300, 300, 0, 1500, 0.0]))
    found, traced = sample(run, points), trace(model, points=points)
    ratio = found["ipw_mm"] / traced["ipw_mm"]
    assert ratio[0] == pytest.approx(1.1, abs=0.015)
    assert ratio[1] == pytest.approx(1.1, abs=0.03)
    assert_allclose(ratio[2:4], 1.02, atol=0.045)
    assert_allclose((found["ztd_m"] - found["zwd_m"])[:4], traced["zhd_m"][:4], atol=0.002)
    assert found["gnss_share"][3] < 0.05 < 0.95 < found["gnss_share"][0]
    assert found["empty_because"][4].startswith("over 500 km")
    assert sample(run, points, settings={"map.background": False})["ipw_mm"][2:].isna().all()


def test_the_maps_hold_the_model_itself(solved):
    run, model = solved
    run = map_run(run, settings={"map.grid_km": 40, "map.altitude_m": 700}, pictures=False)
    with run.maps as maps:
        cells = maps["ipw_background"][0].to_dataframe().reset_index(drop=True)
    points = cells.rename(columns={"lat": "lat_deg", "lon": "lon_deg"}).assign(height_m=748.0)
    assert_allclose(cells["ipw_background"], trace(model, points=points)["ipw_mm"], rtol=0.05)
    assert run.record["map"]["background"] == "weather model"


def test_workers_keep_the_same_background(solved, tmp_path, monkeypatch):
    sent = []

    def spread(function, items):
        for item in items:
            sent.append(item)
            yield operator.call(*pickle.loads(pickle.dumps((function, item))))

    monkeypatch.setattr(keeping, "EPOCHS_PER_TASK", 1)
    with spreading(spread):
        run, _ = solved_over_model(tmp_path, 10)
    assert sum(isinstance(item, keeping._Part) for item in sent) == 2
    found, expected = (xr.load_dataset(r.folder / "background.nc") for r in (run, solved[0]))
    xr.testing.assert_identical(found, expected)


def test_a_small_model_is_not_stretched_beyond_its_area(tmp_path):
    found = sample(solved_over_model(tmp_path, 2)[0], points_at([200, 450]))
    assert list(found["ipw_mm"].notna()) == [True, False]
    assert "no weather model" in found["empty_because"][1]


@pytest.mark.parametrize("centre", [(48, 0), (-17, 180), (89, 0)])
def test_a_vmf_grid_gives_its_own_delays_at_its_orography(centre):
    lattice = global_lattice(2592)
    values = np.tile([[0.0012], [0.0005], [2.3]], lattice.size)
    grid = VmfGrid("vmf3", NOON, lattice, values, np.full(lattice.size, 0.1))
    lat_deg, lon_deg = places([0, 90, -50], [0, 40, 60], centre)
    region, readings = readings_of(measured(stations_at([0, 90, -50], [0, 40, 60], 0.0, centre)))
    axes = axes_around(lat_deg, lon_deg, np.array([87.5, 2.5]), np.full(2, 5.0))
    nodes = np.meshgrid(lattice.lat_deg, lattice.lon_deg, indexing="ij")
    columns = vmf_columns(grid, geoid_undulation_m(*nodes).ravel() + 500, axes)
    stored = StoredBackground("VMF3", axes, np.array([NOON]), columns[None])
    field = Background(stored, region.plane).at(NOON, readings.xyz_m)
    ipw_mm, zhd_m, tm_k = np.exp(field.logarithms(np.array([[4e5, 0, 500], [0, -4e5, 500]])))
    assert_allclose(ipw_mm / pwv_conversion_factor(tm_k), 100, rtol=1e-3)
    assert_allclose(zhd_m, 2.3, rtol=1e-4)


def test_epochs_are_joined_or_held_but_not_for_long():
    epochs = NOON + np.array([0, 6, 48]) * HOUR
    weights = [epoch_weights(epochs, NOON + hours * HOUR) for hours in (-4, -3, 3, 8, 20)]
    assert weights == [{}, {0: 1}, {0: 0.5, 1: 0.5}, {1: 1}, {}]


def test_a_station_in_a_moist_band_that_the_model_has_is_no_outlier():
    zenith = scattered(30, width_km=1500, relief_m=0, sky=Sky(12.0, 0.02))
    region, readings = readings_of(zenith, reach_km=2000)
    lat_deg, lon_deg = region.stations[["lat_deg", "lon_deg"]].to_numpy().T
    axes = axes_around(lat_deg, lon_deg, np.zeros(2), np.full(2, 0.5))

    def moister(lat, lon):
        return 1 + 1.5 * np.exp(-((distance_km(lat, lon, lat_deg[7], lon_deg[7]) / 80) ** 2))

    zenith["ipw_mm"] *= moister(zenith["lat_deg"].to_numpy(), zenith["lon_deg"].to_numpy())
    values = np.ones((1, 3, *map(len, axes)))
    values[0, 0] = 12 * moister(axes.lat_deg[:, None], axes.lon_deg)
    background = Background(StoredBackground("", axes, np.array([NOON]), values), region.plane)
    for prior, outliers in ((None, [7]), (background, [])):
        readings = readings_of(zenith, region=region, background=prior)[1]
        field = KrigingInterpolator(readings).fit(next(readings.at(np.array([NOON]))))
        assert list(np.flatnonzero(~field.used)) == outliers


def test_what_is_kept_of_a_map_serves_only_its_own_points_and_epochs():
    region, readings = readings_of(scattered(8))
    axes = axes_around(
        *region.stations[["lat_deg", "lon_deg"]].to_numpy().T, np.zeros(2), np.ones(2)
    )
    random, hour = np.random.default_rng(1), np.timedelta64(60, "m")
    values = random.uniform(5, 50, (4, 3, *map(len, axes)))
    stored = StoredBackground("", axes, NOON + hour * np.arange(4), values)
    background = Background(stored, region.plane)
    maps_m = random.uniform(0, [1e5, 1e5, 2000], (2, MIN_KEPT_POINTS, 3))
    for third in (1, 2, 4, 8, 1):
        field = background.at(NOON + third * hour // 3, readings.xyz_m)
        for xyz_m in maps_m:
            afresh = field.logarithms(xyz_m[:50])
            assert np.abs(field.logarithms(xyz_m)[:, :50] - afresh).max() < 1e-5
            assert np.abs(np.log(field.ipw_mm(xyz_m)[:50]) - afresh[0]).max() < 1e-5
    assert len(field.kept) == MAX_KEPT_EPOCHS
