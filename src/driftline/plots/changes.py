"""Parameters along a moderator, or from phase to phase."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from driftline.data.formula import grids
from driftline.errors import SpecificationError
from driftline.implied import moderated as tables
from driftline.plots import reading
from driftline.plots.sheet import GREY, PLAIN, Sheet, curve, label, style, time_axis, with_interval, zero_line
from driftline.spec.result import Result

MOST_MARKS = 2000  # of the moderator's values along the axis


def moderated(
    result: Result,
    moderator: str | None = None,
    parameters: Any = None,
    *,
    subject: Any = None,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """Each parameter that changes within subjects, along its moderator or by phase. Marks show where the data are.

    Parameters
    ----------
    moderator : str, optional
        A column that ``moderators`` or ``by`` names. By default it is the first.
    parameters : str or list of str, optional
        Names or blocks: by default up to nine parameters.
    subject : label, optional
        One subject, in place of the population's mean.
    level : float
        The probability that the intervals cover.
    ax : matplotlib axes or figure, optional
        Where to draw: an axes for each panel, one axes to divide, or a figure or subfigure to fill.

    Returns
    -------
    Figure or axes
        A new matplotlib figure, or what was drawn in if ``ax`` is given.
    """
    model, data = result.model, result.model.data
    column = tables.which_moderator(model, moderator)
    table = tables.moderated(result, column, subject=subject, level=level)
    at, recorded = table.columns[-5], data.table[column][data.answered]
    groups, more = reading.by_group(list(table.columns[:-6]), table)
    known = list(dict.fromkeys(table["parameter"]))
    if parameters is not None:
        asked = {
            model.table.parameters[name].cell
            for key in reading.listed(parameters)
            for name in model.table.select(key, "parameters")
        }
        if not (known := [cell for cell in known if cell in asked]):
            raise SpecificationError(f"parameters: none of {parameters!r} changes with {column!r}.")
    shown, remark = reading.chosen(known, None, "parameter", 9 if parameters is None else len(known))
    is_factor = table[at].dtype.kind != "f" or grids.is_factor(data.moderators.values(), recorded)

    sheet = Sheet(ax, len(shown), 2 if len(shown) == 4 else 3)
    for panel, cell in zip(sheet.axes, (known[i] for i in shown), strict=True):
        title = column
        for number, (name, rows) in enumerate(groups.items()):
            rows = rows[rows["parameter"] == cell]
            if is_factor:
                handles = _points(panel, rows, at, number, len(groups))
            else:
                x, title = time_axis(panel, data, rows[at].to_numpy()) if column == data.time else (rows[at], column)
                handles = curve(panel, x, rows, number)
            sheet.key(name or with_interval("estimate", rows, level), *handles)
        if not is_factor:
            marks = np.unique(recorded.to_numpy(float))
            marks = marks[reading.spread(len(marks), MOST_MARKS)]
            x = time_axis(panel, data, marks)[0] if column == data.time else marks
            panel.plot(x, np.zeros(len(marks)), "|", color=GREY, alpha=0.4, transform=panel.get_xaxis_transform())
        if not reading.is_variance(model, cell):
            zero_line(panel)
        label(panel, cell, title)
    return sheet.done(f"Parameters by {column}", reading.subject_name(model, subject), remark, more)


def _points(panel: Axes, rows: pd.DataFrame, at: str, number: int, count: int) -> tuple[Any, Any]:
    x, colour = np.arange(len(rows)) + 0.5 * (number - (count - 1) / 2) / count, style(number)["color"]
    bars = panel.vlines(x, rows["lower"], rows["upper"], color=colour)
    panel.set_xticks(range(len(rows)), list(map(str, rows[at])), **PLAIN)
    panel.set_xlim(-0.5, len(rows) - 0.5)
    return bars, panel.plot(x, rows["estimate"], "osD^v<>"[number], color=colour)[0]
