"""The two steps of EM. Arrays by cluster and row are (k, n)."""

from typing import NamedTuple

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray
from semistat.inputs.mixtures.cases import UNKNOWN
from semistat.models.mixture.em.table import Table, Warped
from semistat.numerics.adaptive import categories, logit, passes
from semistat.numerics.adaptive.leave_one_out import divide_by_squared_shares, held_out_distances
from semistat.numerics.adaptive.pooling import Scatters, pooled_scatters, regressions
from semistat.numerics.adaptive.posterior import normalized
from semistat.numerics.adaptive.shared_slopes import shared_regressions
from semistat.numerics.adaptive.tails import Tail

_EMPTY_ROWS = 0.3
# In the search each cluster's proportion has this many rows added, so that a few odd rows do not
# take a cluster from a real group.
_PROPORTION_PRIOR_ROWS = 5.0
_NO_ROWS = np.empty(0, dtype=np.intp)


class Regularity(NamedTuple):
    """How far the clusters' scatters may differ from each other, and from a diagonal."""

    pooling: float = np.inf  # The pooled scatter counts as this many rows for each variable.
    shared: bool = True  # Even the volumes are equal.
    shrinkage: float = 0.0


class Clusters(NamedTuple):
    """The parameters, other than the scatters and the tail."""

    coefficients: FloatArray  # (k, d, p)
    sizes: FloatArray  # (k,) in rows
    logits: FloatArray | None  # (k, m)
    level_counts: tuple[FloatArray, FloatArray] | None  # (k, levels), and their variables' totals


class Statistics(NamedTuple):
    """What an M-step finds, before the scatters are regularised."""

    clusters: Clusters
    squares: FloatArray  # (k, p, p)
    divisors: FloatArray  # (k,)
    floors: FloatArray  # (k, p)
    design_roots: FloatArray  # (k, d, d), which give the leverages
    posterior: FloatArray  # What it was made from, ...
    pulls: FloatArray  # ... and that times the tail's weights.


class Geometry(NamedTuple):
    """The part of an E-step that does not depend on the tail."""

    distances: FloatArray
    offsets: FloatArray  # All else in the log joint density; it broadcasts to (k, n).
    fills: FloatArray  # (k, cells)


class Expectation(NamedTuple):
    geometry: Geometry
    posterior: FloatArray
    log_densities: FloatArray  # (n,), on the warped scale


def maximize(
    table: Table,
    warped: Warped,
    before: Clusters,
    scatters: Scatters | None,
    posterior: FloatArray,
    pulls: FloatArray,
    fills: FloatArray,
    *,
    shared_slopes: bool,
    unbiased: bool,
) -> Statistics:
    """`scatters` are those of the E-step; a start from labels has none."""
    gaps, z = table.gaps, table.design.rows
    counts, sizes = table.weighted(posterior), posterior @ table.weights
    if not min(sizes.tolist()) > _EMPTY_ROWS * table.largest_unit:
        raise FitFailure("a cluster emptied")
    weights = counts if pulls is posterior else table.weighted(pulls)
    sums = passes.moments(
        warped.y, z, before.coefficients, gaps.starts, gaps.columns, fills, weights
    )
    steps, squares, roots = solve_regressions(table, sums, scatters, shared_slopes)
    if gaps and scatters is not None:
        squares += gaps.unexplained(precisions(scatters), counts)
    elif gaps:
        diagonals = np.einsum("cjj->cj", squares)
        diagonals *= sizes[:, None] / np.maximum(counts @ table.seen.T, 1e-3 * sizes[:, None])

    # Dividing by the weights, not the rows, has the same fixed point and reaches it sooner.
    divisors = sizes if pulls is posterior else pulls @ table.weights
    if unbiased:
        spent = 1 + (len(z) - 1) * sizes / table.total if shared_slopes else len(z)
        divisors = divisors * np.maximum(1 - spent / sizes, 0.3)
    if warped.floors.shape[1] == 1:
        floors = np.repeat(warped.floors.T, len(sizes), axis=0)
    else:
        floors = counts @ warped.floors.T / sizes[:, None]

    logits = level_counts = None
    if table.membership is not None and before.logits is not None:
        logits = logit.improved(before.logits, table.membership.rows, counts)
    if table.codes is not None:
        level_counts = categories.level_counts(
            table.codes, table.n_levels, counts, table.level_prior
        )
    clusters = Clusters(before.coefficients + steps, sizes, logits, level_counts)
    return Statistics(clusters, squares, divisors, floors, roots, posterior, pulls)


