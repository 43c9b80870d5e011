import numpy as np
import pandas as pd
import pytest

import semistat as ss
from semistat.models.copula import update
from semistat.models.copula.methods import has_levelled
from tests.models.copula.designs import autoregressive, gamma_clusters, moment_error, wide_clusters

PAIR = "~ sepal_length + petal_length"


def blobs(n=300, seed=0):
    rng = np.random.default_rng(seed)
    labels = rng.integers(2, size=n)
    return rng.standard_normal((n, 2)) + 4 * labels[:, None], labels


def test_the_section_5_design_is_recovered(sample, fit):
    bayes = ss.metrics.accuracy(sample.labels, sample.oracle)
    assert fit.converged
    assert ss.metrics.accuracy(sample.labels, fit.labels) > bayes - 0.025
    order = fit.centers["x0"].argsort()
    np.testing.assert_allclose(fit.centers.iloc[order], [[-3, 0], [0, 3], [3, 0]], atol=0.45)
    np.testing.assert_allclose(fit.copula_params["theta"].iloc[order], [-3.45, 3.45, 0], atol=1.3)


def test_the_default_fit_is_a_fixed_point_of_the_papers_updates(sample, fit):
    x, w = sample.data.to_numpy(), fit.posterior.to_numpy()
    centers = w.T @ x / w.sum(axis=0)[:, None]
    np.testing.assert_allclose(fit.proportions, w.mean(axis=0), atol=1e-5)
    np.testing.assert_allclose(fit.centers, centers, atol=2e-4)
    np.testing.assert_allclose(
        fit.scales**2, w.T @ x**2 / w.sum(axis=0)[:, None] - centers**2, 1e-3
    )
    assert fit.history.iloc[-1] == pytest.approx(fit.llf)


@pytest.mark.parametrize(
    ("copula", "published"),
    [("frank", -250), ("clayton", -245), ("gaussian", -246), ("independence", -288)],
)
def test_algorithm_2_matches_table_2(iris, copula, published):
    fit = ss.copula_mixture(PAIR, iris, k=3, copula=copula, method="constrained")
    assert fit.converged
    assert fit.llf == pytest.approx(published, abs=4)
    assert moment_error(fit) < 1e-4


def test_algorithm_1_inflates_the_variance_by_the_kernel(iris):
    fit = ss.copula_mixture(PAIR, iris, k=3, method="unconstrained", n_init=2)
    assert 0.08 < moment_error(fit) < 0.2  # The squared bandwidth is about 0.13.


@pytest.mark.parametrize("solver", ["osqp", "cvxpy"])
def test_a_general_solver_gives_the_same_fit(iris, solver):
    options = {"k": 3, "init": iris["species"], "tol": 1e-4}
    auto, declared = (ss.copula_mixture(PAIR, iris, solver=s, **options) for s in ("auto", solver))
    np.testing.assert_allclose(declared.params, auto.params, atol=1e-3)


def test_k_and_the_family_are_chosen(sample):
    families = ["independence", "frank", "clayton"]
    fit = ss.copula_mixture("~ .", sample.data, [2, 3, 4], copula=families, n_init=2)
    table = fit.selection
    assert table.loc[table["selected"], ["k", "copula", "df"]].to_numpy().tolist() == [
        [3, "frank", 17]
    ]
    earned = table["llf"] - table["modes"]
    np.testing.assert_allclose(table["bic"], -2 * earned + table["df"] * np.log(600))
    assert (table["icl"] > table["bic"]).all()


def test_icl_merges_clusters_that_overlap():
    correlations = [autoregressive(0.7, 2), autoregressive(-0.7, 2)]
    data = gamma_clusters(500, np.zeros((2, 2)), np.ones((2, 2)), correlations, [0.5] * 2, 0).data
    ks = [ss.copula_mixture("~ .", data, [1, 2], criterion=c).k for c in ("bic", "icl")]
    assert ks == [2, 1]


def test_auto_leaves_out_the_bivariate_families(iris):
    fit = ss.copula_mixture("~ . - species", iris, k=2, copula="auto", n_init=1)
    assert fit.selection["copula"].tolist() == ["independence", "gaussian", "t", "clayton"]


@pytest.mark.parametrize(("n", "d", "copula"), [(500, 30, "gaussian"), (180, 13, "t")])
def test_many_variables_stay_well_posed(n, d, copula):
    wide = wide_clusters(n, d, seed=0)
    fit = ss.copula_mixture("~ .", wide.data, k=3, copula=copula, n_init=3)
    assert fit.converged
    assert ss.metrics.accuracy(wide.labels, fit.labels) > 0.95
    assert np.isfinite(fit.logpdf(wide_clusters(n, d, seed=1).data)).all()


@pytest.mark.parametrize("method", ["deterministic", "constrained"])
def test_units_and_row_order_do_not_matter(sample, method):
    options = {"k": 3, "method": method, "n_init": 4}
    moved = (sample.data * [1e-8, 1e8] + [0, 1e9]).sample(frac=1, random_state=0)
    plain, other = (ss.copula_mixture("~ .", data, **options) for data in (sample.data, moved))
    pd.testing.assert_series_equal(other.labels.sort_index(), plain.labels, check_index_type=False)
    np.testing.assert_allclose(other.scales / [1e-8, 1e8], plain.scales, rtol=1e-4)
    assert other.llf == pytest.approx(plain.llf, abs=1e-2)


