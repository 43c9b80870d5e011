"""Quasi-Newton steps in the centres, the scatter and the proportions, for a fixed generator."""

import numpy as np
from scipy import optimize
from scipy.spatial.distance import cdist

from semistat._types import FloatArray, IntArray
from semistat.numerics.density.kernel_generator import KernelGenerator
from semistat.numerics.partition.huber_kmeans import ClusterMetric, triangular_inverse

_STEPS = 2
# The generator describes the present radii only, so a step may not go far from them. A longer
# one can land a centre inside a neighbouring shell-shaped cluster.
_LONGEST_STEP = 0.5


class PseudoLikelihood:
    """The mean negative log pseudo-likelihood near a metric, with its analytic gradient.

    Its argument is a step: the change in the whitened centres, in a triangular factor of
    determinant 1, and in the log proportions. Each is scaled by its Fisher information, so that
    the gradient is nearly the Newton step.
    """

    def __init__(
        self,
        z: FloatArray,
        rounding: FloatArray,
        metric: ClusterMetric,
        proportions: FloatArray,
        generator: KernelGenerator,
        labels: IntArray | None,
    ) -> None:
        """With `labels`, each row counts in its own cluster alone."""
        (n, p), k = z.shape, len(proportions)
        self.whitener, self.generator = metric.whitener, generator
        self.log_proportions = np.log(proportions)
        self.points, self.centers = z @ metric.whitener.T, metric.centers @ metric.whitener.T
        self.rounding_root = metric.whitener * np.sqrt(rounding)
        self.log_mask = (
            np.zeros((1, k)) if labels is None else np.where(np.eye(k)[labels], 0, -np.inf)
        )
        self.lower = np.nonzero(np.tri(p, k=-1))

        shift = metric.rounding_radius(rounding)
        self.starting_llf, self.posterior, weights = generator.score(
            self.points, self.centers, self.log_proportions + self.log_mask, shift
        )
        d = cdist(self.points, self.centers, "sqeuclidean") + shift
        squared_score = 4 * weights**2 * d / np.maximum(self.posterior, 1e-100)
        location = squared_score.sum() / (n * p)
        shape = np.vdot(squared_score, d) / (n * p * (p + 2))
        information = [
            np.repeat(location * proportions, p),
            np.full(p, 2 * shape),
            np.full(len(self.lower[0]), shape),
            proportions,
        ]
        self.units = np.concatenate(information) ** -0.5
        self.starting_gradient = self._gradient(
            self.points, self.centers, np.eye(p), self.log_proportions, weights
        )

    def unpacked(self, step: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The whitened centres, the triangular factor and the log proportions after a step."""
        k, p = self.centers.shape
        change = step * self.units
        stretch = change[k * p : k * p + p]
        factor = np.diag(np.exp(stretch - stretch.sum() / p))
        factor[self.lower] = change[k * p + p : -k]
        logits = self.log_proportions + change[-k:]
        centers = self.centers + change[: k * p].reshape(k, p)
        return centers, factor, logits - np.log(np.exp(logits).sum())

    def __call__(self, step: FloatArray) -> tuple[float, FloatArray]:
        n = len(self.points)
        if not step.any():
            return -self.starting_llf / n, self.starting_gradient
        centers, factor, log_proportions = self.unpacked(step)
        points, centers = self.points @ factor.T, centers @ factor.T
        shift = float(((factor @ self.rounding_root) ** 2).sum())
        total, self.posterior, weights = self.generator.score(
            points, centers, log_proportions + self.log_mask, shift
        )
        return -total / n, self._gradient(points, centers, factor, log_proportions, weights)

    def _gradient(
        self,
        points: FloatArray,
        centers: FloatArray,
        factor: FloatArray,
        log_proportions: FloatArray,
        weights: FloatArray,
    ) -> FloatArray:
        n, p = points.shape
        ones, noise = np.ones(n), factor @ self.rounding_root
        by_center = weights.T @ points - (ones @ weights)[:, None] * centers
        by_row = (weights @ np.ones(len(centers)))[:, None] * points - weights @ centers
        spread = by_row.T @ points - by_center.T @ centers + weights.sum() * noise @ noise.T
        by_factor = -2 * spread @ triangular_inverse(factor).T
        by_stretch = by_factor.diagonal() * factor.diagonal()
        gradient = [
            (2 * by_center @ factor).ravel(),
            by_stretch - by_stretch.sum() / p,
            by_factor[self.lower],
            ones @ self.posterior - n * np.exp(log_proportions),
        ]
        return np.concatenate(gradient) * (self.units / -n)

    def ascend(self, tol: float) -> tuple[ClusterMetric, FloatArray, FloatArray]:
        """The metric, the proportions and the posterior after a few steps uphill."""
        # L-BFGS first tries a step of length 1. In this scale, that is the Fisher scoring step.
        scale = max(float(np.linalg.norm(self.starting_gradient)), 1e-12)

        def bounded(free: FloatArray) -> FloatArray:
            return _LONGEST_STEP * np.tanh(free * (scale / _LONGEST_STEP))

        def objective(free: FloatArray) -> tuple[float, FloatArray]:
            step = bounded(free)
            value, gradient = self(step)
            return value / scale**2, gradient * (1 - (step / _LONGEST_STEP) ** 2) / scale

        options = {"maxiter": _STEPS, "gtol": 0.3 * tol / scale, "ftol": 0}
        origin = np.zeros(len(self.units))
        found = optimize.minimize(objective, origin, jac=True, method="L-BFGS-B", options=options)
        centers, factor, log_proportions = self.unpacked(bounded(found.x))
        metric = ClusterMetric(
            centers @ triangular_inverse(self.whitener).T, factor @ self.whitener
        )
        return metric, np.exp(log_proportions), self.posterior
