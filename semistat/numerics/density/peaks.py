"""The peaks of one variable that a valley clearly parts."""

import math

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.numerics.columns.resolution import tie_offsets
from semistat.numerics.columns.scaling import robust_standardization
from semistat.numerics.compiled import kernel

_WIDTHS = np.geomspace(0.5, 8, 10)  # Of the windows, in robust standard deviations.
_FEW_WINDOWS = 20
_MOST_ROWS = 20_000
_DEPTH = 0.6  # A valley holds at most this share of the rows of the lower peak ...
_DEVIANCE = 9.5  # ... and differs from it by this likelihood ratio; 7 rows against 0 do.


def clear_peaks(values: FloatArray) -> IntArray:
    """The index of a value at each peak, from left to right, for the window that shows most."""
    rows = np.argsort(values, kind="stable")[:: 1 + len(values) // _MOST_ROWS]
    column = values[rows, None]
    location, scale = robust_standardization(column)
    z = ((column - location + tie_offsets(column)) / scale).ravel()
    order = np.argsort(z, kind="stable")
    z, best = z[order], np.zeros(0, dtype=np.intp)
    for width in _WIDTHS:
        # Windows lie on a grid, but only near the rows, however far apart those are.
        cells = np.unique(np.unique(np.round(4 * z / width))[:, None] + np.arange(-4, 5))
        first, last = (np.searchsorted(z, (cells + side) * width / 4) for side in (-2, 2))
        # The more windows there are, the more chances for a valley by luck.
        deviance = _DEVIANCE + 4 * np.log(max(np.count_nonzero(last - first > 3) / _FEW_WINDOWS, 1))
        peaks = np.flatnonzero(_mark_peaks((last - first).astype(np.float64), deviance))
        if len(peaks) >= len(best):
            best = (first[peaks] + last[peaks] - 1) // 2
    return rows[order[best]]


def hidden_peaks(labels: IntArray) -> int:
    """Given the cluster of each peak, how many of them share theirs with an earlier one."""
    return len(labels) - len(np.unique(labels))


@kernel
def _mark_peaks(counts: FloatArray, deviance: float) -> FloatArray:
    marks, peak, valley = np.zeros(len(counts)), 0, np.inf
    for i in range(len(counts)):
        lower = min(counts[peak], counts[i])
        if valley <= _DEPTH * lower:
            mean = (lower + valley) / 2
            half = lower * math.log(lower / mean) + valley * math.log(max(valley, 1e-9) / mean)
            if 2 * half > deviance:
                marks[peak], peak, valley = 1.0, i, np.inf
        if counts[i] > counts[peak]:
            peak, valley = i, np.inf
        elif i != peak:
            valley = min(valley, counts[i])
    marks[peak] = 1.0
    return marks
