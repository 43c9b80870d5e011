"""The Clayton, Frank and Gumbel copulas: one parameter a cluster.

Each is bounded near a Kendall's tau of 0.95, so that data on a curve have a finite likelihood.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from scipy.special import spence

from semistat._types import BoolArray, FloatArray
from semistat.numerics.copulas.base import Copula, newton_maximize

_NEARLY_ZERO = 1e-5  # the formulas are 0/0 at independence


class _OneParameter(Copula):
    bounds: ClassVar[tuple[float, float]]

    @abstractmethod
    def _tau(self, theta: FloatArray) -> FloatArray:
        """Return Kendall's tau, which all pairs share."""

    def fit(self, scores: FloatArray, weights: FloatArray, start: FloatArray | None) -> FloatArray:
        # The likelihood is much nearer to a parabola in arcsinh(theta) than in theta.
        def loglik(working: FloatArray) -> FloatArray:
            return np.einsum("kn,kn->k", weights, self.logpdf(scores, np.sinh(working)[:, None]))

        first = np.ones(len(scores)) if start is None else np.arcsinh(start[:, 0])
        low, high = np.arcsinh(self.bounds)
        return np.clip(np.sinh(newton_maximize(loglik, first, low, high)), *self.bounds)[:, None]

    def kendall_tau(self, params: FloatArray, d: int) -> FloatArray:
        return np.repeat(self._tau(params), d * (d - 1) // 2, axis=1)

    def at_bound(self, params: FloatArray, d: int) -> BoolArray:
        return np.isclose(params[:, 0], self.bounds[0]) | np.isclose(params[:, 0], self.bounds[1])

    def parameter_names(self, variables: Sequence[str]) -> list[tuple[str, ...]]:
        return [("theta",)]


class Clayton(_OneParameter):
    """Positive dependence, strongest in the lower tail."""

    name = "clayton"
    bounds = (0.002, 38.0)

    def scores(self, u: FloatArray) -> FloatArray:
        return -np.log(u)

    def logpdf(self, scores: FloatArray, params: FloatArray) -> FloatArray:
        d = scores.shape[1]
        powers = params[:, :, None] * scores
        top = powers.max(axis=1)
        rest = np.exp(powers - top[:, None]).sum(axis=1) - (d - 1) * np.exp(-top)
        constant = np.log1p(params * np.arange(d)).sum(axis=1, keepdims=True)
        return (
            constant + (1 + params) * scores.sum(axis=1) - (d + 1 / params) * (top + np.log(rest))
        )

    def sample(self, params: FloatArray, n: int, d: int, rng: np.random.Generator) -> FloatArray:
        # A gamma frailty, drawn in logs because a small shape underflows.
        theta = params[0]
        log_frailty = np.log(rng.gamma(1 / theta + 1, size=(n, 1)))
        log_frailty -= theta * rng.exponential(size=(n, 1))
        return np.exp(-np.logaddexp(0, np.log(rng.exponential(size=(n, d))) - log_frailty) / theta)

    def _tau(self, theta: FloatArray) -> FloatArray:
        return theta / (theta + 2)


class Frank(_OneParameter):
    """Dependence of either sign, with none in the tails."""

    name = "frank"
    max_variables = 2
    bounds = (-78.0, 78.0)

    def logpdf(self, scores: FloatArray, params: FloatArray) -> FloatArray:
        theta = _off_zero(params)
        decay = np.exp(-theta[:, :, None] * scores)
        first, second = decay[:, 0], decay[:, 1]
        # Both terms have the sign of theta, so nothing cancels under strong dependence.
        root = first * (1 - second) + (second - np.exp(-theta))
        return np.log(-theta * np.expm1(-theta) * first * second / (root * root))

    def sample(self, params: FloatArray, n: int, d: int, rng: np.random.Generator) -> FloatArray:
        theta = _off_zero(params)[0]
        u, level = rng.random((2, n))
        shared = (1 - level) * np.exp(-theta * u)
        v = -np.log((shared + level * np.exp(-theta)) / (shared + level)) / theta
        return np.column_stack([u, v])

    def _tau(self, theta: FloatArray) -> FloatArray:
        size = np.maximum(np.abs(theta), 0.01)
        debye = spence(np.exp(-size)) / size
        exact = np.sign(theta) * (1 - 4 * (1 - debye) / size)
        return np.where(np.abs(theta) < 0.01, theta / 9, exact)


class Gumbel(_OneParameter):
    """Positive dependence, strongest in the upper tail."""

    name = "gumbel"
    max_variables = 2
    bounds = (1.002, 20.0)

    def scores(self, u: FloatArray) -> FloatArray:
        return -np.log(u)

    def logpdf(self, scores: FloatArray, params: FloatArray) -> FloatArray:
        logs = np.log(scores)
        log_sum = np.log(np.exp(params[:, :, None] * logs).sum(axis=1))
        norm = np.exp(log_sum / params)
        return (
            scores.sum(axis=1)
            - norm
            + (params - 1) * logs.sum(axis=1)
            + (1 / params - 2) * log_sum
            + np.log(norm + params - 1)
        )

    def sample(self, params: FloatArray, n: int, d: int, rng: np.random.Generator) -> FloatArray:
        # (-log u)^theta and (-log v)^theta split radius^theta at a uniform point, and the
        # radius is gamma with shape 2 (with probability 1/theta) or else shape 1.
        theta = params[0]
        radius = rng.gamma(1.0 + (rng.random(n) < 1 / theta))
        share = rng.random(n)
        return np.exp(-radius[:, None] * np.column_stack([share, 1 - share]) ** (1 / theta))

    def _tau(self, theta: FloatArray) -> FloatArray:
        return 1 - 1 / theta


def _off_zero(theta: FloatArray) -> FloatArray:
    return np.copysign(np.maximum(np.abs(theta), _NEARLY_ZERO), theta)
