"""Where figures are drawn, and how they look. Every text that may hold a user's name is set here, as plain text."""

import math
import textwrap
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, FigureBase

from driftline.data.dataset import Dataset
from driftline.errors import SpecificationError
from driftline.families import Family
from driftline.system import Array

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
GREY = "0.5"
MOST_PANELS = 400
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F")  # Okabe and Ito's
DASHES = ("-", "--", ":", "-.", (0, (7, 2)), (0, (4, 1, 1, 1, 1, 1)), (0, (1, 3)), (0, (7, 2, 1, 2)), (0, (2, 1)))


class NotebookFigure(Figure):
    """A figure that Jupyter shows once, though it is both open in pyplot and the value of a cell."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        from matplotlib import pyplot

        if "inline" in mpl.get_backend():
            pyplot.close(self)


class Sheet:
    """Panels of ``size`` inches, in rows of ``columns``: on a new figure, or in what the user gave as ``ax``.

    That is a figure or subfigure to fill, an axes for each panel, or one axes whose place the panels divide.
    """

    def __init__(self, ax: Any, count: int, columns: int = 3, size: tuple[float, float] = (3.6, 2.7)) -> None:
        require_room(ax, count)
        self.columns, self.given = min(columns, count), ax
        self.keys: dict[str, Any] = {}
        shape = math.ceil(count / self.columns), self.columns
        if ax is None:
            from matplotlib import pyplot

            inches = max(size[0] * shape[1], 6.0), max(size[1] * shape[0], 3.2) + 0.6
            ax = pyplot.figure(figsize=inches, layout="constrained", FigureClass=NotebookFigure)
        self.figure: Any = ax if isinstance(ax, FigureBase) else None
        if self.figure is None:
            self.axes = _within(ax, count, shape)
            return
        grid = self.figure.add_gridspec(*shape)
        self.axes = [self.figure.add_subplot(grid[i]) for i in range(count)]
        for each in self.axes:
            each.spines[["top", "right"]].set_visible(False)
            each.tick_params(labelsize="small")

    def key(self, text: str, *handles: Any) -> None:
        """An entry of the legend. Several handles are drawn on top of each other."""
        self.keys.setdefault(text, handles)

    def done(self, *title: str) -> Any:
        """The new figure, or the axes that were drawn in. Only a whole figure has room for the title."""
        inches = self.figure.bbox.width / self.figure.dpi if self.figure else 0.0
        if self.keys:
            letters, room = [len(text) + 10 for text in self.keys], int(16 * inches)
            columns = len(letters) if sum(letters) <= room else max(1, room // max(letters))
            owner: Any = self.figure or self.axes[0]
            place = "outside lower center" if self.figure else "best"
            blanks = [" "] * len(self.keys)  # matplotlib would drop a label that starts with an underscore
            legend = owner.legend(self.keys.values(), blanks, loc=place, ncols=columns, frameon=False, fontsize="small")
            for entry, text in zip(legend.get_texts(), self.keys, strict=True):
                entry.set(text=text, **PLAIN)
        if self.figure is not None:
            words = textwrap.fill("; ".join(filter(None, title)), max(int(11 * inches), 20))
            self.figure.suptitle(words, fontsize="medium", fontweight="bold", **PLAIN)
            return self.figure
        return self.given if np.size(self.given) == len(self.axes) else np.array(self.axes, dtype=object)


def require_room(ax: Any, count: int | None = None) -> None:
    """Checks that ``ax`` can take ``count`` panels. Slow figures ask before they compute anything."""
    if count is not None and count > MOST_PANELS:
        raise SpecificationError(f"This plot would have {count:,} panels; the limit is {MOST_PANELS}. Ask for fewer.")
    if ax is None or isinstance(ax, FigureBase):
        return
    axes = list(np.ravel(np.asarray(ax, dtype=object)))
    if not all(isinstance(each, Axes) for each in axes):
        raise SpecificationError(f"ax takes matplotlib axes, or a figure; not {ax!r}.")
    if count not in (None, len(axes)) and (len(axes) != 1 or axes[0].get_subplotspec() is None):
        raise SpecificationError(f"This plot has {count} panels. Give ax= as many axes, or one subplot to divide.")


def _within(ax: Any, count: int, shape: tuple[int, int]) -> list[Axes]:
    axes = list(np.ravel(np.asarray(ax, dtype=object)))
    if len(axes) == count:
        return axes
    place = axes[0].get_subplotspec()
    grid = place.subgridspec(*shape, **({} if axes[0].figure.get_layout_engine() else {"hspace": 0.6, "wspace": 0.4}))
    axes[0].set_subplotspec(grid[0])
    return axes + [axes[0].figure.add_subplot(grid[i]) for i in range(1, count)]


def label(ax: Axes, title: str = "", x: str = "", y: str = "") -> None:
    ax.set_title(title, fontsize="medium", **PLAIN)
    ax.set_xlabel(x, **PLAIN)
    ax.set_ylabel(y, **PLAIN)


def categories(axis: Axis, family: Family) -> None:
    """A rating's own labels, in place of the numbers that stand for them."""
    if family.levels:
        axis.set_ticks(family.levels, [str(each) for each in family.labels], **PLAIN)


