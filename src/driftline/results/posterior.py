"""Posterior (or prior) draws."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from driftline import display, notebook
from driftline.bayes import convergence
from driftline.errors import SpecificationError
from driftline.results.common import Analyses
from driftline.spec import link_scale
from driftline.spec.hierarchy import Hierarchy, Hyperparameters
from driftline.spec.population import Population
from driftline.spec.result import MOST_DRAWS, Interval, summarised
from driftline.spec.specification import Specification
from driftline.system import Array

if TYPE_CHECKING:
    import xarray as xr

FURTHER_ROWS = {"sd": "sd({})", "slope": "{}", "corr": "corr({})", "outcome": "{}"}


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Analyses):
    """Posterior draws, from `Model.sample`."""

    kind = "posterior"

    # The tree is as `recording.record` makes it. Where parameters vary, ``values`` are the population's means.
    model: Specification
    tree: "xr.DataTree"
    notes: list[str]

    def __getstate__(self) -> dict[str, Any]:
        """`population` is large; it is made again when it is needed."""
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
            if table.master[name] not in table.fixed and name not in table.pinned
        }
        for kind, pattern in FURTHER_ROWS.items():
            if (name := f"population_{kind}") in posterior.data_vars:
                rows = map(pattern.format, posterior[f"{name}_of"].to_numpy())
                columns |= dict(zip(rows, self.flat(f"posterior/{name}").T, strict=True))
        index = pd.MultiIndex.from_product(
            [posterior["chain"].to_numpy(), posterior["draw"].to_numpy()], names=["chain", "draw"]
        )
        return pd.DataFrame(columns, index=index).rename_axis(columns="parameter")

    @cached_property
    def _link_draws(self) -> pd.DataFrame:
        names = self.model.table.names
        if self.subjects_differ:
            rows = [self.population.link_rows(self.population_at(draw)) for draw in range(self.n_draws)]
            names = [*names, *self.population.further_rows]
        else:
            program = link_scale.program(self.model)
            rows = [program(values)[:, 0] for values in self.value_matrix]
        return pd.DataFrame(np.array(rows), self.draws.index, names)[self.draws.columns]

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """Bulk and tail effective sample sizes, and the rank-normalised R-hat, by parameter."""
        return _diagnostics(self.draws)

    def summary(self, level: float = 0.95, scale: str = "natural") -> pd.DataFrame:
        """A row per population-level parameter: its mean, SD, median, equal-tailed interval, and diagnostics.

        For a varying parameter, its name is its mean over the subjects, and ``name:x`` its slope on the predictor x,
        which for groups is the difference between their means. ``sd(name)`` and ``corr(a, b)`` are the SD and the
        correlation of what the predictors leave unexplained.

        Parameters
        ----------
        level : float
            The probability of the interval.
        scale : {"natural", "link"}
            The parameters' own units, or their link scales: the log of a variance, the log of minus an auto-effect.
            There, a parameter's row is its intercept, at predictors of 0.

        Returns
        -------
        data frame
            `mean`, `sd`, `median`, `lower`, `upper`, `ess_bulk`, `ess_tail` and `r_hat`.
        """
        draws = self._link_draws if link_scale.is_link(scale) else self.draws
        mean, sd, lower, upper = summarised(draws.to_numpy(), level)
        columns = {"mean": mean, "sd": sd, "median": draws.median(), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, draws.columns).join(
            self.diagnostics if draws is self.draws else _diagnostics(draws)
        )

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
    def pareto_k(self) -> float | None:
        """With ``family`` or ``limits``, how reliably the approximate likelihood was corrected: well, if below 0.7."""
        k = self.tree["by_name"].attrs.get("pareto_k")
        return None if k is None else float(k)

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

    def _derived(
        self, evaluate: Callable[[pd.Series], pd.Series], level: float, scale: str = "natural"
    ) -> pd.DataFrame:
        table = self.model.table
        also = [name for name in self.draws if name not in table.parameters]
        if link_scale.is_link(scale):
            values = self._link_draws.reindex(columns=[*table.names, *also]).to_numpy()
        else:
            values = np.hstack([self.value_matrix, self.draws[also].to_numpy()])
        results = [evaluate(table.series(values[draw], "estimate", also)) for draw in self.thinned(MOST_DRAWS)]
        return pd.DataFrame(summarised(np.array(results, float), level)._asdict(), index=results[0].index)

    # Subjects

    @property
    def n_draws(self) -> int:
        return len(self.value_matrix)

    @cached_property
    def population(self) -> Population:
        self._require_varying()
        if not self.model.constraints.varying:
            raise SpecificationError(
                "These draws have values for the subjects in the data, and no population to draw a new subject from "
                "or to give a link scale."
            )
        coordinates = list(self.tree["by_name"]["coordinate"].to_numpy())
        given = coordinates[len(coordinates) - int(self.tree["by_name"].attrs["n_given"]) :]
        return Population(Hierarchy(self.model, given))

    def _own_values(self) -> tuple[list[str], Array, None]:
        effects = self.population.hierarchy.labels if self.model.constraints.varying else self._moving
        draws = self.flat("posterior/subject_values")
        return effects, draws[:, :, [self._moving.index(cell) for cell in effects]], None

    @cached_property
    def _moving(self) -> list[str]:
        return list(self.tree["posterior"]["subject_parameter"].to_numpy())

    @cached_property
    def _subject_matrix(self) -> tuple[Array, Array, Array]:
        """The draws (draws, subjects, moving cells); the names that read them, and the cell that each reads."""
        cells = list(map(self.model.own_label, self.model.table.names))
        names = np.flatnonzero(np.isin(cells, self._moving))
        return (
            self.flat("posterior/subject_values"),
            names,
            np.array([self._moving.index(cells[i]) for i in names]),
        )

    def values_at(self, draw: int) -> Array:
        if not self.subjects_differ:
            return self.value_matrix[draw]
        own, names, cells = self._subject_matrix
        values = np.repeat(self.value_matrix[draw][:, None], own.shape[1], axis=1)
        values[names] = own[draw].T[cells]
        return values

    def population_at(self, draw: int) -> Hyperparameters:
        return Hyperparameters(*(each[draw] for each in self._populations))

    @cached_property
    def _populations(self) -> tuple[Array, ...]:
        hierarchy, root = self.population.hierarchy, self.flat("by_name/link_root")
        slopes = self.flat("by_name/link_slopes") if hierarchy.terms else root[:, :, :0]
        outcomes = self.flat("posterior/population_outcome") if hierarchy.outcomes else root[:, 0, :0]
        return self.flat("by_name/link"), root, slopes, outcomes

    def propagate(self, function: Callable[[Array], Any], level: float = 0.95, subject: int | None = None) -> Interval:
        own = subject is not None and self.subjects_differ
        each = (
            self.values_at(draw)[:, subject] if own else self.value_matrix[draw] for draw in self.thinned(MOST_DRAWS)
        )
        return summarised(np.array([function(values) for values in each], float), level)

    def propagate_subjects(self, function: Callable[[Array], Any], level: float = 0.95) -> Interval:
        if not self.subjects_differ:
            return super().propagate_subjects(function, level)
        return summarised(np.array([function(values) for values in self.value_draws(draws=MOST_DRAWS)], float), level)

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


def _diagnostics(frame: pd.DataFrame) -> pd.DataFrame:
    from arviz_stats.base import array_stats

    draws = frame.to_numpy().T.reshape(frame.shape[1], *frame.index.levshape)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        columns = {
            "ess_bulk": array_stats.ess(draws, method="bulk"),
            "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
            "r_hat": array_stats.rhat(draws) if draws.shape[1] > 1 else np.nan,
        }
    return pd.DataFrame(columns, index=frame.columns)
