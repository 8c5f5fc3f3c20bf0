"""The parameter table: every parameter's name, and whether it is free, fixed, or equal to another."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from driftline.errors import SpecificationError, suggest
from driftline.spec.blocks import Block
from driftline.system import Array


class Parameter(NamedTuple):
    cell: str
    block: str
    level: str | None


class Table:
    """``by`` maps selectors to columns, and ``levels`` each of those columns to the levels that it has."""

    def __init__(
        self,
        blocks: Sequence[Block],
        fixed: Mapping[str, Any],
        equal: Sequence[Sequence[str]],
        by: Mapping[str, str],
        levels: Mapping[str, Sequence[str]],
    ) -> None:
        self.blocks, self.levels = {block.name: block for block in blocks}, levels
        self._selectors = _selectors(blocks)
        self.column = {cell: column for key, column in specific_last(by) for cell in self._cells(key, "by")}
        self.parameters: dict[str, Parameter] = {}
        self._of_cell: dict[str, list[str]] = {}
        for block in blocks:
            for cell in (cell for cell in block.names if cell not in self._of_cell):
                each: Sequence[Any] = levels[self.column[cell]] if cell in self.column else [None]
                self._of_cell[cell] = [cell if level is None else f"{cell}|{level}" for level in each]
                for name, level in zip(self._of_cell[cell], each, strict=True):
                    self.parameters[name] = Parameter(cell, block.name, level)
        self.names = list(self.parameters)
        self._index = pd.Index(self.names, name="parameter")
        self.master = self._tie(equal)
        self.fixed = self.read(fixed, "fixed")
        self.aliased: list[str] = []
        self.pinned: list[str] = []  # they vary between subjects, about a mean of 0

    def _tie(self, equal: Sequence[Sequence[str]]) -> dict[str, str]:
        """Each name to the first of those that it is equal to."""
        master = {name: name for name in self.names}
        for group in equal:
            if isinstance(group, str) or not isinstance(group, Sequence):
                raise SpecificationError('equal must be a list of lists of names, as in equal=[["a", "b"]].')
            tied = {master[name] for key in group for name in self.select(key, "equal")}
            first = min(tied, key=self.names.index, default=None)
            master = {name: first if old in tied and first else old for name, old in master.items()}
        return master

    @property
    def free(self) -> list[str]:
        return [name for name in self.names if self.master[name] == name and name not in self.fixed]

    @property
    def estimated(self) -> list[str]:
        return [name for name in self.free if name not in self.pinned]

    def _cells(self, key: Any, role: str) -> list[str]:
        if (cells := self._selectors.get(_squeezed(key))) is None:
            known = dict.fromkeys(
                name for block in self.blocks.values() for name in [block.name, *block.names] if block.names
            )
            raise SpecificationError(f"{role}: the model has no parameter {key!r}. {suggest(key, known)}")
        return cells

    def select_all(self, keys: Iterable[str]) -> list[str]:
        """The names that any of these keys select."""
        return [name for key in keys for name in self.select(key)]

    def select(self, key: Any, role: str = "params") -> list[str]:
        """The names that a name, a block or leading indices stand for, with or without ``|level``."""
        if key in self.parameters:
            return [key]
        if _squeezed(key) in self._selectors or "|" not in str(key):
            return [name for cell in self._cells(key, role) for name in self._of_cell[cell]]
        key, level = key.split("|", 1)
        names = self.select(key, role)
        if chosen := [name for name in names if self.parameters[name].level == level.strip()]:
            return chosen
        levels = dict.fromkeys(self.parameters[name].level for name in names if self.parameters[name].level)
        raise SpecificationError(f"{role}: {key!r} has no level {level!r}. {suggest(level, levels)}")

    def read(self, values: Any, role: str) -> dict[str, float]:
        """Numbers by selector to numbers by (master) name. A selector may have one number, or an array."""
        if not hasattr(values, "items"):
            raise SpecificationError(f"{role} must map names to numbers, as a dict or a Series does.")
        by_name: dict[str, float] = {}
        for key, value in specific_last(values):
            by_name.update(self._spread(key, value, role))
        result: dict[str, float] = {}
        for name, value in by_name.items():
            if not np.isclose(result.setdefault(self.master[name], value), value, rtol=1e-9, atol=0):
                raise SpecificationError(f"{role}: {name} and {self.master[name]} are equal, but got different values.")
        return result

    def _spread(self, key: str, value: Any, role: str) -> dict[str, float]:
        names = self.select(key, role)
        try:
            array = np.asarray(value, float)
        except (TypeError, ValueError):
            array = np.array(np.nan)
        if not np.isfinite(array).all():
            raise SpecificationError(f"{role}: {key} must be a finite number, not {value!r}.")
        if array.size == 1 or array.shape == (len(names),):
            return dict(zip(names, np.broadcast_to(array.ravel(), len(names)).tolist(), strict=True))
        cells = self.blocks[self.parameters[names[0]].block].cells
        by_cell = dict(zip(cells.flat, array.ravel().tolist(), strict=False))
        if array.size != cells.size or [by_cell[cell] for cell in cells.flat] != array.ravel().tolist():
            raise SpecificationError(f"{role}: {key} takes one number, or one for each of {', '.join(names)}.")
        return {name: by_cell[self.parameters[name].cell] for name in names}

    def complete(self, params: Any) -> Array:
        """A value for every name. Fixed parameters may be left out, and of equal ones all but one."""
        given = dict.fromkeys(self.pinned, 0.0) | self.read(params, "params")
        if missing := [name for name in self.free if name not in given]:
            raise SpecificationError(f"params has no value for {', '.join(missing)}.")
        for name, value in self.fixed.items():
            if name not in self.aliased and not np.isclose(given.get(name, value), value, rtol=1e-9, atol=0):
                raise SpecificationError(f"params gives {name} = {given[name]:g}, but it is fixed at {value:g}.")
        return self.vector(self.fixed | given)

    def vector(self, values: Mapping[str, Any]) -> Array:
        """Values by master name, in the order of all names."""
        return np.array([values[self.master[name]] for name in self.names])

    def resolve(self, cell: Any, group: Mapping[str, str]) -> Any:
        """The master name of a cell, for subjects with these levels of the ``by`` columns. Numbers pass through."""
        if not isinstance(cell, str):
            return cell
        return self.master[f"{cell}|{group[self.column[cell]]}" if cell in self.column else cell]

    def status(self, name: str) -> str:
        master = self.master[name]
        if master in self.fixed:
            return "aliased" if master in self.aliased else "fixed"
        if master in self.pinned:
            return "0 in the population"
        return "free" if master == name else f"= {master}"

    def series(self, values: Any, title: str, also: Sequence[str] = ()) -> "ParameterSeries":
        """Values by name: one for each of ``names``, and then for each of ``also``."""
        index = pd.Index([*self.names, *also], name="parameter") if also else self._index.view()
        series = ParameterSeries(values, index=index, name=title, dtype=float)
        series._table = self
        return series


class ParameterSeries(pd.Series):
    """A Series that also answers to a block's name, and to a covariance's indices in either order."""

    _metadata = ["_name", "_table"]  # noqa: RUF012

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str) or key in self.index:
            return super().__getitem__(key)
        try:
            names = self._table.select(key)
        except SpecificationError as error:
            names = [name for name in self.index if is_spelt(name, key)]
            if names:
                return super().__getitem__(names[0])
            if len(self.index) > len(self._table.names):
                raise KeyError(f"There is no row {key!r}. {suggest(key, self.index)}") from None
            raise KeyError(str(error)) from None
        return super().__getitem__(names if len(names) > 1 else names[0])


def _squeezed(key: Any) -> str:
    return re.sub(r"\s+", "", str(key))


def is_spelt(name: str, key: Any) -> bool:
    """Whether a key is this name, spaces apart."""
    return _squeezed(name) == _squeezed(key)


def specific_last(mapping: Any) -> list[tuple[str, Any]]:
    """So that ``drift[a,b]`` overrides ``drift``, and ``noise|wm`` overrides ``noise``."""
    return sorted(mapping.items(), key=lambda item: sum(str(item[0]).count(mark) for mark in "[,|"))


def _selectors(blocks: Sequence[Block]) -> dict[str, list[str]]:
    """Every way to refer to cells. Later entries are more exact, and win."""
    selectors: dict[str, list[str]] = {}
    for block in blocks:
        for cell in block.names if not block.by_hand and block.name != "moderation" else []:
            for comma in re.finditer(",", cell):
                selectors.setdefault(_squeezed(cell[: comma.start()] + "]"), []).append(cell)
    selectors |= {block.name: block.names for block in blocks if block.names}
    for block in blocks:
        spelt: dict[str, list[str]] = {}
        for cell, others in block.spellings.items():
            for other in dict.fromkeys(map(_squeezed, others)):
                spelt.setdefault(other, []).append(cell)
        selectors |= spelt
    return selectors | {_squeezed(cell): [cell] for block in blocks for cell in block.names}
