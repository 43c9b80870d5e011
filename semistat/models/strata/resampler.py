"""A fit of strata, as the bootstrap and the goodness-of-fit test see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semistat.inference.protocol import Replicate
from semistat.models.strata.estimator import StrataEstimator
from semistat.numerics.fusion_path import Solution
from semistat.numerics.samples import Samples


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
        return self.estimator.problem(sample).with_clusters(self.solution.k, self.solution.lam)

    def replicate(self, refit: Solution) -> Replicate:
        """Match each cluster to the new one that it overlaps most.

        That is the optimal assignment whenever it is one to one. Where a refit merges two
        clusters, both get the merged value, and neither that of a stray stratum.
        """
        labels = self.solution.labels
        pairs, both = np.unique(labels * refit.k + refit.labels, return_counts=True)
        old, new = np.divmod(pairs, refit.k)
        overlap = both / (np.bincount(labels)[old] + np.bincount(refit.labels)[new] - both)
        best = np.lexsort((overlap, old))[np.cumsum(np.bincount(old)) - 1]
        return Replicate(refit.values[new[best]] + self.origin, overlap[best])

    def discrepancy(self, sample: Samples, refit: Solution) -> float:
        return refit.deviance

    @cached_property
    def _under_the_fit(self) -> Samples:
        return self.samples.moved_to(self.solution.values[self.solution.labels])
