"""The shape of a model, and the window of lagged variables whose covariance it describes."""

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftline.errors import SpecificationError, suggest

type Array = NDArray[Any]

MOST_VARIABLES = 500  # in a window
METHODS = ("noise", "covariance")


@dataclass(frozen=True)
class Layout:
    """The window holds the outcomes at lags 0..`lags`, then the inputs and predictors at lags 0..q.

    The outcomes at lags 0..q have an equation each. Those further back are the *earlier* outcomes:
    like the inputs, they only explain.
    """

    outcomes: tuple[str, ...]
    inputs: tuple[str, ...]
    p: int
    q: int
    lags: int
    paths: tuple[tuple[str, str], ...]  # (affected, cause)
    method: str
    predictors: tuple[str, ...] = ()  # inputs that act through one composite, `delay` steps late
    delay: int = 0

    @property
    def variables(self) -> list[tuple[str, int]]:
        """The window, as (column, lag)."""
        drivers = [(name, 0) for name in self.inputs] + [(name, self.delay) for name in self.predictors]
        return [(name, lag) for lag in range(self.lags + 1) for name in self.outcomes] + [
            (name, delay + lag) for lag in range(self.q + 1) for name, delay in drivers
        ]

    def outcomes_at(self, first: int, last: int | None = None) -> slice:
        """Where the outcomes at one lag, or at lags `first` to `last`, lie in the window."""
        k = len(self.outcomes)
        return slice(k * first, k * ((first if last is None else last) + 1))

    def inputs_at(self, lag: int) -> slice:
        """Where the inputs and predictors of the equation at this lag lie in the window."""
        width = len(self.inputs) + len(self.predictors)
        start = self.earlier.stop + width * lag
        return slice(start, start + width)

    @property
    def earlier(self) -> slice:
        return self.outcomes_at(self.q + 1, self.lags)


def make_layout(
    outcomes: Sequence[str],
    inputs: Sequence[str],
    *,
    order: tuple[int, int],
    lags: int | None,
    paths: Sequence[str],
    method: str,
    predictors: Sequence[str] = (),
) -> Layout:
    """Check the arguments that shape a model."""
    if not (isinstance(order, tuple | list) and len(order) == 2 and all(map(is_count, order))):
        raise SpecificationError(f"`order` must be (p, q), two whole numbers from 0, not {order!r}.")
    p, q = map(int, order)
    lags = p + q if lags is None else lags
    if not is_count(lags) or lags < p + q:
        raise SpecificationError(f"`lags` must be a whole number of at least p + q = {p + q}, not {lags!r}.")
    if (size := (int(lags) + 1) * len(outcomes) + (q + 1) * (len(inputs) + len(predictors))) > MOST_VARIABLES:
        raise SpecificationError(
            f"Lags 0 to {lags:,} make a covariance matrix of {size:,} variables; the limit is {MOST_VARIABLES}."
        )
    if method not in METHODS:
        raise SpecificationError(f"Unknown method {method!r}. {suggest(method, METHODS)}")
    if isinstance(paths, str):
        raise SpecificationError(f"`paths` must be a list, such as [{paths!r}].")
    names = [*outcomes, *inputs, *predictors]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise SpecificationError(f"{repeated[0]!r} appears twice among the outcomes, inputs and predictors.")
    arrows = tuple(_arrow(path, outcomes) for path in paths)
    return Layout(tuple(outcomes), tuple(inputs), p, q, int(lags), arrows, method, tuple(predictors))


def name_list(argument: str, names: str | Iterable[str]) -> list[str]:
    """Names from a list or from "a + b"."""
    if isinstance(names, str):
        names = [name.strip() for name in names.split("+")]
    listed = [str(name) for name in names] if isinstance(names, Iterable) else []
    if not listed or not all(listed):
        raise SpecificationError(f"`{argument}` must name one variable or more, as a list or as 'a + b'.")
    return listed


def default_names(count: int) -> list[str]:
    return ["y"] if count == 1 else [f"y{i + 1}" for i in range(count)]


def is_count(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= 0


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))


def _arrow(path: str, outcomes: Sequence[str]) -> tuple[str, str]:
    ends = [end.strip() for end in str(path).split("->")]
    if len(ends) != 2 or ends[0] == ends[1]:
        raise SpecificationError(f"A path joins two different outcomes, as in 'b -> p'; {path!r} does not.")
    for end in ends:
        if end not in outcomes:
            raise SpecificationError(f"{end!r} in the path {path!r} is no outcome. {suggest(end, outcomes)}")
    return ends[1], ends[0]
