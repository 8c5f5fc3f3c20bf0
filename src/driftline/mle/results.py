"""What estimates and posterior draws have in common, so that each analysis is written once for both."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from driftline.errors import DriftlineWarning, SpecificationError
from driftline.spec.specification import Specification
from driftline.system import Array


class Interval(NamedTuple):
    """Arrays of one shape. ``sd`` is a standard error, or a posterior SD."""

    estimate: Array
    sd: Array
    lower: Array
    upper: Array


def tails(level: float) -> tuple[float, float]:
    if not 0 < level < 1:
        raise SpecificationError(f"level must be between 0 and 1, such as 0.95; not {level!r}.")
    return (1 - level) / 2, (1 + level) / 2


def warn(notes: list[str]) -> None:
    """Points at the user's line, however deep in the library this is called."""
    for note in notes:
        warnings.warn(note, DriftlineWarning, skip_file_prefixes=(str(Path(__file__).parents[1]),))


class Result:
    """``values`` has a number for each name of the model's table. ``notes`` are the warnings that were given."""

    model: Specification
    values: Array
    notes: list[str]

    @property
    def params(self) -> pd.Series:
        """The estimates, or the posterior means, by name."""
        return self.model.table.series(self.values, "estimate")

    def propagate(self, function: Callable[[Array], Any], level: float = 0.95, subject: int | None = None) -> Interval:
        """A function of ``values``, with its uncertainty. Where parameters vary, ``subject`` says whose they are."""
        raise NotImplementedError

    def value_draws(self, model: Specification | None = None, draws: int = 400) -> Iterator[Array]:
        """The values to average predictions over, for the subjects of ``model``: its own, and then new ones."""
        raise NotImplementedError

    def derived(self, function: Callable[[pd.Series], Any], level: float = 0.95) -> pd.DataFrame:
        """Any function of the parameters, with its uncertainty: by the delta method, or over the posterior draws.

        ``function`` takes a Series like `params`, and returns a number, an array, or a dict or Series of numbers.
        For a posterior the Series also has the other rows of `summary`, such as ``sd(drift)``.

        >>> fit.derived(lambda p: {"half-life": -np.log(2) / p["drift"]})  # doctest: +SKIP
        """

        def evaluate(parameters: pd.Series) -> pd.Series:
            result = function(parameters)
            return pd.Series(result if isinstance(result, dict | pd.Series) else np.ravel(result), dtype=float)

        return self._derived(evaluate, level)

    def _derived(self, evaluate: Callable[[pd.Series], pd.Series], level: float) -> pd.DataFrame:
        series = self.model.table.series
        interval = self.propagate(lambda values: evaluate(series(values, "estimate")).to_numpy(), level)
        return pd.DataFrame(interval._asdict(), index=evaluate(self.params).index)
