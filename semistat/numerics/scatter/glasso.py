"""The graphical lasso: minimise ``tr(S P) - log det P + sum(penalty * |P|)`` off the diagonal."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.numerics.compiled import kernel
from semistat.numerics.convex import solve_program

CVXPY_MAX_VARIABLES = 200
_FALLBACK_MAX_VARIABLES = 100
_MAX_SWEEPS = 200
_MAX_PASSES = 200


@dataclass(frozen=True, eq=False)
class GlassoSolution:
    """The optimum, with what the next solve needs to start from it."""

    precision: FloatArray  # (p, p), with exact zeros
    log_det: float  # of `precision`
    dual: FloatArray  # (p, p): the fitted covariance minus the input

    @property
    def n_edges(self) -> int:
        return (int(np.count_nonzero(self.precision)) - len(self.precision)) // 2


GlassoSolver: TypeAlias = Callable[
    [FloatArray, FloatArray | float, GlassoSolution | None], GlassoSolution
]


def solve_compiled(
    covariance: FloatArray, penalty: FloatArray | float, warm: GlassoSolution | None = None
) -> GlassoSolution:
    """Block coordinate descent, accepted once the duality gap is below ``1e-6 * p``.

    A warm start that fails is followed by a cold one, and that by cvxpy where the size allows.
    """
    p = len(covariance)
    bounds = _off_diagonal(penalty, p)
    solution = None
    if warm is not None:
        coefficients = warm.precision / -np.diag(warm.precision)[:, None]
        np.fill_diagonal(coefficients, 0.0)
        solution = _descend(covariance, bounds, np.clip(warm.dual, -bounds, bounds), coefficients)
    if solution is None:
        solution = _descend(covariance, bounds, _cold_dual(covariance, bounds), np.zeros((p, p)))
    if solution is not None:
        return solution
    if p > _FALLBACK_MAX_VARIABLES:
        raise FitFailure("the graphical lasso did not reach its optimum")
    return solve_cvxpy(covariance, penalty)


def solve_cvxpy(
    covariance: FloatArray, penalty: FloatArray | float, warm: GlassoSolution | None = None
) -> GlassoSolution:
    """The same program, declared in cvxpy and solved by SCS. It cannot use `warm`."""
    import cvxpy as cp

    p = len(covariance)
    bounds = _off_diagonal(penalty, p)
    units = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    unknown = cp.Variable((p, p), symmetric=True)
    loss = cp.sum(cp.multiply(covariance / units, unknown)) - cp.log_det(unknown)
    problem = cp.Problem(cp.Minimize(loss + cp.sum(cp.multiply(bounds / units, cp.abs(unknown)))))
    solved = solve_program(problem, cp.SCS, eps=1e-8, max_iters=20_000)
    if not solved or problem.status != cp.OPTIMAL:
        raise FitFailure("cvxpy could not solve the graphical lasso")
    # A first-order solver leaves tiny values where the optimum has zeros.
    precision = np.where(np.abs(unknown.value) < 1e-5, 0.0, unknown.value) / units
    log_det = log_determinant(precision)
    if not np.isfinite(log_det):
        raise FitFailure("cvxpy's precision matrix is not positive definite")
    return GlassoSolution(precision, log_det, np.linalg.inv(precision) - covariance)


def without_edges(
    covariance: FloatArray, penalty: FloatArray | float, warm: GlassoSolution | None = None
) -> GlassoSolution:
    """The solution for an infinite penalty."""
    variances = np.diag(covariance)
    dual = np.diag(variances) - covariance
    return GlassoSolution(np.diag(1 / variances), -float(np.log(variances).sum()), dual)


def log_determinant(matrix: FloatArray) -> float:
    """Of a symmetric matrix; minus infinity unless it is positive definite."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
    return -np.inf if failed else 2.0 * float(np.log(factor.diagonal()).sum())


def _off_diagonal(penalty: FloatArray | float, p: int) -> FloatArray:
    bounds = np.full((p, p), penalty, dtype=float)
    np.fill_diagonal(bounds, 0.0)
    return bounds


def _cold_dual(covariance: FloatArray, bounds: FloatArray) -> FloatArray:
    """The longest feasible step toward the diagonal, which makes a singular input definite."""
    off = covariance - np.diag(np.diag(covariance))
    violated = np.abs(off) > bounds
    return -off * np.min(bounds[violated] / np.abs(off[violated]), initial=1.0)


def _descend(
    covariance: FloatArray, bounds: FloatArray, dual: FloatArray, coefficients: FloatArray
) -> GlassoSolution | None:
    p = len(covariance)
    covariance = np.ascontiguousarray(covariance, dtype=float)
    fitted = np.ascontiguousarray(covariance + dual)
    coefficients = np.ascontiguousarray(coefficients)
    precision = np.empty((p, p))
    for tol in 3e-4 * np.array([1, 1e-1, 1e-2, 1e-4, 1e-6]) * np.diag(covariance).mean():
        if not _sweep_columns(covariance, bounds, fitted, coefficients, tol):
            return None
        linear = _assemble(covariance, bounds, fitted, coefficients, precision, dual)
        log_det = log_determinant(precision)
        if linear - log_det - log_determinant(covariance + dual) - p <= 1e-6 * p:
            return GlassoSolution(precision, log_det, dual)
    return None


