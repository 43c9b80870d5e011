"""Plots against a covariate: each cluster's regression, and the probability of each cluster."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from semistat._types import FloatArray, IntArray
from semistat.display import canvas
from semistat.display.canvas import Axes
from semistat.display.formatting import plot_text

_MOST_TICKS = 20
_MOST_RUG_MARKS = 1_000


@dataclass(frozen=True, eq=False)
class Covariate:
    name: str
    rows: FloatArray  # (n,)
    grid: FloatArray  # (g,)
    levels: list | None  # The labels of a factor, which lies at 0, 1, and so on.

    def label(self, ax: Axes) -> None:
        ax.set_xlabel(plot_text(self.name))
        if self.levels is not None:
            shown = range(0, len(self.levels), -(-len(self.levels) // _MOST_TICKS))
            texts = [plot_text(self.levels[i]) for i in shown]
            crowded = sum(map(len, texts)) > 40
            ax.set_xticks(shown, texts, rotation=40 * crowded, ha="right" if crowded else "center")
            ax.set_xlim(-0.5, len(self.levels) - 0.5)

    def offsets(self, k: int) -> FloatArray:
        """Clusters stand side by side within a level."""
        return (np.arange(k) - (k - 1) / 2) * (0 if self.levels is None else 0.6 / k)


def plot_regressions(
    ax: Any,
    covariate: Covariate,
    responses: pd.DataFrame,
    labels: IntArray,
    curves: FloatArray,
    weights: FloatArray | None,
) -> Any:
    """A panel for each response. `curves` is (k, grid, responses); each spans its own rows."""
    k, _, count = curves.shape
    axes = [canvas.single_axes(ax)] if count == 1 else canvas.panel_axes(ax, count)
    offsets, grid = covariate.offsets(k), covariate.grid
    for j, (panel, (name, column)) in enumerate(zip(axes, responses.items(), strict=True)):
        seen = column.notna().to_numpy()
        points = np.column_stack([covariate.rows + offsets[labels], column])[seen]
        canvas.scatter_clusters(
            panel, points, labels[seen], k, None if weights is None else weights[seen]
        )
        for c in range(k):
            own = covariate.rows[labels == c] if c in labels else grid
            color = canvas.cluster_color(c)
            if covariate.levels is None:
                inside = (grid >= own.min()) & (grid <= own.max())
                panel.plot(grid[inside], curves[c, inside, j], color=color, lw=2)
            else:
                inside = np.isin(grid, own)
                middle, half = grid[inside] + offsets[c], 0.3 / k
                panel.hlines(curves[c, inside, j], middle - half, middle + half, color, lw=2.5)
        covariate.label(panel)
        panel.set_ylabel(plot_text(name))
    canvas.cluster_legend(axes[min(count, 3) - 1], range(k))
    return axes[0] if count == 1 else axes


def plot_membership(
    ax: Any, covariate: Covariate, labels: IntArray, probabilities: FloatArray
) -> Axes:
    """`probabilities` is (grid, k). A rug under the curves shows each cluster's rows."""
    ax, k = canvas.single_axes(ax), probabilities.shape[1]
    offsets = covariate.offsets(k)
    for c in range(k):
        color = canvas.cluster_color(c)
        if covariate.levels is None:
            ax.plot(covariate.grid, probabilities[:, c], color=color, lw=2)
            own = np.sort(covariate.rows[labels == c])
            own = own[:: 1 + len(own) // _MOST_RUG_MARKS]
            ax.plot(own, np.full(len(own), -0.03 * (c + 1)), "|", color=color, ms=5, alpha=0.6)
        else:
            ax.bar(covariate.grid + offsets[c], probabilities[:, c], 0.6 / k, color=color)
    covariate.label(ax)
    ax.set(ylabel="probability of the cluster", yticks=np.linspace(0, 1, 6))
    ax.set_ylim(top=1.02)
    canvas.cluster_legend(ax, range(k))
    return ax
