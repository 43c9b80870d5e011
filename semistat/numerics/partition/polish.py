"""EM for Gaussian clusters with one covariance, from many partitions at once.

On sphered rows the within-cluster covariance is the identity less a matrix of rank k, so an
iteration costs no more than one of k-means, yet it follows correlated clusters.
"""

import numpy as np

from semistat._types import FloatArray, IntArray

_ITERATIONS = 15


def polished(
    z: FloatArray, weights: FloatArray, ridge: FloatArray, partitions: list[IntArray], k: int
) -> list[IntArray]:
    """Where the partitions lead, most likely first. `ridge` is added to the variances."""
    weights = weights / weights.sum()
    centred = z - weights @ z
    variances, axes = np.linalg.eigh((centred.T * weights) @ centred + np.diag(ridge))
    points = np.column_stack([centred @ (axes / np.sqrt(variances)), np.ones(len(z))])
    weighted = points * weights[:, None]
    posterior = (np.array(partitions)[:, None] == np.arange(k)[:, None]).astype(np.float64)
    for _ in range(_ITERATIONS):
        sums = posterior @ weighted
        shares = sums[..., -1:] + 1e-12
        means = sums[..., :-1] / shares
        # By Woodbury's identity, which needs only this k by k matrix.
        within = np.eye(k) - means @ sums[..., :-1].transpose(0, 2, 1)
        slopes = np.linalg.solve(within, means)
        offsets = np.log(shares) - 0.5 * np.sum(slopes * means, axis=2, keepdims=True)
        posterior = np.concatenate([slopes, offsets], axis=2) @ points.T
        posterior -= posterior.max(axis=1, keepdims=True)
        np.exp(np.maximum(posterior, -30.0, out=posterior), out=posterior)
        posterior /= posterior.sum(axis=1, keepdims=True)
    entropy = -np.sum(posterior * np.log(posterior), axis=1) @ weights
    llf = entropy + np.sum(shares * np.log(shares), axis=(1, 2)) - np.linalg.slogdet(within)[1] / 2
    return list(posterior.argmax(axis=1)[np.argsort(-llf.round(7), kind="stable")])
