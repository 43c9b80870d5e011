from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from semistat.fitting.units import units_of
from semistat.inputs.mixtures.cases import Cases
from semistat.models.mixture.components.base import ModelOptions
from semistat.models.mixture.components.elliptical.parameters import Regularization
from semistat.models.mixture.components.registry import initial_components, likelihoods_of
from semistat.models.mixture.em.state import started

N, P = 80, 5
LABELS = np.arange(N) % 2
RNG = np.random.default_rng(0)
DESIGN = np.column_stack([np.ones(N), RNG.normal(size=N)])
X = RNG.normal(size=(N, P)) + 1.5 * LABELS[:, None]


def first_step(cases, regularization, labels=LABELS, leave_one_out=True, slopes="own"):
    options, units = ModelOptions(tails="gaussian", slopes=slopes), units_of(cases)
    numbers, *others = initial_components(cases, cases, options)
    components = [replace(numbers, regularization=regularization), *others]
    likelihoods = likelihoods_of(components, units, options)
    return started(units, likelihoods, np.eye(2)[labels].T.copy(), leave_one_out)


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
def test_leave_one_out_step_is_a_refit_without_each_row(shared, design):
    run = first_step(
        Cases(X, design=design), Regularization(np.inf if shared else 0.0, shared, 0.0)
    )
    naive = np.array(
        [without_row(i, DESIGN[:, :1] if design is None else design, shared) for i in range(N)]
    )
    assert_allclose(run.log_densities, special.logsumexp(naive, axis=1), atol=0.01)
    assert_allclose(run.posterior.T, special.softmax(naive, axis=1), atol=0.002)


def test_leaving_out_takes_one_unit_of_a_weight():
    weights, regularization = 1 + np.arange(N) % 3, Regularization(4.0, False, 0.1)
    rows = np.repeat(np.arange(N), weights)
    weighted = first_step(Cases(X, weights=weights * 1.0), regularization)
    repeated = first_step(Cases(X[rows]), regularization, LABELS[rows])
    assert_allclose(weighted.log_densities[rows], repeated.log_densities)


def test_shared_slopes_are_those_of_one_regression_with_two_intercepts():
    run = first_step(
        Cases(X, design=DESIGN), Regularization(), leave_one_out=False, slopes="shared"
    )
    *intercepts, slope = np.linalg.lstsq(np.c_[np.eye(2)[LABELS], DESIGN[:, 1]], X, rcond=None)[0]
    ours = run.components()[0].coefficients
    assert_allclose(ours, [[each, slope] for each in intercepts], atol=1e-8)
