"""A fitted adaptive mixture: what it says of rows, and how to draw rows from it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.fitting.estimate import MixtureEstimate
from semistat.inference.projectors import EllipticalProjector, Projector
from semistat.inputs.mixtures.cases import UNKNOWN, Cases
from semistat.models.mixture.em.parameters import Parameters
from semistat.models.mixture.em.steps import Expectation, Regularity
from semistat.models.mixture.em.table import Table, Warped
from semistat.numerics.adaptive import logit
from semistat.numerics.adaptive.tails import Tail
from semistat.numerics.adaptive.warps import Warps
from semistat.numerics.columns.resolution import Resolution

_BLOCK_VALUES = 1_000_000  # Rows are scored in blocks of about this many values, to bound memory.


@dataclass(frozen=True, eq=False, kw_only=True)
class AdaptiveEstimate(MixtureEstimate):
    """`centers` are medians under a warp, and stand at the mean covariates under a regression."""

    scatters: FloatArray  # (k, p, p), on the warped scale
    warps: Warps
    tail: Tail
    coefficients: FloatArray | None  # (k, d, p)
    membership_coefficients: FloatArray | None  # (k, m), log-odds against cluster 0
    ridge_decided: bool
    category_probs: tuple[FloatArray, ...]  # each (k, levels)
    classes: IntArray  # (k,) each cluster's known class, or UNKNOWN
    pooling: float  # The pooled scatter counts as this many rows for each variable.
    shared: bool
    shrinkage: float
    cells: Resolution  # How the training values were recorded; a refit keeps to that.
    df: float

    @property
    def df_model(self) -> float:
        return self.df

    @cached_property
    def parameters(self) -> Parameters:
        constant = self.coefficients is None
        return Parameters(
            self.proportions,
            self.warps.apply(self.centers)[:, None] if constant else self.coefficients,  # type: ignore[arg-type]
            self.scatters,
            self.warps,
            self.tail,
            self.membership_coefficients,
            np.hstack(self.category_probs) if self.category_probs else None,
            Regularity(self.pooling, self.shared, self.shrinkage),
        )

    def in_clusters(self, cases: Cases) -> Cases:
        """With the known classes numbered as their clusters are."""
        if cases.known is None:
            return cases
        clusters = np.full(self.k + 1, UNKNOWN)
        clusters[self.classes[self.classes != UNKNOWN]] = np.flatnonzero(self.classes != UNKNOWN)
        return replace(cases, known=clusters[cases.known])

    def classify_cases(self, cases: Cases) -> tuple[FloatArray, FloatArray]:
        posterior, log_density = np.empty((len(cases), self.k)), np.empty(len(cases))
        for rows, _, warped, expectation in self._expectations(cases):
            posterior[rows] = _exact(expectation.posterior).T
            log_density[rows] = expectation.log_densities + warped.log_jacobians
        return posterior, log_density

    def log_joint(self, x: FloatArray) -> FloatArray:
        """Of the numbers alone, at the mean covariates."""
        plain = replace(self, coefficients=None).parameters
        table = Table.of(Cases(x))
        warped, (geometry, _, _) = plain.expect(table)
        joint = self.tail.log_density(geometry.distances, table.gaps.seen) + geometry.offsets
        return (joint + warped.log_jacobians).T

    def priors(self, cases: Cases) -> FloatArray:
        """Each row's proportions, (n, k)."""
        if self.membership_coefficients is None or cases.membership is None:
            return np.tile(self.proportions, (len(cases), 1))
        return np.exp(logit.log_priors(self.membership_coefficients, cases.membership.T)).T

    def locations(self, cases: Cases) -> FloatArray:
        """Each cluster's centre at each row's covariates, (n, k, p)."""
        if self.coefficients is None or cases.design is None:
            return np.tile(self.centers, (len(cases), 1, 1))
        return (cases.design @ self.coefficients).transpose(1, 0, 2)

    def typicality(self, cases: Cases) -> FloatArray:
        """The chance that a member of a row's cluster lies farther out; NaN without any number."""
        chances = np.empty(len(cases))
        for rows, table, _, (geometry, posterior, _) in self._expectations(cases):
            own = np.take_along_axis(geometry.distances, posterior.argmax(axis=0)[None], 0)[0]
            chances[rows] = self.tail.survival(own, np.maximum(table.gaps.seen, 1))
        return np.where(np.isnan(cases.x).all(axis=1), np.nan, chances)

    def imputed(self, cases: Cases) -> tuple[FloatArray, IntArray | None]:
        """A number's gap gets the clusters' conditional medians, averaged by the posterior.

        A category's gets its most probable level.
        """
        x, posterior = cases.x.copy(), self.classify_cases(cases)[0]
        for rows, table, _, expectation in self._expectations(cases):
            if gaps := table.gaps:
                coefficients = self.parameters.coefficients[:, :, gaps.columns]
                centers = np.einsum("cai,ai->ci", coefficients, table.design.rows[:, gaps.rows])
                values = self.warps.of(gaps.columns).invert(centers + expectation.geometry.fills)
                x[rows][gaps.rows, gaps.columns] = (
                    values * expectation.posterior[:, gaps.rows]
                ).sum(axis=0)
        likeliest = [(posterior @ shares).argmax(axis=1) for shares in self.category_probs]
        return x, _filled(cases.codes, likeliest)

    def completed(self, cases: Cases, rng: np.random.Generator) -> Cases:
        """Each gap filled by a draw from its law given the rest of the row."""
        missing = np.isnan(cases.x)
        if not missing.any() and (cases.codes is None or (cases.codes != UNKNOWN).all()):
            return cases
        x, labels = cases.x.copy(), np.empty(len(cases), dtype=np.intp)
        for rows, table, _, expectation in self._expectations(cases):
            labels[rows] = _drawn(expectation.posterior.T, rng)
            if table.gaps:
                x[rows] = np.where(
                    missing[rows], self._redrawn(table, expectation, labels[rows], rng), x[rows]
                )
        return replace(cases, x=x, codes=_filled(cases.codes, self._levels(labels, rng)))

    def simulate_cases(self, like: Cases, rng: np.random.Generator) -> tuple[Cases, IntArray]:
        labels = _drawn(self.priors(like), rng)
        if (known := self.in_clusters(like).known) is not None:
            labels = np.where(known == UNKNOWN, labels, known)
        x = self.warps.invert(self._warped_locations(like, labels) + self._noise(labels, rng))
        codes = np.column_stack(self._levels(labels, rng)) if self.category_probs else None
        return replace(like, x=x, codes=codes), labels

    def sample_given(self, labels: IntArray, rng: np.random.Generator) -> FloatArray:
        return self.warps.invert(self.warps.apply(self.centers)[labels] + self._noise(labels, rng))

    def working_scale(self, x: FloatArray) -> FloatArray:
        return self.warps.apply(x)

    def projector(self, n: int) -> Projector:
        return EllipticalProjector(self.scatters, self.tail.marginal_cdf)

    def reordered(self, order: IntArray) -> Self:
        logits = self.membership_coefficients
        return replace(
            super().reordered(order),
            scatters=self.scatters[order],
            coefficients=None if self.coefficients is None else self.coefficients[order],
            membership_coefficients=None if logits is None else logits[order] - logits[order[0]],
            category_probs=tuple(shares[order] for shares in self.category_probs),
            classes=self.classes[order],
        )

    def parameter_values(self) -> FloatArray:
        logits = self.membership_coefficients
        own = [self.coefficients, None if logits is None else logits[1:], *self.category_probs]
        return np.concatenate(
            [super().parameter_values(), *(a.ravel() for a in own if a is not None)]
        )

    def _expectations(self, cases: Cases) -> Iterator[tuple[slice, Table, Warped, Expectation]]:
        cases, size = self.in_clusters(cases), _BLOCK_VALUES // (cases.x.shape[1] + self.k) + 1
        for first in range(0, len(cases), size):
            block = cases.take(rows := slice(first, first + size))
            # Past this reach a squared distance would overflow, and the density is as good as 0.
            reach = 1e100 * (self.warps.upper - self.warps.lower)
            table = Table.of(replace(block, x=np.clip(block.x, -reach, reach)))
            yield rows, table, *self.parameters.expect(table)

    def _warped_locations(self, cases: Cases, labels: IntArray) -> FloatArray:
        coefficients = self.parameters.coefficients
        if cases.design is None:
            return coefficients[labels, 0]
        locations = np.empty((len(labels), coefficients.shape[2]))
        for c, own in enumerate(coefficients):
            locations[labels == c] = cases.design[labels == c] @ own
        return locations

    def _noise(self, labels: IntArray, rng: np.random.Generator) -> FloatArray:
        noise = self.tail.sample(len(labels), self.centers.shape[1], rng)
        for c, root in enumerate(np.linalg.cholesky(self.scatters)):
            noise[labels == c] = noise[labels == c] @ root.T
        return noise

    def _levels(self, labels: IntArray, rng: np.random.Generator) -> list[IntArray]:
        return [_drawn(shares[labels], rng) for shares in self.category_probs]

    def _redrawn(
        self, table: Table, expectation: Expectation, labels: IntArray, rng: np.random.Generator
    ) -> FloatArray:
        """Rows whose missing cells are conditional draws; the other cells mean nothing."""
        gaps, geometry, p = table.gaps, expectation.geometry, table.p
        y, precisions = self._warped_locations(table.cases, labels), np.linalg.inv(self.scatters)
        y[gaps.rows, gaps.columns] += geometry.fills[labels[gaps.rows], np.arange(len(gaps.rows))]
        counts = np.diff(gaps.starts)
        for count in np.unique(counts[counts > 0]):
            rows = np.flatnonzero(counts == count)
            columns = gaps.columns[gaps.starts[rows, None] + np.arange(count)]
            blocks = precisions[labels[rows, None, None], columns[:, :, None], columns[:, None]]
            distances = geometry.distances[labels[rows], rows]
            lengths = self.tail.unseen_lengths(distances, p - count, count, rng)
            white = rng.standard_normal(columns.shape)
            white *= np.sqrt(lengths / (white**2).sum(axis=1))[:, None]
            roots = np.linalg.cholesky(blocks).transpose(0, 2, 1)
            y[rows[:, None], columns] += np.linalg.solve(roots, white[..., None])[..., 0]
        return self.warps.invert(y)


def _exact(posterior: FloatArray) -> FloatArray:
    """With zeros where the E-step stopped short of them."""
    return np.where(posterior < 1e-80, 0.0, posterior)


def _drawn(shares: FloatArray, rng: np.random.Generator) -> IntArray:
    """One column for each row of probabilities."""
    return (np.cumsum(shares[:, :-1], axis=1) < rng.random((len(shares), 1))).sum(axis=1)


def _filled(codes: IntArray | None, columns: list[IntArray]) -> IntArray | None:
    if codes is None or not columns:
        return codes
    return np.where(codes == UNKNOWN, np.column_stack(columns), codes)
