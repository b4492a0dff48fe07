import imageio.v3 as imageio
import numpy as np
import pytest
from PIL import Image, ImageSequence

from gnssmet.core.record import MapFigures, RunRecord
from gnssmet.display import animation, figures
from gnssmet.display.animation import draw_frames
from gnssmet.display.panel import MapPanel, within_edge
from gnssmet.display.settings import PictureSettings
from gnssmet.display.sheet import Caption, Sheet, span_label
from gnssmet.display.style import Scale
from tests.display.scenes import FRAME, START, atlas_of, cells_m, network, slope_mm

GROUND, SCALE, CAPTION = network(), Scale.covering(14, 30), Caption(r"a $\name^", ("simulated",))
NAMES = ["ipw_2024-12-31T2300.png", "ipw_2024-12-31T2330.png", "ipw_2025-01-01T0000.png"]


def draw(atlas, folder, earlier=None, scale=SCALE, **settings):
    draw_frames(atlas, scale, CAPTION, PictureSettings(**settings), folder, earlier or folder)
    return folder


def pixels(path):
    with Image.open(path) as picture:
        return np.asarray(picture.convert("RGB")).astype(int)


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    return draw(atlas_of(GROUND, range(3)), tmp_path_factory.mktemp("pictures"))


def test_each_place_has_the_colour_of_its_value(drawn):
    axes = Sheet.blank(CAPTION, "", GROUND.view.aspect, keyed=True).panels[0]
    MapPanel(axes, GROUND)
    inside_m = cells_m(GROUND)[within_edge(GROUND)]
    column, row = axes.transData.transform(inside_m).astype(int).T
    for frame, name in enumerate(NAMES):
        found = pixels(drawn / "maps" / name)[::-1][row, column]
        band = np.abs(found[:, None] - 255 * SCALE.bands).sum(axis=-1).argmin(axis=1)
        # The others lie under lines and names.
        assert np.mean(band == SCALE.band_of(slope_mm(inside_m) + frame)) > 0.8


def test_the_gif_shows_exactly_the_pngs_and_latest_is_the_last(drawn):
    with Image.open(drawn / "ipw.gif") as gif:
        assert (gif.info["loop"], gif.info["duration"]) == (0, 170)
        for frame, name in zip(ImageSequence.Iterator(gif), NAMES, strict=True):
            np.testing.assert_array_equal(frame.convert("RGB"), pixels(drawn / "maps" / name))
    assert (drawn / "latest.png").read_bytes() == (drawn / "maps" / NAMES[-1]).read_bytes()


def test_a_rerun_draws_only_what_changed_and_gives_the_same_files(drawn, tmp_path, monkeypatch):
    earlier, later = tmp_path / "earlier", tmp_path / "later"
    earlier.mkdir(), later.mkdir()
    atlas = atlas_of(GROUND, range(3))
    atlas.maps["ipw"][1] += 0.3
    draw(atlas, earlier)
    cut = earlier / "maps" / NAMES[2]
    cut.write_bytes(cut.read_bytes()[:9000])
    times, paint = [], figures.Painter.paint
    monkeypatch.setattr(
        figures.Painter, "paint", lambda *given: times.append(given[1].time) or paint(*given)
    )
    draw(atlas_of(GROUND, range(3)), later, earlier)
    assert times == ["2024-12-31 23:30–24:00 UTC", "2025-01-01 00:00–00:30 UTC"]
    assert (later / "ipw.gif").read_bytes() == (drawn / "ipw.gif").read_bytes()


def test_another_scale_is_drawn_anew(drawn, tmp_path):
    draw(atlas_of(GROUND, [0]), tmp_path, drawn, Scale.covering(0, 60))
    assert (pixels(tmp_path / "latest.png") != pixels(drawn / "maps" / NAMES[0])).mean() > 0.1


def test_the_mp4_holds_every_frame(drawn, tmp_path):
    pytest.importorskip("imageio_ffmpeg")
    draw(atlas_of(GROUND, range(3)), tmp_path, drawn, mp4=True)
    video = imageio.imread(tmp_path / "ipw.mp4", plugin="FFMPEG", index=...)
    assert len(video) == 3
    assert np.abs(video[-1] - pixels(drawn / "latest.png")).mean() < 3


def test_without_the_extra_the_gif_is_made_and_a_warning_says_what_to_install(
    drawn, tmp_path, monkeypatch, notices
):
    monkeypatch.setattr(animation, "find_spec", lambda _: None)
    draw(atlas_of(GROUND, range(3)), tmp_path, drawn, mp4=True)
    assert [path.name for path in tmp_path.glob("ipw.*")] == ["ipw.gif"]
    assert "gnssmet[mp4]" in notices[0].message


def test_the_caption_owns_up_to_simulation_and_preset():
    mapped = MapFigures.model_construct(surface="the terrain", method="linear")
    record = RunRecord.model_construct(
        name="n", simulated=True, settings={"preset": "luo2008"}, map=mapped
    )
    caption = Caption.of_run(record)
    assert caption.labels == ("simulated", "luo2008: for reproduction")
    assert caption.note == "Surface: the terrain. Method: linear."


def test_a_span_past_midnight_names_both_days():
    assert span_label(START, START + 3 * FRAME) == "2024-12-31 23:00 to 2025-01-01 00:30 UTC"
