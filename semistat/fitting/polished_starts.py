"""Starts for a model whose iterations are slow: the library's, after EM with one covariance."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.fitting import starts
from semistat.fitting.starts import Splitter, Start
from semistat.inputs.mixtures.cases import Cases
from semistat.numerics.columns.resolution import rounding_variances
from semistat.numerics.partition.coordinates import ranks, standardized, winsorizing_factors
from semistat.numerics.partition.kmeans import cluster_medians
from semistat.numerics.partition.polish import polished

_RANK_RIDGE = 0.05  # Keeps the polish on ranks to differences that single variables show.
_FIXED_EFFORT = 10  # The largest n_init that draws nothing.
_KEPT_SPLITS = 3


class PolishedStarts:
    """The starts of the rows `x`. Their coordinates, trees and nested partitions serve every k."""

    def __init__(self, x: FloatArray) -> None:
        self._x, self._values = x, Splitter(standardized(x))

    @classmethod
    def shared(cls, cases: Cases, x: FloatArray) -> "PolishedStarts":
        """Those of the last candidate for `cases`, if it was searched on the same rows."""
        last = _LATEST.get(cases)
        if last is None or not np.array_equal(last._x, x):
            last = _LATEST[cases] = cls(x)
        return last

    def partitions(
        self, k: int, n_init: int, rng: np.random.Generator, also: Iterable[Start] = ()
    ) -> list[IntArray]:
        """From the values and from their ranks, with repeats. The first is plain k-means.

        The polish has one covariance, so a model with more lists what it `also` wants.
        """
        values = self._values
        if n_init == 1 or k == 1:
            return [values.split(Start(starts.kmeans, reach=1.0), k, rng)]
        count = min(n_init, len(starts.FIXED)) + max(n_init - _FIXED_EFFORT, 0)
        on_values, on_ranks = self._polishes
        return [
            *(values.split(start, k, rng) for start in (starts.PLAIN, starts.OUTLYING, *also)),
            *on_values([*values.partitions(k, count, rng), *values.robust_partitions(k, rng)], k),
            *on_values.nested(k),
            *on_ranks(self._ranked.partitions(k, count, rng), k),
            *on_ranks.nested(k),
        ]

    @cached_property
    def _ranked(self) -> Splitter:
        return Splitter(ranks(self._values.points))

    @cached_property
    def _polishes(self) -> tuple["_Polish", "_Polish"]:
        z, ranked = self._values.points, self._ranked.points
        return (
            _Polish(z, winsorizing_factors(z, 0.9, None) ** 2, rounding_variances(z) + 1e-6),
            _Polish(ranked, np.ones(len(z)), rounding_variances(ranked) + _RANK_RIDGE),
        )


# Weak, so that the copies of the rows are freed when the call ends.
_LATEST: WeakKeyDictionary[Cases, PolishedStarts] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class _Polish:
    z: FloatArray
    weights: FloatArray
    ridge: FloatArray
    _nested: dict[int, list[IntArray]] = field(default_factory=dict)  # By k.

    def __call__(self, partitions: list[IntArray], k: int) -> list[IntArray]:
        """Most likely first, without those in which a cluster emptied."""
        found = polished(self.z, self.weights, self.ridge, partitions, k)
        return [each for each in found if np.bincount(each, minlength=k).all()]

    def nested(self, k: int) -> list[IntArray]:
        """Add one cluster at a time to the likeliest partition. It finds small clusters, where
        k-means would rather halve a large one."""
        if k == 1:
            return [np.zeros(len(self.z), dtype=np.intp)]
        if k not in self._nested:
            cuts = self._with_one_more(self.nested(k - 1)[0], k - 1)
            self._nested[k] = [*(self(cuts, k) or cuts)[:_KEPT_SPLITS], cuts[0]]
        return self._nested[k]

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
