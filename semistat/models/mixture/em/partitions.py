"""The partitions from which the adaptive mixture starts. A label of -1 leaves a row out."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, cycle, islice
from typing import Self

import numpy as np

from semistat._types import BoolArray, FloatArray, IntArray
from semistat.fitting import starts
from semistat.fitting.starts import Start
from semistat.inference.matching import best_assignment
from semistat.inputs.mixtures.cases import UNKNOWN
from semistat.models.mixture.em.run import Run
from semistat.models.mixture.em.sampling import systematic_sample
from semistat.models.mixture.em.table import Table
from semistat.numerics.partition.coordinates import pulled_in, sphered, standardized
from semistat.numerics.partition.kmeans import bisected_labels
from semistat.numerics.partition.lines import line_labels

_USUAL_ROWS = 1000
_MOST_ROWS = 2500
_MOST_SPLITS = 3


def flattest(z: FloatArray) -> FloatArray:
    """The one direction of least kurtosis, which is where parallel bands lie apart."""
    white = pulled_in(sphered(z), 0.95)
    white -= white.mean(axis=0)
    variances, axes = np.linalg.eigh(white.T @ white / len(white))
    white = white @ (axes / np.sqrt(np.maximum(variances, 1e-12)))
    fourth = (white.T * np.einsum("ij,ij->i", white, white)) @ white
    return np.round(white @ np.linalg.eigh(fourth)[1][:, :1], 6)


# These draw nothing, so that the seed does not decide between near rivals.
_FIRST = (
    Start(starts.bisected),
    Start(starts.ward, starts.half_sphered, 0.9),
    Start(starts.bisected, starts.half_sphered, 0.9),
    Start(starts.ward),
    Start(starts.bisected, sphered, 0.9),
    Start(starts.bisected, flattest),
    Start(starts.outlying_group, reach=0.999),
)
_ROBUST = (Start(starts.bisected, reach=0.85), Start(starts.bisected, starts.half_sphered, 0.7))
_FURTHER = (Start(starts.random_rows), Start(starts.random_scales), Start(starts.kmeans, sphered))


def squared_lengths(table: Table) -> FloatArray:
    """Of the standardised numbers, by row."""
    return (standardized(table.cases.x, table.cases.weights) ** 2).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Outlook:
    """The rows as the starts see them: a sample without weights, gaps or units."""

    table: Table
    rows: IntArray
    points: FloatArray  # (rows, columns): the residuals from one cluster, then the levels
    lengths: FloatArray  # The squared length of the residuals, for every row of the table.
    _views: dict[tuple[starts.View, float], FloatArray] = field(default_factory=dict)

    @classmethod
    def of(cls, single: Run, table: Table) -> Self:
        """From the fit of one cluster to the rows of `table`."""
        distinct = len(table.weights)
        size = min(max(min(round(table.total), 2 * distinct, _USUAL_ROWS), distinct), _MOST_ROWS)
        rows = systematic_sample(table.weights, size)
        residuals = _filled(single) - single.clusters.coefficients[0].T @ table.design.rows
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
        found = [start.split(self._view(start), k, rng) for start in listed]
        found += self._with_covariates(k, count, rng)
        known = self.table.cases.known
        alone = [known] if known is not None and known.max() + 1 == k else []
        return [*map(self._spread, found), *alone]

    def robust_partitions(self, k: int, rng: np.random.Generator) -> list[IntArray]:
        """For when many rows are wild."""
        found = [start.split(self._view(start), k, rng) for start in _ROBUST]
        if self.table.cases.design is not None:
            found += [self._lines(k, rng) for _ in range(2)]
        return list(map(self._spread, found))

    def from_smaller(self, smaller: Run) -> list[IntArray]:
        """From the fit with one cluster fewer: its clusters that split most clearly, each cut in
        two; and k-means in the metric of its scatters, where groups stand out more."""
        labels, k, found = smaller.labels, smaller.k, []
        for c in range(k):
            members = self.rows[inside := labels[self.rows] == c]
            if len(members) < 4:
                continue
            points = self.points[inside]
            points = pulled_in(starts.half_sphered(points - np.median(points, axis=0)), 0.95)
            halves = bisected_labels(points, 2).astype(bool)
            if 0 < halves.sum() < len(halves):
                split = np.where(labels == c, UNKNOWN, labels)
                split[members] = np.where(halves, k, c)
                found.append((-round(_clearness(points, halves), 6), c, split))
        splits = [split for *_, split in sorted(found)[:_MOST_SPLITS]]
        if self.table.p < 2 or self.table.cases.design is not None:
            return splits
        scatter = (
            np.tensordot(smaller.clusters.sizes, smaller.scatters.matrices, 1) / self.table.total
        )
        centred = (_filled(smaller) - smaller.warped.warps.pivots[:, None])[:, self.rows]
        white = pulled_in(np.linalg.solve(np.linalg.cholesky(scatter), centred).T, 0.95)
        return [*splits, self._spread(bisected_labels(np.round(white, 5), k + 1))]

    def explained(self, labels: IntArray, k: int) -> float:
        """What the clusters' means would add to each row's log-likelihood, were the columns
        independent and Gaussian. No column counts for more than a sevenfold fall in its SD."""
        members = (labels[self.rows] == np.arange(k)[:, None]) * 1.0
        sums = members @ self._unit_columns
        shares = (sums**2 / np.maximum(members.sum(axis=1, keepdims=True), 1)).sum(axis=0)
        return float(-0.5 * np.log((1.02 - shares) / 1.02).sum())

    @cached_property
    def _unit_columns(self) -> FloatArray:
        points = pulled_in(self.points, 0.95)
        points -= points.mean(axis=0)
        return points / np.maximum(np.linalg.norm(points, axis=0), 1e-9)

    def _view(self, start: Start) -> FloatArray:
        if (key := (start.view, start.reach)) not in self._views:
            self._views[key] = pulled_in(start.view(self.points), start.reach)
        return self._views[key]

    def _spread(self, labels: IntArray) -> IntArray:
        every = np.full(len(self.table.weights), UNKNOWN)
        every[self.rows] = labels
        return every

    def _with_covariates(self, k: int, count: int, rng: np.random.Generator) -> Iterator[IntArray]:
        table = self.table
        if table.membership is not None:
            yield starts.bisected(
                np.hstack([self.points, table.membership.rows.T[self.rows]]), k, rng
            )
        if table.cases.design is not None:
            both = standardized(np.hstack([table.cases.x, table.cases.design])[self.rows])
            yield from (starts.bisected(view(both), k, rng) for view in (np.asarray, sphered))
            yield from (self._lines(k, rng) for _ in range(count))

    def _lines(self, k: int, rng: np.random.Generator) -> IntArray:
        return line_labels(
            self.points[:, : self.table.p], self.table.design.rows.T[self.rows], k, rng
        )


def posteriors(table: Table, partitions: list[IntArray], k: int) -> list[tuple[FloatArray, int]]:
    """Each distinct partition as a (k, n) array, made to agree with the known classes; and how
    often it occurred."""
    if (known := table.cases.known) is not None:
        partitions = [_obedient(labels, known, k) for labels in partitions]
    distinct: dict[bytes, list[IntArray]] = {}
    for labels in partitions:
        _, first_rows, codes = np.unique(labels, return_index=True, return_inverse=True)
        distinct.setdefault(first_rows[codes].tobytes(), []).append(labels)
    return [((same[0] == np.arange(k)[:, None]) * 1.0, len(same)) for same in distinct.values()]


def _filled(run: Run) -> FloatArray:
    """The warped values, (p, n), with what the run expects in the gaps."""
    gaps, y = run.table.gaps, run.warped.y.copy()
    if gaps:
        (geometry, posterior, _), z = run.expectation, run.table.design.rows[:, gaps.rows]
        centers = np.einsum("cai,ai->ci", run.clusters.coefficients[:, :, gaps.columns], z)
        y[gaps.columns, gaps.rows] = ((centers + geometry.fills) * posterior[:, gaps.rows]).sum(
            axis=0
        )
    return y


def _obedient(labels: IntArray, known: IntArray, k: int) -> IntArray:
    clusters = np.arange(k)
    order = best_assignment(1.0 * (labels[:, None] == clusters), 1.0 * (known[:, None] == clusters))
    return np.where(known == UNKNOWN, np.append(order, UNKNOWN)[labels], known)


def _clearness(points: FloatArray, halves: BoolArray) -> float:
    """How much more of the spread along the cut it explains than it would of a Gaussian's."""
    along = points @ (points[halves].mean(axis=0) - points[~halves].mean(axis=0))
    within = sum(len(part) * part.var() for part in (along[halves], along[~halves]))
    return float(len(along) * np.log(0.4 * len(along) * along.var() / (within + 1e-9)))
