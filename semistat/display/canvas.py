"""What all plots share: axes, and the colour and marker of each cluster."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np

from semistat._errors import counted
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.display.formatting import label_text, plot_text
from semistat.display.plot_data import Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any  # Importing matplotlib is slow.

# Okabe and Ito's six hues, then six more, picked to stay as far from those and from each other
# under simulated protanopia, deuteranopia and tritanopia.
_COLORS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"),
    *("#440088", "#77EE77", "#663300", "#9966FF", "#990055", "#004433"),
)
_MARKERS = "os^DvPX<>*hpd"  # One more than the colours, so that pairs repeat only after 156.
_MOST_POINTS = 20_000
_FEWEST_POINTS = 0.015  # The share of the points that thinning leaves to even the smallest cluster.
_LABEL_SIZE = 17.0  # The width in points that a cluster's number needs.
MOST_LEGEND_ENTRIES = 15

_NAMES: ContextVar[Sequence[str]] = ContextVar("names", default=())

INK = "#222222"  # For fitted curves and marks, which belong to no one cluster.
MUTED = "#999999"  # For data and references, likewise.


@contextmanager
def naming(names: Sequence[str]) -> Iterator[None]:
    """Within it, plots show these in place of the clusters' numbers."""
    token = _NAMES.set(names)
    try:
        yield
    finally:
        _NAMES.reset(token)


def cluster_text(cluster: int, numbered: str = "{}") -> str:
    return plot_text(names[cluster]) if (names := _NAMES.get()) else numbered.format(cluster)


def cluster_color(cluster: int) -> str:
    return _COLORS[cluster % len(_COLORS)]


def cluster_marker(cluster: int) -> str:
    return _MARKERS[cluster % len(_MARKERS)]


def cluster_style(cluster: int) -> dict[str, Any]:
    return {"color": cluster_color(cluster), "marker": cluster_marker(cluster)}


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


def variable_panels(ax: Any, count: int) -> np.ndarray:
    """One panel for each of `count` variables."""
    size = (3.3, 2.7) if count > 2 else (8.4 / (count + 0.2), 3.6)
    return panel_axes(ax, count, columns=2 if count == 4 else 3, size=size)


def axis_title(name: Any, width: int = 50) -> str:
    """A name on at most two lines."""
    lines = textwrap.wrap(label_text(name), width)
    kept = lines if len(lines) <= 2 else [lines[0] + "...", lines[-1]]
    return "\n".join(map(plot_text, kept))


