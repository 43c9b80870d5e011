"""The refined method: many short runs, of which the best is run to convergence."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, islice
from typing import ClassVar

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.fitting.race import Trial, raced
from semistat.fitting.starts import bisected, evenly_spaced, kmeans, screened_partitions
from semistat.inference.parallel import SERIAL, Runner
from semistat.inputs.mixtures.cases import Cases
from semistat.models.elliptical.estimate import (
    FEW_VARIABLES,
    SparseEstimate,
    WorkingScale,
    partial_correlations,
)
from semistat.models.elliptical.refined_step import (
    StartingPoint,
    em_step,
    from_estimate,
    from_labels,
)
from semistat.models.elliptical.starts import EQUAL_SPREADS, OWN_UNITS, Projections, sparse_median
from semistat.numerics.columns.rounding import relative_rounding_variances
from semistat.numerics.columns.scaling import clipped_standardization
from semistat.numerics.partition.coordinates import distinct_partitions
from semistat.numerics.scatter.glasso import GlassoSolver, without_edges
from semistat.numerics.scatter.shrinkage import Prior

_SEARCH_ROWS = 10_000  # Starts are compared on at most this many rows.
_FINALISTS = 3
_ROUND = 3  # Iterations.
_MANY_VARIABLES = 80
_SELECTING = 3  # Iterations of the last run that may still change the factors and penalties.


@dataclass(frozen=True)
class RefinedEstimator:
    name: ClassVar[str] = "refined"
    solver: GlassoSolver
    standardize: bool = False
    n_init: int = 14
    max_iter: int = 200
    tol: float = 1e-3

    def fit(
        self, cases: Cases, k: int, init: IntArray | None, rng: np.random.Generator, runner: Runner
    ) -> SparseEstimate:
        x = cases.x
        units = WorkingScale(*clipped_standardization(x), relative_rounding_variances(x))
        z = units.apply(x)
        if init is not None or k == 1:
            start = from_labels(z, np.zeros(len(x), dtype=np.intp) if init is None else init, k)
        elif len(x) <= _SEARCH_ROWS:
            start = self._search(z, units, k, rng, runner)
        else:
            few = evenly_spaced(z, _SEARCH_ROWS)
            pilot = self._finish(few, units, self._search(few, units, k, rng, runner))
            start = from_estimate(z, pilot)
        return self._finish(z, units, start)

    def refit(
        self, cases: Cases, start: SparseEstimate, rng: np.random.Generator
    ) -> SparseEstimate:
        """The prior is kept: a resample has twice the noise, which a new prior would fit."""
        x = cases.x
        z = start.units.apply(x)
        return self._finish(z, start.units, from_estimate(z, start), start.prior)

    def fit_reference(self, x: FloatArray, k: int, rng: np.random.Generator) -> SparseEstimate:
        """A short fit to permuted data, which hold no structure for more starts to find."""
        return replace(self, n_init=2, max_iter=_SELECTING).fit(Cases(x), k, None, rng, SERIAL)

    def scatter_size(self, estimate: SparseEstimate) -> float:
        """Dividing the working scatter by this gives it the determinant 1."""
        return float(np.exp(2 * np.log(np.diag(estimate.cholesky) / estimate.units.scale).mean()))

    def _search(
        self, z: FloatArray, units: WorkingScale, k: int, rng: np.random.Generator, runner: Runner
    ) -> StartingPoint:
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
        if few and self.n_init > 2:
            partitions += screened_partitions(z, k, self.n_init // 2, rng)
        # Among many variables, a common factor shows more plainly than the clusters do.
        shown = z if few else z[:, :0]
        rounds = (self._first_round, self._second_round)
        distinct, count = distinct_partitions(partitions, 0.02), min(_FINALISTS, self.n_init // 2)
        return raced(*rounds, (z, units, k), distinct, shown, max(count, 1), rng, runner)[0]

    def _first_round(
        self,
        shared: tuple[FloatArray, WorkingScale, int],
        labels: IntArray,
        rng: np.random.Generator,
    ) -> Trial[StartingPoint]:
        """With many variables the graph is left out: it costs most, and differs least."""
        z, units, k = shared
        start, p = from_labels(z, labels, k), z.shape[1]
        if p >= _MANY_VARIABLES:
            return _trial(z, units, start, without_edges, 1)
        # With few variables, some of the starts come polished.
        return _trial(z, units, start, self.solver, 1 if p < FEW_VARIABLES else _ROUND)

    def _second_round(
        self,
        shared: tuple[FloatArray, WorkingScale, int],
        start: StartingPoint,
        rng: np.random.Generator,
    ) -> Trial[StartingPoint]:
        z, units, _ = shared
        iterations = _ROUND - (z.shape[1] >= _MANY_VARIABLES)
        return _trial(z, units, start, self.solver, min(iterations, self.max_iter))

    def _finish(
        self, z: FloatArray, units: WorkingScale, start: StartingPoint, prior: Prior | None = None
    ) -> SparseEstimate:
        step = partial(em_step, z, ridge=units.ridge, solver=self.solver, fixed_prior=prior)
        state = step(start, reselect=True)
        for done in range(1, self.max_iter):
            if done >= _SELECTING and state.change < self.tol:
                break
            state = step(state, reselect=done < _SELECTING)
        return units.estimate(
            state.proportions / state.proportions.sum(),
            state.centers,
            state.shape.precision,
            state.generator,
            graph=partial_correlations(state.shape.sparse.precision),
            n_factors=state.shape.n_factors,
            history=np.array(state.history),
            n=len(state.radii),
            converged=bool(state.change < self.tol),
            score=state.score,
            prior=state.prior,
            center_df=state.center_df,
        )


def _trial(
    z: FloatArray, units: WorkingScale, start: StartingPoint, solver: GlassoSolver, iterations: int
) -> Trial[StartingPoint]:
    state = em_step(z, start, units.ridge, solver, reselect=True)
    for _ in range(iterations - 1):
        state = em_step(z, state, units.ridge, solver, reselect=True)
    return Trial(state.starting_point(), state.score, state.loo_log_density, state.posterior)
