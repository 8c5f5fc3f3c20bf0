"""Parameter names, and what `fixed`, `equal` and `by` make of them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from driftline.errors import SpecificationError, suggest
from driftline.toeplitz.layout import Array, Layout, is_number
from driftline.toeplitz.moments import Moments
from driftline.toeplitz.structure import nuisance_patterns, shapes


@dataclass(frozen=True)
class Constraints:
    fixed: Mapping[str, float]
    equal: Sequence[Sequence[str]]
    by: Mapping[str, str]


def make_constraints(
    fixed: Mapping[str, float] | None, equal: Sequence[Sequence[str]], by: Mapping[str, str] | None
) -> Constraints:
    """Check the form of the arguments; their names are checked against the model's in `tabulate`."""
    fixed, by = {} if fixed is None else fixed, {} if by is None else by
    if not isinstance(fixed, Mapping) or not all(map(is_number, fixed.values())):
        raise SpecificationError(f"`fixed` must map parameter names to finite numbers, not {fixed!r}.")
    if not isinstance(equal, list | tuple) or not all(isinstance(tie, list | tuple) for tie in equal):
        raise SpecificationError(f"`equal` must be a list of lists, such as [['a', 'b']], not {equal!r}.")
    if not isinstance(by, Mapping) or not all(isinstance(column, str) for column in by.values()):
        raise SpecificationError(f"`by` must map parameters to columns, as {{'noise': 'group'}}, not {by!r}.")
    return Constraints(fixed, equal, by)


@dataclass(frozen=True)
class Parameter:
    block: str
    cells: tuple[tuple[int, ...], ...]  # a covariance fills two
    spellings: tuple[str, ...]  # the first is the one shown
    default: float | None = None  # the value it is fixed at, unless `fixed` gives another
    suffix: str = ""

    @property
    def name(self) -> str:
        return self.spellings[0] + self.suffix

    @property
    def selectors(self) -> list[str]:
        return [stem + end for stem in (*self.spellings, self.block) for end in ("", self.suffix)]


@dataclass(frozen=True)
class ParameterTable:
    """Every cell of every group's matrices points into one vector: (estimated, nuisance, constants)."""

    slots: dict[str, int]  # by parameter name
    groups: list[dict[str, Array]]  # per group and block, the slot of each cell
    n_estimated: int
    n_free: int  # estimated and nuisance
    constants: Array

    def expand(self, free: Array) -> Array:
        """(..., n_free) to the whole vector."""
        constants = np.broadcast_to(self.constants, (*free.shape[:-1], len(self.constants)))
        return np.concatenate([free, constants], axis=-1)

    def unpack(self, free: Array, group: int) -> dict[str, Array]:
        """One group's matrices, with any leading axes of `free`."""
        vector = self.expand(free)
        return {block: vector[..., slots] for block, slots in self.groups[group].items()}

    def pack(self, matrices: Sequence[Mapping[str, Array]]) -> Array:
        """The free values nearest to every group's matrices: cells that share a slot are averaged."""
        pairs = [
            (slots.ravel(), values[block].ravel())
            for group, values in zip(self.groups, matrices, strict=True)
            for block, slots in group.items()
        ]
        slots, values = (np.concatenate(part) for part in zip(*pairs, strict=True))
        return np.bincount(slots, values)[: self.n_free] / np.bincount(slots)[: self.n_free]


def tabulate(layout: Layout, groups: Sequence[Moments], constraints: Constraints) -> ParameterTable:
    """Give each parameter its slot."""
    shared = _declare(layout)
    columns = _grouping_columns(shared, constraints.by)
    own = [
        [replace(each, suffix=f"|{group.levels[columns[each]]}") if each in columns else each for each in shared]
        for group in groups
    ]
    parameters = list(dict.fromkeys(each for copies in zip(*own, strict=True) for each in copies))
    fixed = _fixed_values(parameters, constraints.fixed)
    ties = _ties(parameters, fixed, constraints.equal)

    patterns = nuisance_patterns(layout)
    n_free = len(ties) + len(groups) * sum(pattern.max() + 1 for pattern in patterns.values())
    slots = {each: slot for slot, tie in enumerate(ties) for each in tie}
    slots |= {each: n_free + i for i, each in enumerate(fixed)}
    zero = n_free + len(fixed)

    tables, following = [], len(ties)
    for members in own:
        table = {block: np.full(shape, zero) for block, shape in shapes(layout).items()}
        for each in members:
            for cell in each.cells:
                table[each.block][cell] = slots[each]
        for block, pattern in patterns.items():
            table[block] = np.where(pattern >= 0, following + pattern, zero)
            following += pattern.max() + 1
        tables.append(table)
    named = {each.name: int(slots[each]) for each in parameters}
    return ParameterTable(named, tables, len(ties), int(n_free), np.array([*fixed.values(), 0.0]))


