import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from semistat.inputs.mixtures.cases import Cases
from semistat.models.mixture.em.bending import Bender
from semistat.models.mixture.em.run import Family, Run
from semistat.models.mixture.em.steps import Regularity
from semistat.models.mixture.em.table import Table
from semistat.numerics.adaptive.tails import GaussianTail
from semistat.numerics.adaptive.warps import Warps
from semistat.numerics.columns.resolution import Resolution

N, P = 80, 5
LABELS = np.arange(N) % 2
RNG = np.random.default_rng(0)
DESIGN = np.column_stack([np.ones(N), RNG.normal(size=N)])
X = RNG.normal(size=(N, P)) + 1.5 * LABELS[:, None]


def first_step(cases, regularity, labels=LABELS, held_out=True, shared_slopes=False):
    table = Table.of(cases, Resolution.of(cases.x, cases.weights))
    warped = table.warped(Warps(-np.ones(P), np.ones(P), *np.zeros((2, P)), np.ones(P)))
    family = Family(regularity, (np.inf,), shared_slopes)
    run = Run(
        table, family, warped, Bender(np.zeros(P, bool)), regularity, GaussianTail(), held_out
    )
    return run.begun(np.eye(2)[labels].T.copy(), np.zeros(len(labels)))


def without_row(row, design, shared):
    """The row's log joint densities, from least squares on the others."""
    members = [np.flatnonzero((c == LABELS) & (np.arange(N) != row)) for c in (0, 1)]
    slopes = [np.linalg.lstsq(design[m], X[m], rcond=None)[0] for m in members]
    residuals = [X[m] - design[m] @ b for m, b in zip(members, slopes, strict=True)]
    squares = np.array([r.T @ r for r in residuals])
    dfs = np.array([len(m) - design.shape[1] for m in members])
    scatters = [squares.sum(0) / dfs.sum()] * 2 if shared else squares / dfs[:, None, None]
    return [
        np.log((len(m) + 5) / (N - 1 + 10))
        + stats.multivariate_normal.logpdf(X[row], design[row] @ b, s)
        for m, b, s in zip(members, slopes, scatters, strict=True)
    ]


@pytest.mark.parametrize(("shared", "design"), [(False, None), (True, None), (False, DESIGN)])
def test_held_out_step_is_a_refit_without_each_row(shared, design):
    run = first_step(Cases(X, design=design), Regularity(np.inf if shared else 0.0, shared, 0.0))
    naive = np.array(
        [without_row(i, DESIGN[:, :1] if design is None else design, shared) for i in range(N)]
    )
    assert_allclose(run.log_densities, special.logsumexp(naive, axis=1), atol=0.01)
    assert_allclose(run.expectation.posterior.T, special.softmax(naive, axis=1), atol=0.002)


def test_leaving_out_takes_one_unit_of_a_weight():
    weights, regularity = 1 + np.arange(N) % 3, Regularity(4.0, False, 0.1)
    rows = np.repeat(np.arange(N), weights)
    weighted = first_step(Cases(X, weights=weights * 1.0), regularity)
    repeated = first_step(Cases(X[rows]), regularity, LABELS[rows])
    assert_allclose(weighted.log_densities[rows], repeated.log_densities)


def test_shared_slopes_are_those_of_one_regression_with_two_intercepts():
    run = first_step(Cases(X, design=DESIGN), Regularity(), held_out=False, shared_slopes=True)
    *intercepts, slope = np.linalg.lstsq(np.c_[np.eye(2)[LABELS], DESIGN[:, 1]], X, rcond=None)[0]
    ours = run.table.design.forward @ run.clusters.coefficients
    assert_allclose(ours, [[each, slope] for each in intercepts], atol=1e-8)
