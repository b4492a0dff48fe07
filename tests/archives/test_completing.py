"""`--fetch` for a folder of observations, with the default addresses on a mirror."""

import gzip
import json
import shutil
from datetime import datetime
from pathlib import Path

import ncompress
import pytest

import gnssmet
from gnssmet.archives import client
from gnssmet.archives.store import cache_folder
from gnssmet.config.network import configure
from gnssmet.formats.format import Kind
from gnssmet.inputs import fetching
from tests.conftest import refuse_outside
from tests.simulated import campaign, solved

IGS = "igs.bkg.bund.de/root_ftp/IGS/products"
ORBITS = f"{IGS}/2322/IGS0OPSFIN_20241940000_01D_15M_ORB.SP3.gz"
CLOCKS = f"{IGS}/2322/IGS0OPSFIN_20241940000_01D_30S_CLK.CLK.gz"
ANTENNAS = "files.igs.org/pub/station/general/igs20.atx"
LOADING = "www.aiub.unibe.ch/download/BSWUSER54/REF/FES2014b.BLQ"
pytestmark = pytest.mark.usefixtures("notices")


@pytest.fixture
def rinex(archive, tmp_path):
    """A folder of observations alone, whose products the mirror has."""
    archive.files = {ORBITS: archive.orbits, CLOCKS: archive.clocks, ANTENNAS: archive.antennas}
    return shutil.copytree(campaign(clock_files=True).folder / "observations", tmp_path / "rinex")


def names(run, part=""):
    return sorted(Path(f["path"]).name for f in run.record["inputs"] if part in f["path"])


def test_the_tests_stay_off_the_network_and_out_of_the_home_folder(tmp_path_factory):
    assert cache_folder().is_relative_to(tmp_path_factory.getbasetemp())
    assert not any(cache_folder().iterdir())
    with pytest.raises(pytest.fail.Exception, match=r"fetch\.mirror"):
        refuse_outside("host.invalid")  # only compares the name


def test_without_the_flag_nothing_is_asked_and_the_error_gives_the_command(
    archive, rinex, gnssmet_cli
):
    code, _, error = gnssmet_cli("solve", "rinex", "--set", f"fetch.mirror={archive.url}")
    assert (code, archive.asked) == (2, [])
    assert "gnssmet run rinex --fetch" in " ".join(error.split())


def test_observations_alone_are_solved_and_the_cache_serves_again(archive, rinex, tmp_path):
    before = sorted(rinex.iterdir())
    run = gnssmet.solve(rinex, settings=archive.mirror, fetch=True)
    assert names(run, str(cache_folder())) == sorted(Path(name).name for name in archive.files)
    both = run.zenith.merge(solved(clock_files=True).zenith, on=["station", "time"])
    assert (both["ztd_m_x"] - both["ztd_m_y"]).abs().max() < 0.005
    assert any("Found no VMF grid" in warning for warning in run.warnings)
    assert sorted(rinex.iterdir()) == before

    other = shutil.copytree(rinex, tmp_path / "other")
    with pytest.raises(gnssmet.InputError, match="No orbits"):  # it was never fetched for
        gnssmet.solve(other, settings=archive.mirror)
    archive.asked.clear()
    assert "fetched" not in set(gnssmet.fetch(other, settings=archive.mirror)["status"])
    assert not [name for name in archive.asked if "_20241940000_01D" in name and "ERP" not in name]
    assert ANTENNAS not in archive.asked
    archive.asked.clear()
    assert gnssmet.solve(other, settings=archive.mirror).zenith.equals(run.zenith)
    assert not archive.asked


def used(*paths):
    with fetching.supplied(configure(paths), False) as inputs:
        return sorted(f.source.path.name for f in inputs.of_kind(Kind.ORBITS, Kind.CLOCKS))


def test_another_networks_fetch_changes_no_run(archive, rinex, tmp_path):
    rapid, other = ORBITS.replace("FIN", "RAP"), shutil.copytree(rinex, tmp_path / "other")
    (common := tmp_path / "common").mkdir()
    archive.files[rapid] = archive.files.pop(ORBITS)
    gnssmet.fetch([rinex, common], settings=archive.mirror)
    assert used(other, common) == []
    archive.files[ORBITS] = archive.orbits
    gnssmet.fetch([other, common], settings=archive.mirror)
    assert used(rinex, common) == [Path(rapid).name]
    gnssmet.fetch(rinex, settings=archive.mirror)
    assert used(rinex) == used(other) == [Path(ORBITS).name, Path(CLOCKS).name]


