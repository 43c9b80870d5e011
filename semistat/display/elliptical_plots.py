"""Plots for `elliptical_mixture`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from semistat.display import canvas, diagnostic_plots
from semistat.display.canvas import Axes
from semistat.display.formatting import plot_text

_DIVERGING = "RdBu_r"
_MOST_TICKS = 32


def plot_gap(ax: Any, table: pd.DataFrame, chosen: int) -> Axes:
    """`table` is indexed by k, and has the columns gap and gap_se."""
    point = (chosen, table["gap"][chosen])
    label = "gap, with one standard error (higher is better)"
    ax = diagnostic_plots.plot_criterion(ax, table[["gap"]], point, label)
    ax.errorbar(table.index, table["gap"], table["gap_se"], fmt="none", c=canvas.INK, capsize=3)
    return ax


def plot_centers(ax: Any, centers: pd.DataFrame, n_variables: int) -> Axes:
    """A heat map of standardised centres: the clusters across, and the variables down."""
    shown = centers.shape[1]
    ax = canvas.single_axes(ax, (6.8, float(np.clip(1.2 + 0.17 * shown, 3.0, 6.6))))
    limit = np.abs(centers.to_numpy()).max() or 1.0
    image = ax.imshow(
        centers.T, _DIVERGING, vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest"
    )
    ax.set_xticks(centers.index, map(canvas.cluster_text, centers.index), fontsize="small")
    _name_ticks(ax.yaxis, centers.columns)
    ax.set(xlabel="cluster", ylabel="variable")
    if shown < n_variables:
        ax.set_title(f"{shown} of {n_variables:,} variables", loc="right", fontsize="small")
    ax.figure.colorbar(image, ax=ax, label="centre - mean, in cluster spreads")
    return ax


def plot_graph(ax: Any, partial: pd.DataFrame) -> Axes:
    """The nonzero partial correlations, as marks that stay visible among many variables."""
    ax = canvas.single_axes(ax, (6.8, 5.6))
    values, p = partial.to_numpy(), len(partial)
    rows, columns = np.nonzero(values)
    order = np.argsort(np.abs(values[rows, columns]))  # The strongest are drawn last.
    rows, columns = rows[order], columns[order]
    limit = np.abs(values).max() or 1.0
    ax.set(xlim=(-0.5, p - 0.5), ylim=(p - 0.5, -0.5), aspect="equal", facecolor="#D9D9D9")
    side = 0.85 * min(ax.bbox.size) * 72 / ax.figure.dpi / p
    marks = ax.scatter(
        columns,
        rows,
        max(side, 1.5) ** 2,
        values[rows, columns],
        marker="s",
        cmap=_DIVERGING,
        vmin=-limit,
        vmax=limit,
        linewidths=0,
    )
    _name_ticks(ax.xaxis, partial.columns, rotation=90)
    _name_ticks(ax.yaxis, partial.index)
    ax.set(xlabel="variable", ylabel="variable")
    ax.set_title(f"edges: {len(rows) // 2:,} (grey is none)", loc="right", fontsize="small")
    ax.figure.colorbar(marks, ax=ax, label="partial correlation", shrink=0.8)
    return ax


def plot_qq(ax: Any, curves: Mapping[int, pd.Series]) -> np.ndarray:
    """One panel a cluster. A curve holds sample quantiles, indexed by the Gaussian ones."""
    axes = canvas.panel_axes(ax, len(curves), 3 if len(curves) < 7 else 4, (2.6, 2.4))
    for panel, (cluster, curve) in zip(axes, curves.items(), strict=True):
        panel.axline((0, 0), slope=1, color=canvas.MUTED, ls="--")
        panel.plot(curve.index, curve.to_numpy(), ".", ms=3, color=canvas.cluster_color(cluster))
        panel.set(xlabel="Gaussian quantile", ylabel="standardised value")
        panel.set_title(canvas.cluster_text(cluster, "cluster {}"), fontsize="medium")
    return axes


def _name_ticks(axis: Any, names: pd.Index, rotation: int = 0) -> None:
    """Every name if they fit, and evenly spaced ones if not."""
    step = -(-len(names) // _MOST_TICKS)
    labels = [plot_text(name) for name in names[::step]]
    axis.set_ticks(range(0, len(names), step), labels, fontsize="small", rotation=rotation)
