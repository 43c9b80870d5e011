"""The strata of a trial: their values, their families, their likelihoods and their resamples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import comb

from semistat._types import BoolArray, FloatArray, IntArray
from semistat.models.strata.variances import CellVariances
from semistat.numerics.empirical.samples import Samples
from semistat.numerics.fusion.graph import TIE, tie_means
from semistat.numerics.means.adjustment import Adjustment
from semistat.numerics.means.error_strata import ErrorStratum

FEWEST_ROWS = 12  # Fewer have too few permutations, and are taken to be Gaussian.
_MOST_REPEATS = 0.025  # So have up to 20 strata of two rows.
_ROWS_FOR_OWN_LIKELIHOOD = 20  # A cell of this many rows has a likelihood of its own.
_ATOMS = 16  # The borrowed shape is summed up in this many equally likely values.

# In a cluster's value, a row counts less only if its variance is this many times the usual one.
_DOWNWEIGHT_RATIO = 4.0


@dataclass(frozen=True, eq=False)
class Grouping:
    labels: IntArray  # (strata,), numbered by rising value
    values: FloatArray  # (k,)

    @classmethod
    def rising(cls, labels: IntArray, values: FloatArray) -> Grouping:
        order = np.argsort(values, kind="stable")
        return cls(np.argsort(order)[labels], values[order])

    @property
    def k(self) -> int:
        return len(self.values)


@dataclass(frozen=True, eq=False)
class Experiment(CellVariances):
    borrows: bool  # Whether a small cell's likelihood has the pooled shape, and not its own.
    by: IntArray | None = None  # (strata,), if they are compared only within its levels
    error_strata: tuple[ErrorStratum, ...] = ()  # Above the rows'; see `SplitPlotExperiment`.

    def with_rows(self, rows: FloatArray) -> Experiment:
        """The same design, with other responses that are not yet adjusted."""
        return replace(self, samples=Samples(self.adjustment.adjusted(rows), self.samples.sizes))

    def take(self, strata: BoolArray) -> Experiment:
        """Some of the strata. There must be nothing to adjust for."""
        samples = self.samples.take(strata)
        return replace(self, samples=samples, adjustment=Adjustment.none(samples.sizes))

    @cached_property
    def values(self) -> FloatArray:
        """The strata's adjusted means or effects, with ties made exact."""
        return tie_means(self.samples.raw, TIE / np.sqrt(self.weights))

    @cached_property
    def order(self) -> IntArray:
        return np.argsort(self.values, kind="stable")

    @cached_property
    def families(self) -> IntArray:
        """A family is a set of strata that are compared with each other, and share alpha."""
        return np.zeros(len(self), dtype=np.int64) if self.by is None else self.by

    @cached_property
    def family_members(self) -> list[IntArray]:
        return members(self.families, self.order)

    def families_of(self, labels: IntArray) -> IntArray:
        """That of each cluster."""
        return self.families[np.unique(labels, return_index=True)[1]]

    def labels_from(self, by_family: Sequence[IntArray]) -> IntArray:
        """One numbering of the clusters, from the labels of each of `family_members`."""
        labels, first = np.empty(len(self), dtype=np.int64), 0
        for strata, own in zip(self.family_members, by_family, strict=True):
            labels[strata], first = first + own, first + own.max() + 1
        return labels

    @cached_property
    def replicates(self) -> IntArray:
        """By stratum, the fewest independent errors that its value averages."""
        return self.samples.sizes.min(axis=1)

    @property
    def can_permute(self) -> bool:
        """Not if one far stratum's rows would come together again in many permutations."""
        n, own = len(self.samples.values), max(int(np.median(self.samples.sizes.sum(axis=1))), 2)
        return n >= FEWEST_ROWS and len(self) / comb(n, own) <= _MOST_REPEATS

    def shown_rows(self) -> FloatArray:
        """The rows, adjusted for all but the error by which the strata are compared."""
        return self.samples.values

    def pooled(self, labels: IntArray) -> Grouping:
        """Each cluster's value as the mean of its rows, which skewness cannot bias."""
        rows = self.precisions(np.ones(self.samples.sizes.shape[1]))
        variances = rows / self.precisions(self.errors.variances)
        counts = np.bincount(labels)
        middles = np.lexsort((variances, labels))[np.cumsum(counts) - counts // 2 - 1]
        weights = rows * np.minimum(1, _DOWNWEIGHT_RATIO * variances[middles][labels] / variances)
        values = np.bincount(labels, weights * self.samples.raw) / np.bincount(labels, weights)
        return Grouping.rising(labels, values)

    @cached_property
    def stands_alone(self) -> bool:
        """Whether it is the paper's case: nothing is adjusted for, and no stratum need borrow."""
        large = (self.samples.sizes >= _ROWS_FOR_OWN_LIKELIHOOD) & (self.squares > 0)
        return bool(large.all()) and not self.adjustment.rank and self.by is None

    @property
    def is_studentised(self) -> bool:
        """Whether each stratum is weighted by its own variance, from enough rows to trust it."""
        return self.variance == "separate" and self.stands_alone

    @property
    def is_plain(self) -> bool:
        """Whether each likelihood is that of the stratum's rows as they were given."""
        return bool(self.own_likelihood.all()) and not self.adjustment.rank

    @cached_property
    def own_likelihood(self) -> BoolArray:
        """The cells whose likelihood is that of their own rows."""
        if not self.borrows:
            return self.squares > 0 if self.adjustment.rank else self.samples.sizes > 0
        large = self.samples.sizes >= _ROWS_FOR_OWN_LIKELIHOOD
        return large & (self.squares > 0) & (self.variance == "auto")

    @cached_property
    def profiles(self) -> Samples:
        """The rows behind each likelihood: a cell's own, or the pooled shape at its spread."""
        samples, own_likelihood = self.samples, self.own_likelihood
        if self.is_plain:
            return samples
        shape = np.sort(self._shape)
        totals = np.cumsum(np.append(0, shape))
        edges = np.linspace(0, len(shape), _ATOMS + 1)
        atoms = np.diff(np.interp(edges, range(len(totals)), totals))
        sizes = np.where(own_likelihood, samples.sizes, _ATOMS)
        own, residuals = np.repeat(own_likelihood, sizes.ravel()), np.empty(sizes.sum())
        residuals[own] = self._own_residuals[samples.by_row(own_likelihood)]
        residuals[~own] = np.outer(
            self.errors.variances[~own_likelihood] ** 0.5, atoms / atoms.std()
        ).ravel()
        counts = samples.sizes / self.adjustment.inflation[:, None]
        return Samples(np.repeat(samples.means, sizes.ravel()) + residuals, sizes, counts)

    def resampled(self, rng: np.random.Generator, values: FloatArray | None = None) -> Experiment:
        """New residuals on the same design, about the strata's own values or about `values`."""
        samples = self.samples if values is None else self.samples.moved_to(values)
        if self.is_plain:
            return replace(self, samples=samples.resampled(rng))
        own = samples.by_row(self.own_likelihood)
        scales = samples.by_row(self.errors.variances**0.5)
        df = max(self.total_df, 3)
        while True:
            noise = scales * rng.choice(self._shape, len(own))
            if own.any():
                noise[own] = Samples(self._own_residuals, samples.sizes).resampled(rng).values[own]
            # The spread is itself an estimate, so the draws vary as Student's t does.
            noise *= np.sqrt(df / rng.chisquare(df))
            drawn = self.with_rows(samples.by_row(samples.means) + noise)
            if drawn.squares.any():
                return drawn

    @cached_property
    def _own_residuals(self) -> FloatArray:
        """Rescaled for the degrees of freedom that the other terms use."""
        samples, df = self.samples, self.adjustment.df
        return samples.residuals * samples.by_row(np.sqrt((samples.sizes - 1) / (df + (df == 0))))

    @cached_property
    def _shape(self) -> FloatArray:
        """The residuals of all cells that vary, with mean 0 and variance 1."""
        samples = self.samples
        scales = np.sqrt(self.errors.variances * self.adjustment.df / samples.sizes)
        varied = samples.by_row(self.squares > 0)
        shape = samples.residuals[varied] / samples.by_row(scales)[varied]
        return np.asarray(shape / shape.std())


def members(labels: IntArray, order: IntArray) -> list[IntArray]:
    """For each label, the strata of `order` that have it, in that order."""
    grouped = order[np.argsort(labels[order], kind="stable")]
    return np.split(grouped, np.cumsum(np.bincount(labels[order]))[:-1])
