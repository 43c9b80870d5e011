"""Several error terms, as in split plots: their mean squares, and the variances that follow.

Each error term has units, such as blocks or whole plots. Their effects are fitted by least squares,
and made orthogonal to all that is constant within a unit. So a treatment that varies within the
units is compared within them, and one that does not is compared on their adjusted means. The last
error is always that of the rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.numerics.means.adjustment import Adjustment
from semistat.numerics.projection import RANK_TOLERANCE, SPAN_TOLERANCE, orthonormal, within_groups


@dataclass(frozen=True, eq=False)
class ErrorStratum:
    label: str
    units: IntArray  # (rows,)
    loadings: FloatArray  # (units, q): these times basis' y are the units' residuals
    df: int
    residuals: FloatArray  # (units,)

    def with_scores(self, scores: FloatArray) -> Self:
        """For other rows, which have these coordinates on the adjustment's basis."""
        return replace(self, residuals=scores @ self.loadings.T)


def unit_contrasts(
    units: Sequence[IntArray], cells: IntArray, columns: FloatArray
) -> list[FloatArray]:
    """For each error term, an orthonormal basis of its units' residuals.

    They are the contrasts of the units that the cells, the columns and earlier errors do not span.
    """
    span, found = orthonormal(within_groups(columns, cells), columns), []
    for codes in units:
        rest = within_groups(np.eye(codes.max() + 1)[codes], cells)
        left, singular, right = np.linalg.svd(rest - span @ (span.T @ rest), full_matrices=False)
        kept = singular > SPAN_TOLERANCE
        span = np.hstack([span, left[:, kept]])
        found.append(right[kept].T)
    return found


def residual_loadings(
    adjustment: Adjustment, columns: FloatArray, contrasts: Sequence[FloatArray]
) -> list[FloatArray]:
    """`columns` are all that were adjusted for, and end with those of the units' `contrasts`."""
    lengths = np.linalg.norm(columns, axis=0)
    lengths[lengths == 0] = 1.0
    coordinates = adjustment.basis.T @ columns / lengths
    coefficients = np.linalg.pinv(coordinates, RANK_TOLERANCE) / lengths[:, None]
    widths = [each.shape[1] for each in contrasts]
    parts = np.split(coefficients[len(lengths) - sum(widths) :], np.cumsum(widths)[:-1])
    return [each @ part for each, part in zip(contrasts, parts, strict=False)]


def unit_effects(adjustment: Adjustment, units: IntArray) -> FloatArray:
    """(strata, units): how far each stratum's value moves if all of a unit's rows rise by 1."""
    return adjustment.moments(np.eye(units.max() + 1)[:, units])[0].T


class VarianceComponents:
    """The ANOVA method, on the units' unweighted means: mean squares equal their expectations."""

    def __init__(self, adjustment: Adjustment, errors: Sequence[ErrorStratum]) -> None:
        self._adjustment, self._errors = adjustment, errors

    @cached_property
    def df(self) -> FloatArray:
        return np.array([*(each.df for each in self._errors), np.round(self._adjustment.df.sum())])

    def mean_squares(self, errors: Sequence[ErrorStratum], squares: FloatArray) -> FloatArray:
        """(..., errors), from the units' residuals and the cells' sums of squares."""
        sums = [(each.residuals**2).sum(axis=-1) for each in errors]
        return np.stack([*sums, squares.sum(axis=-1)], axis=-1) / self.df

    def variances(self, mean_squares: FloatArray) -> FloatArray:
        """Of each error, and not negative."""
        return np.maximum(self._from_mean_squares @ mean_squares, 0)

    def of_values(self) -> FloatArray:
        """(strata, errors): the mean squares' coefficients in each value's variance."""
        return self._coefficients([(each**2).sum(axis=1) for each in self._factors], self._own)

    def of_pairs(self, first: IntArray, second: IntArray) -> FloatArray:
        """The same for differences."""
        squares = [pair_squares(each, first, second) for each in self._factors]
        return self._coefficients(squares, self._own[first] + self._own[second])

    def of_contrast(self, strata: IntArray, shares: FloatArray) -> FloatArray:
        squares = [((shares @ each[strata]) ** 2).sum() for each in self._factors]
        return self._coefficients(squares, shares**2 @ self._own[strata])

    def of_departures(self, families: IntArray) -> FloatArray:
        """The same for each value, as it enters differences within its family."""
        size = np.bincount(families)[families]
        squares = [(within_groups(each, families) ** 2).sum(axis=1) for each in self._factors]
        own = self._own * (1 - 2 / size) + np.bincount(families, self._own)[families] / size**2
        found = self._coefficients(squares, own) * (size / np.maximum(size - 1, 1))[:, None]
        return np.where((size > 1)[:, None], found, self.of_values())

    def covariance(self, mean_squares: FloatArray, vector: FloatArray) -> FloatArray:
        """The values' covariance matrix, times a vector."""
        variances = self._from_mean_squares @ mean_squares
        parts = [each @ (vector @ each) for each in self._factors]
        return variances @ np.array(parts) + variances[-1] * self._own * vector

    def _coefficients(self, squares: list, own: FloatArray) -> FloatArray:
        """Lost rows can make one slightly negative. It counts as 0, so no variance is."""
        squares = [*squares[:-1], squares[-1] + own]
        return np.maximum(np.stack(squares, axis=-1) @ self._from_mean_squares, 0)

    @cached_property
    def _factors(self) -> list[FloatArray]:
        """Under each error alone, at variance 1, the values have the covariance F F'."""
        effects = [unit_effects(self._adjustment, each.units) for each in self._errors]
        return [*effects, self._adjustment.value_loadings]

    @cached_property
    def _own(self) -> FloatArray:
        """The rows' error adds this on the diagonal."""
        return 1 / self._adjustment.sizes[:, 0]

    @cached_property
    def _from_mean_squares(self) -> FloatArray:
        basis, expected = self._adjustment.basis, np.eye(len(self.df))
        scores = [np.eye(each.units.max() + 1)[:, each.units] @ basis for each in self._errors]
        for row, error in enumerate(self._errors):
            sums = [(error.with_scores(each).residuals ** 2).sum() for each in scores]
            expected[row] = np.array([*sums, (error.loadings**2).sum()]) / error.df
        return np.linalg.inv(expected)


def pair_squares(factor: FloatArray, first: IntArray, second: IntArray) -> FloatArray:
    """The squared distances between pairs of rows, without holding their differences."""
    squares = np.zeros(len(first))
    for column in factor.T:
        squares += (column[second] - column[first]) ** 2
    return squares
