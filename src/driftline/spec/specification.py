"""Dynamics on a data set, under constraints: from parameter values to matrices, likelihood, moments and draws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from driftline import dense
from driftline._autodiff import trace
from driftline._autodiff.program import Program
from driftline.data import frames, ties
from driftline.data.dataset import Dataset
from driftline.dense import banded
from driftline.errors import DataError, SpecificationError, suggest
from driftline.kalman.augment import Layout, pack
from driftline.kalman.engine import Engine, readers
from driftline.kalman.total import Total
from driftline.latent import importance
from driftline.latent.engine import LatentEngine, LatentTotal
from driftline.spec import conditioning
from driftline.spec.regression import Regression
from driftline.spec.table import Table
from driftline.system import Array, Moments, Panel, System

if TYPE_CHECKING:
    from driftline.dynamics.base import Dynamics
    from driftline.dynamics.declarations import Options
    from driftline.results import Fit, Posterior

ENGINES = ("kalman", "dense", "banded")


@dataclass(frozen=True)
class Constraints:
    """The constructors' keywords that say how parameters are shared, and what is believed about them."""

    fixed: Mapping[str, Any] = field(default_factory=dict)
    equal: Sequence[Sequence[str]] = ()
    by: Mapping[str, str] = field(default_factory=dict)
    varying: Sequence[str] = ()
    predictors: Mapping[str, str] = field(default_factory=dict)
    correlated: bool | Sequence[Sequence[str]] = True
    subject_outcomes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    priors: Any = None


