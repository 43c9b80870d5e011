"""The rounding of a column, estimated from its ties.

A NaN is a gap, and `weights` are frequencies: a weight of 3 is that row three times.
"""

import numpy as np

from semistat._types import FloatArray
from semistat.numerics.columns.scaling import quantile

_ATOM_SHARE = 0.2
_GRID_TOLERANCE = 0.01  # Of a step.
_WIDEST_TOLERANCE = 0.1  # For single precision; past this, chance would put values on a grid.
_ON_GRID_SHARE = 0.95  # A few imputed or more finely recorded values do not hide a grid.


def rounding_variances(x: FloatArray, weights: FloatArray | None = None) -> FloatArray:
    """For each column, the variance of the rounding that its ties suggest: width^2 / 12.

    The width is the usual gap between distinct values, which is negligible for continuous data.
    An atom among continuous values, as with many exact zeros, is given a width that reaches some
    way into its neighbours.
    """
    variances = np.zeros(x.shape[1])
    for j, column in enumerate(x.T):
        values, counts = tally(column, weights)
        if len(values) < 2:
            continue
        variances[j], share = usual_gap(values) ** 2 / 12, counts.max() / counts.sum()
        if share > _ATOM_SHARE:
            distances = np.abs(values - values[counts.argmax()])
            others = distances > 0
            width = quantile(distances[others], min(share, 0.5) / 2, counts[others])
            variances[j] = max(variances[j], share * width**2 / 12)
    return variances


def relative_rounding_variances(x: FloatArray) -> FloatArray:
    """As a share of each column's variance, from the chance that two rows tie in it.

    For rounded Gaussian values it is again width^2 / 12. It is larger beside an atom, which suits
    many sparse columns, such as pixels: none can then decide a partition alone.
    """
    n, ordered = len(x), np.sort(x, axis=0)
    position = np.arange(1, n)[:, None]
    run_start = np.maximum.accumulate(np.where(ordered[1:] != ordered[:-1], position, 0), axis=0)
    return np.pi / 3 * ((position - run_start).sum(axis=0) / (0.5 * n * max(n - 1, 1))) ** 2


def resolutions(x: FloatArray) -> FloatArray:
    """Each column's rounding width: negligible for continuous data, but never 0."""
    widths = np.sqrt(12 * rounding_variances(x))
    # A resample can make a column constant.
    return np.where(widths > 0, widths, 1e-8 * np.where(x[0] == 0, 1.0, np.abs(x[0])))


def has_spike(column: FloatArray) -> bool:
    """Whether one value is far more common than any other, as at a detection limit."""
    *_, second, first = np.sort(np.r_[0, 0, tally(column, None)[1]])
    return bool(first > max(0.05 * len(column), 10 * second))


def tie_offsets(x: FloatArray) -> FloatArray:
    """Fixed shifts that spread tied values over their rounding width, and are 0 elsewhere."""
    offsets = np.random.default_rng(0).uniform(-0.5, 0.5, x.shape) * resolutions(x)
    for shifts, values in zip(offsets.T, x.T, strict=True):
        _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
        shifts *= counts[codes] > 1
    return offsets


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
