"""One iteration of the refined method."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.fitting.estimate import normalize_rows
from semistat.fitting.ranking import Traits, closest
from semistat.models.elliptical.estimate import (
    CLUSTER_PARAMETERS,
    FEW_VARIABLES,
    Mahalanobis,
    SparseEstimate,
)
from semistat.models.elliptical.shape import ScatterFit, fit_shape
from semistat.numerics.density.log_radius import StudentGuide
from semistat.numerics.density.radial import RadialGenerator
from semistat.numerics.partition.kmeans import cluster_medians
from semistat.numerics.scatter.glasso import GlassoSolver
from semistat.numerics.scatter.shrinkage import Prior, shrink_means

_INNER_STEPS = 3
# With fewer columns, shrinkage gains little, and can move a centre off a thin cluster.
_FEWEST_SHRUNK = 10
_SMALLEST_VARIANCE = 1e-12  # Working columns have a spread of 1.


@dataclass(frozen=True, eq=False)
class StartingPoint:
    """Centres in working units, with their E-step: all that an iteration starts from."""

    proportions: FloatArray  # (k,)
    centers: FloatArray  # (k, p)
    radii: FloatArray  # (n, k), squared
    posterior: FloatArray  # (n, k)
    weights: FloatArray  # (n, k), falling with the radius


@dataclass(frozen=True, eq=False)
class RefinedFit(StartingPoint):
    """A whole fit. Its posterior and weights leave each row out of the centres."""

    shape: ScatterFit
    prior: Prior | None  # of the centres; None for one cluster or few variables
    center_df: float
    generator: RadialGenerator
    loo_radii: FloatArray  # (n, k), with each row left out of the centres
    history: tuple[float, ...]
    change: float  # the last move of a proportion, or of a centre or spread in standard deviations

    @cached_property
    def score(self) -> float:
        """What starts are compared by: the leave-one-out log-likelihood, less a penalty.

        Raw likelihood would reward a wrong start for its extra centre parameters and edges.
        """
        return float(self.loo_log_density.sum()) - self.shape.complexity_penalty(len(self.radii))

    @cached_property
    def loo_log_density(self) -> FloatArray:
        """Under the fitted t law, because ties make the kernel estimate's unbounded."""
        guide = StudentGuide.matching(self.loo_radii, self.posterior, self.generator.p)
        constant = np.log(self.proportions) + 0.5 * self.shape.log_det
        log_joint = guide.log(self.loo_radii) + constant
        # A row with most of a cluster's weight cannot be scored by it once left out.
        mass = self.posterior * self.weights
        dominant = mass > 0.5 * mass.sum(axis=0)
        log_joint[dominant & ~dominant.all(axis=1, keepdims=True)] = -np.inf
        return normalize_rows(log_joint)[1]

    def traits(self) -> Traits:
        (n, k), p = self.radii.shape, self.centers.shape[1]
        apart = Mahalanobis(self.centers, self.shape.precision).squared_radii(self.centers)
        distance = closest(np.sqrt(apart * self.generator.gaussian_median_factor()))
        df = p + 1 if p < FEW_VARIABLES else CLUSTER_PARAMETERS
        return Traits(k, n, df, self.score, self.score, distance, n * self.proportions.min())

    def starting_point(self) -> StartingPoint:
        """Without the p by p matrices, which would fill the memory if every start kept them."""
        return StartingPoint(
            self.proportions, self.centers, self.radii, self.posterior, self.weights
        )


def from_labels(x: FloatArray, labels: IntArray, k: int) -> StartingPoint:
    posterior = np.eye(k)[:, labels].T
    centers = cluster_medians(x, labels, k)
    radii = np.array([np.sum((x - center) ** 2, axis=1) for center in centers]).T
    typical = max(float(np.median(radii[posterior > 0])), 1e-6)
    weights = 1.0 / (1.0 + radii / typical)
    return StartingPoint(posterior.mean(axis=0), centers, radii, posterior, weights)


