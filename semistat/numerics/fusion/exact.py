"""The exact minimiser of sum l_i(mu_i) + lam sum w_ij |mu_i - mu_j|, by divide and conquer."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from semistat._types import FloatArray
from semistat.numerics.empirical.likelihood import EmpiricalLikelihood
from semistat.numerics.fusion.graph import Graph

# Gives each stratum's value at a positive penalty, with exact ties within a cluster.
Solver: TypeAlias = Callable[[EmpiricalLikelihood, Graph, float], FloatArray]


def solve_exact(likelihood: EmpiricalLikelihood, graph: Graph, lam: float) -> FloatArray:
    """Give each open group its common value, and split off the nodes that lie above it.

    The edges across a split have subgradients of known sign, so they become constant
    offsets and the two sides are independent problems. A group that does not split is a cluster.
    """
    groups = np.zeros(graph.size, dtype=np.int64)
    offsets, solution = np.zeros(graph.size), np.empty(graph.size)
    while (is_open := groups >= 0).any():
        group_offsets = np.bincount(groups + 1, offsets)[1:].astype(float)
        values, slopes = likelihood.common_values(groups[graph.node_of], group_offsets)
        solution[is_open] = values[groups[is_open]]
        upper, cut = graph.split(groups, np.bincount(graph.node_of, slopes) + offsets, lam)
        offsets += lam * cut
        divided = np.zeros(len(values) + 1, dtype=bool)  # The spare entry is for group -1.
        divided[groups[upper]] = True
        groups = np.where(divided[groups], 2 * (np.cumsum(divided) - 1)[groups] + upper, -1)
    return solution[graph.node_of]


def fusing_penalty(likelihood: EmpiricalLikelihood, graph: Graph) -> float:
    """The smallest penalty that gives one cluster; infinite if a strict hull forbids that.

    It is the largest ratio of a subset's slopes to its cut, found by Dinkelbach's iteration.
    """
    if graph.size == 1:
        return 0.0
    slopes = likelihood.common_values(np.zeros_like(graph.node_of), np.zeros(1))[1]
    if not np.isfinite(slopes).all():
        return np.inf
    costs = np.bincount(graph.node_of, slopes).astype(float)
    lam = float(np.max(np.abs(np.cumsum(costs)[:-1]) / graph.ordered_cuts()))
    together = np.zeros(graph.size, dtype=np.int64)
    while lam > 0:
        upper, cut = graph.split(together, costs, lam * (1 + 1e-9))
        if not upper.any() or (ratio := -costs[upper].sum() / cut[upper].sum()) <= lam:
            break
        lam = float(ratio)
    return lam
