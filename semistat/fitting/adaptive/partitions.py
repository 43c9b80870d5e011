"""The partitions from which the adaptive mixture starts. A label of -1 leaves a row out."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, cycle, islice
from typing import Self

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.fitting import starts
from semistat.fitting.adaptive.run import Run
from semistat.fitting.adaptive.table import Table
from semistat.fitting.starts import Start
from semistat.inference.matching import best_assignment
from semistat.inputs.cases import UNKNOWN
from semistat.numerics.partition.kmeans import kmeans_labels
from semistat.numerics.partition.lines import line_labels
from semistat.numerics.partition.views import distinct_partitions, pulled_in, sphered, standardized

_MOST_ROWS = 1000
_MOST_SPLITS = 3

_FIRST = (
    Start(starts.kmeans),
    Start(starts.ward),
    Start(starts.kmeans, starts.half_sphered, 0.9),
    Start(starts.ward, starts.half_sphered, 0.9),
    Start(starts.kmeans, sphered, 0.9),
    Start(starts.outlying_group, reach=0.999),
)
_FURTHER = (Start(starts.random_rows), Start(starts.random_scales), Start(starts.kmeans, sphered))


def systematic_sample(weights: FloatArray, size: int, rng: np.random.Generator) -> IntArray:
    """Rows in proportion to their weights, with repeats.

    Whole weights that sum to `size` give each row as often as its weight.
    """
    marks = (np.arange(size) + rng.uniform(0.001, 0.999, size)) * (weights.sum() / size)
    return np.searchsorted(np.cumsum(weights), marks)


@dataclass(frozen=True, eq=False)
class Outlook:
    """The rows as the starts see them: a sample without weights, gaps or units."""

    table: Table
    rows: IntArray
    points: FloatArray  # (rows, columns): the residuals from one cluster, and the levels
    lengths: FloatArray  # The squared length of the residuals, for every row of the table.

    @classmethod
    def of(cls, single: Run, most_rows: int, rng: np.random.Generator) -> Self:
        """From the fit of one cluster."""
        table, gaps = single.table, single.table.gaps
        size = min(max(round(table.total), len(table.weights)), most_rows)
        rows = systematic_sample(table.weights, size, rng)
        residuals = single.warped.y - single.clusters.coefficients[0].T @ table.design.rows
        residuals[gaps.columns, gaps.rows] = single.expectation.geometry.fills[0]
        numbers = standardized(residuals.T, table.cases.weights)
        points = numbers[rows]
        if table.codes is not None:
            levels = np.zeros((size, table.n_levels.sum() + 1))
            levels[np.arange(size), table.codes[:, rows]] = 1.0
            points = np.hstack([points, levels[:, :-1] - levels[:, :-1].mean(axis=0)])
        return cls(table, rows, points, np.einsum("ij,ij->i", numbers, numbers))

    def partitions(self, k: int, count: int, rng: np.random.Generator) -> list[IntArray]:
        """From `count` ways to split the rows, and from the covariates and the known classes."""
        listed = islice(chain(_FIRST, cycle(_FURTHER)), count)
        found = starts.starting_partitions(self.points, k, listed, rng)
        found += self._with_covariates(k, count, rng)
        return [*map(self._spread, found), *self._from_known(k)]

    def splits(self, smaller: Run, rng: np.random.Generator) -> list[IntArray]:
        """The fit with one cluster fewer, each of the clusters that split best cut in two."""
        labels, k, found = smaller.labels, smaller.k, []
        for c in range(k):
            members = self.rows[inside := labels[self.rows] == c]
            if len(members) < 4:
                continue
            points = self.points[inside]
            points = pulled_in(starts.half_sphered(points - np.median(points, axis=0)), 0.95)
            halves = kmeans_labels(points, 2, rng, 2).astype(bool)
            if 0 < halves.sum() < len(halves):
                split = np.where(labels == c, UNKNOWN, labels)
                split[members] = np.where(halves, k, c)
                found.append((_clearness(points, halves), split))
        found.sort(key=lambda pair: -round(pair[0], 6))
        return [split for _, split in found[:_MOST_SPLITS]]

    def _spread(self, labels: IntArray) -> IntArray:
        every = np.full(len(self.table.weights), UNKNOWN)
        every[self.rows] = labels
        return every

    def _with_covariates(self, k: int, count: int, rng: np.random.Generator) -> Iterator[IntArray]:
        table, points = self.table, self.points
        for basis in (table.membership, None if table.cases.design is None else table.design):
            if basis is not None:
                yield starts.kmeans(np.hstack([points, basis.rows.T[self.rows]]), k, rng)
        if table.cases.design is not None:
            lines = partial(
                line_labels, points[:, : table.p], table.design.rows.T[self.rows], k, rng
            )
            yield from (lines() for _ in range(count))

    def _from_known(self, k: int) -> Iterator[IntArray]:
        known = self.table.cases.known
        if known is not None and known.max() + 1 == k:
            yield known


def posteriors(table: Table, partitions: list[IntArray], k: int) -> list[FloatArray]:
    """The distinct partitions as (k, n) arrays, renumbered and corrected by the known classes."""
    if (known := table.cases.known) is not None:
        partitions = [_obedient(labels, known, k) for labels in partitions]
    clusters = np.arange(k)[:, None]
    return [(labels == clusters).astype(float) for labels in distinct_partitions(partitions)]


def _obedient(labels: IntArray, known: IntArray, k: int) -> IntArray:
    clusters = np.arange(k)
    order = best_assignment(1.0 * (labels[:, None] == clusters), 1.0 * (known[:, None] == clusters))
    return np.where(known == UNKNOWN, np.append(order, UNKNOWN)[labels], known)


def _clearness(points: FloatArray, halves: np.ndarray) -> float:
    """How much more of the spread along the cut it explains than it would of a Gaussian's."""
    along = points @ (points[halves].mean(axis=0) - points[~halves].mean(axis=0))
    within = sum(len(part) * part.var() for part in (along[halves], along[~halves]))
    return float(len(along) * np.log(0.4 * len(along) * along.var() / (within + 1e-9)))
