"""The exterior-point algorithm of Nong and Ng (2019, Section 3).

Each difference gets a free copy theta, tied to it by (beta / 2) (difference - theta)^2, and beta
doubles. Two shortcuts leave every stage's minimiser as it is: the Lagrange multipliers are solved
for and not penalised, and each Newton step allows for the soft-thresholding of theta that follows.
"""

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray
from semistat.numerics.empirical.likelihood import EmpiricalLikelihood
from semistat.numerics.fusion.graph import Graph, tie_means

_FINAL_BETA = 1e10  # The last beta, over the curvature of a typical likelihood.
_NEWTON_STEPS = 100


def solve_exterior(likelihood: EmpiricalLikelihood, graph: Graph, lam: float) -> FloatArray:
    errors = likelihood.samples.standard_errors
    stage = _Stage(likelihood, graph, lam)
    values = likelihood.refit(graph.node_of)
    beta = 1 / errors.max() ** 2
    while beta < _FINAL_BETA / np.median(errors) ** 2:
        values, beta = stage.minimise(values, beta), 2 * beta
    return tie_means(values[graph.node_of], 1e-6 * errors)


class _Stage:
    """The smooth problem at one beta, with theta at its minimum given the values."""

    def __init__(self, likelihood: EmpiricalLikelihood, graph: Graph, lam: float) -> None:
        self._likelihood, self._node_of = likelihood, graph.node_of
        self._limits = lam * graph.matrix()

    def minimise(self, values: FloatArray, beta: float) -> FloatArray:
        # The ties multiply the values' rounding errors by beta.
        noise = beta * (1e-14 * np.abs(values).max() * len(values)) ** 2
        for _ in range(_NEWTON_STEPS):
            gradient, curvatures, tied = self._derivatives(values, beta)
            hessian = np.diag(curvatures + beta * tied.sum(axis=1)) - beta * tied
            step = -np.linalg.solve(hessian, gradient)
            descent = float(-gradient @ step)
            if descent < 1e-16 + noise:
                return values
            values = values + self._step_length(values, step, descent, beta) * step
        raise FitFailure("the exterior-point algorithm did not converge")

    def _derivatives(self, values: FloatArray, beta: float) -> tuple[FloatArray, ...]:
        """The gradient, the likelihood's curvatures, and the pairs whose theta is 0."""
        terms = self._likelihood.at(values[self._node_of])
        coupling = beta * (values[:, None] - values)
        slopes = np.bincount(self._node_of, terms.slope)
        gradient = slopes + np.clip(coupling, -self._limits, self._limits).sum(axis=1)
        tied = (np.abs(coupling) < self._limits).astype(float)
        return gradient, np.bincount(self._node_of, terms.curvature).astype(float), tied

    def _step_length(
        self, values: FloatArray, step: FloatArray, descent: float, beta: float
    ) -> float:
        """Bisect on the slope along the step, which stays accurate where the objective does not."""
        short, long, length = 0.0, 1.0, 1.0
        for _ in range(60):
            gradient = self._derivatives(values + length * step, beta)[0]
            slope = float(gradient @ step) if np.isfinite(gradient).all() else np.inf
            if abs(slope) < 0.1 * descent or (length == 1 and slope < 0):
                return length
            short, long = (length, long) if slope < 0 else (short, length)
            length = (short + long) / 2
        return short
