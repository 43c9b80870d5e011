"""What a copula family must provide, and the family with no dependence.

Shapes, for k clusters, d variables, n rows and m parameters a cluster:
``scores`` is (k, d, n), ``weights`` is (k, n) and ``params`` is (k, m).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from semistat._types import BoolArray, FloatArray

_DELTA = 1e-3
_LONGEST_STEP = 0.7
_SHORT_STEP = 0.02
_MAX_STEPS = 12


class Copula(ABC):
    """A family of copulas. It holds no state: parameters are passed in."""

    name: ClassVar[str]
    max_variables: ClassVar[float] = np.inf

    def scores(self, u: FloatArray) -> FloatArray:
        """Map probabilities in (0, 1) to the scale on which the density is cheap.

        The map has no parameters, so a caller can tabulate it once for all clusters.
        """
        return u

    @abstractmethod
    def logpdf(self, scores: FloatArray, params: FloatArray) -> FloatArray:
        """Return the log density of each row under each cluster's copula, (k, n)."""

    @abstractmethod
    def fit(self, scores: FloatArray, weights: FloatArray, start: FloatArray | None) -> FloatArray:
        """Estimate each cluster's parameters; ``start`` need not be admissible."""

    @abstractmethod
    def sample(self, params: FloatArray, n: int, d: int, rng: np.random.Generator) -> FloatArray:
        """Draw n rows of d uniforms from one cluster's copula."""

    @abstractmethod
    def kendall_tau(self, params: FloatArray, d: int) -> FloatArray:
        """Return Kendall's tau of each pair, (k, pairs), in upper-triangle order."""

    @abstractmethod
    def at_bound(self, params: FloatArray, d: int) -> BoolArray:
        """Say which clusters have a parameter at the edge of the allowed range."""

    @abstractmethod
    def parameter_names(self, variables: Sequence[str]) -> list[tuple[str, ...]]:
        """Name each of a cluster's parameters: its symbol, then the variables it joins."""

    def shrunk(
        self, params: FloatArray, sizes: FloatArray, d: int
    ) -> tuple[FloatArray, FloatArray]:
        """Return `fit`'s parameters with noise taken out, and each cluster's share of their df."""
        return params, np.full(len(params), float(params.shape[1]))

    def restrict(self, params: FloatArray, d: int, kept: Sequence[int]) -> FloatArray:
        """Return the parameters of the copula of the ``kept`` variables alone."""
        return params


class Independence(Copula):
    """Variables are independent within a cluster."""

    name = "independence"

    def logpdf(self, scores: FloatArray, params: FloatArray) -> FloatArray:
        return np.zeros((len(scores), scores.shape[2]))

    def fit(self, scores: FloatArray, weights: FloatArray, start: FloatArray | None) -> FloatArray:
        return np.empty((len(scores), 0))

    def sample(self, params: FloatArray, n: int, d: int, rng: np.random.Generator) -> FloatArray:
        return rng.random((n, d))

    def kendall_tau(self, params: FloatArray, d: int) -> FloatArray:
        return np.zeros((len(params), d * (d - 1) // 2))

    def at_bound(self, params: FloatArray, d: int) -> BoolArray:
        return np.zeros(len(params), dtype=bool)

    def parameter_names(self, variables: Sequence[str]) -> list[tuple[str, ...]]:
        return []


def newton_maximize(
    objective: Callable[[FloatArray], FloatArray], start: FloatArray, low: float, high: float
) -> FloatArray:
    """Maximise k smooth functions of one variable each, by bounded Newton steps.

    It stops after the first short step: the error left is of the order of that step
    squared, and the caller's next iteration starts from here.
    """
    point = np.minimum(np.maximum(start, low), high)
    for _ in range(_MAX_STEPS):
        below, here, above = objective(point - _DELTA), objective(point), objective(point + _DELTA)
        slope = (above - below) / (2 * _DELTA)
        curvature = (2 * here - above - below) / _DELTA**2
        # Raising the curvature caps the step, and points it uphill where the function is convex.
        step = slope / np.maximum(curvature, np.abs(slope) / _LONGEST_STEP + 1e-12)
        previous, point = point, np.minimum(np.maximum(point + step, low), high)
        if np.abs(point - previous).max() < _SHORT_STEP:
            break
    return point
