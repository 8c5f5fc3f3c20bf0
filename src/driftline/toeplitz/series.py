"""From a frame or an array to each subject's series, by step."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from driftline.data import formula, frames
from driftline.data.dataset import Dataset
from driftline.data.formula.design import INTERCEPT
from driftline.data.reading import INDEX
from driftline.errors import DataError, SpecificationError, warn
from driftline.toeplitz.layout import Names, default_names, name_list, require_distinct


class Series(NamedTuple):
    """One subject's outcomes, inputs and predictors, indexed by step, and its level of each column in `by`."""

    name: str
    levels: dict[str, str]
    values: pd.DataFrame


def read_series(
    data: Any,
    outcomes: str | Sequence[str] | None,
    predictors: str | Sequence[str] | None,
    by: Iterable[str],
    **keywords: Any,
) -> tuple[Names, list[Series]]:
    """The variables' names, and the series in the order in which they appear. The ``keywords`` are `Dataset`'s."""
    frame, by = _as_frame(data, outcomes), list(by)
    if outcomes is None and (by or any(keywords[name] for name in ("inputs", "time", "subject"))):
        raise SpecificationError("Name the `outcomes`: some columns of the data have other roles.")
    if by and keywords["subject"] is None:
        raise SpecificationError(f"`by` compares series, so say which rows form one: for instance subject={by[0]!r}.")
    left = _summed("outcomes", list(frame.columns) if outcomes is None else outcomes, frame)
    dataset = _dataset(f"{left} ~ 0", frame, keywords)

    rows, columns = dataset.rows, frames.with_index_as_columns(frame)
    inputs = {term: values for term, values in zip(dataset.inputs.terms, rows.U.T, strict=True) if term != INTERCEPT}
    delayed = {} if predictors is None else _predictors(predictors, dataset)
    names = Names(dataset.outcomes, list(inputs), list(delayed))
    values = pd.DataFrame(dict(zip(dataset.outcomes, rows.y.T, strict=True)) | inputs | delayed)
    for column in by:
        dataset.per_subject(column, "by")

    series = []
    for subject, own in values[dataset.timed].groupby(rows.subject[dataset.timed], sort=False):
        steps = pd.Index(rows.time[own.index].astype(int))
        if steps.has_duplicates:
            occasion = dataset.name(subject, dataset.times[own.index[steps.duplicated()][0]])
            raise DataError(f"{occasion} has more than one row. Remove the duplicate, or check subject=.")
        levels = {column: str(columns[column][own.index[0]]) for column in by}
        name = dataset.name(subject)
        series.append(Series(name[0].lower() + name[1:], levels, own.set_axis(steps).sort_index()))
    return names, series


def _as_frame(data: Any, outcomes: str | Sequence[str] | None) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return frames.own_copy(data.rename(columns=str))
    if isinstance(data, dict) or hasattr(data, "columns"):
        return frames.own_copy(data).rename(columns=str)
    try:
        array = np.ma.asarray(data, dtype=float).filled(np.nan)
    except (TypeError, ValueError):
        raise DataError("`data` must be a data frame or an array of numbers.") from None
    if array.ndim not in (1, 2):
        raise DataError(f"An array of data has a row per time and a column per outcome, not {array.shape}.")
    frame = pd.DataFrame(array, index=data.index if isinstance(data, pd.Series) else None)
    names = default_names(frame.shape[1]) if outcomes is None else name_list("outcomes", outcomes)
    if len(names) != frame.shape[1]:
        raise DataError(f"The array has {frame.shape[1]} columns, but `outcomes` names {len(names)}.")
    return frame.set_axis(names, axis=1)


def _summed(argument: str, given: str | Sequence[str], frame: pd.DataFrame) -> str:
    """The left side of a formula. A column's name needs no backticks, whatever is in it."""
    names = name_list(argument, given)
    require_distinct([name for name in names if name in frame.columns])
    if isinstance(given, str) and not set(names) <= set(frame.columns):
        return given
    return " + ".join(f"`{name.replace('`', '``')}`" if name in frame.columns else name for name in names)


def _dataset(text: str, frame: pd.DataFrame, keywords: dict[str, Any]) -> Dataset:
    """Without ``time`` the rows are consecutive, with a warning if an index of dates says otherwise."""
    level = frames.time_level(frame.index)
    if keywords["time"] is not None or level is None:
        return Dataset(text, frame, continuous=False, initial=None, **keywords)
    dataset = Dataset(text, frames.with_index_as_columns(frame), continuous=False, initial=None, **keywords)
    with suppress(DataError):
        if np.array_equal(Dataset(text, frame, continuous=False, subject=dataset.subject).rows.time, dataset.rows.time):
            return dataset
    name = frame.index.names[level] or INDEX
    warn(f"The rows are taken as consecutive, but the times in the index are not. To use those, give time={name!r}.")
    return dataset


def _predictors(given: str | Sequence[str], dataset: Dataset) -> dict[str, pd.Series]:
    found = pd.DataFrame(formula.outcomes(_summed("predictors", given, dataset.table), dataset.table, {}))
    for name in found:
        frames.column(found[dataset.timed], name, "predictor")
    return {name: pd.Series(frames.numbers(found[name], "predictor")) for name in found}