@kernel(reorder_sums=True)
def _assemble(
    covariance: FloatArray,
    bounds: FloatArray,
    fitted: FloatArray,
    coefficients: FloatArray,
    precision: FloatArray,
    dual: FloatArray,
) -> float:
    """Fill in `precision` and a feasible `dual`; return the objective without its log det."""
    p = len(covariance)
    for j in range(p):
        explained = 0.0
        for i in range(p):
            explained += fitted[j, i] * coefficients[j, i]
            dual[j, i] = min(max(fitted[j, i] - covariance[j, i], -bounds[j, i]), bounds[j, i])
        precision[j, j] = 1.0 / (fitted[j, j] - explained)
    total = 0.0
    for j in range(p):
        total += covariance[j, j] * precision[j, j]
        for i in range(j):
            entry = 0.0 - 0.5 * (
                coefficients[j, i] * precision[j, j] + coefficients[i, j] * precision[i, i]
            )
            precision[j, i] = precision[i, j] = entry
            total += 2.0 * (covariance[j, i] * entry + bounds[j, i] * abs(entry))
    return total


@kernel(reorder_sums=True)
def _sweep_columns(
    covariance: FloatArray,
    bounds: FloatArray,
    fitted: FloatArray,
    coefficients: FloatArray,
    tol: float,
) -> bool:
    """Regress each variable on the others by the lasso until `fitted` settles, in place.

    False means that `fitted` is no longer positive definite.
    """
    p = len(covariance)
    column, active = np.empty(p), np.empty(p, dtype=np.intp)
    for _ in range(_MAX_SWEEPS):
        change = 0.0
        for j in range(p):
            beta = coefficients[j]
            _lasso(fitted, covariance[j], bounds[j], j, beta, column, active, 0.3 * tol)
            column[j] = remaining = fitted[j, j]
            for i in range(p):
                remaining -= column[i] * beta[i]
                change = max(change, abs(column[i] - fitted[j, i]))
            if not remaining > 0.0:
                return False
            for i in range(p):
                fitted[j, i] = fitted[i, j] = column[i]
        if change < tol:
            break
    return True


@kernel
def _lasso(
    gram: FloatArray,
    target: FloatArray,
    bound: FloatArray,
    skipped: int,
    beta: FloatArray,
    product: FloatArray,
    active: IntArray,
    tol: float,
) -> None:
    """Coordinate descent on `beta`, leaving ``gram @ beta`` in `product`."""
    p = len(gram)
    for i in range(p):
        product[i] = 0.0
    for i in range(p):
        if beta[i] != 0.0:
            _add_row(product, gram, i, beta[i])
    for passes in range(1, _MAX_PASSES):
        size = 0
        for i in range(p):
            active[size] = i
            size += ((beta[i] != 0.0) | (abs(target[i] - product[i]) > bound[i])) & (i != skipped)
        change = 0.0
        for a in range(size):
            i = active[a]
            residual = target[i] - product[i] + gram[i, i] * beta[i]
            new = (residual - min(max(residual, -bound[i]), bound[i])) / gram[i, i]
            if new != beta[i]:
                change = max(change, abs(new - beta[i]) * gram[i, i])
                _add_row(product, gram, i, new - beta[i])
                beta[i] = new
        if change < tol:
            return
        if passes % (4 + size * size // (4 * p)) == 0:  # When the passes have cost as much.
            _newton_step(gram, target, bound, beta, product, active)


@kernel(reorder_sums=True)
def _newton_step(
    gram: FloatArray,
    target: FloatArray,
    bound: FloatArray,
    beta: FloatArray,
    product: FloatArray,
    active: IntArray,
) -> None:
    """Move to the optimum for the present signs, or as far as the first change of sign.

    Coordinate descent alone is slow when variables are nearly collinear.
    """
    size = 0
    for i in range(len(gram)):
        active[size] = i
        size += beta[i] != 0.0
    factor, step = np.empty((size, size)), np.empty(size)
    for a in range(size):  # Cholesky and forward substitution, a row at a time.
        i = active[a]
        residual = target[i] - product[i] - (bound[i] if beta[i] > 0.0 else -bound[i])
        for b in range(a + 1):
            rest = gram[i, active[b]]
            for c in range(b):
                rest -= factor[a, c] * factor[b, c]
            if b < a:
                factor[a, b] = rest / factor[b, b]
                residual -= factor[a, b] * step[b]
            elif rest > 0.0:
                factor[a, a] = rest**0.5
            else:
                return
        step[a] = residual / factor[a, a]
    length = 1.0
    for a in range(size - 1, -1, -1):
        step[a] /= factor[a, a]
        for b in range(a):
            step[b] -= factor[a, b] * step[a]
        if step[a] * beta[active[a]] < 0.0:
            length = min(length, -beta[active[a]] / step[a])
    for a in range(size):
        beta[active[a]] += length * step[a]
        _add_row(product, gram, active[a], length * step[a])


@kernel(reorder_sums=True)
def _add_row(total: FloatArray, matrix: FloatArray, row: int, multiple: float) -> None:
    for i in range(len(total)):
        total[i] += multiple * matrix[row, i]