def test_scoring_clusters_in_blocks_changes_nothing(sample, fit, monkeypatch):
    monkeypatch.setattr(update, "_BLOCK_VALUES", 1)
    blocked = ss.copula_mixture("~ x0 + x1", sample.data, k=3, copula="frank")
    np.testing.assert_allclose(blocked.params, fit.params, atol=2e-3)


def test_starts_tried_on_a_subsample_are_finished_on_all_rows():
    x, labels = blobs(12_000)
    fit = ss.copula_mixture("~ .", x, k=2, n_init=2)
    assert fit.history.iloc[-1] == pytest.approx(fit.llf)
    assert ss.metrics.accuracy(labels, fit.labels) > 0.99


@pytest.mark.parametrize("step", [1, 2])
@pytest.mark.filterwarnings("ignore:Most variables have few")
def test_rounding_does_not_add_clusters(step):
    x, labels = blobs()
    fit = ss.copula_mixture("~ .", np.round(x / step), k=[2, 4, 6], n_init=4)
    assert fit.k == 2
    assert ss.metrics.accuracy(labels, fit.labels) > 0.95
    assert moment_error(fit) < 1e-4


def test_zero_heavy_counts_fit_and_the_floor_is_reported():
    labels = blobs()[1]
    counts = np.random.default_rng(1).poisson(np.array([[0.02, 5], [6, 0.02]])[labels])
    fit = ss.copula_mixture("~ .", counts, k=2)
    assert ss.metrics.accuracy(labels, fit.labels) > 0.98
    assert moment_error(fit) < 1e-4
    assert "Scale at its floor" in fit.summary().as_text()


def test_a_copula_bound_is_reported(sample):
    fit = ss.copula_mixture("~ .", sample.data, k=3, copula="gumbel", init=sample.labels)
    negative = fit.centers["x0"].idxmin()
    assert fit.kendall_tau.iloc[negative, 0] < 0.003
    assert fit.selection["at_bound"].item()
    assert str(negative) in fit.summary().tables[0].loc["Copula at a bound", "value"]


def test_one_variable_needs_no_copula():
    x, labels = blobs()
    fit = ss.copula_mixture("~ x0", x, k=2, copula=["frank", "t"])
    assert fit.selection["copula"].tolist() == ["independence"]
    assert fit.copula_params.shape == fit.kendall_tau.shape == (2, 0)
    assert ss.metrics.accuracy(labels, fit.labels) > 0.95


def test_clusters_hidden_in_a_generator_are_pointed_out():
    assert "may hide clusters" in ss.copula_mixture("~ x0", blobs(2000)[0], k=1).summary().as_text()


def test_a_cluster_made_of_a_few_outliers_is_warned_of():
    x = np.vstack([blobs()[0], 1e6 + np.array([[0, 1], [1, 0], [2, 2]])])
    with pytest.warns(ss.ConvergenceWarning, match="under 5 rows"):
        fit = ss.copula_mixture("~ .", x, k=3)
    assert ss.metrics.accuracy(blobs()[1], fit.labels[:-3]) > 0.98


@pytest.mark.parametrize("method", ["deterministic", "constrained"])
@pytest.mark.parametrize("max_iter", [1, 5])
def test_too_few_iterations_are_warned_of(sample, method, max_iter):
    with pytest.warns(ss.ConvergenceWarning, match="did not converge"):
        fit = ss.copula_mixture("~ .", sample.data, k=3, method=method, max_iter=max_iter, n_init=1)
    assert not fit.converged
    assert 1 <= len(fit.history) <= max_iter


def test_the_stochastic_verdict_tells_noise_from_drift():
    noise = np.random.default_rng(0).standard_normal(100)
    assert has_levelled(noise, 50, 0)
    assert not has_levelled(noise + 0.05 * np.arange(100), 50, 0)
    assert not has_levelled(noise[:60], 50, 0)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("~ . - species", {"copula": "frank"}, "at most 2 variables.*has 4.*'clayton'"),
        ("~ . - species", {"copula": ["t", "gumbel"]}, "gumbel copula takes at most 2"),
        (PAIR, {"copula": "normal"}, "copula must be one of.*'gaussian'.*'auto'"),
        (PAIR, {"copula": []}, "copula must be one of"),
        (PAIR, {"copula": ["auto"]}, "copula must be one of"),
        (PAIR, {"method": "em"}, "method must be one of"),
        (PAIR, {"criterion": "aic"}, "'bic', 'icl'"),
        (PAIR, {"solver": "scs"}, "'auto', 'osqp', 'cvxpy'"),
        (PAIR + " + I(2 * sepal_length)", {}, "collinear"),
    ],
)
def test_refusals(iris, formula, options, message):
    with pytest.raises(ValueError, match=message):
        ss.copula_mixture(formula, iris, k=3, **options)


def test_wide_data_are_sent_to_the_elliptical_model():
    with pytest.raises(
        ss.DataError, match=r"10 distinct rows and 20 variables.*elliptical_mixture"
    ):
        ss.copula_mixture("~ .", np.random.default_rng(0).random((10, 20)), k=2)
