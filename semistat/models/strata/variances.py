"""The adjusted rows of each stratum and population, and the variances and errors they give."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.numerics.empirical.samples import Samples
from semistat.numerics.means.adjustment import Adjustment
from semistat.numerics.means.error_strata import pair_squares
from semistat.numerics.means.moderation import Moderator

PRIOR_DFS = {"auto": None, "separate": 0.0, "pooled": np.inf}

# Variances are pooled unless Bartlett's statistic exceeds its null mean by this many SDs.
MARGIN_FOR_POOLING = 0.5
_MARGIN_FOR_WEIGHTS = 2.0  # If they are not, the strata are still weighted alike up to this.
_HETEROGENEOUS_PRIOR_DF = 6.0  # The prior df at which the true SDs commonly differ twofold.
# The prior df is estimated too. By simulation, that leaves this share of the df.
ESTIMATED_PRIOR = 0.7
# Excess kurtosis over squared skewness, as in a gamma law.
_KURTOSIS = 1.5
# In skewed rows an extreme mean comes with a small variance, so weights need far more evidence.
_KURTOSIS_FOR_WEIGHTS = 8.0


class ErrorVariances(NamedTuple):
    variances: FloatArray  # (strata, populations), of one row
    df: FloatArray  # Of each; infinite if they are pooled, and so have all the experiment's.


class Estimated(NamedTuple):
    variances: FloatArray
    df: FloatArray


@dataclass(frozen=True, eq=False)
class CellVariances:
    samples: Samples  # With the other terms' effects removed.
    adjustment: Adjustment
    variance: str  # A key of PRIOR_DFS.
    # For older saved fits, in which "auto" could pool the errors and yet not the tests.
    pools_errors: bool = field(default=False, kw_only=True)

    def __len__(self) -> int:
        return len(self.samples)

    @cached_property
    def squares(self) -> FloatArray:
        """Each cell's residual sum of squares, exactly 0 if it is constant."""
        return self.adjustment.moments(self.samples.values[None])[1].reshape(len(self), -1)

    @cached_property
    def total_df(self) -> float:
        return float(np.round(self.adjustment.df.sum()))

    @cached_property
    def skewness(self) -> float:
        return self.skewness_within_cells

    @property
    def skewness_within_cells(self) -> float:
        """The size of the rows' skewness, less what chance would give."""
        samples = self.samples
        informative = (self.squares > 0) & (samples.sizes > 2)
        if not informative.any():
            return 0.0
        n = samples.sizes[informative]
        cubes = samples.by_cell(np.add, samples.residuals**3)[informative]
        own = cubes / self.squares[informative] ** 1.5 * n * np.sqrt(n - 1) / (n - 2)
        information = (n - 1) * (n - 2) / n
        mean = np.average(own * (1 + 4 / n), weights=information)  # Few rows understate it.
        return float(np.sqrt(max(mean**2 - 8 / information.sum(), 0.0)))

    def moderator(self, df: FloatArray, margin: float) -> Moderator:
        return Moderator(df.ravel(), margin, 0.0, PRIOR_DFS[self.variance])

    def variances_agree(self, margin: float = MARGIN_FOR_POOLING, kurtosis: float = 0.0) -> bool:
        moderator = Moderator(self.adjustment.df.ravel(), margin, kurtosis)
        return moderator.one(self.squares)[1] == np.inf

    @cached_property
    def errors(self) -> ErrorVariances:
        """Pooled variances, or moderated ones that shrink a large one less."""
        df, kurtosis = self.adjustment.df, _KURTOSIS * self.skewness**2
        if self.variance == "pooled" or self.pools_errors:
            return ErrorVariances(np.full(df.shape, self.squares.sum() / df.sum()), df + np.inf)
        variances, prior_df = self.moderator(df, 0.0).one(self.squares)
        # Where variances differ widely, an interval that borrows a smaller one fails to cover.
        above = np.maximum(self.squares / np.maximum(df, 1) - variances, 0)
        kept = (above > 0) / (1 + (prior_df / _HETEROGENEOUS_PRIOR_DF) ** 2)
        # Heavy tails make a variance as uncertain as a Gaussian one from fewer rows.
        df = (df + (1 - kept) * prior_df) / (1 + kurtosis / 2)
        df = df * ESTIMATED_PRIOR if prior_df else df
        return ErrorVariances(variances + kept * above, np.maximum(df, 1))

    @cached_property
    def weight_moderator(self) -> Moderator:
        """Gives the variances by which strata are weighed against each other."""
        return self.strict_moderator(self.adjustment.df, PRIOR_DFS[self.variance])

    def strict_moderator(self, df: FloatArray, prior_df: float | None = None) -> Moderator:
        """One that lets variances differ only on strong evidence."""
        kurtosis = _KURTOSIS_FOR_WEIGHTS * self.skewness**2
        return Moderator(df.ravel(), _MARGIN_FOR_WEIGHTS, kurtosis, prior_df)

    def precisions(self, variances: FloatArray) -> FloatArray:
        """Of the strata's values, from (..., strata, populations) variances of a row."""
        return 1 / (self.adjustment.inflation * (variances / self.samples.sizes).sum(axis=-1))

    @cached_property
    def weights(self) -> FloatArray:
        return self.precisions(self.weight_moderator.one(self.squares)[0])

    def value_errors(self) -> Estimated:
        own, common, noise = self._covariance
        return Estimated(own + (common**2).sum(axis=1), self._df(own, noise))

    def pair_errors(self, first: IntArray, second: IntArray) -> Estimated:
        own, common, noise = self._covariance
        both = own[first] + own[second]
        df = self._df(both, noise[first] + noise[second])
        return Estimated(both + pair_squares(common, first, second), df)

    def cut_error(self, parts: Sequence[IntArray], shares: FloatArray) -> tuple[float, float]:
        """The variance of a contrast of two sets of strata, as they are weighted, and its df."""
        strata, (own, common, prior_df) = np.concatenate(parts), self._weighted_covariance
        own_df = min(self.adjustment.df[part].sum() for part in parts)
        variance = shares**2 @ own[strata] + ((shares @ common[strata]) ** 2).sum()
        return float(variance), float(np.clip(prior_df + own_df, 0.5, self.total_df))

    def covariance(self, vector: FloatArray) -> FloatArray:
        """The covariance matrix of the strata's values, times a vector."""
        own, common, _ = self._covariance
        return own * vector + common @ (vector @ common)

    @cached_property
    def _covariance(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """As in `Adjustment.covariance`, and half the variance of its first part."""
        variances, df = self.errors
        noise = (variances / self.samples.sizes) ** 2 / df
        return *self.adjustment.covariance(variances), noise.sum(axis=1)

    @cached_property
    def _weighted_covariance(self) -> tuple[FloatArray, FloatArray, float]:
        variances, prior_df = self.weight_moderator.one(self.squares)
        return *self.adjustment.covariance(variances), prior_df

    def _df(self, variances: FloatArray, noise: FloatArray) -> FloatArray:
        """Satterthwaite's degrees of freedom, and no more than the experiment has."""
        return variances**2 / np.maximum(noise, variances**2 / self.total_df)
