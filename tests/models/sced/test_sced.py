import numpy as np
import pytest
from scipy import stats
from sklearn.mixture import GaussianMixture

import semistat as ss


# The first stage alone has several optima of nearly equal likelihood on Iris.
@pytest.mark.parametrize(("method", "most_wrong"), [("pmml", 4), ("pml", 4), ("separation", 6)])
def test_iris(method, most_wrong):
    iris = ss.datasets.load("iris")
    fit = ss.sced("~ . - species", iris, k=3, method=method)
    assert ss.metrics.accuracy(iris["species"], fit.labels) >= (150 - most_wrong) / 150
    assert fit.converged


@pytest.mark.parametrize("law", ["gaussian", "t3", "shell"])
@pytest.mark.parametrize("method", ["pmml", "pml"])
def test_close_to_the_oracle(law, method):
    simulation = ss.simulate.elliptical_clusters(law=law, rng=3)
    fit = ss.sced("~ .", simulation.data, k=3, method=method)
    assert ss.metrics.accuracy(simulation.oracle, fit.labels) > 0.965
    np.testing.assert_allclose(fit.params, simulation.params, atol=0.4)


def test_agrees_with_a_gaussian_mixture_on_gaussian_clusters():
    data = ss.simulate.elliptical_clusters(4000, 3, rng=1).data
    fit = ss.sced("~ .", data, k=3)
    peer = GaussianMixture(3, covariance_type="tied", tol=1e-6, n_init=3, random_state=0).fit(data)
    order = np.argsort(-peer.weights_)
    np.testing.assert_allclose(fit.centers, peer.means_[order], atol=0.03)
    np.testing.assert_allclose(fit.scatter, peer.covariances_, atol=0.04)
    assert fit.llf / 4000 == pytest.approx(peer.score(data), abs=0.01)


def test_scatter_and_generator_give_the_density():
    data = ss.simulate.elliptical_clusters(law="t3", rng=2).data
    fit = ss.sced("~ .", data, k=3)
    residuals = data.to_numpy()[:, None] - fit.centers.to_numpy()
    d = np.einsum("ncp,pq,ncq->nc", residuals, np.linalg.inv(fit.scatter), residuals)
    density = fit.generator(d) @ fit.proportions / np.sqrt(np.linalg.det(fit.scatter))
    np.testing.assert_allclose(np.log(density), fit.logpdf(data))
    assert np.median(d[np.arange(500), fit.labels]) == pytest.approx(stats.chi2.median(6), rel=0.06)


@pytest.mark.parametrize(("proportions", "k"), [([1], 1), ([0.5, 0.3, 0.2], 3)])
def test_spic_finds_k_under_heavy_tails(proportions, k):
    data = ss.simulate.elliptical_clusters(law="t3", proportions=proportions, rng=5).data
    fit = ss.sced("~ .", data, k=range(1, 5))
    table = fit.selection
    assert fit.k == k
    assert table["df"].tolist() == [26, 33, 40, 47]
    assert (table["llf_loo"] < table["llf"]).all()
    charge = 1.5 * np.log(500) * table["df"] + table["overlap"] / 2
    np.testing.assert_allclose(table["spic"], -2 * table["llf_loo"] + charge)
    np.testing.assert_allclose(table["bic"], -2 * table["llf_loo"] + np.log(500) * table["df"])


def test_small_distant_cluster_is_found():
    simulation = ss.simulate.elliptical_clusters(600, 3, proportions=[0.6, 0.37, 0.03], distance=40)
    assert ss.metrics.accuracy(simulation.labels, ss.sced("~ .", simulation.data, k=3).labels) == 1


def test_bandwidth_options():
    data = ss.simulate.elliptical_clusters(300, 3, rng=4).data

    def bandwidth(rows, rule):
        return (
            ss.sced("~ .", rows, k=3, bandwidth=rule).summary().tables[0].loc["Bandwidth", "value"]
        )

    assert bandwidth(data, 0.37) == 0.37
    once, thrice = bandwidth(data, "cv"), bandwidth(data.loc[data.index.repeat(3)], "cv")
    assert thrice == pytest.approx(once, rel=0.25)
    with pytest.raises(ValueError, match="'silverman', 'cv'"):
        bandwidth(data, "scott")


def test_rounded_values_do_not_collapse_the_scatter():
    rng = np.random.default_rng(0)
    group = np.repeat([0, 1], 150)
    data = {
        "a": rng.normal(8 * group),
        "b": rng.normal(size=300),
        "flag": rng.integers(2, size=300),
    }
    fit = ss.sced("~ .", data, k=2)
    assert ss.metrics.accuracy(group, fit.labels) == 1
    assert fit.scatter.loc["flag", "flag"] > 0.1


@pytest.mark.parametrize("seed", range(4))
def test_tiny_cluster_beats_halving_a_large_one(seed):
    design = ss.simulate.elliptical_clusters(
        3000, proportions=[0.6, 0.38, 0.02], distance=8, rng=seed
    )
    assert ss.metrics.accuracy(design.labels, ss.sced("~ .", design.data, k=3).labels) > 0.995


@pytest.mark.parametrize("seed", [0, 2, 4])
@pytest.mark.filterwarnings("ignore:Most variables have few")
def test_rounded_values_are_not_taken_for_clusters(seed):
    shifts = np.repeat([0, 3.3], 150)[:, None]
    data = (0.8 * (np.random.default_rng(seed).normal(size=(300, 2)) + shifts)).round()
    assert ss.sced("~ .", data, k=[2, 5, 6]).k == 2
