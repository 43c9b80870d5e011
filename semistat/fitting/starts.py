"""The library of starts. A start is a transformation of the rows, and a way to split them.

A model lists the starts that it wants, and scores the fits from them in `ranked_starts`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import cycle, islice

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.numerics.columns.rounding import rounding_variances
from semistat.numerics.partition.coordinates import (
    distinct_partitions,
    ranks,
    sphered,
    standardized,
    winsorized,
    winsorizing_factors,
)
from semistat.numerics.partition.kmeans import (
    bisected_labels,
    cluster_medians,
    kmeans_labels,
    nearest_center,
)
from semistat.numerics.partition.polish import polished
from semistat.numerics.partition.ward import WardTree

_RANK_RIDGE = 0.05  # Keeps the polish on ranks to differences that single variables show.
_ORIENTED_AXES = 4
_FIXED_EFFORT = 10  # The largest n_init that draws nothing.
_OUTLYING_SHARE = 0.03
_MOST_OUTLYING_ROWS = 1000
_FARTHEST_SHARE = 0.01

View = Callable[[FloatArray], FloatArray]
Split = Callable[[FloatArray, int, np.random.Generator], IntArray]


@dataclass(frozen=True)
class Start:
    split: Split
    view: View = np.asarray
    reach: float = 0.99  # Rows beyond this quantile of length are winsorised.


def starting_partitions(
    z: FloatArray, k: int, starts: Iterable[Start], rng: np.random.Generator
) -> list[IntArray]:
    """The distinct partitions of standardised rows. Starts that share a view compute it once."""
    starts = list(starts)
    views = {view: view(z) for view in {start.view for start in starts}}
    return distinct_partitions(s.split(winsorized(views[s.view], s.reach), k, rng) for s in starts)


kmeans = partial(kmeans_labels, n_init=3)
half_sphered = partial(sphered, power=0.5)


def flat_column(z: FloatArray, rank: int = 0) -> FloatArray:
    """The column of least kurtosis, or a later one. Separated clusters lower the kurtosis."""
    squares = winsorized(z, 0.95) ** 2
    kurtosis = ((squares**2).mean(axis=0) + 1e-20) / (squares.mean(axis=0) ** 2 + 1e-30)
    return z[:, [np.argsort(kurtosis.round(6), kind="stable")[rank % len(kurtosis)]]]


def flat_axis(z: FloatArray, rank: int = 0) -> FloatArray:
    return flat_column(sphered(z), rank)


def behind_first_axis(z: FloatArray) -> FloatArray:
    """Without the first principal axis: for groups that differ in shape, and not in size."""
    axes = half_sphered(z)
    return axes[:, :-1] if axes.shape[1] > 1 else axes


def orientations(z: FloatArray) -> FloatArray:
    """The line on which each row lies, for clusters that cross: they differ in dependence alone."""
    axes = sphered(z)[:, -_ORIENTED_AXES:]
    axes = axes / np.sqrt(1 + np.sum(axes**2, axis=1, keepdims=True))
    first, second = np.triu_indices(axes.shape[1])
    return axes[:, first] * axes[:, second] * np.where(first == second, 1, np.sqrt(2))


def half_sphered_ranks(z: FloatArray) -> FloatArray:
    return half_sphered(ranks(z))


def bisected(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    return bisected_labels(z, k)


def ward(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    return WardTree.of(z).labels(k)


def random_rows(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    return nearest_center(z, z[rng.choice(len(z), size=k, replace=False)])


def random_scales(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    """k-means keeps finding the same few partitions. These vary more."""
    return kmeans_labels(z * rng.exponential(size=z.shape[1]), k, rng)


def outlying_group(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    """k - 1 clusters, and the tightest group of the rows farthest from them.

    k-means would rather halve a large cluster than give a small one a centre.
    """
    labels = bisected_labels(z, k - 1)
    residuals = sphered(z - cluster_medians(z, labels, k - 1)[labels])
    count = int(np.clip(_OUTLYING_SHARE * len(z), 3, _MOST_OUTLYING_ROWS))
    far = np.argsort(np.sum(residuals**2, axis=1), kind="stable")[-count:]
    points, group_size = residuals[far], max(2, count // 4)
    lengths = np.sum(points**2, axis=1)
    squares = lengths[:, None] + lengths - 2 * points @ points.T
    core = np.sort(squares, axis=1)[:, group_size - 1].round(9).argmin()
    labels[far[np.argsort(squares[core], kind="stable")[:group_size]]] = k - 1
    return labels


def farthest_rows(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    """k - 1 clusters, and the rows farthest from them: for a small group that is widely spread."""
    labels = bisected_labels(z, k - 1)
    residuals = sphered(z - cluster_medians(z, labels, k - 1)[labels])
    count = max(3, int(_FARTHEST_SHARE * len(z)))
    labels[np.argsort(np.sum(residuals**2, axis=1).round(9), kind="stable")[-count:]] = k - 1
    return labels


def without_first_axis(z: FloatArray) -> FloatArray:
    """For groups that are hidden by a stronger factor, which many variables share."""
    axes = sphered(z, power=0.0)
    return axes[:, :-1] if axes.shape[1] > 1 else axes


_FIXED = [
    Start(bisected, reach=0.9),
    Start(ward),
    Start(bisected, ranks, 1.0),
    Start(bisected, half_sphered_ranks, 1.0),
    Start(bisected, sphered, 0.9),
    Start(bisected, flat_axis),
    Start(ward, half_sphered, 0.9),
    Start(bisected, flat_column),
    Start(bisected, half_sphered, 0.9),
    Start(bisected, behind_first_axis, 0.9),
    Start(ward, half_sphered_ranks, 1.0),
    Start(bisected, partial(flat_column, rank=1)),
    Start(bisected, partial(flat_axis, rank=1)),
    Start(ward, sphered, 0.9),
]
_DRAWN = [
    Start(random_scales, reach=0.9),
    Start(random_scales, ranks, 1.0),
    Start(kmeans, sphered, 0.9),
]


def evenly_spaced(x: FloatArray, size: int) -> FloatArray:
    """At most `size` rows. The rows come sorted, so these are a stratified sample."""
    return x if len(x) <= size else x[((np.arange(size) + 0.5) * (len(x) / size)).astype(np.intp)]


def screened_partitions(
    x: FloatArray, k: int, n_init: int, rng: np.random.Generator, also: Iterable[Start] = ()
) -> list[IntArray]:
    """A few good starts for a model whose iterations are slow. The first is plain k-means.

    Many partitions are polished by a cheap model, on the values and on their ranks. That model
    has one covariance, so a model with more lists what it `also` wants. For `n_init` from 2 to
    `_FIXED_EFFORT` nothing is drawn, so that the seed does not choose the partition.
    """
    z = standardized(x)
    found = starting_partitions(z, k, [Start(kmeans if n_init == 1 else bisected, reach=1.0)], rng)
    if n_init == 1 or k == 1:
        return found
    wanted = [*_FIXED[: 2 * n_init], *islice(cycle(_DRAWN), 2 * max(n_init - _FIXED_EFFORT, 0))]
    rough = starting_partitions(z, k, wanted, rng)
    ranked = ranks(z)
    for view, weights, ridge in [
        (z, winsorizing_factors(z, 0.9, None) ** 2, rounding_variances(z) + 1e-6),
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
