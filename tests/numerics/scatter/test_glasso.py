import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.covariance import graphical_lasso

from semistat._errors import FitFailure
from semistat.numerics.scatter import glasso as module
from semistat.numerics.scatter.glasso import solve_compiled, solve_cvxpy


def glasso(covariance, penalty):
    return solve_compiled(covariance, penalty).precision


def correlations(n, p, seed=0, common=0.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p))
    return np.corrcoef((x + 0.6 * np.roll(x, 1, axis=1) + common * rng.normal(size=(n, 1))).T)


def assert_optimal(covariance, penalty, precision, atol):
    """The Karush-Kuhn-Tucker conditions."""
    bounds = penalty * (1 - np.eye(len(covariance)))
    slack, used = np.linalg.inv(precision) - covariance, precision != 0
    assert_allclose(slack[used], (bounds * np.sign(precision))[used], atol=atol)
    assert (np.abs(slack) <= bounds + atol).all()


@pytest.mark.parametrize("penalty", [0.02, 0.15])
def test_compiled_cvxpy_and_scikit_learn_agree(penalty):
    covariance = correlations(60, 10)
    expected = graphical_lasso(covariance, penalty, tol=1e-7, enet_tol=1e-10)[1]
    for solution in (solve_compiled(covariance, penalty), solve_cvxpy(covariance, penalty)):
        assert_allclose(solution.precision, expected, atol=1e-3)
        assert_array_equal(solution.precision != 0, expected != 0)
        assert solution.log_det == pytest.approx(np.linalg.slogdet(solution.precision)[1])


def test_each_pair_may_have_its_own_penalty():
    covariance, draw = correlations(40, 8), np.random.default_rng(1).uniform(0, 0.15, (8, 8))
    precision = glasso(covariance, draw + draw.T)
    assert_optimal(covariance, draw + draw.T, precision, 1e-3)
    assert_allclose(precision, solve_cvxpy(covariance, draw + draw.T).precision, atol=1e-3)


@pytest.mark.parametrize(("n", "p", "common"), [(15, 40, 0), (200, 25, 30), (10, 30, 5)])
def test_singular_and_nearly_collinear_inputs_need_no_fallback(n, p, common, monkeypatch):
    monkeypatch.setattr(module, "_FALLBACK_MAX_VARIABLES", 0)
    covariance = correlations(n, p, common=common)
    assert_optimal(covariance, 0.03, glasso(covariance, 0.03), 3e-3)


def test_any_warm_start_gives_the_same_answer():
    covariance = correlations(20, 30)
    for other in (correlations(20, 30, seed=1, common=3), 0.9 * covariance + 0.1 * np.eye(30)):
        warm = solve_compiled(covariance, 0.1, solve_compiled(other, 0.3))
        assert_allclose(warm.precision, glasso(covariance, 0.1), atol=5e-3)


@pytest.mark.parametrize("units", [1e-12, 1e12])
def test_units_do_not_matter(units):
    covariance = correlations(50, 12)
    assert_allclose(glasso(units * covariance, units * 0.1) * units, glasso(covariance, 0.1))


def test_the_extreme_penalties_give_the_inverse_and_the_diagonal():
    covariance = correlations(100, 6)
    assert_allclose(glasso(covariance, 0.0), np.linalg.inv(covariance), atol=2e-3)
    assert_allclose(glasso(2 * covariance, 2.0), np.eye(6) / 2)


def test_a_failed_descent_goes_to_cvxpy_only_if_small(monkeypatch):
    covariance = correlations(50, 6)
    expected = glasso(covariance, 0.1)
    monkeypatch.setattr(module, "_sweep_columns", lambda *_: True)  # Claims success, does nothing.
    assert_allclose(glasso(covariance, 0.1), expected, atol=1e-3)
    with pytest.raises(FitFailure, match="optimum"):
        glasso(correlations(300, 101), 0.1)
