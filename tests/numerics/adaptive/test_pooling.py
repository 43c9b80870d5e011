import numpy as np
import pytest
from numpy.testing import assert_allclose

from semistat.numerics.adaptive.pooling import pooled_scatters

SIZES = np.array([30.0, 10.0])
ROWS = [np.random.default_rng(c).normal(0, 1 + 2 * c, (int(n), 3)) for c, n in enumerate(SIZES)]
SQUARES = np.array([rows.T @ rows for rows in ROWS])
NO_FLOORS = np.full((2, 3), 1e-12)


def pooled(prior_rows, shared=False, shrinkage=0.0, squares=SQUARES, floors=NO_FLOORS):
    return pooled_scatters(squares, SIZES, SIZES, floors, prior_rows, shared, shrinkage)


def test_the_ends_of_the_family_are_the_textbook_models():
    own = SQUARES / SIZES[:, None, None]
    assert_allclose(pooled(0.0).matrices, own, rtol=1e-8)
    assert_allclose(pooled(0.0, shrinkage=1.0).matrices, own * np.eye(3), rtol=1e-8)
    assert_allclose(pooled(np.inf, True).matrices, [SQUARES.sum(axis=0) / 40] * 2, rtol=1e-8)
    small, large = pooled(np.inf).matrices
    assert_allclose(large / small, large[0, 0] / small[0, 0])
    assert large[0, 0] > 3 * small[0, 0]


def test_between_them_the_weight_follows_the_cluster_s_rows():
    share = (SIZES / (SIZES + 12))[:, None, None]
    mixed = share * pooled(0.0).matrices + (1 - share) * pooled(np.inf).matrices
    assert_allclose(pooled(12.0).matrices, mixed, rtol=1e-8)


@pytest.mark.parametrize("shared", [False, True])
def test_whiteners_and_determinants(shared):
    scatters = pooled(12.0, shared, 0.1)
    assert_allclose(
        scatters.whiteners, np.linalg.inv(np.linalg.cholesky(scatters.matrices)), atol=1e-12
    )
    assert_allclose(scatters.log_determinants, np.linalg.slogdet(scatters.matrices)[1])


def test_a_flat_cluster_is_held_at_the_floor():
    flat = SQUARES.copy()
    flat[0, 1], flat[0, :, 1] = 0.0, 0.0
    scatters = pooled(0.0, squares=flat, floors=np.full((2, 3), 0.01))
    assert 1 / np.linalg.inv(scatters.matrices[0])[1, 1] == pytest.approx(0.01)
    assert_allclose(scatters.matrices[1], SQUARES[1] / 10, rtol=1e-6)
