"""A logit of the clusters on covariates, from assignments with known errors (Vermunt 2010)."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from semistat._types import FloatArray
from semistat.numerics.adaptive import logit
from semistat.numerics.adaptive.basis import Basis


class MembershipLogit(NamedTuple):
    coefficients: FloatArray  # (k - 1, m), log-odds against cluster 0
    covariance: FloatArray  # Of those, flattened.
    separated: bool


def membership_logit(
    chances: FloatArray,
    refitted: Iterable[FloatArray],
    columns: FloatArray,
    weights: FloatArray,
    covariance: Callable[[FloatArray], FloatArray],
) -> MembershipLogit:
    """`chances` (n, k) are those of each row's assignment, if it were of each cluster.

    The covariance is the sandwich, plus that of the estimate over the `refitted` chances.
    """
    from scipy import optimize

    basis, k = Basis.orthonormal(columns, weights), chances.shape[1]
    x = basis.rows

    def laws(flat: FloatArray, given: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        priors = np.exp(logit.log_priors(flat.reshape(k, -1), x))
        totals = np.maximum((priors * given.T).sum(axis=0), 1e-300)
        return priors, priors * given.T / totals, np.log(totals)

    def loss(flat: FloatArray, given: FloatArray = chances) -> tuple[float, FloatArray]:
        priors, posterior, logs = laws(flat, given)
        slope = (((priors - posterior) * weights) @ x.T).ravel() + logit.RIDGE * flat
        return float(logit.RIDGE * flat @ flat / 2 - weights @ logs), slope

    def curvature(flat: FloatArray) -> FloatArray:
        complete, missing = (logit.information(e, x, weights) for e in laws(flat, chances)[:2])
        return complete - missing + logit.RIDGE * np.eye(len(flat))

    start = np.zeros(k * len(x))
    flat = optimize.minimize(loss, start, jac=True, hess=curvature, method="trust-exact").x
    priors, posterior, _ = laws(flat, chances)
    scores = ((posterior - priors)[:, None] * x).reshape(len(flat), -1).T
    # The ridge's own part keeps the error large where the data leave a coefficient open.
    middle = covariance(scores) + logit.RIDGE * np.eye(len(flat))
    if slopes := [loss(flat, each)[1] for each in refitted]:
        middle = middle + np.transpose(slopes) @ slopes / len(slopes)
    contrasts = np.kron(np.eye(k)[1:] - np.eye(k)[0], basis.forward)
    carried = np.linalg.solve(curvature(flat), contrasts.T)
    return MembershipLogit(
        (contrasts @ flat).reshape(k - 1, -1),
        carried.T @ middle @ carried,
        logit.ridge_decides(flat.reshape(k, -1), x, weights),
    )