def _declare(layout: Layout) -> list[Parameter]:
    """The model's parameters, in the order they are shown."""
    y = layout.outcomes
    pairs = list(product(range(len(y)), repeat=2))

    def spell(block: str, *indices: int | str, lag: int | None = None) -> str:
        """Integers stand for outcomes, which a model of one outcome leaves unsaid."""
        words = [y[i] if isinstance(i, int) else i for i in indices if len(y) > 1 or isinstance(i, str)]
        words = words if lag is None else [str(lag), *words]
        return f"{block}[{','.join(words)}]" if words else block

    found = [Parameter("path", ((a, b),), (spell("path", a, b),)) for a, b in pairs if (y[a], y[b]) in layout.paths]
    for block, order in [("ar", layout.p), ("ma", layout.q)]:
        for j, (a, b) in product(range(order), pairs):
            found.append(Parameter(block, ((j, a, b),), (spell(block, a, b, lag=j + 1),)))
    for a, (j, name) in product(range(len(y)), enumerate(layout.inputs)):
        found.append(Parameter("input", ((a, j),), (spell("input", a, name),)))
    if layout.predictors:
        found += [Parameter("effect", ((a,),), (spell("effect", a),)) for a in range(len(y))]
    for j, name in enumerate(layout.predictors):
        found.append(Parameter("weight", ((j,),), (spell("weight", name),), default=None if j else 1.0))
    for a, b in pairs:
        if a <= b:
            # A path and a noise covariance between the same two outcomes cannot be told apart.
            joined = (y[a], y[b]) in layout.paths or (y[b], y[a]) in layout.paths
            spellings = spell("noise", a, b), spell("noise", b, a)
            found.append(Parameter("noise", ((a, b), (b, a)), spellings, default=0.0 if joined else None))
    return found


def _select(parameters: Iterable[Parameter], selector: str, argument: str) -> list[Parameter]:
    wanted = str(selector).replace(" ", "")
    if found := [each for each in parameters if any(s.replace(" ", "") == wanted for s in each.selectors)]:
        return found
    known = dict.fromkeys(name for each in parameters for name in (each.block, each.name))
    raise SpecificationError(f"`{argument}` names {selector!r}, which is no parameter. {suggest(selector, known)}")


def _grouping_columns(parameters: list[Parameter], by: Mapping[str, str]) -> dict[Parameter, str]:
    columns: dict[Parameter, str] = {}
    for selector, column in by.items():
        for each in _select(parameters, selector, "by"):
            if columns.setdefault(each, column) != column:
                raise SpecificationError(f"`by` splits {each.name} by both {columns[each]!r} and {column!r}.")
    return columns


def _fixed_values(parameters: list[Parameter], fixed: Mapping[str, float]) -> dict[Parameter, float]:
    values: dict[Parameter, float] = {}
    for selector, value in fixed.items():
        for each in _select(parameters, selector, "fixed"):
            if values.setdefault(each, value) != value:
                raise SpecificationError(f"`fixed` sets {each.name} to both {values[each]} and {value}.")
            if each.block == "noise" and each.cells[0] == each.cells[1] and value <= 0:
                raise SpecificationError(f"{each.name} is a variance and cannot be fixed at {value}.")
    return {each: each.default for each in parameters if each.default is not None} | values


def _ties(
    parameters: list[Parameter], fixed: Mapping[Parameter, float], equal: Sequence[Sequence[str]]
) -> list[set[Parameter]]:
    """The sets of parameters that are estimated as one; most have a single member."""
    ties = [{each} for each in parameters if each not in fixed]
    for selectors in equal:
        members = {each for selector in selectors for each in _select(parameters, selector, "equal")}
        if len(members) < 2:
            raise SpecificationError(f"`equal` needs two parameters or more in each list, not {selectors!r}.")
        if held := sorted(each.name for each in members if each in fixed):
            raise SpecificationError(f"{held[0]} is fixed, so it cannot be in `equal`; fix the others too.")
        merged = set().union(*(tie for tie in ties if tie & members))
        ties = [tie for tie in ties if not tie & members] + [merged]
    return ties
