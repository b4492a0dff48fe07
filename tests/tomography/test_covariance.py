"""Functionals and their covariance against closed forms and a plain double sum."""

import numpy as np
from numpy.testing import assert_allclose

from gnssmet.geodesy.frames import distance_km
from gnssmet.tomography.climate import Departures, MeanProfile, given_the_column
from gnssmet.tomography.covariance import Functionals, Levels, Prior, Term

LEVELS = Levels.above(100.0)
VERTICAL = Departures().covariance(LEVELS.height_m / 1000, 100.0)
PRIOR = Prior([Term(VERTICAL, {10.0: 0.3, 80.0: 0.7})], np.full(len(VERTICAL), 2.0))


def scattered(count, pieces):
    random = np.random.default_rng(count)
    lat_deg, lon_deg = random.uniform(0, 0.5, (2, count, pieces))
    return Functionals(lat_deg + 60, lon_deg + 179.8, random.random((count, pieces, len(VERTICAL))))


def double_sum(a, b):
    d = distance_km(a.lat_deg[..., None, None], a.lon_deg[..., None, None], b.lat_deg, b.lon_deg)
    horizontal = 0.3 * (1 + d / 10) * np.exp(-d / 10) + 0.7 * (1 + d / 80) * np.exp(-d / 80)
    vertical = np.tensordot(a.weights @ VERTICAL, b.weights, (2, 2))
    common = 4 * np.outer(a.weights.sum(axis=(1, 2)), b.weights.sum(axis=(1, 2)))
    return (horizontal * vertical).sum(axis=(1, 3)) + common


def test_weights_are_exact_for_a_straight_line():
    line = 3 * LEVELS.height_m + 5
    assert_allclose(LEVELS.at(np.array([100.0, 1234.0])) @ line, [305, 3707])
    assert_allclose(LEVELS.mean(np.array([150.0]), np.array([2850.0])) @ line, 4505)


def test_blocks_give_the_double_sum_across_the_date_line():
    rays, others = scattered(70, 6), scattered(9, 1)
    whole = PRIOR.among([rays, others])
    assert_allclose(whole[:70, :70], double_sum(rays, rays), rtol=2e-3)
    assert_allclose(whole[:70, 70:], double_sum(rays, others), rtol=2e-3)
    assert_allclose(PRIOR.between([rays], others), whole[:70, 70:], rtol=1e-5)
    columns = PRIOR.with_columns([rays], *others.lat_deg.T, *others.lon_deg.T, others.weights[:, 0])
    assert_allclose(np.diagonal(columns, 0, 1, 2), whole[:70, 70:], rtol=1e-4)


def test_the_shape_error_leaves_the_column_alone():
    column = LEVELS.integral_km(300.0)
    assert abs(column @ given_the_column(VERTICAL, column) @ column) < 1e-9


def test_the_mean_profile_falls_in_any_climate():
    wetness, kelvin = np.meshgrid([-5, 0, 5], [220, 288, 320])
    shape = MeanProfile().shape(np.arange(16.0), wetness.reshape(-1, 1), kelvin.reshape(-1, 1))
    assert (np.diff(shape) < 0).all()
    assert (shape[:, 12] < 0.01).all()
