"""BUFR: real bulletins, and our export as pybufrkit reads it, which does not use ecCodes."""

import eccodes
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pybufrkit.decoder import Decoder, generate_bufr_message

import gnssmet
from gnssmet.formats.solutions.bufr import read_bufr
from gnssmet.formats.source import Source
from tests.simulated import solved

pytestmark = pytest.mark.usefixtures("notices")
# From WMO's table B. `_2` marks an element's second occurrence.
NAME, ZTD, SIGMA, NORTH, EAST = "001015", "015031", "015032", "015033", "015033_2"
CALENDAR = dict(zip(["year", "month", "day", "hour", "minute"], range(4001, 4006), strict=True))


def decoded(path):
    rows = []
    for message in generate_bufr_message(Decoder(), path.read_bytes()):
        assert message.unexpanded_descriptors.value == [307022]
        data = message.template_data.value
        for descriptors, values in zip(
            data.decoded_descriptors_all_subsets, data.decoded_values_all_subsets, strict=True
        ):
            row = {"centre": message.originating_centre.value}
            for descriptor, value in zip(descriptors, values, strict=True):
                key = f"{descriptor.id:06d}"
                row.setdefault(key + "_2" * (key in row), value)
            rows.append(row)
    rows = pd.DataFrame(rows)
    time = pd.to_datetime(pd.DataFrame({name: rows[f"{n:06d}"] for name, n in CALENDAR.items()}))
    return rows.assign(time=time, station=[name[:4].decode() for name in rows[NAME]])


@pytest.fixture
def exported(tmp_path):
    settings = {"export.centre": "abcd", "export.bufr_centre": 74}
    gnssmet.export(solved(), "bufr", tmp_path / "delays.bufr", settings=settings)
    return tmp_path / "delays.bufr"


def test_an_independent_reader_gets_our_delays_back(exported):
    both = decoded(exported).merge(solved().zenith, on=["station", "time"], validate="1:1")
    assert len(both) == len(solved().zenith)
    for element, column, digit in [
        (ZTD, "ztd_m", 1e-4),
        (SIGMA, "ztd_sigma_m", 1e-4),
        (NORTH, "gradient_north_m", 1e-5),
        (EAST, "gradient_east_m", 1e-5),
        ("015035", "zwd_m", 1e-4),
        ("013016", "ipw_mm", 0.1),
        ("005001", "lat_deg", 1e-5),
        ("006001", "lon_deg", 1e-5),
        ("007001", "altitude_m", 1),
    ]:
        assert_allclose(both[element].astype(float), both[column], atol=0.501 * digit, rtol=0)
    assert {name[4:].strip() for name in both[NAME]} == {b"-ABCD"}
    assert set(both["centre"]) == {74}
    assert (both["010004"].notna() == (both["met_source"] == "barometer")).all()


def test_the_export_is_solved_again_and_stays_marked_as_simulated(exported, tmp_path):
    again = gnssmet.solve(exported, tmp_path / "run")
    both = again.zenith.merge(solved().zenith, on=["station", "time"])
    assert len(both) == len(solved().zenith)
    assert_allclose(both["ztd_m_x"], both["ztd_m_y"], atol=5.1e-5)
    assert_allclose(both["gradient_east_m_x"], both["gradient_east_m_y"], atol=5.1e-6)
    assert_allclose(both["height_m_x"], both["height_m_y"], atol=0.51)
    assert again.record["simulated"]


@pytest.mark.parametrize("damage", [lambda m: m[:-40], lambda m: m[:9] + b"\xff" + m[10:]])
def test_a_damaged_message_costs_only_itself(exported, notices, damage):
    whole, data = read_bufr(Source(exported)).zenith, exported.read_bytes()
    end = int.from_bytes(data[4:7])
    exported.write_bytes(b"ISXD14 EGRR 120000\r\r\n" + damage(data[:end]) + data[end:])
    rest = whole[whole["time"] >= whole["time"].min().floor("h") + pd.Timedelta("1h")]
    assert list(gnssmet.read(exported)["ztd_m"]) == list(rest["ztd_m"])
    assert any("at byte 21 " in notice.message for notice in notices)


def test_uncompressed_subsets_are_read_and_a_poor_one_is_not(tmp_path, notices):
    handle = eccodes.codes_bufr_new_from_samples("BUFR4")
    header = {"numberOfSubsets": 3, "compressedData": 0, "unexpandedDescriptors": 307022}
    place = {"latitude": 47.0, "longitude": 8.0, "heightOfStation": 500}
    for key, value in header.items():
        eccodes.codes_set(handle, key, value)
    for n, (name, flags) in enumerate(
        [("AAAA-TEST", 64), ("BBBB-TEST", 512), ("HILL-TOP SITE", 0)]
    ):
        time = {"year": 2024, "month": 2, "day": 29, "hour": 12, "minute": n}
        own = {"stationOrSiteName": name, "qualityFlagsForGroundBasedGnssData": flags}
        for key, value in (time | place | own).items():
            eccodes.codes_set(handle, f"#{n + 1}#{key}", value)
        eccodes.codes_set(
            handle, f"#{25 * n + 1}#atmosphericPathDelayInSatelliteSignal", 2.2 + n / 10
        )
    eccodes.codes_set(handle, "pack", 1)
    (path := tmp_path / "plain.bufr").write_bytes(eccodes.codes_get_message(handle))
    zenith = read_bufr(Source(path)).zenith
    assert list(zenith["station"]) == ["AAAA", "HILL-TOP SITE"]
    assert_allclose(zenith["ztd_m"], [2.2, 2.4])
    assert "1 of 3 subsets" in notices[0].message


@pytest.mark.parametrize("name", ["gps_zenith.bufr", "pgps_110.bufr"])
def test_real_bulletins_are_read_as_the_independent_reader_does(shared, name):
    path = shared / "solutions" / "bufr" / name
    ours, theirs = read_bufr(Source(path)).zenith, decoded(path)
    assert list(ours["station"]) == list(theirs["station"])
    assert list(ours["time"]) == list(theirs["time"])
    assert_allclose(ours["ztd_m"], theirs[ZTD])
    assert ours["gradient_north_m"].isna().all()


def test_a_real_bulletin_gives_the_water_of_a_european_february(shared, tmp_path):
    run = gnssmet.solve(shared / "solutions" / "bufr" / "gps_zenith.bufr", tmp_path)
    assert len(run.stations) > 90
    # The EPN gives AQUI an ellipsoidal height of 713 m.
    assert run.stations.set_index("station")["height_m"]["AQUI"] == pytest.approx(713, abs=2)
    assert 5 < np.median(run.zenith["ipw_mm"]) < 25


def test_each_minute_gets_its_own_epoch_and_a_short_name_comes_back(tmp_path):
    time = pd.date_range("2024-02-08T12:00", periods=9, freq="30s")
    place = {"station": "KA", "lat_deg": 49.0, "lon_deg": 8.4, "height_m": 180.0}
    given = pd.DataFrame(place | {"time": time, "ztd_m": 2.4 + 2e-4 * np.arange(9)})
    given.to_csv(tmp_path / "delays.csv", index=False)
    run = gnssmet.solve(tmp_path / "delays.csv", tmp_path / "run")
    gnssmet.export(run, "bufr", tmp_path / "out.bufr")
    zenith = read_bufr(Source(tmp_path / "out.bufr")).zenith
    assert_allclose(zenith["ztd_m"], given["ztd_m"][::2])
    assert set(zenith["station"]) == {"KA"}
