"""How parameters are declared: blocks give them names, and regions say what values they may take."""

import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from driftline.errors import SpecificationError, suggest
from driftline.system import Array


class Axis(NamedTuple):
    """``dim`` is its name in ArviZ. With one label only, it is left out of names unless ``always``."""

    dim: str
    labels: Sequence[Any]
    always: bool = False

    @property
    def shown(self) -> bool:
        return self.always or len(self.labels) != 1


@dataclass(frozen=True, eq=False)
class Block:
    """An array in which each cell is the name of a parameter, or a number."""

    name: str
    cells: Array
    axes: Sequence[Axis]
    spellings: Mapping[str, Sequence[str]] = field(default_factory=dict)  # other names for a cell
    by_hand: bool = False

    @classmethod
    def named(cls, name: str, *axes: Axis, symmetric: bool = False, free: Any = True, otherwise: Any = 0.0) -> "Block":
        """Cells are called ``name[indices]`` where ``free``, and hold the numbers ``otherwise`` elsewhere."""
        shape = tuple(len(axis.labels) for axis in axes)
        cells = np.broadcast_to(otherwise, shape).astype(object)
        spellings: dict[str, list[str]] = {}
        for index in np.argwhere(np.broadcast_to(free, shape)).tolist():
            labels = [str(axis.labels[i]) for axis, i in zip(axes, index, strict=True)]
            shown = [label for axis, label in zip(axes, labels, strict=True) if axis.shown]
            mirrored = tuple(index[::-1])
            cell = cells[mirrored] if symmetric and index[0] > index[1] else _name(name, shown)
            cells[tuple(index)] = cell
            spellings.setdefault(cell, []).extend([_name(name, shown), _name(name, labels)])
            if symmetric and index[0] == index[1]:
                spellings[cell].append(_name(name, labels[:1]))
        return cls(name, cells, axes, spellings)

    @classmethod
    def covariance(cls, name: str, axis: Axis, free: Any = True) -> "Block":
        return cls.named(name, axis, axis._replace(dim=f"{axis.dim}_2"), symmetric=True, free=free)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(cell for cell in self.cells.flat if isinstance(cell, str)))

    def within(self, larger: "Block") -> "Block":
        """The larger matrix, with this one as its top left corner."""
        if larger.cells.shape == self.cells.shape:
            return self
        cells = larger.cells.copy()
        cells[: len(self.cells), : self.cells.shape[1]] = self.cells
        return Block(self.name, cells, larger.axes, larger.spellings, self.by_hand)

    def fill(self, values: Mapping[str, Any]) -> Array:
        filled = [values[cell] if isinstance(cell, str) else cell for cell in self.cells.flat]
        return np.array(filled, dtype=object).reshape(self.cells.shape)


def _name(block: str, labels: Sequence[str]) -> str:
    return f"{block}[{','.join(labels)}]" if labels else block


def read_paths(paths: Sequence[str], processes: Sequence[str]) -> Array:
    """Which cells (affected, cause) have one of the ``paths``, which are written as "cause -> affected"."""
    if isinstance(paths, str):
        raise SpecificationError(f"paths must be a list, such as [{paths!r}].")
    linked = np.zeros((len(processes),) * 2, bool)
    for path in paths:
        ends = [end.strip().strip("`") for end in str(path).split("->")]
        if len(ends) != 2 or ends[0] == ends[1]:
            raise SpecificationError(f'A path joins two different processes, as in "a -> b"; {path!r} does not.')
        for end in ends:
            if end not in processes:
                raise SpecificationError(f"paths: there is no process {end!r}. {suggest(end, processes)}")
        linked[processes.index(ends[1]), processes.index(ends[0])] = True
    return linked


type Kind = Literal[
    "real", "slope", "positive", "beta", "noise", "covariance", "ar", "ma", "drift", "continuous_ma", "ordered"
]


@dataclass(frozen=True, eq=False)
class Region:
    """Cells that are constrained together.

    ``scale`` is a typical size, from the data: of each cell, or for a covariance matrix of each standard
    deviation. For thresholds it is a rough value. Polynomials are (order, k, k).
    ``stable``: the start is stationary, so the dynamics must be stable.
    """

    kind: Kind
    cells: Array
    scale: Array
    stable: bool = False


def written(name: str, cells: Any, rows: Axis, columns: Axis, symmetric: bool = False) -> Block:
    """A matrix written by hand. A vector stands for a single row or column, or for a covariance's diagonal."""
    shape = len(rows.labels), len(columns.labels)
    matrix = np.array(cells, dtype=object)
    if matrix.ndim < 2 and matrix.size == shape[0] * shape[1]:
        matrix = matrix.reshape(shape)
    elif symmetric and matrix.shape == shape[:1]:
        matrix = np.diag(matrix)
    if matrix.shape != shape:
        raise SpecificationError(
            f"{name} must be {shape[0]} by {shape[1]}, with a row for each of {', '.join(map(str, rows.labels))}; "
            f"it has shape {matrix.shape}."
        )
    for index, cell in np.ndenumerate(matrix):
        if isinstance(cell, numbers.Real) and np.isfinite(float(cell)):
            matrix[index] = float(cell)
        elif not isinstance(cell, str) or not re.fullmatch(r"[^\W\d][^|/]*", cell):
            raise SpecificationError(f"A cell of {name} must be a finite number or a parameter's name, not {cell!r}.")
    if symmetric and (matrix != matrix.T).any():
        raise SpecificationError(f"{name} is a covariance matrix, so it must be symmetric.")
    return Block(name, matrix, [rows, columns], by_hand=True)
