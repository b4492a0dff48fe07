"""A rerun does only what changed, and gives what a first run would."""

import shutil
from collections import Counter
from functools import partial
from importlib import import_module
from unittest.mock import Mock

import netCDF4
import pandas as pd
import pytest

import gnssmet
from gnssmet.core.threads import spreading
from gnssmet.formats.solution_file import read_table
from tests.pipeline.test_days import DAYS, SETTINGS, assert_same
from tests.simulated import campaign, solved

COARSE = {"map.grid_km": 10}


@pytest.fixture
def calls(monkeypatch):
    """Counts the calls of the costly steps."""
    counts = Counter()

    def count(module, name):
        owner = import_module(f"gnssmet.{module}")
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a: counts.update([name]) or original(*a))

    count("pipeline.solve", "solve_day")
    count("pipeline.tables", "_finish")
    count("inputs.files", "recognise")
    for stage in ("solve_stage", "map_stage", "picture_stage"):
        count("api.run", stage)
    return counts


def stored_slants(folder):
    files = [folder / "solution.nc", *(folder / ".gnssmet/cache").glob("????-??-??-*.nc")]
    return sum(len(read_table(path, "slants", only=["swd_m"])) for path in files)


def test_each_slant_is_stored_once():
    run = solved(SETTINGS, **DAYS)
    assert stored_slants(run.folder) == len(run.slants) > 0


@pytest.mark.parametrize(("multipath", "finished"), [(True, 3), (False, 1)])
def test_a_further_day_leaves_the_others_unless_it_changes_their_multipath(
    tmp_path, calls, multipath, finished
):
    settings = SETTINGS | {"retrieval.multipath": multipath}
    whole = solved(settings, **DAYS)
    gnssmet.solve(campaign(**DAYS), tmp_path, settings=settings | {"time.end": "2024-07-13"})
    calls.clear()
    grown = gnssmet.solve(campaign(**DAYS), tmp_path, settings=settings)
    assert (calls["solve_day"], calls["_finish"]) == (1, finished)
    assert_same(grown, whole)
    assert grown.record["summary"] == whole.record["summary"]
    assert grown.record["quality"] == whole.record["quality"]
    pd.testing.assert_frame_equal(grown.slants, whole.slants, rtol=1e-13, atol=0)
    pd.testing.assert_frame_equal(grown.double_differences, whole.double_differences)
    assert stored_slants(tmp_path) == len(whole.slants)


def test_a_day_gets_its_slants_back_when_its_stacks_are_gone(tmp_path, calls):
    out = shutil.copytree(solved(SETTINGS, **DAYS).folder, tmp_path / "out")
    first = SETTINGS | {"time.end": "2024-07-12"}
    alone = solved(first, **DAYS)
    (out / "multipath.nc").unlink()
    calls.clear()
    assert_same(gnssmet.solve(campaign(**DAYS), out, settings=first), alone)
    assert calls["solve_day"] == 0


@pytest.mark.parametrize(("name", "days"), [("solution.nc", 1), ("slants.csv", 0)])
@pytest.mark.parametrize("removed", [True, False])
def test_nothing_is_taken_from_a_table_that_was_changed(tmp_path, calls, name, days, removed):
    out = shutil.copytree(solved().folder, tmp_path / "out")
    if removed:
        (out / name).unlink()
    elif name == "slants.csv":
        (out / name).write_bytes((out / name).read_bytes().replace(b"G05", b"G50"))
    else:
        with netCDF4.Dataset(out / name, "a") as file:
            file["slant_swd_m"][5] = 9
    calls.clear()
    assert_same(gnssmet.solve(campaign(), out), solved())
    assert calls["solve_day"] == days


def change_a_number(path, table, column):
    """One bit of it, as a failing disk would."""
    stored = read_table(path, table)[column].to_numpy()[:2].tobytes()
    changed = stored[:6] + bytes([stored[6] ^ 1]) + stored[7:]
    assert stored in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(stored, changed))


