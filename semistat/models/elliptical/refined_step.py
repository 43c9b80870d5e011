"""One iteration of the refined method."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.fitting.estimate import normalize_rows
from semistat.models.elliptical.estimate import Metric, SparseEstimate
from semistat.models.elliptical.shape import Shape, fit_shape
from semistat.numerics.density.log_radius import StudentGuide
from semistat.numerics.density.radial import RadialGenerator
from semistat.numerics.partition.kmeans import cluster_medians
from semistat.numerics.scatter.glasso import GlassoSolver
from semistat.numerics.scatter.shrinkage import Prior, shrink_means

_CHEAP_STEPS = 3
# Shrinking goes column by column. In fewer it gains little, and moves a centre off a thin cluster.
_FEWEST_SHRUNK = 10
_SMALLEST_VARIANCE = 1e-12  # Working columns have a spread of 1.


@dataclass(frozen=True, eq=False)
class Assignment:
    """Centres in working units, and how the rows stand to them. Enough to start from."""

    proportions: FloatArray  # (k,)
    centers: FloatArray  # (k, p)
    radii: FloatArray  # (n, k), squared
    posterior: FloatArray  # (n, k)
    weights: FloatArray  # (n, k), falling with the radius


@dataclass(frozen=True, eq=False)
class Iterate(Assignment):
    """A whole fit. Its posterior and weights leave each row out of the centres."""

    shape: Shape
    prior: Prior | None  # of the centres; None for one cluster or few variables
    center_df: float
    generator: RadialGenerator
    radii_out: FloatArray  # (n, k), with each row left out of the centres
    history: tuple[float, ...]
    change: float  # the last move of a proportion, or of a centre or spread in standard deviations

    @cached_property
    def score(self) -> float:
        """What starts are compared by: a held-out log-likelihood, less the scatter's charge.

        Raw likelihood would reward a wrong start for its extra centre parameters and edges.
        """
        return float(self.held_out.sum()) - self.shape.charge(len(self.radii))

    @cached_property
    def held_out(self) -> FloatArray:
        """By row. The t guide stands in for the generator, which can gain without bound by ties."""
        guide = StudentGuide.matching(self.radii_out, self.posterior, self.generator.p)
        constant = np.log(self.proportions) + 0.5 * self.shape.log_det
        log_joint = guide.log(self.radii_out) + constant
        # Without the row that carries it, a cluster would not be there to explain that row.
        mass = self.posterior * self.weights
        alone = mass > 0.5 * mass.sum(axis=0)
        log_joint[alone & ~alone.all(axis=1, keepdims=True)] = -np.inf
        return normalize_rows(log_joint)[1]

    def assignment(self) -> Assignment:
        """Without the p by p matrices, which would fill the memory if every start kept them."""
        return Assignment(self.proportions, self.centers, self.radii, self.posterior, self.weights)


def from_labels(x: FloatArray, labels: IntArray, k: int) -> Assignment:
    posterior = np.eye(k)[:, labels].T
    centers = cluster_medians(x, labels, k)
    radii = np.array([np.sum((x - center) ** 2, axis=1) for center in centers]).T
    typical = max(float(np.median(radii[posterior > 0])), 1e-6)
    weights = 1.0 / (1.0 + radii / typical)
    return Assignment(posterior.mean(axis=0), centers, radii, posterior, weights)


def from_estimate(x: FloatArray, estimate: SparseEstimate) -> Assignment:
    """`x` is in the estimate's own working units."""
    units = estimate.units
    centers = units.apply(estimate.centers)
    precision = estimate.precision * np.outer(units.scale, units.scale)
    radii = Metric(x, precision).squared_radii(centers)
    posterior = normalize_rows(estimate.generator.log(radii) + np.log(estimate.proportions))[0]
    weights = StudentGuide.matching(radii, posterior, x.shape[1]).weights(
        radii + np.sum(np.diag(precision) * units.ridge)
    )
    return Assignment(estimate.proportions, centers, radii, posterior, weights)


