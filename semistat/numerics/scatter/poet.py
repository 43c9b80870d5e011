"""Factor structure in a scatter matrix: leading eigenpairs, their number, and POET."""

import numpy as np
from scipy import linalg

from semistat._types import FloatArray
from semistat.numerics.scatter.glasso import log_determinant

_SMALLEST_EIGENVALUE = 1e-6


def leading_eigenpairs(matrix: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """The `count` largest eigenvalues, falling, and their vectors as columns."""
    p = len(matrix)
    if count == 0:
        return np.empty(0), np.empty((p, 0))
    values, vectors = linalg.eigh(matrix, subset_by_index=(p - count, p - 1), check_finite=False)
    return values[::-1], vectors[:, ::-1]


def tracked_eigenpairs(matrix: FloatArray, previous: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The leading eigenpairs of a matrix that has changed little, from its `previous` vectors.

    One step of subspace iteration, which costs p^2 for each vector where a fresh solve costs p^3.
    """
    basis = np.linalg.qr(matrix @ (matrix @ previous))[0]
    values, rotation = np.linalg.eigh(basis.T @ matrix @ basis)
    return values[::-1], basis @ rotation[:, ::-1]


def growth_ratios(values: FloatArray, total: float) -> FloatArray:
    """Entry j is large when the spectrum drops after ``values[j]``.

    `total` is the sum of the whole spectrum, of which `values` are the first.
    """
    values = np.maximum(values, 1e-12 * total)
    from_here = total - np.cumsum(values) + values
    growth = np.log1p(values / np.maximum(from_here, values))
    return growth[:-1] / growth[1:]


def poet(matrix: FloatArray, n_factors: int, threshold: float) -> FloatArray:
    """Keep the leading factors, and soft-threshold the rest off the diagonal."""
    values, vectors = leading_eigenpairs(matrix, n_factors)
    removed = np.clip(matrix - (vectors * values) @ vectors.T, -threshold, threshold)
    np.fill_diagonal(removed, 0.0)
    return positive_definite(matrix - removed)


def positive_definite(matrix: FloatArray) -> FloatArray:
    """The symmetrised matrix with its eigenvalues raised to a small floor."""
    matrix = 0.5 * (matrix + matrix.T)
    if np.isfinite(log_determinant(matrix - _SMALLEST_EIGENVALUE * np.eye(len(matrix)))):
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    root = vectors * np.sqrt(np.maximum(values, _SMALLEST_EIGENVALUE))
    return root @ root.T
