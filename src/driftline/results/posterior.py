"""Posterior (or prior) draws."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from driftline import display, notebook
from driftline.bayes import convergence
from driftline.errors import SpecificationError, tails
from driftline.results.common import Analyses
from driftline.spec.hierarchy import Hierarchy
from driftline.spec.result import MOST_DRAWS, Interval
from driftline.spec.specification import Specification
from driftline.system import Array

if TYPE_CHECKING:
    import xarray as xr

    from driftline.bayes.population import Population


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Analyses):
    """Posterior draws, from `Model.sample`."""

    kind = "posterior"

    # The tree is as `recording.record` makes it. Where parameters vary, ``values`` are the population's means.
    model: Specification
    tree: "xr.DataTree"
    notes: list[str]

    def __getstate__(self) -> dict[str, Any]:
        """`population` holds closures, which cannot be pickled; it is made again when it is needed."""
        return {name: value for name, value in vars(self).items() if name != "population"}

    def flat(self, path: str) -> Array:
        """A variable of the tree, with chains and draws on one axis."""
        array = np.ascontiguousarray(self.tree[path])  # a sum's last digit depends on the order in memory
        return array.reshape(-1, *array.shape[2:])

    @cached_property
    def value_matrix(self) -> Array:
        """(draws, names)"""
        return self.flat("by_name/parameters")

    @cached_property
    def values(self) -> Array:  # type: ignore[override]
        return self.value_matrix[0] + (self.value_matrix - self.value_matrix[0]).mean(axis=0)

    @cached_property
    def draws(self) -> pd.DataFrame:
        """A row per draw, and a column for each population-level parameter that is not fixed."""
        table, posterior = self.model.table, self.tree["posterior"]
        columns = {
            name: each
            for name, each in zip(table.names, self.value_matrix.T, strict=True)
            if table.master[name] not in table.fixed
        }
        for kind, pattern in {"sd": "sd({})", "slope": "{}", "corr": "corr({})"}.items():
            if (name := f"population_{kind}") in posterior.data_vars:
                rows = map(pattern.format, posterior[f"{name}_of"].to_numpy())
                columns |= dict(zip(rows, self.flat(f"posterior/{name}").T, strict=True))
        index = pd.MultiIndex.from_product(
            [posterior["chain"].to_numpy(), posterior["draw"].to_numpy()], names=["chain", "draw"]
        )
        return pd.DataFrame(columns, index=index).rename_axis(columns="parameter")

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """Bulk and tail effective sample sizes, and the rank-normalised R-hat, by parameter."""
        from arviz_stats.base import array_stats

        draws = self.draws.to_numpy().T.reshape(self.draws.shape[1], *self.draws.index.levshape)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            columns = {
                "ess_bulk": array_stats.ess(draws, method="bulk"),
                "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
                "r_hat": array_stats.rhat(draws) if draws.shape[1] > 1 else np.nan,
            }
        return pd.DataFrame(columns, index=self.draws.columns)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row per population-level parameter: its mean, SD, median, equal-tailed interval, and diagnostics.

        For a varying parameter, its name is its mean over the subjects, and ``name:x`` its slope on the predictor x,
        which for groups is the difference between their means. ``sd(name)`` and ``corr(a, b)`` are the SD and the
        correlation of what the predictors leave unexplained. All are in the parameters' own units.

        Parameters
        ----------
        level : float
            The probability of the interval.

        Returns
        -------
        data frame
            `mean`, `sd`, `median`, `lower`, `upper`, `ess_bulk`, `ess_tail` and `r_hat`.
        """
        mean, sd, lower, upper = _summarised(self.draws.to_numpy(), level)
        columns = {"mean": mean, "sd": sd, "median": self.draws.median(), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, self.draws.columns).join(self.diagnostics)

    @property
    def divergent(self) -> Array:
        """Whether each draw diverged. Not every sampler can."""
        if "sample_stats" not in self.tree.children or "diverging" not in self.tree["sample_stats"]:
            return np.zeros(len(self.value_matrix), bool)
        return self.flat("sample_stats/diverging").astype(bool)

    @property
    def subjects_differ(self) -> bool:
        return "subject_values" in self.tree["posterior"].data_vars

    @property
    def is_imported(self) -> bool:
        """Whether the draws are those of a model that the user wrote in PyMC."""
        return "imported" in self.tree["by_name"].attrs

    def diagnose(self) -> list[str]:
        divergent = self.divergent
        suspect = None
        if 2 < divergent.sum() < len(divergent):
            suspect = str((self.draws.rank(pct=True)[divergent].mean() - 0.5).abs().idxmax())
        return list(convergence.on_draws(self.model, self.draws, self.diagnostics, int(divergent.sum()), suspect))

    def _derived(self, evaluate: Callable[[pd.Series], pd.Series], level: float) -> pd.DataFrame:
        table = self.model.table
        population = self.draws.drop(columns=table.names, errors="ignore")
        values, also = np.hstack([self.value_matrix, population.to_numpy()]), list(population.columns)
        results = [evaluate(table.series(values[draw], "estimate", also)) for draw in self.thinned(MOST_DRAWS)]
        return pd.DataFrame(_summarised(np.array(results, float), level)._asdict(), index=results[0].index)

    # Subjects

    @cached_property
    def population(self) -> "Population":
        from driftline.bayes.population import Population

        if self.subjects_differ and not self.model.constraints.varying:
            raise SpecificationError(
                "These draws have values for the subjects in the data, and no population to draw a new subject from."
            )
        if not self.model.constraints.varying:
            raise SpecificationError("No parameter of this model varies between subjects: see varying=.")
        coordinates = list(self.tree["by_name"]["coordinate"].to_numpy())
        given = coordinates[len(coordinates) - int(self.tree["by_name"].attrs["n_given"]) :]
        return Population(Hierarchy(self.model, given))

    def subjects(self, level: float | None = None) -> pd.DataFrame:
        """Each subject's posterior means of the varying parameters.

        Parameters
        ----------
        level : float, optional
            The probability of an interval, such as 0.95, if you want one.

        Returns
        -------
        data frame
            A row per subject and a column per parameter. With ``level``, a row per subject and parameter, with
            `mean`, `sd`, `lower` and `upper`.
        """
        ids, without_population = self.model.data.subjects, self.subjects_differ and not self.model.constraints.varying
        effects = self._moving if without_population else self.population.hierarchy.effects
        draws = self.flat("posterior/subject_values")[:, :, [self._moving.index(cell) for cell in effects]]
        if level is None:
            return pd.DataFrame(draws.mean(axis=0), index=ids, columns=pd.Index(effects, name="parameter"))
        columns = dict(zip(["mean", "sd", "lower", "upper"], map(np.ravel, _summarised(draws, level)), strict=True))
        return pd.DataFrame(columns, pd.MultiIndex.from_product([ids, effects], names=[ids.name, "parameter"]))

    @cached_property
    def _moving(self) -> list[str]:
        return list(self.tree["posterior"]["subject_parameter"].to_numpy())

    @cached_property
    def _subject_matrix(self) -> tuple[Array, Array, Array]:
        """The draws (draws, subjects, moving cells); the names that read them, and the cell that each reads."""
        cells = [parameter.cell for parameter in self.model.table.parameters.values()]
        names = np.flatnonzero(np.isin(cells, self._moving))
        return (
            self.flat("posterior/subject_values"),
            names,
            np.array([self._moving.index(cells[i]) for i in names]),
        )

    def values_at(self, draw: int) -> Array:
        """(names,), or (names, subjects) where parameters vary."""
        if not self.subjects_differ:
            return self.value_matrix[draw]
        own, names, cells = self._subject_matrix
        values = np.repeat(self.value_matrix[draw][:, None], own.shape[1], axis=1)
        values[names] = own[draw].T[cells]
        return values

    def new_subjects(self, draw: int, covariates: Array, z: Array) -> Array:
        """(names, subjects): from one draw's population, for standardised covariates and standard normal effects."""
        link, root, slopes = (each[draw] for each in self._link)
        return self.population.values(link, covariates @ slopes.T + z @ root.T)

    @cached_property
    def _link(self) -> tuple[Array, Array, Array]:
        root = self.flat("by_name/link_root")
        slopes = self.flat("by_name/link_slopes") if self.population.hierarchy.terms else root[:, :, :0]
        return self.flat("by_name/link"), root, slopes

    def thinned(self, draws: int) -> Array:
        """The numbers of at most so many draws, evenly spread."""
        return np.linspace(0, len(self.value_matrix) - 1, min(draws, len(self.value_matrix))).round().astype(int)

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

    def propagate(self, function: Callable[[Array], Any], level: float = 0.95, subject: int | None = None) -> Interval:
        own = subject is not None and self.subjects_differ
        each = (
            self.values_at(draw)[:, subject] if own else self.value_matrix[draw] for draw in self.thinned(MOST_DRAWS)
        )
        return _summarised(np.array([function(values) for values in each], float), level)

    def propagate_subjects(self, function: Callable[[Array], Any], level: float = 0.95) -> Interval:
        if not self.subjects_differ:
            return super().propagate_subjects(function, level)
        return _summarised(np.array([function(values) for values in self.value_draws(draws=MOST_DRAWS)], float), level)

    @cached_property
    def idata(self) -> "xr.DataTree":
        """The draws for ArviZ, with the log-likelihood of each occasion given all others, for ``az.loo``."""
        from driftline.bayes import pointwise

        return pointwise.with_log_likelihood(self)

    def posterior_predictive(self, draws: int = 200, seed: int | None = None) -> "xr.DataTree":
        """The same subjects' outcomes drawn anew, as ArviZ's ``posterior_predictive`` group.

        ``y`` is the vector of the observed values, labelled by ``row`` and ``outcome``.

        Parameters
        ----------
        draws : int
            The number of data sets, up to the number of draws that the posterior has.
        seed : int, optional
            Makes the draws repeatable.

        Returns
        -------
        xarray.DataTree
            The groups `posterior_predictive` and `observed_data`.
        """
        from driftline.bayes import predictive

        return predictive.from_posterior(self, draws, seed)

    def __repr__(self) -> str:
        return display.result_text(self, display.posterior_line(self))

    def _repr_html_(self) -> str:
        return notebook.result_html(self, display.posterior_line(self))


def _summarised(draws: Array, level: float) -> Interval:
    with np.errstate(invalid="ignore"):
        return Interval(draws.mean(axis=0), draws.std(axis=0), *np.quantile(draws, tails(level), axis=0))
