"""Takes a frame as it comes, and gives columns that the rest can rely on."""

import re
from typing import Any

import numpy as np
import pandas as pd

from driftline.errors import DataError, suggest
from driftline.system import Array

SIZES = 1e-50, 1e50  # a variance's own variance goes with the fourth power, and floats end at 1e308


def own_copy(data: Any) -> pd.DataFrame:
    """A pandas frame that does not change when the caller's does."""
    if isinstance(data, pd.Series):
        data = data.to_frame()
    elif isinstance(data, dict):
        try:
            data = pd.DataFrame(data)
        except (TypeError, ValueError) as error:
            raise DataError(f"A dict of data must hold columns of one length: {error}") from None
    elif not isinstance(data, pd.DataFrame):
        data = _from_other_library(data)
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"The data must be a data frame, not {type(data).__name__}. dl.read(path) reads a file.")
    if len(data) == 0:
        raise DataError("The data frame is empty: it has no rows.")
    if data.columns.nlevels > 1:
        raise DataError("The data have several levels of column names. Give each column a single name.")
    if data.columns.has_duplicates:
        raise DataError(f"The data have two columns called {data.columns[data.columns.duplicated()][0]!r}.")
    return data.copy()


def _from_other_library(data: Any) -> Any:
    """A polars frame, lazy or not, or whatever else has ``to_pandas``."""
    data = data.collect() if hasattr(data, "collect_schema") and hasattr(data, "collect") else data
    try:
        return data.to_pandas() if hasattr(data, "to_pandas") else data
    except ImportError as error:
        raise DataError(f'These data cannot be converted to pandas ({error}). Install the extra "files".') from None


def time_level(index: pd.Index) -> int | None:
    """The level of the index that holds time stamps, periods or durations, if just one does."""
    kinds = pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex
    found = [level for level in range(index.nlevels) if isinstance(index.get_level_values(level), kinds)]
    return found[0] if len(found) == 1 else None


def with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Named index levels can be used like columns."""
    frame = frame.copy(deep=False)
    for level, name in enumerate(frame.index.names):
        if name is not None and name not in frame.columns:
            frame[name] = frame.index.get_level_values(level)
    return frame.reset_index(drop=True)


def column(frame: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """A column that must be there and have a value in every row."""
    if not pd.api.types.is_hashable(name) or name not in frame.columns:
        raise DataError(f"There is no column {name!r}, given as {role}. {suggest(name, frame.columns)}")
    values = frame[name]
    if (blank := values.isna().to_numpy()).any():
        raise DataError(f"The {role} column {name!r} is blank in {count_rows(blank)}.")
    if values.dtype == object and (bad := ~values.map(pd.api.types.is_hashable).to_numpy(bool)).any():
        raise DataError(f"The {role} column {name!r} must hold single values, but has {values[bad].iloc[0]!r}.")
    return values.astype("float32") if values.dtype == np.float16 else values  # no index can hold float16


def count_rows(mask: Array) -> str:
    first = f"position {np.argmax(mask)}"
    return f"1 row, at {first}" if mask.sum() == 1 else f"{mask.sum()} rows, the first at {first}"


def numbers(values: pd.Series, role: str) -> Array:
    """Floats, with NaN for blanks."""
    if values.dtype.kind in "mMc":
        raise DataError(f"The {role} {values.name!r} must hold real numbers, not {values.dtype}.")
    if values.dtype.kind not in "biuf":
        parsed = values.astype(object).map(_number).astype(float)
        if (bad := (parsed.isna() & values.notna()).to_numpy()).any():
            raise DataError(
                f"The {role} {values.name!r} must hold numbers, but has {values[bad].iloc[0]!r} ({count_rows(bad)})."
            )
        values = parsed
    result = values.to_numpy(dtype=float, na_value=np.nan)
    if np.isinf(result).any():
        raise DataError(f"The {role} {values.name!r} is infinite in {count_rows(np.isinf(result))}.")
    return result


def require_ordinary_size(values: Any, what: str) -> None:
    if (size := np.abs(values).max(initial=0)) and not SIZES[0] <= size <= SIZES[1]:
        raise DataError(f"{what} is of size {size:.3g}, outside {SIZES[0]:g} to {SIZES[1]:g}. Rescale it.")


def _number(value: Any) -> float:
    try:
        return np.nan if isinstance(value, str) and "_" in value else float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def for_formulas(frame: pd.DataFrame) -> pd.DataFrame:
    """Nullable numbers and Booleans become floats, and text a factor of the levels that occur.

    Small types are widened: the square of an 8-bit age would wrap around.
    """
    changed = {}
    for name, values in frame.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            changed[name] = values.cat.remove_unused_categories()
        elif values.dtype.kind in "OSU":
            values = values.astype(object)
            kind = pd.api.types.infer_dtype(values[values.notna()])
            numeric = kind in ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
            changed[name] = values.map(_number).astype(float) if numeric else values
        elif values.dtype.kind in "biuf" and not isinstance(values.dtype, np.dtype):
            changed[name] = values.astype(float)
        elif values.dtype.kind in "iuf" and (values.dtype.itemsize < 8 or values.dtype.kind == "u"):
            changed[name] = values.astype(float if values.dtype.kind == "f" or values.max() >= 2**63 else np.int64)
    frame = frame.copy(deep=False)
    for name, values in changed.items():
        frame[name] = values
    return frame


def sorted_levels(values: pd.Series) -> pd.Index:
    """The distinct values in an order that does not depend on the rows': "a2" comes before "a10"."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return pd.Index(values.cat.remove_unused_categories().cat.categories, name=values.name)
    levels = pd.Index(values.unique(), name=values.name, tupleize_cols=False)
    if levels.dtype.kind in "biufmM":
        return levels.sort_values()

    def natural(i: int) -> Any:
        parts = re.split(r"([0-9]+)", str(levels[i]))
        return [int(part) if k % 2 else part for k, part in enumerate(parts)], repr(levels[i])

    return levels[sorted(range(len(levels)), key=natural)]
