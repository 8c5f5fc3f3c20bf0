"""A network as a ring of variables."""

import textwrap
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.path import Path

from driftline.implied import networks
from driftline.plots import reading
from driftline.plots.sheet import COLOURS, GREY, PLAIN, Sheet, label, percent, time_unit
from driftline.spec.result import Result
from driftline.system import Array

WIDEST, FAINT = 7.0, 0.13  # the strongest edge in points; the opacity of a doubtful one


def network(
    result: Result,
    kind: Any = "temporal",
    interval: float | None = None,
    standardised: bool = False,
    *,
    subject: Any = None,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """The edges of `network`: blue if positive and red if negative, wider if larger, and faded if they may be 0.

    Parameters
    ----------
    kind : str or list of str
        "temporal", "contemporaneous" or "between"; a list gives a panel for each.
    interval : float, optional
        The lag of the temporal network: by default the step, or the median gap.
    standardised : bool
        Whether to draw the temporal network in stationary within-subject SDs.
    subject : label, optional
        One subject, in place of the population.
    level : float
        The probability of the intervals that decide whether an edge is faded.
    ax : matplotlib axes or figure, optional
        Where to draw: an axes for each panel, one axes to divide, or a figure or subfigure to fill.

    Returns
    -------
    Figure or axes
        A new matplotlib figure, or what was drawn in if ``ax`` is given.
    """
    model, kinds, panels, remark = result.model, reading.listed(kind), [], ""
    for each in kinds:
        lag = interval if each == "temporal" or "temporal" not in kinds else None
        table = networks.network(result, each, lag, standardised, subject=subject, level=level)
        groups, remark = reading.by_group(list(model.levels), table)
        title = f"{each}: partial correlations"
        if each == "temporal":
            effects = "standardised effects" if standardised else "effects"
            title = f"temporal: {effects} at lag {table['interval'].iloc[0]:.3g} ({time_unit(model.data)})"
        largest = table["estimate"].abs().max() or 1.0
        panels += [(each, "; ".join(filter(None, [title, name])), part, largest) for name, part in groups.items()]
    side = 3.2 + 0.33 * max(part["cause"].nunique() for _, _, part, _ in panels)
    sheet = Sheet(ax, len(panels), 3, (side, side))
    for panel, (each, title, part, largest) in zip(sheet.axes, panels, strict=True):
        _draw(panel, part, each == "temporal", largest)
        label(panel, f"{title}\nthe widest edge is {largest:.2f}")
    sheet.key("positive", Line2D([], [], color=COLOURS[0], linewidth=3))
    sheet.key("negative", Line2D([], [], color=COLOURS[1], linewidth=3))
    sheet.key(f"its {percent(level)} interval includes 0", Line2D([], [], color=GREY, linewidth=3, alpha=2 * FAINT))
    return sheet.done("Network", reading.subject_name(model, subject), remark)


def _draw(ax: Axes, edges: pd.DataFrame, directed: bool, largest: float) -> None:
    names = list(dict.fromkeys(edges["cause"]))
    angle = np.pi / 2 - 2 * np.pi * np.arange(len(names)) / len(names) + (np.pi / 2 if len(names) == 2 else 0)
    places = dict(zip(names, np.column_stack([np.cos(angle), np.sin(angle)]), strict=True))
    radius = min(0.24, 2.0 / len(names))
    for name, place in places.items():
        ax.add_patch(Circle(place, radius, facecolor=mpl.rcParams["axes.facecolor"], edgecolor=GREY, zorder=4))
        words = textwrap.fill(name.replace("_", " "), 10)
        size = min(10.0, 72 / max(map(len, words.splitlines())))
        ax.text(place[0], place[1], words, ha="center", va="center", fontsize=size, zorder=5, **PLAIN)
    for cause, affected, estimate, lower, upper in edges[
        ["cause", "affected", "estimate", "lower", "upper"]
    ].to_numpy():
        if not abs(estimate) > 0 or (not directed and names.index(cause) > names.index(affected)):
            continue
        width, clear = 0.3 + WIDEST * abs(estimate) / largest, lower > 0 or upper < 0
        head = f"-|>,head_length={4 + 0.7 * width:.1f},head_width={2 + 0.4 * width:.1f}" if directed else "-"
        path = (
            _loop(places[cause], radius)
            if cause == affected
            else _arc(places[cause], places[affected], radius, directed)
        )
        look: dict[str, Any] = {"alpha": 1.0 if clear else FAINT, "zorder": 3 if clear else 2, "capstyle": "butt"}
        colour = COLOURS[0] if estimate > 0 else COLOURS[1]
        ax.add_patch(
            FancyArrowPatch(path=path, arrowstyle=head, color=colour, linewidth=width, joinstyle="miter", **look)
        )
    reach = 1.05 + (2.5 if directed else 1.0) * radius
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set_axis_off()


def _arc(start: Array, end: Array, radius: float, bent: bool) -> Path:
    """From rim to rim. Arrows bend to their right, so that those of a pair stay apart."""
    along = end - start
    middle = (start + end) / 2 + 0.16 * bent * np.array([along[1], -along[0]]) / np.linalg.norm(along) ** 0.5
    first, last = (each + radius * (middle - each) / np.linalg.norm(middle - each) for each in (start, end))
    return Path([first, middle, last], [Path.MOVETO, Path.CURVE3, Path.CURVE3])


def _loop(place: Array, radius: float) -> Path:
    """Outside the ring."""
    turns = np.arctan2(place[1], place[0]) + np.array([0.6, 0.55, -0.55, -0.6])
    points = place + radius * np.array([[1.0], [3.0], [3.0], [1.0]]) * np.column_stack([np.cos(turns), np.sin(turns)])
    return Path(points, [Path.MOVETO, Path.CURVE4, Path.CURVE4, Path.CURVE4])
