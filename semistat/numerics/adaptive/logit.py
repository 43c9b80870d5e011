"""Proportions that follow a multinomial logit, with a weak ridge against separation.

`covariates` is (m, n) with rows of unit mean square, and `coefficients` is (k, m).
"""

import numpy as np

from semistat._types import BoolArray, FloatArray

RIDGE = 0.01  # A prior SD of 10 on the log-odds for one SD of a covariate.
_DECISIVE_SHARE = (
    0.005  # Of the information in some direction; it leaves the data about one row's worth.
)


def log_priors(coefficients: FloatArray, covariates: FloatArray) -> FloatArray:
    """(k, n)."""
    logits = coefficients @ covariates
    logits -= logits.max(axis=0)
    return logits - np.log(np.exp(logits).sum(axis=0))


def improved(coefficients: FloatArray, covariates: FloatArray, counts: FloatArray) -> FloatArray:
    """One Newton step, halved until it helps. `counts` (k, n) is the weighted posterior."""

    def objective(values: FloatArray, logs: FloatArray) -> float:
        return float(np.vdot(counts, logs) - 0.5 * RIDGE * np.vdot(values, values))

    logs, weights = log_priors(coefficients, covariates), counts.sum(axis=0)
    priors, least = np.exp(logs), objective(coefficients, logs)
    gradient = (counts - priors * weights) @ covariates.T - RIDGE * coefficients
    curvature = information(priors, covariates, weights) + RIDGE * np.eye(gradient.size)
    step = np.linalg.solve(curvature, gradient.ravel()).reshape(gradient.shape)
    for _ in range(20):
        trial = coefficients + step
        if objective(trial, log_priors(trial, covariates)) >= least - 1e-12 * abs(least):
            return trial
        step /= 2
    return coefficients


def ridge_decides(coefficients: FloatArray, covariates: FloatArray, weights: FloatArray) -> bool:
    """Whether some contrast between clusters rests on the ridge, as it does under separation."""
    priors = np.exp(log_priors(coefficients, covariates))
    # Adding the same to every cluster's coefficients changes nothing, so m directions are empty.
    values = np.linalg.eigvalsh(information(priors, covariates, weights))[len(covariates) :]
    return bool(is_decisive(values).any())


def is_decisive(from_data: FloatArray) -> BoolArray:
    """Whether the ridge is, beside this much information."""
    return RIDGE / (from_data + RIDGE) > _DECISIVE_SHARE


def information(priors: FloatArray, covariates: FloatArray, weights: FloatArray) -> FloatArray:
    k, m = len(priors), len(covariates)
    blocks = np.empty((k, m, k, m))
    for c in range(k):
        for other in range(c + 1):
            mass = weights * priors[c] * ((c == other) - priors[other])
            blocks[c, :, other] = blocks[other, :, c] = (covariates * mass) @ covariates.T
    return blocks.reshape(k * m, k * m)