def test_a_product_that_the_cache_has_lost_or_renewed_is_named(archive, rinex, notices):
    def warnings():
        notices.clear()
        used(rinex)
        return " ".join(notice.message for notice in notices if notice.topic == "fetch")

    gnssmet.fetch(rinex, settings=archive.mirror)
    assert not warnings()
    (cache_folder() / CLOCKS).unlink()
    (cache_folder() / ANTENNAS).write_bytes(archive.antennas + b"\n")
    assert f"lost or renewed {Path(CLOCKS).name}, igs20.atx" in warnings()
    gnssmet.fetch(rinex, settings=archive.mirror)
    assert not warnings()


def test_a_moved_network_says_what_it_takes_from_the_cache(archive, tmp_path, notices):
    archive.fetch()
    assert used(archive.folder.rename(tmp_path / "moved")) == ["final23225.clk", "final23225.sp3"]
    assert "Nothing was fetched under this path" in notices[-1].message


def test_check_can_fetch(archive, rinex):
    def verdict(**options):
        return gnssmet.check(rinex, settings=archive.mirror, **options)["status"].iloc[-1]

    assert [verdict(), verdict(fetch=True), verdict()] == ["fatal", "ok", "ok"]


@pytest.mark.parametrize(("name", "expected"), [(Path(ORBITS).stem, [CLOCKS]), ("mine.sp3", [])])
def test_own_products_stand_and_get_only_their_own_centres_clocks(archive, rinex, name, expected):
    (rinex / name).write_bytes(archive.orbits)
    (rinex / "mine.atx").write_bytes(archive.antennas)
    gnssmet.fetch(rinex, settings=archive.mirror)
    assert [a for a in archive.asked if any(k in a for k in ("SP3", "CLK", "atx"))] == expected


def test_a_service_looks_for_better_products_in_due_time(archive, rinex, monkeypatch):
    def orbits():
        archive.asked.clear()
        return names(gnssmet.solve(rinex, settings=archive.mirror, fetch=True), "SP3")

    rapid, clock_s = ORBITS.replace("FIN", "RAP"), [0.0]
    monkeypatch.setattr(client, "monotonic", lambda: clock_s[0])
    archive.files[rapid] = archive.files.pop(ORBITS)
    assert orbits() == [Path(rapid).name]
    archive.files[ORBITS], clock_s[0] = archive.orbits, 590
    assert (orbits(), archive.asked) == ([Path(rapid).name], [])
    clock_s[0] = 610
    assert orbits() == [Path(ORBITS).name]


def test_a_run_goes_on_without_what_failed_and_says_the_cost(archive, rinex):
    archive.files[CLOCKS] = lambda h: h.send(200, archive.clocks[:999], {"Content-Length": 10**6})
    secret = {"fetch.mirror": archive.url.replace("//", "//me:sesame@")}
    run = gnssmet.solve(rinex, settings=secret, fetch=True)
    assert "Could not get clocks for 2024-07-12. The orbit files'" in " ".join(run.warnings)
    assert archive.held() == sorted(Path(name).name for name in (ORBITS, ANTENNAS))
    notes = [path.read_text() for path in cache_folder().rglob("*.json")]
    assert "sesame" not in json.dumps([run.record, notes])


def test_a_blocked_user_is_told_so_and_the_earlier_run_stays(archive, rinex, monkeypatch, tmp_path):
    run = gnssmet.solve(rinex, settings=archive.mirror, fetch=True)
    monkeypatch.setenv("GNSSMET_CACHE", str(tmp_path / "empty"))
    archive.files[ORBITS] = 403
    with pytest.raises(gnssmet.InputError, match=r"No orbits.* refused \(HTTP 403"):
        gnssmet.solve(rinex, settings=archive.mirror, fetch=True)
    assert gnssmet.open_run(run.folder).record == run.record


def test_the_dutch_files_alone_give_the_delays_of_the_full_folder(archive, shared, tmp_path):
    full, alone = shared / "networks/netherlands-2021-001", tmp_path / "alone"
    alone.mkdir()
    for path in full.glob("*.21[do]"):
        shutil.copy(path, alone)
    receivers, satellites = (gzip.decompress(p.read_bytes()) for p in sorted(full.glob("*.atx.gz")))
    archive.now = datetime(2021, 2, 1)
    archive.files = {
        f"{IGS}/orbits/2138/igs21385.sp3.Z": ncompress.compress(
            (full / "igs21385.sp3").read_bytes()
        ),
        ANTENNAS.replace("20", "14"): satellites
        + receivers[receivers.index(b"\n", receivers.index(b"END OF HEADER")) + 1 :],
        LOADING: gzip.decompress((full / "IGS20_54.BLQ.gz").read_bytes()),
    }
    settings = archive.mirror | {"time.end": "2021-01-01T02:00"}
    fetched = gnssmet.solve(alone, settings=settings, fetch=True)
    assert not [warning for warning in fetched.warnings if "unreadable" in warning]
    same = [path for path in full.iterdir() if path.suffix not in (".21n", ".21m")]
    assert fetched.zenith.equals(gnssmet.solve(same, "full", settings=settings).zenith)
