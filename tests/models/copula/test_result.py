import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from statsmodels.distributions.copula.api import FrankCopula

import semistat as ss
from tests.models.copula.designs import autoregressive, gamma_clusters, wide_clusters


def test_logpdf_is_the_papers_formula_in_the_public_estimates(sample, fit):
    z, density = np.linspace(-12, 12, 24_001), 0
    for c in range(3):
        residuals = (sample.data - fit.centers.loc[c]) / fit.scales.loc[c]
        margins, u = 1, []
        for name, g in fit.generators.items():
            margins = margins * g(residuals[name]) / fit.scales.loc[c, name]
            u.append(
                np.interp(residuals[name], z, integrate.cumulative_trapezoid(g(z), z, initial=0))
            )
        copula = FrankCopula(fit.copula_params.loc[c, "theta"]).pdf(np.column_stack(u))
        density = density + fit.proportions[c] * copula * margins
    np.testing.assert_allclose(fit.logpdf(sample.data), np.log(density), atol=1e-3)


@pytest.mark.parametrize("copula", ["gaussian", "t", "clayton", "frank", "gumbel"])
def test_the_density_integrates_to_one(iris, copula):
    fit = ss.copula_mixture("~ sepal_length + petal_length", iris, k=2, copula=copula, n_init=1)
    a, b = np.meshgrid(np.arange(1, 12, 0.03), np.arange(-1, 11, 0.03))
    density = np.exp(fit.logpdf({"sepal_length": a.ravel(), "petal_length": b.ravel()}))
    assert density.sum() * 0.03**2 == pytest.approx(1, abs=1e-3)


def test_far_rows_have_a_falling_finite_density(fit):
    far = fit.logpdf({"x0": [1e2, 1e4, 1e100], "x1": [0, 0, -1e100]})
    assert np.isfinite(far).all()
    assert far.is_monotonic_decreasing


def test_simulated_rows_follow_the_estimates(iris_fit):
    groups = iris_fit.simulate(30_000).groupby("cluster")
    np.testing.assert_allclose(groups.mean(), iris_fit.centers, atol=0.025)
    np.testing.assert_allclose(groups.std(), iris_fit.scales, rtol=0.03)
    taus = [stats.kendalltau(rows["sepal_width"], rows["petal_width"])[0] for _, rows in groups]
    np.testing.assert_allclose(
        taus, iris_fit.kendall_tau["tau[sepal_width, petal_width]"], atol=0.02
    )


def test_params_agree_with_the_tables(iris_fit):
    params = iris_fit.params
    assert params["scale[1, petal_width]"] == iris_fit.scales.loc[1, "petal_width"]
    rho = iris_fit.copula_params.loc[2, "rho[sepal_width, petal_length]"]
    assert params["rho[2, sepal_width, petal_length]"] == rho


def test_a_pickled_fit_predicts_its_labels(sample, fit):
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(fit)).predict(sample.data), fit.labels)


def test_generators_keep_the_shape_of_their_argument(fit):
    g = fit.generators["x1"]
    assert np.ndim(g(0)) == 0
    assert g(np.zeros((2, 3))).shape == (2, 3)
    assert np.isnan(g(np.nan))
    assert g(0) > fit.generators["x0"](0) + 0.1  # Laplace against normal


@pytest.mark.parametrize("method", ["deterministic", "constrained"])
def test_bootstrap_errors_of_a_separate_cluster_are_the_textbook_ones(iris, method):
    fit = ss.copula_mixture("~ sepal_length + petal_length", iris, k=2, method=method, n_init=1)
    se = fit.bootstrap(40, progress=False).se["center[1, sepal_length]"]
    assert se == pytest.approx(iris["sepal_length"][:50].sem(), rel=0.3)


