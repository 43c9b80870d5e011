"""Plots of a copula mixture: its generators, and the profile of counts."""

from typing import Any

import numpy as np
import pandas as pd

from semistat._types import FloatArray
from semistat.display import canvas
from semistat.display.canvas import Axes
from semistat.display.formatting import plot_text

_LABEL_ROOM = 0.035  # The share of the profile's width that one cluster number needs.


def plot_generators(
    ax: Any, fitted: pd.DataFrame, gaussian: FloatArray, omission: str
) -> np.ndarray:
    axes = canvas.variable_panels(ax, fitted.shape[1])
    axes[0].set_title(omission, loc="left", fontsize="small")
    for panel, (name, curve) in zip(axes, fitted.items(), strict=True):
        panel.plot(curve, color=canvas.INK, label="fitted")
        panel.plot(curve.index, gaussian, "--", color=canvas.MUTED, label="Gaussian")
        panel.set(xlabel=f"{plot_text(name)}, standardised", ylabel="density")
    canvas.shared_legend(ax, axes, axes[0].get_legend_handles_labels()[0])
    return axes


def plot_profile(ax: Any, shares: pd.DataFrame, widths: FloatArray, ylabel: str) -> Axes:
    """One stacked bar a cluster, as wide as its proportion.

    The segments are grey, because hues stand for clusters in every other plot.
    """
    from matplotlib import colormaps

    ax = canvas.single_axes(ax)
    middles, count = np.cumsum(widths) - widths / 2, shares.shape[1]
    bottoms = shares.cumsum(axis=1) - shares
    greys = colormaps["Greys"](np.linspace(0.75, 0.2, count))
    for j, (name, share) in enumerate(shares.items()):
        listed = count <= canvas.MOST_LEGEND_ENTRIES or j in (0, count - 1)
        label = plot_text(name) if listed else None
        ax.bar(middles, share, widths, bottoms.iloc[:, j], color=greys[j], ec="white", label=label)
    ax.bar(middles, 0.03, widths, -0.04, color=list(map(canvas.cluster_color, range(len(widths)))))
    labelled = _spaced(middles)
    ax.set_xticks(middles[labelled], map(canvas.cluster_text, labelled), fontsize="small")
    ax.set(xlim=(0, 1), ylim=(-0.04, 1), xlabel="cluster (width is its proportion)", ylabel=ylabel)
    canvas.side_legend(ax, reverse=True)
    return ax


def _spaced(positions: FloatArray) -> list[int]:
    """Those of the rising positions whose labels would not collide."""
    kept = [0]
    for i, position in enumerate(positions):
        if position - positions[kept[-1]] >= _LABEL_ROOM * (1 if i >= 10 else 0.5):
            kept.append(i)
    return kept
