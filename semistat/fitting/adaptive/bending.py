"""One Gauss-Newton step in the warps."""

import numpy as np

from semistat._types import FloatArray
from semistat.fitting.adaptive.steps import Clusters, Expectation, precisions
from semistat.fitting.adaptive.table import Table, Warped
from semistat.numerics.adaptive import passes
from semistat.numerics.adaptive.pooling import Scatters

PRIOR_SD = 3.0
_LONGEST_STEP = 1.5
_STEEPEST = 12.0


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
    if gaps:
        changes, slope_changes = changes * table.seen, slope_changes * table.seen
        sizes, masses = counts @ table.seen.T + 1e-9, weights @ table.seen.T + 1e-9
    else:
        sizes, masses = counts.sum(axis=1, keepdims=True), weights.sum(axis=1, keepdims=True)
    local = counts @ slope_changes.T
    common = local.sum(axis=0) / sizes.sum(axis=0)
    following = np.maximum(scatters.own_shares[:, None], scatters.floor_shares)
    stretches = following * local / sizes + (1 - following) * common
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
    return gradient - warped.warps.bends / PRIOR_SD**2, curvature + np.eye(p) / PRIOR_SD**2


def stepped(bends: FloatArray, gradient: FloatArray, curvature: FloatArray, free: np.ndarray) -> FloatArray:
    """The bends after a bounded step in those that are `free`; the others become 0."""
    target = (gradient + curvature[:, ~free] @ bends[~free])[free]
    step = np.linalg.solve(curvature[free][:, free], target)
    moved = np.zeros(len(bends))
    moved[free] = bends[free] + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
    return np.clip(moved, -_STEEPEST, _STEEPEST)
