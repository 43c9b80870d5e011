"""Plots against a covariate: each cluster's regression, and the probability of each cluster."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from semistat._types import FloatArray, IntArray
from semistat.display import canvas
from semistat.display.canvas import Axes
from semistat.display.formatting import plot_text

_MOST_TICKS = 20
_MOST_LINES = 300
_MOST_RUG_MARKS = 1_000


@dataclass(frozen=True, eq=False)
class Covariate:
    name: str
    rows: FloatArray  # (n,)
    grid: FloatArray  # (g,)
    levels: list | None  # The labels of a factor, which lies at 0, 1, and so on.
    held: str  # Where the other covariates are.

    def label(self, ax: Axes) -> None:
        ax.set_xlabel(plot_text(self.name))
        if self.held:
            text, under = textwrap.fill(f"holding {plot_text(self.held)}", 70), ax.xaxis.label
            ax.annotate(text, (0.5, -0.3), xycoords=under, ha="center", va="top", size="small")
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
    jitter: bool,
) -> Any:
    """A panel for each response. `curves` is (k, grid, responses); each spans its own rows."""
    k, _, count = curves.shape
    axes = [canvas.single_axes(ax)] if count == 1 else canvas.panel_axes(ax, count)
    offsets, grid = covariate.offsets(k), covariate.grid
    for j, (panel, (name, column)) in enumerate(zip(axes, responses.items(), strict=True)):
        seen = column.notna().to_numpy()
        points = np.column_stack([covariate.rows + offsets[labels], column])[seen]
        if jitter and (spreads := _jitters(covariate, column)).any():
            points += spreads * np.random.default_rng(0).uniform(-1, 1, points.shape)
            panel.set_title("points are jittered", loc="right", fontsize="small")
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


def _jitters(covariate: Covariate, responses: pd.Series) -> FloatArray:
    """For each coordinate that has few values, a small part of the least gap between them."""
    spreads = []
    for values, share in ((covariate.rows, 0.15 * (covariate.levels is None)), (responses, 0.15)):
        gaps = np.diff(np.unique(pd.Series(values).dropna()))
        spreads.append(share * gaps.min() if 0 < len(gaps) < _MOST_TICKS else 0.0)
    return np.array(spreads)


def plot_trajectories(
    ax: Any,
    covariate: Covariate,
    responses: pd.Series,
    subjects: IntArray,
    labels: IntArray,
    curves: FloatArray,
) -> Axes:
    """`subjects` is by row, and `labels` by subject. `curves` is (k, grid)."""
    from matplotlib.collections import LineCollection
    from matplotlib.patheffects import withStroke

    ax, order = canvas.single_axes(ax), np.lexsort([covariate.rows, subjects])
    points = np.column_stack([covariate.rows, responses])[order]
    starts = np.searchsorted(subjects[order], np.arange(len(labels) + 1))
    shown = canvas.thinned(labels, _MOST_LINES)
    alpha = float(np.clip(25 / len(shown), 0.12, 0.45))
    for c, curve in enumerate(curves):
        color, own = canvas.cluster_color(c), covariate.rows[labels[subjects] == c]
        lines = [points[starts[i] : starts[i + 1]] for i in shown[labels[shown] == c]]
        ax.add_collection(LineCollection(lines, colors=color, linewidths=0.8, alpha=alpha))
        alone = np.reshape([line for line in lines if len(line) == 1], (-1, 2))
        ax.scatter(*alone.T, 8, color, alpha=2 * alpha, linewidths=0)
        inside = (covariate.grid >= own.min(initial=np.inf)) & (
            covariate.grid <= own.max(initial=-np.inf)
        )
        style = {"path_effects": [withStroke(linewidth=5, foreground="white")], "zorder": 3}
        marker = "" if covariate.levels is None else canvas.cluster_marker(c)
        ax.plot(covariate.grid[inside], curve[inside], color=color, lw=2.6, marker=marker, **style)
    covariate.label(ax)
    ax.set_ylabel(plot_text(responses.name))
    if len(shown) < len(labels):
        ax.set_title(f"{len(shown):,} of {len(labels):,} subjects", loc="left", fontsize="small")
    canvas.cluster_legend(ax, range(len(curves)))
    return ax


def plot_membership(
    ax: Any,
    covariate: Covariate,
    labels: IntArray,
    probabilities: FloatArray,
    bands: FloatArray | None,
) -> Axes:
    """`probabilities` is (grid, k), and `bands` two such. A rug shows each cluster's rows."""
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
        if bands is not None and covariate.levels is None:
            ax.fill_between(covariate.grid, *bands[..., c], color=color, alpha=0.18, linewidth=0)
        elif bands is not None:
            ax.vlines(covariate.grid + offsets[c], *bands[..., c], color=canvas.INK)
    if bands is not None:
        ax.set_title("with 95% intervals at each point", loc="left", fontsize="small")
    covariate.label(ax)
    ax.set(ylabel="probability of the cluster", yticks=np.linspace(0, 1, 6))
    ax.set_ylim(top=1.02)
    canvas.cluster_legend(ax, range(k))
    return ax
