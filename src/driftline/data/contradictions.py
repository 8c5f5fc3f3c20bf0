"""New rows of one subject are one course of events. What cannot be so is refused, lest one row answer for another."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from driftline.data import frames, kinds
from driftline.data.dataset import Dataset
from driftline.errors import DataError, warn
from driftline.system import Array

_APART = "Give each what-if a new subject of its own, or a call of its own."


def check(data: Dataset, extended: Dataset, describing: Sequence[str]) -> None:
    """Refuses new rows that contradict the data or each other. ``describing`` columns have one value a subject."""
    n = len(data.rows.y)
    subject, time = extended.rows.subject[n:], extended.rows.time[n:]
    for name in dict.fromkeys([*describing, *_only_at_the_start(data)]):
        if name in extended.added.columns and name != data.time:
            _require_one_value(data, extended, name, subject)
    _require_one_day(data, extended)
    _require_one_covariate(data, extended)
    _require_one_start(data, extended, subject)
    _require_one_course(data, extended, subject, time)


def _only_at_the_start(data: Dataset) -> list[str]:
    """The covariates of the initial mean that act nowhere else, and that no subject of the data changes."""
    elsewhere = {*data.mean.columns, *data.random.columns, *data.inputs.columns}
    names = [name for name in data.initial.columns if name not in elsewhere]
    return [name for name in names if data.table[name].groupby(data.rows.subject).nunique().max() == 1]


def _require_one_value(data: Dataset, extended: Dataset, name: str, subject: Array) -> None:
    """New rows may leave out what describes a subject, but not change it."""
    stated = (extended.added[name].notna() & extended.baseline[name].notna().to_numpy()[subject]).to_numpy()
    if not stated.any():
        return
    like = kinds.example(data.baseline[name])
    new = kinds.cast(extended.added[name][stated], like).to_numpy(object)
    old = kinds.cast(extended.baseline[name].iloc[subject[stated]], like).to_numpy(object)
    same = new == old
    if like.dtype.kind == "f":  # a fraction may have been rounded to 32 bits
        a, b = new.astype(float), old.astype(float)
        same |= np.isclose(a, b, rtol=1e-6, atol=0) & ((a % 1 != 0) | (b % 1 != 0))
    if same.all():
        return
    at = int(np.argmin(same))
    who = subject[stated][at]
    if who < len(data.subjects):
        raise DataError(
            f"{data.name(who)} has {name} = {old[at]!r} in the data and {new[at]!r} in the new rows. "
            "A subject keeps its parameters: to predict for another value, use a new subject."
        )
    raise DataError(
        f"{extended.name(who)} has both {name} = {old[at]!r} and {new[at]!r} in the new rows, but {name!r} must be "
        f"constant within a subject. {_APART}"
    )


def _require_one_day(data: Dataset, extended: Dataset) -> None:
    """New rows may not split a recorded day, nor fall in a night whose length is fixed by the rows around it."""
    if data.days is None:
        return
    subject, day, _, times = extended.occasions
    order = np.lexsort((day, times, subject))
    begins = order[(np.diff(subject[order], prepend=-1) != 0) | (np.diff(day[order], prepend=0) != 0)]
    split = pd.MultiIndex.from_arrays([subject[begins], day[begins]]).duplicated()
    split |= pd.MultiIndex.from_arrays([subject[begins], times[begins]]).duplicated()
    if split.any():
        at = begins[np.argmax(split)]
        raise DataError(
            f"With the new rows, two days overlap: see {data.days.column!r} around "
            f"{extended.name(subject[at], times[at])}."
        )
    if not data.days.night_between_rows:
        return
    n, recorded = len(data.times), pd.Series(data.times)
    of_day = (
        recorded.groupby([subject[:n], day[:n]])
        .agg(["min", "max"])
        .reindex(list(zip(subject[n:], day[n:], strict=True)))
    )
    of_subject = recorded.groupby(subject[:n]).agg(["min", "max"]).reindex(subject[n:])
    in_day, in_series = (
        (times[n:] >= each["min"]).to_numpy() & (times[n:] <= each["max"]).to_numpy() for each in (of_day, of_subject)
    )
    if (at_night := in_series & ~in_day).any():
        at = n + int(np.argmax(at_night))
        raise DataError(
            f"{extended.name(subject[at], times[at])} falls in a night, which runs from the last row of one day to the "
            "first of the next. Add that row to the data, with blank outcomes, and fit again."
        )


def _require_one_covariate(data: Dataset, extended: Dataset) -> None:
    """Covariates are read at later times only, once for each."""
    n, rows = len(data.times), extended.rows
    for name in data.covariates:
        read = n + np.flatnonzero(~np.isnan(rows.y[n:, data.outcomes.index(name)]))
        if (twice := pd.MultiIndex.from_arrays([rows.subject[read], rows.time[read]]).duplicated()).any():
            at = read[np.argmax(twice)]
            raise DataError(
                f"{extended.name(rows.subject[at], extended.times[at])} has {name} in several new rows. {_APART}"
            )
        if name not in extended.added.columns:
            continue
        stated = pd.DataFrame(
            {
                "subject": rows.subject[n:],
                "time": rows.time[n:],
                name: frames.numbers(extended.added[name], "covariate"),
            }
        )
        known = pd.DataFrame({"subject": rows.subject, "time": rows.time, name: rows.y[:, data.outcomes.index(name)]})
        if len(stated.dropna().merge(known.drop_duplicates())) < len(stated.dropna()):
            warn(
                f"Up to a subject's last recorded row, {name!r} is as in the data. "
                "The new rows' values there are not used."
            )


def _require_one_start(data: Dataset, extended: Dataset, subject: Array) -> None:
    times = extended.times[len(data.rows.y) :]
    first = (subject >= len(data.subjects)) & (times == extended.origin[subject])
    if not first.any():
        return
    stated = data.initial.matrix(extended.added[first])
    differs = ~_same(stated, extended.rows.W[subject[first]]) & np.isfinite(stated).all(axis=1)
    if differs.any():
        at = np.flatnonzero(first)[np.argmax(differs)]
        raise DataError(
            f"{extended.name(subject[at], times[at])} has several first rows, which differ in the covariates of the "
            f"initial mean, {data.initial.text!r}. A subject starts once. {_APART}"
        )


def _require_one_course(data: Dataset, extended: Dataset, subject: Array, time: Array) -> None:
    """A subject's inputs have one value at a time, and those that were recorded stand."""
    design, n = data.inputs, len(data.rows.y)
    if not design.columns or not set(design.columns) <= set(extended.added.columns):
        return
    stated, read = design.matrix(extended.added), np.isfinite(extended.rows.U[n:]).all(axis=1)
    given = np.isfinite(stated).all(axis=1)
    occasion = pd.MultiIndex.from_arrays([extended.rows.subject, extended.rows.time]).factorize()[0]
    old, new = occasion[:n], occasion[n:]

    def where(at: int) -> str:
        return extended.name(subject[at], extended.times[n + at])

    recorded = np.isin(new, old[data.timed])
    pairs = pd.merge(
        pd.DataFrame({"occasion": new, "new": np.arange(len(new))})[given & recorded],
        pd.DataFrame({"occasion": old, "old": np.arange(n)})[data.timed],
    )
    agrees = ~stated.any(axis=1) if data.hold == "impulse" else np.zeros(len(new), bool)  # no impulse is no claim
    agrees[pairs["new"][_same(stated[pairs["new"]], data.rows.U[pairs["old"]])]] = True
    if (contradicts := given & recorded & ~agrees).any():
        warn(
            f"{where(int(np.argmax(contradicts)))} has other inputs in the new rows than in the data. The recorded "
            f"ones are used there. For a what-if in {design.text!r}, use a later time or a new subject."
        )

    free = np.flatnonzero(given & ~recorded)
    _, first, group = np.unique(new[free], return_index=True, return_inverse=True)
    if (differs := ~_same(stated[free], stated[free[first[group]]])).any():
        raise DataError(
            f"{where(free[np.argmax(differs)])} has several new rows with different inputs, {design.text!r}. "
            f"A subject has one course of inputs. {_APART}"
        )

    used = extended.panel.U[extended.position[n:]]
    ignored = given & ~recorded & ~agrees & ~np.isin(new, new[read]) & ~_same(stated, used)
    if ignored.any():
        warn(
            f"{where(int(np.argmax(ignored)))} is before the subject's last recorded row. There the inputs follow the "
            "data, and those of the new rows are not used."
        )


def _same(a: Array, b: Array) -> Array:
    """Row by row, up to rounding to 32 bits."""
    return np.isclose(a, b, rtol=1e-6, atol=1e-7 * np.abs(np.nan_to_num(b)).max(axis=0, initial=0)).all(axis=1)
