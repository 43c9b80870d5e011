"""Data of the kinds that every course uses, for sced, copula_mixture and elliptical_mixture."""

from functools import partial

import numpy as np
import pytest

import semistat as ss

ari = ss.metrics.adjusted_rand
MODELS = [ss.sced, ss.copula_mixture, partial(ss.elliptical_mixture, n_references=2)]
every_model = pytest.mark.parametrize("model", MODELS, ids=["sced", "copula", "elliptical"])


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def summary(fit):
    return " ".join(fit.summary().as_text().split())


@pytest.mark.parametrize("model", MODELS[:2])
def test_a_small_wide_population_far_out(model, rng):
    group = rng.random(2000) < 0.05
    x = np.where(group, rng.normal(5, 1.2, 2000), rng.normal(1, 0.4, 2000))
    fit = model("~ x", {"x": x}, [1, 2, 3])
    assert fit.k == 2
    assert ari(group, fit.labels) > 0.9


@pytest.mark.parametrize(("model", "least"), [(ss.sced, 0.75), (ss.copula_mixture, 0.95)])
def test_zeros_belong_with_their_neighbours(model, least, rng):
    group = rng.random(3000) < 0.3
    x = np.where(group, rng.gamma(6, 3, 3000), np.maximum(rng.normal(0.2, 0.5, 3000), 0))
    fit = model("~ x", {"x": x}, [1, 2, 3])
    assert fit.k == 2
    assert ari(group, fit.labels) > least
    assert ("mixture() lets the spreads differ" in summary(fit)) == (model is ss.sced)


@pytest.mark.filterwarnings("ignore::semistat.ConvergenceWarning")
def test_spare_copula_clusters_do_not_undo_the_fit(rng):
    group = rng.random(3000) < 0.3
    x = np.where(group, rng.gamma(6, 3, 3000), np.maximum(rng.normal(0.2, 0.5, 3000), 0))
    assert ari(group, ss.copula_mixture("~ x", {"x": x}, 5).labels) > 0.7


@every_model
def test_two_peaks_are_not_one_cluster(model, rng):
    data = {"x": np.r_[rng.normal(54, 6, 120), rng.normal(82, 6, 160)].round()}
    assert model("~ x", data, [1, 2, 3]).k == 2
    assert "2 clear peaks" in summary(model("~ x", data, 1))


@pytest.mark.parametrize("model", MODELS[:2])
def test_one_mode_fills_the_valley_and_keeps_the_mass(model, rng):
    estimate = model("~ x", {"x": rng.normal(np.repeat([-3, 3], 200))}, 1)._estimate
    grid = np.linspace(-15, 15, 3001)[:, None]
    before, after = (np.exp(e.classify(grid)[1]) for e in (estimate, estimate.with_one_mode()))
    assert before[1500] < 0.5 * before.max()
    slopes = np.diff(after)
    assert slopes[: after.argmax()].min() > -1e-9
    assert slopes[after.argmax() :].max() < 1e-9
    assert after.sum() / 100 == pytest.approx(1, abs=0.01)


@every_model
def test_parallel_bands(model, rng):
    band = np.arange(600) % 3
    x = np.c_[rng.normal(0, 10, 600), rng.normal(2 * band, 0.25)] @ [[0.8, 0.6], [-0.6, 0.8]]
    fit = model("~ .", x, [2, 3, 4])
    assert fit.k == 3
    assert ari(band, fit.labels) > 0.95


@pytest.mark.filterwarnings("ignore:Most variables have few")
def test_profiles_of_ratings(rng):
    profile = rng.integers(4, size=1500)
    x = rng.uniform(1.2, 4.8, (4, 12))[profile] + rng.normal(0, 0.9, (1500, 12))
    assert ss.copula_mixture("~ .", x.round().clip(1, 5), [2, 4, 5]).k == 4


@every_model
def test_single_precision_far_from_zero(model):
    iris = ss.datasets.load("iris").drop(columns="species")
    plain, stored = (model("~ .", x, 3) for x in (iris, (iris + 9999).astype("float32")))
    assert ari(plain.labels, stored.labels) == 1


@every_model
def test_a_row_with_swapped_values_is_no_cluster(model, rng):
    man = np.arange(200) % 2
    height = rng.normal(164 + 14 * man, 6)
    clean = np.c_[height, 0.6 * height - 38 + rng.normal(14 * man, 5)]
    swapped = clean.copy()
    swapped[5] = clean[5, ::-1]
    fit = model("~ .", swapped, 2)
    assert ari(model("~ .", np.delete(clean, 5, 0), 2).labels, fit.labels.drop(5).array) > 0.9
    assert ("no weight in the estimates, in 1 row, with the index '5'" in summary(fit)) == (
        model is MODELS[1]
    )


@every_model
def test_the_default_starts_do_not_depend_on_the_seed(model):
    x = np.random.default_rng(0).gamma(3, size=(900, 5))
    first, second = (model("~ .", x, 3, rng=seed) for seed in (1, 2))
    assert first.llf == second.llf


@every_model
def test_more_starts_than_the_default(model):
    iris = ss.datasets.load("iris")
    assert ari(iris["species"], model("~ . - species", iris, 3, n_init=22).labels) > 0.85


def test_heavy_tails_are_no_second_copula_cluster():
    data = ss.simulate.elliptical_clusters(law="t3", proportions=[1], rng=2).data
    fit = ss.copula_mixture("~ .", data, [1, 2])
    assert fit.k == 1
    assert "is the tails of" in fit.selection["reason"][1]


@every_model
def test_a_small_group_among_many_variables(model, rng):
    group = np.arange(45) < 8
    shared = rng.normal(size=(45, 1))
    x = rng.normal(size=(45, 12)) + shared + 5 * group[:, None] * (np.arange(12) < 4)
    assert ari(group, model("~ .", x, 2).labels) == 1


@pytest.mark.parametrize("method", ["pmml", "pml", "separation"])
@pytest.mark.parametrize(("asked", "used"), [(1e-300, "0.001"), (1000, "10"), (1e300, "10")])
def test_an_extreme_bandwidth_gives_a_finite_fit(method, asked, used):
    iris = ss.datasets.load("iris")
    with pytest.warns((ss.DataWarning, ss.ConvergenceWarning)) as caught:
        fit = ss.sced("~ . - species", iris, 3, method=method, bandwidth=asked, max_iter=10)
    assert f"changed to {used}," in str(caught[0].message)
    assert np.isfinite([fit.llf, fit.bic, *fit.params, *fit.scatter.to_numpy().ravel()]).all()


@pytest.mark.filterwarnings("ignore:Most variables have few")
def test_coarse_rounding_does_not_draw_the_centres_to_the_lattice():
    data = ss.simulate.elliptical_clusters(400, 2, rng=100).data
    fine, coarse = (ss.sced("~ .", x, 3) for x in (data, 1.5 * (data / 1.5).round()))
    np.testing.assert_allclose(coarse.centers, fine.centers, atol=0.3)
