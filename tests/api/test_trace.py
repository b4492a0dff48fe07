import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from gnssmet.api.trace import trace
from gnssmet.atmosphere.blind_models import unb3m
from gnssmet.atmosphere.surface_models import saastamoinen_zhd
from gnssmet.core.errors import InputError
from gnssmet.geodesy.frames import curvature_radius_m
from gnssmet.geodesy.heights import geoid_undulation_m
from tests.raytracing.atmospheres import HOUR, M_PER_DEG, START, Atmosphere, write_model

pytestmark = pytest.mark.usefixtures("notices")
ATMOSPHERE = Atmosphere()


def point(lat_deg=45.0, lon_deg=10.0, altitude_m=500.0, time=START):
    height_m = altitude_m + geoid_undulation_m(lat_deg, lon_deg)
    return pd.DataFrame(
        [{"lat_deg": lat_deg, "lon_deg": lon_deg, "height_m": height_m, "time": time}]
    )


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """It rises by 40 m in the first hour; the last epoch is a day later."""
    lift_m = np.array([0.0, 40, 0])[:, None, None, None]
    return write_model(tmp_path_factory.mktemp("model") / "m.nc", lift_m, (0, 1, 25))


def test_the_command_prints_a_row_for_each_good_sounding(tmp_path, gnssmet_cli):
    ascents = [ATMOSPHERE.sounding("A", foot_m=300.0), ATMOSPHERE.sounding("B")[:7]]
    pd.concat(ascents).to_csv(tmp_path / "s.csv", index=False)
    code, output, errors = gnssmet_cli("trace", tmp_path, "--vmf1")
    table, true = pd.read_csv(io.StringIO(output)), ATMOSPHERE.zenith(300.0)
    assert code == 0
    assert output.startswith("station,time,lat_deg,lon_deg,height_m,zhd_m,zwd_m,ipw_mm,tm_k,")
    assert_allclose(table[["zhd_m", "zwd_m"]], [[true["zhd_m"], true["zwd_m"]]], atol=1e-4)
    assert table["height_m"][0] == pytest.approx(300 + geoid_undulation_m(45, 10), abs=0.01)
    assert "1 of 2 soundings (B) fail quality control: fewer than 8 levels" in errors


def test_soundings_without_a_position_say_so_or_take_one_from_the_settings(tmp_path, notices):
    ATMOSPHERE.sounding("12345").drop(columns=["lat_deg", "lon_deg"]).to_csv(tmp_path / "s.csv")
    assert trace(tmp_path)["lat_deg"].isna().all()
    assert "No position for 12345" in notices[0].message
    placed = trace(tmp_path, settings={"reading.positions": {"12345": [-5, 30, 0]}})
    assert placed[["lat_deg", "lon_deg"]].values.tolist() == [[-5, 30]]


def test_a_pair_of_sondes_sees_the_moister_one_as_more_delay(tmp_path):
    moist = Atmosphere(lat_deg=42.0, sea_level_vapour_hpa=15.0).sounding("SOUTH", START + HOUR)
    far = ATMOSPHERE.sounding("FAR", lon_deg=40.0)
    pd.concat([ATMOSPHERE.sounding("NORTH"), moist, far]).to_csv(tmp_path / "s.csv", index=False)
    table = trace(tmp_path, pairs=True, elevation_deg=10).set_index("station")
    assert table["toward"].to_dict() == {"NORTH": "SOUTH", "SOUTH": "NORTH"}
    assert_allclose(np.cos(np.radians(table["azimuth_deg"])), [-1, 1])
    # The gradient of an exponential field is its scale height times that of its zenith delay.
    gradient_m = 1720 * 0.25 * ATMOSPHERE.zenith()["zwd_m"] / (3 * M_PER_DEG)
    assert_allclose(table["asymmetry_wet_m"], [31.5 * gradient_m, -31.5 * gradient_m], rtol=0.06)


def test_a_point_between_epochs_gets_what_lies_between(model):
    points = pd.concat([point(45.4, 9.3, time=START + hours * HOUR) for hours in (0, 1)])
    points = pd.concat([points, point(45.4, 9.3, time=np.datetime64("2024-02-08T00:15"))])
    table = trace(model, points)
    for row, lift_m in enumerate([0, 40, 10]):
        true = ATMOSPHERE.zenith(500.0 - lift_m)
        assert_allclose(
            table.loc[row, ["zhd_m", "zwd_m"]].astype(float),
            [true["zhd_m"], true["zwd_m"]],
            atol=1.5e-4,
        )


