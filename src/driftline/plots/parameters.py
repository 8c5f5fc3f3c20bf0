"""What is known about each parameter: profile likelihoods, marginal densities, and results against each other."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from scipy import interpolate, special, stats

from driftline.errors import SpecificationError, tails
from driftline.mle import fitting
from driftline.mle.profiles import Profile, can_profile
from driftline.plots import reading
from driftline.plots.sheet import (
    COLOURS,
    GREY,
    Sheet,
    band,
    label,
    number_line,
    percent,
    require_room,
    style,
    with_interval,
)
from driftline.spec.result import Result, is_fit, is_posterior
from driftline.system import Array

if TYPE_CHECKING:
    from driftline.results import Fit


METHODS = {"ml": "ML", "reml": "REML", "map": "MAP", "conditional": "conditional ML"}


def profile(result: Result, parameters: Any = None, *, prior: bool = False, level: float = 0.95, ax: Any = None) -> Any:
    """For a fit, the profile log-likelihood and its Wald approximation. For a posterior, the marginal density.

    A MAP fit is marked on the profile of the ML fit.

    Parameters
    ----------
    parameters : str or list of str, optional
        Names or blocks: by default up to 6 parameters for a fit and 12 for a posterior.
    prior : bool
        Whether to add the prior to a posterior's density.
    level : float
        The probability that the intervals cover.
    ax : matplotlib axes or figure, optional
        Where to draw: an axes for each panel, one axes to divide, or a figure or subfigure to fill.

    Returns
    -------
    Figure or axes
        A new matplotlib figure, or what was drawn in if ``ax`` is given.
    """
    if is_fit(result):
        if prior:
            raise SpecificationError("prior=True is for a posterior's densities: a profile likelihood has no prior.")
        if not can_profile(result):  # its normal approximation is shown instead
            return side_by_side({METHODS[result.method]: result}, parameters, level, ax)
        return _likelihoods(result, parameters, level, ax)
    if prior and is_posterior(result) and result.is_imported:
        raise SpecificationError(
            "These draws come from a PyMC model of your own, whose priors driftline does not know."
        )
    names, remark = reading.chosen_parameters(result.model, _free(result), parameters, 12)
    require_room(ax, len(names))
    priors = reading.prior_of(result.model, 1000, 0).draws if prior else None
    sheet = densities({"posterior": result}, names, level, ax)
    for panel, name in zip(sheet.axes, names, strict=True):
        if priors is not None:  # a histogram of equally full bins suits any tails
            edges, limits = np.quantile(priors[name], np.linspace(0.005, 0.995, 12)), panel.axis()
            widths = np.diff(np.log(edges) if panel.get_xscale() == "log" else edges)
            sheet.key("prior", panel.stairs(0.09 / widths, edges, **style(1), linewidth=1.5))
            panel.axis(limits)
    return sheet.done("Marginal posterior densities", remark)


def _free(result: Any) -> list[str]:
    table = result.model.table
    return [*table.free, *(name for name in reading.estimates(result).index if name not in table.parameters)]


def _likelihoods(result: Fit, parameters: Any, level: float, ax: Any) -> Any:
    model, z = result.model, float(special.ndtri(tails(level)[1]))
    integrated = model.mean_parameters if result.method == "reml" and parameters is None else []
    known = [name for name in model.table.free if name not in integrated]
    names, remark = reading.chosen_parameters(model, known, parameters, 6)
    require_room(ax, len(names))
    fit = fitting.fit(model, "ml", result.engine) if result.method == "map" else result
    profiles = [Profile(fit, name) for name in names]
    curves = [_follow(each, z + 0.6) for each in profiles]
    sheet = Sheet(ax, len(names), 2 if len(names) == 4 else 3, size=(3.4, 2.5))
    for panel, name, (values, drop) in zip(sheet.axes, names, curves, strict=True):
        estimate, se = fit.params[name], fit.se[name]
        x = np.union1d(values, np.linspace(values[0], values[-1], 200))
        root = np.sign(values - estimate) * np.sqrt(2 * drop.clip(0))  # nearly a straight line
        smooth = len(values) > 1 and drop.min() > -1e-3
        y = -(interpolate.PchipInterpolator(values, root)(x) ** 2) / 2 if smooth else np.interp(x, values, -drop)
        sheet.key("profile", *panel.plot(x, y, **style(0)))
        sheet.key(f"{percent(level)} interval", band(panel, x, -(z**2) / 2, y, where=y >= -(z**2) / 2))
        if se > 0:
            sheet.key("Wald approximation", *panel.plot(x, -(((x - estimate) / se) ** 2) / 2, **style(1), linewidth=1))
        if fit is not result:
            sheet.key("MAP", panel.axvline(result.params[name], **style(2)))
        panel.axhline(-(z**2) / 2, color=GREY, linewidth=0.6)
        panel.set_ylim(-((z + 0.6) ** 2) / 2, y.max() + 0.25)
        if reading.is_variance(model, name) and values[0] > 0.01 * estimate > 0:
            panel.set_xscale("log")
        number_line(panel)
        label(panel, "", name, "log-likelihood − maximum" if drop.min() > -1e-3 else "log-likelihood − that of the fit")
    return sheet.done("Profile restricted likelihoods" if fit.method == "reml" else "Profile likelihoods", remark)


def _follow(ridge: Profile, reach: float) -> tuple[Array, Array]:
    """Values and their drops in log-likelihood, out to ``reach`` in its signed root or to the edge of the range."""
    drops = {ridge.estimate: 0.0}
    for side in (-1, 1):
        inside, step, root = ridge.estimate, 0.67 * ridge.unit, 0.0
        for _ in range(12):
            drop = ridge.fit.loglik - ridge(value := inside + side * step)
            if not (further := np.sqrt(2 * max(drop, 0))) < root + 1:  # beyond the edge, or too long a step
                step /= 2.5
                continue
            drops[value], inside, step, root = drop, value, step * (2 if further < root + 0.4 else 1), further
            if root > reach:
                break
    values = np.sort(list(drops))
    return values, np.array([drops[value] for value in values])


def compare(result: Result, *others: Result, parameters: Any = None, level: float = 0.95, ax: Any = None) -> Any:
    """Fits and posteriors on one axis per parameter, as in ``fit.plot.compare(posterior)``.

    A posterior has its marginal density, and a fit the normal one of its estimate and standard error. Their intervals
    are drawn beneath.

    Parameters
    ----------
    *others : Fit or Posterior
        The results to show beside this one.
    parameters : str or list of str, optional
        Names or blocks: by default up to 12 of the parameters that are in all the results.
    level : float
        The probability that the intervals cover.
    ax : matplotlib axes or figure, optional
        Where to draw: an axes for each panel, one axes to divide, or a figure or subfigure to fill.

    Returns
    -------
    Figure or axes
        A new matplotlib figure, or what was drawn in if ``ax`` is given.
    """
    if not others or not all(isinstance(each, Result) for each in others):
        raise SpecificationError("compare takes other fits or posteriors, as in fit.plot.compare(posterior).")
    results = [result, *others]
    kinds = [METHODS[each.method] if is_fit(each) else "posterior" for each in results]
    titles = [kind if kinds.count(kind) == 1 else f"{kind} ({i})" for i, kind in enumerate(kinds, 1)]
    return side_by_side(dict(zip(titles, results, strict=True)), parameters, level, ax)


def side_by_side(results: Mapping[str, Result], parameters: Any, level: float, ax: Any, columns: int = 3) -> Any:
    first, *rest = results.values()
    shared = set(_free(first)).intersection(*map(_free, rest))
    if not (known := [name for name in _free(first) if name in shared]):
        raise SpecificationError("These results have no free parameter in common.")
    names, remark = reading.chosen_parameters(first.model, known, parameters, 12)
    return densities(results, names, level, ax, columns).done("Parameters", remark)


def densities(results: Mapping[str, Result], names: list[str], level: float, ax: Any, columns: int = 3) -> Sheet:
    tables = [reading.estimates(each, level) for each in results.values()]
    sheet = Sheet(ax, len(names), 2 if len(names) == 4 and columns == 3 else columns, size=(3.4, 1.9))
    for panel, name in zip(sheet.axes, names, strict=True):
        rows = [table.loc[name] for table in tables]
        in_logs = reading.is_variance(next(iter(results.values())).model, name) and all(
            row["lower"] > 0 for row in rows
        )
        panel.set_xscale("log" if in_logs else "linear")
        curves = [_density(each, name, row, in_logs) for each, row in zip(results.values(), rows, strict=True)]
        top = max((y.max() for _, y in curves if len(y)), default=1.0)
        for number, (title, row, (x, y)) in enumerate(zip(results, rows, curves, strict=True)):
            (line,) = panel.plot(x, y, **style(number))
            point = _interval(panel, row, -0.11 * top * (number + 1), number)
            sheet.key(with_interval(title, tables[number].loc[names], level), line, point)
        panel.set(yticks=[], ylim=(-0.11 * top * (len(rows) + 0.8), 1.05 * top))
        panel.spines["left"].set_visible(False)
        number_line(panel)
        label(panel, "", name)
    return sheet


def _density(result: Result, name: str, row: Any, in_logs: bool) -> tuple[Array, Array]:
    """Of the parameter or its log. Nothing, for an estimate without a standard error."""
    if not row["sd"] > 0:
        return np.zeros(0), np.zeros(0)
    if is_posterior(result):
        from arviz_stats.base import array_stats

        draws = result.draws[name].to_numpy()
        x, y, _ = array_stats.kde(np.log(draws) if in_logs else draws, bw="silverman", bw_fct=1.3)
    else:
        centre, sd = (np.log(row["estimate"]), row["sd"] / row["estimate"]) if in_logs else (row["estimate"], row["sd"])
        x = centre + sd * np.linspace(-3.5, 3.5, 141)
        y = stats.norm.pdf(x, centre, sd)
    return np.exp(x) if in_logs else x, y


def _interval(ax: Axes, row: Any, height: float, number: int) -> Any:
    colour = COLOURS[number % len(COLOURS)]
    ax.hlines(height, row["lower"], row["upper"], colour, linewidth=1.5)
    return ax.plot(row["estimate"], height, "osD^v"[number % 5], color=colour, markersize=4.5)[0]
