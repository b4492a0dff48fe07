"""A folder changes all at once or not at all, whatever stands where gnssmet writes."""

import json
import os
import shutil
import tempfile
from pathlib import Path

import pytest

import gnssmet
from gnssmet.storage import commit
from gnssmet.storage.commit import WORK, await_commit, new_results, result_files
from tests.simulated import campaign, solved

OLD = {"a.csv": "old", "maps/1.png": "old", "maps/stale.png": "old", "z.csv": "old"}
NEW = {"a.csv": "new", "maps/1.png": "new", "maps/2.png": "new", "z.csv": "new"}
PICTURES = {"map.grid_km": 20, "map.frame_min": 120, "estimation.cutoff_deg": 12}


def write(folder, files):
    with new_results(folder, "trace") as staging:
        for name, text in files.items():
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_text(text)


def contents(folder):
    """All but the working folder and the manifest, with what a commit may leave behind."""
    paths = [*folder.iterdir(), *(folder / "maps").glob("*")]
    files = [p for p in paths if p.is_file() and not p.name.startswith(".gnssmet-")]
    return {path.relative_to(folder).as_posix(): path.read_text("latin-1") for path in files}


@pytest.fixture
def other_disk(tmp_path):
    if (
        not os.access("/dev/shm", os.W_OK)
        or Path("/dev/shm").stat().st_dev == tmp_path.stat().st_dev
    ):
        pytest.skip("needs a second file system")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as name:
        yield Path(name)


def test_a_plain_file_called_maps_leaves_the_last_run_whole(tmp_path):
    shutil.copytree(solved().folder, tmp_path, dirs_exist_ok=True)
    (tmp_path / "maps").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(gnssmet.InputError, match="maps: gnssmet did not write it"):
        gnssmet.run(campaign(), tmp_path, settings=PICTURES)
    assert gnssmet.open_run(tmp_path).record == solved().record
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("maps", lambda path: path.write_text("mine")),
        ("maps", lambda path: path.symlink_to("nowhere")),
        ("z.csv", Path.mkdir),
        ("z.csv", lambda path: path.symlink_to("nowhere")),
        ("z.csv", lambda path: path.symlink_to("a.csv")),
        ("maps/2.png", Path.mkdir),
        (".gnssmet-trace.json", Path.mkdir),
        (WORK, lambda path: path.write_text("mine")),
    ],
)
def test_what_stands_in_the_way_is_named_and_nothing_changes(tmp_path, name, place):
    write(tmp_path, {} if name.endswith(".json") else OLD)
    shutil.rmtree(tmp_path / name, ignore_errors=True)
    (tmp_path / name).unlink(missing_ok=True)
    place(tmp_path / name)
    before = contents(tmp_path)
    with pytest.raises(gnssmet.InputError, match=f"{name}: gnssmet did not write it"):
        write(tmp_path, NEW)
    assert contents(tmp_path) == before
    assert os.path.lexists(tmp_path / name)


def test_a_folder_under_the_name_of_a_stale_file_is_left_alone(tmp_path):
    write(tmp_path, OLD)
    (tmp_path / "maps/stale.png").unlink()
    (tmp_path / "maps/stale.png").mkdir()
    write(tmp_path, NEW)
    assert contents(tmp_path) == NEW
    assert (tmp_path / "maps/stale.png").is_dir()


@pytest.mark.parametrize("name", ["maps", WORK])
def test_a_folder_may_be_a_link_to_another_disk(tmp_path, other_disk, name):
    (tmp_path / name).symlink_to(other_disk)
    for files in (OLD, NEW):
        write(tmp_path, files)
        assert contents(tmp_path) == files
    assert (tmp_path / name).is_symlink()


def test_a_full_second_disk_changes_nothing(tmp_path, other_disk, monkeypatch):
    def full(_, target):
        Path(target).write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "maps").symlink_to(other_disk)
    write(tmp_path, OLD)
    monkeypatch.setattr(shutil, "copyfile", full)
    with pytest.raises(gnssmet.InputError, match=r"No space left.*unchanged"):
        write(tmp_path, NEW)
    assert contents(tmp_path) == OLD


def test_a_commit_that_is_cut_off_at_any_step_is_undone_or_finished(tmp_path, monkeypatch):
    folder, crashes = tmp_path / "out", []
    write(folder, OLD)

    def watched(move):
        def after_a_copy(*arguments):
            crashes.append(shutil.copytree(folder, tmp_path / str(len(crashes))))
            return move(*arguments)

        return after_a_copy

    with monkeypatch.context() as patch:
        for owner, name in ((shutil, "move"), (Path, "rename"), (Path, "replace")):
            patch.setattr(owner, name, watched(getattr(owner, name)))
        write(folder, NEW)
    states = []
    for crash in crashes:
        with commit.updating(crash):
            states.append(contents(crash))
        assert result_files(crash) == {crash / name for name in states[-1]}
    undone = states.count(OLD)
    assert 0 < undone < len(states)
    assert states == [OLD] * undone + [NEW] * (len(states) - undone)


def test_a_commit_that_the_first_release_left_half_done_is_finished(tmp_path):
    def record(folder, files):
        content = {"format_version": 1, "program": "gnssmet", "files": files}
        (folder / "run.json").write_text(json.dumps(content))

    (tmp_path / WORK / "commit/maps").mkdir(parents=True)
    record(tmp_path, ["z.csv"])
    record(tmp_path / WORK / "commit", ["a.csv", "maps/1.png", "z.csv"])
    for name, text in {"a.csv": "new", "maps": "mine", "z.csv": "old"}.items():
        (tmp_path / name).write_text(text)
    for name in ("maps/1.png", "z.csv"):
        (tmp_path / WORK / "commit" / name).write_text("new")
    with pytest.raises(gnssmet.InputError, match="maps: gnssmet did not write it"):
        gnssmet.validate(tmp_path)
    (tmp_path / "maps").unlink()
    await_commit(tmp_path)
    files = contents(tmp_path)
    assert {files[name] for name in json.loads(files["run.json"])["files"]} == {"new"}


def test_a_manifest_of_the_first_release_still_counts_and_cannot_name_files_elsewhere(tmp_path):
    old = "cba06b5736faf67e54b07b561eae94395e774c517a7d910a54369e1263ccfbd4"  # SHA-256 of "old"
    (tmp_path / "out").mkdir()
    for name in ("out/a.csv", "out/b.csv", "outside"):
        (tmp_path / name).write_text("old")
    files = {"a.csv": ["0" * 64, old], "b.csv": [old], "../outside": [old]}
    manifest = json.dumps({"format_version": 1, "files": files})
    (tmp_path / "out/.gnssmet-trace.json").write_text(manifest)
    write(tmp_path / "out", NEW)
    assert contents(tmp_path / "out") == NEW
    assert (tmp_path / "outside").exists()
