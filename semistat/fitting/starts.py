"""The library of starts. A start is a way to look at the rows, and a way to split what it sees.

A model lists the starts that it wants, and scores the fits from them in `ranked_starts`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import chain, cycle, islice

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.numerics.columns.rounding import rounding_variances
from semistat.numerics.partition.kmeans import cluster_medians, kmeans_labels, nearest_center
from semistat.numerics.partition.polish import polished
from semistat.numerics.partition.views import (
    distinct_partitions,
    pull,
    pulled_in,
    ranks,
    sphered,
    standardized,
)
from semistat.numerics.partition.ward import WardTree

_RANK_RIDGE = 0.05  # Keeps the polish on ranks to differences that single variables show.
_ORIENTED_AXES = 4
_OUTLYING_SHARE = 0.03
_MOST_OUTLYING_ROWS = 1000

View = Callable[[FloatArray], FloatArray]
Split = Callable[[FloatArray, int, np.random.Generator], IntArray]


@dataclass(frozen=True)
class Start:
    split: Split
    view: View = np.asarray
    reach: float = 0.99  # Rows beyond this quantile of length are pulled in to it.


def starting_partitions(
    z: FloatArray, k: int, starts: Iterable[Start], rng: np.random.Generator
) -> list[IntArray]:
    """The distinct partitions of standardised rows. Starts that share a view compute it once."""
    starts = list(starts)
    views = {view: view(z) for view in {start.view for start in starts}}
    return distinct_partitions(s.split(pulled_in(views[s.view], s.reach), k, rng) for s in starts)


kmeans = partial(kmeans_labels, n_init=3)
half_sphered = partial(sphered, power=0.5)


def flattest_axis(z: FloatArray) -> FloatArray:
    """The principal axis of least kurtosis: clusters flatten the direction that parts them."""
    axes = sphered(z)
    squares = pulled_in(axes, 0.95) ** 2
    kurtosis = (squares**2).mean(axis=0) / (squares.mean(axis=0) ** 2 + 1e-30)
    return axes[:, [kurtosis.argmin()]]


def orientations(z: FloatArray) -> FloatArray:
    """The line on which each row lies, for clusters that cross: they differ in dependence alone."""
    axes = sphered(z)[:, -_ORIENTED_AXES:]
    axes = axes / np.sqrt(1 + np.sum(axes**2, axis=1, keepdims=True))
    first, second = np.triu_indices(axes.shape[1])
    return axes[:, first] * axes[:, second] * np.where(first == second, 1, np.sqrt(2))


def half_sphered_ranks(z: FloatArray) -> FloatArray:
    return half_sphered(ranks(z))


def ward(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    return WardTree.of(z, rng).labels(k)


def random_rows(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    return nearest_center(z, z[rng.choice(len(z), size=k, replace=False)])


def random_scales(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    """k-means keeps finding the same few partitions. These vary more."""
    return kmeans_labels(z * rng.exponential(size=z.shape[1]), k, rng)


def outlying_group(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    """k - 1 clusters, and the tightest knot of the rows farthest from them.

    k-means would rather halve a large cluster than give a small one a centre.
    """
    labels = kmeans_labels(z, k - 1, rng)
    residuals = sphered(z - cluster_medians(z, labels, k - 1)[labels])
    count = int(np.clip(_OUTLYING_SHARE * len(z), 3, _MOST_OUTLYING_ROWS))
    far = np.argsort(np.sum(residuals**2, axis=1), kind="stable")[-count:]
    points, knot = residuals[far], max(2, count // 4)
    lengths = np.sum(points**2, axis=1)
    squares = lengths[:, None] + lengths - 2 * points @ points.T
    core = np.sort(squares, axis=1)[:, knot - 1].round(9).argmin()
    labels[far[np.argsort(squares[core], kind="stable")[:knot]]] = k - 1
    return labels


_ONCE = [
    Start(kmeans, reach=0.9),
    Start(ward),
    Start(kmeans, ranks, 1.0),
    Start(kmeans, half_sphered_ranks, 1.0),
    Start(kmeans, sphered, 0.9),
    Start(kmeans_labels, flattest_axis),
    Start(ward, half_sphered, 0.9),
    Start(kmeans, half_sphered, 0.9),
]
_REPEATED = [
    Start(random_scales, reach=0.9),
    Start(random_scales, ranks, 1.0),
    Start(kmeans_labels, sphered, 0.9),
]


def screened_partitions(
    x: FloatArray, k: int, n_init: int, rng: np.random.Generator, also: Iterable[Start] = ()
) -> list[IntArray]:
    """A few good starts for a model whose iterations are dear. The first is plain k-means.

    Twice `n_init` partitions are polished by a cheap model, on the values and on their ranks.
    That model has one covariance, so a model with more lists what it `also` wants.
    """
    z = standardized(x)
    found = starting_partitions(z, k, [Start(kmeans, reach=1.0)], rng)
    if n_init == 1 or k == 1:
        return found
    rough = starting_partitions(z, k, islice(chain(_ONCE, cycle(_REPEATED)), 2 * n_init), rng)
    ranked = ranks(z)
    for view, weights, ridge in [
        (z, pull(z, 0.9, None) ** 2, rounding_variances(z) + 1e-6),
        (ranked, np.ones(len(z)), rounding_variances(ranked) + _RANK_RIDGE),
    ]:
        full = (
            each
            for each in polished(view, weights, ridge, rough, k)
            if np.bincount(each, minlength=k).all()
        )
        found += distinct_partitions(full, 0.05)[: (n_init + 2) // 4]
    found += starting_partitions(z, k, [Start(outlying_group, reach=0.995), *also], rng)
    return distinct_partitions(found, 0.005)
