"""The formula's mean over a balanced grid of its columns, as weights on the parameters (Searle et al. 1980)."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from driftline.data.formula import grids
from driftline.errors import SpecificationError, suggest
from driftline.prediction.predictions import trend
from driftline.spec.groups import label
from driftline.spec.specification import Specification
from driftline.system import Array

POINTS = 12  # that stand for the values of a number


class MeanGrid:
    """``columns`` are those of the formula, and those that ``beta`` is ``by``."""

    def __init__(self, model: Specification) -> None:
        self.model, self.design, table = model, model.data.mean, model.table
        if self.design.earlier:
            raise SpecificationError("This result was saved with an earlier reading of formulas. Fit the model again.")
        self.cells = dict(zip(model.data.outcomes, table.blocks["beta"].cells, strict=True))
        self.cells = {name: cells for name, cells in self.cells.items() if name not in model.data.covariates}
        self.by = list(dict.fromkeys(table.column[cell] for cell in table.blocks["beta"].names if cell in table.column))
        self.columns = list(dict.fromkeys([*self.design.columns, *self.by]))
        self.rows = model.data.table[model.data.informative]

    def _is_factor(self, name: str) -> bool:
        return name in self.by or grids.is_factor([self.design], self.rows[name])

    def _usual(self) -> dict[str, list[Any]]:
        rows = self.rows
        return {
            name: grids.levels(rows[name]) if self._is_factor(name) else [rows[name].mean()] for name in self.columns
        }

    def _weights(self, grid: pd.DataFrame, outcome: str) -> Array:
        """(rows of the grid, names)"""
        table, X = self.model.table, self.design.matrix(grid)
        weights, levels = np.zeros((len(grid), len(table.names))), {name: grid[name].map(label) for name in self.by}
        for cell, term in zip(self.cells[outcome], X.T, strict=True):
            for name in table.select(cell) if isinstance(cell, str) else []:
                applies = cell not in table.column or levels[table.column[cell]] == table.parameters[name].level
                weights[:, table.names.index(table.master[name])] += term * np.asarray(applies)
        return weights

    def means(self, kept: Sequence[str], at: Mapping[str, Any]) -> tuple[pd.DataFrame, dict[str, Array]]:
        """The combinations of the ``kept`` columns; and for each outcome, the weights of their means."""
        if not isinstance(at, Mapping):
            raise SpecificationError(f'at must be a dict such as {{"week": [4, 12]}}, not {at!r}.')
        for name in [*kept, *at]:
            if name not in self.columns:
                raise SpecificationError(f"The mean does not depend on {name!r}. {suggest(name, self.columns)}")
        if len(set(kept)) < len(kept):
            raise SpecificationError(f"{kept[-1]!r} cannot be compared within itself. Give by= another column.")
        values = self._usual() | {name: grids.levels(self.rows[name]) for name in kept}
        for name, given in at.items():
            values[name] = list(dict.fromkeys(given if pd.api.types.is_list_like(given) else [given]))
            if name in self.by and (new := set(map(label, values[name])).difference(self.model.levels[name])):
                raise SpecificationError(f"at: the model has no parameters for {name} = {new.pop()}.")
        cells = grids.crossed({name: values[name] for name in kept})
        grid = grids.crossed({name: values[name] for name in [*kept, *self.columns]})
        weights = {name: self._weights(grid, name) for name in self.cells}
        return cells, {name: each.reshape(len(cells), -1, each.shape[1]).mean(axis=1) for name, each in weights.items()}

    def hypotheses(self) -> Iterator[tuple[str, Array]]:
        """For each term, its part of the grid's means that is orthogonal to all terms which do not contain it."""
        design, usual = self.design, self._usual()
        origins = list(map(frozenset, design.origins))
        offsets = {origin for origin, term in zip(origins, design.terms, strict=True) if term in design.offsets}
        for keys in dict.fromkeys(design.origins):
            if not (term := frozenset(keys)) or term in offsets:
                continue
            varied = {
                name for origin in origins if term <= origin for key in origin for name in design.variables[key].columns
            }
            own = {name for key in term for name in design.variables[key].columns}
            values = {name: each if name in varied or name in self.by else each[:1] for name, each in usual.items()}
            values |= {name: self._spread(name) for name in own if not self._is_factor(name)}
            grid = grids.crossed(values)
            X, is_own = design.matrix(grid), np.array([origin == term for origin in origins])
            others = _basis(X[:, [not term <= origin for origin in origins]])
            part = _basis(X[:, is_own])
            axes, sizes, _ = np.linalg.svd(part - others @ (others.T @ part), full_matrices=False)
            part = axes[:, sizes > 1e-9]
            title = ":".join(design.variables[key].label for key in keys)
            for outcome in self.cells:
                means = self._weights(grid, outcome)
                weights = part.T @ means
                weights *= np.abs(weights) > 1e-10 * np.linalg.norm(means, axis=0)
                yield title if len(self.cells) == 1 else f"{outcome}: {title}", weights

    def _spread(self, name: str) -> list[float]:
        """Values across the range of a number."""
        values = np.unique(self.rows[name].dropna().to_numpy(float))
        count = max(POINTS, 2 * max(map(self.design.origins.count, self.design.origins)))
        return list(np.quantile(values, np.linspace(0, 1, min(len(values), count))))

    @cached_property
    def _unknown(self) -> Array:
        """(names, aliased): the changes of the coefficients that leave the mean of the data as it is."""
        model, table = self.model, self.model.table
        if not table.aliased:
            return np.zeros((len(table.names), 0))
        free = [name for name in table.free if table.parameters[name].block == "beta"]
        zero, seen = dict.fromkeys(table.names, 0.0), model.data.panel.seen
        X = np.array([trend(model, table.vector(zero | {name: 1.0}))[seen] for name in [*free, *table.aliased]]).T
        changes = np.zeros((len(table.names), len(table.aliased)))
        changes[list(map(table.names.index, free))] = -np.linalg.lstsq(X[:, : len(free)], X[:, len(free) :])[0]
        changes[list(map(table.names.index, table.aliased))] = np.eye(len(table.aliased))
        return changes

    def is_estimable(self, weights: Array) -> Array:
        return (np.abs(weights @ self._unknown) <= 1e-8 * (np.abs(weights) @ np.abs(self._unknown) + 1e-4)).all(axis=1)

    def estimable_part(self, weights: Array) -> Array:
        """The combinations of these rows that the data can test: none needs an empty cell, or is fixed."""
        table = self.model.table
        if not self.is_estimable(weights).all():
            weights = linalg.null_space((weights @ self._unknown).T, 1e-8).T @ weights
        return _basis(weights[:, np.isin(table.names, table.estimated)]).T @ weights


def _basis(columns: Array) -> Array:
    size = np.linalg.norm(columns, axis=0)
    return linalg.orth(columns[:, size > 0] / size[size > 0], 1e-10) if size.any() else columns[:, :0]
