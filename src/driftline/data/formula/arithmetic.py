"""The operators and functions that work row by row. What is undefined stays undefined through all of them."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from driftline.data.formula.terms import MAX_TERMS
from driftline.data.formula.values import Kind, Labels, Numbers, numbers, option, options, whole_number, written
from driftline.system import Array

_KEEP_WHOLE = {np.abs, np.add, np.ceil, np.floor, np.floor_divide, np.maximum, np.minimum, np.mod, np.multiply}
_KEEP_WHOLE |= {np.negative, np.positive, np.power, np.sign, np.square, np.subtract, np.trunc}
_KEEP_LOGICAL = {np.abs, np.maximum, np.minimum, np.multiply}


def _common_kind(*values: Numbers) -> Kind:
    kinds = {each.kind for each in values}
    return "real" if "real" in kinds else "whole" if "whole" in kinds else "logical"


def _apply(function: Any, *arguments: Any) -> Numbers:
    values = [numbers(each) for each in arguments]
    kind = _common_kind(*values) if function in _KEEP_WHOLE else "real"
    if kind == "logical" and function not in _KEEP_LOGICAL:
        kind = "whole"
    return Numbers(_undefined_with(function(*(each.floats for each in values)), *values), kind)


def _undefined_with(result: Any, *values: Numbers) -> Array:
    return np.where(reduce(np.logical_or, (np.isnan(each.values) for each in values)), np.nan, result)


def unary(function: Any) -> Callable[..., Numbers]:
    """NumPy's function of one argument, in floats."""
    return lambda x, /: _apply(function, x)


def binary(function: Any) -> Callable[..., Numbers]:
    """NumPy's function of two arguments, in floats."""
    return lambda x, y, /: _apply(function, x, y)


def division(function: Any) -> Callable[..., Numbers]:
    """A quotient or remainder, which is exact for whole numbers that floats would round."""

    def divide(x: Any, y: Any) -> Numbers:
        a, b = numbers(x).values, numbers(y).values
        if a.dtype.kind == b.dtype.kind == "i" and (b > 0).all():
            return Numbers.of(function(a, b))
        return _apply(function, x, y)

    return divide


def power(x: Any, y: Any) -> Numbers:
    if numbers(x).kind == numbers(y).kind == "logical":
        raise TypeError("^ and ** are powers. For 'one or the other, but not both', write a != b")
    return _apply(np.power, x, y)


def log(x: Any, base: Any = None) -> Numbers:
    return _apply(np.log, x) if base is None else _apply(np.divide, log(x), log(base))


def rounded(x: Any, decimals: Any = None) -> Numbers:
    places = 0 if decimals is None else whole_number(decimals, "the number of decimals")
    return Numbers(np.asarray(np.round(numbers(x).floats, places)), x.kind)


def clip(x: Any, lower: Any = None, upper: Any = None) -> Numbers:
    x = numbers(x) if lower is None else _apply(np.maximum, x, lower)
    return x if upper is None else _apply(np.minimum, x, upper)


def logical_not(x: Any) -> Numbers:
    return Numbers(_undefined_with(numbers(x).values == 0, x), "logical")


def logical_and(x: Any, y: Any) -> Numbers:
    """False if either is, even where the other is undefined."""
    false = (numbers(x).values == 0) | (numbers(y).values == 0)
    return Numbers(np.where(false, 0.0, _undefined_with(1.0, x, y)), "logical")


def logical_or(x: Any, y: Any) -> Numbers:
    return logical_not(logical_and(logical_not(x), logical_not(y)))


def _compared(value: Any) -> Any:
    if isinstance(value, Labels):
        return value.values
    if isinstance(value, str):
        return value
    values = numbers(value).values
    return pd.Series(values) if values.ndim else values.item()


def _sorts(value: Any) -> set[str]:
    """Whether a side of a comparison has text, numbers or both. Dates are neither, and compare with text."""
    if isinstance(value, pd.Series) and value.dtype.kind in "biuf":
        return {"numbers"}
    distinct = value.dropna().unique() if isinstance(value, pd.Series) else [value]
    found = {"text" for each in distinct if isinstance(each, str)}
    return found | {"numbers" for each in distinct if isinstance(each, int | float | np.number | np.bool_)}


def _require_alike(a: Any, b: Any) -> None:
    if len(_sorts(a)) == len(_sorts(b)) == 1 and _sorts(a) != _sorts(b):
        raise TypeError("text is compared with a number. Text goes in quotes, and numbers go without")