@pytest.mark.parametrize("removed", [True, False])
def test_a_day_whose_series_are_lost_is_solved_and_corrected_again(tmp_path, calls, removed):
    whole = solved(SETTINGS, **DAYS)
    out = shutil.copytree(whole.folder, tmp_path / "out", copy_function=shutil.copy)
    (series,) = (out / ".gnssmet/cache").glob("2024-07-12-*")
    if removed:
        series.unlink()
    else:
        change_a_number(series, "zenith", "zwd_m")
    calls.clear()
    again = gnssmet.solve(campaign(**DAYS), out, settings=SETTINGS)
    assert_same(again, whole)
    pd.testing.assert_frame_equal(again.slants, whole.slants)
    assert calls["solve_day"] == 1


def test_damaged_paths_of_an_interrupted_run_are_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr("gnssmet.pipeline.solve.write_tables", Mock(side_effect=KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        gnssmet.solve(campaign(), tmp_path)
    monkeypatch.undo()
    (paths,) = (tmp_path / ".gnssmet/cache").glob("*.paths.nc")
    change_a_number(paths, "slants", "swd_m")
    assert_same(gnssmet.solve(campaign(), tmp_path), solved())


def test_a_task_that_outlives_its_run_cannot_change_the_next(tmp_path):
    """A Dask worker finishes what it has begun, though the command was interrupted."""
    whole, late = solved(SETTINGS, **DAYS), []

    def spread(function, items):
        for item in items:
            if hasattr(item, "csv") and not late:
                late.append(partial(function, item))
                raise KeyboardInterrupt
            result = function(item)
            if hasattr(item, "csv"):
                late[0]()
            yield result

    with spreading(spread):
        with pytest.raises(KeyboardInterrupt):
            gnssmet.solve(
                campaign(**DAYS), tmp_path, settings=SETTINGS | {"estimation.cutoff_deg": 12}
            )
        assert_same(gnssmet.solve(campaign(**DAYS), tmp_path, settings=SETTINGS), whole)


def test_slants_csv_can_be_asked_for_later(tmp_path, calls):
    wanted = solved()
    gnssmet.solve(campaign(), tmp_path, settings={"output.slants_csv": False})
    calls.clear()
    assert_same(gnssmet.solve(campaign(), tmp_path), wanted)
    assert calls["solve_day"] == 0


def test_a_new_hour_parses_no_earlier_file(tmp_path, calls):
    hourly = campaign(hourly_files=True)
    files = list(hourly.folder.glob("[!.]*/*"))
    gnssmet.solve([path for path in files if "20241941300" not in path.name], tmp_path)
    gnssmet.solve(files, tmp_path)
    assert (calls["solve_day"], calls["recognise"]) == (2, 0)


def test_whole_days_leave_nothing_parsed_behind():
    assert not (solved(SETTINGS, **DAYS).folder / ".gnssmet/cache/parsed").exists()


def test_each_stage_is_done_only_if_it_is_new_or_its_settings_are(tmp_path, calls):
    def stages(settings=COARSE, **options):
        calls.clear()
        run = gnssmet.run(campaign(), tmp_path, settings=settings, **options)
        on_disk = {p.relative_to(tmp_path).as_posix() for p in tmp_path.rglob("*.*")}
        assert {*run.record["files"], "run.json"} == {n for n in on_disk if n[0] != "."}
        assert run.record["solved_with"] == run.record["settings"]
        return run, [name for name in calls if name.endswith("_stage")]

    gnssmet.solve(campaign(), tmp_path, settings=COARSE)
    first, done = stages()
    assert done == ["map_stage", "picture_stage"]
    slower = COARSE | {"pictures.frames_per_second": 2}
    run, done = stages(slower)
    assert done == ["picture_stage"]
    assert run.record["settings"]["pictures"]["frames_per_second"] == 2
    assert (run.record["files"], run.warnings) == (first.record["files"], first.warnings)
    written = (tmp_path / "run.json").stat().st_mtime_ns
    assert stages(slower)[1] == []
    assert (tmp_path / "run.json").stat().st_mtime_ns == written
    assert stages(slower, pictures=False)[1] == []
    assert not (tmp_path / "ipw.gif").exists()
    (tmp_path / "ipw.nc").unlink()
    assert stages(slower, pictures=False)[1] == ["solve_stage", "map_stage"]
    assert stages({"map.grid_km": 8}, pictures=False)[1] == ["solve_stage", "map_stage"]
