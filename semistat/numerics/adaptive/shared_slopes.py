"""One set of slopes for all clusters, by generalised least squares."""

import numpy as np

from semistat._types import FloatArray

_RIDGE = 1e-10  # Relative to the weight of all rows; it only keeps a solve from failing.


def shared_regressions(
    sums: FloatArray, metrics: FloatArray, own: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """As `pooling.regressions`, given the clusters' precision matrices, `metrics`.

    `own` is 1 if the design's first column is an intercept, which each cluster has for itself.
    """
    k, p, _ = metrics.shape
    grams, crosses = sums[:, p:, p:], sums[:, p:, :p]
    count, ridge = grams.shape[1] - own, _RIDGE * grams[:, 0, 0].sum()
    means = grams[:, :own, own:] / grams[:, :1, :1]
    within = grams[:, own:, own:] - grams[:, own:, :own] @ means
    targets = crosses[:, own:] - means.transpose(0, 2, 1) @ crosses[:, :own]

    units = np.sqrt(np.diag(metrics[0]))
    system = np.einsum("cab,cij->aibj", within, metrics / np.outer(units, units))
    system = system.reshape(count * p, count * p) + ridge * np.eye(count * p)
    pulled = (targets @ metrics).sum(axis=0) / units
    slopes = np.linalg.solve(system, pulled.ravel()).reshape(count, p) / units
    intercepts = crosses[:, :own] / grams[:, :1, :1] - means @ slopes
    steps = np.concatenate([intercepts, np.broadcast_to(slopes, (k, count, p))], axis=1)
    explained = steps.transpose(0, 2, 1) @ (crosses - 0.5 * grams @ steps)

    roots = np.zeros(grams.shape)
    roots[:, :own, :own] = grams[:, :own, :own] ** -0.5
    roots[:, own:, own:] = np.linalg.inv(
        np.linalg.cholesky(within.sum(axis=0) + ridge * np.eye(count))
    )
    roots[:, own:, :own] = -roots[:, own:, own:] @ means.transpose(0, 2, 1)
    return steps, sums[:, :p, :p] - explained - explained.transpose(0, 2, 1), roots
