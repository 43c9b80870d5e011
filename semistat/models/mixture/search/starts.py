"""The partitions from which the adaptive mixture starts. A label of -1 leaves a row out."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from semistat._types import BoolArray, FloatArray, IntArray
from semistat.fitting import starts
from semistat.fitting.starts import Splitter
from semistat.inference.matching import best_assignment
from semistat.inputs.mixtures.cases import UNKNOWN, Cases
from semistat.models.mixture.components.elliptical.likelihood import EllipticalLikelihood
from semistat.models.mixture.em.state import State
from semistat.models.mixture.proportions import LogitLikelihood
from semistat.models.mixture.search import settings
from semistat.numerics.adaptive.basis import Basis
from semistat.numerics.partition.coordinates import sphered, standardized, winsorized, with_votes
from semistat.numerics.partition.kmeans import bisected_labels
from semistat.numerics.partition.lines import line_labels
from semistat.numerics.partition.systematic import systematic_sample


@dataclass(frozen=True, eq=False)
class Partitioner:
    """Splits a sample of the rows that has no weights, gaps or units."""

    single: State  # The fit of one cluster, whose residuals are split.
    rows: IntArray
    splitter: Splitter

    @classmethod
    def of(cls, single: State) -> Self:
        units, distinct = single.units, len(single.units.weights)
        usual = min(round(units.total), 2 * distinct, settings.USUAL_START_ROWS)
        rows = systematic_sample(units.weights, min(max(usual, distinct), settings.MOST_START_ROWS))
        columns = [each.start_columns(single.posterior, rows) for each in single.likelihoods]
        return cls(single, rows, Splitter(np.hstack(columns)))

    @property
    def points(self) -> FloatArray:
        return self.splitter.points

    def partitions(self, k: int, count: int, rng: np.random.Generator) -> list[IntArray]:
        """From `count` ways to split the rows, and from the covariates and the known classes."""
        found = self.splitter.partitions(k, count, rng)
        found += self._with_covariates(k, count, rng)
        known = self._cases.known
        alone = [known] if known is not None and known.max() + 1 == k else []
        return [*map(self._on_all_rows, found), *alone]

    def robust_partitions(self, k: int, rng: np.random.Generator) -> list[IntArray]:
        """For when there are many outliers."""
        found = self.splitter.robust_partitions(k, rng)
        if self._cases.design is not None:
            found += [self._lines(k, rng) for _ in range(2)]
        return list(map(self._on_all_rows, found))

    def from_smaller(self, smaller: State) -> list[IntArray]:
        """From the fit with one cluster fewer: its clusters that split most clearly, each cut in
        two; and k-means in the metric of its scatters, where groups stand out more."""
        labels, k, found = smaller.labels, smaller.k, []
        for c in range(k):
            members = self.rows[inside := labels[self.rows] == c]
            if len(members) < 4:
                continue
            points = self.points[inside]
            points, halves = starts.halved(points - np.median(points, axis=0))
            if 0 < halves.sum() < len(halves):
                split = np.where(labels == c, UNKNOWN, labels)
                split[members] = np.where(halves, k, c)
                found.append((-round(_split_gain(points, halves), 6), c, split))
        splits = [split for *_, split in sorted(found)[: settings.MOST_SPLITS]]
        numbers = smaller.find(EllipticalLikelihood)
        if numbers is None or numbers.rows.p < 2 or self._cases.design is not None:
            return splits
        parameters = numbers.parameters
        scatter = np.tensordot(smaller.sizes, parameters.scatters.matrices, 1) / smaller.units.total
        centred = (numbers.filled(smaller.posterior) - parameters.warps.pivots[:, None])[
            :, self.rows
        ]
        white = winsorized(np.linalg.solve(np.linalg.cholesky(scatter), centred).T, 0.95)
        return [*splits, self._on_all_rows(bisected_labels(np.round(white, 5), k + 1))]

    @cached_property
    def lengths(self) -> FloatArray | None:
        """The squared length of every row's standardised residuals."""
        if (numbers := self.single.find(EllipticalLikelihood)) is None:
            return None
        return (numbers.start_columns(self.single.posterior, slice(None)) ** 2).sum(axis=1)

    @property
    def _cases(self) -> Cases:
        return self.single.units.cases

    def _on_all_rows(self, labels: IntArray) -> IntArray:
        every = np.full(len(self._cases), UNKNOWN)
        every[self.rows] = labels
        return every

    def _with_covariates(self, k: int, count: int, rng: np.random.Generator) -> Iterator[IntArray]:
        if membership := self.single.find(LogitLikelihood):
            yield bisected_labels(np.hstack([self.points, membership.basis.rows.T[self.rows]]), k)
        if self._cases.design is not None:
            both = standardized(np.hstack([self._cases.x, self._cases.design])[self.rows])
            yield from (bisected_labels(view(both), k) for view in (np.asarray, sphered))
            yield from (self._lines(k, rng) for _ in range(count))

    def _lines(self, k: int, rng: np.random.Generator) -> IntArray:
        return line_labels(self.points[:, : self._cases.x.shape[1]], self._design, k, rng)

    @cached_property
    def _design(self) -> FloatArray:
        assert self._cases.design is not None
        return Basis.orthonormal(self._cases.design, self.single.units.weights).rows.T[self.rows]


def posteriors(
    partitions: list[IntArray], k: int, known: IntArray | None
) -> list[tuple[FloatArray, int]]:
    """Each distinct partition as a (k, n) array, made to agree with the known classes; and how
    often it occurred."""
    if known is not None:
        partitions = [_matched_to_known(labels, known, k) for labels in partitions]
    return [
        ((each == np.arange(k)[:, None]) * 1.0, votes) for each, votes in with_votes(partitions)
    ]


def _matched_to_known(labels: IntArray, known: IntArray, k: int) -> IntArray:
    clusters = np.arange(k)
    order = best_assignment(1.0 * (labels[:, None] == clusters), 1.0 * (known[:, None] == clusters))
    return np.where(known == UNKNOWN, np.append(order, UNKNOWN)[labels], known)


def _split_gain(points: FloatArray, halves: BoolArray) -> float:
    """How much more of the spread along the cut it explains than it would of a Gaussian's."""
    along = points @ (points[halves].mean(axis=0) - points[~halves].mean(axis=0))
    within = sum(len(part) * part.var() for part in (along[halves], along[~halves]))
    return float(len(along) * np.log(0.4 * len(along) * along.var() / (within + 1e-9)))
