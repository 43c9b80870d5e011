"""Means and shares by cluster, from each row's corrected membership of every cluster.

With covariates they are adjusted: those of a linear regression on the clusters, at the mean
covariates.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from semistat._types import FloatArray, IntArray

NO_TEST = (np.nan, 0, np.nan)


class Sampling(NamedTuple):
    covariance: Callable[[FloatArray], FloatArray]  # Of the weighted totals of some columns.
    df: float
    is_survey: bool


@dataclass(frozen=True, eq=False)
class ByCluster:
    """A number has one level. NaN where a cluster has too few rows."""

    means: FloatArray  # (k, levels)
    covariances: FloatArray  # (levels, k, k)
    sizes: FloatArray  # (k, 1), effective
    most_df: float
    are_shares: bool

    def estimates(self) -> dict[str, FloatArray]:
        """With 95% intervals; each (k, levels)."""
        means, se = self.means, np.sqrt(np.einsum("lcc->cl", self.covariances))
        if self.are_shares:
            means, lower, upper = _shares(means, se, self.sizes)
        else:
            half_width = special.stdtrit(np.minimum(self.sizes - 1, self.most_df), 0.975) * se
            lower, upper = means - half_width, means + half_width
        return {"estimate": means, "se": se, "lower": lower, "upper": upper}

    def pairs(self, levels: slice) -> dict[str, FloatArray]:
        """The second less the first, each (pairs, levels). The p-values are adjusted by Holm's
        method, and the 95% intervals are for each alone."""
        first, second = np.triu_indices(len(self.means), 1)
        means, covariances = self.estimates()["estimate"][:, levels], self.covariances[levels].T
        own, df = np.einsum("ccl->cl", covariances), self.sizes - 1
        difference = means[second] - means[first]
        se = np.sqrt(np.maximum(own[first] + own[second] - 2 * covariances[first, second], 0))
        with np.errstate(divide="ignore", invalid="ignore"):
            df = (own[first] + own[second]) ** 2 / ((own**2 / df)[first] + (own**2 / df)[second])
            df = np.minimum(df, self.most_df)
            pvalues = 2 * special.stdtr(df, -np.abs(difference) / se)
        half_width = special.stdtrit(df, 0.975) * se
        reach = 1 if self.are_shares else np.inf
        lower, upper = np.clip([difference - half_width, difference + half_width], -reach, reach)
        return {
            "difference": difference,
            "se": se,
            "lower": lower,
            "upper": upper,
            "pvalue": _holm(pvalues),
        }


@dataclass(frozen=True, eq=False)
class DistalOutcome:
    """One variable, on the rows that have it."""

    values: FloatArray  # Numbers, or positions among the levels.
    n_levels: int | None
    covariates: FloatArray  # (n, d), without an intercept
    weights: FloatArray
    sampling: Sampling

    def by_cluster(self, memberships: FloatArray, refitted: Iterable[FloatArray]) -> ByCluster:
        """`refitted` are the memberships under refits of the clusters.

        The covariance is the sandwich, plus that of the estimate over the refits.
        """
        (n, k), x, sampling = memberships.shape, self._basis, self.sampling
        inverse, solution, is_thin = self._solved(memberships)
        loadings = np.hstack([memberships, x]) @ inverse[:, :k]
        squares = (self.weights ** (1 + sampling.is_survey) @ loadings**2)[:, None]
        sizes = 1 / np.where(is_thin[:, None] | (squares > 1 - 1e-9), np.nan, squares)
        covariances = []
        for level, (means, slopes) in enumerate(zip(solution[:k].T, solution[k:].T, strict=True)):
            y = (self.values if self.n_levels is None else self.values == level) - x @ slopes
            own = memberships * (y[:, None] - means)
            scores = np.hstack([own, x * own.sum(axis=1, keepdims=True)])
            covariances.append(sampling.covariance(scores @ inverse[:, :k]))
        # Each mean, and each slope, takes a little from the residuals.
        total = self.weights.sum() if not sampling.is_survey else n
        factors = np.sign(sizes) if sampling.is_survey else np.sqrt(sizes / (sizes - 1))
        found = np.array(covariances) * (factors * factors.T) * total / max(total - x.shape[1], 1)
        means = np.where(is_thin[:, None], np.nan, solution[:k])
        if changes := [np.nan_to_num(self._means(each) - means) for each in refitted]:
            found += np.einsum("rcl,rel->lce", changes, changes) / len(changes)
        return ByCluster(means, found, sizes, sampling.df, self.n_levels is not None)

    def test(self, labels: IntArray) -> tuple[float, int, float]:
        """That the clusters do not differ: a chi-square statistic, its df and its p-value.

        The correction can be inverted, so the clusters are equal just when the assigned groups
        are. Testing those is exact in the table of errors, and allows small-sample forms.
        """
        groups = np.unique(labels, return_inverse=True)[1]
        if self.n_levels is None or self.sampling.is_survey or self.covariates.size:
            return self._score_test(groups)
        counts = (self.weights * np.eye(groups.max() + 1)[:, groups]) @ self._table
        expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
        statistic = np.sum((counts - expected) ** 2 / expected)
        df = np.prod(np.array(counts.shape) - 1)
        return (float(statistic), int(df), special.chdtrc(df, statistic)) if df else NO_TEST

    def _score_test(self, groups: IntArray) -> tuple[float, int, float]:
        """On what the covariates leave of both. Rao and Scott's second-order correction allows for
        unequal variances, and for any design. Welch's test rejects too often in a small cluster of
        skewed values.
        """
        shares = self.weights / self.weights.sum()
        table = self._table if self.n_levels is None else self._table.toarray()
        first, second = (
            _orthonormal(each, shares, self._basis)
            for each in (np.eye(groups.max() + 1)[groups], table)
        )
        products = (first[:, :, None] * second[:, None]).reshape(len(groups), -1)
        if not products.size:
            return NO_TEST
        covariance = self.sampling.covariance(products - shares @ products)
        totals = self.weights @ products
        ratio = totals @ totals / np.trace(covariance)
        df = np.trace(covariance) ** 2 / np.sum(covariance**2)
        return ratio * len(totals), len(totals), special.fdtrc(df, df * self.sampling.df, ratio)

    def _solved(self, memberships: FloatArray) -> tuple[FloatArray, FloatArray, np.ndarray]:
        """The inverse of the normal equations' matrix, their solution, and which clusters have too
        few rows. A row stands once in each cluster, and its memberships sum to 1."""
        k, columns = memberships.shape[1], np.hstack([memberships, self._basis])
        matrix, totals = (columns.T * self.weights) @ columns, self.weights @ memberships
        is_thin = totals <= 0.5 * min(1, self.weights.min())
        matrix[:k, :k] = np.diag(np.where(is_thin, self.weights.sum(), totals))
        inverse = np.linalg.pinv(matrix, hermitian=True)
        return inverse, inverse @ ((columns.T * self.weights) @ self._table), is_thin

    def _means(self, memberships: FloatArray) -> FloatArray:
        _, solution, is_thin = self._solved(memberships)
        return np.where(is_thin[:, None], np.nan, solution[: len(is_thin)])

    @cached_property
    def _basis(self) -> FloatArray:
        return _orthonormal(self.covariates, self.weights / self.weights.sum())

    @cached_property
    def _table(self) -> Any:
        """One column of numbers, or an indicator of each level."""
        if self.n_levels is None:
            return self.values[:, None]
        from scipy.sparse import csr_array

        n = len(self.values)
        return csr_array((np.ones(n), self.values.astype(np.intp), np.arange(n + 1)))


def _orthonormal(
    columns: FloatArray, shares: FloatArray, others: FloatArray | None = None
) -> FloatArray:
    """A basis of what a constant and the orthonormal `others` leave of the columns."""
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    columns = columns - shares @ columns
    columns = columns / np.sqrt(shares @ columns**2)
    if others is not None:
        columns = columns - others @ ((others.T * shares) @ columns)
    variances, axes = np.linalg.eigh((columns.T * shares) @ columns)
    return columns @ (axes[:, variances > 1e-12] / np.sqrt(variances[variances > 1e-12]))


def _holm(pvalues: FloatArray) -> FloatArray:
    order, adjusted = np.argsort(pvalues, axis=None), np.empty(pvalues.size)
    steps = pvalues.flat[order] * (np.isfinite(pvalues).sum() - np.arange(pvalues.size))
    adjusted[order] = np.minimum(np.maximum.accumulate(steps), 1)
    return adjusted.reshape(pvalues.shape)


def _shares(
    means: FloatArray, se: FloatArray, size: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Clipped to [0, 1], with Wilson's intervals, which have positive width at 0 and 1."""
    shares = np.clip(means, 0, None)
    shares /= shares.sum(axis=1, keepdims=True)
    z = special.ndtri(0.975)
    binomial = shares * (1 - shares) / size
    shrink = 1 + z**2 / size
    middle = (shares + z**2 / (2 * size)) / shrink
    half_width = z * np.sqrt(np.maximum(se**2, binomial) + z**2 / (4 * size**2)) / shrink
    lower, upper = np.clip(middle - half_width, 0, shares), np.clip(middle + half_width, shares, 1)
    return shares, lower, upper
