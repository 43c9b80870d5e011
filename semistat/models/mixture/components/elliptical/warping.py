"""One Gauss-Newton step in the warps."""

from typing import NamedTuple

import numpy as np

from semistat._types import BoolArray, FloatArray
from semistat.models.mixture.components.elliptical.parameters import Elliptical
from semistat.models.mixture.components.elliptical.rows import NumericRows, Warped
from semistat.numerics.adaptive import passes
from semistat.numerics.adaptive.warps import BEND_SD

_LONGEST_STEP = 1.5
_STEEPEST = 12.0
_REGROWING_STEPS = 50
_NO_BEND = 1e-6
_SIGNIFICANT = 4.0  # Chi-square on one degree of freedom, at about the 5% level.


def slopes(
    rows: NumericRows,
    warped: Warped,
    parameters: Elliptical,
    posterior: FloatArray,
    weights: FloatArray,
    fills: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The gradient and the curvature of the log-likelihood in the bends, with their prior.

    A cluster's centre moves with the warp. Its scatter stretches with it as far as it is the
    cluster's own, or is set by the variance floor.
    """
    gaps, p, units, scatters = rows.gaps, rows.p, rows.units, parameters.scatters
    changes, slope_changes = parameters.warps.derivatives(rows.x)
    sizes, masses = (posterior @ units.weights)[:, None], (weights @ units.weights)[:, None]
    counts, weights = units.weighted(posterior), units.weighted(weights)
    weights, masses = weights * (sizes / masses), sizes
    if gaps:
        changes *= rows.seen
        slope_changes *= rows.seen
        sizes, masses = counts @ rows.seen.T + 1e-9, weights @ rows.seen.T + 1e-9
    local = counts @ slope_changes.T
    common = local.sum(axis=0) / sizes.sum(axis=0)
    own = scatters.own_shares[:, None]
    stretches = own * local / sizes + (1 - own) * common
    if scatters.floor_shares.any():
        floors = warped.floors if warped.floors.shape[1] > 1 else np.ones(changes.shape)
        bound = units.weights[None] if (scatters.volumes == 1).all() else counts
        with_floors = bound @ (floors * slope_changes).T / (bound @ floors.T)
        stretches = np.where(scatters.floor_shares > 0, with_floors, stretches)
    sums = passes.change_moments(
        warped.y,
        rows.design.rows,
        parameters.coefficients,
        gaps.starts,
        gaps.columns,
        fills,
        weights,
        changes,
        weights @ changes.T / masses,
        stretches,
    )
    metrics = scatters.precisions
    gradient = (local - sizes * stretches - (metrics * sums[:, :, :p]).sum(axis=2)).sum(axis=0)
    curvature = (metrics * sums[:, :, p:]).sum(axis=0)
    # Gauss-Newton alone sees a third of the curvature. The rest is the variance of the log slopes.
    rest = np.square(slope_changes, out=slope_changes) @ units.weights
    rest -= (local**2 / sizes).sum(axis=0)
    return gradient - parameters.warps.bends / BEND_SD**2, curvature + np.diag(rest + BEND_SD**-2)


class WarpStep(NamedTuple):
    """Damped steps: after one that reverses, as at a variance floor, the later ones are shorter."""

    free: BoolArray
    last: FloatArray | float = 0.0
    lengths: FloatArray | float = 1.0
    taken_so_far: int = 0

    @property
    def is_late(self) -> bool:
        return self.taken_so_far >= _REGROWING_STEPS

    def taken(
        self, bends: FloatArray, gradient: FloatArray, curvature: FloatArray
    ) -> tuple["WarpStep", FloatArray]:
        """The next step and the new bends. Those that are not free become 0."""
        free = self.free
        target = (gradient + curvature @ (bends * ~free)) * free
        step = np.linalg.solve(np.where(free & free[:, None], curvature, np.eye(len(free))), target)
        # Late in a run they no longer grow again, or a cycle would never die out.
        regrowth = 1.0 if self.is_late else 1.1
        overshot = step * self.last < -0.3 * self.last**2
        lengths = np.minimum(self.lengths * np.where(overshot, 0.5, regrowth), 1.0)
        step = np.minimum(np.maximum(step, -_LONGEST_STEP), _LONGEST_STEP)
        return WarpStep(free, step, lengths, self.taken_so_far + 1), self.bounded(
            bends + step * lengths
        )

    def bounded(self, bends: FloatArray) -> FloatArray:
        kept = self.free & (np.abs(bends) > _NO_BEND)
        return np.where(kept, np.minimum(np.maximum(bends, -_STEEPEST), _STEEPEST), 0.0)


def needed(bends: FloatArray, curvature: FloatArray) -> BoolArray:
    """The warps that backward elimination by Wald tests keeps."""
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
