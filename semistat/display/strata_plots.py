"""Plots of clustered strata.

A `table` has one row for each stratum, with the columns ``raw``, ``estimate`` and ``cluster``.
"""

from typing import Any

import numpy as np
import pandas as pd

from semistat._types import FloatArray, IntArray
from semistat.display import canvas
from semistat.display.canvas import Axes
from semistat.display.formatting import label_text, plot_text

_MOST_NAMED = 80
_MOST_DOTS = 30  # Rows a stratum, on average, for the data to be drawn.
_MOST_INTERVALS = 1_000
_MOST_LINES = 400
_MOST_BOXES = 30
_LONGEST_NAME = 20


def plot_means(
    ax: Any, table: pd.DataFrame, rows: pd.Series | None, value_name: str, coverage: float
) -> Axes:
    """Needs ``lower``, ``upper`` and ``letter`` too. `rows` is indexed by position in `table`."""
    total, named = len(table), len(table) <= _MOST_NAMED
    ax = canvas.single_axes(ax, (6.8, max(1.3 + 0.155 * total, 3.2) if named else 5.5))
    order = np.argsort(table["raw"].to_numpy(), kind="stable")
    order = order[_thinned(table["cluster"].to_numpy()[order], _MOST_INTERVALS)]
    table, places = table.iloc[order], np.arange(len(order))
    clusters, title = table["cluster"].to_numpy(), f"{100 * coverage:g}% intervals"
    width = float(np.clip(150 / len(places), 0.4, 2))
    ax.hlines(places, table["lower"], table["upper"], _colors(clusters), lw=width, alpha=0.8)
    _scatter(ax, table["raw"].to_numpy(), places, clusters)
    spans = table.assign(place=places).groupby("cluster")
    first, last = spans["place"].min(), spans["place"].max()
    ax.vlines(spans["estimate"].first(), first - 0.45, last + 0.45, canvas.INK, lw=0.8, zorder=0.8)
    title += "; black lines are the clusters' values"
    if named and rows is not None and len(rows) <= _MOST_DOTS * total:
        # Below the interval, and staggered so that tied rows can be counted.
        drop = 0.16 + 0.09 * (rows.groupby([rows.index, rows.round(9)]).cumcount().to_numpy() % 6)
        heights = np.argsort(order)[rows.index] - drop
        ax.scatter(rows.to_numpy(), heights, s=7, color=canvas.MUTED, lw=0, zorder=0.5)
        title += f"\ngrey dots: {plot_text(rows.name)}, row by row"
    ax.set_title(title + _thinning_note(order, total, "\n"), fontsize="medium")
    ax.set(xlabel=plot_text(value_name), ylabel=plot_text(tuple(table.index.names)))
    if named:
        size = _name_size(total)
        ax.set_yticks(places, list(map(_short, table.index)), fontsize=size)
        ax.set_ylim(-0.7, total - 0.4)
        letters = dict(zip(places, table["letter"], strict=True))
    else:
        ax.set(yticks=[], ylabel=f"{ax.get_ylabel()}, by rank")
        size = "small"
        letters = _place_letters((first + last) / 2, spans["letter"].first(), len(places))
    for place, letter in letters.items():
        ax.text(1.015, place, letter, transform=ax.get_yaxis_transform(), va="center", size=size)
    return ax


def _place_letters(places: pd.Series, letters: pd.Series, height: int) -> dict[float, str]:
    """Letters moved along the axis so that none covers another, if there is room for all."""
    if len(places) > _MOST_BOXES:
        return {}
    steps = np.arange(len(places)) * height / _MOST_BOXES
    slack = np.minimum(np.maximum.accumulate(places - steps), height - steps[-1])
    return dict(zip(slack + steps, letters, strict=True))


