"""What all plots share: axes, and the colour and marker of each cluster."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from semistat._types import FloatArray, IntArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's six hues, then four of Paul Tol's: both sets are made for colour-blind readers.
_COLORS = "#0072B2 #E69F00 #009E73 #CC79A7 #56B4E9 #D55E00 #332288 #999933 #882255 #44AA99".split()  # noqa: SIM905
_MARKERS = "os^DvPX<>*h"  # One more than the colours, so that pairs repeat only after 110.
_MOST_POINTS = 20_000
_MOST_LEGEND_ENTRIES = 15

INK = "#222222"  # For fitted curves and marks, which belong to no one cluster.
MUTED = "#999999"  # For data and references, likewise.


def cluster_color(cluster: int) -> str:
    return _COLORS[cluster % len(_COLORS)]


def cluster_marker(cluster: int) -> str:
    return _MARKERS[cluster % len(_MARKERS)]


def single_axes(ax: Any, size: tuple[float, float] = (6.8, 4.4)) -> Axes:
    """The user's Axes, or those of a new figure."""
    import matplotlib.pyplot as plt

    if ax is None:
        return plt.subplots(figsize=size, layout="constrained")[1]
    if np.ndim(ax):
        raise ValueError("This plot has one panel, so ax must be a single Axes.")
    return ax


def panel_axes(
    ax: Any, count: int, columns: int = 3, size: tuple[float, float] = (3.3, 2.7)
) -> np.ndarray:
    """A flat array of `count` Axes: the user's, or the panels of a new figure."""
    import matplotlib.pyplot as plt

    if ax is not None:
        given = np.ravel(ax)
        if given.size < count:
            raise ValueError(f"This plot has {count} panels, but ax holds {given.size}.")
        return given[:count]
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = plt.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return np.array([figure.add_subplot(rows, columns, i + 1) for i in range(count)])


def scatter_clusters(ax: Axes, points: FloatArray, labels: IntArray, k: int) -> None:
    """Two-column points by cluster. A large sample is thinned at random, and the plot says so."""
    if len(points) > _MOST_POINTS:
        shown = np.random.default_rng(0).choice(len(points), _MOST_POINTS, replace=False)
        ax.set_title(f"{_MOST_POINTS:,} of {len(points):,} rows", loc="right", fontsize="small")
        points, labels = points[shown], labels[shown]
    size = float(np.clip(6000 / len(points), 3, 22))
    for cluster in range(k):
        style: dict[str, Any] = {"color": cluster_color(cluster), "marker": cluster_marker(cluster)}
        across, up = points[labels == cluster].T
        ax.scatter(across, up, s=size, alpha=0.7, linewidths=0, **style)


def cluster_legend(ax: Axes, clusters: Iterable[int]) -> None:
    """A legend beside the Axes, where it hides no data."""
    from matplotlib.lines import Line2D

    clusters = list(clusters)
    handles = [
        Line2D([], [], color=cluster_color(c), marker=cluster_marker(c), ls="", label=str(c))
        for c in clusters[:_MOST_LEGEND_ENTRIES]
    ]
    if len(clusters) > _MOST_LEGEND_ENTRIES:
        handles.append(Line2D([], [], ls="", label="..."))
    side_legend(ax, handles=handles, title="cluster")


def side_legend(ax: Axes, **options: Any) -> None:
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, **options)


def whole_ticks(axis: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
