"""The refined method: many short runs, of which the best is run to convergence."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import cycle, islice
from typing import ClassVar

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.fitting.estimate import Ranked, RankedEstimator
from semistat.fitting.polished_starts import PolishedStarts
from semistat.fitting.ranking import Traits
from semistat.fitting.starts import bisected, kmeans
from semistat.fitting.tournament import Finalist
from semistat.fitting.trials import Trial, Trials, Winners
from semistat.inference.parallel import SERIAL, Runner
from semistat.inputs.mixtures.cases import Cases
from semistat.models.elliptical.estimate import (
    FEW_VARIABLES,
    SparseEstimate,
    WorkingScale,
    partial_correlations,
)
from semistat.models.elliptical.refined_step import (
    RefinedFit,
    StartingPoint,
    em_step,
    from_estimate,
    from_labels,
)
from semistat.models.elliptical.shape import PLENTY_OF_ROWS
from semistat.models.elliptical.starts import EQUAL_SPREADS, OWN_UNITS, Projections, sparse_median
from semistat.numerics.columns.resolution import rounding_variances
from semistat.numerics.columns.scaling import clipped_standardization
from semistat.numerics.partition.systematic import sampled_rows
from semistat.numerics.scatter.glasso import GlassoSolver, without_edges
from semistat.numerics.scatter.shrinkage import Prior

_SEARCH_ROWS = 10_000  # Starts are compared on at most this many rows.
_ROUND = 3  # Iterations.
_MANY_VARIABLES = 80
_SELECTING = 3  # Iterations of the last run that may still change the factors and penalties.


@dataclass(frozen=True)
class RefinedEstimator(RankedEstimator[SparseEstimate]):
    name: ClassVar[str] = "refined"
    solver: GlassoSolver
    standardize: bool = False
    n_init: int = 14
    max_iter: int = 200
    tol: float = 1e-3

    def ranked(
        self, cases: Cases, k: int, init: IntArray | None, rng: np.random.Generator, runner: Runner
    ) -> Ranked[SparseEstimate]:
        x = cases.x
        origin, scale = clipped_standardization(x)
        units = WorkingScale(origin, scale, rounding_variances(x) / scale**2)
        z = units.apply(x)
        if init is not None or k == 1:
            labels = np.zeros(len(x), dtype=np.intp) if init is None else init
            (best,), rival = Winners([Finalist(from_labels(z, labels, k))])
        else:
            few = sampled_rows(z, _SEARCH_ROWS)
            trials = _Trials(k, np.ones(len(few)), few, len(z), self, units)
            starts = self._starts(cases, few, units, k, rng)
            (best, *_), rival = trials.winners(starts, rng, runner)
            if few is not z:
                pilot = _estimate(units, self._finish(few, units, best.state), self.tol)
                best = best._replace(state=from_estimate(z, pilot))
        state = self._finish(z, units, best.state)
        estimate = replace(_estimate(units, state, self.tol), rival=rival)
        return Ranked(estimate, state.traits()._replace(agreement=best.agreement))

    def refit(
        self, cases: Cases, start: SparseEstimate, rng: np.random.Generator
    ) -> SparseEstimate:
        """The prior is kept: a resample has twice the noise, which a new prior would fit."""
        x = cases.x
        z = start.units.apply(x)
        state = self._finish(z, start.units, from_estimate(z, start), start.prior)
        return _estimate(start.units, state, self.tol)

    def fit_reference(self, x: FloatArray, k: int, rng: np.random.Generator) -> SparseEstimate:
        """A short fit to permuted data, which hold no structure for more starts to find."""
        return replace(self, n_init=2, max_iter=_SELECTING).fit(Cases(x), k, None, rng, SERIAL)

    def scatter_size(self, estimate: SparseEstimate) -> float:
        """Dividing the working scatter by this gives it the determinant 1."""
        return float(np.exp(2 * np.log(np.diag(estimate.cholesky) / estimate.units.scale).mean()))

    def _starts(
        self, cases: Cases, z: FloatArray, units: WorkingScale, k: int, rng: np.random.Generator
    ) -> list[IntArray]:
        # In shared units the widest columns hold the signal; in mixed units width misleads.
        own = z if self.standardize else z * (units.scale / np.median(units.scale))
        few = z.shape[1] < FEW_VARIABLES
        # With few variables the default starts draw nothing, as for the other mixtures.
        split = bisected if few and self.n_init <= RefinedEstimator.n_init else kmeans
        scalings = [Projections(own, k, split), Projections(z, k, split)]
        starts = [(0, each) for each in OWN_UNITS] + [(1, each) for each in EQUAL_SPREADS]
        chosen = islice(cycle(starts), self.n_init)
        partitions = [
            partition(scalings[at], rng)
            for at, partition in chosen
            if split is kmeans or partition is not sparse_median
        ]
        # The polish estimates a full covariance.
        if (few or len(z) > PLENTY_OF_ROWS * z.shape[1]) and self.n_init > 2:
            partitions += PolishedStarts.shared(cases, z).partitions(k, self.n_init // 2, rng)
        return partitions

    def _finish(
        self, z: FloatArray, units: WorkingScale, start: StartingPoint, prior: Prior | None = None
    ) -> RefinedFit:
        step = partial(em_step, z, ridge=units.ridge, solver=self.solver, fixed_prior=prior)
        state = step(start, reselect=True)
        for done in range(1, self.max_iter):
            if done >= _SELECTING and state.change < self.tol:
                break
            state = step(state, reselect=done < _SELECTING)
        return state


def _estimate(units: WorkingScale, state: RefinedFit, tol: float) -> SparseEstimate:
    return units.estimate(
        state.proportions / state.proportions.sum(),
        state.centers,
        state.shape.precision,
        state.generator,
        graph=partial_correlations(state.shape.sparse.precision),
        n_factors=state.shape.n_factors,
        history=np.array(state.history),
        n=len(state.radii),
        converged=bool(state.change < tol),
        score=state.score,
        prior=state.prior,
        center_df=state.center_df,
    )


@dataclass(frozen=True, eq=False)
class _Trials(Trials[StartingPoint]):
    estimator: RefinedEstimator
    units: WorkingScale

    def short_run(self, entry: IntArray, rng: np.random.Generator) -> Trial[StartingPoint]:
        """With many variables the graph is left out: it costs most, and differs least."""
        start, p = from_labels(self.x, entry, self.k), self.x.shape[1]
        if p >= _MANY_VARIABLES:
            return self._trial(start, without_edges, 1)
        # With few variables, some of the starts come polished.
        return self._trial(start, self.estimator.solver, 1 if p < FEW_VARIABLES else _ROUND)

    def long_run(self, run: Trial[StartingPoint], rng: np.random.Generator) -> Trial[StartingPoint]:
        iterations = _ROUND - (self.x.shape[1] >= _MANY_VARIABLES)
        return self._trial(run.fit, self.estimator.solver, min(iterations, self.estimator.max_iter))

    @cached_property
    def single(self) -> Traits | None:
        """Short runs without the graph cannot be compared with it."""
        return None if self.x.shape[1] >= _MANY_VARIABLES else super().single

    def goes_on(
        self, entry: IntArray, run: Trial[StartingPoint], earlier: Sequence[IntArray]
    ) -> bool:
        """A small `n_init` asks for little work, as the gap's references do."""
        return super().goes_on(entry, run, earlier) and len(earlier) < self.estimator.n_init / 2

    def _trial(
        self, start: StartingPoint, solver: GlassoSolver, iterations: int
    ) -> Trial[StartingPoint]:
        state = em_step(self.x, start, self.units.ridge, solver, reselect=True)
        for _ in range(iterations - 1):
            state = em_step(self.x, state, self.units.ridge, solver, reselect=True)
        return Trial(state.starting_point(), state.posterior.argmax(axis=1), state.traits())
