"""Ratings by cluster, as stacked bars."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from semistat._types import FloatArray
from semistat.display import canvas
from semistat.display.canvas import Axes
from semistat.display.formatting import label_text, percent, plot_text

_LETTER = 0.035  # The share of a bar that one character of a label takes.


def plot_levels(
    ax: Any, items: Mapping[str, pd.DataFrame], proportions: FloatArray, note: str
) -> Any:
    """A panel for each cluster. Each of `items` has a row a cluster and a column a level."""
    from matplotlib.patches import Patch

    k = len(proportions)
    columns = k if k <= 4 else 3 + (k > 9)
    size = (2.7 + 2.2 / columns, float(np.clip(1.1 + 0.26 * len(items), 2.2, 12)))
    axes = canvas.panel_axes(ax, k, columns, size)
    levels = {tuple(each.columns) for each in items.values()}
    for c, panel in enumerate(axes):
        for row, shares in enumerate(items.values()):
            _draw_bar(panel, row, shares.iloc[c], labelled=len(levels) > 1)
        names = [canvas.axis_title(name, 30) for name in items]
        panel.set_yticks(range(len(items)), names)
        panel.tick_params(labelleft=ax is not None or c % columns == 0)
        panel.set(xlim=(0, 1), ylim=(len(items) - 0.5, -0.5), xticks=[0, 0.5, 1])
        panel.set(xlabel="probability", ylabel="variable" if c % columns == 0 else "")
        panel.set_title(
            f"{canvas.cluster_text(c, 'cluster {}')} ({percent(proportions[c])})", fontsize="medium"
        )
    if len(levels) == 1:
        (shared,) = levels
        pairs = zip(_shades(len(shared)), shared, strict=True)
        handles = [Patch(color=shade, label=canvas.axis_title(level, 20)) for shade, level in pairs]
        canvas.shared_legend(ax, axes, handles, "level")
    else:
        note = "; ".join(filter(None, [note, "darker levels are higher"]))
    if note and ax is None:
        axes[0].figure.suptitle(note, fontsize="small")
    return axes


def _draw_bar(ax: Axes, row: int, shares: pd.Series, labelled: bool) -> None:
    """Levels that differ between the variables are named inside the bars, where they fit."""
    lefts, shades = shares.cumsum() - shares, _shades(len(shares))
    ax.barh(row, shares, 0.8, lefts, color=shades, edgecolor="white", linewidth=0.4)
    for (level, share), left, shade in zip(shares.items(), lefts, shades, strict=True):
        if labelled and share > _LETTER * (len(text := label_text(level)) + 0.5):
            color = "white" if shade[:3].mean() < 0.55 else canvas.INK
            place = left + share / 2, row
            ax.text(*place, plot_text(text), ha="center", va="center", size="x-small", color=color)


def _shades(count: int) -> FloatArray:
    from matplotlib import colormaps

    return np.asarray(colormaps["YlGnBu"](np.linspace(0.12, 0.92, count)))
