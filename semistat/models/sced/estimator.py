"""Starts, stages and units: from rows to an estimate."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.fitting.estimate import EllipticalEstimate
from semistat.fitting.race import Trial, raced
from semistat.fitting.starts import evenly_spaced, screened_partitions
from semistat.inference.parallel import Runner
from semistat.inputs.mixtures.cases import Cases
from semistat.models.sced.stages import (
    METHODS,
    ScaledRows,
    StageFit,
    degrees_of_freedom,
    pmml,
    separation,
)
from semistat.numerics.columns.rounding import rounding_variances
from semistat.numerics.columns.scaling import robust_standardization
from semistat.numerics.density.peaks import clear_peaks
from semistat.numerics.density.unimodal import nearest_falling
from semistat.numerics.partition.huber_kmeans import (
    ClusterMetric,
    initial_metric,
    triangular_inverse,
)
from semistat.numerics.partition.kmeans import cluster_medians
from semistat.numerics.partition.spreads import most_unequal

_SCREENING_ROWS = 800  # Starts are compared on a sample of this many rows, or ...
_SCREENING_ROWS_PER_CENTER_VALUE = 20  # ... this many for each cluster and variable, if more.
_SCREENING_VALUES = 4000  # With few variables, more rows cost little.
_FINALISTS = 3
_SCREENING_TOL = 1e-2


@dataclass(frozen=True, eq=False, kw_only=True)
class SCEDEstimate(EllipticalEstimate):
    bandwidth: float
    held_out_llf: float  # Without each row's own kernel; not computed in a refit.
    method: str  # "separation", whatever was asked for, for one variable's unequal peaks.

    @property
    def df_model(self) -> float:
        return degrees_of_freedom(*self.centers.shape) + self.generator.df

    def with_one_mode(self) -> Self:
        """In one variable a generator that rises describes two clusters, so make it monotone."""
        old = self.generator
        if old.p > 1:
            return self
        widths = np.gradient(np.exp(old.log_d / 2))
        log_g = np.log(nearest_falling(np.exp(old.log_g) * widths, widths)[0])
        return replace(self, generator=old.normalized(1, old.log_d, log_g, old.tail_df, old.df))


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
        units = _Scaling(*robust_standardization(x))
        sample = units.sample(x, None if isinstance(self.bandwidth, str) else self.bandwidth)
        if init is None and (peaks := unequal_peaks(x)) is not None and peaks.max() + 1 == k:
            return replace(self, method="separation").fit(cases, k, peaks, rng, runner)
        if init is None and k > 1:
            finalists = self._search(sample, k, rng, runner)
        else:
            labels = np.zeros(len(x), dtype=np.intp) if init is None else init
            finalists = [_separated(sample, labels, k)]
        for state in finalists[:-1]:
            with suppress(FitFailure):  # A cluster can still empty; then the next best is used.
                return self._estimate(units, sample, state)
        return self._estimate(units, sample, finalists[-1])

    def refit(self, cases: Cases, start: SCEDEstimate, rng: np.random.Generator) -> SCEDEstimate:
        x = cases.x
        units = _Scaling(start.centers[0], np.sqrt(np.diag(start.scatter)))
        sample = units.sample(x, None if self.bandwidth == "silverman" else start.bandwidth)
        state = StageFit(units.metric(start), start.proportions, start.classify(x)[0])
        sample = sample.ridged(state.residuals(sample.z))
        state = METHODS[start.method](sample, state, self.max_iter, self.tol)
        return units.estimate(sample, state, start.method, np.nan)

    def _estimate(self, units: "_Scaling", sample: ScaledRows, state: StageFit) -> SCEDEstimate:
        if len(state.posterior) < len(sample.z):
            state = sample.partitioned(state.metric)
        sample = sample.ridged(state.residuals(sample.z))
        finish = METHODS[self.method]
        state = finish(sample, state, self.max_iter, self.tol)
        if self.bandwidth == "cv":
            sample = sample.cross_validated(state)
            state = finish(sample, replace(state, history=()), self.max_iter, self.tol)
        return units.estimate(
            sample, state, self.method, float(sample.loo_log_density(state).sum())
        )

    def _search(
        self, sample: ScaledRows, k: int, rng: np.random.Generator, runner: Runner
    ) -> list[StageFit]:
        n, p = sample.z.shape
        # The sample grows with the data, so that it still holds a very small cluster.
        size = max(
            _SCREENING_ROWS,
            _SCREENING_VALUES // p,
            _SCREENING_ROWS_PER_CENTER_VALUE * k * p,
            n // 50,
        )
        screening = replace(sample, z=evenly_spaced(sample.z, size))
        starts = screened_partitions(screening.z, k, self.n_init, rng)
        centers = cluster_medians(screening.z, starts[0], k)
        shared = (screening.ridged(screening.z - centers[starts[0]]), k)
        rounds = (self._first_round, self._second_round)
        return raced(*rounds, shared, starts, screening.z, _FINALISTS, rng, runner)

    def _first_round(
        self, shared: tuple[ScaledRows, int], labels: IntArray, rng: np.random.Generator
    ) -> Trial[StageFit]:
        sample, k = shared
        return self._trial(sample, _separated(sample, labels, k, 15), 1)

    def _second_round(
        self, shared: tuple[ScaledRows, int], state: StageFit, rng: np.random.Generator
    ) -> Trial[StageFit]:
        return self._trial(shared[0], state, 4)

    def _trial(self, sample: ScaledRows, state: StageFit, iterations: int) -> Trial[StageFit]:
        if METHODS[self.method] is not separation:
            state = pmml(sample, state, min(self.max_iter, iterations), _SCREENING_TOL)
        log_density = sample.loo_log_density(state)
        return Trial(state, float(log_density.sum()), log_density, state.posterior)


def unequal_peaks(x: FloatArray) -> IntArray | None:
    """Each row's nearest peak, if there is one variable and its peaks are of very unequal width.

    No one generator fits them. The likelihood would turn the wide peak into a tail of the narrow
    one, or split it into many, so the fit stops after the separation stage.
    """
    if x.shape[1] > 1:
        return None
    labels = np.abs(x - x[clear_peaks(x[:, 0])].T).argmin(axis=1)
    return labels if most_unequal(x, labels) else None


def _separated(sample: ScaledRows, labels: IntArray, k: int, iterations: int = 50) -> StageFit:
    first = sample.partitioned(initial_metric(sample.z, labels, k, sample.added_variance))
    return separation(sample, first, iterations, _SCREENING_TOL)


@dataclass(frozen=True, eq=False)
class _Scaling:
    """The map between the user's units and the standardised ones in which the stages work."""

    location: FloatArray
    scale: FloatArray

    def sample(self, x: FloatArray, bandwidth: float | None) -> ScaledRows:
        z = (x - self.location) / self.scale
        if not (rounding := rounding_variances(z)).all():
            raise FitFailure("a variable was constant")
        return ScaledRows(z, rounding, bandwidth)

    def metric(self, estimate: SCEDEstimate) -> ClusterMetric:
        root = estimate.cholesky / self.scale[:, None]
        whitener = triangular_inverse(root) * np.exp(np.log(np.diag(root)).mean())
        return ClusterMetric((estimate.centers - self.location) / self.scale, whitener)

    def estimate(
        self, sample: ScaledRows, state: StageFit, method: str, held_out_llf: float
    ) -> SCEDEstimate:
        generator = sample.generator(sample.radii(state, with_rounding=False))
        root = triangular_inverse(state.metric.whitener) * self.scale[:, None]
        jacobian = len(sample.z) * np.log(self.scale).sum()
        return SCEDEstimate(
            proportions=state.proportions,
            centers=self.location + state.metric.centers * self.scale,
            scatter=root @ root.T,
            generator=generator.tabulated(),
            history=np.array(state.history or [held_out_llf]) - jacobian,
            converged=bool(state.converged),
            bandwidth=generator.bandwidth,
            method=method,
            held_out_llf=held_out_llf - jacobian,
        ).with_gaussian_median()
