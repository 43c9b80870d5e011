from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from semistat._errors import FitFailure
from semistat.numerics.empirical.likelihood import EXTENDED, STRICT, EmpiricalLikelihood
from semistat.numerics.empirical.samples import Samples
from semistat.numerics.fusion import graph as fusion_graph
from semistat.numerics.fusion.declared import solve_cvxpy
from semistat.numerics.fusion.exact import fusing_penalty, solve_exact
from semistat.numerics.fusion.exterior import solve_exterior
from semistat.numerics.fusion.graph import UniformGraph, adaptive_graph, matrix_graph
from semistat.numerics.fusion.path import FusionProblem


def skewed(seed, m=9, populations=1, gap=2.0):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(5, 14, (m, populations))
    shifts = gap * rng.integers(3, size=sizes.size)
    return Samples(rng.gamma(3, size=sizes.sum()) + np.repeat(shifts, sizes.ravel()), sizes)


def sparse_weights(m, seed=0):
    rng = np.random.default_rng(seed)
    half = rng.exponential(size=(m, m)) * (rng.random((m, m)) < 0.3) + 0.1 * np.eye(m, k=1)
    return (half + half.T) * (1 - np.eye(m))


GRAPHS = {
    "adaptive": lambda samples: adaptive_graph(samples.raw, samples.standard_errors),
    "uniform": lambda samples: UniformGraph(samples.raw),
    "given": lambda samples: matrix_graph(samples.raw, sparse_weights(len(samples))),
}


@pytest.mark.parametrize("weights", GRAPHS)
@pytest.mark.parametrize("seed", range(10))
def test_cuts_agree_with_trying_every_subset(weights, seed):
    rng = np.random.default_rng(seed)
    graph = GRAPHS[weights](skewed(seed, m=14))
    groups = rng.permutation([0] * 8 + [1] * 4 + [-1] * 2)
    costs, lam = rng.normal(size=14), 10 ** rng.uniform(-2.5, -0.5)
    costs -= (np.bincount(groups + 1, costs) / np.bincount(groups + 1))[groups + 1]
    upper, cut = graph.split(groups, costs, lam)
    for group in (0, 1):
        mine = groups == group
        matrix = graph.matrix()[np.ix_(mine, mine)]
        subsets = np.array(list(product([0, 1], repeat=mine.sum())))[:-1]
        values = subsets @ costs[mine] + lam * ((subsets @ matrix) * (1 - subsets)).sum(axis=1)
        best = subsets[values.argmin()]
        assert_array_equal(upper[mine], best)
        assert_allclose(cut[mine], (matrix * (best[:, None] - best)).sum(axis=1))


@pytest.mark.parametrize("weights", GRAPHS)
@pytest.mark.parametrize("populations", [1, 2])
@pytest.mark.parametrize("hull", [EXTENDED, STRICT], ids=["extend", "strict"])
def test_the_three_solvers_agree(weights, populations, hull):
    samples = skewed(3, populations=populations)
    likelihood, graph = EmpiricalLikelihood(samples, hull), GRAPHS[weights](samples)
    top = fusing_penalty(EmpiricalLikelihood(samples, EXTENDED), graph)
    for lam in (0.3 * top, 0.02 * top):
        exact = solve_exact(likelihood, graph, lam)
        assert len(np.unique(exact)) > 1
        for solver in (solve_exterior, solve_cvxpy):
            other = solver(likelihood, graph, lam)
            assert_allclose(other, exact, atol=2e-4)
            assert_array_equal(other[:, None] == other, exact[:, None] == exact)


@pytest.mark.parametrize("weights", GRAPHS)
@pytest.mark.parametrize("seed", range(4))
def test_the_fusing_penalty_is_the_smallest_that_gives_one_cluster(weights, seed):
    samples = skewed(seed, m=25, gap=0.5)
    likelihood, graph = EmpiricalLikelihood(samples, EXTENDED), GRAPHS[weights](samples)
    lam = fusing_penalty(likelihood, graph)
    assert len(np.unique(solve_exact(likelihood, graph, lam * 1.00001))) == 1
    assert len(np.unique(solve_exact(likelihood, graph, lam * 0.99999))) > 1


def test_equal_means_are_one_node_that_carries_the_weights_of_all():
    graph = adaptive_graph(np.array([0.1 + 0.2, 2.3, 0.3]), np.ones(3))
    assert_array_equal(graph.node_of, [0, 1, 0])
    assert_allclose(graph.matrix(), [[0, 0.5], [0.5, 0]])


def test_many_strata_keep_only_near_neighbours_and_are_still_solved_exactly(monkeypatch):
    monkeypatch.setattr(fusion_graph, "DENSE_LIMIT", 10)
    monkeypatch.setattr(fusion_graph, "NEIGHBORS", 3)
    samples = skewed(0, m=60, gap=1.0)
    likelihood, graph = EmpiricalLikelihood(samples, EXTENDED), GRAPHS["adaptive"](samples)
    assert np.flatnonzero(graph.matrix()[30]).tolist() == [27, 28, 29, 31, 32, 33]
    lam = 0.01 * fusing_penalty(likelihood, graph)
    expected = solve_exterior(likelihood, graph, lam)
    assert_allclose(solve_exact(likelihood, graph, lam), expected, atol=1e-6)


def test_a_given_number_of_clusters_is_found_from_any_start():
    samples = skewed(1)
    problem = FusionProblem(samples, EXTENDED, GRAPHS["adaptive"](samples))
    for start in (0.0, 1e-9, 1e9):
        assert [problem.with_clusters(k, start).k for k in (1, 2, 3, 9)] == [1, 2, 3, 9]


def test_a_solver_that_stops_short_is_a_failure():
    samples = skewed(1)
    problem = FusionProblem(samples, EXTENDED, GRAPHS["adaptive"](samples))
    with pytest.raises(FitFailure, match="stopped short"):
        problem.solve(problem.top, lambda likelihood, graph, lam: likelihood.raw)
