"""What users stored with a release must open in every later one. Never regenerate these files."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gnssmet
from gnssmet.config.network import configure
from gnssmet.formats.multipath_file import open_stacks
from tests.simulated import campaign

STORED = Path(__file__).parent / "stored"


@pytest.fixture(scope="module", params=sorted(path.name for path in STORED.glob("*.tar.xz")))
def stored(request, tmp_path_factory):
    """A simulated run, its network.toml, and a grid calibrated on synthetic stations."""
    folder = tmp_path_factory.mktemp("stored")
    shutil.unpack_archive(STORED / request.param, folder)
    return folder


def test_the_tables_open_whole(stored):
    run = gnssmet.open_run(stored / "run")
    for table, name in ((run.zenith, "zenith.csv"), (run.slants, "slants.csv")):
        printed = pd.read_csv(run.folder / name)
        assert printed["station"].tolist() == table["station"].tolist()
        numbers = printed.drop(columns="flag", errors="ignore").select_dtypes("float")
        assert_allclose(table[numbers.columns], numbers, atol=0.0051)
    converted = gnssmet.to_zero_differences(run.double_differences, run.slants)
    column = "converted_residual_m" if run.record["format_version"] > 1 else "residual_m"
    assert_allclose(converted["residual_m"], run.slants[column], atol=1e-12)
    assert run.maps.sizes["time"] == run.record["map"]["frames"]


@pytest.mark.filterwarnings("ignore::gnssmet.GnssmetWarning")
def test_it_can_be_mapped_sampled_validated_and_exported(stored, tmp_path):
    before = gnssmet.open_run(stored / "run")
    run = gnssmet.map_run(shutil.copytree(before, tmp_path / "run"))
    for key in ("surface", "background"):
        assert run.record["map"].get(key) == before.record["map"].get(key)
    assert set(run.record["files"]) >= set(before.record["files"])
    assert abs(run.maps["ipw"] - before.maps["ipw"]).mean() < 0.5
    middle = run.zenith[["lat_deg", "lon_deg", "height_m", "time"]].mean().to_frame().T
    assert gnssmet.sample(run, middle.infer_objects())["ipw_mm"].item() == pytest.approx(
        run.zenith["ipw_mm"].mean(), abs=3
    )
    assert set(gnssmet.validate(run)["station"]) >= set(run.stations["station"])
    gnssmet.export(run, "swd", tmp_path / "slants.swd")
    assert len((tmp_path / "slants.swd").read_text().splitlines()) == len(run.slants)


def test_it_can_be_brought_up_to_date(stored, tmp_path):
    folder = shutil.copytree(stored / "run", tmp_path / "run")
    (folder / "notes.txt").write_text("mine")
    stacks = len(open_stacks(folder / "multipath.nc").index)
    later = campaign(start="2024-07-13T12:00")
    run = gnssmet.run(later, folder, settings={"map.grid_km": 10}, pictures=False)
    assert run.record["format_version"] == 2
    assert run.record["summary"]["start"] == "2024-07-13T12:00:00"
    assert len(open_stacks(folder / "multipath.nc").index) == stacks + len(run.stations)
    assert (folder / "notes.txt").read_text() == "mine"


def test_the_multipath_stacks_hold_every_residual(stored):
    file = open_stacks(stored / "run/multipath.nc")
    residual_m = gnssmet.open_run(stored / "run").slants["residual_m"]
    assert sum(stack.count.sum() for stack in file.read(file.index)) == residual_m.count()


def test_every_key_of_the_network_file_is_still_known(stored):
    settings = configure(stored / "network.toml").settings
    assert (settings.map.grid_km, settings.estimation.interval_s) == (10, 900)


def test_the_calibrated_grid_gives_the_delays_that_it_gave(stored):
    then = pd.read_csv(stored / "delays.csv")
    now = gnssmet.delay(stored / "grid.nc", 48.5, 9.0, 400, "2024-07-12")
    assert_allclose(now[["zhd_m", "zwd_m"]], then[["zhd_m", "zwd_m"]], atol=1e-6)
