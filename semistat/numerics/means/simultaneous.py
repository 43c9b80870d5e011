"""The law of the largest of many t statistics: Tukey's for all pairs, and Dunnett's for a control.

SciPy integrates anew for every value, which takes about 20 seconds for the pairs of 56 means, and
cannot resolve a small p-value. Here the ratio of the adjusted p-value to the plain one is tabulated
once. It lies between 1 and the number of comparisons, and is good to about five digits.
"""

from functools import lru_cache

import numpy as np
from scipy.special import chdtri, log_ndtr, ndtr, stdtr

from semistat._types import FloatArray

_LOG_DFS = np.concatenate([np.linspace(0, 4, 21), np.geomspace(4.3, 14, 14)])
_LOG_STATISTICS = np.concatenate([np.arange(0, 3, 0.02), np.arange(3, 14, 0.1)])  # log(1 + t)
_GAUSSIAN = np.arange(0.0, 13, 0.04)  # Beyond these the Gaussian ratio no longer changes.


class LargestT:
    """`tails` are the chances that the largest Gaussian statistic exceeds each of `_GAUSSIAN`."""

    def __init__(self, tails: FloatArray) -> None:
        from scipy.interpolate import CubicSpline, RectBivariateSpline

        gaussian = CubicSpline(_GAUSSIAN, tails / (2 * ndtr(-_GAUSSIAN)))
        t, rows = np.expm1(_LOG_STATISTICS)[:, None], []
        for df in np.exp(_LOG_DFS):
            # The log squared error, given that one statistic exceeds t, lies near these.
            ends = np.log([chdtri(df, 1 - 1e-15), chdtri(df, 1e-15)]) - np.log(df)
            logs = np.linspace(ends[0], ends[1], int(60 + 12 * np.ptp(ends))) - np.log1p(t**2 / df)
            z = t * np.exp(logs / 2)
            log_weights = df / 2 * (logs - np.expm1(logs)) + log_ndtr(-z)
            weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
            ratios = gaussian(np.minimum(z, _GAUSSIAN[-1]))
            rows.append(np.log(np.average(ratios, axis=1, weights=weights)))
        self._log_ratios = RectBivariateSpline(_LOG_DFS, _LOG_STATISTICS, rows)

    def pvalues(self, t: FloatArray, df: FloatArray) -> FloatArray:
        """The chance that the largest absolute statistic exceeds each value."""
        ratios = np.exp(self._log_ratios.ev(_place(df), np.log1p(t)))
        return np.minimum(2 * stdtr(df, -t) * ratios, 1.0)

    def critical(self, alpha: float, df: FloatArray) -> FloatArray:
        """For each df, the value that is exceeded with probability `alpha`."""
        from scipy.interpolate import CubicSpline

        low, high = np.zeros_like(_LOG_DFS), np.full_like(_LOG_DFS, _LOG_STATISTICS[-1])
        for _ in range(32):
            middle = (low + high) / 2
            short = self.pvalues(np.expm1(middle), np.exp(_LOG_DFS)) > alpha
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.expm1(CubicSpline(_LOG_DFS, high)(_place(df)))


@lru_cache(maxsize=8)
def tukey(means: int) -> LargestT:
    """Among all pairs of so many means."""
    # The largest mean is z, and the others do not all lie within the range of it.
    z, ranges = np.arange(-7, 18, 0.1), np.sqrt(2) * _GAUSSIAN[:, None]
    largest = np.exp((means - 1) * log_ndtr(z) - z**2 / 2)
    below = np.minimum(np.exp(log_ndtr(z - ranges) - log_ndtr(z)), 1 - 1e-16)
    return LargestT(-np.expm1((means - 1) * np.log1p(-below)) @ largest / largest.sum())


def dunnett(loadings: FloatArray) -> LargestT:
    """Among statistics of which each two have the product of their `loadings` as correlation."""
    # Loadings that agree to three digits share one integral.
    loadings = np.minimum(np.abs(loadings), 0.999)
    _, bins, counts = np.unique(loadings.round(3), return_inverse=True, return_counts=True)
    step = np.sqrt(1 - loadings.max() ** 2) / 4
    z, limits = np.arange(step / 2, 18, step), _GAUSSIAN[:, None]
    log_inside = np.zeros((len(limits), len(z)))
    for loading, count in zip(np.bincount(bins, loadings) / counts, counts, strict=True):
        spread = np.sqrt(1 - loading**2)
        outside = ndtr((loading * z - limits) / spread) + ndtr((-loading * z - limits) / spread)
        log_inside += count * np.log1p(-np.minimum(outside, 1 - 1e-16))
    density = np.exp(-(z**2) / 2)
    return LargestT(-np.expm1(log_inside) @ density / density.sum())


def one_factor(sums: FloatArray) -> FloatArray:
    """Loadings whose products give each statistic its `sums` of correlations with the others.

    Comparisons of independent means with one control have such correlations exactly. For others
    this is Hsu's approximation, with the loadings from the centroid method.
    """
    sums = np.maximum(sums, 1e-12)
    loadings = np.sqrt(sums / max(len(sums) - 1, 1))
    for _ in range(500):
        totals = sums + np.minimum(loadings, 1) ** 2
        loadings = totals / np.sqrt(totals.sum())
    return loadings


def _place(df: FloatArray) -> FloatArray:
    return np.clip(np.log(df), _LOG_DFS[0], _LOG_DFS[-1])
