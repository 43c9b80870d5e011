import numpy as np
import pytest

from semistat.numerics.density.moment_weights import (
    closed_form,
    solve_auto,
    solve_cvxpy,
    solve_osqp,
)

SOLVERS = [solve_auto, solve_osqp, solve_cvxpy]


def test_closed_form_is_lemma_1_where_that_is_non_negative():
    x = np.random.default_rng(0).uniform(-1.7, 1.7, 200)
    rows = np.vstack([x**0, x, x**2])
    lemma = rows.T @ np.linalg.solve(rows @ rows.T, [1, 0, 0.9])
    assert lemma.min() > 0
    weights, optimal = closed_form(x, np.full(200, 1 / 200), 0.9)
    assert optimal
    np.testing.assert_allclose(weights, lemma, atol=1e-12)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("solver", [solve_osqp, solve_cvxpy])
def test_solvers_agree_where_some_weights_are_zero(solver, seed):
    rng = np.random.default_rng(seed)
    x, q = rng.laplace(size=300), rng.exponential(size=300) * (rng.random(300) < 0.8)
    q /= q.sum()
    expected = solve_auto(x, q, 0.7)
    assert (expected[q > 0] == 0).any()
    assert (expected[q == 0] == 0).all()
    np.testing.assert_allclose(
        [expected.sum(), expected @ x, expected @ x**2], [1, 0, 0.7], atol=1e-9
    )
    np.testing.assert_allclose(solver(x, q, 0.7), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("x", "q"),
    [
        ([-1.5, 0.5, 1, 2.5, 3], [1, 10, 1, 100, 1000]),
        ([-5, -2.5, 0, 2.5, 6], [100, 1000, 1, 1, 100]),
    ],
)
def test_a_solver_takes_over_where_the_closed_form_gives_up(x, q):
    x, q = np.array(x), np.array(q) / sum(q)
    assert not closed_form(x, q, 0.9)[1]
    np.testing.assert_allclose(solve_auto(x, q, 0.9), solve_cvxpy(x, q, 0.9), atol=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("x", "variance"),
    [([-0.5, 0, 0.5], 0.9), ([-2, -1, 1, 2], 0.5), ([0.1, 1, 2], 0.9), ([-1, 0, 1], -0.1)],
    ids=["too narrow", "hollow", "one-sided", "bandwidth above 1"],
)
def test_infeasible_programs_give_none(solver, x, variance):
    assert solver(np.array(x, dtype=float), np.full(len(x), 1 / len(x)), variance) is None
