import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gnssmet.api.solve import solve
from gnssmet.api.trace import trace
from gnssmet.atmosphere.mapping import gmf, vmf1_mapping, vmf3_mapping
from gnssmet.atmosphere.settings import WeatherSettings
from gnssmet.atmosphere.surface_models import saastamoinen_zhd
from gnssmet.core.errors import InputError
from gnssmet.formats.settings import ReadingSettings
from gnssmet.geodesy.heights import Site, geoid_undulation_m
from gnssmet.inputs.survey import survey
from gnssmet.inputs.weather import choose_mapping, choose_weather, without_far_weather
from tests.atmosphere.air import hours, row
from tests.formats.weather import samples

GRIDS = {f"VMF3.H{h}": samples.vmf_grid(epoch=f"2023 12 31 {h}") for h in ("00", "06")}
GROUND = {"orography": samples.orography()}
BAROMETER = {"met.csv": "station,time,pressure_hpa,temperature_c\nS000,2023-12-31T00:00,975,5\n"}


def chosen(folder, files=(), **settings):
    for name in files:
        (folder / name).write_text(files[name])
    with survey([folder], ReadingSettings()) as inputs:
        wanted = WeatherSettings(**settings)
        return choose_weather(inputs, wanted), choose_mapping(inputs, wanted)


def test_each_source_goes_before_the_poorer_ones(tmp_path, notices):
    steps = [
        {},
        {"gpt3.grd": samples.gpt3()},
        GRIDS | GROUND,
        {"sites": samples.vmf_sites(zhd_m=2.22)},
        BAROMETER,
    ]
    airs = [chosen(tmp_path, files)[0](row(1), hours(2)).take((0, 0)) for files in steps]
    assert [air.source for air in airs] == ["gpt", "gpt3", "vmf3", "vmf3 site", "barometer"]
    assert (np.diff([air.pressure_sigma_hpa for air in airs]) <= 0).all()
    assert airs[-1].pressure_hpa == pytest.approx(975)
    assert not notices


@pytest.mark.parametrize("place", [(47.0, 11.0, 2000.0), (-38.0, 179.0, 30.0), (50.0, -1.0, 100.0)])
def test_a_grid_over_rough_ground_gives_the_pressure_at_the_antenna(tmp_path, place):
    def standard_hpa(altitude_m):
        return 1013.25 * (1 - 0.0065 * altitude_m / 288.15) ** 5.256

    def ground_m(lat, lon):
        return place[2] + (300 if (lat + lon) % 10 else -20)

    def zhd_m(lat, lon):
        altitude_m = ground_m(lat, lon) - geoid_undulation_m(lat, lon)
        return saastamoinen_zhd(standard_hpa(altitude_m), lat, altitude_m)

    files = {
        "grid": samples.vmf_grid(zhd_m, a=(0.001245, 0.0005)),
        "ground": samples.orography(ground_m),
    }
    site = Site.at("SITE", *place)
    air = chosen(tmp_path, files)[0]([site], hours(1))
    assert_allclose(air.pressure_hpa, standard_hpa(site.altitude_m), atol=0.7)


def test_without_an_orography_a_grid_gives_only_its_mapping_function(tmp_path, notices):
    source, mapping = chosen(tmp_path, GRIDS)
    (site,), time = row(1), hours(6)
    assert (source([site], time).source == "gpt").all()
    assert "orography_ell_5x5" in notices[0].message
    assert_allclose(mapping(site, time, 5.0), vmf3_mapping(0.00123, 0.00055, 48, 8, time, 5.0, 300))


def test_pressure_and_mapping_fade_where_the_grids_end(tmp_path):
    source, mapping = chosen(tmp_path, GRIDS | GROUND)
    (site,), time = row(1), hours(0, 60, 0.25)
    assert np.abs(np.diff(source([site], time).pressure_hpa)).max() < 0.15  # of 15 hPa in all
    off = np.array(mapping(site, time, 5.0)) - gmf(site, time, 5.0)
    assert (np.abs(np.diff(off)).max(axis=1) < 0.02 * np.abs(off[:, 0])).all()
    assert_allclose(off[:, -1], 0, atol=1e-12)


def test_a_site_file_serves_its_station_and_draws_no_front_at_the_next(tmp_path):
    sites, time = row(2), hours(6)
    source, mapping = chosen(tmp_path, {"sites": samples.vmf_sites(altitude_m=sites[0].altitude_m)})
    air = source(sites, time)
    assert_allclose(air.delays_m(sites, time)[0][0], 2.25, atol=2e-5)
    assert_allclose(air.delays_m(sites, time)[0][1], 2.25, atol=1e-3)
    assert_allclose(air.tm_k[0], 271, atol=0.01)
    assert_allclose(
        mapping(sites[0], time, 5.0)[0], vmf1_mapping(0.00121, 0.00052, 48, time, 5.0)[0]
    )
    assert_allclose(mapping(sites[1], time, 5.0)[0], gmf(sites[1], time, 5.0)[0])


