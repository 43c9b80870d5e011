"""Plots of bootstrap draws, of tests, and of outside variables by cluster."""

from typing import Any

import numpy as np
import pandas as pd

from semistat.display import canvas
from semistat.display.canvas import Axes
from semistat.display.formatting import plot_text

_MOST_CELLS = 20


def plot_draws(ax: Any, draws: pd.DataFrame, table: pd.DataFrame) -> np.ndarray:
    """A histogram for each column, with the `estimate`, `lower` and `upper` from `table`."""
    axes = canvas.panel_axes(ax, draws.shape[1], size=(3.2, 2.1))
    for panel, (name, values) in zip(axes, draws.items(), strict=True):
        estimate, lower, upper = table.loc[name, ["estimate", "lower", "upper"]]
        finite = values[np.isfinite(values)]
        if len(finite) and np.ptp(finite) > 1e-13 * finite.abs().max():
            panel.hist(finite, bins=20, color="#CCCCCC")
        panel.axvline(estimate, color=canvas.INK)
        for bound in (lower, upper):
            panel.axvline(bound, color=canvas.INK, linestyle=":")
        panel.set(xlabel=plot_text(name), ylabel="replicates")
        panel.locator_params(axis="x", nbins=4)
    if ax is None:
        axes[0].figure.suptitle("Estimate (solid) and 95% interval (dotted)", fontsize="medium")
    return axes


def plot_stability(ax: Any, stability: pd.Series) -> Axes:
    ax = canvas.single_axes(ax)
    colors = [canvas.cluster_color(c) for c in stability.index]
    ax.bar(stability.index, stability.to_numpy(), color=colors)
    ax.set(xlabel="cluster", ylabel="mean Jaccard overlap with its refits", ylim=(0, 1))
    shown = stability.index[:: 1 + len(stability) // _MOST_CELLS]
    ax.set_xticks(shown, map(canvas.cluster_text, shown))
    return ax


def plot_cdfs(ax: Any, *, curves: pd.DataFrame, at: float, statistic: float) -> Axes:
    """The columns `data` and `model` along the projection that names the index."""
    ax = canvas.single_axes(ax)
    along = curves.index.to_numpy()
    ax.step(along, curves["data"].to_numpy(), where="post", color=canvas.MUTED, label="data")
    ax.plot(along, curves["model"].to_numpy(), color=canvas.INK, label="model")
    ax.axvline(at, color=canvas.INK, linestyle=":", label=f"D = {statistic:.3f}")
    low, high = along[np.searchsorted(curves["data"].to_numpy(), [0.01, 0.99])]
    if high > low:
        ax.set_xlim(min(low, at) - 0.1 * (high - low), max(high, at) + 0.1 * (high - low))
    ax.set(xlabel=canvas.axis_title(curves.index.name), ylabel="cumulative probability")
    canvas.side_legend(ax)
    return ax


def plot_shares(ax: Any, *, shares: pd.DataFrame) -> Axes:
    """The columns `data` and `model` for the cells of a table; of many, those that differ most."""
    ax = canvas.single_axes(ax)
    gaps = (shares["data"] - shares["model"]).abs().to_numpy()
    shown = shares.iloc[np.sort(np.argsort(-gaps)[:_MOST_CELLS])]
    places = np.arange(len(shown))
    ax.barh(places, shown["data"].to_numpy(), color="#CCCCCC", label="data")
    ax.plot(shown["model"].to_numpy(), places, "o", color=canvas.INK, label="model")
    ax.set_yticks(places, [", ".join(map(plot_text, cell)) for cell in shown.index])
    ax.set(xlabel="share of the rows", ylabel=", ".join(map(plot_text, shown.index.names)))
    ax.invert_yaxis()
    canvas.side_legend(ax)
    return ax


def plot_null(ax: Any, null: pd.Series, statistic: float, name: str, source: str) -> Axes:
    ax = canvas.single_axes(ax)
    ax.hist(null[np.isfinite(null)], bins=20, color="#CCCCCC", label=source)
    ax.axvline(statistic, color=canvas.INK, label="observed")
    ax.set(xlabel=name, ylabel="simulated data sets")
    canvas.side_legend(ax)
    return ax


def plot_by_cluster(ax: Any, panels: dict[str, pd.DataFrame]) -> np.ndarray:
    """Each frame has `estimate`, `lower` and `upper`, by level and cluster."""
    size = (3.6, 3.0) if len(panels) > 2 else (3.6 + 3.2 / len(panels), 3.4)
    axes, clusters = canvas.panel_axes(ax, len(panels), size=size), pd.Index([])
    for panel, (name, frame) in zip(axes, panels.items(), strict=True):
        levels, clusters = frame.index.unique("level"), frame.index.unique("cluster")
        grid = frame[["estimate", "lower", "upper"]].to_numpy().reshape(len(levels), -1, 3)
        shown = np.sort(np.argsort(-np.nanmax(grid[..., 0], axis=1, initial=0))[:_MOST_CELLS])
        single = len(levels) == 1
        for c in clusters:
            estimate, lower, upper = grid[shown, c].T
            offset = 0.6 * ((c + 0.5) / len(clusters) - 0.5)
            places = [c] if single else np.arange(len(shown)) + offset
            style = canvas.cluster_style(c) | {"ls": ""}
            panel.errorbar(estimate, places, xerr=[estimate - lower, upper - estimate], **style)
        ticks = list(
            map(canvas.cluster_text, clusters) if single else map(plot_text, levels[shown])
        )
        panel.set_yticks(range(len(ticks)), ticks)
        panel.set_ylim(len(ticks) - 0.5, -0.5)
        if single:
            panel.set(xlabel=canvas.axis_title(f"{name}, {levels[0]}"), ylabel="cluster")
        else:
            panel.set(xlabel="share of the cluster", ylabel=canvas.axis_title(name))
        panel.locator_params(axis="x", nbins=5)
    canvas.shared_legend(ax, axes, canvas.cluster_handles(clusters), "cluster")
    return axes
