"""Starting partitions: k-means and Ward's method, on standardised and on sphered rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import chain, cycle, islice

import numpy as np
from scipy.spatial.distance import cdist

from semistat._types import FloatArray, IntArray
from semistat.numerics.partition.kmeans import kmeans_labels
from semistat.numerics.partition.separation import geometry_of

_WARD_ROWS = 400
_OUTLYING_SHARE = 0.03
_MOST_OUTLYING_ROWS = 1000


@dataclass(frozen=True)
class Start:
    split: Callable[[FloatArray, int, np.random.Generator], IntArray]
    sphered: bool
    # Rows beyond this quantile of length are pulled in to it. A low one tames heavy tails, and a
    # high one still sees a small, distant cluster.
    reach: float

    def partition(
        self, z: FloatArray, k: int, rounding: FloatArray, rng: np.random.Generator
    ) -> IntArray:
        if self.sphered:
            z = z @ geometry_of(z, np.zeros(len(z), dtype=np.intp), 1, rounding).whitener.T
        lengths = np.linalg.norm(z, axis=1)
        if limit := np.quantile(lengths, self.reach, method="lower"):
            z = z * (limit / np.maximum(lengths, limit))[:, None]
        return self.split(z, k, rng)


def planned_starts(n_init: int) -> list[Start]:
    # Sphering shrinks the gaps between clusters, which leaves k-means more poor optima.
    persistent = partial(kmeans_labels, n_init=3)
    repeatable = [
        Start(kmeans_labels, sphered=False, reach=0.85),
        Start(persistent, sphered=True, reach=0.85),
        Start(kmeans_labels, sphered=False, reach=0.99),
        Start(persistent, sphered=True, reach=0.99),
    ]
    once = [
        Start(_ward, sphered=False, reach=0.99),
        Start(_ward, sphered=True, reach=0.85),
        Start(_outlying_group, sphered=False, reach=0.995),
    ]
    return list(islice(chain(repeatable, once, cycle(repeatable)), n_init))


def _outlying_group(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    """k - 1 clusters, and the tightest knot of the rows farthest from them.

    k-means would rather halve a large cluster than give a small one a centre.
    """
    labels = kmeans_labels(z, k - 1, rng)
    geometry = geometry_of(z, labels, k - 1, np.full(z.shape[1], 1e-6))
    count = int(np.clip(_OUTLYING_SHARE * len(z), 3, _MOST_OUTLYING_ROWS))
    far = np.argsort(geometry.squared_radii(z).min(axis=1))[-count:]
    points = z[far] @ geometry.whitener.T
    distances, knot = cdist(points, points), max(2, count // 4)
    core = np.sort(distances, axis=1)[:, knot - 1].argmin()
    labels[far[np.argsort(distances[core])[:knot]]] = k - 1
    return labels


def _ward(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    """Ward's method needs every pair of rows, so it sees only a sample of them."""
    from scipy.cluster import hierarchy

    sample = z if len(z) <= _WARD_ROWS else rng.choice(z, _WARD_ROWS, replace=False)
    labels = hierarchy.fcluster(hierarchy.ward(sample), k, "maxclust")
    centers = np.array([sample[labels == c].mean(axis=0) for c in np.unique(labels)])
    return cdist(z, centers, "sqeuclidean").argmin(axis=1)
