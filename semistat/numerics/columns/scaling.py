"""Column locations and scales that neither ties nor a wild outlier can upset.

A NaN is a gap, and `weights` are frequencies: a weight of 3 is that row three times.
"""

from collections.abc import Iterator

import numpy as np

from semistat._types import FloatArray, IntArray


def observed_columns(
    x: FloatArray, weights: FloatArray | None
) -> Iterator[tuple[FloatArray, FloatArray | None]]:
    """Each column without its gaps, and the weights of what is left."""
    for column in x.T:
        seen = ~np.isnan(column)
        yield column[seen], None if weights is None else weights[seen]


def quantile(values: FloatArray, level: float, weights: FloatArray | None = None) -> float:
    """The value at which the cumulative weight passes `level`; at a tie, the midpoint of two."""
    slack, last = np.array([-1e-12, 1e-12]), len(values) - 1
    if weights is None:
        ranks = np.minimum(((level + slack) * len(values)).astype(np.intp), last)
        return float(np.partition(values, ranks)[ranks].sum() / 2)
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    ranks = np.minimum(np.searchsorted(below, (level + slack) * below[-1]), last)
    return float(values[order[ranks]].sum() / 2)


def robust_standardization(
    x: FloatArray, weights: FloatArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """Each column's median, and its median absolute deviation over the rows that deviate at all.

    The scale is near the standard deviation for Gaussian data, and is 1 for a constant column.
    """
    location, deviation = _median_and_deviation(x, weights, 0.5)
    return location, np.where(deviation > 0, 1.4826 * deviation, 1.0)


def clipped_standardization(
    x: FloatArray, weights: FloatArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """Each column's median, and a standard deviation in which one wild value counts for little."""
    location, deviation = _median_and_deviation(x, weights, 0.85)
    clipped = np.clip(x - location, -4.5 * deviation, 4.5 * deviation)
    mass = np.ones(len(x)) if weights is None else weights
    totals = np.maximum(mass @ ~np.isnan(clipped), np.finfo(float).tiny)
    clipped -= mass @ np.nan_to_num(clipped) / totals
    scale = np.sqrt(mass @ np.nan_to_num(clipped) ** 2 / totals)
    return location, np.where(scale > 0, scale, 1.0)


def _median_and_deviation(
    x: FloatArray, weights: FloatArray | None, level: float
) -> tuple[FloatArray, FloatArray]:
    """The deviation is a quantile over the values that differ from the median, however few."""
    location, deviation = np.zeros((2, x.shape[1]))
    for j, (column, mass) in enumerate(observed_columns(x, weights)):
        if column.size:
            location[j] = quantile(column, 0.5, mass)
        distances = np.abs(column - location[j])
        if (off := distances > 0).any():
            deviation[j] = quantile(distances[off], level, None if mass is None else mass[off])
    return location, deviation


def collinear_columns(x: FloatArray) -> IntArray:
    """The columns that take part in an exact affine relation. It needs more rows than columns."""
    location, scale = robust_standardization(x)
    rows = np.column_stack([(x - location) / scale, np.ones(len(x))])
    # Scaling a row keeps every relation, and stops one outlier from looking like one.
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    _, singular, directions = np.linalg.svd(np.linalg.qr(rows, mode="r"))
    rounding = 8 * np.finfo(float).eps * np.max(np.abs(location) / scale)
    relations = directions[singular < max(1e-6, rounding) * singular[0], :-1]
    return np.flatnonzero(np.abs(relations).max(axis=0, initial=0) > 1e-3)
