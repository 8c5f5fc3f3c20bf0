"""The path diagram: the state equation, from causes on the left to what they affect on the right."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from driftline.dynamics.seasonal import SeasonalDynamics
from driftline.implied.query import Query
from driftline.plots import reading
from driftline.plots.sheet import COLOURS, GREY, PLAIN, Sheet, label, per_unit, percent
from driftline.spec.result import Interval, Result
from driftline.spec.specification import Specification

INDICATORS, CAUSES, AFFECTED = -0.75, 0.0, 1.0  # where the columns are
MOST_INTERVALS = 9  # with more arrows than this, their labels are the estimates alone


class Node(NamedTuple):
    """A variable in the path diagram, and the column that it stands in."""

    column: float
    name: str
    latent: bool = False


class Edge(NamedTuple):
    """An arrow of the path diagram, and the parameter or number that it shows."""

    source: Node
    target: Node
    cell: Any
    covariance: bool = False


def paths(result: Result, *, subject: Any = None, level: float = 0.95, ax: Any = None) -> Any:
    """An arrow for each coefficient of the dynamics, inputs and loadings, with its estimate and interval.

    Arrows are dashed if the interval includes 0, and absent if the coefficient is fixed at 0. Two heads mark a
    covariance of the shocks. A model without dynamics shows the terms of its mean.

    Parameters
    ----------
    subject : label, optional
        One subject, in place of the population.
    level : float
        The probability that the intervals cover.
    ax : matplotlib axes or figure, optional
        Where to draw: an axes for each panel, one axes to divide, or a figure or subfigure to fill.

    Returns
    -------
    Figure or axes
        A new matplotlib figure, or what was drawn in if ``ax`` is given.
    """
    query, model = Query(result, subject, level), result.model
    table = reading.estimates(result, level)
    if subject is not None and result.subjects_differ:
        table = pd.DataFrame(result.propagate(np.asarray, level, query.subject)._asdict(), model.table.names)
    groups, more = list(query.groups)[:4], reading.chosen(query.groups, None, "group", 4)[1]
    edges, targets = list(_edges(model)), _affected(model)
    nodes = pd.DataFrame(list(dict.fromkeys([*targets, *(node for edge in edges for node in edge[:2])])))
    height = max(nodes.groupby("column").size().max() * 0.8, len(targets) * min(1 + 0.25 * len(targets), 2), 2.0)
    width = 12.0 if nodes["column"].min() < 0 else 8.5
    sheet = Sheet(ax, len(groups), 1, size=(width, min(height, 20)))
    for panel, group in zip(sheet.axes, groups, strict=True):
        valued = [(edge, _value(model, table, edge.cell, group)) for edge in edges]
        _draw(sheet, panel, nodes, [(edge, value) for edge, value in valued if value.estimate or value.sd], level)
        label(panel, reading.group_name(model.groups[group]))
    crowded = "plot.network() is clearer with so many variables" if len(targets) > 4 else ""
    title = (
        "Path diagram of the differences"
        if isinstance(model.dynamics, SeasonalDynamics) and model.dynamics.diffuse
        else "Path diagram"
    )
    return sheet.done(title, reading.subject_name(model, subject), more, crowded)


def _affected(model: Specification) -> list[Node]:
    dynamics, data = model.dynamics, model.data
    if not dynamics.states:
        return [Node(AFFECTED, name) for name in data.outcomes]
    rate = f"\n{per_unit(data)}"
    names = [
        f"change in {name}{'′' * (dynamics.p - 1)}{rate}" if dynamics.continuous else f"{name} [t]"
        for name in dynamics.processes
    ]
    return [Node(AFFECTED, name, own not in data.outcomes) for name, own in zip(names, dynamics.processes, strict=True)]


def _edges(model: Specification) -> Iterator[Edge]:
    dynamics, data, targets = model.dynamics, model.data, _affected(model)
    cells, k = {name: block.cells for name, block in dynamics.blocks.items()}, len(targets)

    def between(sources: list[Node], ends: list[Node], matrix: Any) -> Iterator[Edge]:
        for (j, i), cell in np.ndenumerate(matrix.T):
            if cell != 0:
                yield Edge(sources[j], ends[i], cell)

    def earlier(order: int, prefix: str = "") -> list[Node]:
        mark = "′" * order if dynamics.continuous else f" [t−{order}]"
        return [Node(CAUSES, prefix + name + mark, bool(prefix) or name not in data.outcomes) for name in processes]

    processes, first = dynamics.processes, 0 if dynamics.continuous else 1
    if not dynamics.states:
        yield from between([Node(CAUSES, term) for term in data.mean.terms], targets, cells["beta"])
        return
    for order, matrix in enumerate(dynamics.lags(cells), first):
        yield from between(earlier(order), targets, matrix)
    for order, matrix in enumerate(dynamics.moving_average(cells), 1):
        yield from between(earlier(order, "shock to "), targets, matrix)
    for block, prefix in {"seasonal_ar": "", "seasonal_ma": "shock to "}.items():
        for order, matrix in enumerate(cells.get(block, []), 1):
            yield from between(earlier(order * dynamics.period, prefix), targets, matrix)
    yield from between([Node(CAUSES, f"input {term}") for term in data.inputs.terms], targets, cells["input"])
    for edge in between(earlier(first), [Node(INDICATORS, name) for name in data.outcomes], cells["loading"]):
        if edge.target.name not in processes or edge.cell != 1:  # an indicator is of the same time as its factor
            when = "" if dynamics.continuous else " [t−1]"
            yield edge._replace(target=Node(INDICATORS, edge.target.name + when))
    if dynamics.has_paths:
        yield from between(targets, targets, cells["path"])
    elif "path" in cells:
        answers = [Node(INDICATORS, name) for name in data.outcomes]
        yield from between([Node(CAUSES, name) for name in data.outcomes], answers, cells["path"])
    for i, j in zip(*np.triu_indices(k, 1), strict=True):
        yield Edge(targets[i], targets[j], cells["noise"][i, j], covariance=True)


def _value(model: Specification, table: pd.DataFrame, cell: Any, group: int) -> Interval:
    if isinstance(cell, str):
        return Interval(*table.loc[model.table.resolve(cell, model.groups[group])])
    return Interval(cell, 0 * cell, cell, cell)


def _draw(sheet: Sheet, ax: Axes, nodes: pd.DataFrame, edges: list[tuple[Edge, Interval]], level: float) -> None:
    ax.set(xlim=(nodes["column"].min() - 0.25, AFFECTED + 0.6), ylim=(1, 0))
    ax.set_axis_off()
    paper, columns = mpl.rcParams["figure.facecolor"], nodes.groupby("column")
    heights = (columns.cumcount() + 0.5) / columns["name"].transform("size")
    centred: dict[str, Any] = {"ha": "center", "va": "center", **PLAIN}
    boxes = {}
    for node, y in zip(map(Node._make, nodes.to_numpy()), heights, strict=True):
        shape = "round,pad=0.6,rounding_size=1" if node.latent else "square,pad=0.5"
        frame = {"boxstyle": shape, "facecolor": paper, "edgecolor": GREY}
        boxes[node] = ax.text(node.column, y, node.name, bbox=frame, zorder=2, **centred)

    taken: list[Any] = []
    for edge, value in edges:
        source, target = boxes[edge.source], boxes[edge.target]
        start, end = np.array(source.get_position()), np.array(target.get_position())
        meaning, look = _look(value, level)
        sheet.key(meaning, Line2D([], [], **look))
        if start[0] == end[0]:  # within the right-hand column: out to the side, and further for those further apart
            bend = np.array([AFFECTED + 0.4 + 0.5 * abs(end[1] - start[1]), (start[1] + end[1]) / 2])
            shares = np.array([0.5, 0.42, 0.58])
        else:
            bend, shares = (start + end) / 2, np.array([0.5, 0.28, 0.62, 0.38, 0.7, 0.46])
        arrow = FancyArrowPatch(
            tuple(start),
            tuple(end),
            arrowstyle="<|-|>" if edge.covariance else "-|>",
            connectionstyle=_CurvedArrow(ax, bend),
            patchA=source.get_bbox_patch(),
            patchB=target.get_bbox_patch(),
            mutation_scale=13,
            zorder=3,  # after the boxes, which learn their sizes as they are drawn
            gid=str(edge.cell),
            **look,
        )
        ax.add_artist(arrow).set_in_layout(False)
        t = shares[:, None]
        places = (1 - t) ** 2 * start + 2 * t * (1 - t) * bend + t**2 * end
        crossing = start[0] != end[0] and start[1] != end[1] and len(boxes) > 3
        taken.append(place := _clearest(places[1:] if crossing else places, taken))
        text = _numbers(value, len(edges) <= MOST_INTERVALS)
        backing = {"boxstyle": "round,pad=0.15", "facecolor": paper, "edgecolor": "none", "alpha": 0.9}
        along: dict[str, Any] = {}
        if start[0] != end[0]:  # written along the arrow, which leaves no doubt whose it is
            slope = np.degrees(np.arctan((end[1] - start[1]) / (end[0] - start[0])))
            text, along = text.replace("\n", " "), {"rotation": slope, "transform_rotates_text": True}
        ax.text(
            place[0], place[1], text.replace("-", "−"), fontsize="small", bbox=backing, zorder=4, **centred, **along
        )


def _numbers(value: Interval, with_interval: bool) -> str:
    """To as many decimals as the interval's width warrants."""
    if not 1e-6 < (width := value.upper - value.lower) < 1e6:
        return f"{value.estimate:.3g}"
    form = f"z.{max(0, 1 - int(np.floor(np.log10(width))))}f"
    interval = f"\n[{value.lower:{form}}, {value.upper:{form}}]" if with_interval else ""
    return f"{value.estimate:{form}}{interval}"


