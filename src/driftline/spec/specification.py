"""Dynamics on a data set, under constraints: from parameter values to matrices, likelihood, moments and draws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from driftline import dense
from driftline._autodiff import trace
from driftline._autodiff.program import Program, Stack
from driftline.data import ties
from driftline.data.dataset import Dataset
from driftline.dense import banded
from driftline.errors import DataError, SpecificationError, suggest
from driftline.kalman.augment import Layout, pack
from driftline.kalman.engine import Engine, readers
from driftline.kalman.total import Total
from driftline.latent import importance
from driftline.latent.engine import LatentEngine, LatentTotal
from driftline.sparse import engine as sparse
from driftline.spec import conditioning, diffuse, moderation, regimes
from driftline.spec.constraints import Constraints, add_implied
from driftline.spec.groups import Groups
from driftline.spec.links import Link
from driftline.spec.regimes import Circumstances, Regimes
from driftline.spec.regression import Regression
from driftline.spec.table import Table
from driftline.system import MAX_CELLS, Array, Moments, Panel, System

if TYPE_CHECKING:
    from driftline.dynamics.base import Dynamics
    from driftline.dynamics.declarations import Options
    from driftline.results import Fit, Posterior

ENGINES = ("kalman", "dense", "banded")


class Specification:
    """``values`` is an array with a value for each of ``table.names``: (names,), or (names, subjects).

    A ``conditional`` model takes each subject's first rows as given. Models never change: see `derive`.
    """

    _STATE = ("dynamics", "data", "constraints", "conditional", "levels", "within", "table", "recipe")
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
        self.levels, self.within = Groups.levels_in(self.data, self.dynamics.blocks, self.constraints.by)

    def _refuse_ties(self) -> None:
        errors = np.array(self.instances(np.diag(self.dynamics.blocks["error"].cells)))
        exact = (errors == 0).any(axis=0) & [name not in self.data.known_error for name in self.data.outcomes]
        ties.refuse_exact(self.data, exact=exact & bool(self.dynamics.states))

    def _make_table(self) -> None:
        given = self.constraints
        self.table = Table(list(self.dynamics.blocks.values()), given.fixed, given.equal, given.by, self.levels)
        add_implied(self)

    # Groups: the combinations of levels of the ``by`` columns. See `Groups`.

    @cached_property
    def grouping(self) -> Groups:
        return Groups(self.data, self.levels, self.within)

    @property
    def groups(self) -> list[dict[str, str]]:
        return self.grouping.groups

    @property
    def group_of(self) -> Array:
        return self.grouping.of_subject

    @property
    def group_at(self) -> Array:
        return self.grouping.of_row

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

    @property
    def changes(self) -> bool:
        """Whether the system depends on the row."""
        data = self.data
        return bool(self.within or data.moderators or data.log_sd.terms or data.known_error)

    @cached_property
    def regimes(self) -> Regimes | None:
        return Regimes(self) if self.changes else None

    @cached_property
    def moderated_links(self) -> list[Link]:
        return moderation.links_of(self)

    def _system(self, cells: Mapping[str, Any], at: Circumstances | None = None) -> System:
        if at is not None and self.dynamics.slopes:
            cells = moderation.shifted(self, cells, at.moderators)
        system = self.dynamics.system(cells, at)
        return conditioning.system(self, system) if self.conditional else system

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

    def own_label(self, name: str) -> str:
        """What a subject's value of a parameter is called: as its cell, unless a subject has one for each phase."""
        cell = self.table.parameters[name].cell
        return name if self.table.column.get(cell) in self.within else cell

    def own_values(self, values: Mapping[str, Any]) -> dict[str, list[Any]]:
        """As `cell_options`, but by `own_label`."""
        options, table = self.cell_options(values), self.table
        labels = {self.own_label(name): table.master[name] for name in table.names}
        return {label: options.get(label, [values[master]] * len(self.groups)) for label, master in labels.items()}

    def traced_system(self, values: Mapping[str, Any]) -> System:
        """Every subject's matrices in every regime at once, from traced values by master name."""
        cells, in_regime = {}, self.regimes.group.ravel() if self.regimes else self.group_of
        for cell, options in self.cell_options(values).items():
            by_regime = self.table.column.get(cell) in self.within
            cells[cell] = trace.choose(options, in_regime if by_regime else self.group_of)
        return self._system(cells, self.regimes.traced() if self.regimes else None)

    def system(self, values: Array, group: int = 0, at: Circumstances | None = None) -> System:
        """The matrices of one group, as arrays of numbers. By default they are those at moderators of 0."""
        system = self._system(self.cell_values(values, self.groups[group]), at)
        arrays: Any = {name: a.astype(float) for name, a in vars(system).items() if isinstance(a, np.ndarray)}
        return replace(system, **arrays)

    def systems(self, values: Array) -> list[Any]:
        """For each subject its system; or, if that changes, a list by regime."""
        own = values.T if values.ndim == 2 else [values] * len(self.group_of)
        if (regimes := self.regimes) is not None:
            return [
                [self.system(own[i], regimes.group[k, i], regimes.of(k, i)) for k in range(count)]
                for i, count in enumerate(regimes.counts)
            ]
        if values.ndim == 2:
            return [self.system(each, group) for each, group in zip(own, self.group_of, strict=True)]
        of_group = [self.system(values, group) for group in range(len(self.groups))]
        return [of_group[group] for group in self.group_of]

    @cached_property
    def layout(self) -> Layout:
        cells = dict(zip(self.cells, trace.inputs(range(len(self.cells))), strict=True))
        return self.layout_of(self._system(cells, regimes.unknown(self.data) if self.changes else None))

    def layout_of(self, system: System) -> Layout:
        if self.regimes is None:
            return Layout.of(system)
        return replace(Layout.of(system), regimes=self.regimes.count, moves=regimes.moves(self))

    def stacked(self, cells: Array) -> Stack:
        """Traced cells, as outputs for each regime."""
        if (size := cells.size * self.layout.regimes * self.panel.n_subjects) > MAX_CELLS:
            raise DataError(
                f"With {self.layout.regimes:,} distinct sets of values within a subject, the matrices would have "
                f"{size:,} cells; the limit is {MAX_CELLS:,}. Round the moderators, or model fewer outcomes."
            )
        return Stack(cells.ravel(), self.layout.regimes)

    def record(self, values: Mapping[str, Any], n_inputs: int, also: Sequence[Any] = ()) -> Program:
        """The program for the packed systems of traced values, followed by the scalars in ``also``."""
        system = self.traced_system(values)
        outputs = [self.stacked(pack(system, self.layout)), *system.shape, *also]
        return Program.record(outputs, n_inputs, self.panel.n_subjects)

    @cached_property
    def _programs(self) -> dict[tuple[str, int], Program]:
        return {}

    def _run(self, part: str, values: Array) -> Array:
        """(cells, subjects): the "packed" systems, the "readers" of processes and effects, or the "error"."""
        if (key := (part, values.ndim)) not in self._programs:
            positions = np.arange(values.size).reshape(values.shape)
            named = dict(zip(self.table.names, trace.inputs(positions.T, per_subject=values.ndim == 2), strict=True))
            if part == "packed":
                self._programs[key] = self.record(named, values.size)
            else:
                system = self.traced_system(named)
                cells = readers(system, self.layout) if part == "readers" else system.error
                self._programs[key] = Program.record([self.stacked(cells)], values.size, self.panel.n_subjects)
        return self._programs[key](values.ravel())

    def packed(self, values: Array) -> Array:
        return self._run("packed", values)

    def errors(self, values: Array) -> Array:
        """(rows, outcomes, outcomes): the covariance of the measurement errors at each row of ``data.panel``."""
        m, regime = len(self.data.outcomes), self.regimes.at[:, 1] if self.regimes else 0
        return self._run("error", values).T.reshape(len(self.group_of), -1, m, m)[self.data.panel.subject, regime]

    # The engines

    @cached_property
    def _conditioned(self) -> tuple[Panel, Array]:
        return conditioning.panel(self)

    @cached_property
    def start(self) -> diffuse.Start:
        return diffuse.Start(self)

    @cached_property
    def panel(self) -> Panel:
        """The rows that the likelihood is of."""
        if self.conditional:
            return self._conditioned[0]
        panel = replace(self.data.panel, regime=self.regimes.at) if self.regimes else self.data.panel
        return replace(panel, given=self.start.given) if self.dynamics.diffuse else panel

    @cached_property
    def engine(self) -> Engine:
        return self.engine_for(self.panel, self.layout)

    def engine_for(self, panel: Panel, layout: Layout) -> Engine:
        if self.data.is_latent:
            return LatentEngine(panel, layout, self.data.families)
        if sparse.suits(layout):
            return sparse.SparseEngine(panel, layout, self.dynamics.state_sd, self.dynamics.outcome_differencing)
        return Engine(panel, layout)

    @cached_property
    def total(self) -> Total | LatentTotal:
        """The engine for parameters that all subjects of a group share."""
        alike = np.arange(len(self.group_of)) if self.changes or self.dynamics.diffuse else self.group_of
        return LatentTotal(self.engine, alike) if isinstance(self.engine, LatentEngine) else Total(self.engine, alike)

    @property
    def n_obs(self) -> int:
        """Of the observed values, those that are not taken as given."""
        return len(self.panel.values) - (0 if self.panel.given is None else int(self.panel.given.sum()))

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
        moments = self.engine.moments(self.packed(values), self._run("readers", values))
        return conditioning.padded(moments, self._conditioned[1]) if self.conditional else moments

    def draw(self, values: Array, rng: np.random.Generator) -> Array:
        """Outcomes for every row of the frame; NaN for a subject whose parameters are not admissible."""
        model = self.derive(conditional=False) if self.conditional else self
        if self.choose_engine(None) == "dense":
            return dense.simulate(model.systems(values), model.panel, rng)[self.data.position]
        return model.engine.simulate(model.packed(values), rng)[self.data.position]
