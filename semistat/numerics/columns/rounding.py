"""What a column's ties say about how it was recorded."""

import numpy as np

from semistat._types import FloatArray

_ATOM_SHARE = 0.2
_GRID_TOLERANCE = 0.01  # Of a step.
_ON_GRID_SHARE = 0.95  # A few imputed or more finely recorded values do not hide a grid.


def rounding_variances(x: FloatArray) -> FloatArray:
    """For each column, the variance of the rounding that its ties suggest: width^2 / 12.

    The width is the usual gap between distinct values, which is negligible for continuous data.
    An atom among continuous values, as with many exact zeros, is given a width that reaches some
    way into its neighbours.
    """
    variances = np.zeros(x.shape[1])
    for j, column in enumerate(x.T):
        values, counts = np.unique(column, return_counts=True)
        if len(values) < 2:
            continue
        gaps, share = np.diff(values), counts.max() / len(column)
        variances[j] = np.sort(gaps)[(len(gaps) - 1) // 2] ** 2 / 12
        if share > _ATOM_SHARE:
            distances = np.abs(column - values[counts.argmax()])
            width = np.quantile(distances[distances > 0], min(share, 0.5) / 2, method="lower")
            variances[j] = max(variances[j], share * width**2 / 12)
    return variances


def recording_grids(x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For each column, a point on the grid that it was rounded to and the step; or a step of 0."""
    origins, steps = np.zeros((2, x.shape[1]))
    for j, column in enumerate(x.T):
        values, counts = np.unique(column, return_counts=True)
        if not 1 < len(values) < len(column):
            continue
        origins[j], gaps = values[counts.argmax()], np.diff(values)
        for step in np.quantile(gaps, [0.5, 0.1, 0.0], method="lower"):
            places = (values - origins[j]) / step
            on_grid = np.abs(places - np.round(places)) < _GRID_TOLERANCE
            if counts[on_grid].sum() >= _ON_GRID_SHARE * len(column):
                steps[j] = step
                break
    return origins, steps


def rounded_to(x: FloatArray, origins: FloatArray, steps: FloatArray) -> FloatArray:
    places = np.round((x - origins) / np.where(steps > 0, steps, 1.0))
    return np.where(steps > 0, origins + places * steps, x)
