"""The refined method's scatter: a few factors, plus a part with a sparse inverse."""

from dataclasses import dataclass

import numpy as np

from semistat._types import FloatArray
from semistat.models.elliptical.estimate import partial_correlations
from semistat.numerics.scatter.glasso import GlassoSolution, GlassoSolver, log_determinant
from semistat.numerics.scatter.poet import growth_ratios, tracked_eigenpairs

_MAX_FACTORS = 8
_VARIABLES_PER_FACTOR = 10
PLENTY_OF_ROWS = 10  # For each variable.
_HALVING_STRENGTH = 0.75  # Relative to the base penalty: such an edge has its penalty halved.


@dataclass(frozen=True, eq=False)
class ScatterFit:
    precision: FloatArray  # (p, p)
    log_det: float  # of `precision`
    raw: FloatArray  # (p, p): the scatter that was regularised
    variances: FloatArray  # (p,)
    n_factors: int
    axes: FloatArray  # (p, m): leading eigenvectors of the correlation matrix
    penalty: FloatArray | float  # on the correlation scale
    sparse: GlassoSolution  # of the correlations that the factors leave

    def complexity_penalty(self, n: int) -> float:
        """What to take off a log-likelihood before comparing it with that under another shape.

        With few rows it is BIC's penalty for the edges and loadings, a weak edge counting as a
        fraction. With many, the likelihood lost to regularisation is added back, so that all fits
        are compared with a full scatter, and none gains by having one more factor.
        """
        p = len(self.precision)
        if n > PLENTY_OF_ROWS * p:
            size = np.vdot(self.precision, self.raw) / p
            return 0.5 * n * (self.log_det + log_determinant(self.raw) - p * np.log(size))
        strength = np.abs(partial_correlations(self.sparse.precision)) / _base_penalty(n, p)
        edges = 0.5 * np.minimum(strength, 1.0).sum()
        return 0.5 * np.log(n) * (edges + p * self.n_factors)


def fit_shape(
    scatter: FloatArray,
    n: int,
    previous: ScatterFit | None,
    solver: GlassoSolver,
    *,
    reselect: bool,
) -> ScatterFit:
    """Regularise `scatter`. Unless `reselect`, keep the `previous` factor count and penalties."""
    p = len(scatter)
    variances = np.diag(scatter).copy()
    units = np.outer(variances**-0.5, variances**-0.5)
    raw = scatter + np.diag(variances * min(p / n, 1) / n)  # Keeps collinear columns solvable.
    correlation = raw * units

    values, axes = _spectrum(correlation, previous, reselect)
    if previous is None or reselect:
        n_factors = _count_factors(values, p, n)
        same_factors = previous is not None and previous.n_factors == n_factors
        penalty = _penalties(n, p, previous if same_factors else None)
    else:
        n_factors, penalty = previous.n_factors, previous.penalty

    # As in probabilistic PCA, a factor leaves the mean remaining variance behind in its direction.
    rest = (np.trace(correlation) - values[:n_factors].sum()) / (p - n_factors)
    loadings = axes[:, :n_factors] * np.sqrt(np.maximum(values[:n_factors] - rest, 0.0))
    if n_factors:
        correlation -= loadings @ loadings.T
        left = np.sqrt(np.diag(correlation))
        correlation /= np.outer(left, left)
        units /= np.outer(left, left)
        loadings /= left[:, None]
    sparse = solver(correlation, penalty, previous.sparse if previous else None)

    precision, log_det = sparse.precision, sparse.log_det + np.log(np.diag(units)).sum()
    if n_factors:  # Woodbury's identity.
        projected = precision @ loadings
        inner = np.eye(n_factors) + loadings.T @ projected
        precision = precision - projected @ np.linalg.solve(inner, projected.T)
        log_det -= np.linalg.slogdet(inner)[1]
    return ScatterFit(precision * units, log_det, raw, variances, n_factors, axes, penalty, sparse)


def _spectrum(
    correlation: FloatArray, previous: ScatterFit | None, reselect: bool
) -> tuple[FloatArray, FloatArray]:
    p = len(correlation)
    most = min(_MAX_FACTORS, p // _VARIABLES_PER_FACTOR)
    if previous is None:
        # Any start finds the eigenvalues that stand out, and only those count as factors.
        start = np.random.default_rng(0).standard_normal((p, most + 1))
        return tracked_eigenpairs(correlation, tracked_eigenpairs(correlation, start)[1])
    if not reselect and not previous.n_factors:
        return np.empty(0), previous.axes
    return tracked_eigenpairs(correlation, previous.axes)


def _count_factors(values: FloatArray, p: int, n: int) -> int:
    """The growth-ratio rule, with an artificial first eigenvalue so that it can answer zero."""
    if len(values) < 2:
        return 0
    mock = p / np.log(max(min(n, p), 3))
    return int(np.argmax(growth_ratios(np.append(mock, values), p + mock)))


def _base_penalty(n: int, p: int) -> float:
    """About the largest correlation that noise gives one variable."""
    return float(np.sqrt(2 * np.log(max(p, 2)) / n))


def _penalties(n: int, p: int, previous: ScatterFit | None) -> FloatArray | float:
    """Relaxed on the edges that were strong last time, which the lasso would bias toward zero."""
    base = _base_penalty(n, p)
    if previous is None:
        return base
    squared = partial_correlations(previous.sparse.precision) ** 2
    return base * (1.0 - squared) / (1.0 + squared / (_HALVING_STRENGTH * base) ** 2)