def style(number: int) -> dict[str, Any]:
    """Lines differ in their dashes, so that colour is never needed."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": DASHES[number % len(DASHES)]}


def band(ax: Axes, x: Any, lower: Any, upper: Any, colour: Any = COLOURS[0], **options: Any) -> Any:
    """At a single point it would have no width, so there it is a thick line."""
    return ax.fill_between(
        x, lower, upper, color=colour, **{"alpha": 0.2, "linewidth": 10 if len(x) == 1 else 0, **options}
    )


def curve(ax: Axes, x: Any, table: pd.DataFrame, number: int = 0, **options: Any) -> tuple[Any, Any]:
    """A table's estimate, within its interval."""
    (line,) = ax.plot(np.asarray(x), table["estimate"].to_numpy(), **style(number), **options)
    return band(ax, x, table["lower"], table["upper"], line.get_color()), line


def dots(ax: Axes, x: Any, y: Any, **options: Any) -> Any:
    """The more there are, the smaller and fainter."""
    crowd = max(len(y) / 150, 1.0)
    look = {"color": mpl.rcParams["text.color"], "markersize": max(3.5 / crowd**0.2, 1), "alpha": crowd**-0.3}
    return ax.plot(x, y, "o", **{"markeredgewidth": 0, "rasterized": crowd > 20, **look, **options})[0]


def number_line(ax: Axes) -> None:
    """A few plain ticks on the x axis, once its limits are final. A log axis has them at round numbers."""
    low, high = ax.get_xlim()
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=5)
        return
    subs = (1, 2, 5) if high < 100 * low else (1,)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(4) if high < 6 * low else ticker.LogLocator(subs=subs, numticks=7))
    ax.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def with_interval(what: str, table: pd.DataFrame, level: float) -> str:
    """The legend's entry for a `curve`. Fixed values, and those that are not identified, have no interval."""
    return f"{what}, with {percent(level)} interval" if (table["upper"] > table["lower"]).any() else what


def time_unit(data: Dataset) -> str:
    """What intervals are counted in: the clock's unit, or else the time column's name."""
    return data.clock.unit or data.time or "steps"


def per_unit(data: Dataset) -> str:
    return f"per {data.clock.unit or (f'unit of {data.time}' if data.time else 'step')}"


def whole_steps(ax: Axes, data: Dataset) -> None:
    if data.step and float(data.step).is_integer():
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def time_axis(ax: Axes, data: Dataset, times: Array) -> tuple[Sequence[Any] | Array, str]:
    """The times as the user has them, and the axis's label. Stamps make it an axis of dates, in their own zone."""
    if not isinstance(data.clock.origin, datetime):
        whole_steps(ax, data)
        return times, (data.time or "row") + (f" ({data.clock.unit})" if data.clock.unit else "")
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return data.clock.write(times).tz_localize(None).to_numpy(), str(data.time)
