"""What a result says of single subjects, where each has their own values of some parameters."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from driftline.errors import SpecificationError, tails
from driftline.spec.hierarchy import Hyperparameters
from driftline.spec.population import Population
from driftline.spec.result import MOST_DRAWS, Result, as_series
from driftline.spec.specification import Specification
from driftline.system import Array

MOST_CALLS, FEWEST_DRAWS = 50_000, 200  # of a user's function, and for each subject


class WithSubjects(Result):
    """A result whose subjects' values come as draws: from the posterior, or given the estimates of the population."""

    @property
    def n_draws(self) -> int:
        raise NotImplementedError

    @property
    def population(self) -> Population:
        raise NotImplementedError

    def population_at(self, draw: int) -> Hyperparameters:
        raise NotImplementedError

    def values_at(self, draw: int) -> Array:
        """(names,), or (names, subjects) where parameters vary."""
        raise NotImplementedError

    def _own_values(self) -> tuple[list[str], Array, Array | None]:
        """The varying cells, their draws (draws, subjects, cells), and the draws' weights if they differ."""
        raise NotImplementedError

    def _require_varying(self) -> None:
        if not self.subjects_differ:
            raise SpecificationError("No parameter of this model varies between subjects: see varying=.")

    def thinned(self, draws: int) -> Array:
        """The numbers of at most so many draws, evenly spread."""
        return np.linspace(0, self.n_draws - 1, min(draws, self.n_draws)).round().astype(int)

    def new_subjects(self, draw: int, covariates: Array, z: Array) -> Array:
        """(names, subjects): from one draw's population, for standardised covariates and standard normal effects."""
        return self.population.subjects(self.population_at(draw), covariates, z)

    def value_draws(self, model: Specification | None = None, draws: int = 400) -> Iterator[Array]:
        """New subjects' effects are evenly spread points, a different one with each draw, which averages well."""
        n_known = len(self.model.data.subjects)
        if not self.subjects_differ or model is None or len(model.data.subjects) == n_known:
            yield from map(self.values_at, self.thinned(draws))
            return
        covariates, points = self.population.hierarchy.covariates(model.data)[n_known:], self.population.points
        count = len(points) * -(-draws // len(points))
        for draw, z in zip(np.resize(self.thinned(count), count), itertools.cycle(points)):
            yield np.hstack([self.values_at(draw), self.new_subjects(draw, covariates, z)])

    def subjects(self, level: float | None = None, derived: Callable[[pd.Series], Any] | None = None) -> pd.DataFrame:
        """Each subject's expected values of the varying parameters, or of any function of their parameters.

        They are posterior means. Those of a fit take the population's estimates as known.

        Parameters
        ----------
        level : float, optional
            The probability of an interval, such as 0.95, if you want one.
        derived : callable, optional
            It takes one subject's parameters, as a Series like `params`, and returns a number, an array, or a dict or
            Series of numbers. It is applied draw by draw, and its results take the place of the parameters.

        Returns
        -------
        data frame
            A row per subject and a column per parameter. With ``level``, a row per subject and parameter, with
            `mean`, `sd`, `lower` and `upper`.
        """
        self._require_varying()
        ends = None if level is None else tails(level)
        names, draws, weights = self._own_values() if derived is None else self._derived_values(derived)
        ids, mean = self.model.data.subjects, np.average(draws, axis=0, weights=weights)
        if ends is None:
            return pd.DataFrame(mean, index=ids, columns=pd.Index(names, name="parameter"))
        sd = np.sqrt(np.average((draws - mean) ** 2, axis=0, weights=weights))
        method: Any = "linear" if weights is None else "inverted_cdf"
        lower, upper = np.quantile(draws, ends, axis=0, weights=weights, method=method)
        columns = {"mean": mean.ravel(), "sd": sd.ravel(), "lower": lower.ravel(), "upper": upper.ravel()}
        return pd.DataFrame(columns, pd.MultiIndex.from_product([ids, names], names=[ids.name, "parameter"]))

    def _derived_values(self, function: Callable[[pd.Series], Any]) -> tuple[list[str], Array, None]:
        if not callable(function):
            raise SpecificationError(f"derived must be a function of one subject's parameters, not {function!r}.")
        series, n = self.model.table.series, len(self.model.data.subjects)
        names = list(as_series(function(series(self.values_at(0)[:, 0], "estimate"))).index)

        def numbers(values: Array) -> Array:
            result = function(series(values, "estimate"))
            return np.ravel([result[name] for name in names] if isinstance(result, dict) else result)

        draws = self.value_draws(draws=int(np.clip(MOST_CALLS // n, FEWEST_DRAWS, MOST_DRAWS)))
        return names, np.array([[numbers(own) for own in values.T] for values in draws], float), None