def test_points_come_from_a_file_or_from_options(model, tmp_path, gnssmet_cli):
    (tmp_path / "p.csv").write_text("lat_deg,lon_deg,height_m,time\n45,10,500,2024-02-08T01:00\n")
    by_file = gnssmet_cli("trace", model, "--points", tmp_path / "p.csv")[1].splitlines()
    by_options = gnssmet_cli("trace", model, "--lat", 45, "--lon", 10, "--height", 500)[
        1
    ].splitlines()
    assert len(by_options) == 4
    assert by_file[1] == by_options[2]


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ({"lat_deg": 46.02}, "area"),
        ({"lon_deg": -170.0}, "area"),
        ({"time": START - np.timedelta64(1, "m")}, "times"),
        ({"time": START + 26 * HOUR}, "times"),
        ({"time": START + 12 * HOUR}, "times"),
        ({"time": "yesterday"}, "cannot be read"),
        ({"altitude_m": np.nan}, "no place"),
    ],
)
def test_a_point_that_the_model_does_not_cover_is_an_error(model, where, cause):
    with pytest.raises(InputError, match=cause):
        trace(model, pd.concat([point(), point(**where)]))


@pytest.mark.parametrize(
    "options",
    [
        ["--elevation", 1],
        ["--elevation", "nan"],
        ["--azimuth", 0],
        ["--lat", 45],
        ["--vmf1"],
        ["--pairs", "--elevation", 5],
    ],
)
def test_options_that_make_no_sense_are_refused(model, gnssmet_cli, options):
    code, _, errors = gnssmet_cli("trace", model, *options)
    assert (code, errors.count("Error: ")) == (2, 1)


@pytest.mark.parametrize("place", [(45.0, 10.0), (45.2, 9.5), (45.0, 11.0)])
def test_a_tilted_atmosphere_gives_back_its_gradient(tmp_path, place):
    north, east, true = -2e-4, 1e-4, ATMOSPHERE.zenith(1000.0)
    steps = np.array([-1, 0, 1])
    east_m = np.radians(steps) * curvature_radius_m(45.0) * 1.0017 * np.cos(np.radians(45))
    lift_m = north * M_PER_DEG * -steps[:, None] + east * east_m
    path = write_model(tmp_path / "m.nc", lift_m)
    found = trace(path, point(*place, 1000.0), elevation_deg=10, azimuth_deg=180).iloc[0]
    # Gravity grows northward, so less air makes the same pressure; that air lies 6.8 km up.
    lighter = 0.0053 / 6.37e6 * 6800
    for part, delay, slope in ("hydrostatic", "zhd_m", north - lighter), ("wet", "zwd_m", north):
        gradient_m = [found[f"{part}_gradient_{way}_m"] for way in ("north", "east")]
        assert_allclose(gradient_m, np.array([slope, east]) * found[delay], rtol=0.015)
    # Niell takes the slope in geopotential, which that same gravity lessens at 11.8 km.
    slopes = dict.fromkeys(["chen_herring", "davis", "tilting"], lighter - north)
    for form, slope in (slopes | {"niell": -north - lighter * 11.8 / 6.8}).items():
        assert found[f"asymmetry_{form}_m"] == pytest.approx(slope * true["zhd_m"] * 30.3, rel=0.04)


def test_a_global_grid_has_no_seam_and_no_gradient_at_the_pole(tmp_path):
    lon_deg = np.arange(0, 360, 10)
    lift_m = 100 * np.sin(np.radians(lon_deg))
    path = write_model(tmp_path / "m.nc", lift_m, (0,), (90, 0, -90), lon_deg)
    table = trace(path, pd.concat([point(0, -5), point(0, 5), point(90, 0)]))
    east_m = table["hydrostatic_gradient_east_m"]
    assert_allclose(east_m, 100 / 6.378e6 * table["zhd_m"] * [1, 1, np.nan], rtol=0.015)


def test_humidity_may_end_at_300_hpa_but_no_lower(model, tmp_path):
    fields = xr.load_dataset(model)
    level = fields[fields["q"].dims[1]]
    for top_hpa in 300, 500:
        fields.assign(q=fields["q"].where(level >= top_hpa)).to_netcdf(tmp_path / f"{top_hpa}.nc")
    whole_mm = trace(model, point())["ipw_mm"].item()
    assert trace(tmp_path / "300.nc", point())["ipw_mm"].item() == pytest.approx(whole_mm, rel=0.01)
    with pytest.raises(InputError, match="no usable levels"):
        trace(tmp_path / "500.nc", point())


