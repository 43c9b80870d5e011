import numpy as np
import pytest
from numpy.testing import assert_allclose

from semistat.numerics.scatter import poet


@pytest.fixture
def two_factors():
    rng = np.random.default_rng(0)
    return np.cov(
        (rng.normal(size=(200, 2)) @ rng.normal(size=(2, 20)) + rng.normal(size=(200, 20))).T
    )


@pytest.mark.parametrize("m", [0, 2])
def test_poet_follows_its_definition(two_factors, m):
    u, d, _ = np.linalg.svd(two_factors)
    factors = u[:, :m] @ np.diag(d[:m]) @ u[:, :m].T
    rest = two_factors - factors
    soft = np.sign(rest) * np.maximum(np.abs(rest) - 0.05, 0)
    np.fill_diagonal(soft, np.diag(rest))
    assert_allclose(poet.poet(two_factors, m, 0.05), factors + soft, atol=1e-10)


def test_growth_ratios_follow_their_definition_and_find_the_factors(two_factors):
    d = np.linalg.eigvalsh(two_factors)[::-1]
    growth = [np.log(1 + d[j] / d[j:].sum()) for j in range(6)]
    ratios = poet.growth_ratios(d[:6], d.sum())
    assert_allclose(ratios, np.divide(growth[:-1], growth[1:]))
    assert ratios.argmax() == 1


def test_tracking_converges_to_the_leading_eigenvalues(two_factors):
    vectors = np.random.default_rng(1).normal(size=(20, 4))
    for _ in range(3):
        values, vectors = poet.tracked_eigenpairs(two_factors, vectors)
    assert_allclose(values[:2], np.linalg.eigvalsh(two_factors)[:-3:-1], rtol=1e-6)


def test_projection_lifts_only_the_negative_eigenvalues():
    lifted = poet.positive_definite(np.array([[1.0, 2.0], [2.0, 1.0]]))
    assert_allclose(np.linalg.eigvalsh(lifted), [1e-6, 3])
