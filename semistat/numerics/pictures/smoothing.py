"""Histograms of data, and the curves and contours of a density that is known by its draws."""

import numpy as np

from semistat._types import FloatArray
from semistat.numerics.columns.scaling import quantile, robust_standardization

_CELLS_PER_BANDWIDTH = 3
_REACH = 16.0  # Of the mesh, in spreads. It holds the 90% contour of a tail as heavy as Cauchy's.
_MOST_CURVE_CELLS = 20_000
_RARE = 2e-4  # Rows in a tail this thin would hardly be among those drawn.


def histogram(
    values: FloatArray, weights: FloatArray, low: float, high: float
) -> tuple[FloatArray, FloatArray]:
    """Densities and edges. Bins are whole rounding steps, so that no bin is empty by rounding."""
    distinct = np.unique(values)
    step = np.diff(distinct).min() if len(distinct) > 1 else 1.0
    bins = np.clip(np.sqrt(max(weights.sum(), len(values))) * 1.5, 10, 60)
    width = step * max(1.0, np.round((high - low) / bins / step))
    edges = low - step / 2 + width * np.arange(np.ceil((high - low + step) / width) + 1)
    return np.histogram(values, edges, weights=weights)[0] / (weights.sum() * width), edges


def density_curve(draws: FloatArray, low: float, high: float) -> tuple[FloatArray, FloatArray]:
    """Points between `low` and `high`, as close as this density needs, and its heights there."""
    from scipy.ndimage import gaussian_filter

    bandwidth = robust_standardization(draws[:, None])[1][0] * len(draws) ** -0.2
    start, stop = np.clip([draws.min(), draws.max()], low, high) + bandwidth * np.array([-4, 4])
    cells = int(min((stop - start) / bandwidth * _CELLS_PER_BANDWIDTH, _MOST_CURVE_CELLS))
    counts, edges = np.histogram(draws, cells, (start, stop))
    step = (stop - start) / cells
    heights = gaussian_filter(counts / (len(draws) * step), bandwidth / step, mode="constant")
    return edges[:-1] + step / 2, heights


def density_surface(
    draws: FloatArray, enclosed: tuple[float, ...]
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """A mesh (x, y), the density of two columns on it, and the levels that enclose those shares.

    The mesh follows the draws' own axes, so that smoothing does not fatten a thin cluster.
    """
    from scipy.ndimage import gaussian_filter, map_coordinates

    location, scale = robust_standardization(draws)
    standard = (draws - location) / scale
    lengths = np.hypot(*standard.T)
    core = standard[lengths <= quantile(lengths, 0.9)]
    root = np.linalg.cholesky(np.cov(core.T) + 1e-6 * np.eye(2))
    white = np.linalg.solve(root, standard.T)
    step = 1.3 * len(draws) ** (-1 / 6) / _CELLS_PER_BANDWIDTH
    edges = np.arange(-_REACH, _REACH, step)
    heights = gaussian_filter(np.histogram2d(white[0], white[1], edges)[0], _CELLS_PER_BANDWIDTH)
    middles = edges[:-1] + step / 2
    at_draws = map_coordinates(heights, (white - middles[0]) / step, order=1)
    levels = np.unique(np.quantile(at_draws, 1 - np.array(enclosed)))
    rows, columns = (_around(heights.max(axis=axis) >= levels[0]) for axis in (1, 0))
    mesh = np.stack(np.meshgrid(middles[rows], middles[columns], indexing="ij"), axis=-1)
    xs, ys = np.moveaxis(location + scale * (mesh @ root.T), -1, 0)
    return xs, ys, heights[rows, columns], levels


def readable_range(
    values: FloatArray, weights: FloatArray, clouds: list[FloatArray]
) -> tuple[float, float]:
    """Limits that hold every cluster, but not the rows that would squeeze them into a corner."""
    order = np.argsort(values)
    rising, below = values[order], np.cumsum(weights[order]) / weights.sum()
    first, low, high, last = rising[np.searchsorted(below, [_RARE, 0.02, 0.98, 1 - _RARE])]
    ends = np.array([[low, high], *(np.quantile(cloud, [0.1, 0.9]) for cloud in clouds)])
    low, high = ends.min(), ends.max()
    reach = high - low
    start = max(low - reach, min(first, low) - 0.1 * reach)
    stop = min(high + reach, max(last, high) + 0.1 * reach)
    near = rising[(rising >= start) & (rising <= stop)]
    shown = near if len(near) and near[0] < near[-1] else rising
    return float(shown[0]), float(shown[-1])


def _around(inside: np.ndarray) -> slice:
    first, last = np.flatnonzero(inside)[[0, -1]]
    return slice(max(first - 1, 0), last + 2)
