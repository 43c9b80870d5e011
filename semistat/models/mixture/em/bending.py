"""One Gauss-Newton step in the warps."""

from typing import NamedTuple

import numpy as np

from semistat._types import BoolArray, FloatArray
from semistat.models.mixture.em.steps import Clusters, Expectation, precisions
from semistat.models.mixture.em.table import Table, Warped
from semistat.numerics.adaptive import passes
from semistat.numerics.adaptive.pooling import Scatters
from semistat.numerics.adaptive.warps import BEND_SD

_LONGEST_STEP = 1.5
_STEEPEST = 12.0
_NO_BEND = 1e-6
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
    changes, slope_changes = warped.warps.derivatives(table.x)
    counts, weights = table.weighted(expectation.posterior), table.weighted(pulls)
    sizes, masses = (
        (expectation.posterior @ table.weights)[:, None],
        (pulls @ table.weights)[:, None],
    )
    weights, masses = weights * (sizes / masses), sizes
    if gaps:
        changes *= table.seen
        slope_changes *= table.seen
        sizes, masses = counts @ table.seen.T + 1e-9, weights @ table.seen.T + 1e-9
    local = counts @ slope_changes.T
    common = local.sum(axis=0) / sizes.sum(axis=0)
    own = scatters.own_shares[:, None]
    stretches = own * local / sizes + (1 - own) * common
    if scatters.floor_shares.any():
        floors = warped.floors if warped.floors.shape[1] > 1 else np.ones(changes.shape)
        bound = table.weights[None] if (scatters.volumes == 1).all() else counts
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
        changes,
        weights @ changes.T / masses,
        stretches,
    )
    metrics = precisions(scatters)
    gradient = (local - sizes * stretches - (metrics * sums[:, :, :p]).sum(axis=2)).sum(axis=0)
    curvature = (metrics * sums[:, :, p:]).sum(axis=0)
    # Gauss-Newton alone sees a third of the curvature. The rest is the variance of the log slopes.
    rest = np.square(slope_changes, out=slope_changes) @ table.weights - (local**2 / sizes).sum(
        axis=0
    )
    return gradient - warped.warps.bends / BEND_SD**2, curvature + np.diag(rest + BEND_SD**-2)


class Bender(NamedTuple):
    """Where a step turns back, as it can at a rounding floor, the later ones are shorter."""

    free: BoolArray
    last: FloatArray | float = 0.0
    lengths: FloatArray | float = 1.0

    def stepped(
        self, bends: FloatArray, gradient: FloatArray, curvature: FloatArray
    ) -> tuple["Bender", FloatArray]:
        """The next bender and the new bends. Those that are not free become 0."""
        free = self.free
        target = (gradient + curvature @ (bends * ~free)) * free
        step = np.linalg.solve(np.where(free & free[:, None], curvature, np.eye(len(free))), target)
        overshot = step * self.last < -0.3 * self.last**2
        lengths = np.minimum(self.lengths * np.where(overshot, 0.5, 1.1), 1.0)
        step = np.minimum(np.maximum(step, -_LONGEST_STEP), _LONGEST_STEP)
        return Bender(free, step, lengths), self.bounded(bends + step * lengths)

    def bounded(self, bends: FloatArray) -> FloatArray:
        kept = self.free & (np.abs(bends) > _NO_BEND)
        return np.where(kept, np.minimum(np.maximum(bends, -_STEEPEST), _STEEPEST), 0.0)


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
