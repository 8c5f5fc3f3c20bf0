"""The covariates and inputs of some subjects, averaged. A mean is linear in them, so this gives their average mean."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from driftline.data.dataset import Dataset
from driftline.data.formula import Design
from driftline.errors import DataError, SpecificationError, suggest
from driftline.implied.flow import Flow, accumulate
from driftline.system import Array


class Scenario:
    """The covariates and inputs of some subjects, as recorded or with the columns in ``at`` held at one value."""

    def __init__(self, data: Dataset, members: Array, at: Mapping[str, Any] | None) -> None:
        self.data, self.members, self.at = data, members, _checked(data, at)
        self.table, self.baseline = data.table.assign(**self.at), data.baseline.iloc[members].assign(**self.at)
        self.own = np.isin(data.rows.subject, members) & data.timed
        self.complete = self.own & np.isfinite(data.rows.X).all(axis=1)
        if not self.complete.any():
            raise DataError(f"{data.name(members[0])} has no row with values for all terms of the mean.")

    def _matrix(self, design: Design, table: pd.DataFrame, recorded: pd.DataFrame | None = None) -> Array:
        if not design.terms:
            return np.zeros((len(table), 0))
        if not np.isfinite(matrix := design.matrix(table, recorded)).all():
            raise DataError(f"The terms of {design.text!r} are not all defined at these times and values.")
        return matrix

    def average(self, design: Design) -> Array:
        """Over the rows."""
        return self._matrix(design, self.table[self.complete]).mean(axis=0)

    @property
    def initial(self) -> Array:
        return self._matrix(self.data.initial, self.baseline).mean(axis=0)

    def mean_design(self, elapsed: Array) -> Array:
        """(times, terms). Time runs on; other covariates, and time as a factor, keep their last recorded value."""
        data, rows = self.data, np.flatnonzero(self.complete)
        rows = rows[np.lexsort((data.times[rows], data.rows.subject[rows]))]
        latest, times = [], []
        for own in np.split(rows, np.flatnonzero(np.diff(data.rows.subject[rows])) + 1):
            times.append(data.origin[data.rows.subject[own[0]]] + elapsed)
            reached = np.searchsorted(data.times[own], times[-1] + 1e-9 * elapsed, side="right")
            latest.append(own[(reached - 1).clip(0)])
        table = recorded = self.table.iloc[np.concatenate(latest)]
        if data.time in data.mean.columns and data.time not in self.at:
            table = recorded.copy()
            table[data.time] = np.concatenate(times)
        return self._matrix(data.mean, table, recorded).reshape(len(times), len(elapsed), -1).mean(axis=0)

    def input_changes(self) -> tuple[Array, Array]:
        """When, since the first row, the average input changes; and the impulses, steps and changes of slope then."""
        data, U = self.data, self.data.rows.U.copy()
        U[self.own] = self._matrix(data.inputs, self.table[self.own])
        panel, _ = replace(data.rows, U=U).arrange(data.continuous, data.hold)
        U, gap, later = panel.U, panel.gap[:, None], ~panel.first[:, None]
        rise = U - np.roll(U, 1, axis=0) * later
        changes = np.zeros((len(U), 3, U.shape[1]))
        if data.hold == "impulse":
            changes[:, 0] = U
        elif data.hold == "linear" and data.continuous:
            slope_before = np.divide(rise, gap, out=np.zeros_like(U), where=gap > 0)
            changes[:, 1], changes[:, 2] = rise * (gap == 0), np.roll(slope_before, -1, axis=0) - slope_before
        else:
            changes[:, 1] = rise
        elapsed = (panel.time - panel.time[panel.start[panel.subject]]) * (data.step or 1.0)
        keep = np.isin(panel.subject, self.members) & changes.any(axis=(1, 2))
        return elapsed[keep], changes[keep] / len(self.members)


class Course:
    """A scenario at given times since the first row, ready to be run under any parameter values."""

    def __init__(self, scenario: Scenario, elapsed: Array) -> None:
        data = scenario.data
        if data.days and (data.inputs.terms or data.time in data.mean.columns):
            raise SpecificationError(
                "A trajectory is one unbroken course, so with day= it cannot follow inputs or a formula that uses "
                "the time. Use forecast() for a new subject."
            )
        self.X, self.X0, self.W = scenario.mean_design(elapsed), scenario.mean_design(np.zeros(1))[0], scenario.initial
        when, changes = scenario.input_changes()
        rounded = np.concatenate([[0.0], elapsed, when]) / (elapsed.max() or 1.0)
        _, first, place = np.unique(rounded.round(12), return_index=True, return_inverse=True)
        knots, self.asked = np.concatenate([[0.0], elapsed, when])[first], place[1 : 1 + len(elapsed)]
        self.changes = np.zeros((len(knots), *changes.shape[1:]))
        np.add.at(self.changes, place[1 + len(elapsed) :], changes)
        needed = self.asked.max() + 1
        self.gaps, self.changes = np.diff(knots[:needed], prepend=0), self.changes[:needed]

    def states(self, flow: Flow, start: Mapping[int, float]) -> Array:
        """The state's mean, (times, n). It is run with the inputs and their slopes as further states."""
        system, (impulse, rise, bend) = flow.system, self.changes.transpose(1, 0, 2)
        (n, r), B, discrete = system.input.shape, system.input, flow.step is not None
        joint = np.zeros((n + 2 * r,) * 2)
        joint[:n, : n + r] = np.hstack([system.drift, B])
        joint[n : n + r, n:] = np.eye(r, 2 * r, 0 if discrete else r)
        jumps = np.hstack([(impulse + discrete * rise) @ B.T, rise, bend])
        x = flow.at_rest(B @ rise[0]) if system.initial_mean is None else system.initial_mean @ self.W
        x = x + B @ impulse[0]
        if start:
            C, level = system.loading[list(start)], system.beta[list(start)] @ self.X0
            x = x + np.linalg.lstsq(C, np.array(list(start.values())) - level - C @ x)[0]
        jumps[0, :n] = x
        return accumulate(flow.transitions(self.gaps, joint), jumps)[self.asked, :n]


def _checked(data: Dataset, at: Mapping[str, Any] | None) -> dict[str, Any]:
    if at is not None and not hasattr(at, "items"):
        raise SpecificationError(f"at must be a dict of columns and values, not {at!r}.")
    used = list(dict.fromkeys([*data.mean.columns, *data.inputs.columns, *data.initial.columns]))
    values = {} if at is None else dict(at)
    for name, value in values.items():
        if name not in used:
            raise SpecificationError(f"at: the model has no covariate or input {name!r}. {suggest(name, used)}")
        if not pd.api.types.is_scalar(value) or pd.isna(value):
            raise SpecificationError(f"at: {name} takes one value, not {value!r}. For a path over time see forecast().")
    if data.time in values and data.clock.origin is not None and not pd.api.types.is_number(values[data.time]):
        values[data.time] = data.clock.read(pd.Series([values[data.time]], name=data.time))[0]
    return values
