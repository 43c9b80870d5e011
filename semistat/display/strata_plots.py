"""Plots of clustered strata.

A `table` has one row for each stratum, with the columns ``raw``, ``estimate`` and ``cluster``.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from semistat._types import FloatArray, IntArray
from semistat.display import canvas
from semistat.display.formatting import label_text, plot_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 40
_MOST_INTERVALS = 1_000
_MOST_LINES = 400
_MOST_BOXES = 30
_LONGEST_NAME = 20


def plot_strata(ax: Any, table: pd.DataFrame, value_name: str, coverage: float) -> Axes:
    """Needs the columns ``lower`` and ``upper`` too."""
    ax = canvas.single_axes(ax, (7.6, 4.4))
    table = table.sort_values("raw", kind="stable")
    clusters, positions = table["cluster"].to_numpy(), np.arange(len(table))
    shown = _spread_out(clusters, _MOST_INTERVALS)
    lower, upper = table[["lower", "upper"]].to_numpy()[shown].T
    width = float(np.clip(150 / len(shown), 0.4, 1.5))
    ax.vlines(shown, lower, upper, colors=_colors(clusters[shown]), linewidths=width, alpha=0.6)
    _scatter(ax, shown, table["raw"].to_numpy()[shown], clusters[shown])
    spans = table.assign(position=positions).groupby("cluster")
    first, last = spans["position"].min() - 0.45, spans["position"].max() + 0.45
    ax.hlines(spans["estimate"].first(), first, last, colors=canvas.INK, linewidths=1)
    title = f"{100 * coverage:g}% intervals; black lines are the clusters' values"
    ax.set_title(title + _thinning(shown, len(table), "\n"), fontsize="medium")
    ax.set_ylabel(plot_text(value_name))
    _name_strata(ax, table.index)
    canvas.cluster_legend(ax, np.unique(clusters))
    return ax


def plot_departures(ax: Any, *, table: pd.DataFrame) -> Axes:
    """Needs the column ``departure``, whose squares sum to D."""
    ax = canvas.single_axes(ax, (7.6, 4.4))
    table = table.sort_values("raw", kind="stable")
    departures, clusters = table["departure"].to_numpy(), table["cluster"].to_numpy()
    _scatter(ax, np.arange(len(table)), departures, clusters)
    ax.axhline(0, color=canvas.MUTED, linewidth=1)
    worst = int(np.abs(departures).argmax())
    ax.scatter(worst, departures[worst], s=130, facecolors="none", edgecolors=canvas.INK)
    ax.set_title(f"The circle marks the largest: {_short(table.index[worst])}", fontsize="medium")
    ax.set_ylabel("signed root deviance from its cluster")
    _name_strata(ax, table.index)
    canvas.cluster_legend(ax, np.unique(clusters))
    return ax


def plot_boxes(ax: Any, values: pd.Series) -> Axes:
    """`values` is indexed by cluster."""
    ax = canvas.single_axes(ax)
    counts = values.index.value_counts()
    clusters = np.sort(counts.index[:_MOST_BOXES])
    for position, cluster in enumerate(clusters):
        color = canvas.cluster_color(cluster)
        ax.boxplot(
            values.to_numpy()[values.index == cluster],
            positions=[position],
            widths=0.6,
            patch_artist=True,
            showmeans=True,
            manage_ticks=False,
            boxprops={"facecolor": color},
            medianprops={"color": canvas.INK},
            meanprops={"marker": "D", "markerfacecolor": "white", "markeredgecolor": color},
            flierprops={"marker": ".", "markersize": 3, "markeredgecolor": color},
        )
    ax.set_xticks(range(len(clusters)), list(map(str, clusters)))
    ax.tick_params(axis="x", labelrotation=90 if clusters.max() > 99 else 0)
    ax.set(xlabel="cluster", ylabel=plot_text(values.name), xlim=(-0.6, len(clusters) - 0.4))
    largest = (
        f"; the {len(clusters)} largest of {len(counts):,}" if len(counts) > _MOST_BOXES else ""
    )
    ax.set_title(f"Diamonds are sample means{largest}", fontsize="medium")
    return ax


def plot_path(ax: Any, path: pd.DataFrame, clusters: IntArray, lam: float, value_name: str) -> Axes:
    """`path` has a row for each penalty, down to 0, and a column for each stratum."""
    from matplotlib.collections import LineCollection

    ax = canvas.single_axes(ax)
    lams, values = path.index.to_numpy(), path.to_numpy()
    order = np.argsort(values[-1], kind="stable")
    shown = order[_spread_out(clusters[order], _MOST_LINES)]
    lines = [np.column_stack([lams, values[:, stratum]]) for stratum in shown]
    width = float(np.clip(40 / len(shown), 0.5, 1.5))
    _penalty_axis(ax, lams, lam)
    ax.add_collection(LineCollection(lines, colors=_colors(clusters[shown]), linewidths=width))
    ax.autoscale_view(scalex=False)
    title = "The dotted line is the penalty used" + _thinning(shown, len(clusters), "; ")
    ax.set_title(title, fontsize="medium")
    ax.set_ylabel(plot_text(f"penalised {value_name}"))
    canvas.cluster_legend(ax, np.unique(clusters))
    return ax


def plot_criterion(ax: Any, selection: pd.DataFrame, criterion: str) -> Axes:
    ax = canvas.single_axes(ax)
    lams, values = selection["lam"].to_numpy(), selection[criterion].to_numpy(dtype=float)
    chosen = int(selection["selected"].to_numpy().argmax())
    _penalty_axis(ax, lams, lams[chosen])
    ax.plot(lams, values, color=canvas.INK, marker=".")
    ax.scatter(lams[chosen], values[chosen], s=130, facecolors="none", edgecolors=canvas.INK)
    if criterion == "fwer":
        ax.set_ylabel("chance of splitting equal strata")
    else:
        ax.set_ylabel(f"{criterion.upper()} (lower is better)")
        if 0 < 20 * values.min() < values.max():
            ax.set_yscale("log")
    ax.set_title(f"The penalty used gives k = {selection['k'].iloc[chosen]}", fontsize="medium")
    return ax


def plot_pairs(ax: Any, table: pd.DataFrame) -> Axes:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba_array

    ax = canvas.single_axes(ax, (7.0, 5.8))
    table = table.sort_values(["cluster", "raw"], kind="stable")
    shown = _spread_out(table["cluster"].to_numpy(), _MOST_LINES)
    clusters, values = table["cluster"].to_numpy()[shown], table["estimate"].to_numpy()[shown]
    distances = np.abs(values[:, None] - values)
    greys = LinearSegmentedColormap.from_list("greys", ["#FFFFFF", "#555555"])
    scale = ScalarMappable(Normalize(0, distances.max() or 1), greys)
    own = to_rgba_array(_colors(clusters))[:, None]
    image = np.where((clusters[:, None] == clusters)[..., None], own, scale.to_rgba(distances))
    ax.imshow(image, interpolation="nearest", origin="lower")
    if distances.any():
        ax.figure.colorbar(scale, ax=ax, label="difference between the clusters' values")
    title = "Coloured pairs are equal" + _thinning(shown, len(table), "; ")
    ax.set_title(title, fontsize="medium")
    _name_strata(ax, table.index[shown])
    if len(shown) <= _MOST_NAMED:
        ax.set_yticks(range(len(shown)), list(map(_short, table.index[shown])), fontsize="small")
    ax.set_ylabel(ax.get_xlabel())
    return ax


def _scatter(ax: Axes, x: Any, y: FloatArray, clusters: IntArray) -> None:
    size = float(np.clip(2000 / len(x), 4, 28))
    markers = np.array([canvas.cluster_marker(cluster) for cluster in clusters])
    for marker in np.unique(markers):
        mine = markers == marker
        ax.scatter(x[mine], y[mine], s=size, c=_colors(clusters[mine]), marker=marker, lw=0)


def _colors(clusters: IntArray) -> list[str]:
    return [canvas.cluster_color(cluster) for cluster in clusters]


def _spread_out(clusters: IntArray, most: int) -> IntArray:
    """Positions of about `most` strata, evenly spaced, and of one from each cluster if they fit."""
    even = np.linspace(0, len(clusters) - 1, min(most, len(clusters))).round().astype(int)
    firsts = np.unique(clusters, return_index=True)[1]
    return np.union1d(even, firsts) if len(firsts) <= most else even


def _thinning(shown: IntArray, total: int, separator: str) -> str:
    return f"{separator}{len(shown):,} of {total:,} strata shown" if len(shown) < total else ""


def _short(label: Any) -> str:
    text = label_text(label)
    half = _LONGEST_NAME // 2 - 1
    return plot_text(text if len(text) <= _LONGEST_NAME else f"{text[:half]}...{text[-half:]}")


def _name_strata(ax: Axes, strata: pd.Index) -> None:
    grouping = plot_text(tuple(strata.names))
    if len(strata) > _MOST_NAMED:
        ax.set_xlabel(f"{grouping}, by rank")
        return
    names = list(map(_short, strata))
    crowded = len(names) * (2 + max(map(len, names))) > 60
    ax.set_xticks(range(len(names)), names, rotation=90 if crowded else 0, fontsize="small")
    ax.set(xlabel=grouping, xlim=(-0.5, len(names) - 0.5))


def _penalty_axis(ax: Axes, lams: FloatArray, chosen: float) -> None:
    """A logarithmic axis that still has a place for 0."""
    positive = lams[lams > 0] if lams.any() else np.ones(1)
    threshold = 10 ** np.floor(np.log10(positive.min()))
    ax.set_xscale("symlog", linthresh=threshold, linscale=0.6)
    ax.set(xlabel="penalty", xlim=(-0.3 * threshold, 2 * positive.max()))
    ax.axvline(chosen, color=canvas.INK, linestyle=":")
