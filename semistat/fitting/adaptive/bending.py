"""One Gauss-Newton step in the warps."""

import numpy as np

from semistat._types import BoolArray, FloatArray
from semistat.fitting.adaptive.steps import Clusters, Expectation, precisions
from semistat.fitting.adaptive.table import Table, Warped
from semistat.numerics.adaptive import passes
from semistat.numerics.adaptive.pooling import Scatters

PRIOR_SD = 3.0
_LONGEST_STEP = 1.5
_STEEPEST = 12.0
_SIGNIFICANT = 4.0  # Chi-square on one degree of freedom, at about the 5% level.


def bending_slopes(
    table: Table,
    warped: Warped,
    clusters: Clusters,
    scatters: Scatters,
    expectation: Expectation,
    pulls: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The gradient and the curvature of the log-likelihood in the bends, with their prior.

    A cluster's centre moves with the warp. Its scatter stretches with it as far as it is the
    cluster's own, or is held up by rounding.
    """
    gaps, p = table.gaps, table.p
    changes, slope_changes = (each.T for each in warped.warps.derivatives(table.x.T))
    counts, weights = expectation.posterior * table.weights, pulls * table.weights
    weights *= (counts.sum(axis=1) / weights.sum(axis=1))[:, None]
    if gaps:
        changes, slope_changes = changes * table.seen, slope_changes * table.seen
        sizes, masses = counts @ table.seen.T + 1e-9, weights @ table.seen.T + 1e-9
    else:
        sizes, masses = counts.sum(axis=1, keepdims=True), weights.sum(axis=1, keepdims=True)
    local = counts @ slope_changes.T
    common = local.sum(axis=0) / sizes.sum(axis=0)
    own = scatters.own_shares[:, None]
    stretches = own * local / sizes + (1 - own) * common
    if scatters.floor_shares.any():
        floors = np.broadcast_to(warped.floors, changes.shape)
        bound = counts.sum(axis=0, keepdims=True) if (scatters.volumes == 1).all() else counts
        with_floors = bound @ (floors * slope_changes).T / (bound @ floors.T)
        stretches = np.where(scatters.floor_shares > 0, with_floors, stretches)
    sums = passes.change_moments(
        warped.y,
        table.design.rows,
        clusters.coefficients,
        gaps.starts,
        gaps.columns,
        expectation.geometry.fills,
        weights,
        np.ascontiguousarray(changes),
        weights @ changes.T / masses,
        stretches,
    )
    metrics = precisions(scatters)
    gradient = (local - sizes * stretches - (metrics * sums[:, :, :p]).sum(axis=2)).sum(axis=0)
    curvature = (metrics * sums[:, :, p:]).sum(axis=0)
    # Gauss-Newton alone sees a third of the curvature. The rest is the variance of the log slopes.
    rest = slope_changes**2 @ table.weights - (local**2 / sizes).sum(axis=0)
    return gradient - warped.warps.bends / PRIOR_SD**2, curvature + np.diag(rest + PRIOR_SD**-2)


class Bender:
    """Takes the steps. Where one turns back, as it can at a rounding floor, later ones are shorter."""

    def __init__(self, free: BoolArray) -> None:
        self.free, self._last, self._lengths = free, np.zeros(len(free)), np.ones(len(free))

    def stepped(self, bends: FloatArray, gradient: FloatArray, curvature: FloatArray) -> FloatArray:
        """The new bends. Those that are not free become 0."""
        free, step = self.free, np.zeros(len(bends))
        target = (gradient + curvature[:, ~free] @ bends[~free])[free]
        step[free] = np.linalg.solve(curvature[free][:, free], target)
        overshot = step * self._last < -0.3 * self._last**2
        self._lengths = np.minimum(self._lengths * np.where(overshot, 0.5, 1.1), 1.0)
        self._last = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        return free * bounded(bends + self._last * self._lengths)


def needed(bends: FloatArray, curvature: FloatArray) -> BoolArray:
    """The warps that are left when the least significant is dropped, again and again."""
    kept, bends = bends != 0, bends.copy()
    covariance = np.zeros_like(curvature)
    covariance[np.ix_(kept, kept)] = np.linalg.inv(curvature[np.ix_(kept, kept)])
    while kept.any():
        statistics = np.where(kept, bends**2 / np.where(kept, np.diag(covariance), 1), np.inf)
        if statistics[weakest := statistics.argmin()] > _SIGNIFICANT:
            break
        slopes = covariance[weakest] / covariance[weakest, weakest]
        bends -= slopes * bends[weakest]
        covariance -= np.outer(slopes, covariance[weakest])
        kept[weakest] = False
    return kept


def bounded(bends: FloatArray) -> FloatArray:
    return np.clip(bends, -_STEEPEST, _STEEPEST)