def test_gof_rejects_too_few_clusters_but_not_the_truth():
    def pvalue(k, seed):
        data = ss.simulate.mazo_averyanov(500, rng=seed).data
        fit = ss.copula_mixture("~ .", data, k, copula="frank", n_init=2)
        return fit.gof(19, progress=False).pvalue

    assert np.median([pvalue(3, seed) for seed in range(3)]) > 0.05
    assert pvalue(2, 0) == 0.05


def test_margin_curves_are_the_mixture_of_the_generators(iris_fit):
    (panel,) = iris_fit.plot("margins", variables="petal_length")
    x, drawn = panel.lines[0].get_data()
    centers, scales = (t["petal_length"].to_numpy() for t in (iris_fit.centers, iris_fit.scales))
    parts = (
        iris_fit.generators["petal_length"]((np.asarray(x)[:, None] - centers) / scales) / scales
    )
    exact = parts @ iris_fit.proportions.to_numpy()
    np.testing.assert_allclose(drawn, exact, atol=0.03 * exact.max())
    assert panel.get_xlabel() == "petal_length"


def test_contours_enclose_their_share_of_each_cluster(iris_fit):
    variables = ["petal_width", "sepal_length"]
    ax, rows = iris_fit.plot("contours", variables=variables), iris_fit.simulate(9000)
    for c, contours in enumerate(ax.collections[-3:]):
        points = rows.loc[rows["cluster"] == c, variables]
        inside = [path.contains_points(points).mean() for path in contours.get_paths()]
        np.testing.assert_allclose(inside, [0.9, 0.5], atol=0.04)


def test_profile_bars_are_those_of_figure_7():
    counts = ss.datasets.load("sultan")[["SRX008333", "SRX008331"]].iloc[:1500]
    fit = ss.copula_mixture("~ .", ss.transforms.rna_seq(counts), k=4, n_init=1)
    bars = fit.plot("profile", counts=counts.iloc[::-1]).containers[0]
    reads = fit.posterior.T @ counts
    np.testing.assert_allclose(
        [bar.get_height() for bar in bars], reads.iloc[:, 0] / reads.sum(axis=1)
    )
    np.testing.assert_allclose([bar.get_width() for bar in bars], fit.proportions)
    assert "exp(variable)" in fit.plot("profile").get_ylabel()
    with pytest.raises(ss.DataError, match="a row for each fitted row"):
        fit.plot("profile", counts=counts.iloc[1:])


def test_panels_go_on_the_given_axes(fit):
    _, axes = plt.subplots(1, 2)
    assert list(fit.plot("generators", ax=axes)) == list(axes)
    with pytest.raises(ValueError, match="two variables"):
        fit.plot("contours", variables="x0")


def test_the_report_of_one_variable_has_no_contours(sample, fit, tmp_path):
    single = ss.copula_mixture("~ x0", sample.data, k=2, n_init=1)
    assert "Contours" not in single.report(tmp_path / "one.html").read_text(encoding="utf-8")
    assert "Contours" in fit.report(tmp_path / "two.html").read_text(encoding="utf-8")


def test_crossing_clusters_are_found_when_asked_for_and_named_when_not():
    correlations = [autoregressive(rho, 2) for rho in (0.7, -0.7)]
    sample = gamma_clusters(500, np.zeros((2, 2)), np.ones((2, 2)), correlations, [0.5] * 2, 8)
    assert ss.metrics.accuracy(sample.labels, ss.copula_mixture("~ .", sample.data, 2).labels) > 0.7
    fit = ss.copula_mixture("~ .", sample.data, [1, 2])
    assert "BIC prefers k = 2" in " ".join(fit.summary().as_text().split())


@pytest.mark.parametrize(("d", "marked"), [(2, False), (13, True)])
def test_the_intervals_of_shrunken_correlations_are_marked(d, marked):
    fit = ss.copula_mixture("~ .", wide_clusters(500, d, 0).data, 3, n_init=2)
    assert ("correlations are shrunk" in " ".join(fit.summary(boot=3).as_text().split())) == marked
