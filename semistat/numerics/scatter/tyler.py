"""Spatial signs, and Tyler's estimator of shape."""

import numpy as np

from semistat._types import FloatArray
from semistat.numerics.compiled import kernel

_SMALLEST_RADIUS = 1e-6


def spatial_signs(residuals: FloatArray) -> FloatArray:
    """Rows scaled to length 1; a row at the origin stays there."""
    squared = np.einsum("ij,ij->i", residuals, residuals)
    return residuals / np.sqrt(np.maximum(squared, _SMALLEST_RADIUS))[:, None]


@kernel(reorder_sums=True)
def tyler_shape(
    residuals: FloatArray,
    weights: FloatArray,
    start: FloatArray,
    ridge: float,
    max_iter: int,
    tol: float,
) -> FloatArray:
    """The weighted fixed point, shrunk toward the identity by `ridge`, with trace p.

    `weights` sum to 1. A positive `ridge` keeps every iterate definite, also when p > n.
    """
    n, p = residuals.shape
    shape = start
    for _ in range(max_iter):
        scaled = np.dot(residuals, np.linalg.inv(shape))
        for i in range(n):
            radius = 0.0
            for j in range(p):
                radius += scaled[i, j] * residuals[i, j]
            weight = (1.0 - ridge) * p * weights[i] / max(radius, _SMALLEST_RADIUS)
            for j in range(p):
                scaled[i, j] = weight * residuals[i, j]
        updated = np.dot(residuals.T, scaled)
        trace = 0.0
        for j in range(p):
            updated[j, j] += ridge
            trace += updated[j, j]
        change = size = 0.0
        for i in range(p):
            for j in range(p):
                updated[i, j] *= p / trace
                change += (updated[i, j] - shape[i, j]) ** 2
                size += shape[i, j] ** 2
        shape = updated
        if change < tol**2 * size:
            break
    return shape
