"""The library of starts. A start is a way to look at the rows, and a way to split what it sees.

A model lists the starts that it wants, and scores the fits from them in `ranked_starts`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.numerics.partition.kmeans import kmeans_labels, nearest_center
from semistat.numerics.partition.views import distinct_partitions, pulled_in, sphered, standardized
from semistat.numerics.partition.ward import WardTree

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


def ranks(z: FloatArray) -> FloatArray:
    """For heavy tails and outliers."""
    pairs = zip(np.sort(z.T), z.T, strict=True)
    twice = [np.searchsorted(a, b) + np.searchsorted(a, b, "right") for a, b in pairs]
    return standardized(np.column_stack(twice).astype(np.float64))


def ward(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    return WardTree.of(z, rng).labels(k)


def random_rows(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    """k-means keeps finding the same few partitions, and only round ones. These vary more."""
    return nearest_center(z, z[rng.choice(len(z), size=k, replace=False)])


def random_scales(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    return kmeans_labels(z * rng.exponential(size=z.shape[1]), k, rng)


def outlying_group(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    """k - 1 clusters, and the tightest knot of the rows farthest from them.

    k-means would rather halve a large cluster than give a small one a centre.
    """
    _, labels = np.unique(kmeans_labels(z, k - 1, rng), return_inverse=True)
    centers = np.array([np.median(z[labels == c], axis=0) for c in range(labels.max() + 1)])
    residuals = sphered(z - centers[labels])
    count = int(np.clip(_OUTLYING_SHARE * len(z), 3, _MOST_OUTLYING_ROWS))
    far = np.argsort(np.sum(residuals**2, axis=1), kind="stable")[-count:]
    points, knot = residuals[far], max(2, count // 4)
    lengths = np.sum(points**2, axis=1)
    squares = lengths[:, None] + lengths - 2 * points @ points.T
    core = np.sort(squares, axis=1)[:, knot - 1].round(9).argmin()
    labels[far[np.argsort(squares[core], kind="stable")[:knot]]] = k - 1
    return labels
