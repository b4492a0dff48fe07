"""What is written is read back, by our readers and by georinex."""

import warnings

import georinex
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from gnssmet.atmosphere.barometers import SurfaceRecord
from gnssmet.core.observations import AntennaSetup, Observations, Tracking
from gnssmet.formats.gnss.antex import antex_bytes
from gnssmet.formats.gnss.blq import blq_bytes
from gnssmet.formats.gnss.clk import clk_bytes
from gnssmet.formats.gnss.observations import observation_bytes
from gnssmet.formats.gnss.sp3 import sp3_bytes
from gnssmet.formats.recognise import recognise
from gnssmet.formats.source import Source
from gnssmet.formats.weather.rinex_met import rinex_met_bytes
from gnssmet.geodesy.orbits import Clocks, Orbits
from gnssmet.geodesy.tides import OceanLoading
from gnssmet.simulation.equipment import receiver_antenna, satellite_antenna
from tests.simulated import campaign

randoms = st.integers(0, 2**32).map(np.random.default_rng)
CODES = [kind + band + mode for band in "1257" for mode in "CX" for kind in "CL"]
SATELLITES = [f"{system}{prn:02}" for system in "CEGR" for prn in range(1, 33)]


def read(path):
    return recognise(Source(path)).read(Source(path))


@pytest.fixture(scope="module")
def read_back(tmp_path_factory):
    path = tmp_path_factory.mktemp("written") / "file"

    def through_a_file(content):
        path.write_bytes(content)
        return read(path)

    return through_a_file


def some_times(random, step_s):
    start = np.datetime64("1990", "ns") + np.timedelta64(int(random.integers(20_000)), "D")
    steps = np.arange(-1, random.integers(1, 5))
    return start + steps * np.timedelta64(round(1e9 * step_s), "ns")


def some(random, items):
    return sorted(random.choice(items, random.integers(1, len(items) + 1), replace=False).tolist())


def with_holes(random, values):
    """The first row stays whole."""
    values[1:][random.random(values[1:].shape) < 0.2] = np.nan
    return values


@given(randoms, st.sampled_from([0.1, 1, 30, 29.999_999_9]))
def test_observations_come_back(read_back, random, step_s):
    time, tracking = some_times(random, step_s), {}
    for system in some(random, list("GREC")):
        prn, epoch = np.meshgrid(some(random, range(1, 64)), time, indexing="ij")
        codes = some(random, CODES)
        values = {c: with_holes(random, random.uniform(-9e8, 9e9, prn.size)) for c in codes}
        lost = {code: random.random(prn.size) < 0.3 for code in codes if code[0] == "L"}
        tracking[system] = Tracking(epoch.ravel(), prn.ravel(), values, lost)
    setup = AntennaSetup(time[0], "TRM57971.00     TZGD", tuple(random.uniform(-2, 2, 3).round(4)))
    channels = {prn: int(random.integers(-7, 7)) for prn in some(random, range(1, 28))}
    xyz_m = tuple(random.uniform(-6e6, 6e6, 3).round(4))
    written = Observations("ABCD", "ABCD00DEU", xyz_m, (setup,), tracking, channels)

    (back,) = read_back(observation_bytes(written, "a comment"))
    assert (back.identity, back.setups, back.glonass_channels) == (
        written.identity,
        (setup,),
        channels,
    )
    assert back.tracking.keys() == tracking.keys()
    for system, records in tracking.items():
        found = back.tracking[system]
        assert_array_equal(found.time, records.time)
        assert_array_equal(found.prn, records.prn)
        for code, values in records.values.items():
            assert_allclose(found.values[code], values, rtol=0, atol=0.000_51)
        for code, flags in records.lost_lock.items():
            assert_array_equal(found.lost_lock[code], flags)


