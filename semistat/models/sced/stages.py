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
from semistat.numerics.density.kernel_generator import KernelGenerator, Radii
from semistat.numerics.partition.huber_kmeans import Geometry, nearest, separate

_FEWEST_ROWS = 1.5  # A cluster of one row is an outlier, which the generator's tail should hold.
_PRIOR_ROWS_PER_VARIABLE = 0.1
_MOST_RESIDUALS = 5000
_CV_FACTORS = np.geomspace(0.25, 4, 17)


def degrees_of_freedom(k: int, p: int) -> int:
    """Proportions, centres and the scatter, less its scale, which belongs to the generator."""
    return (k - 1) + k * p + p * (p + 1) // 2 - 1


@dataclass(frozen=True, eq=False)
class State:
    geometry: Geometry
    proportions: FloatArray  # (k,)
    membership: FloatArray  # (n, k)
    converged: bool = False
    history: tuple[float, ...] = ()

    def residuals(self, z: FloatArray) -> FloatArray:
        return z - self.geometry.centers[self.membership.argmax(axis=1)]


@dataclass(frozen=True, eq=False)
class Sample:
    """Standardised rows, and how to smooth their radii."""

    z: FloatArray
    # Radii are taken in expectation over rounding errors with these variances. Otherwise tied
    # values let the scatter collapse onto them, where the likelihood is infinite.
    rounding: FloatArray
    bandwidth: float | None  # None for Silverman's rule.
    ridge: FloatArray | float = 0.0

    @property
    def blur(self) -> FloatArray:
        return self.rounding + self.ridge

    def ridged(self, residuals: FloatArray) -> Sample:
        """With a weak prior toward uncorrelated variables, scaled by these residuals.

        Without it, one nearly exact relation among the variables would decide the partition.
        """
        n, p = self.z.shape
        rows = residuals[:: 1 + n // _MOST_RESIDUALS]
        typical = np.median(np.abs(rows), axis=0) * 1.4826
        return replace(self, ridge=_PRIOR_ROWS_PER_VARIABLE * p / n * typical**2)

    def partitioned(self, geometry: Geometry, converged: bool = False) -> State:
        labels, _ = nearest(self.z, geometry, self.blur)
        membership = np.eye(len(geometry.centers))[labels]
        return _populated(State(geometry, membership.mean(axis=0), membership, converged))

    def radii(self, state: State, *, with_rounding: bool = True) -> Radii:
        shift = state.geometry.rounding_radius(self.blur)
        d = state.geometry.squared_radii(self.z) + shift * with_rounding
        return Radii.of(self.z.shape[1], d, state.membership, shift)

    def generator(self, radii: Radii, *, for_slope: bool = False) -> KernelGenerator:
        """A slope needs more smoothing than a density: the rate is n^(-1/7), not n^(-1/5)."""
        widening = len(self.z) ** (1 / 5 - 1 / 7) if for_slope else 1.0
        bandwidth = self.bandwidth or max(widening * radii.silverman(), _narrowest_bandwidth(radii))
        return KernelGenerator.fit(radii, bandwidth)

    @cached_property
    def dequantized(self) -> Sample:
        """With ties spread over their rounding steps, or clusters would gain by sitting on them."""
        offsets = np.random.default_rng(0).uniform(-1, 1, self.z.shape) * np.sqrt(3 * self.rounding)
        return replace(self, z=self.z + offsets)

    def held_out(self, state: State) -> FloatArray:
        """Each row's log density without its own kernel.

        In one variable a hollow cluster is two clusters, so what the hollow gains is taken off.
        """
        radii = self.dequantized.radii(state, with_rounding=False)
        generator = self.generator(radii)
        hollow = generator.gain_from_hollows() if radii.p == 1 else 0.0
        return _log_density(generator.log_held_out(radii), state) - hollow

    def cross_validated(self, state: State) -> Sample:
        """With the bandwidth of best leave-one-out likelihood. A row's duplicates leave with it."""
        radii = self.radii(state)
        _, row, counts = np.unique(self.z, axis=0, return_inverse=True, return_counts=True)
        copies = counts[row.ravel()]
        bandwidths = self.generator(radii).bandwidth * _CV_FACTORS
        grid = np.maximum(bandwidths, _narrowest_bandwidth(radii))
        scores = [
            _log_density(KernelGenerator.fit(radii, h).log_held_out(radii, copies), state).sum()
            for h in grid
        ]
        return replace(self, bandwidth=float(grid[np.argmax(scores)]))


def separation(sample: Sample, state: State, max_iter: int, tol: float) -> State:
    return sample.partitioned(*separate(sample.z, state.geometry, sample.blur, max_iter, tol))


def pmml(sample: Sample, state: State, max_iter: int, tol: float) -> State:
    """Raise the marginal pseudo-likelihood."""
    return _alternate(sample, state, max_iter, tol, lambda state: None)


def pml(sample: Sample, state: State, max_iter: int, tol: float) -> State:
    """Raise the pseudo-likelihood at the current labels.

    Hard labels lock in a poor start, on shells above all, so this sets out from the marginal fit.
    """
    seen: list[int] = []
    latest: list[IntArray] = []

    def reassigned(state: State) -> IntArray:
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
    sample: Sample,
    state: State,
    max_iter: int,
    tol: float,
    assign: Callable[[State], IntArray | None],
) -> State:
    for _ in range(max_iter):
        radii = sample.radii(state)
        objective = PseudoLikelihood(
            sample.z,
            sample.blur,
            state.geometry,
            state.proportions,
            sample.generator(radii, for_slope=True),
            assign(state),
        )
        geometry, proportions, membership = objective.ascend(tol)
        spread = np.sqrt(np.exp(radii.quantiles[1]) / radii.p)
        change = max(
            geometry.moved_from(state.geometry, spread),
            np.abs(proportions - state.proportions).max(),
        )
        history = (*state.history, objective.starting_llf)
        state = _populated(State(geometry, proportions, membership, change < tol, history))
        if state.converged:
            break
    return state


def _log_density(log_g: FloatArray, state: State) -> FloatArray:
    return normalize_rows(log_g + np.log(state.proportions))[1]


def _narrowest_bandwidth(radii: Radii) -> float:
    """With few rows for each parameter, a narrower kernel lets the fit bend them onto a shell.

    One narrower than the rounding would fit the lattice of radii.
    """
    n, k = radii.y.shape
    return max(np.sqrt(2 / radii.p) * degrees_of_freedom(k, radii.p) / n, radii.blur, 1e-3)


def _populated(state: State) -> State:
    if not state.membership.sum(axis=0).min() >= _FEWEST_ROWS:
        raise FitFailure("a cluster emptied, or shrank to a single row")
    return state
