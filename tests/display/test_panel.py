import itertools
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.collections import PathCollection
from matplotlib.transforms import Bbox

from gnssmet.display import lettering
from gnssmet.display.figures import Painter, map_figure
from gnssmet.display.isolines import draw_isolines
from gnssmet.display.panel import MapPanel, within_edge
from gnssmet.display.sheet import Caption, Sheet
from gnssmet.display.style import Scale
from tests.display.scenes import atlas_of, cells_m, network, rgb, slope_mm, zenith_of

SCALE = Scale.covering(14, 26)


def panel_of(ground):
    return MapPanel(Sheet.blank(Caption("test"), "", ground.view.aspect).panels[0], ground)


def isolines(panel, values, scale):
    return draw_isolines(panel.axes, panel.trace_isolines(values, scale), scale)


def paint(painter, scene):
    return painter.paint(scene, painter.mark(scene, painter.trace(scene)))


def letters(labels):
    """Each text and its place, without the patches behind them."""
    both = list(zip(labels.get_paths(), labels.get_offsets(), strict=True))
    return both[len(both) // 2 :]


def station_labels(ground, zenith=None):
    """The panel, and the `letters` of its names and values."""
    panel, scene = panel_of(ground), atlas_of(ground, [0], zenith).scene(0)
    return panel, letters(panel.draw_stations(scene.stations, scene.ipw_mm, SCALE)[-1])


@pytest.mark.parametrize(("count", "least"), [(5, 10), (60, 100), (1000, 40)])
def test_no_label_covers_another(count, least):
    ground = network(count)
    panel, labels = station_labels(ground)
    assert len(labels) >= least
    drawn = isolines(panel, slope_mm(cells_m(ground)), SCALE)
    levels = [letters(artist) for artist in drawn if isinstance(artist, PathCollection)]
    pixels = panel.axes.figure.dpi / 72
    boxes = [text.get_window_extent() for text in panel.axes.texts]
    for own in (labels, *levels):
        for path, at_m in own:
            corners = pixels * path.get_extents().get_points()
            boxes.append(Bbox(corners + panel.axes.transData.transform(at_m)))
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_each_value_stands_by_its_station_and_one_without_data_has_none():
    ground = network(5)
    zenith = zenith_of(ground)
    panel, labels = station_labels(ground, zenith[zenith["station"] != "S001"])
    sites_m = ground.sites_m.to_numpy()
    for (path, at_m), site_m in zip(labels[5:], np.delete(sites_m, 1, axis=0), strict=True):
        assert path is lettering.text_path(f"{slope_mm(site_m):.1f}", 8.5, "bold")
        assert np.hypot(*(at_m - site_m)) < 12_000
    (silent,) = (line for line in panel.axes.lines if line.get_marker() == "s")
    np.testing.assert_array_equal(silent.get_xydata(), sites_m[[1]])


def test_isolines_and_their_labels_lie_at_their_values_also_beyond_the_scale():
    ground = network()
    field_mm = np.where(within_edge(ground), slope_mm(cells_m(ground)), np.nan)
    *lines, labels = isolines(panel_of(ground), field_mm, Scale.between(5, 20))
    on_lines_mm = slope_mm(np.vstack([line.get_xydata() for line in lines]))
    on_lines_mm = on_lines_mm[np.isfinite(on_lines_mm)]
    np.testing.assert_allclose(on_lines_mm, on_lines_mm.round(), atol=1e-6)
    assert on_lines_mm.max() > 21.5
    assert len(letters(labels)) >= 4
    for path, at_m in letters(labels):
        mm = slope_mm(at_m)
        assert mm == pytest.approx(round(mm))
        upright = lettering.text_path(f"{mm:.0f}", 6.5)
        np.testing.assert_allclose(np.hypot(*path.vertices.T), np.hypot(*upright.vertices.T))


def test_dots_thicken_where_gnss_tells_less_and_spare_empty_cells():
    ground = network(outline=False)
    x_m, y_m = np.moveaxis(cells_m(ground), -1, 0)
    share = np.select([x_m < -50e3, x_m < 0], [0.1, 0.4], 0.6)
    lines = panel_of(ground).draw_stipple(share, np.where(y_m < 0, 20, np.nan), SCALE)
    dots_m = np.vstack([line.get_xydata() for line in lines])
    assert dots_m.max() < 0
    assert np.mean(dots_m[:, 0] < -50e3) == pytest.approx(2 / 3, abs=0.04)


def test_the_scale_bar_is_as_long_as_it_says():
    axes = panel_of(network()).axes
    assert axes.texts[0].get_text() == "20 km"
    assert np.ptp(axes.lines[0].get_xdata()) == pytest.approx(20_000, rel=0.005)


def test_a_hill_is_lit_from_the_north_west_in_both_ways_of_drawing():
    flat = network(3, outline=False)
    hill_m = 2000 * np.exp(-np.sum(cells_m(flat) ** 2, axis=-1) / 30e3**2)
    pictures = []
    for ground in (flat, replace(flat, terrain_m=hill_m)):
        atlas = atlas_of(ground, [0])
        figure = map_figure(atlas, 0, Caption("test"), SCALE)
        figure.canvas.draw()
        painter, scene = Painter(atlas, SCALE, Caption("test")), atlas.scene(0)
        both = [
            np.asarray(figure.canvas.buffer_rgba())[..., :3],
            rgb(paint(painter, scene)),
        ]
        pictures.append(np.mean(both, axis=-1)[:, ::-1])
    for place_m, low, high in (
        ((-15e3, 15e3), 5, 25),
        ((15e3, -15e3), -30, -8),
        ((8e4, 8e4), -1, 1),
    ):
        x, y = figure.axes[0].transData.transform(place_m).astype(int)
        change = (pictures[1] - pictures[0])[:, y - 8 : y + 8, x - 8 : x + 8].mean(axis=(1, 2))
        assert ((low < change) & (change < high)).all()


@pytest.mark.parametrize("outline", [True, False])
def test_the_painter_shows_what_the_figure_shows_and_nothing_of_the_frame_before(outline):
    ground = network(outline=outline)
    zenith = zenith_of(ground)
    zenith.loc[zenith["step"] < 3, "met_source"] = "gpt"
    atlas = atlas_of(ground, [0, 5], zenith[(zenith["station"] != "S001") | (zenith["step"] > 3)])
    atlas.maps["gnss_share"] = np.clip(atlas.maps["ipw"] / 10 - 1.8, 0, 1)
    painter = Painter(atlas, SCALE, Caption("test"))
    for index in (0, 1):
        figure, scene = map_figure(atlas, index, Caption("test"), SCALE), atlas.scene(index)
        figure.canvas.draw()
        painted = rgb(paint(painter, scene))
        off = np.abs(painted - np.asarray(figure.canvas.buffer_rgba())[..., :3]).max(axis=-1) > 60
        assert off[110:].sum() < 200
        # Above the map, the time is hinted in the figure and not in the picture.
        assert off[:110].sum() < 2500
    fresh = Painter(atlas, SCALE, Caption("test"))
    np.testing.assert_array_equal(rgb(paint(fresh, scene)), painted)


def test_a_frame_without_values_or_stations_shows_the_bare_map():
    ground = network()
    atlas = atlas_of(ground, [0], zenith_of(ground)[:0])
    atlas.maps["ipw"][:] = np.nan
    middle = rgb(paint(Painter(atlas, SCALE, Caption("test")), atlas.scene(0)))[400:700, 300:600]
    assert np.median(middle, axis=(0, 1)) == pytest.approx([244, 243, 240], abs=3)
