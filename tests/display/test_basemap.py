import itertools

import numpy as np
import pyproj
import pytest
from matplotlib.path import Path

from gnssmet.display.basemap import Geography, Graticule, View, degrees_label
from gnssmet.display.panel import MapPanel, view_of
from gnssmet.display.sheet import Caption, Sheet
from gnssmet.display.style import Scale
from gnssmet.maps.plane import Plane
from tests.display.scenes import network, slope_mm, view_at


def is_land(view, lat_deg, lon_deg):
    point = view.plane.project(np.array(lat_deg), np.array(lon_deg))
    assert view.holds(point)
    painted = [land for land, xy_m in Geography.of(view).areas if Path(xy_m).contains_point(point)]
    return painted[-1] if painted else False


@pytest.mark.parametrize(
    ("view", "land", "water"),
    [
        pytest.param((52, 5, 150), (52.09, 5.12), (52.5, 3.8), id="Utrecht, North Sea"),
        pytest.param((47, 18, 100), (47.2, 18.4), (46.95, 18.0), id="Hungary, Lake Balaton"),
        pytest.param((-17, 179.5, 250), (-17.8, 178.0), (-17.5, -179.6), id="Fiji, Koro Sea"),
        pytest.param((67, 180, 400), (67.0, -178.0), (69.8, -177.0), id="Chukotka, its sea"),
        pytest.param((-88, 30, 2600), (-89.5, -100.0), (-73.0, -45.0), id="South Pole, Weddell"),
        pytest.param((88, -20, 1200), (81.0, -40.0), (89.9, 100.0), id="Greenland, North Pole"),
    ],
)
def test_land_and_water_lie_where_the_atlas_has_them(view, land, water):
    assert is_land(view_at(*view), *land)
    assert not is_land(view_at(*view), *water)


def test_a_view_far_from_any_shore_is_land():
    assert is_land(view_at(23, 10, 5), 23, 10)


def test_the_cut_at_180_degrees_is_no_shore():
    view = view_at(67, 180, 40)
    assert not any(
        Path(xy_m).intersects_path(Path([(-2e3, 0), (2e3, 0)]), filled=False)
        for xy_m in Geography.of(view).shores
    )


@pytest.mark.parametrize("place", [(52, 5, 150), (-17, 179.5, 250), (-88, 30, 900), (0, 0, 3)])
def test_each_tick_names_the_degrees_at_its_place(place):
    view = view_at(*place)
    graticule = Graticule.of(view)
    assert len(graticule.x_ticks) >= 2
    assert len(graticule.y_ticks) + len(graticule.inner_labels) >= 2
    for x_m, text in graticule.x_ticks.items():
        _, lon_deg = view.plane.unproject(np.array([x_m, view.low_m[1]]))
        assert degrees_label(round(lon_deg, 2), "EW") == text
    for y_m, text in graticule.y_ticks.items():
        lat_deg, _ = view.plane.unproject(np.array([view.low_m[0], y_m]))
        assert degrees_label(round(lat_deg, 2), "NS") == text


def test_a_map_of_the_world_names_its_parallels():
    world = Plane(pyproj.CRS(proj="eqc", datum="WGS84"))
    corner_m = world.project(np.array(89.9), np.array(179.9))
    ticks = Graticule.of(View(world, -corner_m, corner_m)).y_ticks
    assert list(ticks.values()) == ["60°S", "30°S", "0°", "30°N", "60°N"]


def test_degrees_are_written_as_on_a_chart():
    assert [degrees_label(d, "EW") for d in (179.5, 180, 181, 0)] == [
        "179.5°E",
        "180°",
        "179°W",
        "0°",
    ]
    assert degrees_label(-33.5, "NS") == "33.5°S"


def panel_of(region):
    sheet = Sheet.blank(Caption("test"), "", view_of(region).aspect)
    return MapPanel(sheet.panels[0], region)


@pytest.mark.parametrize(("count", "least_named"), [(5, 5), (60, 60), (1000, 40)])
def test_no_label_covers_another(count, least_named):
    region = network(count)
    panel = panel_of(region)
    assert len(panel.axes.texts) >= least_named
    panel.draw_isolines(slope_mm(region.cells_m), Scale.covering(14, 26))
    boxes = [text.get_window_extent() for text in panel.axes.texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_isolines_and_their_labels_lie_at_their_values():
    region = network()
    field_mm = np.where(region.inside, slope_mm(region.cells_m), np.nan)
    lines, *labels = panel_of(region).draw_isolines(field_mm, Scale.covering(14, 26))
    on_lines_mm = slope_mm(np.vstack(lines.get_segments()))
    np.testing.assert_allclose(on_lines_mm, on_lines_mm.round(), atol=1e-6)
    assert len(labels) >= 4
    for label in labels:
        assert slope_mm(np.array(label.get_position())) == pytest.approx(float(label.get_text()))
