"""The rows of a mixture by cluster: a scatter, its uncertainty, and a scatter matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from semistat._errors import counted
from semistat._types import BoolArray, FloatArray
from semistat.display import canvas, margin_plots
from semistat.display.canvas import Axes
from semistat.display.plot_data import Contours, Margin, View

_LEAST_UNCERTAINTY = 0.02
_UNCERTAINTY_POINTS = 2_500  # More of the large marks would only cover each other.
_PAIRS_POINTS = 3_000
_COMPACT = 0.03  # A cluster's interquartile range, as a share of the axis.
_FEW_ROWS = 10


def plot_clusters(ax: Any, view: View, contours: Sequence[Contours] = ()) -> Axes:
    ax = canvas.single_axes(ax)
    shown = _set_axes(ax, view)
    _scatter(ax, view, shown, 0.3 if contours else 0.7)
    _draw_contours(ax, contours, 1.0)
    _annotate(ax, view, shown)
    return ax


def plot_uncertainty(ax: Any, view: View, uncertainty: FloatArray) -> Axes:
    """Marker area shows the uncertainty; with one coordinate, height does."""
    ax, view = canvas.single_axes(ax), replace(view, weights=None)  # Area is not for weights.
    shown = _set_axes(ax, view)
    if len(view.axes) == 1:
        points = np.column_stack([view.points, uncertainty])[shown]
        canvas.scatter_clusters(ax, points, view.labels[shown], view.k)
        ax.set(ylabel="uncertainty (1 - the largest posterior)")
        ax.set_ylim(-0.02, max(0.52, uncertainty.max() + 0.02))
        ax.set_title(canvas.far_note(_n_far(view)), loc="right", fontsize="small")
        canvas.cluster_legend(ax, range(view.k))
        return ax
    _scatter(ax, view, shown, alpha=0.25, most=_UNCERTAINTY_POINTS)
    rows = np.flatnonzero(shown)[canvas.thinned(view.labels[shown], _UNCERTAINTY_POINTS)]
    rows = rows[uncertainty[rows] >= _LEAST_UNCERTAINTY]
    full = float(np.clip(20_000 / max(len(rows), 1), 60, 240))  # The area for an uncertainty of 1.
    for c in range(view.k):
        own = rows[view.labels[rows] == c]
        style = canvas.cluster_style(c) | {"edgecolors": canvas.INK, "linewidths": 0.4}
        ax.scatter(*view.points[own].T, s=full * uncertainty[own], zorder=2, **style)
    _annotate(ax, view, shown)
    key = [
        ax.scatter(
            [], [], full * value, "white", edgecolors=canvas.INK, label=f"uncertainty {value}"
        )
        for value in (0.1, 0.3, 0.5)
    ]
    handles = [*canvas.cluster_handles(range(view.k), "cluster {}"), *key]
    canvas.side_legend(ax, handles=handles, fontsize="small")
    return ax


def plot_pairs(
    ax: Any,
    view: View,
    margins: Sequence[Margin],
    contours: Mapping[tuple[int, int], Sequence[Contours]],
    omission: str,
) -> np.ndarray:
    """The rows below the diagonal, the margins on it, and the contours (by column, row) above."""
    d = len(view.axes)
    side = float(np.clip(8.4 / d, 1.5, 3.2))
    axes = canvas.panel_axes(ax, d * d, d, (side + 0.8 / d, side)).reshape(d, d)
    for (row, column), panel in np.ndenumerate(axes):
        if row == column:
            margin_plots.draw_margin(panel, margins[row])
            panel.set(yticks=[], ylabel="")
        else:
            pair, outlines = view.select([column, row]), contours.get((column, row), ())
            shown = _set_axes(panel, pair)
            _scatter(panel, pair, shown, 0.15 if outlines else 0.7, most=_PAIRS_POINTS, small=True)
            _draw_contours(panel, outlines, 0.7)
        panel.set_ylabel(canvas.axis_title(view.axes[row].name, 18) if column == 0 else "")
        panel.set_xlabel(canvas.axis_title(view.axes[column].name, 18) if row == d - 1 else "")
        panel.tick_params(labelsize="small", labelleft=column == 0, labelbottom=row == d - 1)
    if d > 1:  # The first row's scale cannot stand beside its margin.
        axes[0, -1].tick_params(right=True, labelright=True)
    if ax is None:
        thinning = "a sample of the rows" if len(view.points) > _PAIRS_POINTS else ""
        meaning = "contours enclose 50% and 90% of each fitted cluster" * any(contours.values())
        notes = "; ".join(
            filter(
                None,
                [
                    omission,
                    meaning,
                    thinning,
                    canvas.far_note(_n_far(view)),
                    "jittered" * view.is_jittered,
                ],
            )
        )
        axes[0, 0].figure.suptitle(notes, fontsize="small", wrap=True)
    canvas.shared_legend(ax, axes.ravel(), canvas.cluster_handles(range(view.k)), "cluster")
    return axes


def _set_axes(ax: Axes, view: View) -> BoolArray:
    """Set up the axes, and say which rows fall within them."""
    for side, axis in zip("xy", view.axes, strict=False):
        canvas.set_axis(ax, side, axis)
    return _is_inside(view) & ~view.gaps.all(axis=1)


def _is_inside(view: View) -> BoolArray:
    low, high = np.transpose([(axis.low, axis.high) for axis in view.axes])
    return np.asarray(((view.points >= low) & (view.points <= high)).all(axis=1))


def _n_far(view: View) -> int:
    return int(np.sum(~_is_inside(view) & ~view.gaps.all(axis=1)))


def _scatter(ax: Axes, view: View, shown: BoolArray, alpha: float, **options: Any) -> None:
    canvas.scatter_clusters(
        ax,
        view.points[shown],
        view.labels[shown],
        view.k,
        None if view.weights is None else view.weights[shown],
        hollow=view.gaps[shown].sum(axis=1) > 0,
        alpha=alpha,
        **options,
    )


def _draw_contours(ax: Axes, clusters: Sequence[Contours], weight: float) -> None:
    for c, each in enumerate(clusters):
        widths = weight * np.array([1.0, 2.0])[-len(each.levels) :]
        color = canvas.cluster_color(c)
        ax.contour(each.xs, each.ys, each.heights, each.levels, colors=color, linewidths=widths)


def _annotate(ax: Axes, view: View, shown: BoolArray) -> None:
    """Number the clusters, and note the rows that are left out, filled in or weighted."""
    lower, middle, upper = np.moveaxis(view.quartiles, 1, 0)
    # A number would hide a compact cluster, or much of one with few rows.
    compact = (upper - lower < _COMPACT * np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)).all(1)
    few = np.bincount(view.labels)[view.labels] < _FEW_ROWS
    avoid = np.vstack([middle[compact], view.points[few]])
    canvas.number_clusters(ax, range(view.k), middle, avoid)
    unseen, filled = view.gaps.all(axis=1), shown & view.gaps.any(axis=1)
    notes = [
        ax.get_title(loc="left"),
        canvas.far_note(_n_far(view)),
        f"{counted(int(unseen.sum()), 'row')} without values" if unseen.any() else "",
        "hollow: a gap was filled" if filled.any() else "",
        "points are jittered" * view.is_jittered,
        "area shows weight" if view.weights is not None else "",
    ]
    ax.set_title("; ".join(filter(None, notes)), loc="left", fontsize="small", wrap=True)
    canvas.cluster_legend(ax, range(view.k))
