"""Per-subject parameters: a subject's link coordinates are the population's, plus covariate effects and a Gaussian."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from driftline._autodiff import trace
from driftline._autodiff.algebra import zeros
from driftline.data.dataset import Dataset
from driftline.data.formula import Design
from driftline.errors import DataError, SpecificationError
from driftline.spec.links import Values
from driftline.spec.parameterisation import Parameterisation
from driftline.spec.specification import Specification
from driftline.system import Array


class Hierarchy:
    """``effects`` are the cells that vary; with ``by``, a cell's levels share one effect.

    ``slopes`` lists the pairs (effect, term) that `predictors` asks for. Covariates are standardised.
    """

    def __init__(self, model: Specification, given: Collection[str] = ()) -> None:
        self.model, table = model, model.table
        if len(model.data.subjects) < 2:
            raise SpecificationError("varying parameters need subject=, and at least two subjects.")
        self.names = sorted(
            {name for key in model.constraints.varying for name in self._free(key, "varying")},
            key=table.names.index,
        )
        self.effects = list(dict.fromkeys(table.parameters[name].cell for name in self.names))
        self.effect_of = {name: self.effects.index(table.parameters[name].cell) for name in self.names}
        self.given = [name for name in given if name not in self.names]
        self.parameterisation = Parameterisation(model, "prior", self.given, self.names)
        links = {effect: self.parameterisation.link_of[name] for name, effect in self.effect_of.items()}
        self.links = [links[effect] for effect in range(len(self.effects))]

        self.designs: list[Design] = []
        self.terms: list[str] = []
        self.slopes: list[tuple[int, int]] = []  # effect, term
        for key, text in model.constraints.predictors.items():
            self._add_predictor(self._free(key, "predictors"), text)
        raw = self._raw_covariates(model.data)
        self.centre, self.scale = raw.mean(axis=0), raw.std(axis=0)
        for term in np.flatnonzero(~(self.scale > 1e-13 * np.abs(self.centre))):
            raise DataError(f"The predictor {self.terms[term]!r} is the same for all subjects.")

    def _free(self, key: str, role: str) -> list[str]:
        table = self.model.table
        names = [table.master[name] for name in table.select(key, role) if table.master[name] not in table.fixed]
        if not names:
            raise SpecificationError(f"{role}: {key} is fixed, so it cannot differ between subjects.")
        return names

    def _add_predictor(self, names: list[str], text: Any) -> None:
        if others := [name for name in names if name not in self.names]:
            raise SpecificationError(f"predictors shift varying parameters: add {', '.join(others)} to varying.")
        design, _ = Design.build(
            " + ".join(text) if isinstance(text, list | tuple) else text,
            self.model.data.baseline,
            intercept=False,
        )
        self.designs.append(design)
        terms = [term for term in design.terms if term != "Intercept"]
        self.terms += [term for term in terms if term not in self.terms]
        pairs = [(self.effect_of[name], self.terms.index(term)) for name in names for term in terms]
        self.slopes = list(dict.fromkeys(self.slopes + pairs))

    def _raw_covariates(self, data: Dataset) -> Array:
        columns: dict[str, Array] = {}
        for design in self.designs:
            for name in design.columns:
                data.per_subject(name, "predictors")
            columns |= dict(zip(design.terms, design.matrix(data.baseline).T, strict=True))
        for term in (term for term in self.terms if not np.isfinite(columns[term]).all()):
            raise DataError(f"The predictor {term!r} is infinite or undefined for some subjects.")
        return np.array([columns[term] for term in self.terms]).reshape(len(self.terms), len(data.subjects)).T

    def covariates(self, data: Dataset) -> Array:
        """(subjects, terms)"""
        return (self._raw_covariates(data) - self.centre) / self.scale

    def slope_matrix(self, slopes: Sequence[Any] | Array) -> Array:
        """(effects, terms)"""
        matrix = zeros(len(self.effects), len(self.terms))
        for place, slope in zip(self.slopes, slopes, strict=True):
            matrix[place] = slope
        return matrix

    def shifted(self, u: Array, offsets: Array, given: Mapping[str, Any]) -> Values:
        """The parameters at the population's link coordinates ``u`` plus an offset per effect."""
        own = [
            each + offsets[self.effect_of[name]] if name in self.effect_of else each
            for name, each in zip(self.parameterisation.names, u, strict=True)
        ]
        return self.parameterisation.forward(own, given)[0]

    @cached_property
    def position(self) -> Array:
        """(groups, effects): the coordinate to which an effect is added in a group, or -1 if none."""
        table, at = self.model.table, {name: self.parameterisation.names.index(name) for name in self.names}
        return np.array(
            [[at.get(table.resolve(cell, group), -1) for cell in self.effects] for group in self.model.groups]
        )

    def of_own_group(self, u: Array) -> Array:
        """For each effect, the traced population coordinate of each subject's group."""
        padded = [*u, 0.0]
        return np.array([trace.choose([padded[i] for i in column], self.model.group_of) for column in self.position.T])

    @property
    def units(self) -> Array:
        """Of each effect's link scale, per unit of its coordinate."""
        return np.array([link.unit for link in self.links])

    @property
    def slope_units(self) -> Array:
        """The same for each slope, per unit of its predictor."""
        return np.array([self.links[effect].unit / self.scale[term] for effect, term in self.slopes])

    @property
    def slope_names(self) -> list[str]:
        return [f"{self.effects[effect]}:{self.terms[term]}" for effect, term in self.slopes]
