"""The simulated world against closed forms, published models and itself."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from gnssmet.api.demo import DEMO_NETWORK
from gnssmet.atmosphere.mapping import gmf
from gnssmet.atmosphere.surface_models import saastamoinen_zhd
from gnssmet.atmosphere.water import pwv_conversion_factor, weighted_mean_temperature
from gnssmet.config.network import configure, find_network
from gnssmet.core.observations import join_observations
from gnssmet.estimation.preprocessing import melbourne_wubbena_cycles
from gnssmet.estimation.signals import choose_signals
from gnssmet.formats.gnss.observations import read_observations
from gnssmet.formats.source import Source
from gnssmet.geodesy.constants import EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S
from gnssmet.geodesy.frames import distance_matrix_km, ecef_to_geodetic, local_axes
from gnssmet.geodesy.heights import Site
from gnssmet.geodesy.time import duration
from gnssmet.simulation.land import Land
from gnssmet.simulation.satellites import Satellites
from gnssmet.simulation.settings import SimulationSettings
from tests.simulated import campaign

SIDEREAL_DAY_S = 2 * np.pi / EARTH_ROTATION_RAD_S
TWO_DAYS = {"stations": 1, "start": "2024-07-12T21:00", "hours": 27, "noise": False}


def built_in(**changes):
    return configure(find_network(DEMO_NETWORK), None, {"simulation": changes}).settings.simulation


def test_sixteen_sites_stand_170_to_800_m_high_on_the_terrain():
    land = Land(built_in())
    sites = pd.DataFrame(land.sites)
    assert len(sites) == 16
    assert sites["height_m"].between(170, 800).all()
    ground_m = land.altitude_m(sites["lat_deg"].to_numpy(), sites["lon_deg"].to_numpy())
    assert_allclose(ground_m, sites["altitude_m"], atol=0.1)


def test_terrain_has_the_rhine_valley_the_black_forest_and_the_jura():
    kehl, feldberg, lemberg = Land(built_in()).altitude_m(
        np.array([48.57, 47.87, 48.15]), np.array([7.81, 8.0, 8.75])
    )
    assert kehl < 200 < 750 < lemberg < feldberg


@pytest.mark.parametrize("centre", [None, (-17.0, 180.0), (90.0, 0.0)])
def test_generated_sites_are_as_dense_as_the_named_ones(centre):
    def nearest_km(land):
        sites = pd.DataFrame(land.sites)
        apart_km = distance_matrix_km(sites["lat_deg"].to_numpy(), sites["lon_deg"].to_numpy())
        return np.sort(apart_km)[:, 1]

    land = Land(built_in(stations=160, centre=centre))
    assert len({site.name for site in land.sites}) == 160
    assert nearest_km(land).min() > 10
    assert nearest_km(land).mean() == pytest.approx(nearest_km(Land(built_in())).mean(), rel=0.25)
    lat_deg, lon_deg = land.grid_deg()
    for site in land.sites:
        assert lat_deg[0] <= site.lat_deg <= lat_deg[-1]
        assert (site.lon_deg - lon_deg[0]) % 360 <= lon_deg[-1] - lon_deg[0]


def test_orbits_obey_gravity():
    satellites = Satellites(SimulationSettings(systems="GREC"))
    every = np.arange(len(satellites.names))
    before, now, after = satellites.inertial_m(every, np.array([[4999.0], [5000.0], [5001.0]]))
    gravity = -EARTH_GM_M3_S2 * now / np.linalg.norm(now, axis=1, keepdims=True) ** 3
    assert_allclose(before - 2 * now + after, gravity, atol=1e-6)


def test_gps_orbits_repeat_each_sidereal_day():
    satellites = Satellites(SimulationSettings())
    time = satellites.midnight + duration(1000 + SIDEREAL_DAY_S * np.array([0, 1, 30]))
    first, *later = satellites.earth_fixed_m(time)
    assert_allclose(later, [first, first], atol=0.001)


def test_multipath_repeats_with_the_orbits():
    rays = campaign(**TWO_DAYS).rays
    earlier = rays.assign(time_gps=rays["time_gps"] + np.timedelta64(86_160, "s"))
    both = rays.merge(earlier, on=["time_gps", "satellite"])
    assert len(both) > 3000
    assert both["multipath_m_x"].std() > 0.002
    assert np.corrcoef(both["multipath_m_x"], both["multipath_m_y"])[0, 1] > 0.99


def test_stored_integers_are_those_in_the_files_across_slips_and_midnight():
    truth = campaign(**TWO_DAYS)
    files = sorted((truth.folder / "observations").iterdir())
    station = join_observations([read_observations(Source(file))[0] for file in files])
    assert len(files) == 2
    assert set(truth.arcs["flagged"][truth.arcs["slip"]]) == {True, False}
    assert (truth.arcs["time_gps"] == "2024-07-13").sum() < 3
    signals = choose_signals("G", station.tracking["G"], {})
    for prn in np.unique(signals.prn):
        signal = signals.take(signals.prn == prn)
        arcs = truth.arcs[truth.arcs["satellite"] == f"G{prn:02}"]
        arc = np.searchsorted(arcs["time_gps"], signal.time, side="right") - 1
        cycles = arcs[["cycles_1", "cycles_2"]].to_numpy()[arc].T
        # Hardware biases are constant, and multipath averages out.
        wide_lane = pd.Series(melbourne_wubbena_cycles(signal) - (cycles[0] - cycles[1]))
        long_arcs = wide_lane.groupby(arc).mean()[wide_lane.groupby(arc).size() > 60]
        assert np.ptp(long_arcs) < 0.5
        # The ionosphere is smooth, so a wrong cycle on either frequency would show.
        phase_m = signal.phase_m.T - cycles * 299_792_458 / signal.frequency_hz.T
        seconds = (signal.time - signal.time[0]) / np.timedelta64(1, "s")
        unbroken = seconds[2:] - seconds[:-2] == 60
        assert np.abs(np.diff(phase_m[0] - phase_m[1], 2)[unbroken]).max() < 0.025
        assert np.array_equal(signal.time[signal.lost_lock], arcs["time_gps"][arcs["flagged"]])


def test_some_receivers_reset_their_clock_and_one_kind_keeps_its_phase():
    def steps_ms(name, code, metres):
        (file,) = (campaign(stations=6, hours=3, start="2024-07-12").folder).glob(f"o*/{name}*")
        records = read_observations(Source(file))[0].tracking["G"]
        steps = np.diff(records.values[code])[np.diff(records.time) == np.timedelta64(30, "s")]
        return np.abs(steps * metres / 299_792.458).round().max()

    jumps = {n: (steps_ms(n, "C1C", 1), steps_ms(n, "L1C", 0.19)) for n in ("STUT", "FREU", "GEIS")}
    assert jumps == {"STUT": (0, 0), "FREU": (1, 0), "GEIS": (1, 1)}


def test_slant_water_is_the_vapour_along_the_line_of_sight():
    truth = campaign()
    station = truth.stations.iloc[2]
    rays = truth.rays[truth.rays["station"] == station["station"]].iloc[::23]
    azimuth, elevation = np.radians(rays[["azimuth_deg", "elevation_deg"]].to_numpy().T)
    enu = np.array([np.sin(azimuth), np.cos(azimuth), np.tan(elevation)]) * np.cos(elevation)
    towards = enu.T @ local_axes(station["lat_deg"], station["lon_deg"])
    length_m = np.linspace(0, 16_000, 400)[:, None] / np.sin(elevation)
    start_m = station[["x_m", "y_m", "z_m"]].to_numpy(float)
    lat_deg, lon_deg, height_m = ecef_to_geodetic(start_m + length_m[..., None] * towards)
    altitude_m = height_m - station["height_m"] + station["altitude_m"]
    vapour_g_m3 = truth.vapour_g_m3(lat_deg, lon_deg, altitude_m, rays["time_gps"])
    ratio = rays["slant_water_mm"] / (np.trapezoid(vapour_g_m3, length_m, axis=0) / 1000)
    assert_allclose(ratio[rays["elevation_deg"] > 30], 1, atol=0.002)
    # The true ray is bent, and so leaves the moist air sooner.
    assert ratio[rays["elevation_deg"] < 7].between(0.96, 0.99).all()


def test_traced_hydrostatic_delays_are_near_the_global_mapping_function():
    truth = campaign()
    rays = truth.rays[truth.rays["station"] == "STUT"]
    rays = rays.merge(truth.zenith, left_on=["station", "time_gps"], right_on=["station", "time"])
    site = Site.at("STUT", *truth.stations.iloc[0][["lat_deg", "lon_deg", "height_m"]])
    factor, _ = gmf(site, rays["time"].to_numpy(), rays["elevation_deg"].to_numpy())
    assert rays["elevation_deg"].min() < 7
    assert_allclose(rays["shd_m"], factor * rays["zhd_m"], rtol=0.002)


def test_zenith_truth_obeys_the_usual_relations():
    truth = campaign()
    zenith = truth.zenith.merge(truth.stations)
    place = zenith["lat_deg"], zenith["altitude_m"]
    assert_allclose(zenith["zhd_m"], saastamoinen_zhd(zenith["pressure_hpa"], *place), atol=1e-4)
    factor = pwv_conversion_factor(weighted_mean_temperature(zenith["temperature_k"]))
    assert_allclose(zenith["ipw_mm"], 1000 * factor * zenith["zwd_m"], rtol=0.02)
    columns = (zenith[name] for name in ("lat_deg", "lon_deg", "altitude_m", "time"))
    assert_allclose(truth.ipw_mm(*columns), zenith["ipw_mm"], atol=0.02)


def test_field_is_the_water_above_the_terrain():
    truth = campaign()
    with truth.field as field, xr.open_dataset(truth.folder / "terrain.nc") as terrain:
        assert field.sizes["time"] == 5
        ground = terrain["elevation"].sel(lat=field["lat"], lon=field["lon"]).to_numpy()
        place = field["lat"].to_numpy()[:, None], field["lon"].to_numpy(), ground
        assert_allclose(field["ipw"][3], truth.ipw_mm(*place, field["time"][3]), atol=1e-3)


def test_a_cold_front_dries_the_west_before_the_east():
    time = np.datetime64("2024-07-12") + np.arange(48) * np.timedelta64(30, "m")
    west, east = campaign().ipw_mm([[49.0], [48.2]], [[8.0], [10.0]], 300, time)
    assert west[:8].mean() > west[-8:].mean() + 5
    assert np.argmax(west < 23) + 6 < np.argmax(east < 23)
