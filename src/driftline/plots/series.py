"""Subjects' series: the data, the trend, the smoothed path and the forecast."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from driftline.errors import DataError, SpecificationError, tails
from driftline.implied.query import Query, nonnegative
from driftline.plots import reading
from driftline.plots.sheet import (
    COLOURS,
    GREY,
    Sheet,
    band,
    categories,
    dots,
    label,
    percent,
    require_room,
    time_axis,
    zero_line,
)
from driftline.prediction import predictions
from driftline.spec.result import Result
from driftline.spec.specification import Specification
from driftline.system import Array

MOST_STEPS_AHEAD = 100_000


def states(
    result: Result,
    subject: Any = None,
    *,
    of: str = "outcomes",
    variables: Any = None,
    ahead: Any = None,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """The data, the formula's trend, the smoothed path and a forecast, for one ``subject`` or a list of them.

    The path is the outcome without its measurement error; the forecast's interval is for a new measurement.
    Covariates and inputs keep their last recorded values. With ``family`` or ``limits``, the path and the forecast are
    those of the expected outcome.

    Parameters
    ----------
    subject : label or list, optional
        The subjects to show: by default the first few.
    of : {"outcomes", "processes"}
        "processes" shows the latent deviations from the mean.
    variables : str or list of str, optional
        Which outcomes or processes to show.
    ahead : float, optional
        How far to forecast, in the unit of time. By default it is 15% of a subject's series; 0 gives no forecast.
    level : float
        The probability that the intervals cover.
    ax : matplotlib axes or figure, optional
        Where to draw: an axes for each panel, one axes to divide, or a figure or subfigure to fill.

    Returns
    -------
    Figure or axes
        A new matplotlib figure, or what was drawn in if ``ax`` is given.
    """
    query, data = Query(result, None, level), result.model.data
    names = query.names(of)
    if of == "processes":
        query.require_dynamics()
    if subject is not None and data.subject is None:
        raise SpecificationError("subject= needs a model with subjects; this one is of a single series.")
    shown, remark = reading.chosen(names, variables, "variable", 4)
    members, more = reading.chosen(data.subjects, subject, "subject", 6 if len(shown) == 1 else 3)
    ahead = None if ahead is None else float(nonnegative("ahead", ahead).max())
    if ahead and data.step and ahead / data.step > MOST_STEPS_AHEAD:
        raise SpecificationError(f"ahead is {ahead / data.step:,.0f} steps; the limit is {MOST_STEPS_AHEAD:,}.")
    require_room(ax, len(members) * len(shown))
    model, limit = _with_grid(result.model, members, ahead)
    limit = "" if ahead == 0 else limit
    trend, mean, path_sd, new_sd = _paths(result, model, of)

    def own_scale(predictor: Array) -> Array:
        if of == "processes" or not data.is_latent:
            return predictor
        return predictions.on_own_scale(model, typical, predictor)

    typical = reading.own_values(result) if data.is_latent else result.values
    wide = len(members) == 1
    if wide:
        columns = 1
    elif len(shown) > 1:
        columns = len(shown)
    else:
        columns = 3 if len(members) > 4 else 2
    sheet = Sheet(ax, len(members) * len(shown), columns, (9.0 if wide else 10.8 / min(columns, 3), 2.4))
    z, rows, panels = special.ndtri(tails(level)[1]), model.data.rows, iter(sheet.axes)
    defined = np.append(data.timed, model.data.timed)[: len(rows.y)] & np.isfinite(rows.X).all(axis=1)
    for i in members:
        own = np.flatnonzero((rows.subject == i) & defined & np.isfinite(rows.Z).all(axis=1))
        own = own[np.argsort(model.data.position[own])]
        at, later = model.data.position[own], model.data.times[own] > data.times[data.rows.subject == i].max()
        for j, panel in zip(shown, panels, strict=False):
            x, unit = time_axis(panel, data, model.data.times[own])
            if of == "outcomes":
                seen = ~np.isnan(rows.y[own, j])
                sheet.key("data", dots(panel, np.asarray(x)[seen], rows.y[own, j][seen], zorder=3))
                if not model.dynamics.diffuse:  # where the path has a level of its own
                    sheet.key("trend", *panel.plot(x, own_scale(trend)[at, j], color=GREY, linestyle=":"))
                categories(panel.yaxis, data.families[j])
            else:
                zero_line(panel)
            parts = {"smoothed": (~later, path_sd, COLOURS[0], "-"), "forecast": (later, new_sd, COLOURS[1], "--")}
            for name, (part, sd, colour, dashes) in parts.items():
                if part.any():
                    t = np.asarray(x)[part]
                    low, y, high = (own_scale(mean + side * z * sd)[at[part], j] for side in (-1, 0, 1))
                    (line,) = panel.plot(
                        t, y, color=colour, linestyle=dashes, linewidth=1.2, marker="_" if len(t) == 1 else ""
                    )
                    sheet.key(f"{name}, with {percent(level)} interval", band(panel, t, low, high, colour), line)
            label(panel, reading.subject_name(model, data.subjects[i]), unit, names[j])
    return sheet.done("Data and smoothed paths" if of == "outcomes" else "Smoothed processes", more, remark, limit)


def _with_grid(model: Specification, members: list[int], ahead: float | None) -> tuple[Specification, str]:
    """With further rows between and after those of the data, as far as the formulas have values there."""
    data, grids = model.data, [_grid(model, i, ahead) for i in dict.fromkeys(members)]
    for kept, remark in ((2, ""), (1, "no forecast, as the mean is not defined at later times")):
        new = [
            _held(model, i, np.concatenate(grid[:kept])) for i, grid in zip(dict.fromkeys(members), grids, strict=True)
        ]
        if not len(frame := pd.concat(new, ignore_index=True)):
            return model, remark
        try:
            return model.derive(data=data.extended(frame)), remark
        except (DataError, SpecificationError):  # time as a factor, or in a spline
            continue
    return model, "no forecast, as the mean is defined only at the data's times"


def _grid(model: Specification, subject: int, ahead: float | None) -> tuple[Array, Array]:
    """Times between a subject's own, and after them."""
    data = model.data
    times = np.unique(data.times[data.rows.subject == subject])
    if ahead is None:
        ahead = max(0.15 * np.ptp(times), 2 * (data.step or model.dynamics.scales.gap))
    if data.step:
        gaps = np.rint(np.diff(times) / data.step).astype(int)
        between = np.concatenate([[], *(t + data.step * np.arange(1, n) for t, n in zip(times, gaps, strict=False))])
        later = data.step * np.arange(1, np.ceil(ahead / data.step - 1e-9) + 1)
    else:
        between = (times[:-1, None] + np.diff(times)[:, None] * np.linspace(0, 1, 3 + 400 // len(times))[1:-1]).ravel()
        later = ahead * np.linspace(0, 1, 41 if ahead else 1)[1:] ** 2
    if data.days:  # only within a day: no row says where a night begins or ends
        own = data.occasions.take(data.rows.subject == subject)
        day = own.day[np.unique(own.times, return_index=True)[1]]
        after = np.searchsorted(times, between)
        between = between[day[after - 1] == day[after]]
        if data.days.anew:
            later = later[times[-1] + later <= data.days.last + day[-1] * data.days.period]
    return between[: 0 if model.dynamics.options.error_lags else None], times[-1] + later


def _held(model: Specification, subject: int, times: Array) -> pd.DataFrame:
    """New rows that repeat the covariates of the last complete row before them."""
    data, changing = model.data, [*model.within, *model.data.changing_columns]
    complete = np.isfinite(np.hstack([data.rows.X, data.rows.Z])).all(axis=1) & data.timed
    complete &= data.table[changing].notna().all(axis=1).to_numpy()
    own = np.flatnonzero((data.rows.subject == subject) & complete)
    if not len(own):
        return data.table.iloc[:0]
    own = own[np.argsort(data.times[own])]
    before = own[(np.searchsorted(data.times[own], times) - 1).clip(0)]
    frame = data.table.iloc[before].drop(columns=data.covariates).reset_index(drop=True)
    timed = np.flatnonzero((data.rows.subject == subject) & data.timed)
    timed = timed[np.argsort(data.times[timed])]
    day = data.occasions.day[timed[(np.searchsorted(data.times[timed], times) - 1).clip(0)]]
    keys: dict[Any, Any] = {**data.timeline.write(times, day), data.subject: data.subjects[[subject] * len(times)]}
    for name, values in keys.items():
        if name is not None:
            frame[name] = values
    return frame


def _paths(result: Result, model: Specification, of: str) -> tuple[Array, Array, Array, Array]:
    """At each row of the panel: the trend, the path, its SD, and the SD of a new measurement."""
    panel = model.data.panel

    def at(values: Array) -> Array:
        moments = model.moments(values)
        if of == "processes":
            return np.array([0 * moments.smoothed, moments.smoothed, moments.smoothed_var, moments.smoothed_var])
        R = model.errors(values) * (not model.dynamics.options.error_lags)
        # The errors, given the data, have mean R score and covariance R - R precision R.
        error = np.einsum("tij,tj->ti", R, np.nan_to_num(moments.score))
        variance = np.einsum("tii->ti", R)
        explained = np.einsum("tij,tij->ti", R @ np.nan_to_num(moments.precision), R)
        path = np.where(panel.seen, panel.y, moments.outcome) - error
        path_var = np.where(panel.seen, variance - explained, moments.outcome_var - variance)
        parts = np.array([predictions.trend(model, values), path, path_var, moments.outcome_var])
        if moments.latent:  # the linear predictor, which is taken to the outcome's scale when it is drawn
            other = [not family.is_plain for family in model.data.families]
            parts[1:, :, other] = np.array([moments.latent.predictor, *[moments.latent.predictor_var] * 2])[:, :, other]
        return parts

    total = squares = origin = np.zeros(())
    for count, each in enumerate(map(at, result.value_draws(model, reading.number_of_draws(model, None))), 1):
        origin = each[1] if count == 1 else origin
        total, squares = total + each, squares + (each[1] - origin) ** 2
    trend, path, *variances = total / count
    between = squares / count - (path - origin) ** 2
    return trend, path, *(np.sqrt((variance + between).clip(0)) for variance in variances)
