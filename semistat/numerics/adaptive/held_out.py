"""Each row's distances to clusters that were fitted without it, in closed form.

Taking a row away moves a centre and lowers a scatter by rank one, so the Sherman-Morrison formula
gives the new distance and determinant from the ordinary ones. The row also sits in the pooled part
of every other cluster's scatter; the angle that this needs comes from the law of cosines.
"""

import numpy as np

from semistat._types import FloatArray
from semistat.numerics.compiled import kernel

_LEAST_LEFT = 1e-3  # The share of a scatter or a weight that is taken to outlast any one row.


@kernel(reorder_sums=True)
def separations(centers: FloatArray, whiteners: FloatArray) -> FloatArray:
    """Squared distances between the centres, (k, k), in the metric of the first."""
    k, p = centers.shape
    squares = np.zeros((k, k))
    for c in range(k):
        for other in range(k):
            for i in range(p):
                total = 0.0
                for j in range(i + 1):
                    total += whiteners[c, i, j] * (centers[c, j] - centers[other, j])
                squares[c, other] += total * total
    return squares


@kernel(reorder_sums=True)
def held_out_distances(
    distances: FloatArray,
    pulls: FloatArray,
    leverages: FloatArray,
    own_rates: FloatArray,
    pooled_rates: FloatArray,
    volumes: FloatArray,
    between: FloatArray,
    shrinkage: float,
    p: int,
) -> tuple[FloatArray, FloatArray]:
    """The held-out distances, and the ratios of the determinants, both (k, n).

    `pulls` (k, n) is the weight that one unit of a row had in each cluster's moments, and
    `leverages` (k, n) that times its leverage. One unit of pull makes up the share `own_rates` of a
    cluster's scatter directly, and ``pooled_rates[c]`` through the pooled scatter.
    """
    k, n = distances.shape
    held, ratios, kept = np.empty((k, n)), np.empty((k, n)), 1.0 - shrinkage
    main, main_distance, main_pull = np.zeros(n, dtype=np.intp), np.zeros(n), np.zeros(n)
    for c in range(k):
        for i in range(n):
            if pulls[c, i] > main_pull[i]:
                main[i], main_pull[i], main_distance[i] = c, pulls[c, i], distances[c, i]
    gap, scale = np.empty(n), np.empty(n)
    for c in range(k):
        for i in range(n):
            gap[i], scale[i] = between[c, main[i]], volumes[main[i]] / volumes[c]
        for i in range(n):
            distance, pull = distances[c, i], pulls[c, i]
            stretch = 1.0 / max(1.0 - leverages[c, i], _LEAST_LEFT)
            direct = (own_rates[c] + pooled_rates[c]) * pull
            left = max(1.0 - kept * direct * stretch * distance, _LEAST_LEFT)
            through = pooled_rates[c] * main_pull[i] * (main[i] != c)
            taken = min(kept * through * main_distance[i], 1.0 - _LEAST_LEFT)
            theirs = main_distance[i] * scale[i] + 1e-300
            overlap = min(0.25 * (distance + theirs - gap[i]) ** 2 / theirs, distance)
            # The divisor loses the row too, which widens what is left.
            narrowing = max(1.0 - direct - through, 0.5)
            held[c, i] = (
                (distance / left + overlap * taken / (1.0 - taken)) * stretch**2 * narrowing
            )
            ratios[c, i] = left * (1.0 - taken) * (1.0 + (1.0 - narrowing) * p / 8) ** 8
    return held, ratios
