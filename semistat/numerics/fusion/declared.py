"""The fusion problem as a declared convex program in the rows' probabilities."""

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray
from semistat.numerics.convex import solve_program
from semistat.numerics.empirical.likelihood import EmpiricalLikelihood
from semistat.numerics.fusion.graph import Graph, tie_means


def solve_cvxpy(likelihood: EmpiricalLikelihood, graph: Graph, lam: float) -> FloatArray:
    import cvxpy as cp
    from scipy import sparse

    samples = likelihood.samples
    sizes, populations = samples.sizes.ravel(), samples.sizes.shape[1]
    # The solver's tolerances are absolute, so it works in standard errors.
    unit = float(np.median(samples.standard_errors))
    cell = np.repeat(np.arange(len(sizes)), sizes)
    average = sparse.csr_matrix((1 / sizes[cell], (cell, np.arange(len(cell)))))

    ratios = cp.Variable(len(cell))  # n times each row's probability
    shifts = average @ cp.multiply(samples.residuals / unit, ratios)
    counts = samples.counts.ravel()
    loss, constraints = -(counts / sizes)[cell] @ cp.log(ratios), [average @ ratios == 1]
    if likelihood.hull.extended:
        low, high = (knot.ravel() / unit for knot in likelihood.knots)
        constraints += [shifts >= low, shifts <= high]
        precisions = unit**2 * counts / samples.variances.ravel()
        for side, slopes in zip((-1, 1), likelihood.slopes_at_knots(), strict=True):
            beyond = cp.Variable(len(sizes), nonneg=True)
            loss += unit * np.abs(slopes) @ beyond + precisions @ cp.square(beyond) / 2
            shifts = shifts + side * beyond

    values = cp.Variable(graph.size)
    moves = shifts if populations == 1 else shifts[1::2] - shifts[::2]
    constraints.append(values[graph.node_of] == likelihood.raw / unit + moves)
    weights = graph.matrix()
    first, second = np.nonzero(np.triu(weights))
    penalties = unit * np.minimum(lam * weights[first, second], _largest_useful_penalty(likelihood))
    penalty = cp.norm1(cp.multiply(penalties, values[first] - values[second]))

    problem = cp.Problem(cp.Minimize(loss + penalty), constraints)
    for tolerance in (1e-11, 1e-9, 1e-8):
        tolerances = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], tolerance)
        if solve_program(problem, cp.CLARABEL, **tolerances):
            return tie_means(unit * values.value[graph.node_of], 1e-4 * samples.standard_errors)
    raise FitFailure("cvxpy could not solve the program")


def _largest_useful_penalty(likelihood: EmpiricalLikelihood) -> float:
    """No edge carries more than all slopes together, so heavier ones can be trimmed to this."""
    raw = likelihood.raw
    ends = (likelihood.at(np.full_like(raw, end)).slope for end in (raw.min(), raw.max()))
    return float(sum(np.abs(slopes).sum() for slopes in ends))
