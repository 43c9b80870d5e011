"""A fit of strata, as the bootstrap and the goodness-of-fit test see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.inference.protocol import Replicate
from semistat.models.strata.estimator import StrataEstimator
from semistat.numerics.empirical.samples import Samples
from semistat.numerics.fusion.path import Solution

_MOST_STRAYS = 2


@dataclass(frozen=True, eq=False)
class StrataResampler:
    samples: Samples
    origin: float
    estimator: StrataEstimator
    solution: Solution

    def resample(self, rng: np.random.Generator) -> Samples:
        return self.samples.resampled(rng)

    def simulate(self, rng: np.random.Generator) -> Samples:
        return self._under_the_fit.resampled(rng)

    def refit(self, sample: Samples, rng: np.random.Generator) -> Solution:
        """Regroup into k clusters, or a few more if stray strata have taken a cluster's place."""
        problem, k = self.estimator.problem(sample), self.solution.k
        first = refit = problem.with_clusters(k, self.solution.lam)
        while len(np.unique(self._counterparts(refit)[0])) < k:
            if refit.k >= k + _MOST_STRAYS or refit.lam == 0:
                return first
            refit = problem.with_clusters(refit.k + 1, refit.lam)
        return refit

    def replicate(self, refit: Solution) -> Replicate:
        counterparts, overlap = self._counterparts(refit)
        return Replicate(refit.values[counterparts] + self.origin, overlap)

    def discrepancy(self, sample: Samples, refit: Solution) -> float:
        return refit.deviance

    def _counterparts(self, refit: Solution) -> tuple[IntArray, FloatArray]:
        """For each cluster, the new one that it overlaps most, and their Jaccard overlap.

        That is the optimal assignment whenever it is one to one. Where a refit merges two
        clusters, both get the merged one, and neither gets a stray stratum.
        """
        labels = self.solution.labels
        pairs, both = np.unique(labels * refit.k + refit.labels, return_counts=True)
        old, new = np.divmod(pairs, refit.k)
        overlap = both / (np.bincount(labels)[old] + np.bincount(refit.labels)[new] - both)
        best = np.lexsort((overlap, old))[np.cumsum(np.bincount(old)) - 1]
        return new[best], overlap[best]

    @cached_property
    def _under_the_fit(self) -> Samples:
        return self.samples.moved_to(self.solution.values[self.solution.labels])
