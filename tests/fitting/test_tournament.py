"""The search and the choice of k that the four mixtures share."""

import weakref

import numpy as np
import pytest

import semistat as ss
from semistat.fitting.polished_starts import PolishedStarts
from semistat.inputs.mixtures.cases import Cases
from semistat.numerics.partition.coordinates import with_votes
from semistat.numerics.partition.systematic import sampled_rows

PAPERS = [ss.sced, ss.elliptical_mixture, ss.copula_mixture]


def fitted(model, data, k):
    quick = {"n_references": 2} if model is ss.elliptical_mixture else {}
    return model("~ .", data, k, progress=False, **quick)


def test_equal_partitions_pool_their_votes():
    first, other = np.array([0, 0, 1, 1, -1]), np.array([0, 1, 1, 1, -1])
    swapped = np.array([1, 1, 0, 0, -1])
    assert [votes for _, votes in with_votes([first, other, swapped])] == [2, 1]
    assert [votes for _, votes in with_votes([first, other, swapped], slack=0.25)] == [3]


def test_a_sample_repeats_no_row_and_spans_them_all():
    rows = sampled_rows(np.arange(1000.0)[:, None], 800)[:, 0]
    assert len(set(rows)) == len(rows) > 650
    assert np.diff(np.r_[-1, rows, 1000]).max() <= 3


def test_some_start_gives_a_small_group_a_cluster_beside_a_long_one():
    rng = np.random.default_rng(0)
    labels = np.repeat([0, 1, 2, 3], [900, 280, 280, 40])
    centers = np.array([[0, 0, 0], [9, 0, 0], [9, 4, 0], [9, 2, 7]])
    x = centers[labels] + rng.normal(size=(1500, 3)) * np.where(labels[:, None], 1, [1, 1.6, 1])
    starts = PolishedStarts(x).partitions(4, 10, rng)
    assert max(ss.metrics.accuracy(labels, each) for each in starts) > 0.95


def test_starts_that_served_other_k_equal_fresh_ones():
    rng = np.random.default_rng(0)
    cases = Cases(rng.normal(size=(120, 3)))
    for k, rows in [(4, 120), (2, 120), (5, 120), (3, 90)]:
        x = cases.x[:rows].copy()
        shared = PolishedStarts.shared(cases, x)
        assert shared is PolishedStarts.shared(cases, x.copy())
        fresh = PolishedStarts(x).partitions(k, 10, rng)
        assert np.array_equal(shared.partitions(k, 10, rng), fresh)
    held = weakref.ref(shared)
    del cases, shared
    assert held() is None


@pytest.mark.parametrize("model", PAPERS)
def test_overlapping_groups_are_found_with_enough_rows(model):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(1500, 2)) + (rng.random((1500, 1)) < 0.45) * 2.8 / np.sqrt(2)
    fit = fitted(model, x, range(1, 4))
    table = fit.selection.set_index("k")
    assert (fit.k, fit.structure) == (2, "overlapping")
    assert table["auto"][2] == 0
    assert table["evidence"][2] > 0 > table["evidence"][3]


@pytest.mark.parametrize("model", PAPERS)
def test_one_heavy_tailed_cloud_is_one_cluster(model):
    rng = np.random.default_rng(2)
    x = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 500)
    assert fitted(model, x / np.sqrt(rng.chisquare(3, (500, 1)) / 3), range(1, 4)).k == 1


def test_compare_gives_a_criterion_that_means_something_across_fits():
    data = ss.datasets.load("iris").drop(columns="species")
    fits = [fitted(model, data, [2, 3]) for model in (ss.mixture, ss.sced, ss.copula_mixture)]
    table = ss.compare(*fits)
    assert table["criterion"].tolist() == ["bic", "spic", "bic"]
    assert table["value"][0] == pytest.approx(fits[0].bic)


def test_the_papers_methods_keep_their_own_criteria():
    data = ss.simulate.mazo_averyanov(200).data
    fit = ss.copula_mixture("~ .", data, [2, 3], method="constrained", n_init=1)
    assert "BIC (bic)" in fit.summary().as_text()
