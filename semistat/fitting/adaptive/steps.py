"""The two steps of EM. Arrays by cluster and row are (k, n)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray
from semistat.fitting.adaptive.table import Table, Warped
from semistat.inputs.cases import UNKNOWN
from semistat.numerics.adaptive import categories, logit, passes
from semistat.numerics.adaptive.held_out import held_out_distances, separations
from semistat.numerics.adaptive.pooling import Scatters, pooled_scatters, regressions
from semistat.numerics.adaptive.tails import Tail

_EMPTY_ROWS = 0.3
# In the search each cluster's proportion has this many rows added, so that a few odd rows do not
# take a cluster from a real group.
_PROPORTION_PRIOR_ROWS = 5.0
_NO_ROWS = np.empty(0, dtype=np.intp)


@dataclass(frozen=True)
class Regularity:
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
    counts = posterior * table.weights
    sizes = counts.sum(axis=1)
    if not sizes.min() > _EMPTY_ROWS * table.units.max():
        raise FitFailure("a cluster emptied")
    weights = counts if pulls is posterior else pulls * table.weights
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
    divisors = sizes if pulls is posterior else weights.sum(axis=1)
    if unbiased:
        spent = 1 + (len(z) - 1) * (sizes / table.total if shared_slopes else 1)
        divisors = divisors * np.maximum(1 - spent / sizes, 0.3)
    if warped.floors.shape[1] == 1:
        floors = np.repeat(warped.floors.T, len(sizes), axis=0)
    else:
        floors = counts @ warped.floors.T / sizes[:, None]

    logits = level_counts = None
    if table.membership is not None:
        logits = logit.improved(before.logits, table.membership.rows, counts)
    if table.codes is not None:
        level_counts = categories.level_counts(
            table.codes, table.n_levels, counts, table.level_prior
        )
    clusters = Clusters(before.coefficients + steps, sizes, logits, level_counts)
    return Statistics(clusters, squares, divisors, floors, roots, posterior, pulls)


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
    fills, log_determinants = np.empty((k, 0)), scatters.log_determinants[:, None]
    if gaps:
        fills, of_gaps = gaps.expected(y, z, clusters.coefficients, precisions(scatters))
        log_determinants = log_determinants + of_gaps
    distances = passes.squared_distances(
        y, z, clusters.coefficients, gaps.starts, gaps.columns, fills, scatters.whiteners
    )
    offsets, sizes, total = -0.5 * log_determinants, clusters.sizes[:, None], clusters.sizes.sum()
    removed = None
    if held_out is not None:
        removed = held_out[0].posterior * table.units
        distances, ratios = _held_out(table, distances, scatters, *held_out)
        offsets = offsets - 0.5 * np.log(ratios)
        sizes, total = (
            np.maximum(sizes - removed, 0.0) + _PROPORTION_PRIOR_ROWS,
            total - table.units + k * _PROPORTION_PRIOR_ROWS,
        )
    if clusters.logits is None or table.membership is None:
        offsets = offsets + np.log(sizes / total)
    else:
        offsets = offsets + logit.log_priors(clusters.logits, table.membership.rows)
    if table.codes is not None and clusters.level_counts is not None:
        removed = np.zeros_like(distances) if removed is None else removed
        offsets = offsets + categories.log_probabilities(
            table.codes, *clusters.level_counts, removed
        )
    if (known := table.cases.known) is not None:
        allowed = (known == UNKNOWN) | (known == np.arange(k)[:, None])
        offsets = np.where(allowed, offsets, -np.inf)
    return Geometry(distances, offsets, fills)


def expect(table: Table, geometry: Geometry, tail: Tail) -> Expectation:
    joint = tail.log_density(geometry.distances, table.gaps.seen)
    joint += geometry.offsets
    peaks = joint.max(axis=0)
    joint -= peaks
    # Far smaller posteriors would be subnormal numbers, which are slow to compute with.
    posterior = np.exp(np.maximum(joint, -200.0, out=joint), out=joint)
    totals = posterior.sum(axis=0)
    posterior /= totals
    return Expectation(geometry, posterior, peaks + np.log(totals))


def precisions(scatters: Scatters) -> FloatArray:
    return scatters.whiteners.transpose(0, 2, 1) @ scatters.whiteners


def _held_out(
    table: Table,
    distances: FloatArray,
    scatters: Scatters,
    statistics: Statistics,
    shrinkage: float,
) -> tuple[FloatArray, FloatArray]:
    z, roots, own = table.design.rows, statistics.design_roots, scatters.own_shares
    pulls, (k, d) = statistics.pulls * table.units, roots.shape[:2]
    if table.cases.design is None:
        leverages = roots[:, 0] ** 2
    else:
        nothing = np.zeros((k, d, d)), _NO_ROWS, _NO_ROWS, np.empty((k, 0))
        leverages = passes.squared_distances(z, z, *nothing, roots)
    centers = np.ascontiguousarray(statistics.clusters.coefficients[:, 0])
    return held_out_distances(
        distances,
        pulls,
        pulls * leverages,
        own / statistics.divisors,
        (1 - own) / statistics.divisors.sum(),
        scatters.volumes,
        separations(centers, scatters.whiteners),
        shrinkage,
        table.p,
    )


def solve_regressions(
    table: Table, sums: FloatArray, scatters: Scatters | None, shared_slopes: bool
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """As `regressions`. Slopes that all clusters share are found by generalised least squares."""
    k, d, p, own = len(sums), len(table.design.rows), table.p, int(table.design.has_intercept)
    if not shared_slopes or k == 1 or d == own:
        return regressions(sums, p)
    grams, crosses = sums[:, p:, p:], sums[:, p:, :p]
    # Each cluster's intercept is swept out first.
    means = grams[:, :own, own:] / grams[:, :own, :own] if own else np.zeros((k, 0, d))
    within = grams[:, own:, own:] - grams[:, own:, :own] @ means
    targets = crosses[:, own:] - means.transpose(0, 2, 1) @ crosses[:, :own]
    metrics = np.broadcast_to(np.eye(p), (k, p, p)) if scatters is None else precisions(scatters)
    units = np.sqrt(np.diag(metrics[0]))
    system = np.einsum("cab,cij->aibj", within, metrics / np.outer(units, units))
    system = system.reshape(2 * [(d - own) * p]) + 1e-10 * grams[:, 0, 0].sum() * np.eye(
        (d - own) * p
    )
    pulled = (targets @ metrics).sum(axis=0) / units
    slopes = np.linalg.solve(system, pulled.ravel()).reshape(d - own, p) / units
    intercepts = crosses[:, :own] / grams[:, :1, :1] - means @ slopes
    steps = np.concatenate([intercepts, np.broadcast_to(slopes, (k, d - own, p))], axis=1)
    explained = steps.transpose(0, 2, 1) @ (crosses - 0.5 * grams @ steps)
    squares = sums[:, :p, :p] - explained - explained.transpose(0, 2, 1)

    roots = np.zeros((k, d, d))
    roots[:, :own, :own] = grams[:, :own, :own] ** -0.5
    pooled = within.sum(axis=0) + 1e-10 * grams[:, 0, 0].sum() * np.eye(d - own)
    roots[:, own:, own:] = np.linalg.inv(np.linalg.cholesky(pooled))
    roots[:, own:, :own] = -roots[:, own:, own:] @ means.transpose(0, 2, 1)
    return steps, squares, roots
