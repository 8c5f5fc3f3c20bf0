"""The data as they are, before anything is fitted."""

from typing import Any

import numpy as np
import pandas as pd

from driftline.plots import reading
from driftline.plots.sheet import COLOURS, GREY, PLAIN, Sheet, categories, label, time_axis, time_unit
from driftline.spec.specification import Specification

MOST_COLUMNS = 400  # of a heat map


def series(model: Specification, subject: Any = None, *, variables: Any = None, ax: Any = None) -> Any:
    """Each subject's answers over time, with every variable on one scale for all subjects.

    Lines break at a night, and at a missed step or a blank.

    Parameters
    ----------
    subject : label or list, optional
        The subjects to show: by default the first few.
    variables : str or list of str, optional
        The outcomes and covariates to show: by default up to six.
    ax : matplotlib axes or figure, optional
        Where to draw: an axes for each panel, one axes to divide, or a figure or subfigure to fill.

    Returns
    -------
    Figure or axes
        A new matplotlib figure, or what was drawn in if ``ax`` is given.
    """
    data = model.data
    shown, remark = reading.chosen(data.outcomes, variables, "variable", 6)
    members, more = reading.chosen(data.subjects, subject, "subject", 12 if len(shown) == 1 else 4)
    columns = len(members) if len(shown) > 1 else min(len(members), 3)
    sheet = Sheet(ax, len(members) * len(shown), columns, (max(11.0 / columns, 2.8), 1.6))
    panels = iter(sheet.axes)
    for j in shown:
        recorded = pd.Series(data.rows.y[:, j])
        low, high = recorded.min(), recorded.max()
        for i, panel in zip(members, panels, strict=False):
            own = np.flatnonzero((data.rows.subject == i) & data.timed)
            own = own[np.argsort(data.position[own])]
            x, unit = time_axis(panel, data, data.times[own])
            x, y = np.asarray(x), data.rows.y[own, j]
            if data.days and data.days.anew:
                days = (data.times[own] - data.days.first) / data.days.period
                x, unit = days - np.floor(days[:1]) + 1, "day of the diary"
            nights = np.diff(data.occasions.day[own]) > 0
            breaks = 1 + np.flatnonzero(nights | (np.diff(data.position[own]) > 1))
            look: dict[str, Any] = {"color": COLOURS[0], "linewidth": 0.8, "markersize": 2.5 if len(own) < 300 else 0.8}
            panel.plot(np.insert(x, breaks, x[breaks]), np.insert(y, breaks, np.nan), "o-", **look)
            for middle in (x[:-1] + np.diff(x) / 2)[nights]:
                sheet.key("night", panel.axvline(middle, color=GREY, linewidth=0.5, alpha=0.5))
            categories(panel.yaxis, data.families[j])
            if low < high:
                panel.set_ylim(low - 0.06 * (high - low), high + 0.06 * (high - low))
            name, last = reading.subject_name(model, data.subjects[i]), j == shown[-1]
            label(panel, name if j == shown[0] else "", unit if last else "", data.outcomes[j])
    return sheet.done("The data", more, remark)


def heatmap(model: Specification, *, variables: Any = None, ax: Any = None) -> Any:
    """All subjects at once: a row for each, in order of their mean, with each answer as a colour.

    White is where there is no answer, so dropping out and gaps show; so do floors, and subjects who never vary.

    Parameters
    ----------
    variables : str or list of str, optional
        The outcomes and covariates to show: by default up to six.
    ax : matplotlib axes or figure, optional
        Where to draw: an axes for each panel, one axes to divide, or a figure or subfigure to fill.

    Returns
    -------
    Figure or axes
        A new matplotlib figure, or what was drawn in if ``ax`` is given.
    """
    data = model.data
    shown, remark = reading.chosen(data.outcomes, variables, "variable", 6)
    subject, since, unit = data.rows.subject, data.times - data.origin[data.rows.subject], time_unit(data)
    width = max(data.step or model.dynamics.scales.gap, since.max() / MOST_COLUMNS)
    column = np.rint(since / width).astype(int)
    if data.days and data.days.anew:
        width, unit = width / data.days.period, "days"
    sheet = Sheet(ax, len(shown), 3, (3.8 if len(shown) > 1 else 8.0, 3.8))
    for j, panel in zip(shown, sheet.axes, strict=True):
        cells = pd.Series(data.rows.y[:, j]).groupby([subject, column]).mean().unstack()
        cells = cells.reindex(columns=range(column.max() + 1)).loc[cells.mean(axis=1).sort_values().index]
        extent = (-width / 2, (column.max() + 0.5) * width, -0.5, len(cells) - 0.5)
        image = panel.imshow(cells.to_numpy(), aspect="auto", origin="lower", extent=extent, interpolation="nearest")
        panel.figure.colorbar(image, ax=panel, fraction=0.05)
        named = reading.spread(len(cells), 12)
        panel.set_yticks(named, [str(each) for each in data.subjects[cells.index[named]]], fontsize="x-small", **PLAIN)
        label(panel, data.outcomes[j], f"{unit} since the first row", data.subject or "")
    return sheet.done("The data of all subjects", remark)
