"""A mixture one variable at a time: fitted densities, and the profile of the centres."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from semistat._types import FloatArray
from semistat.display import canvas
from semistat.display.canvas import Axes
from semistat.display.formatting import cell_text, in_words
from semistat.display.plot_data import Margin

_FILL = "#DDDDDD"


@dataclass(frozen=True, eq=False)
class Profile:
    names: Sequence[str]
    values: FloatArray  # (1, k, names) estimates, or (3, k, names) with lower and upper bounds
    unit: str
    are_shares: bool = False
    span: tuple[float, float] | None = None  # Of a raw scale.


def plot_density(
    ax: Any, margins: Sequence[Margin], omission: str, cutoffs: Sequence[float]
) -> Any:
    """One Axes for one variable, and an array for several."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    if len(margins) == 1:
        axes = np.array([canvas.single_axes(np.ravel(ax)[0] if np.ndim(ax) else ax)])
    else:
        axes = canvas.variable_panels(ax, len(margins))
    for panel, margin in zip(axes, margins, strict=True):
        draw_margin(panel, margin)
        panel.set_title(canvas.far_note(margin.axis.n_far), loc="right", fontsize="small")
        if not margin.is_binned:
            peaks = np.column_stack([margin.parts.idxmax(), margin.parts.max()])
            # Small panels have room to number only the curves that are too low to find.
            low = np.flatnonzero((peaks[:, 1] < 0.02 * panel.get_ylim()[1]) | (len(axes) == 1))
            canvas.number_clusters(panel, low, peaks[low], peaks[low])
    axes[0].set_title(omission, loc="left", fontsize="small")
    handles = [Patch(color=_FILL, label="data"), Line2D([], [], color=canvas.INK, label="fitted")]
    handles += canvas.cluster_handles(range(margins[0].parts.shape[1]), "cluster {}", line=True)
    if shown := [at for at in cutoffs if margins[0].axis.low <= at <= margins[0].axis.high]:
        lines = [axes[0].axvline(at, color=canvas.INK, ls="--", lw=1) for at in shown]
        lines[0].set_label(f"cut-off at {in_words(map(cell_text, shown), most=3)}")
        handles.append(lines[0])
    if len(axes) == 1:
        canvas.side_legend(axes[0], handles=handles)
        return axes[0]
    canvas.shared_legend(ax, axes, handles)
    return axes


def draw_margin(ax: Axes, margin: Margin) -> None:
    parts, total = margin.parts, margin.parts.sum(axis=1)
    ax.stairs(margin.heights, margin.edges, fill=True, color=_FILL)
    if margin.is_binned:
        bottoms, widths = parts.cumsum(axis=1) - parts, np.diff(margin.edges) / 2
        for c in parts:
            ax.bar(parts.index, parts[c], widths, bottoms[c], color=canvas.cluster_color(c))
    else:
        ax.plot(total, color=canvas.INK, linewidth=2)
        for c in parts:
            # Without its flat tails, a cluster does not paint over the others along the axis.
            visible = parts[c].where(parts[c] > 0.003 * parts[c].max())
            ax.plot(visible, color=canvas.cluster_color(c), linewidth=1.4)
    canvas.set_axis(ax, "x", margin.axis)
    if margin.is_binned and not len(margin.axis.levels):
        ax.set_xlim(*margin.edges[[0, -1]])
    # A spike on tied values would flatten everything else.
    top = max(margin.heights.max(), min(total.max(), 2 * margin.heights.max()))
    ax.set(ylabel="probability" if margin.is_binned else "density", ylim=(0, 1.12 * top))


def plot_profile(ax: Any, profiles: Sequence[Profile], note: str) -> Any:
    """Variables run down the side, in a panel each for numbers, ratings and categories."""
    k = profiles[0].values.shape[1]
    lines = max(len(profile.names) for profile in profiles)
    height = float(np.clip(1.2 + lines * (0.25 + 0.035 * k), max(3.2, 1 + 0.22 * min(k, 16)), 10))
    if len(profiles) == 1:
        axes = np.array([canvas.single_axes(ax, (7.4, height))])
    else:
        axes = canvas.panel_axes(ax, len(profiles), size=(5.2, height))
    for panel, profile in zip(axes, profiles, strict=True):
        _draw_profile(panel, profile)
    axes[0].set_title(note, loc="left", fontsize="small")
    canvas.cluster_legend(axes[-1], range(k))
    return axes if len(axes) > 1 else axes[0]


def _draw_profile(ax: Axes, profile: Profile) -> None:
    _, k, count = profile.values.shape
    for c, values in enumerate(profile.values[0]):
        places = np.arange(count) + (c - (k - 1) / 2) * min(0.15, 0.75 / k)
        style = canvas.cluster_style(c)
        joined = k <= 6 and not profile.are_shares  # More lines are unreadable.
        ax.plot(values, places, ls="-" if joined else "", lw=0.6, ms=5.5, **style)
        if len(profile.values) > 1:
            ax.hlines(places, *profile.values[1:, c], color=style["color"], linewidth=2)
    for row in range(0, count, 2):
        ax.axhspan(row - 0.5, row + 0.5, color="#F3F3F3", linewidth=0, zorder=0)
    if profile.are_shares:
        ax.set_xlim(-0.03, 1.03)
    elif profile.span:
        margin = 0.03 * np.ptp(profile.span)
        ax.set_xlim(profile.span[0] - margin, profile.span[1] + margin)
        if np.ptp(profile.span) > 1:
            canvas.integer_ticks(ax.xaxis)
    else:
        ax.axvline(0, color=canvas.MUTED, linewidth=1, zorder=1)
    ax.set_yticks(range(count), [canvas.axis_title(name, 30) for name in profile.names])
    ax.set(xlabel=profile.unit, ylabel="level" if profile.are_shares else "variable")
    ax.set_ylim(count - 0.5, -0.5)
