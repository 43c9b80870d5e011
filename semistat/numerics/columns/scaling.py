"""Column locations and scales that are robust to ties and to outliers.

A NaN is a gap, and `weights` are frequencies: a weight of 3 is that row three times.
"""

from typing import Any

import numpy as np

from semistat._types import FloatArray, IntArray


def quantile(values: FloatArray, level: float, weights: FloatArray | None = None) -> Any:
    """Along the last axis, the value at which the cumulative weight passes `level`.

    Where it meets the level exactly, this is the midpoint of two values, as for a median.
    """
    levels = level + np.array([-1e-12, 1e-12])
    seen = np.count_nonzero(values == values, axis=-1, keepdims=True)
    if weights is None:
        ordered, ranks = np.sort(values), (levels * seen).astype(np.intp)
    else:
        order = np.argsort(values)
        ordered = np.take_along_axis(values, order, -1)
        below = np.cumsum(weights[order] * (ordered == ordered), axis=-1)
        ranks = np.stack([(below < each * below[..., -1:]).sum(axis=-1) for each in levels], -1)
    return np.take_along_axis(ordered, np.minimum(ranks, seen - 1), -1).sum(axis=-1) / 2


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
    """Each column's median, and a standard deviation in which one outlier counts for little."""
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
    columns = np.array(x.T, dtype=np.float64, order="C")
    location = np.nan_to_num(quantile(columns, 0.5, weights))
    columns -= location[:, None]
    columns[columns == 0] = np.nan
    return location, np.nan_to_num(quantile(np.abs(columns, out=columns), level, weights))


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
