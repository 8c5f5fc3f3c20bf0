"""From a row per subject to a row per subject and occasion."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from driftline.errors import DataError, SpecificationError, suggest

type Waves = dict[int, str]
"""A variable's column at each wave."""


def wide_to_long(
    data: Any,
    variables: str | Sequence[str] | Mapping[str, Sequence[str]],
    *,
    subject: str | None = None,
    time: str | None = None,
    intervals: str | None = None,
) -> pd.DataFrame:
    """Reshape a frame with a row per subject into one with a row per subject and wave.

    Parameters
    ----------
    data : DataFrame
        A pandas frame, or anything with `to_pandas()`. It is not changed.
    variables : str, list of str or dict
        What was measured repeatedly. The stem "y" finds y_1, y.1, y1 or y_T1, and so on for every wave. A mapping lists
        each variable's columns instead: `{"y": ["before", "after"]}`, for waves 1, 2, ...
    subject : str, optional
        The column, or index level, that identifies subjects. Without it, a new column `id` numbers the rows from 1.
    time : str, optional
        The stem of columns that hold each wave's time.
    intervals : str, optional
        The stem of columns that hold the time since the previous wave: "dT" in ctsem's layout. They are summed into a
        column `time`, which is 0 at the first wave.

    Returns
    -------
    DataFrame
        The subject, `wave`, the time if there is one, the variables, and then all other columns, repeated for each
        wave. No row is left out, even if all its values are missing.

    Examples
    --------
    >>> dl.wide_to_long(pd.DataFrame({"mood_1": [3, 5], "mood_2": [4, 6]}), "mood")
       id  wave  mood
    0   1     1     3
    1   1     2     4
    2   2     1     5
    3   2     2     6
    """
    if time is not None and intervals is not None:
        raise SpecificationError("Pass time or intervals, not both.")
    wide, subject = _with_subject(_as_pandas(data), subject)
    names = [name for name in wide.columns if name != subject]
    layout = _layout(names, variables)
    if time is not None:
        layout = {time: layout.get(time) or _find(names, time)} | layout
    waves = sorted({wave for columns in layout.values() for wave in columns})
    gaps = {} if intervals is None else _find(names, intervals)
    used = [name for columns in (*layout.values(), gaps) for name in columns.values()]
    carried = [name for name in names if name not in used]
    _check_unique(used, "Column {!r} would be used twice. List each variable's columns in a mapping.")
    _check_unique(
        [subject, "wave", *(["time"] if gaps else []), *layout, *carried],
        "The result would have two columns named {!r}. Rename the one in the data.",
    )

    repeated = wide[[subject, *carried]].iloc[np.repeat(np.arange(len(wide)), len(waves))]
    repeated = repeated.reset_index(drop=True)
    long = {subject: repeated[subject], "wave": np.tile(waves, len(wide))}
    if intervals is not None:
        long["time"] = _sum_intervals(wide, subject, intervals, gaps, waves, layout).ravel()
    long |= {stem: _stack(wide, stem, columns, waves) for stem, columns in layout.items()}
    return pd.concat([pd.DataFrame(long), repeated[carried]], axis=1)


def _as_pandas(data: Any) -> pd.DataFrame:
    frame = data.to_pandas() if hasattr(type(data), "to_pandas") else data
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"data must be a pandas frame or have a to_pandas method; got {type(data).__name__}.")
    if frame.empty:
        raise DataError("The data are empty.")
    if frame.columns.has_duplicates:
        raise DataError(f"Two columns are named {frame.columns[frame.columns.duplicated()][0]!r}.")
    return frame


def _with_subject(frame: pd.DataFrame, subject: str | None) -> tuple[pd.DataFrame, str]:
    """A frame of our own, with named index levels as columns and a checked subject column."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    wide = (frame.reset_index(levels) if levels else frame).reset_index(drop=True)
    if subject is None:
        if "id" in wide.columns:
            raise SpecificationError("The data have a column 'id'. Pass subject='id', or name another column.")
        return wide.assign(id=np.arange(1, len(wide) + 1)), "id"
    if subject not in wide.columns:
        raise SpecificationError(f"There is no subject column {subject!r}. {suggest(subject, wide.columns)}")
    ids = wide[subject]
    if ids.isna().any():
        raise DataError(f"Column {subject!r} is missing in row {ids.isna().argmax() + 1}.")
    if ids.duplicated().any():
        raise DataError(f"Subject {ids[ids.duplicated()].iloc[0]} has several rows; wide data have one each.")
    return wide, subject


def _layout(names: list[str], variables: str | Sequence[str] | Mapping[str, Sequence[str]]) -> dict[str, Waves]:
    if len(variables) == 0:
        raise SpecificationError("variables is empty: name at least one.")
    if not isinstance(variables, Mapping):
        return {stem: _find(names, stem) for stem in ([variables] if isinstance(variables, str) else variables)}
    for stem, columns in variables.items():
        if isinstance(columns, str) or len(columns) == 0:
            raise SpecificationError(f"variables[{stem!r}] must list a column for each wave.")
        for column in columns:
            if column not in names:
                raise SpecificationError(f"There is no column {column!r}. {suggest(column, names)}")
    if len({len(columns) for columns in variables.values()}) > 1:
        raise SpecificationError("variables must list the same number of columns for each variable.")
    return {stem: dict(enumerate(columns, 1)) for stem, columns in variables.items()}


def _find(names: list[str], stem: str) -> Waves:
    """The columns named by a stem and a wave number. After a digit a separator is needed: Y12 is not Y1's."""
    separator = "[_. ]" if stem[-1:].isdigit() else "[_. ]?"
    pattern = re.compile(rf"{re.escape(stem)}(?:{separator}|[_. ](?:[TtWw]|wave_?))(\d+)")
    found: Waves = {}
    for name in names:
        if match := pattern.fullmatch(str(name)):
            if (wave := int(match[1])) in found:
                raise DataError(f"Both {found[wave]!r} and {name!r} could be {stem!r} at wave {wave}.")
            found[wave] = name
    if not found:
        stems = dict.fromkeys(re.sub(r"([_. ][TtWw]?)?\d+$", "", str(name)) for name in names)
        raise SpecificationError(f"No columns are named like {stem}_1, {stem}1 or {stem}_T1. {suggest(stem, stems)}")
    return found


