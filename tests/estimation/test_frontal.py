import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from gnssmet.estimation.frontal import Element, Factorisation


@given(st.integers(0, 2**32))
def test_it_equals_the_dense_inverse(seed):
    rng = np.random.default_rng(seed)
    first = rng.integers(0, 8, 30)
    last = first + rng.integers(0, 4, 30)
    dense, elements = np.eye(30), []
    for step in range(last.max() + 1):
        active = rng.permutation(np.flatnonzero((first <= step) & (step <= last)))
        rows = rng.normal(size=(5, len(active)))
        elements.append(Element(step, active, rows.T @ rows))
        dense[np.ix_(active, active)] += rows.T @ rows
    link = np.zeros(30)
    link[rng.choice(30, 2, replace=False)] = 1, -1
    factor = Factorisation(sparse.csr_array(np.eye(30) + np.outer(link, link)), elements, last)
    inverse, right = np.linalg.inv(dense + np.outer(link, link)), rng.normal(size=30)
    assert_allclose(factor.solve(right), inverse @ right, atol=1e-10)
    white = factor.whiten(sides := rng.normal(size=(30, 3)))
    assert_allclose(white.T @ white, sides.T @ inverse @ sides, atol=1e-10)
    a, b = np.nonzero((first[:, None] <= last) & (first <= last[:, None]))
    assert_allclose(factor.covariance(a, b), inverse[a, b], atol=1e-10)


def test_elements_out_of_order_are_refused():
    elements = [Element(step, np.array([step]), np.eye(1)) for step in (1, 0)]
    with pytest.raises(ValueError, match="order"):
        Factorisation(sparse.csr_array(np.eye(2)), elements, np.array([0, 1]))


def test_a_covariance_that_is_not_held_is_refused():
    factor = Factorisation(sparse.csr_array(np.eye(2)), [], np.array([0, 1]))
    with pytest.raises(LookupError):
        factor.covariance(np.array([0]), np.array([1]))
