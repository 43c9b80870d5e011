import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.distributions.copula import api as reference

from semistat.numerics.copulas import COPULAS

RHO = [0.6, -0.3, 0.2]
CORRELATION = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
CASES = [
    ("independence", 3, [], lambda: reference.IndependenceCopula(3)),
    ("gaussian", 2, [-0.8], lambda: reference.GaussianCopula(-0.8)),
    ("gaussian", 3, RHO, lambda: reference.GaussianCopula(CORRELATION, k_dim=3)),
    ("t", 2, [0.5, 2.5], lambda: reference.StudentTCopula(0.5, df=2.5)),
    ("t", 3, [*RHO, 6.0], lambda: reference.StudentTCopula(CORRELATION, df=6, k_dim=3)),
    ("clayton", 2, [0.4], lambda: reference.ClaytonCopula(0.4)),
    ("clayton", 4, [3.0], lambda: reference.ClaytonCopula(3.0, k_dim=4)),
    ("frank", 2, [3.45], lambda: reference.FrankCopula(3.45)),
    ("frank", 2, [-9.0], lambda: reference.FrankCopula(-9.0)),
    ("gumbel", 2, [2.5], lambda: reference.GumbelCopula(2.5)),
]
each_case = pytest.mark.parametrize(("name", "d", "params", "peer"), CASES)


def logpdf(name, u, params):
    family = COPULAS[name]
    return family.logpdf(family.scores(u.T[None]), np.array([params], dtype=float))[0]


def fitted(name, u, weights=None):
    family, params = COPULAS[name], None
    weights = np.ones(len(u)) if weights is None else weights
    for _ in range(15):
        params = family.fit(family.scores(u.T[None]), weights[None], params)
    return params


def sample(name, params, n, d):
    return COPULAS[name].sample(np.array(params, dtype=float), n, d, np.random.default_rng(1))


@each_case
def test_density_agrees_with_statsmodels(name, d, params, peer):
    u = np.random.default_rng(0).uniform(1e-4, 1 - 1e-4, (300, d))
    tolerance = 2e-4 if name == "t" else 1e-8  # The t quantiles come from a table.
    np.testing.assert_allclose(logpdf(name, u, params), np.log(peer().pdf(u)), atol=tolerance)


@each_case
def test_samples_have_uniform_margins_and_the_stated_tau(name, d, params, peer):
    u = sample(name, params, 20_000, d)
    assert max(stats.kstest(column, "uniform").statistic for column in u.T) < 0.015
    pairs = zip(*np.triu_indices(d, 1), strict=True)
    observed = [stats.kendalltau(u[:, a], u[:, b])[0] for a, b in pairs]
    implied = COPULAS[name].kendall_tau(np.array([params], dtype=float), d)[0]
    np.testing.assert_allclose(observed, implied, atol=0.015)


@each_case
def test_fit_recovers_the_parameters(name, d, params, peer):
    estimate = fitted(name, sample(name, params, 20_000, d))
    np.testing.assert_allclose(estimate[0], params, rtol=0.08, atol=0.02)
    assert not COPULAS[name].at_bound(estimate, d).any()


@pytest.mark.parametrize("name", ["clayton", "frank", "gumbel"])
def test_weighted_fit_is_the_maximum(name):
    u, weights = sample(name, [2.0], 300, 2), np.random.default_rng(2).random(300)
    best = optimize.minimize_scalar(lambda t: -weights @ logpdf(name, u, [t]), bounds=(1.01, 9))
    assert fitted(name, u, weights).item() == pytest.approx(best.x, abs=1e-4)


@pytest.mark.parametrize("name", ["gaussian", "t", "clayton", "frank", "gumbel"])
def test_perfect_dependence_stops_at_a_bound_with_finite_density(name):
    family, u = COPULAS[name], np.repeat(np.linspace(0.01, 0.99, 200)[:, None], 2, axis=1)
    params = fitted(name, u)
    assert family.at_bound(params, 2).all()
    largest = 0.965 if name in ("gaussian", "t") else 0.95
    assert family.kendall_tau(params, 2).item() == pytest.approx(largest, abs=0.002)
    corners = np.array([[a, b] for a in (1e-10, 1 - 1e-10) for b in (1e-10, 1 - 1e-10)])
    assert np.isfinite(logpdf(name, corners, params[0])).all()


def test_frank_passes_smoothly_through_independence():
    u = np.random.default_rng(0).random((50, 2))
    np.testing.assert_allclose(logpdf("frank", u, [0.0]), 0, atol=1e-4)
    tau = COPULAS["frank"].kendall_tau(np.array([[0.0], [0.0099], [0.0101]]), 2)[:, 0]
    np.testing.assert_allclose(tau, np.array([0, 0.0099, 0.0101]) / 9, atol=1e-8)


def test_shrinkage_beats_the_sample_correlation_with_few_rows():
    d, rows = 30, np.triu_indices(30, 1)
    truth = (0.5 ** np.abs(np.subtract.outer(np.arange(d), np.arange(d))))[rows]
    u = sample("gaussian", truth, 20, d)
    estimate, _ = COPULAS["gaussian"].shrunk(fitted("gaussian", u), np.array([20.0]), d)
    raw = np.corrcoef(stats.norm.ppf(u).T)[rows]
    assert np.sum((estimate - truth) ** 2) < 0.5 * np.sum((raw - truth) ** 2)
    assert not COPULAS["gaussian"].at_bound(estimate, d).any()


def test_clusters_share_their_correlations_only_if_those_are_alike():
    d, family = 8, COPULAS["gaussian"]
    lags = np.abs(np.subtract.outer(np.arange(d), np.arange(d)))[np.triu_indices(d, 1)]
    df = []
    for other in (0.6, -0.6):
        halves = (
            sample("gaussian", 0.6**lags, 400, d)[:200],
            sample("gaussian", other**lags, 400, d)[200:],
        )
        raw = np.vstack([fitted("gaussian", u) for u in halves])
        df.append(family.shrunk(raw, np.array([200.0, 200.0]), d)[1].sum() / len(lags))
    assert df[0] < 1.4 < 1.7 < df[1] <= 2


def test_restriction_keeps_the_right_correlation():
    assert COPULAS["t"].restrict(np.array([[*RHO, 6.0]]), 3, [2, 0]).tolist() == [[-0.3, 6.0]]
