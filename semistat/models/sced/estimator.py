"""Starts, stages and units: from rows to an estimate."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtri

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.fitting.estimate import EllipticalEstimate, Ranked, RankedEstimator, Rival
from semistat.fitting.polished_starts import PolishedStarts
from semistat.fitting.ranking import Traits, closest
from semistat.fitting.tournament import Finalist
from semistat.fitting.trials import Trial, Trials, Winners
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
from semistat.numerics.columns.resolution import rounding_variances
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
from semistat.numerics.partition.systematic import sampled_rows

_SCREENING_ROWS = 800  # Starts are compared on a sample of this many rows, or ...
_SCREENING_ROWS_PER_CENTER_VALUE = 20  # ... this many for each cluster and variable, if more.
_SCREENING_VALUES = 4000  # With few variables, more rows cost little.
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
class SCEDEstimator(RankedEstimator[SCEDEstimate]):
    method: str
    bandwidth: str | float
    n_init: int
    max_iter: int
    tol: float

    def ranked(
        self, cases: Cases, k: int, init: IntArray | None, rng: np.random.Generator, runner: Runner
    ) -> Ranked[SCEDEstimate]:
        x = cases.x
        units = _Scaling(*robust_standardization(x))
        sample = units.sample(x, None if isinstance(self.bandwidth, str) else self.bandwidth)
        if init is None and (peaks := unequal_peaks(x)) is not None and peaks.max() + 1 == k:
            return replace(self, method="separation").ranked(cases, k, peaks, rng, runner)
        if init is None and k > 1:
            finalists, rival = self._search(cases, sample, k, rng, runner)
        else:
            labels = np.zeros(len(x), dtype=np.intp) if init is None else init
            finalists, rival = Winners([Finalist(_separated(sample, labels, k))])
        for finalist in finalists[:-1]:
            with suppress(FitFailure):  # A cluster can still empty; then the next best is used.
                return self._finished(units, sample, finalist, rival)
            rival = None
        return self._finished(units, sample, finalists[-1], rival)

    def refit(self, cases: Cases, start: SCEDEstimate, rng: np.random.Generator) -> SCEDEstimate:
        x = cases.x
        units = _Scaling(start.centers[0], np.sqrt(np.diag(start.scatter)))
        sample = units.sample(x, None if self.bandwidth == "silverman" else start.bandwidth)
        state = StageFit(units.metric(start), start.proportions, start.classify(x)[0])
        sample = sample.ridged(state.residuals(sample.z))
        state = METHODS[start.method](sample, state, self.max_iter, self.tol)
        return units.estimate(sample, state, start.method, np.nan)

    def _finished(
        self,
        units: "_Scaling",
        sample: ScaledRows,
        finalist: Finalist[StageFit],
        rival: Rival | None,
    ) -> Ranked[SCEDEstimate]:
        state = finalist.state
        if len(state.posterior) < len(sample.z):
            state = sample.partitioned(state.metric)
        sample = sample.ridged(state.residuals(sample.z))
        finish = METHODS[self.method]
        state = finish(sample, state, self.max_iter, self.tol)
        if self.bandwidth == "cv":
            sample = sample.cross_validated(state)
            state = finish(sample, replace(state, history=()), self.max_iter, self.tol)
        held_out_llf = float(sample.loo_log_density(state).sum())
        estimate = replace(units.estimate(sample, state, self.method, held_out_llf), rival=rival)
        traits = _traits(sample, state, held_out_llf)
        return Ranked(estimate, traits._replace(agreement=finalist.agreement))

    def _search(
        self, cases: Cases, sample: ScaledRows, k: int, rng: np.random.Generator, runner: Runner
    ) -> Winners[StageFit]:
        n, p = sample.z.shape
        # The sample grows with the data, so that it still holds a very small cluster.
        size = max(
            _SCREENING_ROWS,
            _SCREENING_VALUES // p,
            _SCREENING_ROWS_PER_CENTER_VALUE * k * p,
            n // 50,
        )
        screening = replace(sample, z=sampled_rows(sample.z, size))
        z = screening.z
        starts = PolishedStarts.shared(cases, z).partitions(k, self.n_init, rng)
        screening = screening.ridged(z - cluster_medians(z, starts[0], k)[starts[0]])
        return _Trials(k, np.ones(len(z)), z, n, self, screening).winners(starts, rng, runner)


@dataclass(frozen=True, eq=False)
class _Trials(Trials[StageFit]):
    estimator: SCEDEstimator
    sample: ScaledRows

    def short_run(self, entry: IntArray, rng: np.random.Generator) -> Trial[StageFit]:
        return self._trial(_separated(self.sample, entry, self.k, 15), 1)

    def long_run(self, run: Trial[StageFit], rng: np.random.Generator) -> Trial[StageFit]:
        return self._trial(run.fit, 4)

    def _trial(self, state: StageFit, iterations: int) -> Trial[StageFit]:
        estimator, sample = self.estimator, self.sample
        if METHODS[estimator.method] is not separation:
            state = pmml(sample, state, min(estimator.max_iter, iterations), _SCREENING_TOL)
        traits = _traits(sample, state, float(sample.loo_log_density(state).sum()))
        return Trial(state, state.posterior.argmax(axis=1), traits)


def _traits(sample: ScaledRows, state: StageFit, held_out_llf: float) -> Traits:
    """A row is left out of the kernel alone, so the other parameters pay the corrected AIC."""
    (n, p), centers = sample.z.shape, state.metric.centers
    k = len(centers)
    score = held_out_llf - degrees_of_freedom(k, p) * n / max(n - k - p - 1, 1)
    variance = np.exp(sample.radii(state).quantiles[1]) / chdtri(p, 0.5)
    distance = closest(np.sqrt(state.metric.squared_radii(centers) / variance))
    return Traits(k, n, p + 1, score, score, distance, n * state.proportions.min())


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
        if not np.ptp(z, axis=0).all():
            raise FitFailure("a variable was constant")
        return ScaledRows(z, rounding_variances(z), bandwidth)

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
