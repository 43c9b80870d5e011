"""Starts for a model whose iterations are slow: the library's, after EM with one covariance."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.fitting import starts
from semistat.fitting.starts import Splitter, Start
from semistat.numerics.columns.resolution import rounding_variances
from semistat.numerics.partition.coordinates import ranks, standardized, winsorizing_factors
from semistat.numerics.partition.kmeans import cluster_medians
from semistat.numerics.partition.polish import polished

_RANK_RIDGE = 0.05  # Keeps the polish on ranks to differences that single variables show.
_FIXED_EFFORT = 10  # The largest n_init that draws nothing.
_KEPT_SPLITS = 3


def polished_starts(
    x: FloatArray, k: int, n_init: int, rng: np.random.Generator, also: Iterable[Start] = ()
) -> list[IntArray]:
    """From the values and from their ranks, with repeats. The first is plain k-means.

    The polish has one covariance, so a model with more lists what it `also` wants.
    """
    z = standardized(x)
    values = Splitter(z)
    if n_init == 1 or k == 1:
        return [values.split(Start(starts.kmeans, reach=1.0), k, rng)]
    count = min(n_init, len(starts.FIXED)) + max(n_init - _FIXED_EFFORT, 0)
    ranked = Splitter(ranks(z))
    on_values = _Polish(z, winsorizing_factors(z, 0.9, None) ** 2, rounding_variances(z) + 1e-6)
    ridge = rounding_variances(ranked.points) + _RANK_RIDGE
    on_ranks = _Polish(ranked.points, np.ones(len(z)), ridge)
    return [
        *(values.split(start, k, rng) for start in (starts.PLAIN, starts.OUTLYING, *also)),
        *on_values([*values.partitions(k, count, rng), *values.robust_partitions(k, rng)], k),
        *on_values.nested(k),
        *on_ranks(ranked.partitions(k, count, rng), k),
        *on_ranks.nested(k),
    ]


@dataclass(frozen=True, eq=False)
class _Polish:
    z: FloatArray
    weights: FloatArray
    ridge: FloatArray

    def __call__(self, partitions: list[IntArray], k: int) -> list[IntArray]:
        """Most likely first, without those in which a cluster emptied."""
        found = polished(self.z, self.weights, self.ridge, partitions, k)
        return [each for each in found if np.bincount(each, minlength=k).all()]

    def nested(self, k: int) -> list[IntArray]:
        """Add one cluster at a time to the likeliest partition. It finds small clusters, where
        k-means would rather halve a large one."""
        found: list[IntArray] = [np.zeros(len(self.z), dtype=np.intp)]
        for size in range(1, k):
            farthest, *cuts = self._with_one_more(found[0], size)
            found = (self([farthest, *cuts], size + 1) or [farthest, *cuts])[:_KEPT_SPLITS]
            found.append(farthest)
        return found

    def _with_one_more(self, labels: IntArray, k: int) -> list[IntArray]:
        """The farthest rows as a further cluster, and then each cluster cut in two."""
        residuals = self.z - cluster_medians(self.z, labels, k)[labels]
        scatter = (residuals.T * self.weights) @ residuals / self.weights.sum()
        white = np.linalg.solve(np.linalg.cholesky(scatter + np.diag(self.ridge)), residuals.T).T
        found = [starts.with_farthest(labels, white, k)]
        for c in np.flatnonzero(np.bincount(labels) >= 4):
            inside, cut = np.flatnonzero(labels == c), labels.copy()
            cut[inside[starts.halved(residuals[inside])[1]]] = k
            found.append(cut)
        return found
