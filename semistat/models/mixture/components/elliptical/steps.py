"""The arithmetic of the elliptical E-step and M-step. Arrays by cluster and row are (k, n)."""

from typing import NamedTuple

import numpy as np

from semistat._types import FloatArray
from semistat.models.mixture.components.base import Responsibilities
from semistat.models.mixture.components.elliptical.parameters import Elliptical, Regularization
from semistat.models.mixture.components.elliptical.rows import NumericRows, Warped
from semistat.numerics.adaptive import passes
from semistat.numerics.adaptive.leave_one_out import left_out_distances
from semistat.numerics.adaptive.pooling import (
    Scatters,
    pooled_scatters,
    regressions,
    toward_factors,
)
from semistat.numerics.adaptive.shared_slopes import shared_regressions

_NO_ROWS = np.empty(0, dtype=np.intp)


class Moments(NamedTuple):
    """What an M-step finds, before the scatters are regularised."""

    squares: FloatArray  # (k, p, p)
    divisors: FloatArray  # (k,)
    sizes: FloatArray  # (k,)
    floors: FloatArray  # (k, p)
    design_roots: FloatArray  # (k, d, d), which give the leverages
    weights: FloatArray  # Of each unit: its posterior times the tail's weight.

    def scatters(self, regularization: Regularization) -> Scatters:
        (pooling, shared, shrinkage, factors), squares = regularization, self.squares
        if factors and shrinkage:
            squares, shrinkage = toward_factors(squares, factors, shrinkage), 0.0
        prior_rows = pooling * self.floors.shape[1]
        return pooled_scatters(squares, *self[1:4], prior_rows, shared, shrinkage)


class Distances(NamedTuple):
    """The part of an E-step that does not depend on the tail."""

    squared: FloatArray  # Mahalanobis
    log_scales: (
        FloatArray | float
    )  # Half the log determinant of the scatter; it broadcasts to (k, n).
    fills: FloatArray  # (k, gaps) the expected residual in each gap


def weighted_moments(
    rows: NumericRows,
    warped: Warped,
    coefficients: FloatArray,
    scatters: Scatters | None,
    given: Responsibilities,
    weights: FloatArray,
    fills: FloatArray,
    shared_slopes: bool,
    unexplained: FloatArray | None = None,
) -> tuple[FloatArray, Moments]:
    """The new coefficients and the moments about them. A start has no earlier `scatters`.

    `unexplained` is what the `fills` leave out of the squares; by default that of gaps.
    """
    (posterior, sizes, unbiased), gaps, z, units = given, rows.gaps, rows.design.rows, rows.units
    counts = units.weighted(posterior)
    masses = counts if weights is posterior else units.weighted(weights)
    sums = passes.moments(warped.y, z, coefficients, gaps.starts, gaps.columns, fills, masses)
    steps, squares, roots = solve_regressions(rows, sums, scatters, shared_slopes)
    if unexplained is not None:
        squares += unexplained
    elif gaps and scatters is not None:
        squares += gaps.unexplained(scatters.precisions, counts)
    elif gaps:
        diagonals = np.einsum("cjj->cj", squares)
        diagonals *= sizes[:, None] / np.maximum(counts @ rows.seen.T, 1e-3 * sizes[:, None])

    # Dividing by the weights, not the rows, has the same fixed point and reaches it sooner.
    divisors = sizes if weights is posterior else weights @ units.weights
    if unbiased:
        spent = 1 + (len(z) - 1) * sizes / units.total if shared_slopes else len(z)
        divisors = divisors * np.maximum(1 - spent / sizes, 0.3)
    if warped.floors.shape[1] == 1:
        floors = np.repeat(warped.floors.T, len(sizes), axis=0)
    else:
        floors = counts @ warped.floors.T / sizes[:, None]
    return coefficients + steps, Moments(squares, divisors, sizes, floors, roots, weights)


def solve_regressions(
    rows: NumericRows, sums: FloatArray, scatters: Scatters | None, shared_slopes: bool
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """As `regressions`, or with one set of slopes for all clusters."""
    (k, size, _), p, intercepts = sums.shape, rows.p, int(rows.design.has_intercept)
    if not shared_slopes or k == 1 or size == p + intercepts:
        return regressions(sums, p)
    metrics = np.broadcast_to(np.eye(p), (k, p, p)) if scatters is None else scatters.precisions
    return shared_regressions(sums, metrics, intercepts)


def distances(
    rows: NumericRows, y: FloatArray, parameters: Elliptical, moments: Moments | None
) -> Distances:
    """With the `moments` that the parameters came from, each row is measured as if left out."""
    gaps, z = rows.gaps, rows.design.rows
    coefficients, scatters = parameters.coefficients, parameters.scatters
    fills: FloatArray = np.empty((len(coefficients), 0))
    log_determinants = scatters.log_determinants[:, None]
    if gaps:
        fills, of_gaps = gaps.expected(y, z, coefficients, scatters.precisions)
        log_determinants = log_determinants + of_gaps
    squared = passes.squared_distances(
        y, z, coefficients, gaps.starts, gaps.columns, fills, scatters.whiteners
    )
    if moments is None:
        return Distances(squared, 0.5 * log_determinants, fills)
    ratios = left_out(squared, rows, parameters, moments)
    log_scales = np.log(ratios, out=ratios)
    log_scales += log_determinants
    log_scales *= 0.5
    return Distances(squared, log_scales, fills)


def left_out(
    squared: FloatArray, rows: NumericRows, parameters: Elliptical, moments: Moments
) -> FloatArray:
    """Overwrite the distances with leave-one-out ones, and return the determinants' ratios."""
    z, roots, scatters = rows.design.rows, moments.design_roots, parameters.scatters
    if parameters.is_regression:
        origin = np.zeros(roots.shape), _NO_ROWS, _NO_ROWS, np.empty((len(roots), 0))
        leverages = passes.squared_distances(z, z, *origin, roots)
    else:
        leverages = roots[:, 0] ** 2
    return left_out_distances(
        squared,
        moments.weights,
        rows.units.removed,
        leverages,
        np.ascontiguousarray(parameters.coefficients[:, 0]),
        moments.divisors,
        scatters.whiteners,
        scatters.own_shares,
        scatters.volumes,
        parameters.regularization.shrinkage,
    )
