"""The rounding of a column, estimated from its ties.

A NaN is a gap, and `weights` are frequencies: a weight of 3 is that row three times.
"""

import numpy as np

from semistat._types import FloatArray

_GRID_TOLERANCE = 0.01  # Of a step.
_WIDEST_TOLERANCE = 0.1  # For single precision; past this, chance would put values on a grid.
_ON_GRID_SHARE = 0.95  # A few imputed or more finely recorded values do not hide a grid.


def recording_grids(
    x: FloatArray, weights: FloatArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """For each column, a point on the grid that it was rounded to and the step; or a step of 0."""
    origins, steps = np.zeros((2, x.shape[1]))
    for j, column in enumerate(x.T):
        values, counts = tally(column, weights)
        if not 1 < len(values) < max(np.count_nonzero(column == column), counts.sum()):
            continue
        origins[j], gaps = values[counts.argmax()], np.diff(values)
        error, offsets = _storage_error(values), values - origins[j]
        for gap in np.quantile(gaps, [0.5, 0.1, 0.0], method="lower"):
            tolerance = np.clip(2 * error / gap, _GRID_TOLERANCE, _WIDEST_TOLERANCE)
            # One gap is off by the storage error, which would add up along the grid.
            step = gaps[np.abs(gaps / gap - 1) < tolerance].mean()
            for _ in range(3):
                places = np.round(offsets / step)
                on_grid = np.abs(offsets / step - places) < tolerance
                if places[on_grid].any():
                    step = places[on_grid] @ offsets[on_grid] / (places[on_grid] ** 2).sum()
            if counts[on_grid].sum() >= _ON_GRID_SHARE * counts.sum():
                steps[j] = step
                break
    return origins, steps


def rounded_to(x: FloatArray, origins: FloatArray, steps: FloatArray) -> FloatArray:
    places = np.round((x - origins) / np.where(steps > 0, steps, 1.0))
    return np.where(steps > 0, origins + places * steps, x)


def tally(column: FloatArray, weights: FloatArray | None) -> tuple[FloatArray, FloatArray]:
    """The distinct values, rising, and the weight of each."""
    seen = column == column
    if weights is None:
        values, counts = np.unique(column[seen], return_counts=True)
        return values, counts.astype(np.float64)
    values, codes = np.unique(column[seen], return_inverse=True)
    return values, np.bincount(codes, weights[seen], len(values)).astype(np.float64)


def usual_gap(values: FloatArray) -> float:
    """The lower median of the gaps between distinct, rising values."""
    gaps = np.diff(values)
    return np.partition(gaps, (len(gaps) - 1) // 2)[(len(gaps) - 1) // 2]


def _storage_error(values: FloatArray) -> float:
    """The spacing of single-precision numbers, if the values are fractions stored as such."""
    largest = np.abs(values).max()
    if largest > 1e38 or (values.astype(np.float32) != values).any() or not (values % 1).any():
        return 0.0
    return float(np.spacing(np.float32(largest)))
