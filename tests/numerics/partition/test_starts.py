import numpy as np
import pytest
from scipy.cluster import hierarchy

from semistat.numerics.partition.coordinates import (
    distinct_partitions,
    sphered,
    standardized,
    winsorized,
)
from semistat.numerics.partition.kmeans import bisected_labels, kmeans_labels
from semistat.numerics.partition.polish import polished
from semistat.numerics.partition.ward import WardTree

RNG = np.random.default_rng


def rows(n=200):
    return RNG(0).normal(size=(n, 3)) + 3 * RNG(1).integers(0, 2, (n, 3))


def same(a, b):
    return len(distinct_partitions([a, b])) == 1


def test_kmeans_is_as_good_as_scikit_learns():
    from sklearn.cluster import KMeans

    x = rows()
    labels = kmeans_labels(x, 5, RNG(0), 10)
    loss = sum(((x[labels == c] - x[labels == c].mean(axis=0)) ** 2).sum() for c in range(5))
    assert loss < 1.02 * KMeans(5, n_init=10, random_state=0).fit(x).inertia_


def test_bisecting_finds_separate_groups():
    truth = np.arange(300) % 5
    x = RNG(0).normal(size=(300, 5)) + 15 * np.eye(5)[truth] * (1 + truth[:, None])
    assert same(bisected_labels(x, 5), truth)


def test_polishing_is_em_with_a_tied_covariance():
    from sklearn.mixture import GaussianMixture

    x = rows() @ RNG(4).normal(size=(3, 3))
    start = (x[:, 0] > 0).astype(int)
    means = np.array([x[start == c].mean(axis=0) for c in (0, 1)])
    precision = np.linalg.inv(np.cov((x - means[start]).T, bias=True))
    initial = {"weights_init": np.bincount(start) / 200, "precisions_init": precision}
    peer = GaussianMixture(
        2, covariance_type="tied", means_init=means, max_iter=14, tol=0, **initial
    )
    with pytest.warns(UserWarning, match="converge"):
        peer.fit(x)
    assert same(polished(x, np.ones(200), np.zeros(3), [start], 2)[0], peer.predict(x))


def test_kmeans_with_fewer_distinct_rows_than_clusters():
    x = np.repeat([[0.0], [1.0]], 5, axis=0)
    assert same(kmeans_labels(x, 4, RNG(0)), x[:, 0].astype(int))


@pytest.mark.parametrize("k", [1, 2, 5, 17])
def test_ward_agrees_with_scipy(k):
    x = rows()
    expected = hierarchy.fcluster(hierarchy.ward(x), k, "maxclust")
    assert same(WardTree.of(x).labels(k), expected)


def test_ward_on_a_sample_labels_every_row():
    truth = np.arange(3000) // 1000
    x = RNG(0).normal(size=(3000, 2)) + 12 * truth[:, None]
    assert same(WardTree.of(x, most_rows=100).labels(3), truth)


@pytest.mark.parametrize(
    "view",
    [
        standardized,
        lambda x, w: np.abs(sphered(x, w, 0.5)),
        lambda x, w: winsorized(x, 0.8, w),
    ],
)
def test_weights_are_repeats(view):
    x, weights = rows(80), RNG(2).integers(1, 4, 80)
    expected = view(np.repeat(x, weights, axis=0), None)
    found = np.repeat(view(x, weights.astype(float)), weights, axis=0)
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_sphering_leaves_out_a_redundant_column():
    x = rows(2000) @ RNG(3).normal(size=(3, 4))
    np.testing.assert_allclose(np.cov(sphered(standardized(x)).T), np.eye(3), atol=0.25)
