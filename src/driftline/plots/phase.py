"""The phase plane: where the dynamics take the system from each point, in the absence of shocks."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from driftline.errors import SpecificationError
from driftline.implied import long_run
from driftline.implied.flow import Flow
from driftline.implied.query import Query
from driftline.plots import reading
from driftline.plots.sheet import COLOURS, GREY, Sheet, curve, label, per_unit, with_interval, zero_line
from driftline.spec.result import Result
from driftline.system import Array

REACH = 2.0  # trajectories start so many SDs from the equilibrium


class PhasePlane(NamedTuple):
    """One or two states of `_matrix`, with their labels, equilibria and SDs."""

    states: list[int]
    names: list[str]
    centre: Array
    sd: Array


def phase(result: Result, processes: Any = None, *, subject: Any = None, level: float = 0.95, ax: Any = None) -> Any:
    """Arrows, trajectories and the equilibrium, in the plane of two ``processes``: by default the first two.

    Other states start at their equilibrium. Faint trajectories are those of plausible parameter values. One process
    is drawn against its derivative or its previous value; at first order, against its expected change.

    Parameters
    ----------
    processes : str or list of str, optional
        The one or two processes to show.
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
    query = Query(result, subject, level)
    query.require_dynamics()
    model, dynamics = query.model, query.dynamics
    shown, remark = reading.chosen(dynamics.processes, processes, "process", 2)
    if len(shown) > 2 or len(set(shown)) < len(shown):
        raise SpecificationError(f"A phase plane shows one process, or two different ones; not {processes!r}.")
    flows, more = query.flows[:6], reading.chosen(query.flows, None, "group", 6)[1]
    direct = dynamics.processes == model.data.outcomes and not dynamics.blocks["loading"].names
    means = None
    if direct and all(flow.is_stable for flow in query.flows):
        table = long_run.equilibrium(result, subject=subject, level=level)
        means = table.loc[table["quantity"] == "mean", "estimate"].to_numpy().reshape(len(query.flows), -1)

    sheet = Sheet(ax, len(flows), size=(4.4, 4.2))
    for number, (panel, flow) in enumerate(zip(sheet.axes, flows, strict=True)):
        view = _view(flow, shown, None if means is None else means[number])
        with np.errstate(over="ignore", invalid="ignore"):
            (_line if len(view.states) == 1 else _plane)(sheet, panel, query, flow, view)
        if len(view.states) == 2:
            centre, y = view.centre, view.names[1]
        else:
            centre, y = (
                np.append(view.centre, 0),
                "expected change " + ("per step" if flow.step else per_unit(model.data)),
            )
        look: dict[str, Any] = {"markerfacecolor": COLOURS[1] if flow.is_stable else "none", "color": COLOURS[1]}
        point = panel.plot(*centre, "o", markersize=9, zorder=5, **look)
        sheet.key("attractor" if flow.is_stable else "equilibrium (not stable)", *point)
        label(panel, reading.group_name(model.groups[flow.group]), view.names[0], y)
    return sheet.done("Phase portrait", reading.subject_name(model, subject), remark, more)


def _view(flow: Flow, shown: list[int], means: Array | None) -> PhasePlane:
    dynamics, reader = flow.dynamics, flow.system.process
    sd = np.sqrt(np.diag(reader @ flow.stationary_cov @ reader.T).clip(0)) if flow.is_stable else dynamics.sd
    sd = np.where(sd > 0, sd, dynamics.sd)[shown]
    suffix = " (deviation)" if means is None else ""
    names = [dynamics.processes[i] + suffix for i in shown]
    centre = np.zeros(len(shown)) if means is None else means[shown]
    if len(shown) == 2 or dynamics.p < 2:
        return PhasePlane(shown, names, centre, sd)
    states = [*shown, shown[0] + len(dynamics.processes)]
    if flow.step:
        return PhasePlane(states, [*names, f"{names[0]}, one step earlier"], np.repeat(centre, 2), np.repeat(sd, 2))
    speed = np.sqrt(np.abs(flow.roots[:2]).prod()) or dynamics.scales.rate
    rate = f"change in {dynamics.processes[shown[0]]} {per_unit(flow.model.data)}"
    return PhasePlane(states, [*names, rate], np.append(centre, 0), np.append(sd, sd * speed))


