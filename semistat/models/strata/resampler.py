"""A fit of strata, as the bootstrap and the goodness-of-fit test see it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.inference.protocol import Replicate
from semistat.models.strata.estimator import StrataEstimator
from semistat.models.strata.experiment import Experiment, Grouping
from semistat.models.strata.rules import best_labels

_MOST_EXTRA_CLUSTERS = 2


class ResamplePair(NamedTuple):
    """Grouping and estimating on one resample would repeat the selection bias."""

    to_group: Experiment
    to_value: Experiment


@dataclass(frozen=True, eq=False)
class StrataResampler:
    experiment: Experiment
    origin: float
    estimator: StrataEstimator
    grouping: Grouping
    lam: float | None  # Where on the path the clusters were chosen, if they were.

    def resample(self, rng: np.random.Generator) -> ResamplePair:
        first = self.experiment.resampled(rng)
        return ResamplePair(
            first, self.experiment.resampled(rng) if self.estimator.pools else first
        )

    def simulate(self, rng: np.random.Generator) -> ResamplePair:
        drawn = self.experiment.resampled(rng, self.grouping.values[self.grouping.labels])
        return ResamplePair(drawn, drawn)

    def refit(self, sample: ResamplePair, rng: np.random.Generator) -> Grouping:
        """Regroup into k clusters, or a few more if outlying strata form clusters of their own."""
        own = wanted = self._by_family(self.grouping.labels)
        first, lam = self._regrouped(sample.to_group, own, self.lam)
        labels = first
        while (merged := self._matched(labels) < own).any():
            wanted = np.maximum(wanted, self._by_family(labels)) + merged
            if (wanted > own + _MOST_EXTRA_CLUSTERS).any() or lam == 0:
                labels = first
                break
            labels, lam = self._regrouped(sample.to_group, wanted, lam)
        return self.estimator.with_values(sample.to_value, labels)

    def replicate(self, refit: Grouping) -> Replicate:
        counterparts, overlap = self._counterparts(refit.labels)
        return Replicate(refit.values[counterparts] + self.origin, overlap)

    def discrepancy(self, sample: ResamplePair, refit: Grouping) -> float:
        return self.estimator.deviance(sample.to_value, refit)

    def _regrouped(
        self, experiment: Experiment, counts: IntArray, lam: float | None
    ) -> tuple[IntArray, float | None]:
        if lam is None:
            return best_labels(experiment, counts), None
        solution = self.estimator.problem(experiment).with_clusters(int(counts[0]), lam)
        return solution.labels, solution.lam

    def _by_family(self, labels: IntArray) -> IntArray:
        """The number of clusters in each."""
        return np.bincount(self.experiment.families_of(labels))

    def _matched(self, refit: IntArray) -> IntArray:
        """By family, how many of a refit's clusters stand for one of the fit's."""
        return self._by_family(self._counterparts(refit)[0][self.grouping.labels])

    def _counterparts(self, refit: IntArray) -> tuple[IntArray, FloatArray]:
        """For each cluster, the new one that it overlaps most, and their Jaccard overlap.

        That is the optimal assignment whenever it is one to one. Where a refit merges two
        clusters, both get the merged one, and neither gets an outlying stratum.
        """
        labels, k = self.grouping.labels, refit.max() + 1
        pairs, both = np.unique(labels * k + refit, return_counts=True)
        old, new = np.divmod(pairs, k)
        overlap = both / (np.bincount(labels)[old] + np.bincount(refit)[new] - both)
        best = np.lexsort((overlap, old))[np.cumsum(np.bincount(old)) - 1]
        return new[best], overlap[best]
