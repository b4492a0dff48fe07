import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnssmet.atmosphere.mapping import niell
from gnssmet.core.errors import InputError
from gnssmet.geodesy.frames import ecef_to_geodetic, geodetic_to_ecef, local_axes
from gnssmet.geodesy.heights import Site
from gnssmet.tomography import rays
from gnssmet.tomography.rays import ray_lengths
from gnssmet.tomography.voxels import bounds_around, layers_above, plan_voxels

PLACES = [(48.5, 8.4), (-17.7, 179.95), (0.02, -0.03), (-77.8, 166.7)]


def grid_around(site, voxel_km=20.0):
    bounds = bounds_around(np.array([site.lat_deg]), np.array([site.lon_deg]))
    return plan_voxels(bounds, voxel_km, layers_above(site.height_m))


def test_a_vertical_ray_holds_each_layer_of_its_own_column():
    site = Site.at("A", 48.5, 8.4, 130.0)
    voxels = plan_voxels([48, 49, 8, 9], 37.0, np.array([0.0, 1000, 4000]))
    lengths, beside = ray_lengths(voxels, site, np.array([0.0]), np.array([90.0]))
    expected = np.zeros((2, 3, 2))
    expected[:, 1, 0] = 870, 3000
    assert_allclose(lengths.toarray().reshape(voxels.shape), expected, atol=1e-6)
    assert not beside.any()


@pytest.mark.parametrize("place", PLACES)
def test_without_air_the_lengths_are_those_of_a_line_over_the_ellipsoid(place, monkeypatch):
    monkeypatch.setattr(rays, "SEA_LEVEL_REFRACTIVITY", 0.0)
    site, step_m = Site.at("A", *place, 250.0), 5.0
    voxels = grid_around(site, 11.0)
    azimuth_deg, elevation_deg = np.array([[20.0, 100, 175, 250, 315], [5.0, 12, 9, 30, 60]])
    lengths, beside = ray_lengths(voxels, site, azimuth_deg, elevation_deg)
    for ray, (a, e) in enumerate(np.radians([azimuth_deg, elevation_deg]).T):
        along = [np.sin(a) * np.cos(e), np.cos(a) * np.cos(e), np.sin(e)] @ local_axes(*place)
        xyz_m = geodetic_to_ecef(*place, 250.0) + np.arange(2.5, 140e3, step_m)[:, None] * along
        lat, lon, height = ecef_to_geodetic(xyz_m)
        lon = voxels.lon_deg[0] + (lon - voxels.lon_deg[0]) % 360
        faces = voxels.height_m, voxels.lat_deg, voxels.lon_deg
        counts, _ = np.histogramdd((height, lat, lon), faces)
        assert_allclose(lengths[[ray]].toarray()[0], step_m * counts.ravel(), atol=40)
        assert beside[ray] == (counts.sum() < (height < voxels.height_m[-1]).sum())
    assert beside.any()


def test_bent_rays_through_a_usual_profile_give_niells_wet_factors():
    """Niell traced real soundings. Straight rays would be 3 % too long at 5°."""
    site, elevation_deg = Site.at("A", 45.0, 8.0, 50.0), np.array([90.0, 30, 15, 10, 7, 5])
    voxels = plan_voxels([43, 47, 5, 11], 1000.0, np.arange(50.0, 12_000, 100))
    lengths, _ = ray_lengths(voxels, site, np.zeros(6), elevation_deg)
    water = lengths @ np.exp(-voxels.height_m[1:] / 2100)
    _, wet = niell(site, np.datetime64("2024-07-01", "ns"), elevation_deg)
    assert_allclose(water / water[0], wet, rtol=0.005)


def test_a_network_across_180_degrees_gets_a_narrow_grid():
    bounds = bounds_around(np.array([-17.0, -18.0]), np.array([-179.5, 179.0]))
    voxels = plan_voxels(bounds, 20.0, layers_above(0))
    assert_allclose(voxels.lon_deg[[0, -1]], [178.5, 181.0], atol=0.05)


@pytest.mark.parametrize(
    ("bounds", "voxel_km", "heights_m", "message"),
    [
        ([49, 48, 8, 9], 20, [0, 1000], "enclose no area"),
        ([48, 49, 8], 20, [0, 1000], "enclose no area"),
        ([48, 49, 9, 8], 20, [0, 1000], "west before"),
        ([-90, -88, 0, 90], 20, [0, 1000], "cannot reach past 89"),
        ([48, 49, 8, 9], 20, [1000, 0], "rising order"),
        ([48, 49, 8, 9], np.nan, [0, 1000], "cannot be nan km"),
        ([48, 49, 8, 9], 0.001, [0, 1000], "the limit is"),
    ],
)
def test_impossible_grids_are_refused(bounds, voxel_km, heights_m, message):
    with pytest.raises(InputError, match=message):
        plan_voxels(bounds, voxel_km, np.array(heights_m, float))
