import gzip
import os
import threading
import time
from datetime import datetime
from pathlib import Path

import ncompress
import pytest

from gnssmet.api.solve import solve
from gnssmet.archives.store import cache_folder
from gnssmet.config.network import configure
from gnssmet.core.errors import InputError
from gnssmet.formats.format import Kind
from gnssmet.inputs.survey import find_sources
from tests.simulated import campaign

KARL = "daily/KARL00SIM_2024194.rnx.gz"
pytestmark = pytest.mark.usefixtures("notices")


def said(notices):
    return " ".join(notice.message for notice in notices)


def withdraw(archive, prefix):
    return {
        name: archive.files.pop(name) for name in list(archive.files) if name.startswith(prefix)
    }


def offer_hours(archive):
    for path in campaign(hourly_files=True).folder.glob("observations/*"):
        archive.files[f"hourly/{path.name[:9]}_{path.name[12:21]}.rnx"] = path.read_bytes()


def test_what_is_fetched_can_be_solved(archive, gnssmet_cli):
    code, out, _ = gnssmet_cli("fetch", archive.folder)
    assert code == 0
    assert {"observations,daily,3,0,0", "clocks,final,1,0,0"} <= set(out.splitlines())
    run = solve(archive.folder / "network.toml")
    both = run.zenith.merge(campaign(clock_files=True).zenith, on=["station", "time"])
    assert set(both["station"]) == {"FREU", "KARL", "STUT"}
    assert (both["ztd_m_x"] - both["ztd_m_y"]).abs().median() < 0.01


def test_a_second_fetch_asks_only_for_what_is_lacking(archive):
    archive.fetch()
    again = archive.fetch()
    assert not set(archive.asked) & set(archive.files)
    assert list(again["status"].value_counts().items()) == [("kept", 6), ("missing", 2)]


def test_neighbouring_days_get_orbits_but_no_clocks(archive):
    archive.files["a/final23224.sp3"] = archive.orbits.replace(b"2024  7 12", b"2024  7 11")
    archive.files["a/final23226.sp3"] = archive.orbits.replace(b"2024  7 12", b"2024  7 13")
    archive.fetch()
    assert archive.held("*.sp3") == ["final23224.sp3", "final23225.sp3", "final23226.sp3"]
    assert [name for name in archive.asked if "clk" in name] == ["a/final23225.clk"]


def test_better_products_replace_worse_ones(archive):
    final = withdraw(archive, "a/")
    for offered in (
        {"ultra19312.sp3": archive.orbits},
        {"ultra19400.sp3": archive.orbits},
        {"rapid23225.clk": archive.clocks, "rapid23225.sp3": archive.orbits},
        final,
    ):
        archive.files |= offered
        archive.fetch()
        assert archive.used(Kind.CLOCKS, Kind.ORBITS) == sorted(
            name.removeprefix("a/") for name in offered
        )


def test_products_that_the_first_release_put_beside_the_observations_serve_until_replaced(archive):
    final, old = withdraw(archive, "a/"), archive.folder / "fetched/2024-07-12/orbits-rapid-1"
    old.mkdir(parents=True)
    (old / "old.sp3").write_bytes(archive.orbits + b"\n")
    archive.fetch()
    assert "rapid23225.sp3" not in archive.asked
    assert archive.used(Kind.ORBITS) == ["old.sp3"]
    archive.files |= final
    run = solve(archive.folder, fetch=True)
    orbits = [file["path"] for file in run.record["inputs"] if file["path"].endswith(".sp3")]
    assert [Path(path).name for path in orbits] == ["final23225.sp3"]
    assert not old.exists()


def test_clocks_come_only_from_the_centre_of_the_orbits(archive, notices):
    archive.files["b/final23225.clk"] = archive.files.pop("a/final23225.clk")
    archive.fetch()
    assert not archive.held("*.clk")
    assert "Found no clocks for 2024-07-12" in said(notices)


def test_short_names_and_unix_compress(archive):
    text = gzip.decompress(archive.files.pop(KARL))
    archive.files["daily/karl1940.24o.Z"] = ncompress.compress(text)
    archive.fetch(stations="karl")
    assert archive.held("*.24o*") == ["karl1940.24o.Z"]


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda data, _: b"<!DOCTYPE html><title>Log in</title>", "a web page"),
        (lambda data, _: b"", "empty"),
        (lambda data, _: data[:-2000], "cut off"),
        (lambda data, _: gzip.decompress(data)[:-7], "cut off"),
        (lambda data, archive: archive.orbits, "holds orbits, not observations"),
        (lambda data, _: gzip.decompress(data).replace(b"> 2024", b"> 2023"), "another time"),
        (lambda _, archive: archive.files[KARL.replace("KARL", "STUT")], "not KARL00SIM"),
        (lambda data, _: gzip.decompress(data).replace(b"KARL     ", b"KARL00USA"), "KARL00USA"),
        (lambda data, _: lambda h: h.send(200, data[:99], {"Content-Length": len(data)}), "failed"),
        (lambda data, _: 403, "is refused (HTTP 403)"),
    ],
)
def test_a_bad_download_never_passes_for_data(archive, notices, spoil, reason):
    good = archive.files[KARL]
    archive.files[KARL] = spoil(good, archive)
    files = archive.fetch().set_index("station")
    assert files.loc[["FREU00SIM", "KARL00SIM"], "status"].tolist() == ["fetched", "missing"]
    assert not archive.held("KARL*")
    assert reason in said(notices)
    archive.files["daily/karl1940.24o.gz"] = good
    assert archive.fetch().set_index("station").loc["KARL00SIM", "status"] == "fetched"


