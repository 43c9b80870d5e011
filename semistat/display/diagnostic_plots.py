"""Curves that the mixtures share: the criterion, the history and the radial law."""

from typing import Any

import pandas as pd

from semistat.display import canvas
from semistat.display.canvas import Axes
from semistat.display.formatting import plot_text

_LINE_STYLES = [("-", "o"), ("--", "s"), (":", "^"), ("-.", "D"), ("-", "v"), ("--", "P")]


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
    canvas.integer_ticks(ax.xaxis)
    canvas.side_legend(ax)
    return ax


def plot_history(ax: Any, history: pd.Series) -> Axes:
    ax = canvas.single_axes(ax)
    ax.plot(history.index, history.to_numpy(), color=canvas.INK, marker=".")
    ax.set(xlabel="iteration", ylabel="working log-likelihood")
    ax.ticklabel_format(axis="y", useOffset=False)
    canvas.integer_ticks(ax.xaxis)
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
