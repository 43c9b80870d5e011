"""Values so far from all others that they are probably errors."""

import numpy as np

from semistat._types import BoolArray, FloatArray

_MOST_VALUES = 2  # On each side of a column. More may be a small cluster.
_MOST_ROWS = 8  # A resample repeats a row.
_FEWEST_VALUES = 20
_GAP = 0.7  # Of the range of the rest, so that a long tail makes the rule more lenient.


def gross_outliers(x: FloatArray) -> BoolArray:
    """The rows that hold one of a column's few extreme values, beyond a very wide gap."""
    outlying = np.zeros(len(x), dtype=bool)
    for column in x.T:
        if len(values := np.unique(column)) < _FEWEST_VALUES:
            continue
        gaps, span = np.diff(values), values[-1 - _MOST_VALUES] - values[_MOST_VALUES]
        for at in range(_MOST_VALUES):
            sides = [(gaps[at], column <= values[at]), (gaps[-1 - at], column >= values[-1 - at])]
            for gap, beyond in sides:
                if gap > _GAP * span and beyond.sum() <= _MOST_ROWS:
                    outlying |= beyond
    return outlying
