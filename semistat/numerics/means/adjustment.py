"""Least squares with one mean for each cell, beside other columns that are adjusted for.

The other columns are centred within the cells, which makes their coefficients independent of the
cells' plain means. An adjusted mean is then the plain one less a combination of those.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semistat._types import BoolArray, FloatArray, IntArray
from semistat.numerics.compiled import kernel
from semistat.numerics.empirical.samples import contrast
from semistat.numerics.projection import RANK_TOLERANCE


@dataclass(frozen=True, eq=False)
class Adjustment:
    """For rows stored as in `Samples`. Without other columns, q is 0."""

    sizes: IntArray  # (strata, populations)
    basis: FloatArray  # (rows, q), orthonormal, and summing to 0 within each cell
    loadings: FloatArray  # (strata, populations, q): a cell's mean moves by these times basis' y

    @classmethod
    def none(cls, sizes: IntArray) -> Adjustment:
        return cls(sizes, np.zeros((sizes.sum(), 0)), np.zeros((*sizes.shape, 0)))

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    @cached_property
    def df(self) -> FloatArray:
        """Each cell's share of the residual degrees of freedom, shaped as `sizes`."""
        leverages = _cell_sums(np.einsum("ij,ij->i", self.basis, self.basis), self.sizes)
        df = self.sizes - 1 - leverages.reshape(self.sizes.shape)
        return np.where(df > 1e-8, df, 0.0)

    @cached_property
    def value_loadings(self) -> FloatArray:
        """(strata, q), for each stratum's mean or effect."""
        return contrast(np.moveaxis(self.loadings, 2, 0)).T

    @cached_property
    def inflation(self) -> FloatArray:
        """By stratum, how much adjusting raises the variance of its distance from the others."""
        apart = self.value_loadings - self.value_loadings.mean(axis=0)
        return 1 + (apart**2).sum(axis=1) / (1 / self.sizes).sum(axis=1)

    def adjusted(self, rows: FloatArray) -> FloatArray:
        """(..., rows) with the other columns' fitted effects removed."""
        if not self.rank:
            return rows
        coefficients = rows @ self.basis
        shifts = coefficients @ self.loadings.reshape(-1, self.rank).T
        return rows - coefficients @ self.basis.T - np.repeat(shifts, self.sizes.ravel(), axis=-1)

    def moments(self, rows: FloatArray) -> tuple[FloatArray, FloatArray]:
        """From (sets, rows): the strata's adjusted values, and the cells' sums of squares."""
        rows, sizes = self.adjusted(rows), self.sizes.ravel()
        means, squares = _cell_moments(np.ascontiguousarray(rows), sizes.astype(np.int64))
        squares[(squares < 1e-24 * sizes * means**2) | (self.df.ravel() == 0)] = 0.0
        return contrast(means.reshape(-1, *self.sizes.shape)), squares

    def covariance(self, variances: FloatArray) -> tuple[FloatArray, FloatArray]:
        """(d, F) such that the strata's values have the covariance diag(d) + F F'.

        `variances` are those of a row in each cell.
        """
        own = (variances / self.sizes).sum(axis=1)
        if not self.rank:
            return own, self.value_loadings
        by_row = np.repeat(variances.ravel(), self.sizes.ravel())
        sizes, axes = np.linalg.eigh(self.basis.T @ (self.basis * by_row[:, None]))
        return own, self.value_loadings @ (axes * np.sqrt(np.maximum(sizes, 0)))


def adjust_for(columns: FloatArray, sizes: IntArray) -> tuple[Adjustment, BoolArray]:
    """The adjustment to 0 in all `columns`, and the strata that it leaves undefined.

    Those cannot be compared with the largest connected set of strata; with two populations,
    their effect cannot be estimated.
    """
    counts = sizes.ravel()
    varied = columns[:, np.ptp(columns, axis=0) > 0]
    centred = varied / np.linalg.norm(varied, axis=0)
    between = _cell_sums(centred, counts) / counts[:, None]
    left, singular, right = np.linalg.svd(
        centred - np.repeat(between, counts, axis=0), full_matrices=False
    )
    kept = singular > RANK_TOLERANCE
    along = between @ right[kept].T
    loadings = (along / singular[kept]).reshape(*sizes.shape, -1)
    # What the rows cannot estimate must be the same in all cells, or it passes into their means.
    unknown = (between - along @ right[kept]).T.reshape(-1, *sizes.shape)
    traces = np.random.default_rng(0).normal(size=len(unknown)) @ contrast(unknown)
    tolerance = 1e-6 / np.sqrt(len(columns))
    if sizes.shape[1] == 1:
        rising = np.sort(traces)
        alike = np.searchsorted(rising, traces + tolerance) - np.searchsorted(rising, traces)
        traces = traces - traces[alike.argmax()]
    adjustment = Adjustment(sizes, np.ascontiguousarray(left[:, kept]), loadings)
    return adjustment, np.abs(traces) > 2 * tolerance


def balancing_weights(factors: Sequence[IntArray], n: int) -> FloatArray:
    """Weights of n rows under which each factor's levels count equally, as in marginal means.

    A factor that is nested in others shares out each of their levels equally.
    """
    factors = sorted(factors, key=np.max)
    targets: list[FloatArray] = []
    for position, codes in enumerate(factors):
        first = np.unique(codes, return_index=True)[1]
        shares = np.full(len(first), 1 / len(first))
        for outer, outer_shares in zip(factors[:position], targets, strict=True):
            if determines(codes, outer):
                shares = (outer_shares / np.bincount(outer[first]))[outer[first]]
        targets.append(shares)
    weights = np.full(n, 1 / n)
    for _ in range(500):
        before = weights
        for codes, shares in zip(factors, targets, strict=True):
            weights = weights * (shares / np.bincount(codes, weights))[codes]
        if np.abs(weights - before).sum() < 1e-13:
            break
    return weights


def determines(finer: IntArray, coarser: IntArray) -> bool:
    """Whether each level of one factor lies within one level of another."""
    return bool((coarser[np.unique(finer, return_index=True)[1]][finer] == coarser).all())


def _cell_sums(rows: FloatArray, sizes: IntArray) -> FloatArray:
    return np.add.reduceat(rows, np.cumsum(sizes) - sizes.ravel())


@kernel(reorder_sums=True)
def _cell_moments(rows: FloatArray, sizes: IntArray) -> tuple[FloatArray, FloatArray]:
    """Each cell's mean and sum of squares, while its rows are in the processor's cache."""
    means, squares = np.empty((len(rows), len(sizes))), np.empty((len(rows), len(sizes)))
    for row in range(len(rows)):
        start = 0
        for cell in range(len(sizes)):
            own, total = rows[row, start : start + sizes[cell]], 0.0
            mean = own.sum() / len(own)
            for value in own:
                total += (value - mean) ** 2
            means[row, cell], squares[row, cell] = mean, total
            start += len(own)
    return means, squares
