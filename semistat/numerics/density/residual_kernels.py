"""The passes over all n k d standardised residuals of a location-scale mixture.

``columns`` is (d, n), ``weights`` is (k, n), and ``centers`` and ``scales`` are (k, d).
Tables are (d, nodes), on nodes a ``step`` apart that are symmetric about 0.
"""

import math

import numpy as np

from semistat._types import FloatArray
from semistat.numerics.compiled import kernel

TAIL_RATE = math.sqrt(2.0)  # of the Laplace density with variance 1
_NEGLIGIBLE_WEIGHT = 1e-7
_TINY = 1e-200


@kernel(reorder_sums=True)
def weighted_moments(columns: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each cluster's means and standard deviations. An empty cluster gets those of all rows."""
    k, (d, n) = weights.shape[0], columns.shape
    means, deviations = np.empty((k, d)), np.empty((k, d))
    for c in range(k):
        for j in range(d):
            origin, total, first, second = columns[j, 0], 0.0, 0.0, 0.0
            for i in range(n):
                weight = max(weights[c, i], _TINY)
                total += weight
                first += weight * (columns[j, i] - origin)
            mean = origin + first / total
            for i in range(n):
                gap = columns[j, i] - mean
                second += max(weights[c, i], _TINY) * gap * gap
            means[c, j], deviations[c, j] = mean, math.sqrt(second / total)
    return means, deviations


@kernel
def bin_residuals(
    columns: FloatArray, weights: FloatArray, centers: FloatArray, scales: FloatArray, step: float
) -> FloatArray:
    """Pool the clusters' residuals and bin them linearly; each variable's mass is about n."""
    k, (d, n) = weights.shape[0], columns.shape
    # By Chebyshev's inequality, residuals beyond this weigh under a quarter of a row in all.
    limit = int(2.0 * math.sqrt(n) / step) + 2
    mass = np.zeros((d, 2 * limit + 1))
    farthest = 0
    for c in range(k):
        for j in range(d):
            center, stretch = centers[c, j], 1.0 / (scales[c, j] * step)
            for i in range(n):
                weight = weights[c, i]
                position = (columns[j, i] - center) * stretch + limit
                if weight > _NEGLIGIBLE_WEIGHT and 0.0 < position < 2 * limit:
                    left = int(position)
                    share = weight * (position - left)
                    mass[j, left] += weight - share
                    mass[j, left + 1] += share
                    farthest = max(farthest, limit - left, left + 1 - limit)
    return mass[:, limit - farthest : limit + farthest + 1]


@kernel
def look_up(
    columns: FloatArray,
    centers: FloatArray,
    scales: FloatArray,
    step: float,
    density: FloatArray,
    scores: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Interpolate two tables at every residual.

    Returns the sum over variables of the log of ``density``, (k, n), and the ``scores``,
    (k, d, n). Past the tables the density falls as a Laplace tail and the scores stay level.
    """
    k, (d, n) = centers.shape[0], columns.shape
    last = density.shape[1] - 1
    log_density, found = np.zeros((k, n)), np.empty((k, d, n))
    product = np.empty(n)  # One logarithm serves many variables.
    for c in range(k):
        for i in range(n):
            product[i] = 1.0
        for j in range(d):
            center, stretch = centers[c, j], 1.0 / (scales[c, j] * step)
            for i in range(n):
                position = (columns[j, i] - center) * stretch + 0.5 * last
                if 0.0 < position < last:
                    left = int(position)
                    share = position - left
                else:
                    left, share = (last - 1, 1.0) if position > 0.0 else (0, 0.0)
                    log_density[c, i] -= TAIL_RATE * step * abs(position - left - share)
                product[i] *= (1.0 - share) * density[j, left] + share * density[j, left + 1]
                found[c, j, i] = (1.0 - share) * scores[j, left] + share * scores[j, left + 1]
                if not _TINY < product[i] < 1.0 / _TINY:
                    log_density[c, i] += math.log(product[i])
                    product[i] = 1.0
        for i in range(n):
            log_density[c, i] += math.log(product[i])
    return log_density, found