def comparison(function: Any) -> Callable[..., Numbers]:
    """A comparison of numbers, of text, of dates, or of the levels of an ordered factor."""

    def compare(x: Any, y: Any) -> Numbers:
        if isinstance(x, list) or isinstance(y, list):
            raise TypeError("a column is compared with a list. Write x %in% c(1, 2)")
        a, b = _compared(x), _compared(y)
        _require_alike(a, b)
        a, b = _as_dates(a, b), _as_dates(b, a)
        if function in (operator.eq, operator.ne):
            a, b = (each.astype(object) if _is_categorical(each) else each for each in (a, b))
        return Numbers(np.where(pd.isna(a) | pd.isna(b), np.nan, function(a, b)), "logical")

    return compare


def _is_categorical(value: Any) -> bool:
    return isinstance(value, pd.Series) and isinstance(value.dtype, pd.CategoricalDtype)


def _as_dates(value: Any, other: Any) -> Any:
    """Dates as NumPy's time stamps, so that they are compared with the date that a text names.

    Python's own dates equal no text, and pandas 2 does not compare Arrow's with one.
    """
    if not isinstance(value, pd.Series) or not isinstance(other, str):
        return value
    if isinstance(value.dtype, pd.ArrowDtype) and value.dtype.kind == "M":
        return pd.to_datetime(value.astype(object))
    if value.dtype == object and pd.api.types.infer_dtype(value) == "date":
        return pd.to_datetime(value)
    return value


def isin(x: Any, values: Any) -> Numbers:
    tests = (
        comparison(operator.eq)(x, each if isinstance(each, str) else Numbers.of(each)) for each in options(values)
    )
    return reduce(logical_or, tests, Numbers.of(False))


def between(x: Any, left: Any, right: Any, inclusive: Any = "both") -> Numbers:
    if option(inclusive) not in ("both", "left", "right", "neither"):
        raise ValueError("inclusive must be 'both', 'left', 'right' or 'neither'")
    above = comparison(operator.ge if inclusive in ("both", "left") else operator.gt)
    below = comparison(operator.le if inclusive in ("both", "right") else operator.lt)
    return logical_and(above(x, left), below(x, right))


def where(test: Any, yes: Any, no: Any) -> Numbers | Labels:
    condition = numbers(test).values
    if isinstance(yes, Numbers) and isinstance(no, Numbers):
        return Numbers(_undefined_with(np.where(condition != 0, yes.floats, no.floats), test), _common_kind(yes, no))
    a, b = _compared(yes), _compared(no)
    if _sorts(a) | _sorts(b) == {"text", "numbers"}:
        raise TypeError("one choice is text and the other a number")
    chosen = np.where(condition != 0, np.asarray(a, object), np.asarray(b, object))
    return Labels(pd.Series(np.where(np.isnan(condition), np.nan, chosen), dtype=object))


def keep_where(x: Any, cond: Any, other: Any = None) -> Numbers | Labels:
    return where(cond, x, Numbers.of(np.nan) if other is None else other)


def astype(x: Any, dtype: Any) -> Numbers | Labels:
    name = str(option(dtype)).lower().rstrip("0123456789")
    if name in ("str", "string", "category", "object"):
        values = x.values if isinstance(x, Labels) else pd.Series(numbers(x).values)
        if name in ("category", "object"):
            return Labels(values, x.kind, declared=True)
        text = {each: str(written(each, x.kind)) for each in values.dropna().unique()}
        return Labels(values.astype(object).map(text))
    x = Numbers(x.values.astype(float).to_numpy()) if isinstance(x, Labels) else numbers(x)
    if name == "float":
        return Numbers(x.floats)
    if name == "int":
        return Numbers(np.trunc(x.values), "whole")
    if name == "bool":
        return logical_not(logical_not(x))
    raise ValueError(f"astype takes int, float, bool or str, not {option(dtype)!r}")


def conversion(dtype: str) -> Callable[..., Numbers | Labels]:
    """R's as.numeric and the like. Of a factor, R takes the positions of the levels, which is seldom meant."""

    def convert(x: Any) -> Numbers | Labels:
        if dtype != "str" and isinstance(x, Labels) and (x.declared or _is_categorical(x.values)):
            raise TypeError("R would number the levels of this factor. For their own values, write x.astype(float)")
        return astype(x, dtype)

    return convert


def combine(*items: Any) -> list[Any]:
    return [each for item in items for each in (item if isinstance(item, list) else [item])]


def sequence(first: Any, last: Any) -> list[Numbers]:
    start, stop = whole_number(first, "the start of a:b"), whole_number(last, "the end of a:b")
    if abs(stop - start) >= MAX_TERMS:
        raise ValueError(f"{start}:{stop} is longer than the limit of {MAX_TERMS:,}")
    step = 1 if stop >= start else -1
    return [Numbers.of(each) for each in range(start, stop + step, step)]
