"""Samples in, clusters out: in one piece, or by the paper's splitting strategy."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from semistat._errors import FitFailure
from semistat._types import BoolArray
from semistat.inference.parallel import SERIAL, Failure, Runner
from semistat.models.strata.path import criteria, exact_path, solved_again
from semistat.models.strata.rules import Choice, Context, Rule
from semistat.models.strata.weights import Weights
from semistat.numerics.empirical.likelihood import EmpiricalLikelihood, Hull
from semistat.numerics.empirical.samples import Samples
from semistat.numerics.fusion.exact import Solver, solve_exact
from semistat.numerics.fusion.path import FusionProblem, Solution, refitted

# Splitting takes every batch's largest cluster to be the same one, which needs a clear majority.
CLEAR_MAJORITY = 2 / 3


@dataclass(frozen=True, eq=False)
class StrataEstimate:
    solution: Solution
    choice: Choice
    path: list[Solution]  # From the largest penalty down, for the strata of `on_path`.
    on_path: BoolArray  # (strata,); all of them, unless the fit was split
    selection: pd.DataFrame
    n_failed: int  # Penalties at which the solver failed.
    majority: float = 1.0  # In a split fit, the smallest share held by a batch's largest cluster.


@dataclass(frozen=True, eq=False)
class StrataEstimator:
    hull: Hull
    weights: Weights
    rule: Rule
    solver: Solver

    def problem(self, samples: Samples) -> FusionProblem:
        return FusionProblem(samples, self.hull, self.weights.graph(samples))

    def fit(self, samples: Samples, rng: np.random.Generator, runner: Runner) -> StrataEstimate:
        problem, rows = self.problem(samples), samples.sizes.sum(axis=1)
        path, failures = self._with_own_solver(problem, exact_path(problem, runner), runner)
        table = criteria(path, rows)
        choice = self.rule.choose(table, Context(problem, self.weights, rng, runner))
        if choice.lam not in table["lam"].to_numpy():
            path.append(problem.solve(choice.lam, self.solver))
            path.sort(key=lambda solution: -solution.lam)
            table = criteria(path, rows)
        solution = next(solution for solution in path if solution.lam == choice.lam)
        table.insert(2, "llf", samples.saturated_llf - table["deviance"] / 2)
        selection = _selection(table, choice, failures)
        everywhere = np.ones(len(samples), dtype=bool)
        return StrataEstimate(solution, choice, path, everywhere, selection, len(failures))

    def fit_in_batches(
        self, samples: Samples, size: int, rng: np.random.Generator, runner: Runner
    ) -> StrataEstimate:
        """Cluster random batches, pool their largest clusters, and cluster the rest again."""
        m = len(samples)
        batches = np.array_split(rng.permutation(m), min(-(-m // size), m // 2))
        outcomes = runner.map(_fit_batch, (self, samples), batches, rng, "batches")
        outside, penalized, fits, majority = np.zeros(m, dtype=bool), np.empty(m), [], 1.0
        for outcome in outcomes:
            if isinstance(outcome, Failure):
                raise FitFailure(outcome.reason)
            labels = outcome.solution.labels
            apart = labels != np.bincount(labels).argmax()
            outside[outcome.on_path], penalized[outcome.on_path] = apart, outcome.solution.penalized
            majority = min(majority, 1 - float(apart.mean()))
            fits.append(outcome)

        labels = np.zeros(m, dtype=np.int64)
        if outside.any():
            fits.append(last := self.fit_part(samples, outside, rng, runner))
            labels[outside], penalized[outside] = last.solution.labels + 1, last.solution.penalized
        likelihood = EmpiricalLikelihood(samples, self.hull)
        solution = refitted(likelihood, fits[-1].solution.lam, penalized, labels)
        if np.isinf(solution.deviance):
            raise FitFailure("under a strict hull the batches' largest clusters share no value")
        n_failed = sum(fit.n_failed for fit in fits)
        return replace(fits[-1], solution=solution, n_failed=n_failed, majority=majority)

    def fit_part(
        self, samples: Samples, part: BoolArray, rng: np.random.Generator, runner: Runner
    ) -> StrataEstimate:
        estimator = replace(self, weights=self.weights.take(part))
        return replace(estimator.fit(samples.take(part), rng, runner), on_path=part)

    def _with_own_solver(
        self, problem: FusionProblem, path: list[Solution], runner: Runner
    ) -> tuple[list[Solution], dict[float, str]]:
        """The exact solver sets the grid for all, so that their paths can be compared."""
        if self.solver is solve_exact:
            return path, {}
        lams = [solution.lam for solution in path]
        outcomes = dict(zip(lams, solved_again(problem, lams, self.solver, runner), strict=True))
        return (
            [outcome for outcome in outcomes.values() if not isinstance(outcome, Failure)],
            {lam: each.reason for lam, each in outcomes.items() if isinstance(each, Failure)},
        )


def _fit_batch(
    shared: tuple[StrataEstimator, Samples], batch: np.ndarray, rng: np.random.Generator
) -> StrataEstimate:
    estimator, samples = shared
    return estimator.fit_part(samples, np.isin(np.arange(len(samples)), batch), rng, SERIAL)


def _selection(table: pd.DataFrame, choice: Choice, failures: dict[float, str]) -> pd.DataFrame:
    if failures:
        failed = pd.DataFrame({"lam": list(failures)})
        table = pd.concat([table.astype({"k": "Int64"}), failed])
        table = table.sort_values("lam", ascending=False, ignore_index=True)
    lams = table["lam"].to_numpy()
    if (null := choice.null_penalties) is not None:
        table = table.assign(fwer=(1 + (null > lams[:, None]).sum(axis=1)) / (1 + len(null)))
    return table.assign(selected=lams == choice.lam, reason=[failures.get(lam, "") for lam in lams])