def plot_strata(ax: Any, table: pd.DataFrame, value_name: str, coverage: float) -> Axes:
    """Needs the columns ``lower`` and ``upper`` too."""
    ax = _wide_axes(ax, len(table))
    table = table.sort_values("raw", kind="stable")
    clusters, positions = table["cluster"].to_numpy(), np.arange(len(table))
    shown = _thinned(clusters, _MOST_INTERVALS)
    lower, upper = table[["lower", "upper"]].to_numpy()[shown].T
    width = float(np.clip(150 / len(shown), 0.4, 1.5))
    ax.vlines(shown, lower, upper, colors=_colors(clusters[shown]), linewidths=width, alpha=0.6)
    _scatter(ax, shown, table["raw"].to_numpy()[shown], clusters[shown])
    spans = table.assign(position=positions).groupby("cluster")
    first, last = spans["position"].min() - 0.45, spans["position"].max() + 0.45
    ax.hlines(spans["estimate"].first(), first, last, colors=canvas.INK, linewidths=1)
    title = f"{100 * coverage:g}% intervals; black lines are the clusters' values"
    ax.set_title(title + _thinning_note(shown, len(table), "\n"), fontsize="medium")
    ax.set_ylabel(plot_text(value_name))
    _label_strata(ax, table.index)
    canvas.cluster_legend(ax, np.unique(clusters))
    return ax


def plot_departures(ax: Any, *, table: pd.DataFrame) -> Axes:
    """Needs the column ``departure``, whose squares sum to D."""
    ax = _wide_axes(ax, len(table))
    table = table.sort_values("raw", kind="stable")
    departures, clusters = table["departure"].to_numpy(), table["cluster"].to_numpy()
    _scatter(ax, np.arange(len(table)), departures, clusters)
    ax.axhline(0, color=canvas.MUTED, linewidth=1)
    worst = int(np.abs(departures).argmax())
    ax.scatter(worst, departures[worst], s=130, facecolors="none", edgecolors=canvas.INK)
    ax.set_title(f"The circle marks the largest: {_short(table.index[worst])}", fontsize="medium")
    ax.set_ylabel("signed root deviance from its cluster")
    _label_strata(ax, table.index)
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
    shown = order[_thinned(clusters[order], _MOST_LINES)]
    shown = shown[np.argsort(-np.bincount(clusters)[clusters[shown]], kind="stable")]  # Few on top.
    lines = [np.column_stack([lams, values[:, stratum]]) for stratum in shown]
    width = np.clip(40 / np.bincount(clusters)[clusters[shown]], 0.5, 1.5)
    _penalty_axis(ax, lams, lam)
    ax.add_collection(LineCollection(lines, colors=_colors(clusters[shown]), linewidths=width))
    ax.autoscale_view(scalex=False)
    title = "The dotted line is the penalty used" + _thinning_note(shown, len(clusters), "; ")
    ax.set_title(title, fontsize="medium")
    ax.set_ylabel(plot_text(f"penalised {value_name}"))
    canvas.cluster_legend(ax, np.unique(clusters))
    return ax


def plot_criterion(ax: Any, selection: pd.DataFrame, criterion: str) -> Axes:
    ax = canvas.single_axes(ax)
    lams, values = selection["lam"].to_numpy(), selection[criterion].to_numpy(dtype=float)
    chosen = int(selection["selected"].to_numpy().argmax())
    _penalty_axis(ax, lams, lams[chosen])
    # Clusters that no penalty gives stand last, at the nearest penalty, and off the line.
    on_path = ~selection["lam"].duplicated().to_numpy()
    ax.plot(lams[on_path], values[on_path], color=canvas.INK, marker=".")
    ax.scatter(lams[chosen], values[chosen], s=130, facecolors="none", edgecolors=canvas.INK)
    if criterion == "fwer":
        ax.set_ylabel("chance of splitting equal strata")
    else:
        label = criterion if criterion == "deviance" else f"{criterion.upper()} (lower is better)"
        ax.set_ylabel(label)
        if 0 < 20 * values.min() < values.max():
            ax.set_yscale("log")
    ax.set_title(
        f"The circle marks the choice, k = {selection['k'].iloc[chosen]}", fontsize="medium"
    )
    return ax


