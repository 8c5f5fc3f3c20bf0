"""The shape of a model, and the window of lagged variables whose covariance it describes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from driftline.errors import SpecificationError, require_count, suggest
from driftline.spec.blocks import read_paths
from driftline.system import Array

MOST_VARIABLES = 500  # in a window
METHODS = ("noise", "covariance")


class Names(NamedTuple):
    """The variables, by role. Predictors are inputs that act through one composite, some steps late."""

    outcomes: Sequence[str]
    inputs: Sequence[str]
    predictors: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class WindowLayout:
    """The window holds the outcomes at lags 0..`lags`, then the inputs and predictors at lags 0..q.

    The outcomes at lags 0..q have an equation each. Those further back are the *earlier* outcomes:
    like the inputs, they only explain.
    """

    outcomes: Sequence[str]
    inputs: Sequence[str]
    predictors: Sequence[str]
    p: int
    q: int
    lags: int
    paths: Array  # (affected, cause): whether there is one
    method: str
    delay: int = 0  # of the predictors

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
    names: Names, order: tuple[int, int], lags: int | None, paths: Sequence[str] | None, method: str
) -> WindowLayout:
    """Check the arguments that shape a model."""
    outcomes, inputs, predictors = names
    if not isinstance(order, tuple | list) or len(order) != 2:
        raise SpecificationError(f"`order` must be (p, q), two whole numbers from 0, not {order!r}.")
    for each in order:
        require_count("Each `order`", each, 0)
    p, q = map(int, order)
    lags = p + q if lags is None else lags
    require_count(f"For order=({p}, {q}), lags", lags, p + q)
    if (size := (int(lags) + 1) * len(outcomes) + (q + 1) * (len(inputs) + len(predictors))) > MOST_VARIABLES:
        raise SpecificationError(
            f"Lags 0 to {lags:,} make a covariance matrix of {size:,} variables; the limit is {MOST_VARIABLES}."
        )
    if method not in METHODS:
        raise SpecificationError(f"Unknown method {method!r}. {suggest(method, METHODS)}")
    require_distinct([*outcomes, *inputs, *predictors])
    return WindowLayout(*names, p, q, int(lags), read_paths(() if paths is None else paths, outcomes), method)


def require_distinct(names: Sequence[str]) -> None:
    if repeated := [name for name in names if names.count(name) > 1]:
        raise SpecificationError(f"{repeated[0]!r} appears twice among the outcomes, inputs and predictors.")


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
