"""Fit one copula family at one k: try several starts, then finish the best."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import chain, cycle, islice
from operator import attrgetter

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.fitting import starts as library
from semistat.fitting.restarts import ranked_starts
from semistat.fitting.starts import Start, starting_partitions
from semistat.inference.parallel import Runner
from semistat.inputs.cases import Cases
from semistat.models.copula.estimate import CopulaEstimate
from semistat.models.copula.methods import Method, Run
from semistat.models.copula.update import Problem
from semistat.numerics.columns.rounding import tie_offsets
from semistat.numerics.copulas import Copula
from semistat.numerics.density.moment_weights import WeightSolver
from semistat.numerics.partition.views import sphered, standardized

_TRIAL_ROWS = 5_000  # Starts are compared on this many rows, or a tenth of the data if more.
_EMPTY_ROWS = 0.5
_THIN_ROWS = 4.5
_STARTS = [
    Start(library.kmeans, reach=1.0),  # the paper's
    Start(library.kmeans, library.ranks),
    Start(library.ward, library.half_sphered),
    Start(library.kmeans, sphered),
]
_VARIED_STARTS = [Start(library.random_rows), Start(library.random_scales)]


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
        x = cases.x
        if init is None:
            size = max(_TRIAL_ROWS, len(x) // 10, 100 * k)
            tried = x if len(x) <= size else x[rng.choice(len(x), size, replace=False)]
            wanted = islice(chain(_STARTS, cycle(_VARIED_STARTS)), self.n_init if k > 1 else 1)
            starts = starting_partitions(standardized(tried), k, wanted, rng)
        else:
            tried, starts = x, [init]

        shared = (self, self._problem(tried), tie_offsets(tried), k)
        best = ranked_starts(_trial, shared, starts, attrgetter("score"), rng, runner)[0].estimate
        earlier = best.history if tried is x else best.history[:0]
        estimate = self._finish(x, best, self.max_iter - len(earlier), rng)
        estimate = replace(estimate, history=np.concatenate([earlier, estimate.history]))
        return _with_verdict_on_sizes(estimate, len(x))

    def refit(
        self, cases: Cases, start: CopulaEstimate, rng: np.random.Generator
    ) -> CopulaEstimate:
        x = cases.x
        estimate = self._finish(x, start, self.max_iter, rng)
        if estimate.proportions.min() * len(x) < _EMPTY_ROWS:
            raise FitFailure("a cluster emptied")
        return estimate

    def _problem(self, x: FloatArray) -> Problem:
        return Problem.of(x, self.family, self.solver if self.method.constrained else None)

    def _finish(
        self, x: FloatArray, start: CopulaEstimate, limit: int, rng: np.random.Generator
    ) -> CopulaEstimate:
        problem = self._problem(x)
        run = self.method.finish(problem, problem.evaluate(start), limit, self.tol, rng)
        if not np.isfinite(run.score):
            raise FitFailure("the likelihood is not finite")
        return run.estimate


def _trial(
    shared: tuple[CopulaEstimator, Problem, FloatArray, int],
    labels: IntArray,
    rng: np.random.Generator,
) -> Run:
    estimator, problem, offsets, k = shared
    state = problem.update((labels == np.arange(k)[:, None]).astype(np.float64))
    run = estimator.method.trial(problem, state, estimator.max_iter // 3, rng)
    unearned = run.estimate.gain_from_ties(problem.columns.T, offsets)
    unearned += _small_cluster_optimism(run.estimate, problem.n)
    # With many variables, a wrong partition can pay for itself in correlations that fit noise.
    sizes = problem.n * run.estimate.proportions
    unearned += estimator.family.optimism(run.estimate.copula_params, sizes, run.estimate.d)
    return replace(run, score=run.score - unearned)


def _small_cluster_optimism(estimate: CopulaEstimate, n: int) -> float:
    """Roughly the likelihood that a handful of rows gain by chance from a cluster of their own.

    It is the small-sample term of the corrected AIC, for each cluster's centres and scales.
    """
    return float(np.sum(4 * (2 * estimate.d + 1) / np.maximum(n * estimate.proportions - 4, 1)))


def _with_verdict_on_sizes(estimate: CopulaEstimate, n: int) -> CopulaEstimate:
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
