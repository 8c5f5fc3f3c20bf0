"""A population of subjects to simulate from: that of a fit, or the one that has the rows of a summary."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from driftline.errors import SpecificationError, listed, suggest
from driftline.mle.marginal.coordinates import Cholesky
from driftline.spec.hierarchy import Hierarchy, Hyperparameters
from driftline.spec.population import Population
from driftline.spec.result import is_fit
from driftline.spec.specification import Specification
from driftline.spec.table import is_spelt
from driftline.system import Array

ATTEMPTS = 100  # to draw each subject with admissible parameters


class TruePopulation(NamedTuple):
    population: Population
    values: Hyperparameters
    rows: pd.Series  # as a summary has them

    def draw(self, rng: np.random.Generator) -> tuple[Array, dict[str, Array]]:
        """The outcomes at the model's rows, and a value of each subject outcome per subject.

        The likelihood gives subjects with unstable dynamics no density, so those are drawn again.
        """
        hierarchy, (link, root, slopes, outcomes) = self.population.hierarchy, self.values
        model, data = hierarchy.model, hierarchy.model.data
        shift = hierarchy.covariates(data) @ slopes.T
        offsets, again = shift.copy(), np.ones(len(shift), bool)
        for _ in range(ATTEMPTS):
            offsets[again] = (shift + rng.standard_normal(shift.shape) @ root.T)[again]
            y = model.draw(self.population.values(link, offsets), rng)
            again = np.bincount(data.rows.subject, ~np.isfinite(y).all(axis=1)) > 0
            if not again.any():
                break
        effects = hierarchy.on_link_scale((np.append(link, 0.0)[hierarchy.position[model.group_of]] + offsets).T)
        columns = {}
        for outcome, own in hierarchy.each_outcome(outcomes):
            drawn = outcome.expected(own, effects, data) + np.sqrt(own[-1]) * rng.standard_normal(len(shift))
            columns[outcome.column] = np.where(np.isnan(outcome.observed(data)) & (outcome.n_known > 0), np.nan, drawn)
        return y, columns


def read(model: Specification, params: Any) -> TruePopulation | None:
    """The population that ``params`` describe; None if they are the parameters' values alone."""
    if isinstance(params, TruePopulation):
        return params
    if isinstance(params, pd.DataFrame) or not hasattr(params, "items") or not model.constraints.varying:
        return None
    if not any(str(key).startswith("sd(") for key, _ in params.items()):
        return None
    population = Population(Hierarchy(model))
    target = _rows(population, dict(params.items()))
    with np.errstate(all="ignore"):
        return TruePopulation(population, _matching(population, target), target)


def of_fit(fit: Any) -> TruePopulation | None:
    if not (is_fit(fit) and fit.subjects_differ):
        return None
    return TruePopulation(fit.population, fit.population_at(0), fit.summary()["estimate"])


def _rows(population: Population, params: Mapping[str, Any]) -> pd.Series:
    """A number for each row of a summary. Correlations and the slopes of predictors are 0 unless they are given."""
    table, further, own = population.table, population.further_rows, {}
    rows = pd.Series(np.nan, [*table.names, *further])
    rows[[name for name in further if not name.startswith(("sd(", "outcome"))]] = 0.0
    for key, value in params.items():
        names = [name for name in further if is_spelt(name, key) or is_spelt(_mirrored(name), key)]
        if not names and key.startswith("sd("):
            names = [name for each in table.select(key[3:-1]) if (name := f"sd({each})") in further]
        if names:
            rows[names] = np.nan_to_num(value) if key.startswith("corr(") else value  # undefined beside an SD of 0
        elif key.startswith(("sd(", "corr(", "outcome[", "outcome_variance[")):
            raise SpecificationError(f"params: the population has no {key!r}. {suggest(key, further)}")
        else:
            own[key] = value
    rows[table.names] = table.complete(own)
    if missing := list(rows.index[rows.isna()]):
        raise SpecificationError(f"params has no value for {listed(missing)}.")
    if negative := [name for name in further if name.startswith(("sd(", "outcome_variance[")) and rows[name] < 0]:
        raise SpecificationError(f"params: {listed(negative)} cannot be negative.")
    return rows


def _mirrored(name: str) -> str:
    return f"corr({', '.join(name[5:-1].split(', ')[::-1])})" if name.startswith("corr(") else name


def _matching(population: Population, target: pd.Series) -> Hyperparameters:
    """The rows are moments in the parameters' own units, so the population on the link scale has to be solved for."""
    hierarchy, n = population.hierarchy, len(target) - len(population.hierarchy.outcome_names)
    coordinates, wanted = Cholesky(hierarchy, list(range(len(hierarchy.effects)))), target.to_numpy()
    link = hierarchy.parameterisation.inverse(target.to_dict())
    if not np.isfinite(link).all():
        outside = [name for name, u in zip(hierarchy.parameterisation.names, link, strict=True) if not np.isfinite(u)]
        raise SpecificationError(f"params: with varying parameters, {listed(outside)} cannot have that value.")
    slopes = np.zeros((len(hierarchy.effects), len(hierarchy.terms)))
    guess = Hyperparameters(link, np.diag(0.3 * coordinates.scale), slopes, wanted[n:])
    start = coordinates.of(guess)
    rows = np.array([population.rows(coordinates.population(x)) for x in [start, *(start + 0.1 * np.eye(len(start)))]])
    size = np.linalg.norm(rows[1:] - rows[0], axis=0) + 1e-9 * np.abs(wanted) + 1e-300  # of a small step in each row
    size[target.index.isin(population.table.pinned)] = np.inf  # they differ from 0 by rounding alone
    vanished = [name[3:-1] for name in population.further_rows if name.startswith("sd(") and target[name] == 0]
    varies = ~np.isin(np.arange(len(hierarchy.effects)), [hierarchy.effect_of[name] for name in vanished])

    def at(x: Array) -> Hyperparameters:
        values = coordinates.population(x)
        return values._replace(root=values.root * varies[:, None], outcomes=wanted[n:])

    def misfit(x: Array) -> Array:
        return np.nan_to_num((population.rows(at(x)) - wanted) / size)

    best = optimize.least_squares(misfit, start, max_nfev=60)
    if (off := np.abs(best.fun) > 0.01).any():
        raise SpecificationError(
            "params: no population that is normal on the link scale has these values of "
            f"{listed(list(target.index[off]))}. Check that the correlations fit together, and the dynamics are stable."
        )
    return at(best.x)
