"""Categorical variables, independent within a cluster, under a light Dirichlet prior.

The levels of all the variables are numbered in one run. `codes` is (q, n), and -1 marks a gap.
"""

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.numerics.compiled import kernel


def variable_totals(counts: FloatArray, n_levels: IntArray) -> FloatArray:
    """Beside each level's count, (k, levels), the total of its variable."""
    return np.repeat(np.add.reduceat(counts, np.cumsum(n_levels) - n_levels, axis=1), n_levels, 1)


@kernel
def level_counts(codes: IntArray, weights: FloatArray, size: int) -> FloatArray:
    counts = np.zeros((len(weights), size))
    for c in range(len(weights)):
        for variable in codes:
            for i in range(len(variable)):
                if variable[i] >= 0:
                    counts[c, variable[i]] += weights[c, i]
    return counts


@kernel
def log_probabilities(
    codes: IntArray, counts: FloatArray, totals: FloatArray, removed: FloatArray
) -> FloatArray:
    """Of each row's levels in each cluster, (k, n), once `removed` (k, n) is off the counts."""
    k, n = removed.shape
    logs = np.zeros((k, n))
    for c in range(k):
        for i in range(n):
            above = below = 1.0
            for j in range(len(codes)):
                if codes[j, i] >= 0:
                    above *= max(counts[c, codes[j, i]] - removed[c, i], 1e-12)
                    below *= max(totals[c, codes[j, i]] - removed[c, i], 1e-12)
                if j % 16 == 15 or j == len(codes) - 1:  # Before a product can overflow.
                    logs[c, i] += np.log(above / below)
                    above = below = 1.0
    return logs
