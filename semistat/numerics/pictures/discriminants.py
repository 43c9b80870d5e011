"""How well clusters are told apart in one or two coordinates, and the plane that does it best.

A cloud is a sample of one cluster's rows. Two clusters are compared by the Bhattacharyya distance
between Gaussians with their means and covariances. Every pair counts alike, whatever its size, and
a pair that is already clear gains little from more room. So neither a small cluster nor a distant
one spoils the view of the others, as they do in Fisher's discriminant coordinates.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from scipy import special

from semistat._types import FloatArray, IntArray
from semistat.numerics.columns.scaling import robust_standardization

_KEPT_SHARE = 0.95  # Of a cloud's rows, so that a heavy tail does not decide its shape.
_POOLED_SHARE = 0.3  # Of each covariance: in a plot, location separates more than spread does.
_RIDGE = 0.01
_LEAST_SPREAD = 1e-4  # Of the spread between the clusters.


@dataclass(frozen=True, eq=False)
class ClusterMoments:
    means: FloatArray  # (k, p)
    covariances: FloatArray  # (k, p, p)

    @classmethod
    def of(cls, clouds: Sequence[FloatArray]) -> Self:
        trimmed = [_trimmed(cloud) for cloud in clouds]
        means = np.array([core.mean(axis=0) for core in trimmed])
        own = np.array([np.atleast_2d(np.cov(core.T)) for core in trimmed])
        pooled = own.mean(axis=0)
        ridge = _RIDGE * np.diag(pooled) + _LEAST_SPREAD**2 * means.var(axis=0)
        blended = (1 - _POOLED_SHARE) * own + _POOLED_SHARE * pooled
        return cls(means, blended + np.diag(np.where(ridge > 0, ridge, 1.0)))

    def along(self, axes: FloatArray) -> Self:
        """The moments of ``rows @ axes``."""
        return type(self)(self.means @ axes, axes.T @ self.covariances @ axes)

    def distances(self) -> FloatArray:
        """The Bhattacharyya distance of each pair, in the order of `np.triu_indices`."""
        first, second = np.triu_indices(len(self.means), 1)
        gap = self.means[first] - self.means[second]
        common = (self.covariances[first] + self.covariances[second]) / 2
        apart = np.sum(gap * np.linalg.solve(common, gap[..., None])[..., 0], axis=1)
        sizes = np.linalg.slogdet(self.covariances)[1]
        return apart / 8 + np.linalg.slogdet(common)[1] / 2 - (sizes[first] + sizes[second]) / 4

    def confusion(self) -> float:
        """Roughly the share of a cluster that lies on another's side."""
        errors = special.ndtr(-np.sqrt(2 * np.maximum(self.distances(), 0)))
        return float(2 * errors.sum() / len(self.means))


def column_overlaps(clouds: Sequence[FloatArray]) -> FloatArray:
    """For each column, the mean Bhattacharyya coefficient of the pairs: 1 if they coincide."""
    places, spreads = np.swapaxes([robust_standardization(cloud) for cloud in clouds], 0, 1)
    overlaps = []
    for a, b in combinations(range(len(clouds)), 2):
        both = np.hypot(spreads[a], spreads[b])
        alike = np.sqrt(2 * (spreads[a] / both) * (spreads[b] / both))
        overlaps.append(alike * np.exp(-(((places[a] - places[b]) / both) ** 2) / 4))
    return np.mean(overlaps, axis=0)


def share_overlap(shares: FloatArray) -> float:
    """The same for a category, from each cluster's probabilities of its levels, (k, levels)."""
    roots = np.sqrt(shares)
    return float((roots @ roots.T)[np.triu_indices(len(shares), 1)].mean())


def best_pair(moments: ClusterMoments) -> tuple[IntArray, float]:
    """The two columns that separate the clusters best, and their confusion."""
    unit = np.eye(moments.means.shape[1])
    pairs = np.array(list(combinations(range(len(unit)), 2)))
    confusions = [moments.along(unit[:, pair]).confusion() for pair in pairs]
    return pairs[np.argmin(confusions)], min(confusions)


def best_plane(moments: ClusterMoments) -> FloatArray:
    """Axes (p, 2) that minimise the pairs' overlap. Within a cluster, each has a spread near 1."""
    from scipy.optimize import minimize

    pooled = moments.covariances.mean(axis=0)
    spread = np.sqrt(np.diag(pooled))
    root = np.linalg.cholesky(pooled / np.outer(spread, spread))
    whitener = np.linalg.inv(root).T / spread[:, None]
    white = moments.along(whitener)
    searches = [
        minimize(_overlap, start.ravel(), (white,), "L-BFGS-B", True, options={"maxiter": 100})
        for start in _starting_planes(white.means)
    ]
    plane = np.linalg.qr(min(searches, key=lambda search: search.fun).x.reshape(-1, 2))[0]
    centred = (white.means - white.means.mean(axis=0)) @ plane
    return whitener @ plane @ np.linalg.svd(centred)[2].T


def _trimmed(cloud: FloatArray) -> FloatArray:
    location, scale = robust_standardization(cloud)
    lengths = np.square((cloud - location) / scale).sum(axis=1)
    return cloud[lengths <= np.quantile(lengths, _KEPT_SHARE)]


def _starting_planes(means: FloatArray) -> list[FloatArray]:
    """Fisher's plane, and those that weigh the close pairs more and more."""
    first, second = np.triu_indices(len(means), 1)
    gaps = means[first] - means[second]
    lengths = np.maximum(np.linalg.norm(gaps, axis=1, keepdims=True), 1.0)
    weighted = (gaps / lengths**power for power in (0, 1, 2))
    return [np.linalg.eigh(each.T @ each)[1][:, -2:] for each in weighted]


def _overlap(flat: FloatArray, moments: ClusterMoments) -> tuple[float, FloatArray]:
    """The log of the pairs' summed Bhattacharyya coefficients in a plane, and its gradient."""
    axes = flat.reshape(-1, 2)
    seen, (first, second) = moments.along(axes), np.triu_indices(len(moments.means), 1)
    gap, projected = moments.means[first] - moments.means[second], moments.covariances @ axes
    inverse = np.linalg.inv((seen.covariances[first] + seen.covariances[second]) / 2)
    common = (projected[first] + projected[second]) / 2
    own = projected @ np.linalg.inv(seen.covariances)
    solved = inverse @ (gap @ axes)[..., None]
    slopes = (gap[..., None] - common @ solved) @ solved.transpose(0, 2, 1) / 4
    slopes += common @ inverse - (own[first] + own[second]) / 2
    distances = seen.distances()
    gradient = -np.tensordot(special.softmax(-distances), slopes, 1)
    return float(special.logsumexp(-distances)), gradient.ravel()
