"""The Gaussian and Student t copulas, with regularised correlation matrices.

A cluster's parameters are the upper triangle of its correlation matrix, row by row;
the t copula adds its degrees of freedom at the end.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from itertools import combinations

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import gammaln, ndtr, ndtri, stdtr, stdtrit

from semistat._types import BoolArray, FloatArray, IntArray
from semistat.numerics.copulas.base import Copula, newton_maximize

# With two variables, |tau| is at most 0.965. A higher bound cuts thin bands into pieces, and with a
# lower one, rows on a curve keep the iteration from settling.
MIN_EIGENVALUE = 0.0015
DF_BOUNDS = (2.0, 100.0)
_FIRST_DF = 10.0
_SCORE_STEP = 1 / 128
_LARGEST_SCORE = 8.0


class Gaussian(Copula):
    """Any correlation matrix, with no dependence in the tails."""

    name = "gaussian"

    def scores(self, u: FloatArray) -> FloatArray:
        return ndtri(u)

    def logpdf(self, scores: FloatArray, params: FloatArray) -> FloatArray:
        d = scores.shape[1]
        correlation = _matrices(params, d)
        excess = _quadratic_form(np.linalg.inv(correlation) - np.eye(d), scores)
        return -0.5 * (excess + np.linalg.slogdet(correlation)[1][:, None])

    def fit(self, scores: FloatArray, weights: FloatArray, start: FloatArray | None) -> FloatArray:
        return _correlations(scores, weights)

    def sample(self, params: FloatArray, n: int, d: int, rng: np.random.Generator) -> FloatArray:
        return ndtr(_correlated_normals(params, n, d, rng))

    def kendall_tau(self, params: FloatArray, d: int) -> FloatArray:
        return 2 / np.pi * np.arcsin(params[:, : d * (d - 1) // 2])

    def at_bound(self, params: FloatArray, d: int) -> BoolArray:
        return np.linalg.eigvalsh(_matrices(params, d))[:, 0] < 1.001 * MIN_EIGENVALUE

    def parameter_names(self, variables: Sequence[str]) -> list[tuple[str, ...]]:
        return [("rho", *pair) for pair in combinations(variables, 2)]

    def shrunk(
        self, params: FloatArray, sizes: FloatArray, d: int
    ) -> tuple[FloatArray, FloatArray]:
        """Shrink the clusters' correlations toward the pooled ones, and those toward zero.

        The factors are James and Stein's, so a single correlation is left as it is.
        """
        m = d * (d - 1) // 2
        if d < 3:
            return super().shrunk(params, sizes, d)
        rho, shares = params[:, :m], sizes / sizes.sum()
        pooled = shares @ rho
        noise = (m - 2) * np.mean((1 - pooled**2) ** 2) / sizes.sum()
        common = max(1 - noise / (pooled @ pooled + 1e-100), 0)
        # A difference is measured as the likelihood sees it, relative to the pooled matrix.
        target = _matrices(common * pooled[None], d)
        relative = np.linalg.inv(target) @ (_matrices(rho - pooled, d) - np.eye(d))
        observed = np.einsum("kij,kji->k", relative, relative) + 1e-100
        own = np.maximum(1 - 2 * (m - 2) * (1 - shares) / sizes / observed, 0)
        rho = common * (pooled + own[:, None] * (rho - pooled))
        df = m * common * (shares + own * (1 - shares)) + params.shape[1] - m
        return np.hstack([rho, params[:, m:]]), df

    def restrict(self, params: FloatArray, d: int, kept: Sequence[int]) -> FloatArray:
        rows, columns = np.asarray(kept)[_pairs(len(kept))]
        return np.hstack([_matrices(params, d)[:, rows, columns], params[:, d * (d - 1) // 2 :]])


class StudentT(Gaussian):
    """Any correlation matrix, with dependence in both tails."""

    name = "t"

    def logpdf(self, scores: FloatArray, params: FloatArray) -> FloatArray:
        correlation, df = _matrices(params, scores.shape[1]), params[:, -1]
        kernel = _t_log_kernel(_t_scores(scores)(df), np.linalg.inv(correlation), df)
        return kernel - 0.5 * np.linalg.slogdet(correlation)[1][:, None]

    def fit(self, scores: FloatArray, weights: FloatArray, start: FloatArray | None) -> FloatArray:
        """Take one EM step for the correlations, and maximise over the degrees of freedom."""
        k, d, _ = scores.shape
        if start is None:
            start = np.column_stack([super().fit(scores, weights, None), np.full(k, _FIRST_DF)])
        df = np.clip(start[:, -1], *DF_BOUNDS)
        t_scores = _t_scores(scores)
        current = t_scores(df)
        precision = np.linalg.inv(_matrices(_away_from_singular(start[:, :-1], d), d))
        downweight = (df[:, None] + d) / (df[:, None] + _quadratic_form(precision, current))
        rho = _correlations(current, weights * downweight)

        def loglik(inverse_df: FloatArray) -> FloatArray:
            kernel = _t_log_kernel(t_scores(1 / inverse_df), precision, 1 / inverse_df)
            return np.einsum("kn,kn->k", weights, kernel)

        return np.column_stack(
            [rho, 1 / newton_maximize(loglik, 1 / df, 1 / DF_BOUNDS[1], 1 / DF_BOUNDS[0])]
        )

    def sample(self, params: FloatArray, n: int, d: int, rng: np.random.Generator) -> FloatArray:
        df = params[-1]
        spread = np.sqrt(rng.chisquare(df, size=(n, 1)) / df)
        return stdtr(df, _correlated_normals(params, n, d, rng) / spread)

    def at_bound(self, params: FloatArray, d: int) -> BoolArray:
        return super().at_bound(params, d) | np.isclose(params[:, -1:], DF_BOUNDS).any(axis=1)

    def parameter_names(self, variables: Sequence[str]) -> list[tuple[str, ...]]:
        return [*super().parameter_names(variables), ("df",)]


@cache
def _pairs(d: int) -> IntArray:
    return np.array(np.triu_indices(d, 1))


def _matrices(params: FloatArray, d: int) -> FloatArray:
    rows, columns = _pairs(d)
    matrices = np.ones((len(params), d, d))
    matrices[:, rows, columns] = matrices[:, columns, rows] = params[:, : len(rows)]
    return matrices


def _quadratic_form(matrices: FloatArray, scores: FloatArray) -> FloatArray:
    return np.einsum("kdn,kdn->kn", matrices @ scores, scores)


def _correlated_normals(params: FloatArray, n: int, d: int, rng: np.random.Generator) -> FloatArray:
    return rng.standard_normal((n, d)) @ np.linalg.cholesky(_matrices(params[None], d)[0]).T


def _correlations(scores: FloatArray, weights: FloatArray) -> FloatArray:
    """Return weighted correlations about zero."""
    d = scores.shape[1]
    rows, columns = _pairs(d)
    products = (scores * weights[:, None]) @ scores.transpose(0, 2, 1)
    spread = np.sqrt(products.diagonal(axis1=1, axis2=2)) + 1e-100
    rho = products[:, rows, columns] / (spread[:, rows] * spread[:, columns])
    return _away_from_singular(rho, d)


def _away_from_singular(rho: FloatArray, d: int) -> FloatArray:
    """Shrink towards the identity just enough that no eigenvalue is under the bound."""
    with suppress(np.linalg.LinAlgError):  # The usual case, found far more cheaply.
        np.linalg.cholesky(_matrices(rho, d) - MIN_EIGENVALUE * np.eye(d))
        return rho
    smallest = np.minimum(np.linalg.eigvalsh(_matrices(rho, d))[:, :1], MIN_EIGENVALUE)
    return rho * ((1 - MIN_EIGENVALUE) / (1 - smallest))


def _t_log_kernel(t_scores: FloatArray, precision: FloatArray, df: FloatArray) -> FloatArray:
    """Return the t copula's log density without its determinant."""
    d, df = t_scores.shape[1], df[:, None]
    constant = gammaln((df + d) / 2) + (d - 1) * gammaln(df / 2) - d * gammaln((df + 1) / 2)
    joint = np.log(1 + _quadratic_form(precision, t_scores) / df)
    margins = np.log(1 + t_scores**2 / df[:, None]).sum(axis=1)
    return constant - (df + d) / 2 * joint + (df + 1) / 2 * margins


