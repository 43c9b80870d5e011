"""Weights nearest to given ones that have mass 1, mean 0 and a given variance.

The program is: minimise ``sum(p**2 / q)`` over ``p >= 0`` under those three constraints.
With equal ``q`` it is problem (14) of Mazo and Averyanov (2019).
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from semistat._types import FloatArray
from semistat.numerics.compiled import kernel
from semistat.numerics.convex import reraise_interrupt, solve_program

# (nodes, q, variance) -> p, or None when no weights were found.
WeightSolver: TypeAlias = Callable[[FloatArray, FloatArray, float], FloatArray | None]

_MAX_ROUNDS = 15
_CONSTRAINT_TOLERANCE = 1e-6


def solve_auto(nodes: FloatArray, q: FloatArray, variance: float) -> FloatArray | None:
    """Use the closed form where it can be verified, then OSQP, and cvxpy if that stalls."""
    weights, optimal = closed_form(nodes, q, variance)
    if optimal:
        return weights
    found = solve_osqp(nodes, q, variance)
    return solve_cvxpy(nodes, q, variance) if found is None else found


@kernel
def closed_form(nodes: FloatArray, q: FloatArray, variance: float) -> tuple[FloatArray, bool]:
    """Apply the paper's Lemma 1, again and again on the nodes that it leaves positive.

    The optimum is ``q * max(0, a + b x + c x**2)``. Whatever has that form and meets the
    constraints satisfies the optimality conditions, which is what the flag reports.
    """
    weights = np.zeros(q.size)
    a, b, c = 1.0, 0.0, 0.0
    for _ in range(_MAX_ROUNDS):
        m0 = m1 = m2 = m3 = m4 = 0.0
        for i in range(q.size):
            x = nodes[i]
            factor = a + x * (b + c * x)
            weights[i] = q[i] * factor if factor > 0.0 else 0.0
            if factor > 0.0:
                m0 += q[i]
                m1 += q[i] * x
                m2 += q[i] * x * x
                m3 += q[i] * x * x * x
                m4 += q[i] * x * x * x * x
        error = abs(a * m0 + b * m1 + c * m2 - 1.0) + abs(a * m1 + b * m2 + c * m3)
        if error + abs(a * m2 + b * m3 + c * m4 - variance) < 1e-10:
            return weights, True
        # Cramer's rule on the 3 x 3 matrix of moments.
        c00, c01, c02 = m2 * m4 - m3 * m3, m2 * m3 - m1 * m4, m1 * m3 - m2 * m2
        determinant = m0 * c00 + m1 * c01 + m2 * c02
        if not determinant > 1e-12 * m0 * m2 * m4:
            break
        a = (c00 + variance * c02) / determinant
        b = (c01 + variance * (m1 * m2 - m0 * m3)) / determinant
        c = (c02 + variance * (m0 * m2 - m1 * m1)) / determinant
    return weights, False


def solve_osqp(nodes: FloatArray, q: FloatArray, variance: float) -> FloatArray | None:
    return _solve_scaled(_osqp, nodes, q, variance)


def solve_cvxpy(nodes: FloatArray, q: FloatArray, variance: float) -> FloatArray | None:
    return _solve_scaled(_cvxpy, nodes, q, variance)


WEIGHT_SOLVERS: dict[str, WeightSolver] = {
    "auto": solve_auto,
    "osqp": solve_osqp,
    "cvxpy": solve_cvxpy,
}


def _solve_scaled(
    least_norm: Callable[[FloatArray, FloatArray], FloatArray | None],
    nodes: FloatArray,
    q: FloatArray,
    variance: float,
) -> FloatArray | None:
    """Solve for ``p / sqrt(q)``, in which the objective is a plain squared norm."""
    positive = q > 0
    x = nodes[positive]
    if not _feasible(x, variance):
        return None
    # With the count in it, a typical unknown is about 1.
    scale = np.sqrt(q[positive] / x.size)
    rows, targets = np.vstack([scale, scale * x, scale * x**2]), np.array([1.0, 0.0, variance])
    solution = least_norm(rows, targets)
    if solution is None:
        return None
    solution = np.maximum(solution, 0)
    if np.abs(rows @ solution - targets).max() > _CONSTRAINT_TOLERANCE:
        return None
    weights = np.zeros(q.size)
    weights[positive] = scale * solution
    return weights


def _feasible(x: FloatArray, variance: float) -> bool:
    """At mean 0, the two innermost nodes give the least variance and the outermost the most."""
    below, above = x[x <= 0], x[x >= 0]
    if below.size == 0 or above.size == 0:
        return False
    return bool(-below.max() * above.min() < variance < -below.min() * above.max())


def _osqp(rows: FloatArray, targets: FloatArray) -> FloatArray | None:
    import osqp
    from scipy import sparse

    size = rows.shape[1]
    identity = sparse.identity(size, format="csc")
    solver = osqp.OSQP()
    solver.setup(
        identity,
        np.zeros(size),
        sparse.vstack([sparse.csc_matrix(rows), identity], format="csc"),
        np.concatenate([targets, np.zeros(size)]),
        np.concatenate([targets, np.full(size, np.inf)]),
        eps_abs=1e-8,
        eps_rel=1e-8,
        adaptive_rho_interval=25,  # The default may go by the clock, and a rerun would differ.
        max_iter=50_000,
        polishing=True,
        verbose=False,
    )
    outcome = solver.solve(raise_error=False)
    if outcome.info.status == "interrupted":
        reraise_interrupt()
    return outcome.x if outcome.info.status == "solved" else None


def _cvxpy(rows: FloatArray, targets: FloatArray) -> FloatArray | None:
    import cvxpy as cp

    unknown = cp.Variable(rows.shape[1], nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(unknown)), [rows @ unknown == targets])
    solved = solve_program(problem, cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    return unknown.value if solved else None
