"""Projections for least squares with columns that may be collinear."""

import numpy as np

from semistat._types import FloatArray, IntArray

RANK_TOLERANCE = 1e-9  # On columns of unit length.
SPAN_TOLERANCE = 1e-7  # For what is left of a basis, or of indicators, after a projection.


def group_means(
    columns: FloatArray, groups: IntArray, weights: FloatArray | None = None
) -> FloatArray:
    """(groups, columns). The groups are numbered from 0, and none is empty."""
    from scipy.sparse import csr_array

    weights = np.ones(len(groups)) if weights is None else weights
    shares = weights / np.bincount(groups, weights)[groups]
    return np.asarray(csr_array((shares, (groups, np.arange(len(groups))))) @ columns)


def within_groups(
    columns: FloatArray, groups: IntArray, weights: FloatArray | None = None
) -> FloatArray:
    return columns - group_means(columns, groups, weights)[groups]


def orthonormal(columns: FloatArray, before: FloatArray | None = None) -> FloatArray:
    """A basis of the columns' span. If they are residuals, `before` says what is only rounding."""
    lengths = np.linalg.norm(columns if before is None else before, axis=0)
    left, singular, _ = np.linalg.svd(
        columns[:, lengths > 0] / lengths[lengths > 0], full_matrices=False
    )
    return left[:, singular > RANK_TOLERANCE]


def weighted_residuals(values: FloatArray, columns: FloatArray, weights: FloatArray) -> FloatArray:
    """Of each column of `values`, whatever the units of `columns`."""
    roots = np.sqrt(weights)[:, None]
    columns = columns / np.maximum(np.abs(columns).max(axis=0), 1e-300)
    return values - columns @ np.linalg.lstsq(roots * columns, roots * values, rcond=None)[0]


def residual_squares(y: FloatArray, groups: IntArray, columns: FloatArray) -> tuple[float, int]:
    """The sum of squares and degrees of freedom that the groups' means and the columns leave."""
    basis = orthonormal(within_groups(columns, groups), columns)
    centred = within_groups(y, groups)
    residuals = centred - basis @ (centred @ basis)
    return float(residuals @ residuals), int(len(y) - groups.max() - 1 - basis.shape[1])


def constant_part(columns: FloatArray, units: IntArray) -> FloatArray:
    """(units, r): a basis of the columns' combinations that are constant within every unit."""
    basis = orthonormal(columns)
    _, singular, right = np.linalg.svd(within_groups(basis, units), full_matrices=False)
    return group_means(basis @ right[singular < SPAN_TOLERANCE].T, units)
