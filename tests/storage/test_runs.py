"""A Run is one run, whatever happens to its folder."""

import json
import pickle
import shutil
import threading

import pandas as pd
import pytest
import xarray as xr

import gnssmet
from gnssmet.storage import pinned, runs
from gnssmet.storage.commit import updating
from tests.simulated import campaign, mapped

pytestmark = pytest.mark.usefixtures("notices")
COARSE = {"map.grid_km": 10}
OTHER = COARSE | {"estimation.cutoff_deg": 12}


def put(run, folder):
    """Commit a copy of a run, as solving it there would."""
    with updating(folder) as update:
        for name in run.record["files"]:
            shutil.copyfile(run.folder / name, update.staging / name)
        runs.commit_run(update, runs.read_record(run.folder))
    return gnssmet.open_run(folder)


def test_a_run_keeps_its_tables_and_maps_when_another_replaces_it(tmp_path):
    expected = mapped(COARSE)
    first = gnssmet.open_run(shutil.copytree(expected, tmp_path / "out"))
    closed = first.maps
    closed.close()
    second = gnssmet.run(campaign(), first.folder, settings=OTHER, pictures=False)
    assert len(second.slants) < len(expected.slants)
    for name in ("stations", "zenith", "slants", "double_differences"):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(expected, name))
    for maps in (first.maps, closed):
        xr.testing.assert_identical(maps, expected.maps)


def test_functions_that_are_given_a_replaced_run_work_on_that_run(tmp_path):
    first = put(mapped(COARSE), tmp_path / "out")
    put(mapped(OTHER), tmp_path / "out")
    pd.testing.assert_frame_equal(gnssmet.validate(first), gnssmet.validate(mapped(COARSE)))
    gnssmet.export(first, "swd", tmp_path / "a.swd")
    assert len((tmp_path / "a.swd").read_text().splitlines()) == len(mapped(COARSE).slants)
    with pytest.raises(gnssmet.InputError, match="another run has replaced"):
        gnssmet.map_run(first)


def test_a_solved_run_stands_for_the_maps_that_are_made_of_it_later(tmp_path):
    run = gnssmet.solve(campaign(), tmp_path / "out")
    gnssmet.map_run(run, settings=COARSE, pictures=False)
    assert gnssmet.plot_map(run, "2024-07-12T12:15").axes


def test_a_run_that_cannot_hold_its_files_refuses_another_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(pinned, "MAX_HELD", 3)
    pushed_out = put(mapped(COARSE), tmp_path)
    copied = pickle.loads(pickle.dumps(gnssmet.open_run(tmp_path)))
    pd.testing.assert_frame_equal(copied.zenith, pushed_out.zenith)
    put(mapped(OTHER), tmp_path)
    for run in (pushed_out, copied, gnssmet.Run(tmp_path, copied.record)):
        for name in ("slants", "maps"):
            with pytest.raises(gnssmet.InputError, match="replaced"):
                getattr(run, name)


def test_a_file_that_is_overwritten_in_place_is_refused(tmp_path):
    run = put(mapped(COARSE), tmp_path)
    shutil.copyfile(mapped(OTHER).folder / "solution.nc", tmp_path / "solution.nc")
    with pytest.raises(gnssmet.InputError, match="has been replaced"):
        _ = run.slants


def test_a_reader_gets_one_run_while_the_folder_is_replaced(tmp_path):
    both = [mapped(COARSE), mapped(OTHER)]
    means = {len(run.slants): run.maps["ipw"].mean().item() for run in both}
    put(both[0], tmp_path)
    writer = threading.Thread(target=lambda: [put(run, tmp_path) for run in both * 10])
    writer.start()
    while writer.is_alive():
        run = gnssmet.open_run(tmp_path)
        with run.maps as maps:
            assert maps["ipw"].mean().item() == means[len(run.slants)]
        assert len(run.slants) == run.record["summary"]["slants"]


def test_a_commit_between_reading_the_record_and_the_tables_is_noticed(tmp_path, monkeypatch):
    put(mapped(COARSE), tmp_path)
    other, read_record = mapped(OTHER), runs.read_record

    def overtaken(folder):
        monkeypatch.undo()
        record = read_record(folder)
        put(other, folder)
        return record

    monkeypatch.setattr(runs, "read_record", overtaken)
    run = gnssmet.open_run(tmp_path)
    assert run.record["summary"]["slants"] == len(run.slants) == len(other.slants)


def test_the_record_is_all_of_run_json_and_a_damaged_one_is_named(tmp_path):
    stored = json.loads((put(mapped(COARSE), tmp_path).folder / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(stored | {"added": [1]}))
    assert gnssmet.open_run(tmp_path).record == stored | {"added": [1]}
    (tmp_path / "run.json").write_text(json.dumps(stored | {"summary": None}))
    with pytest.raises(gnssmet.InputError, match=r"run\.json is damaged"):
        gnssmet.open_run(tmp_path)