def test_the_last_hours_come_as_hourly_files_until_the_day_is_there(archive, notices):
    offer_hours(archive)
    archive.files["ultra19306.sp3"] = archive.orbits
    archive.now = datetime(2024, 7, 12, 13, 20)
    archive.fetch(last_hours=1)
    assert archive.held("KARL*") + archive.held("*.sp3") == [
        "KARL00SIM_202419412.rnx",
        "ultra19306.sp3",
    ]
    archive.now = datetime(2024, 7, 12, 14, 20)
    archive.fetch(last_hours=2)
    assert [name for name in archive.asked if "KARL" in name] == ["hourly/KARL00SIM_202419413.rnx"]
    assert "Found no" not in said(notices)
    archive.now = datetime(2024, 7, 13, 5)
    archive.fetch()
    assert archive.held("KARL*") == ["KARL00SIM_2024194.rnx.gz"]


def test_hours_stand_in_for_a_recent_day_that_is_late(archive):
    offer_hours(archive)
    del archive.files[KARL]
    archive.now = datetime(2024, 7, 13, 1)
    archive.fetch()
    assert len(archive.held("KARL*.rnx")) == 2


def test_an_old_antenna_file_is_renewed_but_never_lost(archive):
    archive.fetch()
    path, old = next(cache_folder().rglob("*.atx")), datetime(2024, 1, 1).timestamp()
    os.utime(path, (old, old))
    archive.files["igs20.atx"] = [b"<html>", archive.antennas + b"\n"]
    for expected in (archive.antennas, archive.antennas + b"\n"):
        archive.fetch()
        assert path.read_bytes() == expected


def test_vmf_grids_enclose_the_time(archive, shared):
    grid = gzip.decompress((shared / "weather/vmf/5x5/VMF3_20210101.H00.gz").read_bytes())
    archive.files["VMF3_20240713.H00"] = grid.replace(b"2021 01 01", b"2024 07 13")
    archive.files["orography"] = (shared / "weather/vmf/5x5/orography_ell_5x5.gz").read_bytes()
    layout = {"vmf_grids": ["VMF3_{yyyy}{mm}{dd}.H{hh}"], "vmf_orography": ["orography"]}
    archive.fetch(layout=layout)
    hours = sorted(name[-6:] for name in archive.asked if "VMF" in name)
    assert hours == ["12.H00", "12.H06", "12.H12", "12.H18", "13.H00"]
    assert {"VMF3_20240713.H00", "orography"} <= set(archive.held())


def test_connections_are_few(archive):
    places, crowded = threading.Semaphore(2), []

    def slowly(handler, body):
        crowded.append(not places.acquire(blocking=False))
        time.sleep(0.05)
        places.release()
        handler.send(200, body)

    for name, body in archive.files.items():
        archive.files[name] = lambda handler, body=body: slowly(handler, body)
    archive.fetch(connections=2)
    assert crowded == [False] * 6


def test_a_built_in_network_lands_where_run_looks(archive):
    archive.files = {
        "daily/BRUX00BEL_2024191.rnx.gz": gzip.decompress(archive.files[KARL])
        .replace(b"> 2024 07 12", b"> 2024 07 09")
        .replace(b"KARL     ", b"BRUX00BEL")
    }
    files = archive.fetch("benelux")
    assert 15 <= (files["kind"] == "observations").sum() <= 30
    found = find_sources(configure("benelux").paths)
    assert [source.name for source in found] == ["BRUX00BEL_2024191.rnx"]


def test_without_observations_the_command_fails_and_says_why(archive, gnssmet_cli):
    archive.files |= dict.fromkeys(withdraw(archive, "daily/"), 403)
    code, _, error = gnssmet_cli("fetch", archive.folder)
    assert code == 2
    assert "No observations could be fetched" in error
    assert "HTTP 403" in error
    assert "no archive has" not in error


def test_settings_that_name_nothing_to_fetch(archive, tmp_path):
    (tmp_path / "bare.toml").write_text("")
    with pytest.raises(InputError, match="no stations"):
        archive.fetch("bare.toml")
    with pytest.raises(InputError, match="no time"):
        archive.fetch("bare.toml", stations="KARL")
    archive.now = datetime(2024, 7, 1)
    with pytest.raises(InputError, match="future"):
        archive.fetch()
    assert not archive.asked
