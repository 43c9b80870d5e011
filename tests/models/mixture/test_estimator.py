"""The estimator against formulas, scikit-learn and its own invariances."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from sklearn.mixture import GaussianMixture

import semistat as ss
from semistat.inputs.mixtures.cases import Cases
from semistat.metrics import accuracy, adjusted_rand

TEXTBOOK = {"tails": "gaussian", "warp": "none"}


def skewed(n, seed=0):
    rng = np.random.default_rng(seed)
    labels = (rng.random(n) < 0.4) * 1
    noise = rng.standard_t(8, (n, 2)) @ [[1, 0.5], [0, 1]] * (1 - 0.3 * labels[:, None])
    return pd.DataFrame(np.exp((noise + labels[:, None] * [5, -2]) / 3), columns=["a", "b"]), labels


@pytest.fixture(scope="module")
def warped_fit():
    fit = ss.mixture("~ .", skewed(500)[0], 2)
    assert fit._estimate.elliptical.warps.bends.all()
    return fit


# The figures are those of mclust's me() for VVV, EEE and VVI, started from the species.
@pytest.mark.parametrize(
    ("scatter", "kind", "mclust"),
    [("own", "full", -180.1855), ("shared", "tied", -256.3540), ("diagonal", "diag", -306.8605)],
)
def test_textbook_options_give_the_textbook_likelihood(scatter, kind, mclust):
    iris = ss.datasets.load("iris")
    species, x = pd.factorize(iris.pop("species"))[0], iris.to_numpy()
    fit = ss.mixture("~ .", iris, scatter=scatter, init=species, **TEXTBOOK)
    groups = [x[species == c] for c in range(3)]
    own = np.array([np.cov(group.T, bias=True) for group in groups])
    precisions = {
        "full": np.linalg.inv(own),
        "tied": np.linalg.inv(own.mean(axis=0)),
        "diag": 1 / np.einsum("cjj->cj", own),
    }
    peer = GaussianMixture(
        3, covariance_type=kind, tol=1e-10, reg_covar=0, max_iter=2000, weights_init=np.ones(3) / 3,
        means_init=[group.mean(axis=0) for group in groups], precisions_init=precisions[kind],
    ).fit(x)  # fmt: skip
    assert fit.llf == pytest.approx(150 * peer.score(x), abs=2e-3)
    assert fit.llf == pytest.approx(mclust, abs=2e-3)
    assert fit.bic == pytest.approx(peer.bic(x), abs=4e-3)


@pytest.mark.parametrize("tails", ["auto", "kernel"])
def test_density_integrates_to_one_and_simulate_follows_it(tails):
    fit = ss.mixture("~ a", skewed(400)[0], 2, tails=tails)
    assert fit._estimate.elliptical.warps.bends.all()
    grid = 1 + 0.01 * np.sinh(np.linspace(-16, 16, 40_001))
    below = integrate.cumulative_trapezoid(np.exp(fit.logpdf({"a": grid})), grid, initial=0)
    assert below[-1] == pytest.approx(1, abs=1e-4)
    assert (
        stats.kstest(fit.simulate(20_000)["a"], lambda x: np.interp(x, grid, below)).pvalue > 0.01
    )


def test_likelihood_with_gaps_is_the_margin_of_each_row(warped_fit):
    estimate, x = warped_fit._estimate, skewed(40, 1)[0].to_numpy(copy=True)
    x[::3, 0], x[1::4, 1] = np.nan, np.nan
    x = x[~np.isnan(x).all(axis=1)]
    warp, df = estimate.elliptical.warps.apply, estimate.elliptical.tail.df
    centers, naive = warp(estimate.centers), []
    for row in x:
        seen, row = ~np.isnan(row), np.nan_to_num(row)
        slopes = (warp(row + 1e-7) - warp(row - 1e-7)) / 2e-7
        densities = [
            stats.multivariate_t(center[seen], scatter[seen][:, seen], df).logpdf(warp(row)[seen])
            for center, scatter in zip(centers, estimate.elliptical.scatters.matrices, strict=True)
        ]
        naive.append(
            special.logsumexp(densities, b=estimate.proportions) + np.log(slopes[seen]).sum()
        )
    assert_allclose(estimate.classify_cases(Cases(x))[1], naive, atol=1e-6)


def test_fit_with_gaps_is_a_maximum_of_the_naive_likelihood():
    rng = np.random.default_rng(0)
    x = rng.multivariate_normal(np.zeros(4), np.eye(4) + 0.8, 150)
    x[:, 1:][rng.random((150, 3)) < 0.3] = np.nan
    fit = ss.mixture("~ .", x, 1, scatter="own", tol=1e-10, **TEXTBOOK)
    center, scatter = fit._estimate.centers[0], fit._estimate.elliptical.scatters.matrices[0]
    by_center, by_scatter, llf = np.zeros(4), np.zeros((4, 4)), 0.0
    for row, seen in zip(x, ~np.isnan(x), strict=True):
        block = scatter[seen][:, seen]
        pull = np.linalg.solve(block, (row - center)[seen])
        by_center[seen] += pull
        by_scatter[np.ix_(seen, seen)] += np.outer(pull, pull) - np.linalg.inv(block)
        llf += stats.multivariate_normal.logpdf(row[seen], center[seen], block)
    assert fit.llf == pytest.approx(llf)
    assert_allclose(np.r_[by_center, by_scatter.ravel()], 0, atol=0.01)


def test_the_warp_of_lognormal_data_is_the_logarithm():
    x = np.exp(np.random.default_rng(0).normal(size=(2000, 2)))
    fit = ss.mixture("~ .", x * [1, -1])
    assert fit.k == 1
    assert_allclose(fit._estimate.elliptical.warps.origins, 0, atol=0.03)
    assert_allclose(fit.centers.iloc[0], [1, -1], atol=0.07)


def test_units_origins_and_row_order_do_not_matter(warped_fit):
    data = skewed(500)[0]
    other = ss.mixture("~ .", (data * [1e-8, 1e5] + [0, 1e9]).sample(frac=1, random_state=0), 2)
    assert other.labels.sort_index().equals(warped_fit.labels)
    assert other.llf == pytest.approx(warped_fit.llf - 500 * np.log(1e-3), abs=1e-3)


def test_choosing_k_gives_the_fit_at_that_k(warped_fit):
    chosen = ss.mixture("~ .", skewed(500)[0])
    assert_allclose(chosen.params, warped_fit.params)
    assert chosen.selection["k"].tolist() == [1, 2, 3, 4]
    assert chosen.selection.query("selected")["llf"].item() == pytest.approx(chosen.llf)
    assert adjusted_rand(skewed(500)[1], chosen.labels) > 0.93


@pytest.mark.parametrize("law", ["gaussian", "t3"])
def test_heavy_tails_do_not_take_a_cluster(law):
    sample = ss.simulate.elliptical_clusters(law=law, rng=5)
    fit = ss.mixture("~ .", sample.data)
    assert fit.k == 3
    assert accuracy(sample.labels, fit.labels) > accuracy(sample.labels, sample.oracle) - 0.02
    assert (fit._estimate.elliptical.tail.df <= 5) == (law == "t3")


def test_kernel_tails_see_hollow_clusters():
    data = ss.simulate.elliptical_clusters(law="shell").data
    kernel, usual = (ss.mixture("~ .", data, 3, tails=tails) for tails in ("kernel", "auto"))
    assert kernel.llf > usual.llf + 150
    assert kernel.llf == pytest.approx(ss.sced("~ .", data, 3).llf, abs=15)


def test_a_strong_common_factor_is_not_sliced():
    rng = np.random.default_rng(0)
    assert ss.mixture("~ .", 0.4 * rng.normal(size=(300, 10)) + rng.normal(size=(300, 1))).k == 1


def test_a_small_cluster_survives_the_sampling_of_starts():
    rng = np.random.default_rng(0)
    labels = rng.choice(3, 20_000, p=[0.59, 0.4, 0.01])
    x = rng.normal(size=(20_000, 4)) + 7 * np.eye(4)[labels]
    assert accuracy(labels, ss.mixture("~ .", x, 3).labels) > 0.999


def test_a_far_row_has_a_finite_density(warped_fit):
    assert np.isfinite(warped_fit.logpdf({"a": [1e300, -1e300], "b": [1.0, 1e300]})).all()


def test_the_default_range_gives_no_row_a_cluster_of_its_own():
    assert ss.mixture("~ .", np.random.default_rng(0).normal(size=(3, 2))).k == 1


def test_cv_does_not_go_on_splitting_gaussian_clusters():
    x = np.random.default_rng(0).normal(size=(200, 3)) + 5 * (np.arange(200) % 2)[:, None]
    assert ss.mixture("~ .", x, criterion="cv").k == 2


@pytest.mark.parametrize(("criterion", "k"), [("bic", 3), ("icl", 2)])
def test_bic_counts_overlapping_clusters_and_icl_distinct_ones(criterion, k):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1500, 1)) + np.array([0, 2.8, 12])[np.arange(1500) % 3, None]
    options = {"scatter": "shared", **TEXTBOOK}
    fit = ss.mixture("~ .", x, range(1, 5), criterion=criterion, **options)
    assert fit.k == k
    for each in (2, 3):
        peer = GaussianMixture(each, covariance_type="tied", tol=1e-9, max_iter=999, random_state=0)
        entropy = special.entr(peer.fit(x).predict_proba(x)).sum()
        expected = peer.bic(x) + 2 * entropy * (criterion == "icl")
        assert fit.selection.set_index("k")[criterion][each] == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize("seed", range(3))
def test_the_leave_one_out_score_is_that_of_real_refits(seed):
    """The default: pooled and shrunken scatters, with whatever tail the data choose."""
    rng, n = np.random.default_rng(seed), 80
    second = np.arange(n) % 2
    x = rng.standard_t(6, (n, 4)) @ (np.eye(4) + 0.3) * (1 + second[:, None]) + 8 * second[:, None]
    fit = ss.mixture("~ .", x, 2, warp="none")
    cases, refitted = fit._data.cases, 0.0
    for row in range(n):
        refit = fit._estimator.refit(cases.take(np.arange(n) != row), fit._estimate, None)
        refitted += refit.classify_cases(cases.take([row]))[1][0]
    optimism = fit.llf - refitted
    assert optimism > 15
    assert fit.selection["llf_loo"].item() == pytest.approx(refitted, abs=0.25 * optimism)
