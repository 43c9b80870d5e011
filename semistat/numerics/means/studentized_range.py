"""The law of the studentised range, for many pairs at once.

SciPy integrates twice for every value, which takes about 20 seconds for the pairs of 56 means.
Here one table for each number of means is interpolated, to about five digits.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import chdtri, log_ndtr

from semistat._types import FloatArray

_SMALLEST = 1e-16
_LOG_DFS = np.concatenate([np.linspace(0, 4, 21), np.geomspace(4.3, 14, 14)])
_LOG_RANGES = np.concatenate([np.arange(0, 3, 0.02), np.arange(3, 14, 0.1)])  # log(1 + q)


def range_pvalues(ranges: FloatArray, means: int, df: FloatArray) -> FloatArray:
    """The chance that the range of so many means, over its standard error, exceeds each value."""
    return np.minimum(np.exp(_table(means).ev(_place(df), np.log1p(ranges))), 1.0)


def critical_ranges(alpha: float, means: int, df: FloatArray) -> FloatArray:
    """For each df, the studentised range that is exceeded with probability `alpha`."""
    from scipy.interpolate import CubicSpline

    low, high = np.zeros_like(_LOG_DFS), np.full_like(_LOG_DFS, _LOG_RANGES[-1])
    for _ in range(32):
        middle = (low + high) / 2
        short = _table(means).ev(_LOG_DFS, middle) > np.log(alpha)
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return np.expm1(CubicSpline(_LOG_DFS, high)(_place(df)))


def _place(df: FloatArray) -> FloatArray:
    return np.clip(np.log(df), _LOG_DFS[0], _LOG_DFS[-1])


@lru_cache(maxsize=8)
def _table(means: int) -> Any:
    """The log tail probability: the Gaussian range's, averaged over the law of the error."""
    from scipy.interpolate import CubicSpline, RectBivariateSpline

    # The largest mean is z, and the others do not all lie within w of it.
    z, w = np.arange(-7, 13, 0.1), np.arange(0.0, 18, 0.05)[:, None]
    largest = np.exp((means - 1) * log_ndtr(z) - z**2 / 2)
    below = np.minimum(np.exp(log_ndtr(z - w) - log_ndtr(z)), 1 - 1e-16)
    tails = -np.expm1((means - 1) * np.log1p(-below)) @ largest / largest.sum()
    gaussian = CubicSpline(w[:, 0], np.log(tails))

    rows = []
    for df in np.exp(_LOG_DFS):
        ends = np.log([chdtri(df, 1 - 1e-15), chdtri(df, 1e-15)]) - np.log(df)
        logs = np.linspace(ends[0], ends[1], int(60 + 12 * np.ptp(ends)))  # Of the squared error.
        density = np.exp(df / 2 * (logs - np.expm1(logs)))
        widths = np.minimum(np.outer(np.expm1(_LOG_RANGES), np.exp(logs / 2)), w[-1])
        rows.append(np.log(np.exp(gaussian(widths)) @ density / density.sum() + _SMALLEST))
    return RectBivariateSpline(_LOG_DFS, _LOG_RANGES, rows)
