"""Each row's distances to clusters that were fitted without it, in closed form.

Taking a row away moves a centre and lowers a scatter by rank one, so the Sherman-Morrison formula
gives the new distance and determinant from the ordinary ones. The row also sits in the pooled part
of every other cluster's scatter; the angle that this needs comes from the law of cosines.
"""

import numpy as np

from semistat._types import FloatArray
from semistat.numerics.compiled import kernel

_LEAST_LEFT = 1e-3  # The share of a scatter or a weight that is left after any one row goes.


@kernel(reorder_sums=True)
def left_out_distances(
    distances: FloatArray,
    weights: FloatArray,
    removed: FloatArray,
    leverages: FloatArray,
    centers: FloatArray,
    divisors: FloatArray,
    whiteners: FloatArray,
    own_shares: FloatArray,
    volumes: FloatArray,
    shrinkage: float,
) -> FloatArray:
    """Overwrite `distances` (k, n) with the left-out ones, and return the determinants' ratios.

    Each row loses the weight `removed` (n,). `weights` (k, n) is what one unit had in each
    cluster's moments, and `leverages`, (k, n) or (k, 1), its leverage at a weight of 1.
    """
    (k, n), p, kept = distances.shape, centers.shape[1], 1.0 - shrinkage
    ratios, main = np.empty((k, n)), np.zeros(n, dtype=np.intp)
    main_distance, main_weight, gap, theirs = np.zeros(n), np.zeros(n), np.empty(n), np.empty(n)
    for c in range(k):
        for i in range(n):
            if weights[c, i] > main_weight[i]:
                main[i], main_weight[i], main_distance[i] = c, weights[c, i], distances[c, i]
    between, elsewhere, leverage, total = np.empty(k), np.empty(n), np.empty(n), divisors.sum()
    for c in range(k):
        for other in range(k):
            between[other] = 0.0
            for a in range(p):
                along = 0.0
                for j in range(a + 1):
                    along += whiteners[c, a, j] * (centers[c, j] - centers[other, j])
                between[other] += along * along
        pooled_rate, per_volume = (1.0 - own_shares[c]) / total, 1.0 / volumes[c]
        rate = own_shares[c] / divisors[c] + pooled_rate
        for i in range(n):
            gap[i], leverage[i] = between[main[i]], leverages[c, min(i, leverages.shape[1] - 1)]
            theirs[i] = main_distance[i] * volumes[main[i]] * per_volume + 1e-300
            elsewhere[i] = pooled_rate * main_weight[i] * removed[i] * (main[i] != c)
        held, own_weights, ratio = distances[c], weights[c], ratios[c]
        for i in range(n):
            distance, weight = held[i], own_weights[i] * removed[i]
            stretch = 1.0 / max(1.0 - weight * leverage[i], _LEAST_LEFT)
            left = max(1.0 - kept * rate * weight * stretch * distance, _LEAST_LEFT)
            taken = min(kept * elsewhere[i] * main_distance[i], 1.0 - _LEAST_LEFT)
            cross = distance + theirs[i] - gap[i]
            overlap = min(0.25 * cross * cross / theirs[i], distance)
            # The divisor loses the row too, which widens what is left.
            lost = min(rate * weight + elsewhere[i], 0.5)
            widening = 1.0 + lost * p / 8  # Its eighth power is nearly 1 / (1 - lost)^p.
            widening *= widening
            widening *= widening
            held[i] = (
                (distance / left + overlap * taken / (1.0 - taken))
                * stretch
                * stretch
                * (1.0 - lost)
            )
            ratio[i] = left * (1.0 - taken) * widening * widening
    return ratios


@kernel(reorder_sums=True)
def left_out_proportions(
    posterior: FloatArray, removed: FloatArray, sizes: FloatArray, prior_rows: float
) -> FloatArray:
    """The proportions without each row, (k, n). Each cluster has `prior_rows` added."""
    proportions, total = np.empty(posterior.shape), sizes.sum() + prior_rows * len(sizes)
    for c in range(len(sizes)):
        own, shares, size = proportions[c], posterior[c], sizes[c]
        for i in range(len(removed)):
            own[i] = (max(size - shares[i] * removed[i], 0.0) + prior_rows) / (total - removed[i])
    return proportions
