"""Which stacks of other runs correct a day, and what run.json says of them."""

import json
import shutil

import netCDF4
import pandas as pd
import pytest

import gnssmet
from gnssmet.formats.multipath_file import open_stacks
from tests.simulated import campaign

DAYS = {"stations": 4, "hours": 72, "start": "2024-07-11T00:00", "interval_s": 300}


def solve(day, out, *paths, **options):
    """The same two hours of a day, in which the tracks nearly repeat."""
    span = {"time.start": f"2024-07-{day}T10:00", "time.end": f"2024-07-{day}T12:00"}
    settings = span | {"estimation.interval_s": 300}
    return gnssmet.solve(paths or campaign(**DAYS), out, settings=settings, **options)


def uses(run):
    return [(u["source"], u["reason"], u["stacks"]) for u in run.record["multipath_stacks"]]


def as_format_1(folder):
    with netCDF4.Dataset(folder / "multipath.nc", "a") as file:
        file.format_version = 1
        for name in ("settings", "antenna"):
            file.renameVariable(name, f"no_{name}")
    record = json.loads((folder / "run.json").read_text())
    del record["multipath_stacks"]
    (folder / "run.json").write_text(json.dumps(record))
    return folder


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    """By preset, a run of the 11th."""
    return {p: solve(11, tmp_path_factory.mktemp("run"), preset=p) for p in (None, "luo2008")}


@pytest.fixture(scope="module")
def corrected(tmp_path_factory, earlier):
    return solve(12, shutil.copytree(earlier[None], tmp_path_factory.mktemp("run") / "out"))


def test_stacks_of_earlier_runs_are_used_and_recorded(earlier, corrected):
    assert not earlier[None].slants["multipath_m"].any()
    assert corrected.slants["multipath_m"].any()
    (use,) = corrected.record["multipath_stacks"]
    assert (use["source"], use["used"], use["days"]) == ("earlier runs", True, ["2024-07-11"])
    assert use["stations"] == corrected.record["summary"]["stations"]


def test_stacks_can_be_given_as_input(tmp_path, earlier, corrected):
    given = earlier[None].folder / "multipath.nc"
    run = solve(12, tmp_path, campaign(**DAYS), given)
    pd.testing.assert_frame_equal(run.slants, corrected.slants)
    assert uses(run) == [(str(given), None, 4)]


@pytest.mark.parametrize("stored", [lambda folder: folder, as_format_1])
def test_stacks_of_other_settings_are_kept_but_not_used(tmp_path, earlier, stored):
    run = solve(12, stored(shutil.copytree(earlier["luo2008"], tmp_path / "out")))
    assert not run.slants["multipath_m"].any()
    assert uses(run) == [("earlier runs", "other settings", 4)]
    assert len(open_stacks(run.folder / "multipath.nc").index) == 8


def test_format_1_stacks_take_their_settings_from_their_run(tmp_path, earlier, corrected):
    run = solve(12, as_format_1(shutil.copytree(earlier[None], tmp_path / "out")))
    pd.testing.assert_frame_equal(run.slants, corrected.slants)


def test_stacks_of_unknown_settings_are_used_only_when_given(tmp_path, earlier, corrected):
    old = as_format_1(shutil.copytree(earlier[None], tmp_path / "old"))
    alone = shutil.copy(old / "multipath.nc", tmp_path)
    given = solve(12, tmp_path / "out", campaign(**DAYS), alone)
    pd.testing.assert_frame_equal(given.slants, corrected.slants)
    assert any("They are used" in message for message in given.warnings)
    later = solve(12, tmp_path / "out")
    assert not later.slants["multipath_m"].any()
    assert any("are not used" in message for message in later.warnings)
    assert uses(later) == [("earlier runs", "unknown settings", 4)]


def test_stacks_of_a_later_release_are_refused_and_kept(tmp_path, earlier):
    path = shutil.copytree(earlier[None], tmp_path / "out") / "multipath.nc"
    with netCDF4.Dataset(path, "a") as file:
        file.format_version += 1
    before = path.read_bytes()
    with pytest.raises(gnssmet.InputError, match=r"multipath\.nc.*Upgrade"):
        solve(11, path.parent)
    assert path.read_bytes() == before


def test_damaged_stacks_stop_no_run(tmp_path, earlier):
    path = shutil.copytree(earlier[None], tmp_path / "out") / "multipath.nc"
    path.write_bytes(path.read_bytes()[:100])
    assert any("are discarded" in message for message in solve(11, path.parent).warnings)
    assert len(open_stacks(path).index) == 4


def test_the_stacks_of_a_replaced_antenna_are_not_used(tmp_path, earlier):
    network = shutil.copytree(campaign(**DAYS).folder, tmp_path / "in")
    path = sorted((network / "observations").glob("*2024194*"))[0]
    text = path.read_text()
    line = next(line for line in text.splitlines() if "ANT # / TYPE" in line)
    path.write_text(text.replace(line, f"{line[:36]}SNOW{line[40:]}"))
    run = solve(12, shutil.copytree(earlier[None], tmp_path / "out"), network)
    mapped = set(run.slants.loc[run.slants["multipath_m"] != 0, "station"])
    assert set(run.stations["station"]) - mapped == {path.name[:4]}
    assert uses(run) == [("earlier runs", None, 3), ("earlier runs", "other antenna", 1)]


def test_stacks_with_the_common_part_never_correct_residuals_without_it(tmp_path, earlier):
    span = {"time.start": "2024-07-12T10:00", "time.end": "2024-07-12T12:00"}
    settings = span | {"estimation.interval_s": 300, "estimation.common_part": False}
    out = shutil.copytree(earlier[None], tmp_path / "out")
    converted = gnssmet.solve(campaign(**DAYS), out, settings=settings)
    assert not converted.slants["multipath_m"].any()
    assert uses(converted) == [("earlier runs", "holds the common part", 4)]
    # Converted residuals are a part of the restored ones, so their stacks serve those.
    assert uses(solve(11, out)) == [("earlier runs", None, 4)]
