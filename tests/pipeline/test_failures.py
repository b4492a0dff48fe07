"""Bad input and bad luck: one clear message, and nothing lost."""

import gzip
import json
import shutil
import subprocess
import sys

import pytest

import gnssmet
from gnssmet.storage.commit import WORK, updating
from tests.simulated import campaign, solved


@pytest.fixture
def network(tmp_path):
    return shutil.copytree(campaign().folder, tmp_path / "réseau 1")


def results(folder):
    return {
        name: (folder / name).read_bytes()
        for name in json.loads((folder / "run.json").read_text())["files"]
    }


def tables(folder):
    return [(folder / name).read_bytes() for name in ("zenith.csv", "slants.csv")]


def test_missing_orbits_end_with_one_message_and_keep_the_last_run(network, tmp_path, gnssmet_cli):
    assert gnssmet_cli("solve", network, "--out", tmp_path / "out")[0] == 0
    before = results(tmp_path / "out")
    shutil.rmtree(network / "products")
    code, output, errors = gnssmet_cli("run", network, "--out", tmp_path / "out")
    assert (code, output, errors.count("Error:")) == (2, "", 1)
    assert "No orbits cover 2024-07-12 12:00" in errors
    assert "SP3" in errors
    assert results(tmp_path / "out") == before


def test_a_first_run_that_fails_leaves_no_folder(network, tmp_path):
    with pytest.raises(gnssmet.InputError, match="No observations"):
        gnssmet.run(network / "products", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.fixture
def apart(tmp_path):
    """Two stations that never observe at the same time."""
    hourly = campaign(hourly_files=True)
    files = sorted((hourly.folder / "observations").iterdir())
    return [files[0], files[-1]], sorted((hourly.folder / "products").iterdir())


def test_no_common_epochs_and_no_trusted_clocks_is_an_error(apart, tmp_path):
    stations, products = apart
    orbits, *others = products
    lines = orbits.read_text().splitlines()
    predicted = (line[:60].ljust(75) + "P" if line[0] == "P" else line for line in lines)
    (tmp_path / orbits.name).write_text("\n".join(predicted) + "\n")
    with pytest.raises(gnssmet.InputError, match="No two stations have epochs in common"):
        gnssmet.solve([*stations, tmp_path / orbits.name, *others], tmp_path / "out")


def test_no_common_epochs_but_clocks_gives_series_and_says_why_there_is_no_map(apart, tmp_path):
    run = gnssmet.run([*apart[0], *apart[1]], tmp_path / "out", pictures=False)
    assert run.zenith["station"].nunique() == 2
    assert any("No common epochs" in text for text in run.warnings)
    assert any("No map" in text for text in run.warnings)


def test_bad_files_are_named_and_stop_nothing(network, tmp_path, gnssmet_cli):
    whole = next((network / "observations").iterdir())
    bad = {
        "empty.24o": b"",
        "page.24o": b"<html>404</html>",
        "head.24o": whole.read_bytes()[:500],
        "noise.gz": b"\x1f\x8b\x00junk" * 9,
    }
    for name, data in bad.items():
        (network / name).write_bytes(data)
    (network / "twice.gz").write_bytes(gzip.compress(whole.read_bytes()))
    (network / "gone").symlink_to(network / "nowhere")
    code, output, errors = gnssmet_cli("solve", network, "--out", tmp_path / "out")
    assert code == 0
    assert gnssmet.open_run(tmp_path / "out").record["left_out"] == sorted(
        (str(network / name) for name in [*bad, "gone"]), key=lambda p: ("gone" not in p, p)
    )
    assert all(name in output and name in errors for name in bad)
    assert tables(tmp_path / "out") == tables(solved().folder)


def test_the_order_of_files_changes_nothing(tmp_path):
    files = sorted((p for p in campaign().folder.glob("[!.]*/*")), reverse=True)
    assert tables(gnssmet.solve(files, tmp_path).folder) == tables(solved().folder)


def test_a_rerun_removes_its_stale_files_and_no_others(tmp_path):
    gnssmet.run(campaign(), tmp_path, settings={"map.frame_min": 60, "map.grid_km": 5})
    (tmp_path / "maps/mine.png").write_text("mine")
    run = gnssmet.solve(campaign(), tmp_path)
    assert [path.name for path in (tmp_path / "maps").iterdir()] == ["mine.png"]
    assert not (tmp_path / "ipw.nc").exists()
    assert "map" not in run.record


def test_a_run_with_nothing_new_writes_nothing_but_mends_what_was_changed(tmp_path):
    written = (gnssmet.solve(campaign(), tmp_path).folder / "run.json").stat().st_mtime_ns
    assert (gnssmet.solve(campaign(), tmp_path).folder / "run.json").stat().st_mtime_ns == written
    for damage in (lambda path: path.write_text("edited"), lambda path: path.unlink()):
        damage(tmp_path / "zenith.csv")
        assert tables(gnssmet.solve(campaign(), tmp_path).folder) == tables(solved().folder)
    assert "ipw.nc" in gnssmet.run(campaign(), tmp_path, pictures=False).record["files"]


def test_a_users_file_is_not_replaced(tmp_path):
    (tmp_path / "zenith.csv").write_text("mine")
    with pytest.raises(gnssmet.InputError, match="did not write it"):
        gnssmet.solve(campaign(), tmp_path)
    assert (tmp_path / "zenith.csv").read_text() == "mine"


def test_results_inside_the_input_folder_are_not_read_as_input(network):
    first = gnssmet.solve(network, network / "out")
    assert gnssmet.solve(network, network / "out").record["inputs"] == first.record["inputs"]


def test_a_second_run_on_a_busy_folder_is_turned_away(tmp_path):
    with updating(tmp_path) as update:
        (update.staging / "half").write_text("written")
        with pytest.raises(gnssmet.InputError, match="another gnssmet"):
            gnssmet.solve(campaign(), tmp_path)
        assert (update.staging / "half").exists()


def test_a_later_format_is_refused_and_left_alone(tmp_path):
    record = gnssmet.solve(campaign(), tmp_path).record
    (tmp_path / "run.json").write_text(json.dumps(record | {"format_version": 99}))
    for attempt in (gnssmet.open_run, gnssmet.map_run, lambda out: gnssmet.solve(campaign(), out)):
        with pytest.raises(gnssmet.InputError, match="format version 99"):
            attempt(tmp_path)


def in_a_process(setup, *arguments):
    script = f"{setup}\nfrom gnssmet.cli.app import main\nmain({[str(word) for word in arguments]})"
    return subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=300
    )


