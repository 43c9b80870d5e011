"""Fit one copula family at one k: try several starts, then finish the best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from semistat._errors import FitFailure
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.fitting.estimate import Ranked, RankedEstimator
from semistat.fitting.polished_starts import PolishedStarts
from semistat.fitting.ranking import Traits, closest
from semistat.fitting.starts import Start, bisected, orientations
from semistat.fitting.trials import Trial, Trials
from semistat.inference.parallel import Runner
from semistat.inputs.mixtures.cases import Cases
from semistat.models.copula.estimate import CopulaEstimate, as_columns
from semistat.models.copula.methods import Method
from semistat.models.copula.update import CopulaState, Problem
from semistat.numerics.columns.outliers import gross_outliers
from semistat.numerics.columns.resolution import rounding_widths, tie_offsets
from semistat.numerics.copulas import Copula
from semistat.numerics.density.moment_weights import WeightSolver
from semistat.numerics.partition.systematic import sampled_rows

_TRIAL_ROWS = 5_000  # Starts are compared on this many rows, or a twentieth of the data if more.
_EMPTY_ROWS = 0.5
_THIN_ROWS = 4.5
_STANDARD_ERRORS = 3.0
_SHORT_ITERATIONS, _LONG_ITERATIONS = 5, 25
_CROSSING = Start(bisected, orientations, 1.0)


@dataclass(frozen=True)
class CopulaEstimator(RankedEstimator[CopulaEstimate]):
    family: Copula
    method: Method
    solver: WeightSolver
    n_init: int
    max_iter: int
    tol: float

    def ranked(
        self, cases: Cases, k: int, init: IntArray | None, rng: np.random.Generator, runner: Runner
    ) -> Ranked[CopulaEstimate]:
        kept = self.kept_rows(cases.x)
        x = cases.x[kept]
        if init is None:
            size = max(_TRIAL_ROWS, len(x) // 20, 100 * k)
            tried = sampled_rows(x, size)
            starts = PolishedStarts.shared(cases, tried).partitions(
                k, self.n_init, rng, [_CROSSING]
            )
        else:
            tried, starts = x, [init[kept]]

        trials = _Trials.of(self, tried, k, len(x))
        (best, *_), rival = trials.winners(starts, rng, runner)
        earlier = best.state.history if tried is x else best.state.history[:0]
        estimate = self._finish(x, best.state, self.max_iter - len(earlier), rng)
        history = np.concatenate([earlier, estimate.history])
        estimate = _with_size_notes(replace(estimate, history=history, rival=rival), len(x))
        # The ranking sees every k as the search left it, under one kernel.
        scorer = trials if tried is x else _Trials.of(self, x, k, len(x))
        traits = scorer.scored(best.state).traits
        return Ranked(estimate, traits._replace(agreement=best.agreement))

    def single(self, x: FloatArray) -> Traits | None:
        """The traits of one cluster, or None if it cannot be fitted."""
        x = x[self.kept_rows(x)]
        return _Trials.of(self, x, 1, len(x)).single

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

    def problem(self, x: FloatArray) -> Problem:
        solver = self.solver if self.method.constrained else None
        pooling = not self.method.published
        return Problem(as_columns(x), rounding_widths(x), self.family, solver, pooling)

    def _finish(
        self, x: FloatArray, start: CopulaEstimate, limit: int, rng: np.random.Generator
    ) -> CopulaEstimate:
        """Only now is the kernel warped: in the search, a skewed margin can absorb a cluster."""
        problem = replace(self.problem(x), warped=not self.method.published)
        estimate, llf = self.method.finish(problem, problem.evaluate(start), limit, self.tol, rng)
        if not np.isfinite(llf):
            raise FitFailure("the likelihood is not finite")
        return estimate


@dataclass(frozen=True, eq=False)
class _Trials(Trials[CopulaEstimate]):
    estimator: CopulaEstimator
    problem: Problem

    @classmethod
    def of(cls, estimator: CopulaEstimator, x: FloatArray, k: int, all_rows: int) -> Self:
        return cls(k, np.ones(len(x)), x, all_rows, estimator, estimator.problem(x))

    def short_run(self, entry: IntArray, rng: np.random.Generator) -> Trial[CopulaEstimate]:
        posterior = (entry == np.arange(self.k)[:, None]).astype(np.float64)
        return self._trial(self.problem.update(posterior), _SHORT_ITERATIONS, rng)

    def long_run(
        self, run: Trial[CopulaEstimate], rng: np.random.Generator
    ) -> Trial[CopulaEstimate]:
        return self._trial(self.problem.evaluate(run.fit), _LONG_ITERATIONS, rng)

    def flaws(self, runs: Sequence[Trial[CopulaEstimate]]) -> IntArray:
        """Clusters that differ in their copulas alone are no distance apart, and few starts find
        them. So a run that is clearly less likely than another, by Vuong's test, comes later."""
        scores = np.array([run.traits.score for run in runs])
        densities = np.array([run.fit.classify(self.x)[1] for run in runs])
        errors = np.sqrt(len(self.x)) * (densities - densities[scores.argmax()]).std(axis=1)
        is_worse = (scores.max() - scores).round(6) > _STANDARD_ERRORS * errors
        return 2 * super().flaws(runs) + is_worse

    def _trial(
        self, state: CopulaState, iterations: int, rng: np.random.Generator
    ) -> Trial[CopulaEstimate]:
        limit = min(iterations, self.estimator.max_iter // 4)
        estimate = self.estimator.method.trial(self.problem, state, limit, rng)
        history = np.concatenate([state.estimate.history, estimate.history])
        return self.scored(replace(estimate, history=history))

    def scored(self, estimate: CopulaEstimate) -> Trial[CopulaEstimate]:
        """After one iteration with ties spread out, so that no cluster gains by sitting on one."""
        posterior = self.problem.evaluate(estimate).posterior
        own, shared = (
            replace(self._dequantized, shared=each).update(posterior, estimate.copula_params)
            for each in (False, True)
        )
        shared_score = shared.llf - shared.estimate.optimism(shared=True)
        # As in `mixture`, a partition is scored under the simpler model if that does better.
        score = max(own.llf - own.estimate.optimism(), shared_score)
        n, distance = len(self.x), closest(own.estimate.gaussian_distances())
        smallest = n * estimate.proportions.min()
        traits = Traits(self.k, n, estimate.d + 1, score, shared_score, distance, smallest)
        return Trial(estimate, posterior.argmax(axis=0), traits)

    @cached_property
    def _dequantized(self) -> Problem:
        return replace(self.problem, columns=as_columns(self.x + tie_offsets(self.x)))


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
