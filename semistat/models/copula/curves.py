"""The numbers behind the plots of a copula mixture."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import softmax

from semistat._types import FloatArray
from semistat.display.copula_plots import Contours, MarginCurves
from semistat.models.copula.estimate import CopulaEstimate

ENCLOSED = (0.9, 0.5)
_GRID_POINTS = 180
_CURVE_POINTS = 600


def cluster_contours(pair: CopulaEstimate) -> list[Contours]:
    """Each cluster's density on a grid of its own, with the levels that enclose `ENCLOSED`."""
    ends = pair.margins.quantiles(np.array([[0.002, 0.002], [0.998, 0.998]]))
    residuals = np.linspace(ends[0], ends[1], _GRID_POINTS)
    contours = []
    for c in range(pair.k):
        xs, ys = (pair.centers[c] + pair.scales[c] * residuals).T
        points = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)
        mass = softmax(pair.log_joint(points)[:, c])
        falling = np.sort(mass)[::-1]
        levels = np.unique(falling[np.searchsorted(np.cumsum(falling), ENCLOSED)])
        contours.append(Contours(xs, ys, mass.reshape(_GRID_POINTS, -1), levels))
    return contours


def margin_curves(single: CopulaEstimate, values: FloatArray, name: str) -> MarginCurves:
    """One variable's histogram, and each cluster's part of its fitted density."""
    low, high = np.quantile(values, [0.002, 0.998], method="nearest")
    if low == high:
        low, high = values.min(), values.max()
    counts, edges = np.histogram(values, _bin_edges(values, low, high))
    grid = np.linspace(edges[0], edges[-1], _CURVE_POINTS)
    parts = pd.DataFrame(np.exp(single.log_joint(grid[:, None])), pd.Index(grid, name=name))
    return MarginCurves(counts / (len(values) * np.diff(edges)), edges, parts, parts.sum(axis=1))


def profile_shares(posterior: FloatArray, amounts: FloatArray) -> FloatArray:
    """Each column's share of each cluster's total, (k, columns): the paper's Figure 7."""
    totals = posterior.T @ amounts
    whole = totals.sum(axis=1, keepdims=True)
    return totals / np.where(whole > 0, whole, 1)


def _bin_edges(values: FloatArray, low: float, high: float) -> FloatArray:
    """Bins of whole rounding steps, so that rounded data do not look like a comb."""
    step = np.diff(np.unique(values)).min()
    bins = np.clip(np.sqrt(len(values)) * 1.5, 10, 60)
    width = step * max(1.0, np.round((high - low) / bins / step))
    return low - step / 2 + width * np.arange(np.ceil((high - low + step) / width) + 1)
