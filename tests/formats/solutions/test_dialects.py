"""What is peculiar to each program."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnssmet.core.errors import InputError
from gnssmet.formats.solutions.imported import satellite_name
from gnssmet.geodesy.frames import ecef_to_geodetic
from tests.formats.reading import read, said
from tests.formats.solutions import writers as w

pytestmark = pytest.mark.usefixtures("notices")

# The number of delays, and the first one's station, time and ZTD in mm as the file prints them.
REAL = {
    "bernese/bernese_trp": (39, "0ABI", "2021-01-30T00:00", 2176.52),
    "cost716/cost_nga1_20210201.dat": (16, "AASC", "2021-02-01T03:00", 2287.9),
    "gamit/pwv_tjjd.txt": (49, "TJJD", "2017-06-05T00:00", 2582.9),
    "gipsy/gipsyx_tdp": (1, "USN3", "2011-12-01T00:05", 2284.140 + 78.862),
    "pride/ztd_2023002_wuh2": (2880, "WUH2", "2023-01-02T00:00", 2329.586 + 80.959 + 59.922),
    "rtklib/ppp_0759.pos.stat": (120, "0759", "2005-04-02T00:00", 2452.4),
    "sinex-tro/ABMF.2008.246.trop": (2, "ABMF", "2008-09-02T00:00", 2662.8),
    "sinex-tro/bernese52_v001_excerpt.tro": (10, "ALIC", "2024-07-14T00:00", 2268.3),
    "sinex-tro/cod0epnfin_2024014_tro_slice.tro": (72, "HOFN00ISL", "2024-01-14T00:30", 2361.3),
    "sinex-tro/eur0opsfin_2024014_07d_tro_slice.tro": (96, "ONSA00SWE", "2024-01-14T00:30", 2316.5),
    "sinex-tro/ginan_v3_excerpt.tro": (10, "DARW", "2024-07-03T03:18:42", 2443.98),
    "sinex-tro/spec_example_GOP_slants.tro": (5, "GOPE00CZE", "2013-06-17T17:55", 2334.3),
    "suominet/AZAMhr_2018.plt": (800, "AZAM", "2018-09-12T02:15", 2187.4),
    "../references/roap1810.09zpd.gz": (286, "ROAP", "2009-06-30T00:00", 2491.4),
}


@pytest.mark.parametrize("name", REAL)
def test_real_files(shared, name, notices):
    count, station, time, ztd_mm = REAL[name]
    zenith = read(shared / "solutions" / name).zenith
    assert (len(zenith), *zenith.iloc[0, :2]) == (count, station, np.datetime64(time))
    assert zenith["ztd_m"][0] == pytest.approx(ztd_mm / 1000, abs=1e-6)
    assert "skipped" not in said(notices)


def test_eurefs_wrong_units_are_not_believed(shared):
    first = read(shared / "solutions/sinex-tro/eur0opsfin_2024014_07d_tro_slice.tro").zenith.iloc[0]
    assert_allclose([first["ztd_sigma_m"], first["tm_k"]], [0.0055, 266.1])


def test_ngls_heading_is_trusted_and_its_gradients_are_swapped(shared, notices):
    path = shared / "solutions/sinex-tro/ABMF.2008.246.trop"
    first = read(path).zenith.iloc[0]
    assert_allclose([first["zhd_m"], first["gradient_north_m"]], [2.6628 - 0.3667, 0.00057])
    assert "reading.ngl_gradients" in said(notices)
    assert read(path, ngl_gradients="labelled").zenith["gradient_north_m"][0] == -0.00145


def test_a_real_dph_file_that_breaks_off(shared, notices):
    paths = read(shared / "solutions/gamit/DPH.TJJD.PRN11", date="2017-06-05").paths
    assert paths["time_gps"].iloc[-1] == np.datetime64("2017-06-05T06:14")  # epoch 749
    assert paths["residual_m"].iloc[-1] == pytest.approx(-0.017 * 0.190294, rel=1e-5)
    assert "cut off in line 341" in said(notices)


def test_gipsy_oasis_has_kilometres_and_no_dry_delay(shared, notices):
    first = read(shared / "solutions/gipsy/gipsy_tdp").zenith.iloc[0]
    assert_allclose([first["zwd_m"], first["gradient_north_m"]], [0.069674, -0.001871], atol=1e-6)
    assert "no dry delay" in said(notices)


@pytest.mark.parametrize(
    ("source", "kept"),
    [("NONE", set()), ("NWP", {"zhd_m"}), ("OBS/LOCAL", {"zhd_m", "pressure_hpa"})],
)
def test_only_known_weather_is_passed_on(source, kept):
    zenith = read(w.sinex_tro(w.delays(), facts=[f" SOURCE OF MET/DATA   {source}"])).zenith
    assert set(zenith) & {"zhd_m", "zwd_m", "pressure_hpa"} == kept


def test_a_priori_weather_counts_only_from_a_weather_model_or_barometer():
    assert read(w.trp(w.delays(), model=-16)).zenith["zhd_m"].isna().all()
    assert (read(w.trp(w.delays(), model=-17)).zenith["zhd_m"] == 2.25).all()
    assert "pressure_hpa" not in read(w.metutil(w.delays())).zenith
    assert (read(w.metutil(w.delays(), "bute0010.24m")).zenith["pressure_hpa"] == 990).all()


def test_constant_pieces_become_nodes():
    zenith = read(w.trp(w.delays(step="2h", ztd_m=[2.3, 2.4]), piece="2h")).zenith
    assert list(zenith["time"].dt.hour) == [22, 23, 0, 1, 2]
    assert_allclose(zenith["ztd_m"], [2.3, 2.3, 2.35, 2.4, 2.4])


def test_berneses_nonsense_values_and_outliers_are_dropped():
    assert len(read(w.trp(w.delays(ztd_m=[2.3, 9.99999]))).zenith) == 1
    *lines, last = w.frs(w.pairs()).splitlines()
    assert len(read("\n".join([*lines, f"{last[:57]}*{last[58:]}", ""])).double_differences) == 2


def test_a_site_just_south_of_the_equator_in_degrees_and_minutes():
    site = "+SITE/ID\n BUTE  A 12345M001 P Pier 9                 281 30  0.0  -0 15  0.0  2800.0\n"
    text = w.sinex_tro(w.delays(), version="1.00").replace("+TROP/STA_", f"{site}-SITE/ID\n+X")
    (marker,) = read(text).markers
    assert_allclose(ecef_to_geodetic(np.array(marker.xyz_m)), [-0.25, -78.5, 2800])


def test_slants_in_utc_get_gps_time():
    paths = read(w.sinex_tro(w.delays(), w.sights(), facts=[" TIME SYSTEM    UTC"])).paths
    assert paths["time_gps"][0] == np.datetime64("2024-01-01T00:00:18")


def test_ginans_cost_gradients_are_delays_at_thirty_degrees():
    zenith = read(w.cost716(w.delays(), software="GINAN V3")).zenith
    assert_allclose(zenith["gradient_north_m"], 0.0005 * (0.5 / np.sqrt(3) + 0.0032))


def test_rows_after_a_damaged_epoch_do_not_take_the_one_before():
    text = w.pride_res(w.sights(3)).replace("00 00 30.0", "00 xx 30.0")
    assert list(read(text).paths["time_gps"].dt.second) == [0, 0]


@pytest.mark.parametrize(
    ("text", "hints", "words"),
    [
        (w.dph(w.sights()), {}, "reading.date"),
        (w.dph(w.sights()), {"date": {"other/*": "2024-01-01"}}, "reading.date"),
        (w.dph(w.sights(step="120s"), 120), {"date": "2024-01-01"}, "reading.interval_s"),
        (w.plt(w.delays()), {}, "reading.date"),
        (w.stat(w.delays(), status=1), {}, "PPP mode"),
    ],
)
def test_what_a_file_lacks_is_asked_for(text, hints, words):
    with pytest.raises(InputError, match=words):
        read(text, **hints)


def test_the_size_limit(monkeypatch):
    monkeypatch.setattr("gnssmet.formats.records.MAX_SOLUTION_BYTES", 100)
    with pytest.raises(InputError, match="the limit for a solution"):
        read(w.trp(w.delays()))


def test_the_longest_pattern_gives_the_date():
    dates = {"*": "2020-01-01", "DPH.BUTE.*": "2024-03-01"}
    paths = read(w.dph(w.sights()), "DPH.BUTE.PRN05.gz", date=dates).paths
    assert paths["time_gps"][0] == np.datetime64("2024-03-01")


@pytest.mark.parametrize(
    ("text", "name"),
    [("g5", "G05"), ("PRN 12", "G12"), ("5", "G05"), ("105", "R05"), ("E011", "E11")],
)
def test_satellite_names(text, name):
    assert satellite_name(text) == name
