"""Column locations and scales that neither ties nor a wild outlier can upset."""

import numpy as np

from semistat._types import FloatArray, IntArray


def robust_standardization(x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each column's median, and its median absolute deviation over the rows that deviate at all.

    The scale is near the standard deviation for Gaussian data, and is 1 for a constant column.
    """
    location, scale = np.empty(x.shape[1]), np.ones(x.shape[1])
    for j, column in enumerate(x.T):
        location[j] = np.median(column)
        deviations = np.abs(column - location[j])
        if (deviations := deviations[deviations > 0]).size:
            scale[j] = 1.4826 * np.median(deviations)
    return location, scale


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