def set_axis(ax: Axes, side: str, axis: Axis) -> None:
    """The title, limits and any levels of the side "x" or "y"."""
    margin = 0.05 * (axis.high - axis.low) or 0.5
    limits = axis.low - margin, axis.high + margin
    if count := len(axis.levels):
        limits, step = (-0.6, count - 0.4), -(-count // 12)
        names = [axis_title(level, 14) for level in axis.levels[::step]]
        crowded = side == "x" and sum(map(len, names)) > 18
        slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        getattr(ax, f"set_{side}ticks")(range(0, count, step), names, **slant)
    ax.set(**{f"{side}label": axis_title(axis.name), f"{side}lim": limits})


def far_note(count: int) -> str:
    return f"{counted(count, 'far row')} not shown" if count else ""


def thinned(labels: IntArray, most: int) -> IntArray:
    """About `most` rows at random, of which a small cluster gets more than its share."""
    if len(labels) <= most:
        return np.arange(len(labels))
    sizes = np.maximum(np.bincount(labels), 1)
    probabilities = np.maximum(most / len(labels), _FEWEST_POINTS * most / sizes)
    return np.flatnonzero(np.random.default_rng(0).random(len(labels)) < probabilities[labels])


def scatter_clusters(
    ax: Axes,
    points: FloatArray,
    labels: IntArray,
    k: int,
    weights: FloatArray | None = None,
    *,
    hollow: BoolArray | None = None,
    alpha: float = 0.7,
    most: int = _MOST_POINTS,
    small: bool = False,
) -> None:
    """Two-column points by cluster. Smaller clusters lie on top, and have larger marks.

    A sample of more than `most` is thinned, and unless the panel is `small` its title says so.
    """
    rows = thinned(labels, most)
    if weights is not None and len(rows) < len(points):  # A few rows may hold much of the weight.
        rows = np.union1d(rows, np.flatnonzero(weights > 20 * weights.mean())[:most])
    if len(rows) < len(points) and not small:
        ax.set_title(f"{len(rows):,} of {len(points):,} rows", loc="left", fontsize="small")
    sizes = np.bincount(labels[rows], minlength=k)
    areas = np.clip(np.minimum(3000 / np.maximum(sizes, 1), 60_000 / max(len(rows), 1) + 6), 3, 24)
    area = areas[labels] * (0.4 if small else 1)
    if weights is not None and len(rows):
        area = np.clip(area.mean() * weights / weights.mean(), 3, 400)
    empty = np.zeros(len(rows), dtype=bool) if hollow is None else hollow[rows]
    for place, c in enumerate(np.argsort(-sizes, kind="stable")):
        style = {**cluster_style(c), "alpha": alpha, "zorder": 1 + place / (k + 1)}
        own = rows[(labels[rows] == c) & ~empty]
        ax.scatter(points[own, 0], points[own, 1], area[own], linewidths=0, **style)
        if len(own := rows[(labels[rows] == c) & empty]):
            style |= {"linewidths": 0.7, "facecolors": "none"}
            ax.scatter(points[own, 0], points[own, 1], area[own], **style)


def number_clusters(
    ax: Axes, clusters: Iterable[int], places: FloatArray, avoid: FloatArray
) -> None:
    """Put each cluster's number at its row of `places`.

    A number moves aside, on a line, if it would cover another or one of the points `avoid`.
    """
    low, high = np.transpose([ax.get_xlim(), ax.get_ylim()])
    room = 0.9 * np.array(ax.bbox.size) * 72 / ax.figure.dpi
    to_points = room / (high - low)
    spots = (places - low) * to_points
    taken = (avoid - low) * to_points
    angles = np.pi / 2 + np.array([0, -1, 1, -2, 2, -3, 3, 4]) * np.pi / 4
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    shifts = np.vstack([[0, 0], *(_LABEL_SIZE * radius * ring for radius in np.arange(1.2, 7))])
    shape = "round" if _NAMES.get() else "circle"
    for c, place, spot in zip(clusters, places, spots, strict=True):
        options = np.clip(spot + shifts, _LABEL_SIZE / 2, room - _LABEL_SIZE / 2)
        clearance = np.linalg.norm(options[:, None] - taken, axis=2).min(
            axis=1, initial=_LABEL_SIZE
        )
        chosen = options[clearance.argmax()]
        taken = np.vstack([taken, chosen])
        ax.annotate(
            cluster_text(c),
            tuple(np.clip(place, low, high)),
            tuple(chosen - np.clip(spot, 0, room)),
            textcoords="offset points",
            ha="center",
            va="center",
            size="small",
            color=INK,
            bbox={"boxstyle": f"{shape},pad=0.2", "fc": "white", "ec": cluster_color(c), "lw": 1.4},
            arrowprops={"arrowstyle": "-", "color": INK, "lw": 0.6, "shrinkA": 0, "shrinkB": 0},
        )


def cluster_handles(clusters: Iterable[int], label: str = "{}", line: bool = False) -> list[Any]:
    from matplotlib.lines import Line2D

    clusters = list(clusters)
    style: dict[str, Any] = {"marker": "", "lw": 2.5} if line else {"ls": ""}
    handles = [
        Line2D([], [], label=cluster_text(c, label), **cluster_style(c) | style)
        for c in clusters[:MOST_LEGEND_ENTRIES]
    ]
    if len(clusters) > MOST_LEGEND_ENTRIES:
        handles.append(Line2D([], [], ls="", label="..."))
    return handles


def cluster_legend(ax: Axes, clusters: Iterable[int]) -> None:
    """A legend beside the Axes, where it hides no data."""
    side_legend(ax, handles=cluster_handles(clusters), title="cluster")


def shared_legend(given: Any, axes: np.ndarray, handles: list[Any], title: str = "") -> None:
    """Beside a figure of our own; in the user's figure, within the last panel."""
    options = {"handles": handles, "title": title, "frameon": False}
    if given is None:
        axes[0].figure.legend(loc="outside right center", **options)
    else:
        axes[-1].legend(fontsize="small", **options)


def side_legend(ax: Axes, **options: Any) -> None:
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, **options)


def integer_ticks(axis: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
