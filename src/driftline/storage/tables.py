"""Data frames as plain values and NumPy arrays, and back, with their dtypes and index."""

import importlib.util
import re
from typing import Any

import numpy as np
import pandas as pd

from driftline.errors import DataError
from driftline.storage.values import decode, encode

_NULLABLE = {"b": pd.arrays.BooleanArray, "f": pd.arrays.FloatingArray} | dict.fromkeys("iu", pd.arrays.IntegerArray)


def encode_frame(frame: pd.DataFrame) -> dict[str, Any]:
    def stored(what: str, parts: Any, values: Any) -> Any:
        try:
            return encode(parts(values))
        except DataError as error:
            raise DataError(f"In the data's {what}, {error}. Convert or drop it, and fit again.") from None

    return {
        "names": stored("column names", _index_parts, frame.columns),
        "index": stored("index", _index_parts, frame.index),
        "columns": [stored(f"column {name!r}", _column_parts, values) for name, values in frame.items()],
        "attrs": stored("attrs", dict, frame.attrs),
    }


def decode_frame(stored: dict[str, Any]) -> pd.DataFrame:
    columns = [_column(decode(each)) for each in stored["columns"]]
    frame = pd.DataFrame({i: pd.Series(each, dtype=each.dtype) for i, each in enumerate(columns)})
    frame.columns, frame.index = _index(decode(stored["names"])), _index(decode(stored["index"]))
    frame.attrs = decode(stored["attrs"])
    return frame


def _index_parts(index: pd.Index) -> list[Any]:
    if isinstance(index, pd.RangeIndex):
        return ["range", index.name, range(index.start, index.stop, index.step)]
    if isinstance(index, pd.MultiIndex):
        return ["levels", list(index.names), [_index_parts(level) for level in index.levels], list(index.codes)]
    regular = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and index.freq is not None
    named = regular and index.freq.kwds.keys() <= {"weekday", "startingMonth", "month", "offset"}
    named = named and type(index.freq) is not pd.DateOffset
    return ["values", index.name, _column_parts(index), index.freqstr if named else None]


def _index(parts: list[Any]) -> pd.Index:
    match parts:
        case ["range", name, range() as numbers]:
            return pd.RangeIndex.from_range(numbers, name=name)
        case ["levels", names, levels, codes]:
            return pd.MultiIndex([_index(level) for level in levels], codes, names=names)
        case ["values", name, column, frequency]:
            values = _column(column)
            index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
            return type(index)(index, freq=frequency) if frequency else index
    raise ValueError("an index is of no known kind")


def _column_parts(values: pd.Series | pd.Index) -> list[Any]:
    dtype, array = values.dtype, values.array
    if isinstance(dtype, np.dtype):
        return ["numpy", values.to_numpy()]
    if isinstance(dtype, pd.CategoricalDtype):
        return ["categorical", np.asarray(array.codes), _index_parts(dtype.categories), bool(dtype.ordered)]
    if type(array) in _NULLABLE.values():
        return ["nullable", array.to_numpy(dtype.numpy_dtype, na_value=dtype.type(0)), array.isna()]
    if isinstance(dtype, pd.StringDtype):
        return ["text", array.to_numpy(object, na_value=None), dtype.storage, dtype.na_value]
    if isinstance(dtype, pd.DatetimeTZDtype):
        return ["zoned", array.tz_convert(None).to_numpy(), dtype.tz]
    if isinstance(dtype, pd.PeriodDtype):
        return ["period", array.asi8, array.freqstr]
    if isinstance(dtype, pd.IntervalDtype):
        return ["interval", _column_parts(array.left), _column_parts(array.right), dtype.closed]
    if isinstance(dtype, pd.SparseDtype):
        return ["sparse", array.to_dense(), dtype.fill_value]
    if isinstance(dtype, pd.ArrowDtype) and _arrow_dtype(str(dtype.pyarrow_dtype)) == dtype:
        return ["arrow", array.to_numpy(object, na_value=None), str(dtype.pyarrow_dtype)]
    raise DataError(f"the dtype {dtype} has no place in the file format")


def _column(parts: list[Any]) -> Any:
    match parts:
        case ["numpy", np.ndarray() as values]:
            return values
        case ["categorical", codes, categories, ordered]:
            return pd.Categorical.from_codes(codes, _index(categories), ordered)
        case ["nullable", values, blank]:
            return _NULLABLE[values.dtype.kind](values, blank)
        case ["text", values, storage, blank]:
            storage = storage if importlib.util.find_spec("pyarrow") else "python"
            return pd.array(values, pd.StringDtype(storage, np.nan if blank is not pd.NA else blank))
        case ["zoned", utc, zone]:
            return pd.DatetimeIndex(utc).tz_localize("UTC").tz_convert(zone).array
        case ["period", ordinals, frequency]:
            return pd.PeriodIndex.from_ordinals(ordinals, freq=frequency).array
        case ["interval", left, right, closed]:
            return pd.arrays.IntervalArray.from_arrays(_column(left), _column(right), closed)
        case ["sparse", values, fill]:
            return pd.arrays.SparseArray(values, fill_value=fill)
        case ["arrow", values, name]:
            return pd.array(values.tolist(), _arrow_dtype(name))
    raise ValueError("a column is of no known kind")


def _arrow_dtype(name: str) -> pd.ArrowDtype | None:
    """None for nested and extension types."""
    try:
        import pyarrow as pa
    except ImportError:
        raise DataError('The data have Arrow columns, which need pyarrow: install the extra "files".') from None
    if match := re.fullmatch(r"timestamp\[(\w+), tz=(.+)\]", name):
        return pd.ArrowDtype(pa.timestamp(match[1], match[2]))
    if match := re.fullmatch(r"decimal128\((\d+), (\d+)\)", name):
        return pd.ArrowDtype(pa.decimal128(int(match[1]), int(match[2])))
    try:
        return pd.ArrowDtype(pa.type_for_alias(name))
    except ValueError:
        return None
