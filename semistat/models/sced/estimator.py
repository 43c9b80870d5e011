"""Starts, stages and units: from rows to an estimate."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, cycle, islice

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.fitting import starts as library
from semistat.fitting.estimate import EllipticalEstimate
from semistat.fitting.restarts import ranked_starts
from semistat.fitting.starts import Start, starting_partitions
from semistat.inference.parallel import Runner
from semistat.inputs.cases import Cases
from semistat.models.sced.stages import METHODS, Sample, State, degrees_of_freedom, pmml, separation
from semistat.numerics.columns.rounding import rounding_variances
from semistat.numerics.columns.scaling import robust_standardization
from semistat.numerics.partition.separation import Geometry, geometry_of, triangular_inverse
from semistat.numerics.partition.views import sphered

_SCREENING_ROWS = 800  # Starts are compared on a sample of this many rows, or ...
_SCREENING_ROWS_PER_CENTER_VALUE = 20  # ... this many for each cluster and variable, if more.
_SCREENING_ITERATIONS = 4
_SCREENING_TOL = 1e-2
_REPEATABLE_STARTS = [
    Start(library.kmeans, view, reach) for reach in (0.85, 0.99) for view in (np.asarray, sphered)
]
_STARTS = [
    *_REPEATABLE_STARTS,
    Start(library.ward),
    Start(library.ward, sphered, 0.85),
    Start(library.outlying_group, reach=0.995),
]


@dataclass(frozen=True, eq=False, kw_only=True)
class SCEDEstimate(EllipticalEstimate):
    bandwidth: float
    held_out_llf: float  # Without each row's own kernel; not computed in a refit.

    @property
    def df_model(self) -> float:
        return degrees_of_freedom(*self.centers.shape) + self.generator.df


@dataclass(frozen=True)
class SCEDEstimator:
    method: str
    bandwidth: str | float
    n_init: int
    max_iter: int
    tol: float

    def fit(
        self, cases: Cases, k: int, init: IntArray | None, rng: np.random.Generator, runner: Runner
    ) -> SCEDEstimate:
        x = cases.x
        units = _Units(*robust_standardization(x))
        sample = units.sample(x, None if isinstance(self.bandwidth, str) else self.bandwidth)
        if init is None and k > 1:
            state = self._best_finish(sample, k, rng, runner)
        else:
            labels = np.zeros(len(x), dtype=np.intp) if init is None else init
            state = self._finish(sample, _separated(sample, labels, k))
        if self.bandwidth == "cv":
            sample = sample.cross_validated(state)
            state = self._finish(sample, replace(state, history=()))
        return units.estimate(sample, state, sample.held_out_llf(state))

    def refit(self, cases: Cases, start: SCEDEstimate, rng: np.random.Generator) -> SCEDEstimate:
        x = cases.x
        units = _Units(start.centers[0], np.sqrt(np.diag(start.scatter)))
        sample = units.sample(x, None if self.bandwidth == "silverman" else start.bandwidth)
        state = State(units.geometry(start), start.proportions, start.classify(x)[0])
        return units.estimate(sample, self._finish(sample, state), np.nan)

    def _finish(self, sample: Sample, state: State) -> State:
        return METHODS[self.method](sample, state, self.max_iter, self.tol)

    def _best_finish(
        self, sample: Sample, k: int, rng: np.random.Generator, runner: Runner
    ) -> State:
        (n, p), screening = sample.z.shape, sample
        # The sample grows with the data, so that it still holds a very small cluster.
        size = max(_SCREENING_ROWS, _SCREENING_ROWS_PER_CENTER_VALUE * k * p, n // 50)
        if n > size:
            screening = replace(sample, z=rng.choice(sample.z, size, replace=False))
        wanted = islice(chain(_STARTS, cycle(_REPEATABLE_STARTS)), self.n_init)
        starts = starting_partitions(screening.z, k, wanted, rng)
        ranked = ranked_starts(self._screen, (screening, k), starts, lambda s: s[0], rng, runner)

        def finished(state: State) -> State:
            return self._finish(sample, sample.partitioned(state.geometry) if n > size else state)

        for _, state in ranked[:-1]:
            with suppress(FitFailure):  # A cluster can still empty; then the next best runs on.
                return finished(state)
        return finished(ranked[-1][1])

    def _screen(
        self, shared: tuple[Sample, int], labels: IntArray, rng: np.random.Generator
    ) -> tuple[float, State]:
        """A short run from one start, with its score."""
        sample, k = shared
        state = _separated(sample, labels, k)
        if METHODS[self.method] is not separation:
            state = pmml(sample, state, min(self.max_iter, _SCREENING_ITERATIONS), _SCREENING_TOL)
        return sample.held_out_llf(state), state


def _separated(sample: Sample, labels: IntArray, k: int) -> State:
    first = sample.partitioned(geometry_of(sample.z, labels, k, sample.rounding))
    return separation(sample, first, 50, _SCREENING_TOL)


@dataclass(frozen=True, eq=False)
class _Units:
    """The way between the user's units and the standardised ones in which the stages work."""

    location: FloatArray
    scale: FloatArray

    def sample(self, x: FloatArray, bandwidth: float | None) -> Sample:
        z = (x - self.location) / self.scale
        if not (rounding := rounding_variances(z)).all():
            raise FitFailure("a variable was constant")
        return Sample(z, rounding, bandwidth)

    def geometry(self, estimate: SCEDEstimate) -> Geometry:
        root = estimate.cholesky / self.scale[:, None]
        whitener = triangular_inverse(root) * np.exp(np.log(np.diag(root)).mean())
        return Geometry((estimate.centers - self.location) / self.scale, whitener)

    def estimate(self, sample: Sample, state: State, held_out_llf: float) -> SCEDEstimate:
        generator = sample.generator(sample.radii(state, with_rounding=False))
        root = triangular_inverse(state.geometry.whitener) * self.scale[:, None]
        jacobian = len(sample.z) * np.log(self.scale).sum()
        return SCEDEstimate(
            proportions=state.proportions,
            centers=self.location + state.geometry.centers * self.scale,
            scatter=root @ root.T,
            generator=generator.tabulated(),
            history=np.array(state.history or [held_out_llf]) - jacobian,
            converged=bool(state.converged),
            bandwidth=generator.bandwidth,
            held_out_llf=held_out_llf - jacobian,
        ).with_gaussian_median()