class Specification:
    """``values`` is an array with a value for each of ``table.names``: (names,), or (names, subjects).

    A ``conditional`` model takes each subject's first rows as given. Models never change: see `derive`.
    """

    _STATE = ("dynamics", "data", "constraints", "conditional", "levels", "table", "recipe")
    _result_types: tuple[type[Fit], type[Posterior]]  # the classes have every analysis, so `Model` names them
    recipe: Any = None

    def __init__(self, dynamics: Dynamics, constraints: Constraints) -> None:
        self.dynamics, self.data, self.constraints, self.conditional = dynamics, dynamics.data, constraints, False
        self._find_levels()
        self._make_table()
        self._refuse_ties()

    def derive(
        self,
        *,
        data: Dataset | None = None,
        rescale: bool = False,
        options: Options | None = None,
        conditional: bool | None = None,
        **constraints: Any,
    ) -> Self:
        """The same model on other data, or under other constraints. The columns of the design keep their meaning.

        By default the parameters keep their names, units and priors, so that a result applies to the new model. To be
        fitted, it needs ``rescale``: it then takes its groups, starts and default priors from ``data``, and may take
        other ``options``.
        """
        if not constraints.get("varying", True):  # and so goes all that is said of the population
            constraints |= {"predictors": {}, "correlated": True, "subject_outcomes": {}}
        other = object.__new__(type(self))
        vars(other).update(self.__getstate__())
        other.constraints = replace(self.constraints, **constraints)
        other.data = self.data if data is None else data
        other.conditional = self.conditional if conditional is None else conditional
        if rescale:
            other.dynamics = self.dynamics.on(other.data, options or self.dynamics.options)
        if rescale or "by" in constraints:
            other._find_levels()
        if rescale or constraints.keys() & {"fixed", "equal", "by"}:
            other._make_table()
        if rescale:
            other._refuse_ties()
        return other

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._STATE}

    def new_fit(self, *fields: Any, **named: Any) -> Fit:
        return self._result_types[0](self, *fields, **named)

    def new_posterior(self, tree: Any, notes: list[str]) -> Posterior:
        return self._result_types[1](self, tree, notes)

    def _find_levels(self) -> None:
        self.levels = {
            column: [_label(level) for level in frames.sorted_levels(self.data.per_subject(column, "by"))]
            for column in self.constraints.by.values()
        }

    def _refuse_ties(self) -> None:
        errors = np.array(self.instances(np.diag(self.dynamics.blocks["error"].cells)))
        ties.refuse_exact(self.data, exact=(errors == 0).any(axis=0) & bool(self.dynamics.states))

    def _make_table(self) -> None:
        blocks, constraints = list(self.dynamics.blocks.values()), self.constraints
        table = self.table = Table(blocks, constraints.fixed, constraints.equal, constraints.by, self.levels)
        table.fixed = table.read(self.dynamics.implied, "paths") | table.fixed
        for region in (region for region in self.dynamics.regions if region.kind in ("noise", "covariance")):
            for cells in self.instances(region.cells):
                for i, variance in enumerate(np.diag(cells)):
                    if not isinstance(variance, str) and variance < 0:
                        raise SpecificationError(
                            f"{region.cells[i, i]} is a variance, and cannot be fixed at {variance:g}."
                        )
                    table.fixed |= {cell: 0.0 for cell in cells[i] if isinstance(cell, str) and variance == 0}
        varying = {name for key in constraints.varying for name in table.select(key, "varying")}
        for cell in self.dynamics.ordinal_intercepts:  # with groups, the others' intercepts are differences
            if (name := table.master[table.select(cell)[0]]) in varying:
                table.pinned.append(name)
            else:
                table.fixed.setdefault(name, 0.0)
        table.aliased = self.regression.aliased(
            [name for name in table.estimated if table.parameters[name].block == "beta"]
        )
        table.fixed |= dict.fromkeys(table.aliased, 0.0)

    # Groups: subjects with the same levels of the ``by`` columns

    @cached_property
    def _grouping(self) -> tuple[list[dict[str, str]], Array]:
        codes = np.zeros((len(self.data.subjects), len(self.levels)), int)
        for k, (column, levels) in enumerate(self.levels.items()):
            labels = self.data.per_subject(column, "by").map(_label).astype(object)
            if new := sorted(set(labels) - set(levels)):
                raise DataError(f"The model has no parameters for {column} = {new[0]}. {suggest(new[0], levels)}")
            codes[:, k] = labels.map({level: i for i, level in enumerate(levels)})
        if not self.levels:
            return [{}], np.zeros(len(codes), int)
        distinct, group_of = np.unique(codes, axis=0, return_inverse=True)
        return [
            {column: self.levels[column][i] for column, i in zip(self.levels, row, strict=True)} for row in distinct
        ], group_of

    @property
    def groups(self) -> list[dict[str, str]]:
        return self._grouping[0]

    @property
    def group_of(self) -> Array:
        return self._grouping[1]

    def instances(self, cells: Array) -> list[Array]:
        """The distinct forms that these cells take in the groups: free parameters' names, and numbers."""
        table = self.table
        forms = dict.fromkeys(tuple(table.resolve(cell, group) for cell in cells.flat) for group in self.groups)
        return [np.array([table.fixed.get(c, c) for c in form], dtype=object).reshape(cells.shape) for form in forms]

    @cached_property
    def regression(self) -> Regression:
        return Regression(self)

    @property
    def slowest_rate(self) -> float:
        """A decay that is too slow for these data to tell from none."""
        scales = self.dynamics.scales
        return 0.25 / max(scales.span, 50 * scales.gap)

    @cached_property
    def mean_parameters(self) -> list[str]:
        """The free parameters that enter the mean, linearly, and nothing else."""
        table, blocks = self.table, self.dynamics.blocks.values()
        others = {
            cell for block in blocks if block.name not in ("beta", "input", "initial_mean") for cell in block.names
        }
        tied = {table.master[name] for name, parameter in table.parameters.items() if parameter.cell in others}
        return [name for name in table.free if name not in tied]

    def roots(self, values: Array) -> Array:
        """The eigenvalues of the drift, of all groups."""
        drifts = np.array([self.system(values, group).drift for group in range(len(self.groups))])
        return np.linalg.eigvals(drifts).ravel() if np.isfinite(drifts).all() else np.array([np.nan])

    def frequency(self, values: Array) -> float:
        """The angular frequency of the fastest oscillation in continuous time; otherwise 0."""
        return float(np.nan_to_num(self.roots(values).imag).max(initial=0)) if self.dynamics.continuous else 0.0

    # From values to matrices

    def _system(self, cells: Mapping[str, Any]) -> System:
        system = self.dynamics.system(cells)
        return conditioning.system(self.dynamics, system) if self.conditional else system

    @cached_property
    def cells(self) -> list[str]:
        return list(dict.fromkeys(parameter.cell for parameter in self.table.parameters.values()))

    def cell_options(self, values: Mapping[str, Any]) -> dict[str, list[Any]]:
        """Each cell's value in each group, from values by master name."""
        return {cell: [values[self.table.resolve(cell, group)] for group in self.groups] for cell in self.cells}

    def cell_values(self, values: Array, group: Mapping[str, str]) -> dict[str, Any]:
        """Each cell's value in one of `groups`."""
        by_name = dict(zip(self.table.names, values, strict=True))
        return {cell: by_name[self.table.resolve(cell, group)] for cell in self.cells}

    def traced_system(self, values: Mapping[str, Any]) -> System:
        """Every subject's matrices at once, from traced values by master name."""
        options = self.cell_options(values)
        return self._system({cell: trace.choose(each, self.group_of) for cell, each in options.items()})

    def system(self, values: Array, group: int = 0) -> System:
        """The matrices of one group, as arrays of numbers."""
        system = self._system(self.cell_values(values, self.groups[group]))
        arrays: Any = {name: a.astype(float) for name, a in vars(system).items() if isinstance(a, np.ndarray)}
        return replace(system, **arrays)

    def systems(self, values: Array) -> list[System]:
        if values.ndim == 2:
            return [self.system(each, group) for each, group in zip(values.T, self.group_of, strict=True)]
        of_group = [self.system(values, group) for group in range(len(self.groups))]
        return [of_group[group] for group in self.group_of]

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self._system(dict(zip(self.cells, trace.inputs(range(len(self.cells))), strict=True))))

    def record(self, values: Mapping[str, Any], n_inputs: int, also: Sequence[Any] = ()) -> Program:
        """The program for the packed systems of traced values, followed by the scalars in ``also``."""
        system = self.traced_system(values)
        return Program.record([*pack(system, self.layout), *system.shape, *also], n_inputs, self.panel.n_subjects)

    @cached_property
    def _programs(self) -> dict[int, tuple[Program, int]]:
        return {}

    def _packed(self, values: Array) -> tuple[Array, Array]:
        """The packed systems, and the readers of processes and effects."""
        if values.ndim not in self._programs:
            positions = np.arange(values.size).reshape(values.shape)
            named = dict(zip(self.table.names, trace.inputs(positions.T, per_subject=values.ndim == 2), strict=True))
            reading = readers(self.traced_system(named), self.layout).ravel()
            self._programs[values.ndim] = self.record(named, values.size, list(reading)), len(reading)
        program, n_reading = self._programs[values.ndim]
        packed = program(values.ravel())
        return packed[:-n_reading], packed[-n_reading:]

    def packed(self, values: Array) -> Array:
        return self._packed(values)[0]

    # The engines

    @cached_property
    def _conditioned(self) -> tuple[Panel, Array]:
        return conditioning.panel(self.dynamics, self.data)

    @property
    def panel(self) -> Panel:
        """The rows that the likelihood is of."""
        return self._conditioned[0] if self.conditional else self.data.panel

    @cached_property
    def engine(self) -> Engine:
        if self.data.is_latent:
            return LatentEngine(self.panel, self.layout, self.data.families)
        return Engine(self.panel, self.layout)

    @cached_property
    def total(self) -> Total | LatentTotal:
        """The engine for parameters that all subjects of a group share."""
        if isinstance(self.engine, LatentEngine):
            return LatentTotal(self.engine, self.group_of)
        return Total(self.engine, self.group_of)

    @property
    def n_obs(self) -> int:
        return len(self.panel.values)

    def choose_engine(self, engine: str | None) -> str:
        needs_dense = self.dynamics.options.error_lags > 0
        if engine not in (None, *ENGINES):
            raise SpecificationError(f"engine={engine!r} is not known. {suggest(engine, ENGINES)}")
        if self.data.is_latent and engine not in (None, "kalman"):
            raise SpecificationError(f"engine={engine!r} is for Gaussian outcomes, and not for family= or limits=.")
        if needs_dense and engine not in (None, "dense"):
            raise SpecificationError(
                "Errors that are correlated across time (error_lags) need the dense engine, and so fit()."
            )
        return engine or ("dense" if needs_dense else "kalman")

    def correction(self, values: Array) -> Array:
        """What each subject's exact log-likelihood has beyond `subject_loglik`, which is 0 for Gaussian outcomes."""
        if not isinstance(self.engine, LatentEngine) or self.n_obs == 0:
            return np.zeros(self.panel.n_subjects)
        if values.ndim == 2:
            return importance.correction(self.engine, self.packed(values)).by_subject
        total = self.total
        assert isinstance(total, LatentTotal)
        systems = np.ascontiguousarray(self.packed(values)[:, total.subjects])
        return importance.correction(total.engine, systems, total.weight).by_subject[total.stands_for]

    def subject_loglik(self, values: Array, engine: str | None = None) -> Array:
        if (engine := self.choose_engine(engine)) != "kalman":
            direct = dense.loglik if engine == "dense" else banded.loglik
            admissible = np.isfinite(self.packed(values)).all(axis=0)
            return np.where(admissible, direct(self.systems(values), self.panel), -np.inf)
        if self.n_obs == 0:
            return np.zeros(self.panel.n_subjects)
        return self.engine.loglik(self.packed(values))

    def moments(self, values: Array) -> Moments:
        """With a row for each of ``data.panel``."""
        if self.choose_engine(None) == "dense":
            return dense.moments(self.systems(values), self.panel)
        moments = self.engine.moments(*self._packed(values))
        return conditioning.padded(moments, self._conditioned[1]) if self.conditional else moments

    def draw(self, values: Array, rng: np.random.Generator) -> Array:
        """Outcomes for every row of the frame; NaN for a subject whose parameters are not admissible."""
        model = self.derive(conditional=False) if self.conditional else self
        if self.choose_engine(None) == "dense":
            return dense.simulate(model.systems(values), model.panel, rng)[self.data.position]
        return model.engine.simulate(model.packed(values), rng)[self.data.position]


def _label(level: Any) -> str:
    """A level as it is written after the bar: 1.0 as "1"."""
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)
