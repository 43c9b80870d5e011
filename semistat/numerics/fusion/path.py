"""The fusion problem at one penalty, between two, and at a given number of clusters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.numerics.empirical.likelihood import EXTENDED, EmpiricalLikelihood, Hull
from semistat.numerics.empirical.samples import Samples
from semistat.numerics.fusion.exact import Solver, fusing_penalty, solve_exact
from semistat.numerics.fusion.graph import TIE, Graph, tie_labels

COARSE_STEP = 10**0.5
# Clusterings that last for less than this ratio of penalties are not sought.
_FINEST_STEP = 1.01


@dataclass(frozen=True, eq=False)
class Solution:
    """The strata at one penalty. Deviances are against a free value for every stratum."""

    lam: float
    penalized: FloatArray  # (strata,)
    labels: IntArray  # (strata,), numbered by rising refitted value
    values: FloatArray  # (k,), each cluster's value without the penalty
    penalized_deviance: float
    deviance: float

    @property
    def k(self) -> int:
        return len(self.values)


@dataclass(frozen=True, eq=False)
class FusionProblem:
    """Every solve starts afresh, so its outcome does not depend on what was solved before."""

    samples: Samples
    hull: Hull
    graph: Graph

    @cached_property
    def top(self) -> float:
        """Where the path ends: just past full fusion, if there is such a penalty."""
        lam = fusing_penalty(EmpiricalLikelihood(self.samples, self.hull), self.graph)
        if np.isinf(lam):
            return 100 * fusing_penalty(EmpiricalLikelihood(self.samples, EXTENDED), self.graph)
        return 1.001 * lam

    def solve(self, lam: float, solver: Solver = solve_exact) -> Solution:
        likelihood = EmpiricalLikelihood(self.samples, self.hull)
        errors = self.samples.standard_errors
        if lam == 0 or self.graph.size == 1:
            penalized, tolerance = likelihood.raw, TIE
        else:
            penalized, tolerance = solve_exact(likelihood, self.graph, lam), 1e-9
            if solver is not solve_exact:
                # An iterative solver can stop short, and say nothing, where scales differ widely.
                exact, penalized = penalized, solver(likelihood, self.graph, lam)
                if not (np.abs(penalized - exact) < 0.01 * errors).all():
                    raise FitFailure("the solver stopped short of the optimum")
        labels = tie_labels(penalized, tolerance * errors)
        penalized_deviance = likelihood.deviance(penalized)
        values = likelihood.refit(labels)
        deviance = likelihood.deviance(values[labels])
        order = np.argsort(values, kind="stable")
        labels = np.argsort(order)[labels]
        return Solution(lam, penalized, labels, values[order], penalized_deviance, deviance)

    def between(self, upper: Solution, lower: Solution) -> list[Solution]:
        """Solutions at falling penalties between two, closest together where few clusters split."""
        if upper.k == lower.k or upper.k > 50:
            return []
        step = 1.5 if upper.k > 10 else 1.25 if abs(lower.k - upper.k) == 1 else _FINEST_STEP
        if upper.lam <= step * lower.lam:
            return []
        middle = self.solve(_middle(upper.lam, lower.lam))
        return [*self.between(upper, middle), middle, *self.between(middle, lower)]

    def with_clusters(self, k: int, lam: float) -> Solution:
        """A solution with k clusters, sought from `lam`; with more where the path skips k."""
        if k >= self.graph.size:
            return self.solve(0.0)
        high, finer = self.top, None
        lam = lam if k > 1 and 0 < lam < high else high
        while True:
            solution = self.solve(lam)
            if solution.k == k or lam == 0:
                return solution
            if solution.k < k:
                high = lam
            else:
                finer = solution
            if finer is None:
                lam = lam / COARSE_STEP if solution.penalized_deviance > 1e-12 else 0.0
            elif high <= finer.lam * _FINEST_STEP:
                return finer
            else:
                lam = _middle(finer.lam, high)


@dataclass(frozen=True, eq=False)
class FusionInParts(FusionProblem):
    """Consecutive sets of strata that share a penalty, and never fuse with each other."""

    parts: tuple[FusionProblem, ...]

    @cached_property
    def top(self) -> float:
        return max(part.top for part in self.parts)

    def solve(self, lam: float, solver: Solver = solve_exact) -> Solution:
        own = [part.solve(lam, solver) for part in self.parts]
        firsts = np.cumsum([0, *(each.k for each in own)])
        labels = np.concatenate([e.labels + first for e, first in zip(own, firsts, strict=False)])
        values = np.concatenate([each.values for each in own])
        order = np.argsort(values, kind="stable")
        return Solution(
            lam,
            np.concatenate([each.penalized for each in own]),
            np.argsort(order)[labels],
            values[order],
            sum(each.penalized_deviance for each in own),
            sum(each.deviance for each in own),
        )


def _middle(first: float, second: float) -> float:
    return float(np.sqrt(first) * np.sqrt(second))