def _t_scores(scores: FloatArray) -> Callable[[FloatArray], FloatArray]:
    """Return the map from each cluster's degrees of freedom to its t quantiles.

    They are read from a table, because the quantile function costs a microsecond a value.
    """
    series = _log_stretch_series()
    width = series.shape[1]
    position = np.minimum(np.abs(scores), _LARGEST_SCORE) / _SCORE_STEP
    cell = position.astype(np.intp)
    fraction = position - cell
    cell += width * np.arange(len(scores))[:, None, None]

    def at(df: FloatArray) -> FloatArray:
        argument = 3.8 / df - 1  # inside (-1, 1) for df above 1.9
        basis = np.cos(np.arccos(argument)[:, None] * np.arange(len(series)))
        table = (basis @ series).ravel()
        return scores * np.exp(table.take(cell) + fraction * np.diff(table).take(cell))

    return at


@cache
def _log_stretch_series() -> FloatArray:
    """Tabulate log(t quantile / normal quantile) by normal quantile, as a series in 1/df."""
    normal = np.maximum(np.arange(0, _LARGEST_SCORE + 2 * _SCORE_STEP, _SCORE_STEP), 1e-3)
    nodes = chebyshev.chebpts1(20)
    stretch = -stdtrit(3.8 / (nodes[:, None] + 1), ndtr(-normal)) / normal
    return chebyshev.chebfit(nodes, np.log(stretch), len(nodes) - 1)