def _look(value: Interval, level: float) -> tuple[str, dict[str, Any]]:
    if not value.sd > 0:
        return "fixed" if value.sd == 0 else "no interval", {"color": GREY, "linewidth": 1, "linestyle": ":"}
    if value.lower <= 0 <= value.upper:
        return f"{percent(level)} interval includes 0", {"color": GREY, "linewidth": 1, "linestyle": "--"}
    return f"{percent(level)} interval excludes 0", {"color": COLOURS[0], "linewidth": 1.8}


def _clearest(places: Any, taken: list[Any]) -> Any:
    """The first place that is clear of the other labels, or else the one furthest from them."""
    room = [min((np.abs((place - other) / [0.2, 0.1]).max() for other in taken), default=1.0) for place in places]
    return places[np.argmax(np.minimum(room, 1.0))]


class _CurvedArrow(mpl.patches.ConnectionStyle.Arc3):
    """A curve whose control point is in data coordinates, so that its label stays on it at any size."""

    def __init__(self, ax: Axes, bend: Any) -> None:
        self.ax, self.bend = ax, bend

    def connect(self, posA: Any, posB: Any) -> Any:
        Path = mpl.path.Path
        return Path([posA, self.ax.transData.transform(self.bend), posB], [Path.MOVETO, Path.CURVE3, Path.CURVE3])
