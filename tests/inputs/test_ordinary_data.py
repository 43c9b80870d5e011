"""Ordinary data, on which mixture() must give a sensible answer with its defaults."""

import numpy as np
import pandas as pd
import pytest

import semistat as ss
from semistat.metrics import adjusted_rand


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def iris():
    return ss.datasets.load("iris").drop(columns="species")


def assert_found(x, truth, least):
    fit = ss.mixture("~ .", x.reshape(len(x), -1), progress=False)
    assert fit.k == len(set(truth))
    assert adjusted_rand(truth, fit.labels) > least


def test_small_far_group(rng):
    far = rng.random(2000) < 0.05
    assert_found(np.where(far, rng.normal(5, 1.2, 2000), rng.normal(1, 0.4, 2000)), far, 0.9)


def test_zeros_belong_with_their_neighbours(rng):
    high = rng.random(3000) < 0.3
    low = np.maximum(rng.normal(0.2, 0.5, 3000), 0)
    assert_found(np.where(high, rng.gamma(6, 3, 3000), low), high, 0.9)


def test_parallel_bands(rng):
    band = rng.integers(3, size=600)
    x = np.c_[rng.normal(0, 10, 600), rng.normal(2 * band, 0.25)]
    assert_found(x @ [[0.8, 0.6], [-0.6, 0.8]], band, 0.95)


def test_ratings(rng):
    profile = rng.integers(4, size=1500)
    ratings = rng.normal(rng.uniform(1.2, 4.8, (4, 12))[profile], 0.9).round().clip(1, 5)
    assert_found(ratings, profile, 0.9)


def test_float32_far_from_zero(iris):
    shifted = ss.mixture("~ .", (iris + 9999).astype("float32"), 3)
    assert adjusted_rand(ss.mixture("~ .", iris, 3).labels, shifted.labels) == 1


def test_swapped_row_is_atypical_and_no_cluster(rng):
    man = np.arange(200) % 2
    height = rng.normal(163 + 15 * man, 6)
    people = pd.DataFrame({"height": height, "weight": rng.normal(0.5 * height - 22 + 14 * man, 6)})
    swapped = people.copy()
    swapped.iloc[7] = people.iloc[7, ::-1].to_numpy()
    for k in (2, None):
        clean, fit = (ss.mixture("~ .", each, k) for each in (people, swapped))
        assert fit.k == clean.k
        assert adjusted_rand(clean.labels.drop(7), fit.labels.drop(7)) > 0.85
        assert fit.typicality.idxmin() == 7
        assert fit.typicality[7] < 0.005


def test_a_fifth_of_the_cells_blank(rng, iris):
    holed = iris.mask(rng.random(iris.shape) < 0.2)
    holed.iloc[0] = np.nan
    with pytest.warns(ss.DataWarning, match="in every variable"):
        fit = ss.mixture("~ .", holed, 3)
    assert fit.nobs == holed.notna().any(axis=1).sum()
    assert adjusted_rand(fit.labels.index // 50, fit.labels.to_numpy()) > 0.7
