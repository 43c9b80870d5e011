"""Orthonormal columns in place of a design matrix, so that EM is well conditioned."""

from typing import NamedTuple

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray


class Basis(NamedTuple):
    """The columns ``columns @ forward``. A constant comes first."""

    rows: FloatArray  # (d, n)
    forward: FloatArray  # (d, d): times coefficients of the basis, it gives those of the design
    has_intercept: bool

    @classmethod
    def orthonormal(cls, columns: FloatArray, weights: FloatArray) -> "Basis":
        shares = weights / weights.sum()
        root = np.linalg.qr(columns * np.sqrt(shares)[:, None], mode="r")
        if (
            len(root) < columns.shape[1]
            or (np.abs(np.diag(root)) <= 1e-13 * np.linalg.norm(root, axis=0)).any()
        ):
            raise FitFailure("the covariates were collinear, or a level of one had no row")
        forward = np.linalg.inv(root)
        mean = shares @ (columns @ forward)
        if has_intercept := bool(mean @ mean > 1 - 1e-6):
            turn = np.linalg.qr(mean[:, None], mode="complete")[0]
            forward = forward @ (turn * np.sign(turn[:, 0] @ mean))
        return cls(np.ascontiguousarray((columns @ forward).T), forward, has_intercept)

    @classmethod
    def unchanged(cls, columns: FloatArray, has_intercept: bool = False) -> "Basis":
        return cls(np.array(columns.T, float, order="C"), np.eye(columns.shape[1]), has_intercept)
