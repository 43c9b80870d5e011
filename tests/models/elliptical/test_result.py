import numpy as np
import pytest
from numpy.testing import assert_allclose

import semistat as ss


@pytest.fixture(scope="module", params=["refined", "paper"])
def fit(request):
    data = ss.simulate.feng_zhuang(400, 40).data
    return ss.elliptical_mixture("~ .", data, 3, method=request.param, n_init=2)


def test_precision_inverts_the_scatter(fit):
    assert_allclose(fit.precision @ fit.scatter, np.eye(40), atol=1e-8)


def test_the_strongest_edges_are_the_true_chain(fit):
    edges, precision = fit.edges(), fit.precision
    assert {(f"x{j}", f"x{j + 1}") for j in range(39)} == set(
        zip(edges["first"][:39], edges["second"][:39], strict=True)
    )
    a, b, value = edges.iloc[0]
    assert value == pytest.approx(-precision[a][b] / np.sqrt(precision[a][a] * precision[b][b]))


def test_refined_edges_are_not_biased_toward_zero():
    fit = ss.elliptical_mixture("~ .", ss.simulate.feng_zhuang(400, 40).data, 3, n_init=2)
    assert fit.edges()["partial_correlation"][:39].mean() == pytest.approx(0.4, abs=0.03)


def test_separation_ranks_the_signal_first(fit):
    assert set(fit.separation.index[:6]) == {f"x{j}" for j in range(6)}
    between = np.cov(fit.centers["x0"], aweights=fit.proportions, ddof=0)
    assert fit.separation["x0"] == pytest.approx(np.sqrt(between / fit.scatter["x0"]["x0"]))


def test_the_summary_is_short_and_its_tables_whole(fit):
    summary = fit.summary()
    assert len(summary.as_text().splitlines()) < 60
    assert summary.tables[2].index.tolist() == fit.separation.index.tolist()


def test_the_plots_show_the_estimates(fit):
    heat = fit.plot("centers", variables=["x3", "x0"]).images[0].get_array()
    assert heat.argmax(axis=1).tolist() == fit.centers[["x3", "x0"]].idxmax().tolist()
    assert len(fit.plot("precision").collections[0].get_offsets()) == 2 * len(fit.edges())
    for panel in fit.plot("qq"):
        gaussian, observed = panel.lines[1].get_data()
        assert observed[-1] > gaussian[-1]  # t5 has the heavier tail.


@pytest.mark.parametrize("law", ["gaussian", "t5", "laplace", "slash"])
def test_the_simulated_covariance_is_the_scatter(law):
    simulation = ss.simulate.feng_zhuang(200_000, 8, law=law, design="compound")
    centers = simulation.params.filter(like="center").to_numpy().reshape(3, 8)
    covariance = np.cov((simulation.data.to_numpy() - centers[simulation.labels]).T)
    assert_allclose(covariance, 0.5 + 0.5 * np.eye(8), atol=0.04)


@pytest.mark.parametrize(
    ("design", "law", "published"),
    [("sparse", "gaussian", 0.978), ("compound", "t5", 0.997), ("dense", "laplace", 0.936)],
)
def test_the_oracle_matches_the_papers(design, law, published):
    simulation = ss.simulate.feng_zhuang(20_000, law=law, design=design)
    assert (simulation.oracle == simulation.labels).mean() == pytest.approx(published, abs=0.006)
