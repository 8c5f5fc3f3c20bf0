"""Per-subject parameters: a subject's link coordinates are the population's, plus covariate effects and a Gaussian."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from driftline._autodiff import trace
from driftline._autodiff.algebra import zeros
from driftline.data.dataset import Dataset
from driftline.errors import SpecificationError
from driftline.spec.links import Values
from driftline.spec.parameterisation import Parameterisation
from driftline.spec.predictors import Predictors
from driftline.spec.specification import Specification
from driftline.spec.subject_outcomes import Equation, SubjectOutcome
from driftline.system import Array


class Hyperparameters(NamedTuple):
    """A population of subjects. Its cells are numbers or traced scalars."""

    link: Array  # the link coordinates of a subject with no effects, then the values of `Hierarchy.given`
    root: Array  # (effects, effects): root root' is their covariance
    slopes: Array  # (effects, terms), per SD of each predictor
    outcomes: Array  # the parameters of the subject outcomes

    @property
    def vector(self) -> Array:
        return np.concatenate([part.ravel() for part in self])


class Hierarchy:
    """``effects`` are the cells that vary; with ``by``, a cell's levels share one effect.

    ``slopes`` lists the pairs (effect, term) that `predictors` asks for. Effects correlate within ``blocks`` only.
    """

    def __init__(self, model: Specification, given: Collection[str] = ()) -> None:
        self.model, table, constraints = model, model.table, model.constraints
        if len(model.data.subjects) < 2:
            raise SpecificationError("varying parameters need subject=, and at least two subjects.")
        self.names = sorted(
            {name for key in constraints.varying for name in self._free(key, "varying")}, key=table.names.index
        )
        self.effects = list(dict.fromkeys(table.parameters[name].cell for name in self.names))
        self.effect_of = {name: self.effects.index(table.parameters[name].cell) for name in self.names}
        self.given = [name for name in given if name not in self.names]
        self.parameterisation = Parameterisation(model, "prior", self.given, self.names)
        links = {effect: self.parameterisation.link_of[name] for name, effect in self.effect_of.items()}
        self.links = [links[effect] for effect in range(len(self.effects))]
        self.blocks = self._blocks(constraints.correlated)

        formulas = [" + ".join(t) if isinstance(t, list | tuple) else t for t in constraints.predictors.values()]
        shifted = [self._shifted_by(key) for key in constraints.predictors]
        self.predictors = Predictors(formulas, model.data, "predictors")
        self.designs, self.terms = self.predictors.designs, self.predictors.terms
        self.centre, self.scale = self.predictors.centre, self.predictors.scale
        pairs = (
            (effect, self.terms.index(term))
            for effects, design in zip(shifted, self.designs, strict=True)
            for effect in effects
            for term in design.terms
            if term in self.terms
        )
        self.slopes = list(dict.fromkeys(pairs))
        self.outcomes = [SubjectOutcome(self, *each) for each in constraints.subject_outcomes.items()]
        self.outcome_names = [name for outcome in self.outcomes for name in outcome.names]

    def _free(self, key: str, role: str) -> list[str]:
        table = self.model.table
        names = [table.master[name] for name in table.select(key, role) if table.master[name] not in table.fixed]
        if not names:
            raise SpecificationError(f"{role}: {key} is fixed, so it cannot differ between subjects.")
        return names

    def _shifted_by(self, key: str) -> list[int]:
        names = self._free(key, "predictors")
        if others := [name for name in names if name not in self.names]:
            raise SpecificationError(f"predictors shift varying parameters: add {', '.join(others)} to varying.")
        return [self.effect_of[name] for name in names]

    def _blocks(self, correlated: bool | Sequence[Sequence[str]]) -> list[list[int]]:
        """An effect that is in none of the user's lists is a block of its own."""
        every = list(range(len(self.effects)))
        if not isinstance(correlated, Sequence):
            return [every] if correlated else [[effect] for effect in every]
        blocks: list[list[int]] = []
        for keys in correlated:
            block = set[int]()
            for key in keys:
                if not (names := [name for name in self._free(key, "correlated") if name in self.names]):
                    raise SpecificationError(f"correlated: {key} is the same for all subjects. Add it to varying.")
                block.update(self.effect_of[name] for name in names)
            if twice := block.difference(every):
                raise SpecificationError(f"correlated: {self.effects[min(twice)]} is in two lists. Join them.")
            blocks.append(sorted(block))
            every = [effect for effect in every if effect not in block]
        return sorted([*blocks, *([effect] for effect in every)])

    @cached_property
    def correlates(self) -> Array:
        """(effects, effects): whether two are in one block."""
        same = np.zeros((len(self.effects),) * 2, bool)
        for block in self.blocks:
            same[np.ix_(block, block)] = True
        return same

    @property
    def labels(self) -> list[str]:
        """Of a subject's own values: the effects, of which one that has a value in each phase is listed for each."""
        return list(dict.fromkeys(map(self.model.own_label, self.names)))

    @property
    def n_parameters(self) -> int:
        """The free ones of the model and of its population."""
        covariances = sum(len(block) * (len(block) + 1) // 2 for block in self.blocks)
        return len(self.model.table.estimated) + covariances + len(self.slopes) + len(self.outcome_names)

    def from_vector(self, vector: Array) -> Hyperparameters:
        """The reverse of `Hyperparameters.vector`."""
        V, n = len(self.effects), len(self.parameterisation.names) + len(self.given)
        link, root, slopes, outcomes = np.split(vector, np.cumsum([n, V * V, V * len(self.terms)]))
        return Hyperparameters(link, root.reshape(V, V), slopes.reshape(V, len(self.terms)), outcomes)

    def covariates(self, data: Dataset) -> Array:
        """(subjects, terms), standardised."""
        return self.predictors.standardised(data)

    def slope_matrix(self, slopes: Sequence[Any] | Array) -> Array:
        """(effects, terms)"""
        matrix = zeros(len(self.effects), len(self.terms))
        for place, slope in zip(self.slopes, slopes, strict=True):
            matrix[place] = slope
        return matrix

    def slope_list(self, matrix: Array) -> Array:
        """The reverse of `slope_matrix`."""
        return np.array([matrix[place] for place in self.slopes])

    def shifts(self, slopes: Array) -> Array:
        """Traced: what its predictors add to each effect of each subject."""
        return slopes @ np.array([trace.constant(each) for each in self.covariates(self.model.data).T], object)

    def values(self, link: Array, offsets: Array | None = None, guard: bool = True) -> Values:
        """The parameters at the population's ``link``, plus an offset per effect."""
        names = self.parameterisation.names
        u = [
            each + offsets[self.effect_of[name]] if offsets is not None and name in self.effect_of else each
            for name, each in zip(names, link, strict=False)
        ]
        return self.parameterisation.forward(u, dict(zip(self.given, link[len(names) :], strict=True)), guard)[0]

    @cached_property
    def position(self) -> Array:
        """(groups, effects): the coordinate to which an effect is added in a group, or -1 if none."""
        return self.position_in(self.model.groups)

    def position_in(self, groups: Sequence[Mapping[str, str]]) -> Array:
        table, at = self.model.table, {name: self.parameterisation.names.index(name) for name in self.names}
        return np.array([[at.get(table.resolve(cell, group), -1) for cell in self.effects] for group in groups])

    def of_own_group(self, link: Array, model: Specification | None = None) -> Array:
        """For each effect, the traced coordinate of each subject's group."""
        padded, model = [*link, 0.0], model or self.model
        columns = self.position_in(model.groups).T
        return np.array([trace.choose([padded[i] for i in column], model.group_of) for column in columns])

    @property
    def units(self) -> Array:
        """Of each effect's link scale, per unit of its coordinate."""
        return np.array([link.unit for link in self.links])

    def on_link_scale(self, coordinates: Array) -> Array:
        """Effects, along the first axis, from their coordinates."""
        return (coordinates.T * self.units + [link.on_link_scale()[1] for link in self.links]).T

    @property
    def slope_units(self) -> Array:
        """The same for each slope, per unit of its predictor."""
        return np.array([self.links[effect].unit / self.scale[term] for effect, term in self.slopes])

    @property
    def slope_names(self) -> list[str]:
        return [f"{self.effects[effect]}:{self.terms[term]}" for effect, term in self.slopes]

    # The subject outcomes

    def each_outcome(self, values: Array) -> Iterator[tuple[SubjectOutcome, Array]]:
        """With its own part of the parameters."""
        at = 0
        for outcome in self.outcomes:
            yield outcome, values[at : (at := at + len(outcome.names))]

    def outcomes_from_standard(self, link: Array, x: Array, given: Mapping[str, Any]) -> Array:
        """``x`` has a coordinate for each parameter that is not ``given``."""
        shares = np.bincount(self.model.group_of, minlength=len(self.model.groups)) / len(self.model.group_of)
        average = self.on_link_scale(shares @ np.append(link, 0.0)[self.position])
        named = dict(zip([name for name in self.outcome_names if name not in given], x, strict=True))
        return np.array([cell for each in self.outcomes for cell in each.from_standard(named, given, average)], object)

    def outcome_equations(self, values: Array, mean: Array, data: Dataset) -> list[Equation]:
        return [outcome.equation(own, mean, data) for outcome, own in self.each_outcome(values)]

    def outcomes_density(self, values: Array, coordinates: Array, data: Dataset) -> Any:
        """Traced: each subject's log density of those that are known, given the coordinates of its effects."""
        density = 0.0
        for _, residual, variance, is_known in self.outcome_equations(values, coordinates, data):
            density = density - 0.5 * is_known * (trace.log(2 * np.pi * variance) + residual * residual / variance)
        return density
