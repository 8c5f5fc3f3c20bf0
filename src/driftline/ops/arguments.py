"""Reads the data and the matrices that users hand to the Ops, whatever container they come in."""

from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from driftline.errors import DataError, SpecificationError, suggest
from driftline.system import Array, Rows

SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "w": 604800.0}
_DATED = ("datetime64", "datetime", "date", "timedelta64", "timedelta")


def tensor(name: str, value: Any) -> Any:
    """A tensor of float64, whatever PyTensor's floatX. Cells may be tensors, but none may be masked."""
    if isinstance(value, Variable):
        return pt.as_tensor(value).astype("float64")
    if isinstance(value, list | tuple) and _holds_tensor(value):
        return pt.stack([tensor(name, each) for each in value])
    if np.ma.is_masked(value):
        raise DataError(f"{name} has masked cells. Only outcomes may be missing.")
    return pt.as_tensor(numbers(name, value))


def _holds_tensor(value: Any) -> bool:
    return any(map(_holds_tensor, value)) if isinstance(value, list | tuple) else isinstance(value, Variable)


def numbers(name: str, value: Any) -> Array:
    """An array of floats, with NaN for cells that are masked or missing."""
    if isinstance(value, Variable):
        raise SpecificationError(f"{name} must be an array of data, not a tensor: data enter the graph as constants.")
    cells = _unmasked(value)
    if cells.dtype.kind in "mM" or (cells.dtype == object and pd.api.types.infer_dtype(cells.ravel()) in _DATED):
        raise DataError(f"{name} must hold numbers, not dates or durations. Count them in your unit of time.")
    if cells.dtype.kind == "c":
        raise DataError(f"{name} must hold real numbers, not {cells.dtype}.")
    try:
        return np.array(np.where(pd.isna(cells), np.nan, cells) if cells.dtype == object else cells, float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold numbers: {error}") from None


def _unmasked(value: Any) -> Array:
    """A plain array, in which masked cells are missing values."""
    if isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value)):
        value = np.ma.stack(value)
    if not np.ma.is_masked(value):
        return np.asarray(value)
    cells, mask = np.ma.getdata(value), np.ma.getmaskarray(value)
    if cells.dtype.kind in "mM":
        return np.where(mask, np.array("NaT", cells.dtype), cells)
    return np.where(mask, np.nan, cells if cells.dtype.kind in "biuf" else cells.astype(object))


def rows(y: Any, time: Any, time_unit: str | None, subject: Any, inputs: Any, continuous: bool) -> Rows:
    """The occasions, checked, with subjects numbered in their sorted order."""
    y = numbers("y", y)
    if y.ndim > 2:
        raise DataError(f"y must have a row per occasion and a column per outcome; it has shape {y.shape}.")
    if np.isnan(y).all() or np.isinf(y).any():
        raise DataError("y must have at least one observed value, and none that is infinite.")
    y = y if y.ndim == 2 else y.reshape(-1, 1)
    for name, column in {"time": time, "subject": subject, "inputs": inputs}.items():
        if isinstance(column, Variable) or (column is not None and np.ndim(column) == 0):
            raise SpecificationError(f"{name} must be an array of data with a value for each row of y.")
        if column is not None and len(column) != len(y):
            raise DataError(f"{name} has {len(column)} rows, and y has {len(y)}.")
    codes = np.zeros(len(y), int) if subject is None else _codes(subject)
    time = _times(np.argsort(np.argsort(codes, kind="stable")) if time is None else time, time_unit)
    nothing = np.zeros((len(y), 0))
    U = nothing if inputs is None else numbers("inputs", inputs).reshape(len(y), -1)
    if not np.isfinite(time).all() or not np.isfinite(U).all():
        raise DataError("time and inputs must be finite in every row, and neither missing nor masked.")
    if not continuous and (time != time.round()).any():
        raise DataError("In discrete time, time must count whole steps.")
    return Rows(y, time, codes, nothing, nothing, U, np.ones((codes.max() + 1, 1)))


def _column(name: str, value: Any) -> Array:
    cells = _unmasked(value)
    if cells.size != len(cells):
        raise DataError(f"{name} must have one value for each row; it has shape {cells.shape}.")
    return cells.ravel()


def _codes(subject: Any) -> Array:
    ids = _column("subject", subject)
    if pd.isna(ids).any():
        raise DataError(f"subject is missing or masked in {pd.isna(ids).sum()} of {len(ids)} rows.")
    try:
        return np.unique(ids, return_inverse=True)[1]
    except TypeError:
        raise DataError("subject mixes kinds of labels, such as numbers and text, which have no order.") from None


def _times(time: Any, unit: str | None) -> Array:
    """Numbers as they are; dates and durations counted in ``unit`` from the earliest."""
    cells = _column("time", time)
    kind = pd.api.types.infer_dtype(cells)
    if kind == "period":
        raise DataError("time holds periods. Give their numbers, as pd.PeriodIndex(time).asi8 does.")
    if kind not in _DATED:
        if unit is not None:
            raise SpecificationError("time_unit is for dates and durations, and time holds neither.")
        return numbers("time", cells)
    if unit is None:
        raise DataError(
            'time holds dates or durations. Say which unit drift and noise are per, as in time_unit="h" or '
            'time_unit="d"; in discrete time that is the step.'
        )
    if unit not in SECONDS:
        raise SpecificationError(f"time_unit={unit!r} is not known. {suggest(unit, SECONDS)}")
    stamps = pd.to_timedelta(cells) if kind.startswith("timedelta") else pd.to_datetime(cells, utc=True)
    return np.asarray((stamps - stamps.min()) / pd.Timedelta(seconds=SECONDS[unit]), float)
