"""The passes over all rows: distances to the clusters, and weighted moments about them.

Rows are columns here, so that loops over them vectorise: `y` is (p, n) and the design `z` is
(d, n). Cluster c is centred at ``coefficients[c].T @ z``. Row i lacks the variables
``gap_columns[gap_starts[i]:gap_starts[i + 1]]``, and ``fills[c]`` holds the residual that cluster c
expects in each such cell. Without gaps, those three arrays are empty.
"""

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.numerics.compiled import kernel

_BLOCK = 256  # Rows at a time, so that the residuals stay in the cache.


@kernel(reorder_sums=True)
def _residuals(
    y: FloatArray,
    z: FloatArray,
    coefficients: FloatArray,
    gap_starts: IntArray,
    gap_columns: IntArray,
    fills: FloatArray,
    first: int,
    out: FloatArray,
) -> None:
    """One cluster's residuals for the rows from `first`, written to the top p rows of `out`."""
    size = out.shape[1]
    for j in range(y.shape[0]):
        values, residuals = y[j, first : first + size], out[j]
        for i in range(size):
            residuals[i] = values[i]
        for a in range(z.shape[0]):
            slope, column = coefficients[a, j], z[a, first : first + size]
            for i in range(size):
                residuals[i] -= slope * column[i]
    if gap_columns.size:
        for i in range(size):
            for cell in range(gap_starts[first + i], gap_starts[first + i + 1]):
                out[gap_columns[cell], i] = fills[cell]


@kernel(reorder_sums=True)
def squared_distances(
    y: FloatArray,
    z: FloatArray,
    coefficients: FloatArray,
    gap_starts: IntArray,
    gap_columns: IntArray,
    fills: FloatArray,
    whiteners: FloatArray,
) -> FloatArray:
    """Mahalanobis distances, (k, n). With the expected fills they are those of what was seen."""
    (p, n), k = y.shape, len(whiteners)
    distances = np.zeros((k, n))
    for first in range(0, n if p else 0, _BLOCK):
        size = min(_BLOCK, n - first)
        residuals, white = np.empty((p, size)), np.empty((p, size))
        for c in range(k):
            _residuals(y, z, coefficients[c], gap_starts, gap_columns, fills[c], first, residuals)
            np.dot(whiteners[c], residuals, white)
            total = distances[c, first : first + size]
            for j in range(p):
                row = white[j]
                for i in range(size):
                    total[i] += row[i] * row[i]
    return distances


@kernel(reorder_sums=True)
def moments(
    y: FloatArray,
    z: FloatArray,
    coefficients: FloatArray,
    gap_starts: IntArray,
    gap_columns: IntArray,
    fills: FloatArray,
    weights: FloatArray,
) -> FloatArray:
    """Weighted sums of products of (residuals, z), shape (k, p + d, p + d)."""
    (p, n), d, k = y.shape, len(z), len(weights)
    sums, part = np.zeros((k, p + d, p + d)), np.empty((p + d, p + d))
    for first in range(0, n, _BLOCK):
        size = min(_BLOCK, n - first)
        stacked, weighted = np.empty((p + d, size)), np.empty((p + d, size))
        for a in range(d):
            for i in range(size):
                stacked[p + a, i] = z[a, first + i]
        for c in range(k):
            _residuals(y, z, coefficients[c], gap_starts, gap_columns, fills[c], first, stacked)
            mass = weights[c, first : first + size]
            for j in range(p + d):
                source, target = stacked[j], weighted[j]
                for i in range(size):
                    target[i] = source[i] * mass[i]
            np.dot(weighted, stacked.T, part)
            for j in range(p + d):
                for other in range(p + d):
                    sums[c, j, other] += part[j, other]
    return sums


@kernel(reorder_sums=True)
def change_moments(
    y: FloatArray,
    z: FloatArray,
    coefficients: FloatArray,
    gap_starts: IntArray,
    gap_columns: IntArray,
    fills: FloatArray,
    weights: FloatArray,
    changes: FloatArray,
    shifts: FloatArray,
    stretches: FloatArray,
) -> FloatArray:
    """For a change in `y`, (p, n): the weighted products of what is left of it with the residuals
    and with itself, (k, p, 2 p), once each cluster has shifted and stretched along with it."""
    (p, n), k = y.shape, len(weights)
    sums, part = np.zeros((k, p, 2 * p)), np.empty((p, 2 * p))
    for first in range(0, n, _BLOCK):
        size = min(_BLOCK, n - first)
        stacked, weighted = np.empty((2 * p, size)), np.empty((p, size))
        for c in range(k):
            _residuals(y, z, coefficients[c], gap_starts, gap_columns, fills[c], first, stacked)
            mass = weights[c, first : first + size]
            for j in range(p):
                change, residuals, left = changes[j, first:], stacked[j], stacked[p + j]
                shift, stretch, target = shifts[c, j], stretches[c, j], weighted[j]
                for i in range(size):
                    left[i] = change[i] - shift - stretch * residuals[i]
                    target[i] = left[i] * mass[i]
            for i in range(size if gap_columns.size else 0):
                for cell in range(gap_starts[first + i], gap_starts[first + i + 1]):
                    stacked[p + gap_columns[cell], i] = weighted[gap_columns[cell], i] = 0.0
            np.dot(weighted, stacked.T, part)
            for j in range(p):
                for other in range(2 * p):
                    sums[c, j, other] += part[j, other]
    return sums
