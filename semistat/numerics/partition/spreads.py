"""Whether the clusters of a partition are equally wide."""

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.numerics.columns.scaling import quantile

_FEWEST_ROWS = 15
_UNEQUAL = 1.7


def most_unequal(x: FloatArray, labels: IntArray) -> tuple[int, int, int, float] | None:
    """A column, its wide and its narrow cluster, and their ratio, if that is clearly large.

    A small cluster, or one that is nearly constant in a column, has no spread to compare.
    """
    sizes = np.bincount(labels)
    if len(clusters := np.flatnonzero(sizes >= _FEWEST_ROWS)) < 2:
        return None
    spreads = np.array([_spread(x[labels == c].T) for c in clusters])
    two_errors = np.exp(2 / np.sqrt(sizes[clusters]))[:, None]
    lower, upper = spreads / two_errors, np.where(spreads > 0, spreads * two_errors, np.inf)
    ratios = lower.max(axis=0) / upper.min(axis=0)
    if ratios[j := int(ratios.argmax())] < _UNEQUAL:
        return None
    wide, narrow = lower[:, j].argmax(), upper[:, j].argmin()
    return j, int(clusters[wide]), int(clusters[narrow]), spreads[wide, j] / spreads[narrow, j]


def _spread(columns: FloatArray) -> FloatArray:
    return quantile(np.abs(columns - quantile(columns, 0.5)[:, None]), 0.8)