def solve_regressions(
    table: Table, sums: FloatArray, scatters: Scatters | None, shared_slopes: bool
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """As `regressions`, or with one set of slopes for all clusters."""
    (k, size, _), p, intercepts = sums.shape, table.p, int(table.design.has_intercept)
    if not shared_slopes or k == 1 or size == p + intercepts:
        return regressions(sums, p)
    metrics = np.broadcast_to(np.eye(p), (k, p, p)) if scatters is None else precisions(scatters)
    return shared_regressions(sums, metrics, intercepts)


def regularized(statistics: Statistics, regularity: Regularity) -> Scatters:
    _, squares, divisors, floors, *_ = statistics
    prior_rows = regularity.pooling * max(floors.shape[1], 1)
    sizes = statistics.clusters.sizes
    return pooled_scatters(
        squares, divisors, sizes, floors, prior_rows, regularity.shared, regularity.shrinkage
    )


def measure(
    table: Table,
    y: FloatArray,
    clusters: Clusters,
    scatters: Scatters,
    held_out: tuple[Statistics, float] | None = None,
) -> Geometry:
    """With `held_out`, the statistics and the shrinkage, each row is measured as if left out."""
    gaps, z, k = table.gaps, table.design.rows, len(clusters.sizes)
    fills: FloatArray = np.empty((k, 0))
    log_determinants = scatters.log_determinants[:, None]
    if gaps:
        fills, of_gaps = gaps.expected(y, z, clusters.coefficients, precisions(scatters))
        log_determinants = log_determinants + of_gaps
    distances = passes.squared_distances(
        y, z, clusters.coefficients, gaps.starts, gaps.columns, fills, scatters.whiteners
    )
    fixed = clusters.logits is None or table.membership is None
    if held_out is not None:
        offsets = _held_out_log_ratios(table, distances, scatters, *held_out, fixed)
        offsets += log_determinants
        offsets *= -0.5
    else:
        offsets = -0.5 * log_determinants
        if fixed:
            offsets += np.log(clusters.sizes / clusters.sizes.sum())[:, None]
    if clusters.logits is not None and table.membership is not None:
        offsets = offsets + logit.log_priors(clusters.logits, table.membership.rows)
    if table.codes is not None and clusters.level_counts is not None:
        removed = (
            np.zeros_like(distances) if held_out is None else held_out[0].posterior * table.units
        )
        offsets = offsets + categories.log_probabilities(
            table.codes, *clusters.level_counts, removed
        )
    if (known := table.cases.known) is not None:
        allowed = (known == UNKNOWN) | (known == np.arange(k)[:, None])
        offsets = np.where(allowed, offsets, -np.inf)
    return Geometry(distances, offsets, fills)


def expect(table: Table, geometry: Geometry, tail: Tail) -> Expectation:
    joint = tail.log_density(geometry.distances, table.gaps.seen)
    return Expectation(geometry, *normalized(joint, geometry.offsets))


def precisions(scatters: Scatters) -> FloatArray:
    return scatters.whiteners.transpose(0, 2, 1) @ scatters.whiteners


def _held_out_log_ratios(
    table: Table,
    distances: FloatArray,
    scatters: Scatters,
    statistics: Statistics,
    shrinkage: float,
    with_proportions: bool,
) -> FloatArray:
    """Of the determinants, over the squared proportions. The distances change in place."""
    z, roots, clusters = table.design.rows, statistics.design_roots, statistics.clusters
    if table.cases.design is None:
        leverages = roots[:, 0] ** 2
    else:
        nothing = np.zeros(roots.shape), _NO_ROWS, _NO_ROWS, np.empty((len(roots), 0))
        leverages = passes.squared_distances(z, z, *nothing, roots)
    ratios = held_out_distances(
        distances,
        statistics.pulls,
        table.units,
        leverages,
        np.ascontiguousarray(clusters.coefficients[:, 0]),
        statistics.divisors,
        scatters.whiteners,
        scatters.own_shares,
        scatters.volumes,
        shrinkage,
    )
    if with_proportions:
        divide_by_squared_shares(
            ratios, statistics.posterior, table.units, clusters.sizes, _PROPORTION_PRIOR_ROWS
        )
    return np.log(ratios, out=ratios)
