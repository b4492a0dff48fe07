"""A fault of ours is not blamed on the data, and its traceback is kept."""

import pytest

import gnssmet
from gnssmet.storage.faults import TRACEBACK_FILES, save_traceback
from tests.simulated import campaign


def our_bug(*_):
    return {}["missing"]


@pytest.mark.parametrize("place", ["day.retrieve", "solve.write_tables", "maps.choose_surface"])
def test_a_fault_says_that_it_is_ours_and_where_its_traceback_is(
    tmp_path, monkeypatch, gnssmet_cli, place
):
    monkeypatch.setattr(f"gnssmet.pipeline.{place}", our_bug)
    code, _, errors = gnssmet_cli("run", campaign().folder, "--out", tmp_path / "out")
    (saved,) = (tmp_path / "out").glob(TRACEBACK_FILES)
    assert (code, "fault in gnssmet" in errors, str(saved) in errors) == (1, True, True)
    assert "damaged" not in errors
    assert "in our_bug" in saved.read_text()
    assert "KeyError: 'missing'" in saved.read_text()


def test_a_traceback_among_the_inputs_is_not_read_as_one(tmp_path):
    save_traceback(KeyError("missing"), tmp_path)
    assert gnssmet.solve([campaign(), tmp_path], tmp_path).record["left_out"] == []


def test_a_traceback_replaces_no_file_and_finds_a_place(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    first = save_traceback("text", tmp_path)
    assert save_traceback("text", tmp_path) == first
    first.write_text("mine")
    for folder in (tmp_path, tmp_path / "absent", None):
        assert save_traceback("text", folder).read_text().endswith("text")
    assert first.read_text() == "mine"
