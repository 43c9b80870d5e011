"""Starting partitions: k-means and Ward's method, on standardised and on sphered rows."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from semistat._types import FloatArray, IntArray
from semistat.numerics.kmeans import kmeans_labels
from semistat.numerics.separation import geometry_of

_WARD_ROWS = 400


@dataclass(frozen=True)
class Start:
    hierarchical: bool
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
        if self.hierarchical:
            return _ward(z, k, rng)
        # Sphering shrinks the gaps between clusters, which leaves k-means more poor optima.
        return kmeans_labels(z, k, rng, n_init=3 if self.sphered else 1)


def planned_starts(n_init: int) -> list[Start]:
    return [
        Start(hierarchical=i in (2, 5), sphered=i % 2 == 1, reach=0.99 if i % 4 in (2, 3) else 0.85)
        for i in range(n_init)
    ]


def _ward(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    """Ward's method needs every pair of rows, so it sees only a sample of them."""
    from scipy.cluster import hierarchy

    sample = z if len(z) <= _WARD_ROWS else rng.choice(z, _WARD_ROWS, replace=False)
    labels = hierarchy.fcluster(hierarchy.ward(sample), k, "maxclust")
    centers = np.array([sample[labels == c].mean(axis=0) for c in np.unique(labels)])
    return cdist(z, centers, "sqeuclidean").argmin(axis=1)
