"""Matching a refit's clusters to the original ones."""

import numpy as np

from semistat._types import FloatArray, IntArray


def best_assignment(reference: FloatArray, posterior: FloatArray) -> IntArray:
    """For each reference cluster, its counterpart, from two (n, k) posteriors on the same rows."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(reference.T @ posterior, maximize=True)[1]


def jaccard_table(
    reference: IntArray, labels: IntArray, shape: tuple[int, int], weights: FloatArray | None = None
) -> FloatArray:
    """Intersection over union, for each reference cluster (rows) and each other one (columns)."""
    both = np.bincount(reference * shape[1] + labels, weights, shape[0] * shape[1]).reshape(shape)
    either = both.sum(axis=1, keepdims=True) + both.sum(axis=0) - both
    return both / np.where(either > 0, either, 1)
