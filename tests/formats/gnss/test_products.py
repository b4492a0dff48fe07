import contextlib
import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gnssmet import InputError
from gnssmet.core.notices import collect
from gnssmet.formats.recognise import recognise
from gnssmet.formats.source import Source
from gnssmet.geodesy import broadcast
from gnssmet.geodesy.antennas import Pattern, receiver_antenna, satellite_antenna
from tests.formats.gnss import samples


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("products") / "file.txt"

    def read(data):
        path.write_bytes(data)
        file_format = recognise(Source(path))
        content = file_format.read(Source(path))
        file_format.coverage(content)
        return content

    return read


def test_sp3(read):
    orbits, clocks = read(samples.sp3())
    assert_allclose(orbits.position_m[2], [[20002e3, -10000.5e3, 14000.25e3], [np.nan] * 3])
    assert_allclose(clocks.offset_s[0], [12.5e-6, np.nan])
    assert clocks.measured[:, 0].all()


def test_sp3_flags_for_prediction_and_manoeuvre(read):
    assert not read(samples.sp3("P   P"))[1].measured[:, 0].any()
    assert np.isnan(read(samples.sp3("M "))[0].position_m).all()


def test_sp3_clocks_that_were_interpolated_are_not_measured(read):
    clock_us = np.interp(range(11), [0, 5, 10], [12.5, 12.500333, 12.500501])
    text = samples.sp3().decode().split("*")[0] + "".join(
        f"*  2021  1  1  0 {minute:2}  0.00000000\nPG01{2e4:14.6f}{0:14.6f}{1e4:14.6f}{us:14.6f}\n"
        for minute, us in enumerate(clock_us)
    )
    assert np.flatnonzero(read(text.encode())[1].measured).tolist() == [0, 5, 10]


def test_a_real_ultra_rapid_file_is_trusted_for_its_first_day_at_most(shared):
    source = Source(shared / "references/hungary-orbits/CDU23005_00.EPH.gz")
    orbits, clocks = recognise(source).read(source)
    second_day = orbits.time > orbits.time[0] + np.timedelta64(1, "D")
    assert not clocks.measured[second_day].any()
    assert orbits.sigma_m[second_day].min() > orbits.sigma_m.min()


@pytest.mark.parametrize("version", [2.0, 3.0, 3.04])
def test_clk(read, version):
    clocks = read(samples.clk(version))
    assert clocks.satellites == ("G01",)
    assert clocks.offset_s[:, 0].tolist() == [-0.25e-3, -0.250000000001e-3]


def test_a_pattern_that_ends_at_80_degrees_keeps_its_slope_to_the_horizon():
    short = Pattern(np.zeros(3), np.array([0.0, 75, 80]), np.array([[0, 0.001, 0.004]]))
    assert_allclose(short.to_horizon().variation_at(np.array([75.0, 85])), [0.001, 0.007])


def test_antex_patterns_depend_on_azimuth_and_a_radome_falls_back_to_none(read):
    antennas = read(samples.antex())
    pattern = receiver_antenna(antennas, "TRM29659.00     SCIS").patterns()["G01"]
    assert_allclose(pattern.offset_m, [0.001, 0.002, 0.090])
    angles = np.array([45, 45, 90, 22.5]), np.array([0, 180, 270, 360.0])
    assert_allclose(1000 * pattern.variation_at(*angles), [-2, -4, 6, -1])
    assert receiver_antenna(antennas, "TRM41249.00     NONE") is None


def test_a_satellite_takes_the_valid_entry_that_starts_latest(shared):
    sources = [Source(path) for path in (shared / "networks/netherlands-2021-001").glob("*.atx.gz")]
    antennas = [antenna for source in sources for antenna in recognise(source).read(source)]
    for ordered in (antennas, antennas[::-1]):  # G04 has been a Block III satellite since 2019
        assert satellite_antenna(ordered, "G04", np.datetime64("2021-01-01")).model == "BLOCK IIIA"


@pytest.mark.parametrize("version", [2.11, 3.04, 4.0])
def test_navigation(read, version):
    (record,) = read(samples.navigation(version))
    orbits, clocks = broadcast.tabulate([record], record.time, record.time)
    now = orbits.time == np.datetime64("2021-01-03")
    assert_allclose(orbits.position_m[now], [[[5153.6**2, 0, 0]]], atol=1e-6)
    assert_allclose(clocks.offset_s[now], 1e-4)
    assert orbits.satellites == ("G05",)


def test_blq_erp_and_met(read):
    (site,), pole, (weather,) = read(samples.blq()), read(samples.erp()), read(samples.met())
    assert (site.name, site.lat_deg, site.amplitude_m[2, 10], site.phase_deg[0, 0]) == (
        "TEST",
        50,
        0.005,
        -45,
    )
    assert_allclose([pole.x_arcsec, pole.y_arcsec], [[0.06821], [0.3045]])
    assert_allclose(weather.pressure_hpa, [1002.5, np.nan])
    assert_allclose([weather.temperature_k, weather.humidity_pct], [[268.65, 269.15], [100, 70]])


@pytest.mark.parametrize("version", [b"2.11", b"3.02"])
@pytest.mark.parametrize("year", [b"21", b"2021"])
def test_met_years_of_either_length_in_any_version(read, version, year):
    (weather,) = read(samples.met().replace(b"2.11", version).replace(b"\n 21", b"\n " + year))
    assert (weather.time[0], weather.pressure_hpa[0]) == (np.datetime64("2021-01-01"), 1002.5)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (gzip.compress(b" \n", mtime=0), "empty"),
        (b"<!DOCTYPE html><title>404 Not Found</title>", "web page"),
        (b"\x1f\x8b\x08" + bytes(range(200)), "damaged|empty"),
        (samples.antex().replace(b"A    ", b"R    ", 1), "relative"),
        (samples.sp3().replace(b"*  2021  1", b"*  2021 13"), "line 3"),
    ],
)
def test_what_is_no_data_is_called_by_its_name(read, data, cause):
    with pytest.raises(InputError, match=f"file.txt.*({cause})"):
        read(data)


edits = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 90),
        st.binary(max_size=3) | st.sampled_from([b"\n", b"-", b"9", b"nan", b" "]),
    ),
    min_size=1,
    max_size=4,
)
MAKERS = [
    samples.sp3,
    samples.clk,
    samples.antex,
    samples.navigation,
    samples.blq,
    samples.erp,
    samples.met,
    samples.rinex,
]


@pytest.mark.parametrize(
    "make", [*MAKERS, lambda: samples.rinex(2.11), lambda: gzip.compress(samples.sp3(), mtime=0)]
)
@given(edits, st.booleans())
def test_a_damaged_file_gives_data_or_our_error(read, make, edits, in_place):
    data = make()
    for place, length, new in edits:
        at = int(place * len(data))
        data = data[:at] + new + data[at + (len(new) if in_place else length) :]
    with collect(), contextlib.suppress(InputError):
        content = read(data)
        assert content is not None
        if make is samples.antex:
            for pattern in content[0].patterns().values():
                assert np.isfinite(pattern.variation_at(np.array([50.0]), np.array([10.0])))
