"""Fit one copula family at one k: try several starts, then finish the best."""

from dataclasses import dataclass, replace

import numpy as np

from semistat._errors import FitFailure
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.fitting.race import Trial, raced
from semistat.fitting.starts import (
    Start,
    bisected,
    evenly_spaced,
    orientations,
    screened_partitions,
)
from semistat.inference.parallel import Runner
from semistat.inputs.mixtures.cases import Cases
from semistat.models.copula.estimate import CopulaEstimate, as_columns
from semistat.models.copula.methods import Method
from semistat.models.copula.update import CopulaState, Problem
from semistat.numerics.columns.outliers import gross_outliers
from semistat.numerics.columns.rounding import resolutions, tie_offsets
from semistat.numerics.copulas import Copula
from semistat.numerics.density.moment_weights import WeightSolver

_TRIAL_ROWS = 5_000  # Starts are compared on this many rows, or a tenth of the data if more.
_EMPTY_ROWS = 0.5
_THIN_ROWS = 4.5
_FIRST_ROUND, _SECOND_ROUND = 5, 25  # Iterations.
_FINALISTS = 3


@dataclass(frozen=True)
class CopulaEstimator:
    family: Copula
    method: Method
    solver: WeightSolver
    n_init: int
    max_iter: int
    tol: float

    def fit(
        self, cases: Cases, k: int, init: IntArray | None, rng: np.random.Generator, runner: Runner
    ) -> CopulaEstimate:
        kept = self.kept_rows(cases.x)
        x = cases.x[kept]
        if init is None:
            size = max(_TRIAL_ROWS, len(x) // 20, 100 * k)
            tried = evenly_spaced(x, size)
            starts = screened_partitions(
                tried, k, self.n_init, rng, [Start(bisected, orientations, 1.0)]
            )
        else:
            tried, starts = x, [init[kept]]

        shared = _StartComparison(self, self._problem(tried), tried, tie_offsets(tried), k)
        rounds = (_StartComparison.first_round, _StartComparison.second_round)
        best = raced(*rounds, shared, starts, tried, _FINALISTS, rng, runner)[0]
        earlier = best.history if tried is x else best.history[:0]
        estimate = self._finish(x, best, self.max_iter - len(earlier), rng)
        estimate = replace(estimate, history=np.concatenate([earlier, estimate.history]))
        return _with_size_notes(estimate, len(x))

    def refit(
        self, cases: Cases, start: CopulaEstimate, rng: np.random.Generator
    ) -> CopulaEstimate:
        x = cases.x[self.kept_rows(cases.x)]
        estimate = self._finish(x, start, self.max_iter, rng)
        if estimate.proportions.min() * len(x) < _EMPTY_ROWS:
            raise FitFailure("a cluster emptied")
        return estimate

    def kept_rows(self, x: FloatArray) -> BoolArray:
        """One gross outlier would set its cluster's mean and variance, or take a cluster itself."""
        return np.ones(len(x), dtype=bool) if self.method.published else ~gross_outliers(x)

    def _problem(self, x: FloatArray) -> Problem:
        solver = self.solver if self.method.constrained else None
        pooling = not self.method.published
        return Problem(as_columns(x), resolutions(x), self.family, solver, pooling)

    def _finish(
        self, x: FloatArray, start: CopulaEstimate, limit: int, rng: np.random.Generator
    ) -> CopulaEstimate:
        problem = self._problem(x)
        estimate, llf = self.method.finish(problem, problem.evaluate(start), limit, self.tol, rng)
        if not np.isfinite(llf):
            raise FitFailure("the likelihood is not finite")
        return estimate


@dataclass(frozen=True, eq=False)
class _StartComparison:
    """What the starts share."""

    estimator: CopulaEstimator
    problem: Problem
    x: FloatArray
    offsets: FloatArray
    k: int

    def trial(
        self, state: CopulaState, iterations: int, rng: np.random.Generator
    ) -> Trial[CopulaEstimate]:
        limit = min(iterations, self.estimator.max_iter // 4)
        estimate, score = self.estimator.method.trial(self.problem, state, limit, rng)
        history = np.concatenate([state.estimate.history, estimate.history])
        estimate = replace(estimate, history=history)
        posterior, log_density = estimate.classify(self.x)
        penalty = (
            estimate.gain_from_ties(self.x, self.offsets, log_density.sum())
            + estimate.margins.gain_from_modes()
            + estimate.optimism(len(self.x))
        )
        return Trial(estimate, score - penalty, log_density, posterior)

    def first_round(self, labels: IntArray, rng: np.random.Generator) -> Trial[CopulaEstimate]:
        posterior = (labels == np.arange(self.k)[:, None]).astype(np.float64)
        return self.trial(self.problem.update(posterior), _FIRST_ROUND, rng)

    def second_round(self, fit: CopulaEstimate, rng: np.random.Generator) -> Trial[CopulaEstimate]:
        return self.trial(self.problem.evaluate(fit), _SECOND_ROUND, rng)


def _with_size_notes(estimate: CopulaEstimate, n: int) -> CopulaEstimate:
    smallest = estimate.proportions.min() * n
    if smallest < _EMPTY_ROWS:
        note = f"A cluster emptied at k = {estimate.k}. Try a smaller k."
        return replace(estimate, converged=False, notes=(note,))
    if smallest < _THIN_ROWS:
        note = (
            f"The smallest cluster at k = {estimate.k} holds under 5 rows, too few to estimate "
            "its scales and copula. Look for outliers, or try a smaller k."
        )
        return replace(estimate, notes=(note,))
    return estimate
