"""The interaction plot of a trial with two factors."""

from typing import Any

import numpy as np
import pandas as pd

from semistat.display import canvas
from semistat.display.canvas import Axes
from semistat.display.formatting import plot_text

MOST_LINES, MOST_PLACES = 12, 80


def plot_cells(ax: Any, table: pd.DataFrame, value_name: str, coverage: float, by: str) -> Axes:
    """`table` has ``mean``, ``lower``, ``upper`` and perhaps ``letter``, by two or more levels.

    The first level gives the lines, unless it has too many values.
    """
    factors = [table.index.get_level_values(0), table.index.droplevel(0)]
    factors.sort(key=lambda each: each.nunique() > MOST_LINES)
    (lines, line_names), (places, place_names) = (pd.factorize(each) for each in factors)
    width = float(np.clip(2.5 + 0.22 * len(table), 6.8, 16))
    ax, step = canvas.single_axes(ax, (width, 4.4)), min(0.6 / len(line_names), 0.12)
    for line, name in enumerate(line_names):
        rows = np.flatnonzero(lines == line)
        rows = rows[np.argsort(places[rows])]
        own, style = table.iloc[rows], canvas.cluster_style(line)
        x = places[rows] + step * (line - (len(line_names) - 1) / 2)
        ax.plot(x, own["mean"], label=plot_text(name), lw=1.2, **style)
        ax.vlines(x, own["lower"], own["upper"], style["color"], lw=1, alpha=0.6)
        for at, top, letter in zip(x, own["upper"], own.get("letter", ()), strict=False):
            ax.text(at, top, letter, ha="center", va="bottom", color=style["color"], size="small")
    names = [canvas.axis_title(each, 14) for each in place_names]
    crowded = len(names) * (2 + max(map(len, names))) > 9 * width
    ax.set_xticks(range(len(names)), names, rotation=90 if crowded else 0)
    ax.set(xlabel=plot_text(tuple(factors[1].names)), ylabel=plot_text(value_name))
    ax.margins(y=0.08)
    within = f"; letters hold within each {plot_text(by)}" if by and "letter" in table else ""
    ax.set_title(f"{100 * coverage:g}% intervals{within}", fontsize="medium")
    canvas.side_legend(ax, title=plot_text(tuple(factors[0].names)))
    return ax
