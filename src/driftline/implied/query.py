"""Asks a result what its model implies, group by group, and lays the answers out with their uncertainty."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence, Sized
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from driftline.errors import DataError, SpecificationError, suggest, tails, warn
from driftline.implied.flow import Flow, Unstable
from driftline.spec.result import MOST_DRAWS, Interval, Result, is_posterior
from driftline.system import MAX_CELLS, Array

MOST_ROWS = 5_000_000  # of a table of implied quantities
POINTS = 101  # of a default grid


def crossed(**labels: Sequence[Any] | Array) -> pd.DataFrame:
    """A row for each combination, the last label changing fastest."""
    return pd.DataFrame(list(itertools.product(*labels.values())), columns=list(labels))


def choice(name: str, value: Any, known: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in known:
        raise SpecificationError(f"{name}={value!r} is not known. {suggest(value, known)}")


def nonnegative(name: str, values: Any) -> Array:
    try:
        array = np.atleast_1d(np.asarray(values))
        array = array.astype(float) if array.dtype.kind in "iufO" else np.zeros(0)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim != 1 or not array.size or not (np.isfinite(array) & (array >= 0)).all():
        raise SpecificationError(f"{name} must be one or more finite numbers, none negative; not {values!r}.")
    return array


class Query:
    """A request for what a result implies.

    It is about every `by` group, or about one subject: its group, and its own values where parameters vary.
    """

    def __init__(self, result: Result, subject: Any, level: float) -> None:
        tails(level)
        self.result, self.level, self.is_posterior = result, level, is_posterior(result)
        self.model = result.model.derive(conditional=False) if result.model.conditional else result.model
        self.dynamics, self.data = self.model.dynamics, self.model.data
        self.subject = None if subject is None else self._position(subject)
        self.groups = (
            range(len(self.model.groups)) if subject is None else self.model.grouping.of(self._position(subject))
        )

    def _position(self, subject: Any) -> int:
        if self.data.subject is None:
            raise SpecificationError("subject= needs a model with subjects; this one is of a single series.")
        if not pd.api.types.is_hashable(subject) or subject not in self.data.subjects:
            raise DataError(f"There is no subject {subject!r}. {suggest(subject, self.data.subjects)}")
        return int(self.data.subjects.get_loc(subject))

    def members(self, group: int) -> Array:
        """The subjects whose covariates stand for a group."""
        return self.model.grouping.members(group) if self.subject is None else np.array([self.subject])

    def of_group(self, group: int) -> str:
        """The words that name a group in a message, as in " of sex = f". There are none without `by`."""
        return "".join(f" of {column} = {level}" for column, level in self.model.groups[group].items())

    def require_dynamics(self) -> None:
        if not self.dynamics.states:
            raise SpecificationError("A model of order (0, 0) has no dynamics.")

    def names(self, of: str) -> list[str]:
        choice("of", of, ["outcomes", "processes"])
        return self.data.outcomes if of == "outcomes" else self.dynamics.processes

    @cached_property
    def flows(self) -> list[Flow]:
        """At the point estimates."""
        own = self.subject is not None and self.result.subjects_differ
        values = self.result.propagate(np.asarray, subject=self.subject).estimate if own else self.result.values
        return [Flow(self.model, values, group) for group in self.groups]

    @property
    def longest(self) -> float:
        """The longest interval on which the data have a bearing."""
        return max(self.dynamics.scales.span, 50 * self.dynamics.scales.gap) * (self.data.step or 1.0)

    @property
    def memory(self) -> float:
        """About the time in which a disturbance dies away: infinite if it does not."""
        rate = min(-flow.exponents.real.max(initial=-np.inf) for flow in self.flows)
        step = self.data.step or 0.0
        time = 5 / rate + step * len(self.dynamics.states) if rate > 0 else np.inf
        return max(time, 5 * step) or 5 * self.dynamics.scales.gap

    def grid(self, end: float, points: int = POINTS) -> Array:
        if self.data.step is None:
            return np.linspace(0, end, points)
        steps = np.ceil(end / self.data.step)
        return np.unique(np.linspace(0, steps, int(min(steps + 1, 5 * points))).round()) * self.data.step

    def intervals(self, given: Any, name: str = "intervals") -> Array:
        """Those given, checked; by default, from 0 until a disturbance has died away."""
        if given is None:
            return self.grid(float(f"{min(self.memory, self.longest):.2g}"))
        intervals, step = nonnegative(name, given), self.data.step
        if step and not np.allclose(intervals / step, np.rint(intervals / step), rtol=1e-9, atol=1e-6):
            raise SpecificationError(
                f"In discrete time, {name} must be whole multiples of the step, {step:g}. "
                "For other intervals fit a CARMA model, or see to_continuous()."
            )
        return intervals

    def one_interval(self, given: Any) -> float:
        """By default the step, or the median gap."""
        found = self.intervals((self.data.step or self.dynamics.scales.gap) if given is None else given, "interval")
        if len(found) > 1 or found[0] == 0:
            raise SpecificationError(f"interval must be one positive number, not {given!r}. effects() takes several.")
        return float(found[0])

    def table(self, labels: pd.DataFrame, function: Callable[[Flow], Any]) -> pd.DataFrame:
        """``function`` gives a number for each row of ``labels``. The `by` columns come first."""
        return self.stacked([labels.assign(**self._interval(function, g, len(labels))._asdict()) for g in self.groups])

    def stacked(self, parts: list[pd.DataFrame]) -> pd.DataFrame:
        """The groups' tables as one."""
        for group, part in zip(self.groups, parts, strict=True):
            for place, (column, level) in enumerate(self.model.groups[group].items()):
                part.insert(place, f"{column}_" if column in part else column, level)
        return pd.concat(parts, ignore_index=True)

    def _interval(self, function: Callable[[Flow], Any], group: int, size: int) -> Interval:
        answers: list[Array | None] = []

        def at(values: Array) -> Array:
            try:
                answers.append(answer := np.ravel(function(Flow(self.model, values, group))))
            except Unstable:
                answers.append(None)
                return np.full(size, np.nan)
            return answer

        with np.errstate(all="ignore"):
            interval = self.result.propagate(at, self.level, self.subject)
        defined = np.array([each for each in answers if each is not None])
        if len(defined) == len(answers):
            return interval
        whose = self.of_group(group)
        if self.is_posterior and len(defined):
            warn([f"The dynamics{whose} are stable in {len(defined)} of {len(answers)} draws. Only those are used."])
            return Interval(defined.mean(axis=0), defined.std(axis=0), *np.quantile(defined, tails(self.level), axis=0))
        if answers[0] is None:
            problem = f"The dynamics{whose} are not stable (see eigenvalues()), so they have no stationary distribution"
            if len(self.groups) == 1:
                raise SpecificationError(f"{problem} to compute this from.")
            warn([f"{problem}. Those rows are blank."])
        return interval


def require_points(result: Result, name: str, points: Any, rows_each: int) -> None:
    """The intervals or frequencies of a table that has ``rows_each`` rows for each, in every group."""
    if not isinstance(points, Sized) or getattr(points, "ndim", 1) == 0:
        return
    most = MOST_ROWS // len(result.model.groups)
    if is_posterior(result):
        most = min(most, MAX_CELLS // min(len(result.value_matrix), MOST_DRAWS))
    most //= max(rows_each, 1)
    if len(points) > most:
        raise SpecificationError(f"{name} has {len(points):,} values; for this result the limit is {most:,}.")
