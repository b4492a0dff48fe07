import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnssmet.atmosphere.lattice import Lattice, global_lattice
from gnssmet.atmosphere.overlay import interpolate_in_space, interpolate_in_time, matern_correlation
from tests.atmosphere.air import hours


def test_a_series_is_linear_across_usual_steps_and_forgotten_after_two_days():
    wanted = hours(0, 60, 3)
    values, fresh = interpolate_in_time(hours(0, 7, 3), np.array([10.0, np.nan, 16.0]), wanted)
    assert_allclose(values[:4], [10, 13, 16, 16])
    assert_allclose(fresh[[0, 1, 2, 10, 18]], [1, 1, 1, 0.5, 0], atol=1e-4)
    assert (np.diff(fresh[2:]) <= 0).all()


def test_spreading_equals_the_plain_conditional_mean():
    random = np.random.default_rng(3)
    place_km = random.uniform(0, 500, 9)
    every = matern_correlation(np.abs(place_km[:, None] - place_km), 300.0)
    to_sites, between = every[:3, 3:], every[3:, 3:] + 0.01 * np.eye(6)
    anomaly, fresh = random.normal(size=(6, 4)), random.choice([1, 1, 0.9, 0.3, 0], (6, 4))
    fresh[0] = 1
    estimate, explained = interpolate_in_space(anomaly, fresh, to_sites, between)
    for epoch, now in enumerate(fresh.T):
        since = np.sqrt(1 - now**2)
        covariance = between * (np.outer(now, now) + np.outer(since, since))
        gain = to_sites * now @ np.linalg.inv(covariance)
        assert_allclose(estimate[:, epoch], gain @ anomaly[:, epoch], atol=1e-3)
        assert_allclose(explained[:, epoch], np.sum(gain * to_sites * now, axis=1), atol=1e-4)


@pytest.mark.parametrize("nodes", [2592, 13_104, 64_800])
@pytest.mark.parametrize(
    ("lat_deg", "lon_deg"), [(-41.3, 179.9), (51.2, -0.1), (10, 360), (90, 7), (-90, 0)]
)
def test_a_global_grid_has_no_seam(nodes, lat_deg, lon_deg):
    def field(lat, lon):
        return np.cos(np.radians(lat)) * np.sin(np.radians(lon + 30)) + lat / 90

    lattice = global_lattice(nodes)
    node, weight = lattice.corners(lat_deg, lon_deg)
    values = field(lattice.lat_deg[:, None], lattice.lon_deg).ravel()
    assert values[node] @ weight == pytest.approx(
        field(lat_deg, lon_deg), abs=0.06 if abs(lat_deg) == 90 else 0.003
    )


def test_a_regional_grid_knows_its_edges_across_180_degrees():
    lattice = Lattice(-30, 170, 5, 5, 3, 5)
    inside = lattice.contains(np.array([-35, -35, -35, -41]), np.array([-170, -169, 169, 180]))
    assert inside.tolist() == [True, False, False, False]
