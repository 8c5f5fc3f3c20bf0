"""Casts a column of new rows to the kind that the data have: numbers, levels, text or dates."""

from typing import Any

import numpy as np
import pandas as pd

from driftline.errors import DataError

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")


def example(values: pd.Series) -> pd.Series:
    """As little of a column of the data as tells its kind: of text, the distinct values."""
    known = values.dropna()
    return known.drop_duplicates() if values.dtype == object else known.iloc[:1].copy()


def cast(values: pd.Series, like: pd.Series) -> pd.Series:
    """Values without blanks, in the kind of the `example` ``like``. Each is cast on its own, and none is changed."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(values.dtype.categories.dtype)
    if isinstance(like.dtype, pd.CategoricalDtype):
        return _levels(values, like)
    if like.dtype.kind in "biuf":
        return _numbers(values, like)
    if like.dtype.kind in "mM":
        return _times(values, like)
    return _labels(values, like)


def position_of_fraction(value: Any, levels: list[Any]) -> int:
    """Where the level is that a fraction stands for, though one of the two was rounded to 32 bits; or -1."""
    if not isinstance(value, float) or value.is_integer():
        return -1
    fractions = np.array([each if isinstance(each, float) and not each.is_integer() else np.nan for each in levels])
    with np.errstate(over="ignore"):
        same = (fractions.astype(np.float32).astype(float) == value) | (fractions == float(np.float32(value)))
    same |= np.isclose(fractions, value, rtol=1e-14, atol=0)
    return int(np.argmax(same)) if same.sum() == 1 else -1


def _refusal(values: pd.Series, like: pd.Series, kind: str) -> DataError:
    given = values.tolist()
    odd = next((each for each in given if isinstance(each, str)), given[0])
    return DataError(f"The column {like.name!r} holds {kind} in the data, but is given as {odd!r}.")


def _numbers(values: pd.Series, like: pd.Series) -> pd.Series:
    """Whole numbers and truth values stay so if they can; a fraction is still allowed."""
    if values.dtype.kind not in "biuf":
        if not all(pd.api.types.infer_dtype([each]) in _NUMBERS for each in values):
            raise _refusal(values, like, "numbers")
        is_whole = pd.api.types.infer_dtype(values) == "integer" and values.abs().max() < 2**63
        values = values.astype(np.int64 if is_whole else float)
    floats = values.astype(float)
    if like.dtype.kind == "b" and floats.isin([0, 1]).all():
        return floats == 1
    if like.dtype.kind == "i" and values.dtype.kind == "i":
        return values.astype(np.int64)
    if like.dtype.kind == "i" and (floats == np.trunc(floats)).all() and floats.abs().max() <= 2**53:
        return floats.astype(np.int64)
    return floats


def _times(values: pd.Series, like: pd.Series) -> pd.Series:
    kind = "dates" if like.dtype.kind == "M" else "durations"
    if values.dtype.kind in "biuf":
        raise _refusal(values, like, kind)
    try:
        if kind == "durations":
            return pd.to_timedelta(values)
        stamps = pd.to_datetime(values, format="ISO8601")
        if stamps.dt.tz is None:
            return stamps.dt.tz_localize(like.dt.tz)
        if like.dt.tz is not None:
            return stamps.dt.tz_convert(like.dt.tz)
    except (TypeError, ValueError):
        raise _refusal(values, like, kind) from None
    raise _refusal(values, like, "dates without a zone")


def _labels(values: pd.Series, like: pd.Series) -> pd.Series:
    """A value that is written as one of the data's is that one: 10 for "10", or "2020-03-01" for that date."""
    known, by_text = set(like), {_text(each): each for each in like}
    codes, distinct = pd.factorize(values)
    matched = pd.Series([each if each in known else by_text.get(_text(each), each) for each in distinct], dtype=object)
    return pd.Series(matched.to_numpy()[codes], values.index, object, values.name)


def _text(value: Any) -> str:
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return str(value).removesuffix(" 00:00:00")


def _levels(values: pd.Series, like: pd.Series) -> pd.Series:
    """Unknown levels come last, for whoever needs a known one to refuse. They have no place in an order."""
    levels = list(like.cat.categories)
    values = _labels(values, pd.Series(levels, dtype=object))
    position = {level: i for i, level in enumerate(levels)}
    for each in values.unique():
        if each not in position and (near := position_of_fraction(each, levels)) >= 0:
            position[each] = near
        elif each not in position:
            if like.cat.ordered:
                raise DataError(f"The column {like.name!r} has no level {each!r} in the data.")
            position[each] = len(levels)
            levels.append(each)
    dtype = like.dtype if len(levels) == len(like.cat.categories) else pd.CategoricalDtype(pd.Index(levels, object))
    codes = [position[each] for each in values]
    return pd.Series(pd.Categorical.from_codes(codes, dtype=dtype), values.index, name=values.name)