def _check_unique(names: Iterable[str], message: str) -> None:
    index = pd.Index(names)
    if index.has_duplicates:
        raise SpecificationError(message.format(index[index.duplicated()][0]))


def _stack(wide: pd.DataFrame, stem: str, columns: Waves, waves: list[int]) -> pd.Series:
    """One variable's columns as one, ordered by subject and then by wave."""
    if absent := [wave for wave in waves if wave not in columns]:
        raise DataError(
            f"{stem!r} has no column for wave {absent[0]}, though other variables do. If it was not measured "
            "then, add a column of missing values."
        )
    parts = [wide[columns[wave]] for wave in waves]
    if observed := [part for part in parts if part.notna().any()]:
        model = observed[0]
        for part in observed:
            if _dynamics(part) != _dynamics(model):
                raise DataError(
                    f"Columns {model.name!r} ({model.dtype}) and {part.name!r} ({part.dtype}) hold different "
                    f"kinds of value, so they cannot form one column {stem!r}."
                )
        if len({part.dtype for part in observed}) > 1 and _dynamics(model) == "zoned":
            parts = [part.dt.tz_convert("UTC") if part.notna().any() else part for part in parts]
            model = model.dt.tz_convert("UTC")
        if len({part.dtype for part in observed}) > 1:  # widened, a 32-bit 0.1 must not become 0.10000000149
            parts = [part.astype(str).astype(float) if part.dtype == np.float32 else part for part in parts]
        if model.dtype == bool:
            model = model.astype("boolean")
        # A column without values has an arbitrary type, which must not decide that of the result
        parts = [part if part.notna().any() else model.iloc[:0].reindex(wide.index) for part in parts]
    by_subject = np.arange(len(wide) * len(waves)).reshape(len(waves), -1).T.ravel()
    return pd.concat(parts, ignore_index=True).iloc[by_subject].reset_index(drop=True)


def _dynamics(values: pd.Series) -> str:
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        return "zoned"
    kind = values.dropna().infer_objects().dtype.kind
    return "number" if kind in "biuf" else kind


def _sum_intervals(
    wide: pd.DataFrame, subject: str, stem: str, gaps: Waves, waves: list[int], layout: dict[str, Waves]
) -> np.ndarray:
    """Times from 0, subjects by waves. After a missing interval they are unknown, so nothing may follow."""
    if sorted(gaps) != waves[1:]:
        raise DataError(
            f"Each wave after the first needs the interval that leads up to it, so {stem!r} should be "
            f"numbered {waves[1:]}, not {sorted(gaps)}."
        )
    names = [gaps[wave] for wave in waves[1:]]
    for name in names:
        if wide[name].notna().any() and _dynamics(wide[name]) != "number":
            raise DataError(f"Interval column {name!r} must hold numbers, not {wide[name].dtype}.")
    steps = wide[names].astype("Float64").to_numpy(float, na_value=np.nan)
    if len(bad := np.argwhere((steps < 0) | np.isinf(steps))):
        row, step = bad[0]
        raise DataError(
            f"Subject {wide[subject][row]} has {names[step]} = {steps[row, step]}; an interval must be "
            "finite and not negative."
        )
    times = np.column_stack([np.zeros(len(wide)), steps.cumsum(axis=1)])
    observed = np.column_stack(
        [wide[[each[wave] for each in layout.values() if wave in each]].notna().any(axis=1) for wave in waves]
    )
    if len(bad := np.argwhere(np.isnan(times) & observed)):
        row, index = bad[0]
        raise DataError(
            f"Subject {wide[subject][row]} has values at wave {waves[index]}, but their time is unknown "
            f"because {names[np.isnan(steps[row]).argmax()]} is missing."
        )
    return times