def test_a_field_in_an_unknown_unit_is_refused_for_that(model, tmp_path):
    fields = xr.load_dataset(model)
    fields["t"].attrs["units"] = "degF"
    fields.to_netcdf(tmp_path / "f.nc")
    with pytest.raises(InputError, match="the unit of t, 'degf', is not understood"):
        trace(tmp_path, point())


def test_a_grids_file_is_no_input_and_replaces_none_of_the_users(model, tmp_path, notices):
    options = {"out": tmp_path, "altitude_m": 0.0, "pictures": False}
    options["settings"] = {"time.start": "2024-02-09"}
    for _ in range(2):
        trace([model, tmp_path], **options)
    assert not [notice for notice in notices if notice.left_out]
    (tmp_path / "traced.nc").write_text("mine")
    with pytest.raises(InputError, match="is not replaced"):
        trace(model, **options)
    assert (tmp_path / "traced.nc").read_text() == "mine"


def test_a_whole_grid_becomes_a_file_and_pictures(model, tmp_path):
    table = trace(model, out=tmp_path, altitude_m=800.0, settings={"time.start": "2024-02-09"})
    names = [f"{name}_2024-02-09T0100.png" for name in ("delays", "gradients")]
    assert {path.name for path in tmp_path.glob("[!.]*")} == {
        *names,
        "traced.nc",
        "unb3m_2024-02-09T0100.png",
    }
    zwd_m = ATMOSPHERE.zenith(800.0)["zwd_m"]
    with xr.open_dataset(tmp_path / "traced.nc") as maps:
        assert list(maps["time"]) == list(table["time"]) == [START + 25 * HOUR]
        assert_allclose(maps["zwd_m"], zwd_m, atol=1e-4)
        assert_allclose(
            maps["zwd_minus_unb3m_m"][0, 1], zwd_m - unb3m(45, 800, 40.04).zwd_m, atol=1e-4
        )


def test_perth_agrees_with_wyomings_own_water(shared):
    table = trace(sorted((shared / "weather/wyoming").glob("*.gz")))
    assert len(table) >= 0.95 * (len(table) + sum(table.attrs["rejected"].values()))
    assert np.sqrt(((table["ipw_mm"] - table["provider_ipw_mm"]) ** 2).mean()) < 0.5


@pytest.mark.parametrize("name", ["USM00072403-data-beg2016.txt.zip", "AUM00011035-data.txt.gz"])
def test_traced_zhd_agrees_with_saastamoinen(shared, name):
    table = trace(shared / "weather/igra" / name)
    model_m = saastamoinen_zhd(table["pressure_hpa"], table["lat_deg"], table["altitude_m"])
    assert len(table) > 300
    assert max(abs((table["zhd_m"] - model_m).mean()), (table["zhd_m"] - model_m).std()) < 1e-3


@pytest.mark.parametrize(
    ("name", "most_mm"),
    [("gfs.t12z.pgrbf120.2p5deg.grib2", 0.25), ("nam.t00z.awp21100.tm00.grib2", 0.5)],
)
def test_real_models_give_back_their_own_water(shared, tmp_path, name, most_mm):
    pytest.importorskip("eccodes")
    from benchmarks.raytracing import own_field

    path = shared / "weather/nwp" / name
    trace(path, out=tmp_path, pictures=False)
    with xr.open_dataset(tmp_path / "traced.nc") as maps:
        assert_allclose(maps["lat"].values.ravel(), own_field(path, "pwat", "latitudes"), atol=1e-4)
        difference_mm = maps["ipw_mm"].values.ravel() - own_field(path, "pwat")
    assert np.sqrt((difference_mm**2).mean()) < most_mm


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("nwp/euroc_2022_all_windows.nc", "no humidity"),
        ("nwp/ERA-5_2020_01_30", "model levels"),
        ("nwp/era5_re_resl", "only single levels in .*era5_re_resl"),
        ("igra/SWM00002527_derived", "derived"),
    ],
)
def test_real_files_that_cannot_be_traced_are_refused(shared, name, cause):
    with pytest.raises(InputError, match=cause):
        trace(next((shared / "weather").glob(f"{name}*")))
