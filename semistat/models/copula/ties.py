"""Tied values stand for intervals. These are their widths, and points within them."""

from __future__ import annotations

import numpy as np

from semistat._types import FloatArray
from semistat.numerics.columns.rounding import rounding_variances


def resolutions(x: FloatArray) -> FloatArray:
    """Each column's rounding step: negligible for continuous data, but never 0."""
    steps = np.sqrt(12 * rounding_variances(x))
    # A resample can make a column constant.
    return np.where(steps > 0, steps, 1e-8 * np.where(x[0] == 0, 1.0, np.abs(x[0])))


def tie_offsets(x: FloatArray) -> FloatArray:
    """Fixed shifts that spread tied values over their rounding step, and are 0 elsewhere."""
    offsets = np.random.default_rng(0).uniform(-0.5, 0.5, x.shape) * resolutions(x)
    for shifts, values in zip(offsets.T, x.T, strict=True):
        _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
        shifts *= counts[codes] > 1
    return offsets