def test_a_namesake_in_a_site_file_is_not_used(tmp_path, notices):
    source, _ = chosen(tmp_path, {"sites": samples.vmf_sites(altitude_m=30)})
    assert source(row(1), hours(1)).source[0, 0] == "gpt"
    assert "share the name" in notices[0].message


@pytest.mark.parametrize(
    "settings", [{"mapping": "vmf1"}, {"source": "gpt3"}, {"source": "calibrated"}]
)
def test_a_named_source_must_be_there(tmp_path, notices, settings):
    with pytest.raises(InputError):
        chosen(tmp_path, GRIDS, **settings)


def test_only_the_grids_next_to_a_span_bear_on_it(tmp_path):
    for hour in ("00", "06", "12", "18"):
        (tmp_path / f"VMF3.H{hour}").write_text(GRIDS["VMF3.H00"].replace("31 00", f"31 {hour}"))
    with survey([tmp_path], ReadingSettings()) as inputs:
        kept = without_far_weather(inputs, *hours(7, 12, 4))
    assert [file.source.name for file in kept.files] == ["VMF3.H06", "VMF3.H12"]


def test_three_real_grids_agree_with_the_barometer_at_zimmerwald(shared):
    sites, time = (
        [Site.at("ZIMM", 46.8771, 7.4653, 956.4)],
        np.array(["2021-01-01T05:55"], "datetime64[ns]"),
    )
    for name in ("vmf1", "5x5", "1x1"):
        air = chosen(shared / "weather/vmf" / name)[0](sites, time)
        assert abs(air.pressure_hpa - 901.1) < 2 * air.pressure_sigma_hpa < 4


def test_a_weather_model_supplies_the_main_job_and_its_edge_draws_no_front(shared, tmp_path):
    model = shared / "weather/nwp/ERA-5_2018_03_27_T13_00_00.nc"
    places = pd.DataFrame(
        {"station": ["INSI", "OUTS"], "lat_deg": [21.3, 21.7], "lon_deg": -106.5, "height_m": 0.0}
    )
    delays = places.merge(
        pd.DataFrame({"time": ["2018-03-27T13:00", "2018-03-27T14:00"]}), how="cross"
    )
    delays.assign(ztd_m=2.45).to_csv(tmp_path / "delays.csv", index=False)
    run = solve([tmp_path / "delays.csv", model], tmp_path / "run")
    inside, outside, later = (run.zenith.iloc[i] for i in range(3))
    traced = trace(model, places[:1].assign(time=inside.time)).iloc[0]
    assert (inside.pressure_hpa, inside.tm_k) == pytest.approx(
        (traced.pressure_hpa, traced.tm_k), abs=0.01
    )
    assert [inside.met_source, outside.met_source, later.met_source] == [
        "weather model",
        "nearby weather model",
        "weather model",
    ]
    assert outside.ipw_mm == pytest.approx(inside.ipw_mm, abs=0.3)
    assert 1e-6 < abs(inside.hydrostatic_gradient_north_m) < 1e-3
    assert any("does not cover OUTS" in warning for warning in run.warnings)

    with survey([model], ReadingSettings()) as inputs:
        mapping = choose_mapping(inputs, WeatherSettings())
    site, time = Site.at(*places.iloc[0]), inside.time.to_datetime64()
    ray = trace(model, places[:1].assign(time=inside.time), elevation_deg=5.0).iloc[0]
    assert mapping(site, time, 5.0) == pytest.approx(
        (ray.hydrostatic_factor, ray.wet_factor), rel=5e-4
    )


def test_a_model_on_single_levels_gives_what_it_has(shared, notices):
    files = [
        shared / "weather/nwp" / name
        for name in ("era5_re_resl_20230101_to_20230131.nc", "era5_to.nc")
    ]
    with survey(files, ReadingSettings()) as inputs:
        source = choose_weather(inputs, WeatherSettings())
    air = source(
        [Site.at("YUKN", 65.0, -138.2, 1000.0)], np.array(["2023-01-10"], "datetime64[ns]")
    )
    assert air.tm_k == pytest.approx(70.2 + 0.72 * air.temperature_k)
    assert (air.tm_sigma_k, air.source) == (pytest.approx(4.7), "gpt")
    assert "gives no pressure" in notices[0].message


@pytest.mark.parametrize(("lat_deg", "cost"), [(5, "about 1 mm"), (-55, "about 4 mm")])
def test_the_warning_of_a_climatology_fits_the_latitude(tmp_path, lat_deg, cost):
    header = "station,time,lat_deg,lon_deg,height_m,ztd_m\n"
    (tmp_path / "delays.csv").write_text(f"{header}SITE,2024-01-01T06:00,{lat_deg},8,50,2.4\n")
    assert cost in " ".join(solve(tmp_path / "delays.csv", tmp_path / "run").warnings)
