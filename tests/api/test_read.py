"""The shapes that `read` promises, and values that the sample files state in plain text."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from gnssmet.api.read import read
from gnssmet.atmosphere.lattice import Lattice
from gnssmet.atmosphere.regional import RegionalClimate
from gnssmet.core.errors import InputError
from gnssmet.formats.format import Kind
from gnssmet.formats.weather.calibrated_grid import write_calibrated_grid
from tests.archives.test_station_lists import NGL
from tests.formats.gnss import samples as gnss
from tests.formats.gnss.test_orbex import orbex
from tests.formats.profiles import test_sonde_files as sondes
from tests.formats.solutions import writers as w
from tests.formats.weather import samples as weather
from tests.raytracing.atmospheres import Atmosphere, write_grid, write_model
from tests.simulated import campaign, solved


def terrain(path):
    values = {"elevation": (("lat", "lon"), [[1.0, 2.0, 3.0], [4.0, 5.0, -9999.0]])}
    xr.Dataset(values, {"lat": [47.0, 48.0], "lon": [8.0, 9.0, 10.0]}).to_netcdf(path)


def calibrated(path):
    climate = RegionalClimate(Lattice(45.0, 0.0, 15.0, 5.0, 2, 2), np.ones((5, 2, 4)))
    write_calibrated_grid(path, climate, {})


# Each kind's file, its names (a Dataset's dimensions before the bar), and some of its values.
CASES = {
    Kind.OBSERVATIONS: (
        lambda _: gnss.rinex(),
        "station time_gps satellite signal range_m phase_cycles lost_lock",
        lambda r: r.query("satellite == 'G12' and signal == '2P'").iloc[1, 4:6].astype(float),
        [gnss.value(1, 12, 3), gnss.value(1, 12, 4)],
    ),
    Kind.NAVIGATION: (
        lambda _: gnss.navigation(),
        "satellite time_gps healthy clock_bias_s clock_drift_s_s clock_drift_rate_s_s2 "
        "issue_of_data crs_m delta_n_rad_s m0_rad cuc_rad eccentricity cus_rad sqrt_a_sqrt_m toe_s "
        "cic_rad omega0_rad cis_rad i0_rad crc_m omega_rad omega_dot_rad_s idot_rad_s "
        "x_m y_m z_m vx_m_s vy_m_s vz_m_s ax_m_s2 ay_m_s2 az_m_s2 channel",
        lambda r: r[["clock_bias_s", "sqrt_a_sqrt_m", "x_m"]],
        [[1e-4, 5153.6, np.nan]],
    ),
    Kind.ORBITS: (
        lambda _: gnss.sp3(),
        "time_gps satellite | x_m y_m z_m clock_s",
        lambda r: r.sel(time_gps="2021-01-01T00:15", satellite="G01").to_array(),
        [12.5e-6, 20_001_000, -10_000_500, 14_000_250],
    ),
    Kind.CLOCKS: (
        lambda _: gnss.clk(),
        "time_gps satellite | clock_s",
        lambda r: r["clock_s"].sel(satellite="G01"),
        [-0.25e-3, -0.25e-3],
    ),
    Kind.ATTITUDE: (
        lambda _: orbex(),
        "time_gps satellite | q0 q1 q2 q3",
        lambda r: r.sel(time_gps="2021-01-01T00:00:30", satellite="G01").to_array(),
        [0.5, 0.5, -0.5, 0.5],
    ),
    Kind.ANTENNAS: (
        lambda _: gnss.antex(),
        "calibration azimuth_deg angle_deg | model satellite serial frequency valid_from "
        "valid_until "
        "offset_north_m offset_east_m offset_up_m offset_x_m offset_y_m offset_z_m variation_m",
        lambda r: r.sel(azimuth_deg=180, angle_deg=45).to_array()[:, 0],
        [0.001, 0.002, 0.09, np.nan, np.nan, np.nan, -0.004],
    ),
    Kind.EQUIPMENT: (
        lambda _: gnss.site_log(),
        "station start end receiver antenna radome serial domes east_m north_m up_m",
        lambda r: r["up_m"],
        [np.nan, 0.3, 0.05],
    ),
    Kind.OCEAN_LOADING: (
        lambda _: gnss.blq(),
        "station constituent | lat_deg lon_deg up_amplitude_m up_phase_deg west_amplitude_m "
        "west_phase_deg south_amplitude_m south_phase_deg",
        lambda r: r.sel(station="TEST", constituent="M2").to_array(),
        [0.005, -45] * 3,
    ),
    Kind.POLAR_MOTION: (
        lambda _: gnss.erp(),
        "time x_arcsec y_arcsec",
        lambda r: r.set_index("time").loc["2021-01-01T12:00"],
        [0.06821, 0.3045],
    ),
    Kind.SOLUTION: (
        lambda _: w.trp(w.delays()),
        "station time ztd_m ztd_sigma_m gradient_north_m gradient_east_m gradient_sigma_m zhd_m",
        lambda r: r["ztd_m"],
        w.delays()["ztd_m"],
    ),
    Kind.COORDINATES: (
        lambda _: w.crd(w.delays()),
        "station time lat_deg lon_deg height_m x_m y_m z_m vx_m_yr vy_m_yr vz_m_yr antenna_up_m "
        "estimated",
        lambda r: r[["lat_deg", "lon_deg", "height_m"]],
        w.delays()[["lat_deg", "lon_deg", "height_m"]][:1],
    ),
    Kind.SURFACE_WEATHER: (
        lambda _: gnss.met(),
        "station time pressure_hpa temperature_k humidity_pct lat_deg lon_deg height_m",
        lambda r: r[["pressure_hpa", "temperature_k"]],
        [[1002.5, 268.65], [np.nan, 269.15]],
    ),
    Kind.VMF_GRID: (
        lambda _: weather.vmf_grid(lambda lat, lon: 2 + lat / 1000 + lon / 2500),
        "time lat_deg lon_deg | a_hydrostatic a_wet zhd_m",
        lambda r: r.sel(time="2023-12-31T00", lat_deg=47.5, lon_deg=12.5).to_array(),
        [0.00123, 0.00055, 2.0525],
    ),
    Kind.VMF_SITES: (
        lambda _: weather.vmf_sites(altitude_m=120),
        "station time a_hydrostatic a_wet zhd_m temperature_k vapour_hpa tm_k altitude_m",
        lambda r: r.iloc[0, 2:].astype(float),
        [0.00121, 0.00052, 2.25, 279.65, 8, 271, 120],
    ),
    Kind.VMF_OROGRAPHY: (
        lambda _: weather.orography(lambda lat, lon: lat + 2 * lon),
        "lat_deg lon_deg | height_m",
        lambda r: r["height_m"].sel(lat_deg=47.5, lon_deg=12.5),
        72.5,
    ),
    Kind.GPT3: (
        lambda _: weather.gpt3(),
        "term lat_deg lon_deg | pressure_hpa temperature_k specific_humidity_kg_kg lapse_k_m "
        "a_hydrostatic a_wet vapour_decrease tm_k hydrostatic_gradient_north_m "
        "hydrostatic_gradient_east_m wet_gradient_north_m wet_gradient_east_m undulation_m "
        "altitude_m",
        lambda r: r.sel(term="mean", lat_deg=2.5, lon_deg=2.5).to_array(),
        [1013, 285, 0.006, -0.0065, 0.00123, 0.00055, 2.7, 275, 0, 0, 0, 0, 45, 100],
    ),
    Kind.CALIBRATED_GRID: (
        calibrated,
        "term lat_deg lon_deg | pressure_hpa temperature_k humidity_pct lapse_k_km vapour_decrease",
        lambda r: r["temperature_k"].sel(lat_deg=45, lon_deg=0),
        [283.15 + 1, 11 + 1],  # UNB3m's table
    ),
    Kind.ISD_WEATHER: (
        lambda _: weather.isd_lite(),
        "station time temperature_k dewpoint_k sea_level_pressure_hpa",
        lambda r: r.iloc[0, 2:].astype(float),
        [267.95, 263.05, 1019.8],
    ),
    Kind.ISD_STATIONS: (
        lambda _: weather.isd_history(),
        "station lat_deg lon_deg altitude_m",
        lambda r: r.set_index("station").loc["123456-00007"],
        [62.7, -141.2, 609.6],
    ),
    Kind.SOUNDINGS: (
        lambda _: sondes.igra(),
        "station time release_time lat_deg lon_deg station_altitude_m pressure_hpa "
        "geopotential_height_m temperature_k vapour_hpa provider_ipw_mm",
        lambda r: r[["lat_deg", "pressure_hpa", "geopotential_height_m"]],
        [(-33.8, *level[:2]) for level in sondes.LEVELS],
    ),
    Kind.SONDE_STATIONS: (
        lambda _: sondes.STATIONS,
        "station lat_deg lon_deg altitude_m",
        lambda r: r.set_index("station").loc["HUM00012843"],
        [47.4333, 19.1833, 138],
    ),
    Kind.STATION_LIST: (
        lambda _: NGL,
        "station lat_deg lon_deg active first_day last_day",
        lambda r: r[["lat_deg", "lon_deg"]],
        [(-12.4666, 130.844), (39.5728, -119.7999)],
    ),
    Kind.RADIOMETER: (
        lambda _: sondes.RADIOMETER,
        "station time lat_deg lon_deg height_m elevation_deg swd_m tb1_k tb2_k tmr1_k tmr2_k "
        "c0_m c1_m c2_m",
        lambda r: r["tb1_k"],
        [30, 31],
    ),
    Kind.POINTS: (
        lambda _: "lat_deg,lon_deg,height_m,time\n48,8,300,2024-01-01T06:00\n",
        "lat_deg lon_deg height_m time",
        lambda r: r.iloc[:, :3],
        [[48, 8, 300]],
    ),
    Kind.WEATHER_MODEL: (
        lambda path: write_model(path).read_bytes(),
        "time pressure_hpa lat_deg lon_deg | geopotential_height_m temperature_k "
        "specific_humidity_kg_kg",
        lambda r: r["temperature_k"].sel(pressure_hpa=500)[1, 2, 0],
        Atmosphere().temperature_k(Atmosphere().altitude_of_m(500.0)),
    ),
    Kind.TERRAIN: (
        terrain,
        "lat_deg lon_deg | altitude_m",
        lambda r: r["altitude_m"].sel(lat_deg=48),
        [4, 5, np.nan],
    ),
}


def names(result):
    if isinstance(result, pd.DataFrame):
        return [set(), set(result)]
    return [set(result.dims), set(result.variables) - set(result.dims)]


def written(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize("packed", [False, True], ids=["plain", "gzip"])
@pytest.mark.parametrize("kind", [k for k in Kind if k not in (Kind.TRUTH, Kind.MULTIPATH)])
def test_every_kind_has_its_names_and_values(kind, packed, tmp_path):
    make, promised, pick, expected = CASES[kind]
    path = tmp_path / "722020-12839-2018"  # only its name tells an ISD file's station
    written(path, make(path) or path.read_bytes())
    result = read(written(path, gzip.compress(path.read_bytes(), 1)) if packed else path)
    assert result.attrs["kind"] == kind.value
    assert names(result) == [set(part.split()) for part in promised.rpartition("|")[::2]]
    assert_allclose(pick(result), expected, rtol=1e-9 if kind is Kind.OBSERVATIONS else 1e-6)


def test_the_truth_of_a_campaign():
    path = campaign().folder / "truth.nc"
    assert_allclose(read(path)["ipw_mm"], campaign().zenith["ipw_mm"])
    assert_allclose(read(path, "rays")["swd_m"], campaign().rays["swd_m"])


def test_the_multipath_stacks_of_a_run_lie_where_its_slants_do():
    cells, slants = read(solved().folder / "multipath.nc"), solved().slants
    assert list(cells) == ["station", "date", "azimuth_deg", "elevation_deg", "count", "residual_m"]
    keys = ["azimuth_deg", "elevation_deg"]
    assert cells[keys].merge(slants[keys] // 1 + 0.5).drop_duplicates().shape[0] > 100
    assert 0.001 < cells["residual_m"].std() < 0.02


def test_single_levels_of_a_weather_model(tmp_path):
    fields = {"sp": ("Pa", 95_000.0), "t2m": ("K", 280.0), "z": ("m**2 s**-2", 9.80665 * 500)}
    result = read(write_grid(tmp_path / "m", (46, 45), (9, 10), (0, 1), fields))
    assert result["surface_pressure_hpa"].dims == ("time", "lat_deg", "lon_deg")
    wanted = ["surface_pressure_hpa", "temperature_2m_k", "surface_geopotential_height_m"]
    assert_allclose(result[wanted].mean().to_array(), [950, 280, 500], rtol=1e-6)


def test_a_solution_has_several_tables(tmp_path):
    path = written(tmp_path / "tro", w.sinex_tro(w.delays(), w.sights()))
    assert_allclose(read(path, "paths")["elevation_deg"], w.sights()["elevation_deg"], atol=1e-3)
    assert_allclose(read(path, "coordinates")["lat_deg"], w.delays()["lat_deg"][0])
    with pytest.raises(InputError, match=r"no table 'slants'\. Choose zenith, paths"):
        read(path, "slants")


def test_settings_say_what_a_file_does_not(tmp_path):
    path = written(tmp_path / "t", "station,time,pressure_hpa,temperature_c\nA,03/04/2024,990,5\n")
    for order, date in ("dmy", "2024-04-03"), ("mdy", "2024-03-04"):
        assert read(path, settings={"reading.date_order": order})["time"][0] == pd.Timestamp(date)


def test_a_zip_archive_must_hold_one_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "z", "w") as archive:
        archive.writestr("a", gnss.sp3())
    assert read(tmp_path / "z").attrs["format"] == "SP3 orbits"
    with zipfile.ZipFile(tmp_path / "z", "a") as archive:
        archive.writestr("b", gnss.clk())
    with pytest.raises(InputError, match="holds 2 files"):
        read(tmp_path / "z")


def test_a_runs_own_file_points_to_open_run():
    with pytest.raises(InputError, match="open_run"):
        read(solved().folder / "solution.nc")


def test_what_cannot_be_read_is_named(tmp_path):
    with pytest.raises(InputError, match=r"notes: its format is not recognised"):
        read(written(tmp_path / "notes", "Dear colleague\n"))
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "nowhere")
    with pytest.raises(InputError, match="is a folder"):
        read(tmp_path)
    with pytest.raises(InputError, match="no table 'zenith'"):
        read(written(tmp_path / "sp3", gnss.sp3()), "zenith")
