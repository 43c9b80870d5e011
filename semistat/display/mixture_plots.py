"""Plots that the mixtures share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from semistat._types import FloatArray, IntArray
from semistat.display import canvas
from semistat.display.formatting import plot_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE_STYLES = [("-", "o"), ("--", "s"), (":", "^"), ("-.", "D"), ("-", "v"), ("--", "P")]


def plot_clusters(ax: Any, points: pd.DataFrame, labels: IntArray, centers: FloatArray) -> Axes:
    """Rows by cluster: a scatter of two columns with the centres, or a histogram of one."""
    ax = canvas.single_axes(ax)
    values, k = points.to_numpy(), len(centers)
    lower, upper = _readable_range(values)
    inside = ((values >= lower) & (values <= upper)).all(axis=1)
    values, labels = values[inside], labels[inside]
    if values.shape[1] == 1:
        groups = [values[labels == c, 0] for c in range(k)]
        ax.hist(groups, bins=40, stacked=True, color=[canvas.cluster_color(c) for c in range(k)])
        ax.set(xlabel=plot_text(points.columns[0]), ylabel="rows")
    else:
        canvas.scatter_clusters(ax, values, labels, k)
        for c, center in enumerate(centers):
            if (np.abs(centers[:c] - center) < 0.04 * np.ptp(values, axis=0)).all(axis=1).any():
                continue  # It would cover the number of a larger cluster.
            disc = {"boxstyle": "circle,pad=0.2", "fc": "white", "ec": canvas.cluster_color(c)}
            ax.annotate(str(c), tuple(center), ha="center", va="center", bbox=disc, size="small")
        ax.set(xlabel=plot_text(points.columns[0]), ylabel=plot_text(points.columns[1]))
    if hidden := np.count_nonzero(~inside):
        ax.set_title(f"far rows not shown: {hidden:,}", loc="left", fontsize="small")
    canvas.cluster_legend(ax, range(k))
    return ax


def plot_criterion(ax: Any, curves: pd.DataFrame, chosen: tuple[int, float], ylabel: str) -> Axes:
    """One line for each column of `curves`, which is indexed by k; `chosen` is ringed."""
    ax = canvas.single_axes(ax)
    for i, (name, curve) in enumerate(curves.items()):
        style, marker = _LINE_STYLES[i % len(_LINE_STYLES)]
        color = canvas.MUTED if i % 2 else canvas.INK
        ax.plot(
            curve.index, curve.to_numpy(), ls=style, marker=marker, c=color, label=plot_text(name)
        )
    ax.plot(*chosen, "o", markersize=15, mfc="none", mec=canvas.INK, label="chosen")
    ax.set(xlabel="number of clusters, k", ylabel=ylabel)
    canvas.whole_ticks(ax.xaxis)
    canvas.side_legend(ax)
    return ax


def plot_history(ax: Any, history: pd.Series) -> Axes:
    ax = canvas.single_axes(ax)
    ax.plot(history.index, history.to_numpy(), color=canvas.INK, marker=".")
    ax.set(xlabel="iteration", ylabel="working log-likelihood")
    ax.ticklabel_format(axis="y", useOffset=False)
    canvas.whole_ticks(ax.xaxis)
    return ax


def plot_against_gaussian(
    ax: Any, curves: pd.DataFrame, ylabel: str, histogram: tuple[Any, Any] | None = None
) -> Axes:
    """The columns `fitted` and `Gaussian` against the radius, over an optional histogram."""
    ax = canvas.single_axes(ax)
    if histogram is not None:
        ax.stairs(*histogram, fill=True, color="#DDDDDD", label="data")
    ax.plot(curves.index, curves["fitted"].to_numpy(), color=canvas.INK, label="fitted")
    ax.plot(curves.index, curves["Gaussian"].to_numpy(), "--", color=canvas.MUTED, label="Gaussian")
    if histogram is None:
        # Against a heavy tail the Gaussian curve falls so far that it would flatten the other.
        low, high = curves["fitted"].min(), curves.to_numpy().max()
        ax.set_ylim(bottom=max(curves.to_numpy().min(), 2 * low - high) - 0.05 * (high - low))
        ax.set_ylim(top=high + 0.05 * (high - low))
    ax.set(xlabel="Mahalanobis distance to the centre", ylabel=ylabel)
    canvas.side_legend(ax)
    return ax


def _readable_range(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Limits wide enough for all but the rows that would squeeze the rest into a corner."""
    low, high = np.quantile(values, [0.02, 0.98], axis=0)
    margin = np.where(high > low, 1.5 * (high - low), np.inf)
    return low - margin, high + margin
