import numpy as np
import pytest
from numpy.testing import assert_allclose

from semistat.numerics.scatter.tyler import spatial_signs, tyler_shape


@pytest.mark.parametrize(("n", "p"), [(80, 5), (10, 20)])
def test_the_answer_is_the_weighted_fixed_point(n, p):
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=(n, p)), rng.dirichlet(np.ones(n) * 5)
    shape = tyler_shape(x, weights, np.eye(p), 0.1, 1000, 1e-12)
    terms = [
        w * np.outer(r, r) / (r @ np.linalg.solve(shape, r))
        for r, w in zip(x, weights, strict=True)
    ]
    mapped = 0.9 * p * sum(terms) + 0.1 * np.eye(p)
    assert_allclose(shape, p * mapped / np.trace(mapped), atol=1e-9)


def test_it_recovers_the_shape_of_cauchy_data():
    rng, truth = np.random.default_rng(0), np.array([[1.5, 0.6], [0.6, 0.5]])
    x = rng.multivariate_normal([0, 0], truth, 20_000) / rng.normal(size=(20_000, 1))
    shape = tyler_shape(x, np.full(20_000, 1 / 20_000), np.eye(2), 0.0, 100, 1e-8)
    assert_allclose(shape, truth, atol=0.02)


def test_signs_have_length_one_except_at_the_origin():
    assert_allclose(spatial_signs(np.array([[3.0, -4.0], [0, 0]])), [[0.6, -0.8], [0, 0]])