DIE = """
import os, pkgutil
owner = pkgutil.resolve_name({owner!r})
original, calls = getattr(owner, {name!r}), []
def dying(*arguments, **keywords):
    calls.append(1)
    return original(*arguments, **keywords) if len(calls) < {call} else os.kill(os.getpid(), 9)
setattr(owner, {name!r}, dying)
"""
OTHER = {"estimation.cutoff_deg": 12}


@pytest.mark.parametrize(
    ("owner", "name", "call", "committed"),
    [
        ("gnssmet.pipeline.day", "retrieve", 1, False),
        ("gnssmet.formats.solution_file.WaterWriter", "append", 1, False),
        ("gnssmet.storage.runs.Tables", "copy_slant_rows", 1, False),
        ("gnssmet.pipeline.tables", "note_held", 1, True),
        ("gnssmet.formats.map_file", "append_chunk", 9, False),
        ("pathlib.Path", "rename", 1, False),
        ("gnssmet.storage.commit", "_finish_committed", 2, True),
    ],
)
def test_a_killed_run_leaves_whole_results_and_the_next_one_finishes(
    tmp_path, owner, name, call, committed
):
    shutil.copytree(solved().folder, tmp_path, dirs_exist_ok=True)
    arguments = [
        "run",
        campaign().folder,
        "--out",
        tmp_path,
        "--no-pictures",
        "--set",
        "estimation.cutoff_deg=12",
    ]
    assert in_a_process(DIE.format(owner=owner, name=name, call=call), *arguments).returncode == -9
    assert tables(gnssmet.open_run(tmp_path).folder) == tables(
        solved(OTHER if committed else None).folder
    )
    assert tables(gnssmet.solve(campaign(), tmp_path, settings=OTHER).folder) == tables(
        solved(OTHER).folder
    )
    assert not list((tmp_path / WORK).rglob("*.partial"))


@pytest.mark.parametrize("most_bytes", [20_000, 600_000])
def test_a_full_disk_is_a_clear_error_and_keeps_the_last_run(tmp_path, most_bytes):
    shutil.copytree(solved().folder, tmp_path, dirs_exist_ok=True)
    before = results(tmp_path)
    limit = (
        f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({most_bytes}, {most_bytes}))"
    )
    ended = in_a_process(
        limit, "solve", campaign().folder, "--out", tmp_path, "--set", "estimation.cutoff_deg=12"
    )
    assert (ended.returncode, "Traceback" in ended.stderr) == (2, False)
    assert "cannot be written" in ended.stderr
    assert results(tmp_path) == before
    assert tables(gnssmet.solve(campaign(), tmp_path, settings=OTHER).folder) == tables(
        solved(OTHER).folder
    )


CAP = """
import resource, gnssmet.api.run, gnssmet.api.map_run
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29, used + 2**29))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on memory")
def test_what_is_past_the_limits_is_refused_within_half_a_gigabyte(tmp_path):
    head = next((campaign().folder / "observations").iterdir()).read_bytes()[:3000]
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(head) + gzip.compress(bytes(2**24)) * 200)
    with (tmp_path / "huge").open("wb") as file:
        file.write(head)
        file.truncate(2**40)
    shutil.copytree(solved().folder, tmp_path / "run")
    for arguments, cause in [
        (["solve", tmp_path / "bomb.gz", "--out", tmp_path / "out"], "2 GiB"),
        (["solve", tmp_path / "huge", "--out", tmp_path / "out"], "2 GiB"),
        (["map", tmp_path / "run", "--set", "map.grid_km=0.001"], "cells"),
    ]:
        ended = in_a_process(CAP, *arguments)
        assert (ended.returncode, cause in ended.stderr) == (2, True), ended.stderr