def from_estimate(x: FloatArray, estimate: SparseEstimate) -> StartingPoint:
    """`x` is in the estimate's own working units."""
    units = estimate.units
    centers = units.apply(estimate.centers)
    precision = estimate.precision * np.outer(units.scale, units.scale)
    radii = Mahalanobis(x, precision).squared_radii(centers)
    posterior = normalize_rows(estimate.generator.log(radii) + np.log(estimate.proportions))[0]
    weights = StudentGuide.matching(radii, posterior, x.shape[1]).weights(
        radii + np.sum(np.diag(precision) * units.ridge)
    )
    return StartingPoint(estimate.proportions, centers, radii, posterior, weights)


def em_step(
    x: FloatArray,
    state: StartingPoint,
    ridge: FloatArray | float,
    solver: GlassoSolver,
    *,
    reselect: bool,
    fixed_prior: Prior | None = None,
) -> RefinedFit:
    """Update the scatter once, and then the centres, proportions and E-step a few times."""
    n, p = x.shape
    posterior, weights, radii = state.posterior, state.weights, state.radii
    scatter = _pooled_scatter(x, state.centers, posterior * weights)
    scatter.flat[:: p + 1] += ridge + _SMALLEST_VARIANCE
    previous = state.shape if isinstance(state, RefinedFit) else None
    shape = fit_shape(scatter, n, previous, solver, reselect=reselect)
    metric = Mahalanobis(x, shape.precision)

    # Rounding adds this much to the expected squared radius.
    rounding_shift = np.sum(np.diag(shape.precision) * ridge)

    centers = state.centers
    for step in range(_INNER_STEPS):
        proportions = np.maximum(posterior.mean(axis=0), 1e-12)
        centers, leverage, prior, center_df = _update_centers(
            x, centers, posterior * weights, radii + rounding_shift, shape.variances, fixed_prior
        )
        radii = metric.squared_radii(centers)
        if step == 0:
            guide = StudentGuide.matching(radii, posterior, p)
            generator = guide.corrected(radii, posterior)
        # Leave-one-out: in many variables a row's own leverage can keep it in a wrong cluster.
        loo_radii = radii * (1.0 + leverage) ** 2
        weights = guide.weights(loo_radii + rounding_shift)
        constant = np.log(proportions) + 0.5 * shape.log_det
        posterior = normalize_rows(generator.log(loo_radii) + constant)[0]

    llf = float(normalize_rows(generator.log(radii) + constant)[1].sum())
    if not np.isfinite(llf):
        raise FitFailure("the likelihood is not finite")
    moved = np.abs(centers - state.centers) / np.sqrt(shape.variances)
    moved *= np.sqrt(np.minimum(len(centers) * proportions, 1.0))[:, None]  # Small ones are noisy.
    change = max(moved.max(), np.abs(proportions - state.proportions).max())
    if isinstance(state, RefinedFit):
        rescaled = 0.5 * np.abs(np.log(shape.variances / state.shape.variances)).max()
        change, history = max(change, rescaled), (*state.history, llf)
    else:
        change, history = np.inf, (llf,)
    return RefinedFit(
        proportions,
        centers,
        radii,
        posterior,
        weights,
        shape,
        prior,
        center_df,
        generator,
        loo_radii + rounding_shift,
        history,
        change,
    )


def _update_centers(
    x: FloatArray,
    old: FloatArray,
    mass: FloatArray,
    radii: FloatArray,
    variances: FloatArray,
    prior: Prior | None,
) -> tuple[FloatArray, FloatArray, Prior | None, float]:
    """Shrunken means, each row's leverage on them, their prior, and their df."""
    totals = mass.sum(axis=0)
    # A pseudo-row at the `old` centre stops a nearly empty cluster from jumping between rows.
    anchor = 0.5 * totals.sum() / len(x)
    share, stay = mass / (totals + anchor), anchor / (totals + anchor)
    means = share.T @ x + stay[:, None] * old
    if len(totals) == 1:
        return means, np.zeros_like(share), None, means.size
    if x.shape[1] < _FEWEST_SHRUNK:
        return means, share / (1.0 - np.minimum(share, 0.5)), None, means.size
    relative = (radii + 1e-12) / (np.einsum("ic,ic->", mass, radii) / totals.sum() + 1e-12)
    # The floor keeps the sampling variance positive if a cluster collapses onto one row.
    noise = np.einsum("ic,ic,ic->c", share, share, np.maximum(relative, 0.5)) + stay**2
    centers, slopes, prior = shrink_means(means, noise, variances, prior)
    # Leverage that is common to all the centres does not affect the posterior.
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
