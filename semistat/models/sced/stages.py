"""The two stages, on standardised rows, and the three methods that they make."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.fitting.estimate import normalize_rows
from semistat.models.sced.ascent import PseudoLikelihood
from semistat.numerics.columns.resolution import tie_offsets
from semistat.numerics.density.kernel_generator import KernelGenerator, Radii
from semistat.numerics.partition.huber_kmeans import ClusterMetric, nearest, separate

_FEWEST_ROWS = 1.5  # A cluster of one row is an outlier, which the generator's tail should hold.
_PRIOR_ROWS_PER_VARIABLE = 0.1
_MOST_RESIDUALS = 5000
_CV_FACTORS = np.geomspace(0.25, 4, 17)


def degrees_of_freedom(k: int, p: int) -> int:
    """Proportions, centres and the scatter, less its scale, which belongs to the generator."""
    return (k - 1) + k * p + p * (p + 1) // 2 - 1


@dataclass(frozen=True, eq=False)
class StageFit:
    metric: ClusterMetric
    proportions: FloatArray  # (k,)
    posterior: FloatArray  # (n, k)
    converged: bool = False
    history: tuple[float, ...] = ()

    def residuals(self, z: FloatArray) -> FloatArray:
        return z - self.metric.centers[self.posterior.argmax(axis=1)]


@dataclass(frozen=True, eq=False)
class ScaledRows:
    """Standardised rows, and how to smooth their radii."""

    z: FloatArray
    # Radii are taken in expectation over rounding errors with these variances. Otherwise tied
    # values let the scatter collapse onto them, where the likelihood is infinite.
    rounding: FloatArray
    bandwidth: float | None  # None for Silverman's rule.
    ridge: FloatArray | float = 0.0

    @property
    def added_variance(self) -> FloatArray:
        return self.rounding + self.ridge

    def ridged(self, residuals: FloatArray) -> ScaledRows:
        """With a weak prior toward uncorrelated variables, scaled by these residuals.

        Without it, one nearly exact relation among the variables would decide the partition.
        """
        n, p = self.z.shape
        rows = residuals[:: 1 + n // _MOST_RESIDUALS]
        typical = np.median(np.abs(rows), axis=0) * 1.4826
        return replace(self, ridge=_PRIOR_ROWS_PER_VARIABLE * p / n * typical**2)

    def partitioned(self, metric: ClusterMetric, converged: bool = False) -> StageFit:
        labels, _ = nearest(self.z, metric, self.added_variance)
        posterior = np.eye(len(metric.centers))[labels]
        return _require_nonempty(StageFit(metric, posterior.mean(axis=0), posterior, converged))

    def radii(self, state: StageFit, *, with_rounding: bool = True) -> Radii:
        shift = state.metric.rounding_radius(self.added_variance)
        d = state.metric.squared_radii(self.z) + shift * with_rounding
        return Radii.of(self.z.shape[1], d, state.posterior, shift)

    def generator(self, radii: Radii, *, for_slope: bool = False) -> KernelGenerator:
        """A slope needs more smoothing than a density: the rate is n^(-1/7), not n^(-1/5)."""
        widening = len(self.z) ** (1 / 5 - 1 / 7) if for_slope else 1.0
        bandwidth = self.bandwidth or max(widening * radii.silverman(), _narrowest_bandwidth(radii))
        return KernelGenerator.fit(radii, bandwidth)

    @cached_property
    def dequantized(self) -> ScaledRows:
        """With ties spread over their rounding steps, or clusters would gain by sitting on them."""
        return replace(self, z=self.z + tie_offsets(self.z))

    def loo_log_density(self, state: StageFit) -> FloatArray:
        """Each row's log density without its own kernel.

        In one variable a generator that rises describes two clusters, so that gain is subtracted.
        """
        radii = self.dequantized.radii(state, with_rounding=False)
        generator = self.generator(radii)
        gain = generator.gain_over_monotone() if radii.p == 1 else 0.0
        return _log_density(generator.log_loo(radii), state) - gain

    def cross_validated(self, state: StageFit) -> ScaledRows:
        """With the bandwidth of best leave-one-out likelihood. Duplicates are left out too."""
        radii = self.radii(state)
        _, row, counts = np.unique(self.z, axis=0, return_inverse=True, return_counts=True)
        copies = counts[row.ravel()]
        bandwidths = self.generator(radii).bandwidth * _CV_FACTORS
        grid = np.maximum(bandwidths, _narrowest_bandwidth(radii))
        scores = [
            _log_density(KernelGenerator.fit(radii, h).log_loo(radii, copies), state).sum()
            for h in grid
        ]
        return replace(self, bandwidth=float(grid[np.argmax(scores)]))


def separation(sample: ScaledRows, state: StageFit, max_iter: int, tol: float) -> StageFit:
    return sample.partitioned(
        *separate(sample.z, state.metric, sample.added_variance, max_iter, tol)
    )


def pmml(sample: ScaledRows, state: StageFit, max_iter: int, tol: float) -> StageFit:
    """Raise the marginal pseudo-likelihood."""
    return _alternate(sample, state, max_iter, tol, lambda state: None)


def pml(sample: ScaledRows, state: StageFit, max_iter: int, tol: float) -> StageFit:
    """Raise the pseudo-likelihood at the current labels.

    Hard labels lock in a poor start, on shells above all, so this sets out from the marginal fit.
    """
    seen: list[int] = []
    latest: list[IntArray] = []

    def reassigned(state: StageFit) -> IntArray:
        # A borderline row can swap back and forth for ever; labels that recur are kept.
        if len(seen) == len(set(seen)):
            radii = sample.radii(state)
            log_g = sample.generator(radii).tabulated().log(np.exp(radii.log_d))
            labels = normalize_rows(log_g + np.log(state.proportions))[0].argmax(axis=1)
            if not seen or seen[-1] != hash(labels.tobytes()):
                seen.append(hash(labels.tobytes()))
            latest[:] = [labels]
        return latest[0]

    state = pmml(sample, state, max_iter, max(tol, 1e-2))
    return _alternate(sample, replace(state, history=()), max_iter, tol, reassigned)


METHODS = {"pmml": pmml, "pml": pml, "separation": separation}


def _alternate(
    sample: ScaledRows,
    state: StageFit,
    max_iter: int,
    tol: float,
    assign: Callable[[StageFit], IntArray | None],
) -> StageFit:
    for _ in range(max_iter):
        radii = sample.radii(state)
        objective = PseudoLikelihood(
            sample.z,
            sample.added_variance,
            state.metric,
            state.proportions,
            sample.generator(radii, for_slope=True),
            assign(state),
        )
        metric, proportions, posterior = objective.ascend(tol)
        spread = np.sqrt(np.exp(radii.quantiles[1]) / radii.p)
        change = max(
            metric.moved_from(state.metric, spread),
            np.abs(proportions - state.proportions).max(),
        )
        history = (*state.history, objective.starting_llf)
        state = _require_nonempty(StageFit(metric, proportions, posterior, change < tol, history))
        if state.converged:
            break
    return state


def _log_density(log_g: FloatArray, state: StageFit) -> FloatArray:
    return normalize_rows(log_g + np.log(state.proportions))[1]


def _narrowest_bandwidth(radii: Radii) -> float:
    """With few rows for each parameter, a narrower kernel overfits: all radii become alike.

    One narrower than the rounding would fit the lattice of radii.
    """
    n, k = radii.y.shape
    return max(np.sqrt(2 / radii.p) * degrees_of_freedom(k, radii.p) / n, radii.rounding_sd, 1e-3)


def _require_nonempty(state: StageFit) -> StageFit:
    if not state.posterior.sum(axis=0).min() >= _FEWEST_ROWS:
        raise FitFailure("a cluster emptied, or shrank to a single row")
    return state
