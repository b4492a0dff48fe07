import numpy as np
import pytest

from gnssmet.core.record import MapFigures, RunRecord
from gnssmet.display.animation import Film
from gnssmet.display.encoding import decode_png
from gnssmet.display.panel import MapPanel, within_edge
from gnssmet.display.sheet import Caption, Sheet, span_label
from gnssmet.display.style import Scale
from tests.display.scenes import FRAME, START, atlas_of, cells_m, network, rgb, slope_mm

GROUND, SCALE, CAPTION = network(), Scale.covering(14, 30), Caption(r"a $\name^", ("simulated",))
NAMES = [f"maps/ipw_{t}.png" for t in ("2024-12-31T2300", "2024-12-31T2330", "2025-01-01T0000")]


def draw(atlas, earlier=(), scale=SCALE):
    """By name, each PNG and GIF frame; and the names of those taken from `earlier`."""
    taken = []

    def recall(name, key):
        if name in earlier and earlier[name].key == key:
            taken.append(name)
            return earlier[name].content
        return None

    pairs = Film(atlas, scale, CAPTION).draw(atlas, range(len(atlas.bounds)), recall)
    return {part.name: part for pair in pairs for part in pair}, taken


@pytest.fixture(scope="module")
def drawn():
    return draw(atlas_of(GROUND, range(4)))[0]


def test_each_place_has_the_colour_of_its_value(drawn):
    axes = Sheet.blank(CAPTION, "", GROUND.view.aspect, keyed=True).panels[0]
    MapPanel(axes, GROUND)
    inside_m = cells_m(GROUND)[within_edge(GROUND)]
    column, row = axes.transData.transform(inside_m).astype(int).T
    for frame, name in enumerate(NAMES):
        found = rgb(decode_png(drawn[name].content))[::-1][row, column]
        band = np.abs(found[:, None] - 255 * SCALE.bands).sum(axis=-1).argmin(axis=1)
        # The others lie under lines and names.
        assert np.mean(band == SCALE.band_of(slope_mm(inside_m) + frame)) > 0.8


def test_a_changed_frame_is_drawn_anew_and_so_is_the_gif_s_step_after_it(drawn):
    atlas = atlas_of(GROUND, range(4))
    atlas.maps["ipw"][1] += 0.3
    again, taken = draw(atlas_of(GROUND, range(4)), draw(atlas)[0])
    assert again == drawn
    anew = {NAMES[1], f"ipw.gif#{NAMES[1]}", f"ipw.gif#{NAMES[2]}"}
    assert set(taken) == set(drawn) - anew


def test_a_frame_that_becomes_the_first_is_whole_in_the_gif(drawn):
    atlas = atlas_of(GROUND, [1, 2])
    assert draw(atlas, drawn)[0] == draw(atlas)[0]


def test_another_scale_is_drawn_anew(drawn):
    assert not draw(atlas_of(GROUND, [0]), drawn, Scale.covering(0, 60))[1]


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
