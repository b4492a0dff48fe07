import numpy as np
import pyproj
import pytest
from matplotlib.path import Path

from gnssmet.display import basemap
from gnssmet.display.basemap import Geography, Graticule, View, degrees_label
from gnssmet.maps.plane import Plane
from tests.display.scenes import view_at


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


def test_the_scale_is_that_of_the_ground_and_a_map_of_the_world_has_none():
    mercator = Plane(pyproj.CRS("EPSG:3857"))
    middle_m = mercator.project(np.array(60.0), np.array(10.0))
    view = View(mercator, middle_m - 1e5, middle_m + 1e5)
    assert view.ground_per_metre == pytest.approx(0.5, rel=0.005)
    assert View(mercator, np.full(2, -1e7), np.full(2, 1e7)).ground_per_metre is None


def test_two_continents_stand_upright_and_the_cut_draws_no_land():
    lat_deg, lon_deg = np.array([[34, -118], [47, -53], [70, 19], [38, -9], [50, 100]], float).T
    plane = Plane.for_network("local", lat_deg, lon_deg)
    assert plane.convergence_deg(lat_deg, lon_deg) == pytest.approx(0, abs=1e-6)
    view = View.around(plane, plane.project(lat_deg, lon_deg))
    assert all(is_land(view, *place) for place in ((40, -100), (62, 100), (65, -130), (25, 10)))
    assert not any(is_land(view, *place) for place in ((40, -40), (68, 0), (60, -85)))


def test_a_network_around_a_pole_keeps_the_pole_in_its_plane():
    plane = Plane.for_network("local", np.full(5, -68.0), np.array([-65.0, 0, 60, 110, 140]))
    assert np.hypot(*plane.project(np.array(-90.0), np.array(0.0))) < 2e6


@pytest.mark.parametrize("place", [(60, 20, 300), (-17, 180, 400), (88, 0, 1500), (45, 10, 3000)])
def test_sorting_out_small_lines_beforehand_loses_none_that_shows(place, monkeypatch):
    quick = Geography.of(view_at(*place))
    monkeypatch.setattr(basemap, "MAX_STRAIGHT_DEG", 0)
    np.testing.assert_equal(vars(quick), vars(Geography.of(view_at(*place))))
