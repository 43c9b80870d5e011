"""Plots of a copula mixture: contours, margins, generators and cluster profiles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from semistat._types import FloatArray
from semistat.display import canvas
from semistat.display.formatting import plot_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEGEND_ENTRIES = 15
_LABEL_ROOM = 0.035  # The share of the profile's width that one cluster number needs.


@dataclass(frozen=True, eq=False)
class Contours:
    xs: FloatArray
    ys: FloatArray
    heights: FloatArray  # (ys, xs)
    levels: FloatArray  # rising


@dataclass(frozen=True, eq=False)
class MarginCurves:
    histogram: FloatArray
    edges: FloatArray
    parts: pd.DataFrame  # One column a cluster; the index holds the variable's values and name.
    total: pd.Series


def add_contours(ax: Axes, clusters: Sequence[Contours]) -> Axes:
    """Draw over a scatter of the clusters, whose limits stay."""
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    for c, each in enumerate(clusters):
        color = canvas.cluster_color(c)
        ax.contour(each.xs, each.ys, each.heights, each.levels, colors=color, linewidths=[0.9, 1.8])
    ax.set(**limits)
    return ax


def plot_margins(ax: Any, panels: Sequence[MarginCurves], omission: str) -> np.ndarray:
    axes = _panels(ax, len(panels), omission)
    for panel, curves in zip(axes, panels, strict=True):
        panel.stairs(curves.histogram, curves.edges, fill=True, color="#DDDDDD", label="data")
        panel.plot(curves.total, color=canvas.INK, linewidth=2, label="fitted")
        for c, (_, part) in enumerate(curves.parts.items()):
            label = f"cluster {c}" if c < _MOST_LEGEND_ENTRIES else None
            panel.plot(part, color=canvas.cluster_color(c), linewidth=1.2, label=label)
        panel.set(xlabel=plot_text(curves.parts.index.name), ylabel="density")
        # A spike on tied values would flatten everything else.
        panel.set_ylim(0, 1.05 * min(panel.get_ylim()[1], 2 * curves.histogram.max()))
    _shared_legend(ax, axes)
    return axes


def plot_generators(
    ax: Any, fitted: pd.DataFrame, gaussian: FloatArray, omission: str
) -> np.ndarray:
    axes = _panels(ax, fitted.shape[1], omission)
    for panel, (name, curve) in zip(axes, fitted.items(), strict=True):
        panel.plot(curve, color=canvas.INK, label="fitted")
        panel.plot(curve.index, gaussian, "--", color=canvas.MUTED, label="Gaussian")
        panel.set(xlabel=f"{plot_text(name)}, standardised", ylabel="density")
    _shared_legend(ax, axes)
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
        label = plot_text(name) if count <= _MOST_LEGEND_ENTRIES or j in (0, count - 1) else None
        ax.bar(middles, share, widths, bottoms.iloc[:, j], color=greys[j], ec="white", label=label)
    ax.bar(middles, 0.03, widths, -0.04, color=list(map(canvas.cluster_color, range(len(widths)))))
    labelled = _spaced(middles)
    ax.set_xticks(middles[labelled], [str(c) for c in labelled], fontsize="small")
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


def _panels(ax: Any, count: int, omission: str) -> np.ndarray:
    size = (3.3, 2.7) if count > 2 else (8.4 / (count + 0.2), 3.6)
    axes = canvas.panel_axes(ax, count, columns=2 if count == 4 else 3, size=size)
    axes[0].set_title(omission, loc="left", fontsize="small")
    return axes


def _shared_legend(given: Any, axes: np.ndarray) -> None:
    """Beside a figure of our own; in the user's figure, within the last panel."""
    if given is None:
        entries = axes[0].get_legend_handles_labels()
        axes[0].figure.legend(*entries, loc="outside right upper", frameon=False)
    else:
        axes[-1].legend(frameon=False, fontsize="small")
