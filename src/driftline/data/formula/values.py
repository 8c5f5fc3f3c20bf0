"""What an expression can stand for: numbers, labels or a basis; or else text, a list, a contrast or None."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from driftline.system import Array

type Kind = Literal["logical", "whole", "real"]

EXACT = 2**53  # floats hold every whole number up to this


@dataclass(frozen=True)
class Numbers:
    """A number for each row, or one for all; NaN where it is undefined.

    Arithmetic is in floats whatever the ``kind``, which only says how a level is written: True, 1 or 1.0.
    """

    values: Array
    kind: Kind = "real"

    @classmethod
    def of(cls, values: Any) -> "Numbers":
        """Of the kind that the dtype has."""
        array = np.asarray(values)
        if array.dtype.kind == "i":
            return cls(array, "whole")
        return cls(array.astype(float), "logical" if array.dtype.kind == "b" else "real")

    @property
    def floats(self) -> Array:
        return self.values.astype(float, copy=False)


@dataclass(frozen=True)
class Labels:
    """A label for each row, and how the factor that they make is to be coded."""

    values: pd.Series
    kind: Kind = "real"  # of labels that are numbers
    levels: list[Any] | None = None  # in the order that was asked for
    keeps_unused: bool = False
    reference: str | None = None
    contrast: Any = None
    spans_intercept: bool = True
    declared: bool = False  # made a factor by the formula


@dataclass(frozen=True)
class Basis:
    """Several columns, not yet computed, so that their number can be held against the limits first."""

    width: int
    compute: Callable[[], dict[str, Array]]
    spans_intercept: bool = False


def written(number: Any, kind: Kind) -> Any:
    """A number as the Python value of its kind."""
    if kind == "logical" and number in (0, 1):
        return bool(number)
    return int(number) if kind != "real" and float(number).is_integer() else number


def numbers(value: Any) -> Numbers:
    """The value, which must be numbers."""
    if isinstance(value, Numbers):
        return value
    if isinstance(value, Labels):
        name = "a value" if value.values.name is None else repr(value.values.name)
        held = str(value.values.dtype) if value.values.dtype.kind in "mMc" else "text or a factor"
        raise TypeError(f"numbers are needed, but {name} holds {held}. Convert it first, or with .astype(float)")
    if isinstance(value, Basis):
        raise TypeError("a polynomial or a spline is a term of its own, and cannot be computed with")
    raise TypeError(f"numbers are needed, not {option(value)!r}")


def labels(value: Any) -> Labels:
    """The value as labels; numbers are their own."""
    if isinstance(value, Labels):
        return value
    value = numbers(value)
    if value.values.ndim == 0:
        raise TypeError("a factor needs a column, not a single number")
    size = np.abs(value.values[np.isfinite(value.values)])
    if value.values.dtype.kind == "f" and (size >= EXACT).any():
        raise ValueError("these numbers are too large to be told apart as levels. Store them as text")
    return Labels(pd.Series(value.values), value.kind)


def option(value: Any) -> Any:
    """A setting of a function, which is one for all rows, as a Python value."""
    if isinstance(value, list):
        return [option(each) for each in value]
    if isinstance(value, Numbers) and value.values.ndim == 0:
        return written(value.values.item(), value.kind)
    if isinstance(value, Numbers | Labels | Basis):
        raise TypeError("a column is given where a single value is needed")
    return value


def options(value: Any) -> list[Any]:
    """A setting that is a list, or a single value that stands for one."""
    given = option(value)
    return given if isinstance(given, list) else [given]


def whole_number(value: Any, name: str) -> int:
    """A setting that counts something."""
    given = option(value)
    if not isinstance(given, int | float) or not float(given).is_integer():
        raise ValueError(f"{name} must be a whole number, not {given!r}")
    return int(given)
