"""Clusters the strata of an experiment: all at once, or by the paper's splitting strategy."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from semistat._errors import FitFailure
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.inference.parallel import SERIAL, Failure, Runner
from semistat.models.strata.experiment import Experiment, Grouping
from semistat.models.strata.homogeneity import ClusterTest
from semistat.models.strata.path import criteria, exact_path, nearest, solved_again
from semistat.models.strata.rules import DirectRule, PathContext, Rule
from semistat.models.strata.weights import Weights
from semistat.numerics.empirical.likelihood import EmpiricalLikelihood, Hull
from semistat.numerics.fusion.exact import Solver, solve_exact
from semistat.numerics.fusion.path import FusionInParts, FusionProblem, Solution

# Splitting takes every batch's largest cluster to be the same one, which needs a clear majority.
CLEAR_MAJORITY = 2 / 3


@dataclass(frozen=True, eq=False)
class Fusion:
    """The penalty path, and the place on it of the chosen clusters."""

    lam: float
    penalized: FloatArray  # (strata,)
    path: list[Solution]  # From the largest penalty down, for the strata of `on_path`.
    selection: pd.DataFrame
    n_failed: int  # Penalties at which the solver failed.
    exact: bool = True  # Whether `lam` gives the chosen clusters, and not only the nearest.


@dataclass(frozen=True, eq=False)
class StrataEstimate:
    grouping: Grouping
    criterion: str  # The column of the selection table to show.
    reason: str  # For the summary.
    verdicts: tuple[ClusterTest, ...]  # The tests within and between the clusters.
    fusion: Fusion | None  # None until it is needed, if the rule did without it.
    on_path: BoolArray  # (strata,); all of them, unless the fit was split
    majority: float = 1.0  # In a split fit, the smallest share held by a batch's largest cluster.


@dataclass(frozen=True, eq=False)
class StrataEstimator:
    hull: Hull
    weights: Weights
    rule: Rule | DirectRule
    solver: Solver | None  # None for the exact one.
    pools: bool  # Whether a cluster's value is the mean of its rows, or maximises the likelihood.

    def problem(self, experiment: Experiment) -> FusionProblem:
        samples = experiment.profiles
        graph = self.weights.graph(samples)
        if experiment.by is None:
            return FusionProblem(samples, self.hull, graph)
        levels = [samples.take(experiment.by == level) for level in np.unique(experiment.by)]
        parts = (FusionProblem(each, self.hull, self.weights.graph(each)) for each in levels)
        return FusionInParts(samples, self.hull, graph, tuple(parts))

    def likelihood(self, experiment: Experiment) -> EmpiricalLikelihood:
        return EmpiricalLikelihood(experiment.profiles, self.hull)

    def deviance(self, experiment: Experiment, grouping: Grouping) -> float:
        """Against a free value for every stratum."""
        return self.likelihood(experiment).deviance(grouping.values[grouping.labels])

    def with_values(self, experiment: Experiment, labels: IntArray) -> Grouping:
        if self.pools:
            return experiment.pooled(labels)
        return Grouping.rising(labels, self.likelihood(experiment).refit(labels))

    def fit(
        self, experiment: Experiment, rng: np.random.Generator, runner: Runner
    ) -> StrataEstimate:
        everywhere = np.ones(len(experiment), dtype=bool)
        if isinstance(self.rule, DirectRule):
            labels, reason, verdicts = self.rule.group(experiment, rng, runner)
            grouping = self.with_values(experiment, labels)
            # Another solver may fail, and must say so now.
            fusion = self.nearest_fusion(experiment, grouping, runner) if self.solver else None
            return StrataEstimate(grouping, "deviance", reason, verdicts, fusion, everywhere)

        problem = self.problem(experiment)
        path, failures = self._path(experiment, problem, runner)
        context = PathContext(experiment, problem, path, self.weights, rng, runner)
        choice = self.rule.choose(criteria(path, experiment.samples), context)
        if all(solution.lam != choice.lam for solution in path):
            solution = problem.solve(choice.lam, self.solver or solve_exact)
            path.append(self._pooled(experiment, solution))
            path.sort(key=lambda solution: -solution.lam)
        chosen = next(solution for solution in path if solution.lam == choice.lam)
        selection = _selection(
            criteria(path, experiment.samples), choice.lam, failures, choice.null
        )
        fusion = Fusion(chosen.lam, chosen.penalized, path, selection, len(failures))
        grouping = Grouping(chosen.labels, chosen.values)
        return StrataEstimate(
            grouping, choice.criterion, choice.reason, choice.verdicts, fusion, everywhere
        )

    def nearest_fusion(self, experiment: Experiment, grouping: Grouping, runner: Runner) -> Fusion:
        """The path, at the penalty that comes nearest to clusters which were found without it."""
        path, failures = self._path(experiment, self.problem(experiment), runner)
        chosen, exact = nearest(path, grouping.labels)
        selection = _selection(criteria(path, experiment.samples), chosen.lam, failures, None)
        if not exact:
            deviance = self.deviance(experiment, grouping)
            own = Solution(
                chosen.lam, chosen.penalized, grouping.labels, grouping.values, np.nan, deviance
            )
            last = _selection(criteria([own], experiment.samples), own.lam, {}, None)
            selection = pd.concat([selection.assign(selected=False), last], ignore_index=True)
        return Fusion(chosen.lam, chosen.penalized, path, selection, len(failures), exact)

    def fit_in_batches(
        self, experiment: Experiment, size: int, rng: np.random.Generator, runner: Runner
    ) -> StrataEstimate:
        """Cluster random batches, pool their largest clusters, and cluster the rest again."""
        m = len(experiment)
        batches = np.array_split(rng.permutation(m), min(-(-m // size), m // 2))
        outcomes = runner.map(_fit_batch, (self, experiment), batches, rng, "batches")
        outside, penalized, fits, majority = np.zeros(m, dtype=bool), np.empty(m), [], 1.0
        for outcome in outcomes:
            if isinstance(outcome, Failure):
                raise FitFailure(outcome.reason)
            fit, fusion = outcome
            apart = fit.grouping.labels != np.bincount(fit.grouping.labels).argmax()
            outside[fit.on_path], penalized[fit.on_path] = apart, fusion.penalized
            majority = min(majority, 1 - float(apart.mean()))
            fits.append(outcome)

        labels = np.zeros(m, dtype=np.int64)
        if outside.any():
            fits.append(self.fit_part(experiment, outside, rng, runner))
            fit, fusion = fits[-1]
            labels[outside], penalized[outside] = fit.grouping.labels + 1, fusion.penalized
        grouping = self.with_values(experiment, labels)
        if np.isinf(self.deviance(experiment, grouping)):
            raise FitFailure("under a strict hull the batches' largest clusters share no value")
        fusion = replace(fusion, penalized=penalized, n_failed=sum(f.n_failed for _, f in fits))
        return replace(fit, grouping=grouping, verdicts=(), fusion=fusion, majority=majority)

    def fit_part(
        self, experiment: Experiment, part: BoolArray, rng: np.random.Generator, runner: Runner
    ) -> tuple[StrataEstimate, Fusion]:
        estimator, own = replace(self, weights=self.weights.take(part)), experiment.take(part)
        if not own.squares.any():
            raise FitFailure("no stratum of a batch varies")
        fit = replace(estimator.fit(own, rng, runner), on_path=part)
        return fit, fit.fusion or estimator.nearest_fusion(own, fit.grouping, runner)

    def _path(
        self, experiment: Experiment, problem: FusionProblem, runner: Runner
    ) -> tuple[list[Solution], dict[float, str]]:
        """The exact solver sets the grid for all, so that their paths can be compared."""
        path = exact_path(problem, runner)
        lams = [solution.lam for solution in path]
        own = solved_again(problem, lams, self.solver, runner) if self.solver else path
        outcomes = dict(zip(lams, own, strict=True))
        return (
            [self._pooled(experiment, each) for each in own if not isinstance(each, Failure)],
            {lam: each.reason for lam, each in outcomes.items() if isinstance(each, Failure)},
        )

    def _pooled(self, experiment: Experiment, solution: Solution) -> Solution:
        if not self.pools:
            return solution
        pooled = experiment.pooled(solution.labels)
        deviance = self.deviance(experiment, pooled)
        return replace(solution, labels=pooled.labels, values=pooled.values, deviance=deviance)


def _fit_batch(
    shared: tuple[StrataEstimator, Experiment], batch: np.ndarray, rng: np.random.Generator
) -> tuple[StrataEstimate, Fusion]:
    estimator, experiment = shared
    return estimator.fit_part(experiment, np.isin(np.arange(len(experiment)), batch), rng, SERIAL)


def _selection(
    table: pd.DataFrame, lam: float, failures: dict[float, str], null: FloatArray | None
) -> pd.DataFrame:
    if failures:
        failed = pd.DataFrame({"lam": list(failures)})
        table = pd.concat([table.astype({"k": "Int64"}), failed])
        table = table.sort_values("lam", ascending=False, ignore_index=True)
    lams = table["lam"].to_numpy()
    if null is not None:
        table = table.assign(fwer=(1 + (null > lams[:, None]).sum(axis=1)) / (1 + len(null)))
    return table.assign(selected=lams == lam, reason=[failures.get(each, "") for each in lams])