@given(randoms)
def test_orbits_and_clocks_come_back(read_back, random):
    time, names = some_times(random, 900), tuple(some(random, SATELLITES))
    shape = len(time), len(names)
    position_m = random.choice([-1, 1], (*shape, 3)) * random.uniform(1e7, 2.4e7, (*shape, 3))
    offset_s = with_holes(random, random.uniform(-1e-3, 1e-3, shape))
    offset_s[:, 0] = 1e-4
    position_m[np.isnan(offset_s)] = np.nan
    orbits = Orbits(time, names, position_m, np.zeros(shape))
    clocks = Clocks(time, names, offset_s, np.isfinite(offset_s))

    back, sp3_clocks = read_back(sp3_bytes(orbits, clocks, "a comment"))
    assert_allclose(back.position_m, position_m, rtol=0, atol=0.000_51)
    for found in (sp3_clocks, read_back(clk_bytes(clocks, "a comment"))):
        assert found.satellites == names
        assert_array_equal(found.time, time)
        assert_allclose(found.offset_s, offset_s, rtol=0, atol=5.1e-13)


@given(randoms)
def test_weather_comes_back(read_back, random):
    time = some_times(random, 300)
    values = with_holes(random, random.uniform((500, 200, 0), (1080, 320, 100), (len(time), 3))).T
    place = random.uniform((-89, -179, -100), (89, 179, 4000))
    (back,) = read_back(rinex_met_bytes(SurfaceRecord("ABCD", time, *values, *place), "a comment"))
    assert back.station == "ABCD"
    assert_array_equal(back.time, time)
    assert_allclose([back.pressure_hpa, back.temperature_k, back.humidity_pct], values, atol=0.051)
    assert_allclose([back.lat_deg, back.lon_deg, back.height_m], place, atol=1e-4)


@given(st.from_regex(r"[A-Z0-9]{4,15}", fullmatch=True), st.sampled_from(SATELLITES))
def test_antennas_come_back(read_back, model, satellite):
    antennas = [receiver_antenna(f"{model:16}NONE"), satellite_antenna(satellite)]
    for back, written in zip(read_back(antex_bytes(antennas, "a comment")), antennas, strict=True):
        assert (back.model, back.satellite) == (written.model, written.satellite)
        assert back.patterns().keys() == written.patterns().keys()
        for band, pattern in written.patterns().items():
            for name, values in vars(pattern).items():
                assert_allclose(getattr(back.patterns()[band], name), values, atol=1e-9)


@given(randoms)
def test_ocean_loading_comes_back(read_back, random):
    tables = random.uniform(0, 0.2, (3, 11)), random.uniform(-180, 180, (3, 11))
    place = random.uniform((-90, -180), (90, 180))
    (back,) = read_back(blq_bytes([OceanLoading("ABCD", *tables, *place)], "a comment"))
    assert back.name == "ABCD"
    assert_allclose(back.amplitude_m, tables[0], atol=5.1e-6)
    assert_allclose(back.phase_deg, tables[1], atol=0.051)
    assert_allclose([back.lat_deg, back.lon_deg], place, atol=1e-4)


def georinex_reads(pattern, **options):
    (path,) = campaign(stations=1, hours=0.25, interval_s=300, systems="GRE").folder.glob(pattern)
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        return georinex.load(path, **options), read(path)


def test_georinex_reads_the_same_observations():
    theirs, (ours,) = georinex_reads("observations/*", useindicators=True)
    assert_allclose(theirs.position, ours.approximate_xyz_m)
    assert theirs["L1C"].count() == sum(len(records.time) for records in ours.tracking.values())
    for system, records in ours.tracking.items():
        names = [f"{system}{prn:02}" for prn in records.prn]
        at = theirs.sel(time=xr.DataArray(records.time), sv=xr.DataArray(names))
        for code, values in records.values.items():
            assert_array_equal(at[code], values)
        assert_array_equal(at["L1Clli"] == 1, records.lost_lock["L1C"])


def test_georinex_reads_the_same_orbits():
    theirs, (orbits, clocks) = georinex_reads("products/*.SP3")
    theirs = theirs.sel(sv=list(orbits.satellites))
    assert_array_equal(theirs["time"], orbits.time)
    assert_allclose(1000 * theirs["position"], orbits.position_m, rtol=1e-14)
    assert_allclose(1e-6 * theirs["clock"], clocks.offset_s, rtol=1e-12)