def advance(
    x: FloatArray,
    state: Assignment,
    ridge: FloatArray | float,
    solver: GlassoSolver,
    *,
    reselect: bool,
    fixed_prior: Prior | None = None,
) -> Iterate:
    """Update the scatter once, and then the cheap blocks a few times."""
    n, p = x.shape
    posterior, weights, radii = state.posterior, state.weights, state.radii
    scatter = _pooled_scatter(x, state.centers, posterior * weights)
    scatter.flat[:: p + 1] += ridge + _SMALLEST_VARIANCE
    previous = state.shape if isinstance(state, Iterate) else None
    shape = fit_shape(scatter, n, previous, solver, reselect=reselect)
    metric = Metric(x, shape.precision)

    # Tied values stand for a range, so no row is as near a centre as it may seem.
    blur = np.sum(np.diag(shape.precision) * ridge)

    centers = state.centers
    for step in range(_CHEAP_STEPS):
        proportions = np.maximum(posterior.mean(axis=0), 1e-12)
        centers, leverage, prior, center_df = _locate(
            x, centers, posterior * weights, radii + blur, shape.variances, fixed_prior
        )
        radii = metric.squared_radii(centers)
        if step == 0:
            guide = StudentGuide.matching(radii, posterior, p)
            generator = guide.corrected(radii, posterior)
        # In many variables a row drags its centre along enough to hold itself in a wrong cluster.
        radii_out = radii * (1.0 + leverage) ** 2
        weights = guide.weights(radii_out + blur)
        constant = np.log(proportions) + 0.5 * shape.log_det
        posterior = normalize_rows(generator.log(radii_out) + constant)[0]

    llf = float(normalize_rows(generator.log(radii) + constant)[1].sum())
    if not np.isfinite(llf):
        raise FitFailure("the likelihood is not finite")
    moved = np.abs(centers - state.centers) / np.sqrt(shape.variances)
    moved *= np.sqrt(np.minimum(len(centers) * proportions, 1.0))[:, None]  # Small ones say less.
    change = max(moved.max(), np.abs(proportions - state.proportions).max())
    if isinstance(state, Iterate):
        rescaled = 0.5 * np.abs(np.log(shape.variances / state.shape.variances)).max()
        change, history = max(change, rescaled), (*state.history, llf)
    else:
        change, history = np.inf, (llf,)
    return Iterate(
        proportions,
        centers,
        radii,
        posterior,
        weights,
        shape,
        prior,
        center_df,
        generator,
        radii_out + blur,
        history,
        change,
    )


def _locate(
    x: FloatArray,
    old: FloatArray,
    mass: FloatArray,
    radii: FloatArray,
    variances: FloatArray,
    prior: Prior | None,
) -> tuple[FloatArray, FloatArray, Prior | None, float]:
    """Shrunken means; how far leaving a row out moves each from it; their prior; and their df."""
    totals = mass.sum(axis=0)
    # A fraction of a row at the `old` centre stops a dying cluster from jumping between rows.
    anchor = 0.5 * totals.sum() / len(x)
    share, stay = mass / (totals + anchor), anchor / (totals + anchor)
    means = share.T @ x + stay[:, None] * old
    if len(totals) == 1:
        return means, np.zeros_like(share), None, means.size
    if x.shape[1] < _FEWEST_SHRUNK:
        return means, share / (1.0 - np.minimum(share, 0.5)), None, means.size
    relative = (radii + 1e-12) / (np.einsum("ic,ic->", mass, radii) / totals.sum() + 1e-12)
    # The floor stops a cluster that has closed in on one row from claiming a noiseless mean.
    noise = np.einsum("ic,ic,ic->c", share, share, np.maximum(relative, 0.5)) + stay**2
    centers, slopes, prior = shrink_means(means, noise, variances, prior)
    # A pull that all the centres share favours none of them.
    common = (1.0 / noise) / (1.0 / noise).sum()
    freedom = np.maximum(slopes.mean(axis=1) - common, 0.0) / np.maximum(1.0 - common, 1e-6)
    leverage = freedom * share / (1.0 - np.minimum(share, 0.5))
    return centers, leverage, prior, min(float(slopes.sum()), means.size)


def _pooled_scatter(x: FloatArray, centers: FloatArray, mass: FloatArray) -> FloatArray:
    """The `mass`-weighted mean of (row - centre)(row - centre)' over all n k pairs, in n p^2.

    It splits into each row about its own mean centre, and the centres about that mean.
    """
    mass = mass / mass.sum()
    row_mass = np.maximum(mass.sum(axis=1), 1e-300)
    mix = mass / row_mass[:, None]
    residuals = (x - mix @ centers) * np.sqrt(row_mass)[:, None]
    first, second = np.triu_indices(len(centers), 1)
    gaps = (centers[first] - centers[second]) * np.sqrt((mass.T @ mix)[first, second])[:, None]
    stacked = np.vstack([residuals, gaps])
    return stacked.T @ stacked
