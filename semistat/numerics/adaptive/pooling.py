"""From weighted moments to each cluster's regression and its regularised scatter."""

import math
from typing import NamedTuple

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray
from semistat.numerics.compiled import kernel

_RIDGE = 1e-10  # Relative to the diagonal; it only keeps a factorisation from failing.
_VOLUME_PRIOR_ROWS = 1.0
_FACTOR_STEPS = 4
_LEAST_UNIQUE = 0.02


class Scatters(NamedTuple):
    matrices: FloatArray  # (k, p, p)
    whiteners: FloatArray  # (k, p, p), the inverses of the Cholesky factors
    log_determinants: FloatArray  # (k,)
    own_shares: FloatArray  # (k,) the weight of the cluster's own scatter against the pooled one
    volumes: FloatArray  # (k,) against the pooled scatter
    floor_shares: FloatArray  # (k, p) the share of a conditional variance that its floor added

    @property
    def precisions(self) -> FloatArray:
        return self.whiteners.transpose(0, 2, 1) @ self.whiteners

    def with_matrices(self, matrices: FloatArray) -> "Scatters":
        return Scatters(*factorized(matrices)[:3], *self[3:])

    def times(self, factor: float) -> "Scatters":
        logs = self.log_determinants + self.matrices.shape[1] * math.log(factor)
        return Scatters(self.matrices * factor, self.whiteners / math.sqrt(factor), logs, *self[3:])


def pooled_scatters(
    squares: FloatArray,
    divisors: FloatArray,
    sizes: FloatArray,
    floors: FloatArray,
    prior_rows: float,
    shared: bool,
    shrinkage: float,
) -> Scatters:
    """Each cluster's ``squares / divisors``, drawn toward the pooled scatter and the diagonal.

    The pooled scatter, scaled to the cluster's volume unless `shared`, counts as `prior_rows` rows.
    No variable's variance given the others is left below `floors`, (k, p).
    """
    scatters = Scatters(*_pooled(squares, divisors, sizes, floors, prior_rows, shared, shrinkage))
    if not math.isfinite(sum(scatters.log_determinants.tolist())):
        raise FitFailure("a scatter became singular")
    return scatters


def toward_factors(squares: FloatArray, n_factors: int, shrinkage: float) -> FloatArray:
    """Each cluster's correlations, drawn toward a factor analysis of the pooled ones."""
    pooled, sds = squares.sum(axis=0), np.sqrt(np.maximum(np.einsum("cjj->cj", squares), 1e-300))
    correlations = pooled / np.sqrt(np.outer(*[(sds**2).sum(axis=0)] * 2))
    unique = 1 / np.diag(np.linalg.inv(0.9 * correlations + 0.1 * np.eye(len(pooled))))
    for _ in range(_FACTOR_STEPS):
        roots = np.sqrt(unique)
        values, vectors = np.linalg.eigh(correlations / roots / roots[:, None])
        sizes = np.sqrt(np.maximum(values[-n_factors:] - 1, 0))
        loadings = roots[:, None] * vectors[:, -n_factors:] * sizes
        common = (loadings**2).sum(axis=1)
        unique = np.maximum(1 - common, _LEAST_UNIQUE)
    loadings /= np.sqrt(common + unique)[:, None]
    target = loadings @ loadings.T
    np.fill_diagonal(target, 1.0)
    return (1 - shrinkage) * squares + shrinkage * target * sds[:, None] * sds[:, :, None]


def factorized(matrices: FloatArray) -> Scatters:
    """The same record for scatters that are given."""
    k, p, _ = matrices.shape
    whiteners, log_determinants = np.empty((k, p, p)), np.empty(k)
    for c in range(k):
        log_determinants[c] = _whiten(np.array(matrices[c], order="C"), whiteners[c])
    return Scatters(matrices, whiteners, log_determinants, np.ones(k), np.ones(k), np.zeros((k, p)))


@kernel(reorder_sums=True)
def _whiten(matrix: FloatArray, whitener: FloatArray) -> float:
    """Write the inverse Cholesky factor, and return the log determinant; NaN if there is none.

    LAPACK's call costs more than the work for the small matrices that are usual here.
    """
    p, log_determinant = len(matrix), 0.0
    root = np.empty((p, p))
    for i in range(p):
        for j in range(i + 1):
            total = matrix[i, j]
            for a in range(j):
                total -= root[i, a] * root[j, a]
            root[i, j] = np.sqrt(total) if i == j else total * whitener[j, j]
        log_determinant += 2.0 * np.log(root[i, i])
        for j in range(p):
            whitener[i, j] = 0.0
        whitener[i, i] = 1.0 / root[i, i]
        for a in range(i):
            multiple = root[i, a] * whitener[i, i]
            for j in range(a + 1):
                whitener[i, j] -= multiple * whitener[a, j]
    return log_determinant


