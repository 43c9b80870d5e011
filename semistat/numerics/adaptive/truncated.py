"""Draws from a Gaussian or a t that is confined to a box."""

import numpy as np
from scipy import special

from semistat._types import FloatArray

_SWEEPS = 20


def gibbs_draws(
    starts: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    precision: FloatArray,
    df: float,
    rng: np.random.Generator,
) -> FloatArray:
    """One row for each box, about the centre 0. All are (n, p); equal edges fix a value."""
    y, lower, upper = np.clip(starts, lower, upper).T.copy(), lower.T, upper.T
    free = [(j, np.flatnonzero(lower[j] < upper[j])) for j in range(len(y))]
    scales = np.ones(y.shape[1])
    for _ in range(_SWEEPS):
        if df < np.inf:
            squared = (y * (precision @ y)).sum(axis=0)
            scales = np.sqrt((df + squared) / rng.chisquare(df + len(y), y.shape[1]))
        for j, rows in free:
            if rows.size:
                means = y[j, rows] - (precision[j] @ y)[rows] / precision[j, j]
                sds = scales[rows] / np.sqrt(precision[j, j])
                low, high = ((edge[j, rows] - means) / sds for edge in (lower, upper))
                y[j, rows] = means + sds * _standard_draws(low, high, rng)
    return y.T


def _standard_draws(low: FloatArray, high: FloatArray, rng: np.random.Generator) -> FloatArray:
    """By inversion in the lower tail, which keeps its precision."""
    flip = high > -low
    low, high = np.where(flip, -high, low), np.where(flip, -low, high)
    first, last = special.ndtr(low), special.ndtr(high)
    draws = special.ndtri(first + (last - first) * rng.random(len(low)))
    draws = np.where(np.isfinite(draws), np.clip(draws, low, high), np.minimum(high, 0))
    return np.where(flip, -draws, draws)
