import numpy as np
import pytest

from gnssmet.core.errors import InputError
from gnssmet.maps.region import NoMapError, plan_region
from gnssmet.maps.settings import MapSettings
from gnssmet.maps.surface import global_altitude_m, station_surface
from tests.maps.networks import stations_at

SQUARE = [(x, y) for x in (0, 40, 80) for y in (0, 40, 80)]


def region_of(offsets_km, altitude_m=0.0, centre=(48.0, 9.0), **settings):
    stations = stations_at(*np.transpose(offsets_km), altitude_m, centre)
    return plan_region(stations, MapSettings(**settings))


@pytest.mark.parametrize(
    ("near", "far"),
    [
        (SQUARE, [(600, 0)]),
        (SQUARE, [(600, 0), (600, 0.1), (610, 20)]),
        (SQUARE[:2] + SQUARE[3:4], [(600, 0), (-700, 100), (0, 900), (100, -800)]),
        ([*SQUARE, (200, 40)], [(400, 40), (600, 40)]),
        ([(x / 10, y / 10) for x, y in SQUARE] + [(100, 0), (0, -100), (-90, 60)], []),
        ([(20 * x, 20 * y) for x, y in SQUARE], []),
        ([(3 * x + shift, 3 * y) for x, y in SQUARE for shift in (0, 550)], []),
        ([(100 * step, 30 * (step % 2)) for step in range(15)], [(0, 1500)]),
    ],
)
def test_distant_stations_do_not_stretch_the_map(near, far):
    assert list(region_of(near + far).stations.index) == [f"S{i:03}" for i in range(len(near))]


def test_the_extent_of_a_strip():
    assert region_of([(0, 0), (200, 0), (60, 9)]).extent_km == pytest.approx((200, 9), rel=0.01)


def test_the_rectangle_has_a_margin_or_the_given_bounds():
    region = region_of([(3 * x, 3 * y) for x, y in SQUARE])
    assert region.inside.all()
    assert np.ptp(region.x_m) / 1000 == pytest.approx(240 + 2 * 75, abs=8)
    region = region_of(SQUARE, centre=(-17, 179.8), bounds_deg="-18,-15,179,-178")
    lat_deg, lon_deg = region.plane.unproject(region.cells_m)
    sides_deg = lat_deg.min(), lat_deg.max(), (lon_deg % 360).min(), (lon_deg % 360).max()
    assert sides_deg == pytest.approx((-18, -15, 179, 182), abs=0.06)


@pytest.mark.parametrize("bounds", ["49,45,8,10", "45,49,10,8", "45,49,8", "45,95,8,10"])
def test_bounds_must_be_an_area(bounds):
    with pytest.raises(ValueError, match="bounds_deg"):
        MapSettings(bounds_deg=bounds)


@pytest.mark.parametrize(
    ("lat_deg", "lon_deg", "altitude_m", "within_m"),
    [
        (-16.5, 291.8, 3950, 150),  # the Altiplano at El Alto
        (72.58, -38.46, 3216, 200),  # Summit, on Greenland's ice
        (-90.0, 0.0, 2835, 100),
        (40.0, -40.0, 0, 0),
        (0.0, 180.0, 0, 0),
    ],
)
def test_the_built_in_terrain_has_known_heights(lat_deg, lon_deg, altitude_m, within_m):
    found_m = global_altitude_m(np.array(lat_deg), np.array(lon_deg))
    assert found_m == pytest.approx(altitude_m, abs=within_m)


def test_the_built_in_terrain_has_the_high_tatras():
    assert global_altitude_m(*np.mgrid[49.1:49.3:0.02, 19.9:20.3:0.02]).max() > 1500


def test_the_reach_can_be_set():
    assert len(region_of([*SQUARE, (600, 0)], reach_km=700).stations) == 10
    with pytest.raises(NoMapError, match="reach_km"):
        region_of(SQUARE, reach_km=5)


@pytest.mark.parametrize("centre", [(-34, 151), (-17, 180), (90, 0), (-89.8, 30), (0, 0)])
@pytest.mark.parametrize("plane", ["local", "gauss-krueger"])
def test_the_area_is_the_same_anywhere_on_earth(centre, plane):
    region = region_of(np.array(SQUARE) - 40, centre=centre, plane=plane, extent="outline")
    assert region.inside.sum() == pytest.approx(80 * 80, rel=0.03)


@pytest.mark.parametrize(
    "offsets_km", [[(0, 0)], [(0, 0), (50, 0)], [(0, 0)] * 3, [(0, 0), (0, 0.1), (0, 50)]]
)
def test_stations_around_no_area_give_no_map(offsets_km):
    with pytest.raises(NoMapError):
        region_of(offsets_km)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"grid_km": 0.001}, "limit"),
        ({"plane": "4326"}, "metres"),
        ({"plane": "nowhere"}, "no known"),
        ({"plane": "2065"}, "mirrors"),
    ],
)
def test_unusable_grids_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        region_of(SQUARE, **settings)


def test_the_smooth_surface_meets_the_stations():
    region = region_of(SQUARE, altitude_m=np.array([100, 200, 300, 0, 2500, 50, 900, 400, 10.0]))
    surface_m = station_surface(region).altitude_m
    for x_m, y_m, altitude_m in region.stations[["x_m", "y_m", "altitude_m"]].to_numpy():
        cell = abs(region.y_m - y_m).argmin(), abs(region.x_m - x_m).argmin()
        assert surface_m[cell] == pytest.approx(altitude_m, abs=60)