def _change(flow: Flow, states: list[int]) -> Array:
    """Per step, or per unit of time. If derivatives are not shown they start at 0, and the p-th is the first to act."""
    A = flow.autoregression
    if flow.step:
        A = A - np.eye(len(A))
    elif max(states) < len(flow.dynamics.processes):
        A = np.linalg.matrix_power(A, flow.dynamics.p)
    return A[np.ix_(states, states)]


def _line(sheet: Sheet, ax: Axes, query: Query, flow: Flow, view: PhasePlane) -> None:
    x = np.linspace(-1.25, 1.25, 11) * REACH * view.sd
    interval = query.result.propagate(
        lambda values: _change(Flow(flow.model, values, flow.group), view.states).item() * x,
        query.level,
        query.subject,
    )
    table = pd.DataFrame(interval._asdict())
    sheet.key(with_interval("estimate", table, query.level), *curve(ax, view.centre + x, table))
    zero_line(ax)
    for position, change in zip(view.centre + x, interval.estimate, strict=True):
        if change:
            ax.plot(position, 0, ">" if change > 0 else "<", color=GREY)


def _plane(sheet: Sheet, ax: Axes, query: Query, flow: Flow, view: PhasePlane) -> None:
    ticks, edge = np.linspace(-1.2, 1.2, 14) * REACH, 1.3 * REACH * view.sd
    points = np.array(np.meshgrid(ticks, ticks)).reshape(2, -1).T * view.sd
    change = points @ _change(flow, view.states).T
    speed = np.hypot(*(change / view.sd).T)[:, None]
    arrows = np.nan_to_num(0.35 * change / np.sqrt(speed * speed.max()))  # lengths go with the root of the speed
    scaling: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "middle", "width": 0.004}
    ax.quiver(*(view.centre + points).T, *arrows.T, color=GREY, **scaling)

    cycling = np.abs(flow.exponents[0].imag) > 2 * np.abs(flow.exponents[0].real)
    angles = np.linspace(0, 2 * np.pi, 2 if cycling else 8, endpoint=False) + np.pi / 8
    starts = REACH * view.sd[:, None] * np.array([np.cos(angles), np.sin(angles)])
    times = query.grid(min(query.memory, query.longest), 400)

    def trajectories(each: Flow) -> Array:
        F = each.transitions(times, each.autoregression)[:, view.states][:, :, view.states]
        return view.centre + (F @ starts).transpose(2, 0, 1).clip(-100 * edge, 100 * edge)

    plausible = reading.plausible_values(query.result, 20, query.subject)
    others = [Flow(flow.model, values, flow.group) for values in plausible]
    others = [each for each in others if not np.allclose(each.autoregression, flow.autoregression, rtol=1e-9, atol=0)]
    for other in others:
        ax.plot(*trajectories(other).T, color=COLOURS[0], lw=0.5, alpha=0.2)
    for path in trajectories(flow):
        marks: dict[str, Any] = {"marker": "." if flow.step else "", "markersize": 5}
        sheet.key("trajectory", *ax.plot(*path.T, color=COLOURS[0], linewidth=1.5, zorder=3, **marks))
        sheet.key("its start", *ax.plot(*path[0], "s", color=COLOURS[0], markerfacecolor="white", zorder=4))
    if others:
        sheet.key("under plausible parameters", Line2D([], [], color=COLOURS[0], linewidth=0.5, alpha=0.6))
    (left, bottom), (right, top) = view.centre - edge, view.centre + edge
    ax.set(xlim=(left, right), ylim=(bottom, top))
