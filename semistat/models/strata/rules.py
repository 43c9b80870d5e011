"""The rules that choose the clusters: from the penalty path, or directly from the ordered means."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from semistat._types import FloatArray, IntArray
from semistat.inference.parallel import Runner
from semistat.models.strata import fwer
from semistat.models.strata.experiment import Experiment, members
from semistat.models.strata.homogeneity import ClusterTest, HomogeneityTest
from semistat.models.strata.weights import Weights
from semistat.numerics.fusion.path import FusionProblem, Solution
from semistat.numerics.means import cuts

# A split saves deviance in proportion to the strata, but BIC's penalty grows as their logarithm.
_MOST_STRATA_FOR_BIC = 250

# Labels, the reason, and the tests behind it.
Grouped = tuple[IntArray, str, tuple[ClusterTest, ...]]


@dataclass(frozen=True, eq=False)
class PathContext:
    experiment: Experiment
    problem: FusionProblem
    path: list[Solution]
    weights: Weights
    rng: np.random.Generator
    runner: Runner


@dataclass(frozen=True, eq=False)
class PenaltyChoice:
    lam: float  # Need not be on the path yet.
    criterion: str  # The column of the selection table that decided.
    reason: str  # For the summary.
    null: FloatArray | None = field(default=None, repr=False)  # Permutations' fusing penalties.
    verdicts: tuple[ClusterTest, ...] = ()


class Rule(Protocol):
    def choose(self, table: pd.DataFrame, context: PathContext) -> PenaltyChoice:
        """`table` holds the criteria, from the largest penalty down."""


@runtime_checkable
class DirectRule(Protocol):
    def group(self, experiment: Experiment, rng: np.random.Generator, runner: Runner) -> Grouped:
        """Clusters that are runs of the strata in rising order."""


@dataclass(frozen=True)
class PermutationRule:
    """Cut until no cluster is shown to hold unequal strata."""

    alpha: float

    def group(self, experiment: Experiment, rng: np.random.Generator, runner: Runner) -> Grouped:
        tests = HomogeneityTest(experiment, self.alpha, rng, runner)
        labels = tests.clusters()
        verdicts = [
            verdict
            for strata in experiment.family_members
            for verdict in _with_neighbors(tests, experiment, _clusters(labels, strata))
        ]
        scope = "in all" if experiment.by is None else "in each level"
        return labels, f"auto: every cut tested, at {self.alpha:g} {scope}", tuple(verdicts)


@dataclass(frozen=True)
class FixedK:
    k: int  # In each family.

    def group(self, experiment: Experiment, rng: np.random.Generator, runner: Runner) -> Grouped:
        counts = np.full(len(experiment.family_members), self.k)
        scope = "" if experiment.by is None else " in each level"
        return best_labels(experiment, counts), f"the best grouping with k = {self.k}{scope}", ()


def best_labels(experiment: Experiment, counts: IntArray) -> IntArray:
    """With so many clusters in each family."""
    runs = [
        cuts.best_runs(experiment.values[strata], experiment.weights[strata], k)
        for strata, k in zip(experiment.family_members, counts.tolist(), strict=True)
    ]
    return experiment.labels_from(runs)


@dataclass(frozen=True)
class PermutationRuleOnPath:
    """The first clusters, as the penalty falls, of which none is shown to hold unequal strata."""

    alpha: float

    def choose(self, table: pd.DataFrame, context: PathContext) -> PenaltyChoice:
        tests = HomogeneityTest(context.experiment, self.alpha, context.rng, context.runner)
        for solution in context.path:
            clusters = _clusters(solution.labels, context.experiment.order)
            largest_first = sorted(clusters, key=len, reverse=True)
            if not any(verdict.unequal for verdict in _tested(tests, clusters, largest_first)):
                break
        same = [each for each in context.path if np.array_equal(each.labels, solution.labels)]
        reason = f"auto: the path's first clusters that pass their tests, at {self.alpha:g} in all"
        verdicts = tuple(_with_neighbors(tests, context.experiment, clusters))
        return PenaltyChoice(same[-1].lam, "deviance", reason, verdicts=verdicts)


def _clusters(labels: IntArray, strata: IntArray) -> list[IntArray]:
    """Those that hold `strata`, each in their order."""
    return [each for each in members(labels, strata) if len(each)]


def _with_neighbors(
    tests: HomogeneityTest, experiment: Experiment, clusters: list[IntArray]
) -> Iterator[ClusterTest]:
    """Each cluster is tested alone, and together with the next."""
    ranks = np.argsort(experiment.order)
    for j in range(len(clusters)):
        yield from _tested(tests, clusters, clusters[j : j + 1])
        if j + 1 < len(clusters):
            joined = [experiment.order[np.sort(ranks[np.concatenate(clusters[j : j + 2])])]]
            yield from _tested(tests, clusters[:j] + joined + clusters[j + 2 :], joined)


def _tested(
    tests: HomogeneityTest, clusters: list[IntArray], wanted: list[IntArray]
) -> Iterator[ClusterTest]:
    n_sharing = sum(len(strata) for strata in clusters if len(strata) > 1)
    return (tests.test(strata, n_sharing) for strata in wanted if len(strata) > 1)


@dataclass(frozen=True)
class FixedPenalty:
    lam: float

    def choose(self, table: pd.DataFrame, context: PathContext) -> PenaltyChoice:
        return PenaltyChoice(self.lam, "lam", "given")


@dataclass(frozen=True)
class MinimumCriterion:
    criterion: str

    def choose(self, table: pd.DataFrame, context: PathContext) -> PenaltyChoice:
        # Of penalties that tie, as those of one clustering do under ICL, take the smallest.
        values = table[self.criterion].to_numpy()
        best = np.flatnonzero(values <= values.min() + 1e-8 * (1 + abs(values.min())))[-1]
        reason = f"lowest {self.criterion.upper()}"
        if self.criterion != "icl" and len(context.experiment) > _MOST_STRATA_FOR_BIC:
            reason += ", which tends to split so many strata too finely"
        return PenaltyChoice(table["lam"].iloc[best], self.criterion, reason)


@dataclass(frozen=True)
class FamilywiseError:
    alpha: float
    count: int  # Of permutations.

    def choose(self, table: pd.DataFrame, context: PathContext) -> PenaltyChoice:
        experiment, problem = context.experiment, context.problem
        null = fwer.fusing_penalties(
            experiment, problem.hull, context.weights, self.count, context.rng, context.runner
        )
        rank = math.ceil((1 - self.alpha) * (len(null) + 1) - 1e-9)
        # The margin lets data that tie with the quantile fuse, as a permutation test requires.
        lam = float(null[max(rank, 1) - 1]) * (1 + 1e-7)
        reason = f"FWER {self.alpha:g}, from {len(null):,} permutations"
        return PenaltyChoice(lam if np.isfinite(lam) else problem.top, "fwer", reason, null)
