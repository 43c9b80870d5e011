"""The separation penalty: Huber k-means in a metric of fixed determinant.

Each row has its own mean b, and the objective is ``|x - b|^2 / 2 + lam * min_c |b - m_c|`` summed
over the rows. The best b is x soft-thresholded toward the nearest centre, which leaves Huber's loss
of the distance to that centre.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.numerics.partition.kmeans import cluster_medians

# Huber's loss is unbounded, so one outlier could distort the metric. It is held level past this
# many times lam.
LOSS_CAP = 10.0
_RIDGE = 1e-12


@dataclass(frozen=True, eq=False)
class ClusterMetric:
    """Centres, and a metric in which the distance is ``|whitener @ (x - center)|``."""

    centers: FloatArray  # (k, p)
    whitener: FloatArray  # (p, p), lower triangular with determinant 1

    def squared_radii(self, x: FloatArray) -> FloatArray:
        return cdist(x @ self.whitener.T, self.centers @ self.whitener.T, "sqeuclidean")

    def rounding_radius(self, rounding: FloatArray) -> float:
        """What rounding errors with these variances add, on average, to a squared radius."""
        return float((self.whitener**2).sum(axis=0) @ rounding)

    def moved_from(self, other: "ClusterMetric", spread: float) -> float:
        """The largest change, with the centres' measured in units of `spread`."""
        shift = (self.centers - other.centers) @ self.whitener.T
        turn = self.whitener @ triangular_inverse(other.whitener) - np.eye(len(self.whitener))
        return max(np.abs(shift).max() / spread, np.abs(turn).max())


def triangular_inverse(lower: FloatArray) -> FloatArray:
    return lapack.dtrtri(lower, lower=1)[0]


def initial_metric(x: FloatArray, labels: IntArray, k: int, rounding: FloatArray) -> ClusterMetric:
    """A robust first metric for a partition."""
    if np.bincount(labels, minlength=k).min() == 0:
        raise FitFailure("a cluster emptied")
    centers = cluster_medians(x, labels, k)
    residuals = x - centers[labels]
    squares = np.einsum("ij,ij->i", residuals, residuals) + rounding.sum()
    weights = np.minimum(1.0, np.median(squares) / squares)
    return ClusterMetric(centers, _unit_whitener(residuals, weights, rounding))


def nearest(
    x: FloatArray, metric: ClusterMetric, rounding: FloatArray
) -> tuple[IntArray, FloatArray]:
    """Each row's nearest centre, and its distance."""
    squares = metric.squared_radii(x)
    labels = squares.argmin(axis=1)
    return labels, np.sqrt(squares[np.arange(len(x)), labels] + metric.rounding_radius(rounding))


def descend(
    x: FloatArray, labels: IntArray, radii: FloatArray, k: int, lam: float, rounding: FloatArray
) -> ClusterMetric:
    """One reweighted step in the centres and the metric. It never raises the objective."""
    weights = np.where(radii < LOSS_CAP * lam, np.minimum(1.0, lam / radii), 0.0)
    membership = (labels == np.arange(k)[:, None]) * weights
    totals = membership.sum(axis=1)
    if not totals.all():
        raise FitFailure("a cluster emptied")
    centers = membership @ x / totals[:, None]
    return ClusterMetric(centers, _unit_whitener(x - centers[labels], weights, rounding))


def separate(
    x: FloatArray, metric: ClusterMetric, rounding: FloatArray, max_iter: int, tol: float
) -> tuple[ClusterMetric, bool]:
    """Block descent with lam at the median radius. Also returns whether it converged."""
    k, p = metric.centers.shape
    for _ in range(max_iter):
        labels, radii = nearest(x, metric, rounding)
        lam = float(np.partition(radii, len(radii) // 2)[len(radii) // 2])
        previous, metric = metric, descend(x, labels, radii, k, lam, rounding)
        if metric.moved_from(previous, lam / np.sqrt(p)) < tol:
            return metric, True
    return metric, False


def _unit_whitener(residuals: FloatArray, weights: FloatArray, rounding: FloatArray) -> FloatArray:
    scatter = (residuals.T * weights) @ residuals / weights.sum()
    scatter[np.diag_indices_from(scatter)] += rounding + _RIDGE * np.diag(scatter)
    root, failed = lapack.dpotrf(scatter, lower=1)
    if failed:
        raise FitFailure("the scatter became singular")
    return triangular_inverse(root) * np.exp(np.log(np.diag(root)).mean())
