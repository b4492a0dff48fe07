"""Whatever is reused or shared out, the files are those of a first run in one process."""

import pickle
import shutil
import subprocess
import sys

import imageio.v3 as imageio
import numpy as np
import pytest
from PIL import Image, ImageSequence

from gnssmet.api.map_run import map_run
from gnssmet.config.network import resolve_settings
from gnssmet.core.threads import spreading
from gnssmet.display import encoding, figures
from gnssmet.display.sheet import Caption
from gnssmet.pipeline import drawing
from gnssmet.pipeline.pictures import picture_stage
from gnssmet.storage.commit import updating
from gnssmet.storage.runs import commit_run, read_record
from tests.simulated import mapped

NOTE = ".gnssmet/cache/pictures.note"
FRAMES = 4


def copy_of(folder):
    return shutil.copytree(mapped({"map.grid_km": 5}).folder, folder)


def draw(folder, name=None, **pictures):
    """Run the stage alone, and return the content of its files."""
    with updating(folder) as update:
        record = read_record(folder)
        settings = resolve_settings(record.settings | {"pictures": pictures}, None, None)
        chosen = {"settings": settings.model_dump(mode="json"), "name": name or record.name}
        record = picture_stage(update, record.model_copy(update=chosen), settings)
        staged = update.staged()
        commit_run(update, record, keep=[n for n in record.files if n.endswith((".nc", ".csv"))])
    return {name: (folder / name).read_bytes() for name in staged}


def pixels(path):
    with Image.open(path) as picture:
        return np.asarray(picture.convert("RGB")).astype(int)


@pytest.fixture
def run(tmp_path):
    draw(folder := copy_of(tmp_path / "run"))
    return folder


@pytest.fixture
def work(run, monkeypatch):
    """What is done after the first run: a word for each frame, batch of sky plots and day."""
    done = []

    def count(owner, name, word):
        function = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: done.append(word) or function(*given))

    count(figures.Painter, "mark", "frame")
    count(drawing, "draw_skies", "skies")
    count(drawing, "_read_day", "day")
    return done


def test_the_gif_shows_exactly_the_pngs_and_latest_is_the_last(tmp_path, monkeypatch):
    monkeypatch.setattr(drawing, "BATCH", 3)
    files = draw(folder := copy_of(tmp_path / "run"))
    pngs = sorted(folder.glob("maps/*.png"))
    assert (len(pngs), len(list(folder.glob("sky/*.png")))) == (FRAMES, 4)
    with Image.open(folder / "ipw.gif") as gif:
        for frame, png in zip(ImageSequence.Iterator(gif), pngs, strict=True):
            np.testing.assert_array_equal(frame.convert("RGB"), pixels(png))
    assert files["latest.png"] == pngs[-1].read_bytes()


@pytest.mark.parametrize(
    ("setting", "expected"),
    [({"frames_per_second": 2}, []), ({"range_mm": [0, 60]}, ["frame"] * FRAMES)],
)
def test_a_picture_setting_redoes_only_what_it_touches(run, work, tmp_path, setting, expected):
    before = draw(run)
    files = draw(run, **setting)
    assert work == expected
    assert files["ipw.gif"] != before["ipw.gif"]
    assert files == draw(copy_of(tmp_path / "fresh"), **setting)
    assert draw(run) == before


def test_another_speed_needs_no_matplotlib(run):
    code = f"""
import sys
from pathlib import Path
from gnssmet.config.network import resolve_settings
from gnssmet.pipeline.pictures import picture_stage
from gnssmet.storage.commit import updating
from gnssmet.storage.runs import read_record
with updating(Path({str(run)!r})) as update:
    record = read_record(update.folder)
    settings = resolve_settings(record.settings, None, {{"pictures.frames_per_second": 2}})
    picture_stage(update, record, settings)
    assert "ipw.gif" in update.staged() and "matplotlib" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_changed_map_is_shown_and_the_other_frames_are_kept(run, work, tmp_path):
    import netCDF4

    fresh = copy_of(tmp_path / "fresh")
    for folder in (run, fresh):
        with netCDF4.Dataset(folder / "ipw.nc", "a") as file:
            file["ipw"][1] = file["ipw"][1] + 1
    files = draw(run)
    assert sorted(work) == ["day", "frame", "skies"]
    assert files == draw(fresh)


def test_another_name_is_shown_everywhere(run):
    before, after = draw(run), draw(run, name="Other")
    assert all(after[name] != before[name] for name in before)


@pytest.mark.parametrize("pattern", ["maps/*1230.png", "sky/*", "ipw.gif", "latest.png", NOTE])
def test_damage_is_made_good(run, pattern):
    before, path = draw(run), next(run.glob(pattern))
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    assert draw(run) == before
    path.unlink()
    assert draw(run) == before


def test_a_missing_letter_is_warned_of_each_time(run):
    for _ in range(2):
        draw(run, name="A\U0003fff0")
    warnings = [w for w in read_record(run).warnings if "No installed font" in w.message]
    assert len(warnings) == 2


def test_workers_give_the_same_files(tmp_path, monkeypatch):
    monkeypatch.setattr(drawing, "BATCH", 3)
    monkeypatch.setattr(drawing, "SKIES_AT_ONCE", 3)
    sent = []

    def elsewhere(function, items):
        for item in items:
            drawing._shared.cache_clear()
            sent.append(task := pickle.dumps((function, item)))
            function, item = pickle.loads(task)
            yield pickle.loads(pickle.dumps(function(item)))

    with spreading(elsewhere):
        files = draw(copy_of(tmp_path / "spread"))
    assert len(sent) == 4
    assert files == draw(copy_of(tmp_path / "here"))


def test_the_mp4_holds_every_frame(run, work):
    pytest.importorskip("imageio_ffmpeg")
    draw(run, mp4=True)
    video = imageio.imread(run / "ipw.mp4", plugin="FFMPEG", index=...)
    assert (len(video), work) == (FRAMES, [])
    assert np.abs(video[-1] - pixels(run / "latest.png")).mean() < 3


def test_without_the_extra_the_gif_is_made_and_a_warning_says_what_to_install(run, monkeypatch):
    monkeypatch.setattr(encoding, "find_spec", lambda _: None)
    assert [name for name in draw(run, mp4=True) if name.startswith("ipw.")] == ["ipw.gif"]
    assert "gnssmet[mp4]" in read_record(run).warnings[-1].message


def test_a_preset_for_the_maps_alone_is_warned_of_but_labels_no_solution(tmp_path):
    folder = copy_of(tmp_path / "run")
    map_run(folder, preset="luo2008", settings={"map.grid_km": 5}, pictures=False)
    record = read_record(folder)
    assert any("only its map settings apply" in w.message for w in record.warnings)
    assert Caption.of_run(record).labels == ("simulated",)
    assert "Method: linear" in Caption.of_run(record).note
