"""The default choice of k, the starts that it needs, and real convergence."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import semistat as ss


def two_groups(n, p, distance, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, p)) + (rng.random((n, 1)) < 0.45) * distance / np.sqrt(p)


@pytest.mark.parametrize(("n", "distance"), [(400, 3), (2000, 3), (5000, 2.3)])
@pytest.mark.parametrize("p", [1, 4])
def test_overlapping_groups_are_found(n, p, distance):
    fit = ss.mixture("~ .", two_groups(n, p, distance))
    assert (fit.k, fit.structure) == (2, "overlapping")


def test_close_groups_are_found_beside_a_far_one():
    x = np.random.default_rng(0).normal(size=(3000, 2))
    x[:, 0] += np.array([0, 3, 20])[np.arange(3000) % 3]
    assert ss.mixture("~ .", x).k == 3


@pytest.mark.parametrize("seed", range(3))
def test_a_few_widely_spread_rows_are_a_cluster(seed):
    rng, far = np.random.default_rng(seed), np.arange(1500) < 15
    mito = np.where(far, rng.normal(25, 7, 1500), rng.normal(5, 2, 1500))
    fit = ss.mixture("mito ~ genes", {"genes": rng.normal(2000, 400, 1500), "mito": mito}, 2)
    assert (fit.labels != far).sum() <= 2


def test_groups_are_found_behind_a_stronger_factor():
    rng, labels = np.random.default_rng(0), np.arange(120) % 2
    signal = rng.normal(size=(120, 5)) + 2.4 * labels[:, None]
    noise = 0.8 * rng.normal(size=(120, 1)) + 0.6 * rng.normal(size=(120, 15))
    fit = ss.mixture("~ .", np.hstack([signal, noise]), 2)
    assert ss.metrics.adjusted_rand(labels, fit.labels) > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_a_flat_likelihood_is_climbed_to_its_top(seed):
    x = two_groups(200, 1, 2.2, seed)[:, 0]
    fit = ss.mixture("~ x", {"x": x}, 2, scatter="shared", tails="gaussian", warp="none")

    def deviance(theta):
        logs = stats.norm.logpdf(x[:, None], theta[1:3], np.exp(theta[3]))
        return -special.logsumexp(logs, 1, special.expit([theta[0], -theta[0]])).sum()

    ours = [
        special.logit(fit.proportions[0]),
        *fit.centers["x"],
        np.log(fit.scatters.iloc[0, 0]) / 2,
    ]
    best = optimize.minimize(deviance, ours, method="Nelder-Mead", tol=1e-9)
    assert fit.proportions[0] == pytest.approx(special.expit(best.x[0]), abs=2e-3)


@pytest.mark.parametrize("tails", ["auto", "kernel"])
def test_bootstrap_errors_do_not_depend_on_the_tolerance(tails):
    x = two_groups(300, 2, 2.5)
    usual, tight = (ss.mixture("~ .", x, 2, tails=tails, tol=tol) for tol in (1e-5, 1e-8))
    pd.testing.assert_series_equal(usual.bootstrap(15).se, tight.bootstrap(15).se, rtol=0.1)


def test_kernel_tails_do_not_count_a_shared_scatter_twice():
    x = two_groups(400, 6, 6)
    plain, kernel = (
        ss.mixture("~ .", x, 2, scatter="shared", tails=t) for t in ("gaussian", "kernel")
    )
    assert 0 < kernel.df_model - plain.df_model < 15  # Half a scatter more would be 21.
