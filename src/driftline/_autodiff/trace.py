"""Records plain scalar arithmetic, so that it can be replayed and differentiated without compiling.

The map from parameters to system matrices is a few hundred additions and products. It is written once,
with NumPy arrays of objects; given numbers it computes, and given `Traced` scalars it leaves a record that
`program.Program` runs at machine speed. A traced scalar is one number, or one number per subject; or, where
parameters change within subjects, such a set of numbers for each regime in turn.
"""

import itertools
import numbers
from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from typing import Any

import numpy as np


class Code(IntEnum):
    ADD, SUBTRACT, MULTIPLY, ADD_PRODUCT, DIVIDE = range(5)
    EXP, LOG, LOG1P, SQRT, TANH, SINH, SIN, COS = range(5, 13)
    SELECT, GATHER, REPEAT, INPUT, CONSTANT = range(13, 18)


class Traced:
    """The result of one operation. ``data`` holds an input's positions, a constant, or a gather's choices."""

    __slots__ = ("code", "data", "operands", "serial", "width")
    _serials = itertools.count()

    def __init__(self, code: Code, operands: Sequence["Traced"] = (), data: Any = None) -> None:
        self.code, self.data = code, data
        self.width: int = len(data) if data is not None else max(each.width for each in operands)
        self.operands: Sequence[Traced] = (
            operands if data is not None else [widen(each, self.width) for each in operands]
        )
        self.serial = next(self._serials)

    def __add__(self, other: Any) -> Any:
        return self if _equals(other, 0) else _binary(Code.ADD, self, other)

    def __sub__(self, other: Any) -> Any:
        return self if _equals(other, 0) else _binary(Code.SUBTRACT, self, other)

    def __rsub__(self, other: Any) -> Any:
        return _binary(Code.SUBTRACT, other, self)

    def __mul__(self, other: Any) -> Any:
        return 0.0 if _equals(other, 0) else self if _equals(other, 1) else _binary(Code.MULTIPLY, self, other)

    def __truediv__(self, other: Any) -> Any:
        return self if _equals(other, 1) else _binary(Code.DIVIDE, self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return 0.0 if _equals(other, 0) else _binary(Code.DIVIDE, other, self)

    def __neg__(self) -> Any:
        return self * -1.0

    __radd__, __rmul__ = __add__, __mul__


def _equals(value: Any, number: int) -> bool:
    return isinstance(value, float | numbers.Real) and value == number


def _binary(code: Code, a: Any, b: Any) -> Any:
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return NotImplemented  # NumPy then works cell by cell
    return Traced(code, [constant(a), constant(b)])


def constant(value: Any) -> Traced:
    """A number, or an array with one per subject."""
    return value if isinstance(value, Traced) else Traced(Code.CONSTANT, data=np.array(value, float, ndmin=1))


def inputs(positions: Any, per_subject: bool = False) -> Any:
    """Scalars read from these positions of a program's argument. ``per_subject``: the first axis is subjects."""
    positions = np.asarray(positions, np.int64)
    positions = np.moveaxis(positions, 0, -1) if per_subject else positions[..., None]
    cells = np.empty(positions.shape[:-1], object)
    for index in np.ndindex(cells.shape):
        cells[index] = Traced(Code.INPUT, data=positions[index])
    return cells


def needed(cells: Iterable[Any]) -> set[Traced]:
    """These scalars, and all that they are computed from."""
    found, pending = set(), [cell for cell in cells if isinstance(cell, Traced)]
    while pending:
        if (node := pending.pop()) not in found:
            found.add(node)
            pending.extend(node.operands)
    return found


def positions(cells: Iterable[Any]) -> set[int]:
    """Those of the argument that these scalars depend on."""
    return {at for node in needed(cells) if node.code == Code.INPUT for at in node.data.tolist()}


def widen(value: Traced, width: int) -> Traced:
    """The value, repeated as a whole to fill the width."""
    if value.width == width:
        return value
    if value.code == Code.CONSTANT:
        return constant(np.resize(value.data, width))
    return Traced(Code.REPEAT if value.width == 1 else Code.GATHER, [value], np.zeros(width, np.int64))


def choose(options: Sequence[Any], choice: Any) -> Any:
    """For subject i, ``options[choice[i]]``."""
    if all(option is options[0] for option in options):
        return options[0]
    return Traced(Code.GATHER, [constant(option) for option in options], np.asarray(choice, np.int64))


def select(condition: Any, then: Any, otherwise: Any) -> Any:
    """``then`` where ``condition > 0``, else ``otherwise`` (also where it is NaN)."""
    if not isinstance(condition, Traced):
        return then if condition > 0 else otherwise
    if then is otherwise or (_equals(then, 0) and _equals(otherwise, 0)):
        return then
    return Traced(Code.SELECT, [constant(then), constant(otherwise), condition])


def _function(code: Code, on_numbers: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def apply(x: Any) -> Any:
        if isinstance(x, Traced):
            return Traced(code, [x])
        with np.errstate(all="ignore"):
            return on_numbers(x)

    return apply


exp, log = _function(Code.EXP, np.exp), _function(Code.LOG, np.log)
log1p, sqrt = _function(Code.LOG1P, np.log1p), _function(Code.SQRT, np.sqrt)
tanh, sinh = _function(Code.TANH, np.tanh), _function(Code.SINH, np.sinh)
sin, cos = _function(Code.SIN, np.sin), _function(Code.COS, np.cos)