def plot_pairs(ax: Any, table: pd.DataFrame) -> Axes:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba_array

    ax = canvas.single_axes(ax, (9.6, 8.6) if 30 < len(table) <= _MOST_NAMED else (7.0, 5.8))
    table = table.sort_values(["cluster", "raw"], kind="stable")
    shown = _thinned(table["cluster"].to_numpy(), _MOST_LINES)
    title = "Coloured pairs are equal" + _thinning_note(shown, len(table), "; ")
    if len(shown) > _MOST_NAMED:
        codes = np.unique(table["cluster"].iloc[shown], return_inverse=True)[1]
        sizes = np.bincount(codes)
        repeats = np.ceil(len(shown) / max(_MOST_NAMED, 2 * len(sizes)) / sizes).astype(int)
        shown = np.repeat(shown, repeats[codes])
        title += "\nsmall clusters are widened" * bool(repeats.max() > 1)
    clusters, values = table["cluster"].to_numpy()[shown], table["estimate"].to_numpy()[shown]
    distances = np.abs(values[:, None] - values)
    greys = LinearSegmentedColormap.from_list("greys", ["#FFFFFF", "#555555"])
    scale = ScalarMappable(Normalize(0, distances.max() or 1), greys)
    own = to_rgba_array(_colors(clusters))[:, None]
    image = np.where((clusters[:, None] == clusters)[..., None], own, scale.to_rgba(distances))
    ax.imshow(image, interpolation="nearest", origin="lower")
    if distances.any():
        ax.figure.colorbar(scale, ax=ax, label="difference between the clusters' values")
    ax.set_title(title, fontsize="medium")
    _label_strata(ax, table.index[shown])
    if len(shown) <= _MOST_NAMED:
        ax.set_yticks(range(len(shown)), list(map(_short, table.index[shown])))
        ax.tick_params(labelsize=_name_size(len(shown)))
    else:
        ax.set(xticks=[], yticks=[])
    ax.set_ylabel(ax.get_xlabel())
    return ax


def _wide_axes(ax: Any, strata: int) -> Axes:
    width = max(7.6, 2 + 0.135 * strata) if strata <= _MOST_NAMED else 7.6
    return canvas.single_axes(ax, (width, 4.6))


def _name_size(count: int) -> str:
    return "small" if count <= 30 else "x-small" if count <= 60 else "xx-small"


def _scatter(ax: Axes, x: Any, y: Any, clusters: IntArray) -> None:
    """A small cluster keeps large marks, however many strata there are."""
    sizes = np.clip(2000 / np.bincount(clusters)[clusters], 4, 28)
    markers = np.array([canvas.cluster_marker(cluster) for cluster in clusters])
    for marker in np.unique(markers):
        mine = markers == marker
        colors = _colors(clusters[mine])
        ax.scatter(x[mine], y[mine], s=sizes[mine], c=colors, marker=marker, lw=0, zorder=3)


def _colors(clusters: IntArray) -> list[str]:
    return [canvas.cluster_color(cluster) for cluster in clusters]


def _thinned(clusters: IntArray, most: int) -> IntArray:
    """Positions of about `most` strata, evenly spaced, and of one from each cluster if they fit."""
    even = np.linspace(0, len(clusters) - 1, min(most, len(clusters))).round().astype(int)
    firsts = np.unique(clusters, return_index=True)[1]
    return np.union1d(even, firsts) if len(firsts) <= most else even


def _thinning_note(shown: IntArray, total: int, separator: str) -> str:
    return f"{separator}{len(shown):,} of {total:,} strata shown" if len(shown) < total else ""


def _short(label: Any) -> str:
    text = label_text(label)
    half = _LONGEST_NAME // 2 - 1
    return plot_text(text if len(text) <= _LONGEST_NAME else f"{text[:half]}...{text[-half:]}")


def _label_strata(ax: Axes, strata: pd.Index) -> None:
    grouping = plot_text(tuple(strata.names))
    if len(strata) > _MOST_NAMED:
        ax.set_xlabel(f"{grouping}, by rank")
        return
    names = list(map(_short, strata))
    crowded = len(names) * (2 + max(map(len, names))) > 60
    ax.set_xticks(range(len(names)), names, rotation=90 if crowded else 0)
    ax.tick_params(axis="x", labelsize=_name_size(len(names)))
    ax.set(xlabel=grouping, xlim=(-0.5, len(names) - 0.5))


def _penalty_axis(ax: Axes, lams: FloatArray, chosen: float) -> None:
    """A logarithmic axis that still has a place for 0."""
    positive = lams[lams > 0] if lams.any() else np.ones(1)
    threshold = 10 ** np.floor(np.log10(positive.min()))
    ax.set_xscale("symlog", linthresh=threshold, linscale=0.6)
    ax.set(xlabel="penalty", xlim=(-0.3 * threshold, 2 * positive.max()))
    ax.axvline(chosen, color=canvas.INK, linestyle=":")
