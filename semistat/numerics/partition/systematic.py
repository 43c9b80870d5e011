"""Samples of sorted rows, on which starts are made and compared. Nothing is drawn."""

import numpy as np

from semistat._types import FloatArray, IntArray


def systematic_sample(weights: FloatArray, size: int) -> IntArray:
    """Rows in proportion to their weights, with repeats. The rows come sorted, so it is stratified.

    Whole weights that sum to `size` give each row as often as its weight.
    """
    marks = (np.arange(size) + golden_sequence(size)) * (weights.sum() / size)
    return np.searchsorted(np.cumsum(weights), marks)


def golden_sequence(size: int) -> FloatArray:
    """Numbers in (0, 1) that cover it evenly and have no period, by the golden ratio."""
    return 0.001 + 0.998 * (np.arange(1, size + 1) * (np.sqrt(5) - 1) / 2 % 1)


def sampled_rows(x: FloatArray, size: int) -> FloatArray:
    """At most `size` rows, none twice; `x` itself if it has no more."""
    return x if len(x) <= size else x[np.unique(systematic_sample(np.ones(len(x)), size))]
