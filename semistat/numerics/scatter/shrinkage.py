"""Empirical Bayes shrinkage of cluster means toward each other, column by column."""

from dataclasses import dataclass

import numpy as np

from semistat._types import FloatArray
from semistat.numerics.compiled import kernel

_GRID = np.append(-np.inf, np.linspace(0, 1, 12))[:, None]  # Zero, then a geometric series.
_EM_STEPS = 30


@dataclass(frozen=True, eq=False)
class Prior:
    variances: FloatArray  # (scales, 1): of a column's true means, in units of its noise
    shares: FloatArray  # (scales,): of the columns


def shrink_means(
    means: FloatArray, row_noise: FloatArray, column_noise: FloatArray, prior: Prior | None = None
) -> tuple[FloatArray, FloatArray, Prior]:
    """Posterior means (k, p), their derivatives with respect to the raw `means`, and the prior.

    ``means[c, j]`` has the sampling variance ``row_noise[c] * column_noise[j]``. A column's true
    means are normal about a level of their own, with a variance that is zero or one of a grid of
    values. Unless given, the share of columns at each value is estimated, so noise columns drop
    out when the signal is sparse, and all are kept when it is dense.
    """
    unit = np.sqrt(column_noise)
    z = means / unit
    typical = 1.0 / np.mean(1.0 / row_noise)
    widest = max(np.var(z, axis=0).max(), typical) * 4.0
    variances = prior.variances if prior else typical * (widest / typical) ** _GRID

    weight = 1.0 / (variances + row_noise)  # (scales, k)
    total = weight.sum(axis=1, keepdims=True)
    excess = z - (weight @ z / total)[:, None, :]  # (scales, k, p)
    score = weight[:, :, None] * excess
    log_evidence = 0.5 * (
        np.log(weight).sum(axis=1, keepdims=True)
        - np.log(total)
        - np.einsum("scj,scj->sj", score, excess)
    )
    membership = np.ascontiguousarray(np.exp(log_evidence - log_evidence.max(axis=0)))
    prior = prior or Prior(variances, _scale_shares(membership))
    membership *= prior.shares[:, None]
    membership /= membership.sum(axis=0)

    # Tweedie's formula gives the posterior mean, and its derivative, from the marginal's score.
    mean_score = np.einsum("sj,scj->cj", membership, score)
    spread = np.einsum("sj,scj,scj->cj", membership, score, score) - mean_score**2
    curvature = (weight * (1.0 - weight / total)).T @ membership - spread
    noise = row_noise[:, None]
    return means - unit * noise * mean_score, 1.0 - noise * curvature, prior


@kernel(reorder_sums=True)
def _scale_shares(evidence: FloatArray) -> FloatArray:
    """The share of the columns at each scale, by EM."""
    n_scales, p = evidence.shape
    shares, marginal = np.ones(n_scales), np.empty(p)
    shares[0] = n_scales - 1  # Half the columns start as noise.
    for _ in range(_EM_STEPS):
        for j in range(p):
            total = 0.0
            for s in range(n_scales):
                total += shares[s] * evidence[s, j]
            marginal[j] = 1.0 / total
        for s in range(n_scales):
            total = 0.0
            for j in range(p):
                total += evidence[s, j] * marginal[j]
            shares[s] *= total / p
    for s in range(n_scales):  # So that a prior can be used again on other means.
        shares[s] = max(shares[s], 1e-100)
    return shares