@kernel(reorder_sums=True)
def regressions(sums: FloatArray, p: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """From the moments of (residuals, z): the step in the coefficients (k, d, p), the squares that
    it leaves (k, p, p), and the whiteners of the design's moments (k, d, d)."""
    k, d = len(sums), sums.shape[1] - p
    steps, squares, roots = np.zeros((k, d, p)), np.empty((k, p, p)), np.empty((k, d, d))
    gram, explained = np.empty((d, d)), np.empty(p)
    for c in range(k):
        trace = 0.0
        for a in range(d):
            trace += sums[c, p + a, p + a]
        for a in range(d):
            for b in range(d):
                gram[a, b] = sums[c, p + a, p + b] + (a == b) * _RIDGE * trace
        _whiten(gram, roots[c])
        for i in range(p):
            for j in range(p):
                squares[c, i, j] = 0.5 * (sums[c, i, j] + sums[c, j, i])
        for a in range(d):
            for j in range(p):
                explained[j] = 0.0
                for b in range(a + 1):
                    explained[j] += roots[c, a, b] * sums[c, p + b, j]
            for i in range(p):
                for b in range(a + 1):
                    steps[c, b, i] += roots[c, a, b] * explained[i]
                for j in range(p):
                    squares[c, i, j] -= explained[i] * explained[j]
    return steps, squares, roots


@kernel(reorder_sums=True)
def _regularize(
    matrix: FloatArray,
    shrinkage: float,
    floors: FloatArray,
    whitener: FloatArray,
    shares: FloatArray,
) -> float:
    """Shrink and floor `matrix` in place, and factorise it."""
    p = len(matrix)
    for i in range(p):
        variance = max(matrix[i, i], 0.0) * (1.0 + _RIDGE) + 1e-6 * floors[i]
        for j in range(p):
            matrix[i, j] *= 1.0 - shrinkage
        matrix[i, i] = variance
    log_determinant, raised = _whiten(matrix, whitener), False
    for j in range(p):
        precision = 0.0
        for i in range(j, p):
            precision += whitener[i, j] ** 2
        shares[j] = max(1.0 - 1.0 / (precision * floors[j]), 0.0)
        if shares[j] > 0.0:
            matrix[j, j] += shares[j] * floors[j]
            raised = True
    return _whiten(matrix, whitener) if raised else log_determinant


@kernel(reorder_sums=True)
def _pooled(
    squares: FloatArray,
    divisors: FloatArray,
    sizes: FloatArray,
    floors: FloatArray,
    prior_rows: float,
    shared: bool,
    shrinkage: float,
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray, FloatArray]:
    k, p = floors.shape
    matrices, whiteners, shares = np.empty((k, p, p)), np.empty((k, p, p)), np.empty((k, p))
    log_determinants, own, volumes = np.empty(k), np.zeros(k), np.ones(k)
    pooled, usual_floors, total = np.zeros((p, p)), np.zeros(p), divisors.sum()
    for c in range(k):
        for i in range(p):
            usual_floors[i] += floors[c, i] * divisors[c] / total
            for j in range(p):
                pooled[i, j] += squares[c, i, j] / total
    if shared or (p > 0 and k > 1 and prior_rows > 0.0):
        log_determinant = _regularize(pooled, shrinkage, usual_floors, whiteners[0], shares[0])
        if shared:
            for c in range(k):
                log_determinants[c] = log_determinant
                for i in range(p):
                    shares[c, i] = shares[0, i]
                    for j in range(p):
                        matrices[c, i, j], whiteners[c, i, j] = pooled[i, j], whiteners[0, i, j]
            return matrices, whiteners, log_determinants, own, volumes, shares
        precision, mean_trace = np.dot(whiteners[0].T, whiteners[0]), 1e-300
        for c in range(k):
            trace = 0.0
            for i in range(p):
                for j in range(p):
                    trace += precision[i, j] * squares[c, i, j]
            volumes[c] = max(trace, 0.0) + 1e-300
            mean_trace += volumes[c] / total
        pooled[:] = 0.0
        for c in range(k):
            volume = volumes[c] / mean_trace / divisors[c] * sizes[c]
            volumes[c] = (volume + _VOLUME_PRIOR_ROWS) / (sizes[c] + _VOLUME_PRIOR_ROWS)
            weight = 1.0 / (volumes[c] * total)
            for i in range(p):
                for j in range(p):
                    pooled[i, j] += squares[c, i, j] * weight
    for c in range(k):
        own[c] = sizes[c] / (sizes[c] + prior_rows)
        mine, borrowed = own[c] / divisors[c], (1.0 - own[c]) * volumes[c]
        for i in range(p):
            for j in range(p):
                matrices[c, i, j] = mine * squares[c, i, j] + borrowed * pooled[i, j]
        log_determinants[c] = _regularize(
            matrices[c], shrinkage, floors[c], whiteners[c], shares[c]
        )
    return matrices, whiteners, log_determinants, own, volumes, shares
