"""From a frame or an array to series on a regular grid of steps."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from driftline.data import frames
from driftline.data.formula import Design
from driftline.errors import DataError, SpecificationError, suggest
from driftline.toeplitz.layout import Array, default_names, name_list


@dataclass(frozen=True)
class Series:
    name: str  # how messages refer to it
    levels: dict[str, str]  # its level of each column in `by`
    values: pd.DataFrame  # outcomes, inputs and predictors, indexed by step


@dataclass(frozen=True)
class Panel:
    outcomes: list[str]
    inputs: list[str]
    series: list[Series]


def read_panel(
    data: pd.DataFrame | ArrayLike,
    outcomes: str | Sequence[str] | None,
    *,
    inputs: str | None,
    time: str | None,
    subject: str | None,
    grouping: Iterable[str],
    predictors: Sequence[str] = (),
) -> Panel:
    """Check the data and split them by subject."""
    grouping = list(grouping)
    frame = _as_frame(data, outcomes)
    if outcomes is None and (inputs or time or subject or grouping or predictors):
        raise SpecificationError("Name the `outcomes`: some columns of the data have other roles.")
    if grouping and subject is None:
        raise SpecificationError(
            f"`by` compares series, so say which rows form one: for instance subject={grouping[0]!r}."
        )
    names = list(frame.columns) if outcomes is None else name_list("outcomes", outcomes)

    columns = {name: _numbers(_column(frame, name, blanks=True)) for name in names}
    design = {} if inputs is None else _design(inputs, frame)
    columns |= design | {name: _numbers(_column(frame, name)) for name in predictors}
    values = pd.DataFrame(columns)

    if subject is None:
        rows = {"the series": frame.index}
    else:
        subjects = frame.groupby(_column(frame, subject), sort=False).groups
        rows = {f"{subject} {str(key)!r}": index for key, index in subjects.items()}
    steps = _steps(frame, time, rows)
    series = [
        Series(
            name,
            {column: _level(_column(frame, column)[index], name) for column in grouping},
            values.loc[index].set_axis(steps[name]).sort_index(),
        )
        for name, index in rows.items()
    ]
    return Panel(names, list(design), series)


def _as_frame(data: pd.DataFrame | ArrayLike, outcomes: str | Sequence[str] | None) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        frame = data.rename(columns=str).reset_index(drop=True)
    else:
        try:
            array = np.ma.asarray(data, dtype=float).filled(np.nan)
        except (TypeError, ValueError):
            raise DataError("`data` must be a data frame or an array of numbers.") from None
        if array.ndim not in (1, 2):
            raise DataError(f"An array of data has a row per time and a column per outcome, not {array.shape}.")
        frame = pd.DataFrame(array)
        names = default_names(frame.shape[1]) if outcomes is None else name_list("outcomes", outcomes)
        if len(names) != frame.shape[1]:
            raise DataError(f"The array has {frame.shape[1]} columns, but `outcomes` names {len(names)}.")
        frame.columns = names
    if frame.empty:
        raise DataError("The data are empty.")
    if frame.columns.has_duplicates:
        raise DataError(f"The data have two columns named {frame.columns[frame.columns.duplicated()][0]!r}.")
    return frame


def _column(frame: pd.DataFrame, name: str, *, blanks: bool = False) -> pd.Series:
    if name not in frame.columns:
        raise DataError(f"The data have no column {name!r}. {suggest(name, frame.columns)}")
    if not blanks and (missing := frame[name].isna()).any():
        raise DataError(f"Column {name!r} is blank in row {missing.idxmax()}; only outcomes may be missing.")
    return frame[name]


def _numbers(column: pd.Series) -> Array:
    if not pd.api.types.is_numeric_dtype(column) or pd.api.types.is_complex_dtype(column):
        raise DataError(f"Column {column.name!r} must hold real numbers, but its type is {column.dtype}.")
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if (infinite := np.isinf(values)).any():
        raise DataError(f"Column {column.name!r} is infinite in row {infinite.argmax()}.")
    return values


def _design(formula: str, frame: pd.DataFrame) -> dict[str, Array]:
    """The columns of a formula, less the intercept, of which covariances know nothing."""
    if not isinstance(formula, str):
        raise SpecificationError(f"`inputs` must be a formula such as 'dose + C(day)', not {formula!r}.")
    design, matrix = Design.build(formula, frames.for_formulas(frame))
    if blank := [name for name in design.columns if frame[name].isna().any()]:
        raise DataError(f"The inputs {formula!r} cannot be built from the data: `{blank[0]}` contains null values.")
    if not np.isfinite(matrix).all():
        raise DataError(f"The inputs {formula!r} are infinite or undefined in some rows.")
    return {name: values for name, values in zip(design.terms, matrix.T, strict=True) if name != "Intercept"}


def _level(column: pd.Series, series: str) -> str:
    if column.nunique() > 1:
        raise DataError(f"Column {column.name!r} changes within {series}; `by` needs one level per series.")
    return str(column.iloc[0])


def _steps(frame: pd.DataFrame, time: str | None, rows: dict[str, pd.Index]) -> dict[str, Array]:
    """Each row's place on its series' grid. The step is the shortest gap in any series."""
    if time is None:
        return {name: np.arange(len(index)) for name, index in rows.items()}
    stamps = _column(frame, time)
    clock = stamps
    if stamps.dtype.kind in "mM":
        clock = (stamps - stamps.min()).dt.total_seconds()
    times = _numbers(clock)

    for name, index in rows.items():
        if (tied := stamps[index].duplicated()).any():
            raise DataError(f"Two rows of {name} have {time} = {stamps[tied.idxmax()]}.")
    step = min(np.diff(np.sort(times[index])).min(initial=np.inf) for index in rows.values())

    steps = {}
    for name, index in rows.items():
        order = np.argsort(times[index])
        gaps = np.diff(times[index][order]) / step
        if (uneven := np.abs(gaps - np.rint(gaps)) > 1e-6 * gaps).any():
            raise DataError(
                f"Column {time!r} is not equally spaced: in {name}, the gap after "
                f"{stamps[index[order[uneven.argmax()]]]} is no multiple of the shortest gap. "
                "Number the occasions, or use a continuous-time model."
            )
        steps[name] = np.cumsum(np.r_[0, np.rint(gaps)]).astype(int)[np.argsort(order)]
    return steps
