"""The fusion problem along its penalties, on a grid built from the data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.numerics.empirical_likelihood import EXTENDED, EmpiricalLikelihood
from semistat.numerics.fusion import Solver, fusing_penalty
from semistat.numerics.fusion_graph import Graph, tie_labels

_COARSE_STEP = 10**0.5
# Below this deviance the strata have all but reached their sample values.
_SPENT_DEVIANCE = 0.1
_MAX_COARSE_POINTS = 200
# Two grid points this close give no further insight into the clusterings between them.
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
    likelihood: EmpiricalLikelihood
    graph: Graph
    solver: Solver

    @cached_property
    def top(self) -> float:
        """Where the path ends: just past full fusion, if there is such a penalty."""
        lam = fusing_penalty(self.likelihood, self.graph)
        if np.isinf(lam):
            extended = EmpiricalLikelihood(self.likelihood.samples, EXTENDED)
            return 100 * fusing_penalty(extended, self.graph)
        return 1.001 * lam

    def solve(self, lam: float) -> Solution:
        likelihood = self.likelihood
        if lam == 0 or self.top == 0:
            penalized = likelihood.raw
        else:
            penalized = self.solver(likelihood, self.graph, lam)
        labels = tie_labels(penalized, 1e-9 * likelihood.samples.standard_errors)
        if lam == 0:
            labels = tie_labels(penalized, 1e-6 * likelihood.samples.standard_errors)
        penalized_deviance = 2 * likelihood.at(penalized).loss.sum()
        values = likelihood.refit(labels)
        deviance = 2 * likelihood.at(values[labels]).loss.sum()
        order = np.argsort(values, kind="stable")
        labels = np.argsort(order)[labels]
        return Solution(lam, penalized, labels, values[order], penalized_deviance, deviance)

    def path(self) -> list[Solution]:
        """Solutions from full fusion down to 0, closest together where few clusters split."""
        path = [self.solve(self.top)]
        while path[-1].penalized_deviance > _SPENT_DEVIANCE and len(path) < _MAX_COARSE_POINTS:
            lower = self.solve(path[-1].lam / _COARSE_STEP)
            path += [*self._between(path[-1], lower), lower]
        return [*path, self.solve(0.0)] if self.top > 0 else path

    def with_clusters(self, k: int, lam: float) -> Solution:
        """A solution with k clusters, sought from `lam`; with more where the path skips k."""
        fewer, more = np.inf, None
        lam = min(lam, self.top) if k > 1 and lam > 0 else self.top
        for _ in range(_MAX_COARSE_POINTS):
            solution = self.solve(lam if k < len(self.likelihood.raw) else 0.0)
            if solution.k == k or solution.lam == 0:
                return solution
            if solution.k < k:
                fewer = lam
            else:
                more = solution
            if more is None:
                lam = lam / _COARSE_STEP if solution.k < self.graph.size else 0.0
            elif min(fewer, self.top) <= more.lam * _FINEST_STEP:
                return more
            else:
                lam = np.sqrt(more.lam * min(fewer, self.top))
        return self.solve(0.0)

    def _between(self, upper: Solution, lower: Solution) -> list[Solution]:
        if upper.k == lower.k or upper.k > 50:
            return []
        step = 1.5 if upper.k > 10 else 1.25 if abs(lower.k - upper.k) == 1 else _FINEST_STEP
        if upper.lam <= step * lower.lam:
            return []
        middle = self.solve(np.sqrt(upper.lam) * np.sqrt(lower.lam))
        return [*self._between(upper, middle), middle, *self._between(middle, lower)]
