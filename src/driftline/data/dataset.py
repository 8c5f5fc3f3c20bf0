"""A frame, read through a model's formulas into a ragged panel, and the way back from the panel to the frame."""

import copy
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from driftline.data import formula as formulas
from driftline.data import frames, kinds
from driftline.data.clock import Clock, largest_step
from driftline.data.formula import Design
from driftline.errors import DataError, SpecificationError, suggest, warn
from driftline.system import Array, Hold, Rows

INDEX = "time index"  # what an unnamed index of time stamps is called
MAX_LEVELS = 2_000  # of a `by` column


class Dataset:
    """``rows`` are in the frame's order, ``panel`` is sorted, and row i of the frame is ``panel`` row ``position[i]``.

    In discrete time ``rows.time`` counts steps from each subject's ``origin``; ``times`` are the user's.
    ``table`` is the frame as formulas see it, ``baseline`` each subject's first row, and ``added`` the new rows.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        continuous: bool,
        time: str | None = None,
        subject: str | None = None,
        step: Any = None,
        time_unit: str | None = None,
        random: str | None = None,
        inputs: str | None = None,
        hold: Hold = "step",
        initial: str | None = "1",
        factors: dict[str, list[str]] | None = None,
    ) -> None:
        if hold not in ("step", "linear", "impulse"):
            raise SpecificationError(f"hold={hold!r} is not known. {suggest(hold, ['step', 'linear', 'impulse'])}")
        self.frame = frames.own_copy(data)
        self.continuous, self.hold, self.subject = continuous, hold, subject
        level = frames.time_level(self.frame.index)
        if time is None and level is not None:
            time = str(self.frame.index.names[level] or INDEX)
        self.time_is_index = level is not None and time == str(self.frame.index.names[level] or INDEX)
        if time is None and (continuous or step is not None):
            raise SpecificationError("Give time=, the column that says when each row was observed.")
        self.time = time
        table = self._table(self.frame)
        ids = self._ids(table)
        self.subjects = frames.sorted_levels(ids)
        codes = self.subjects.get_indexer(ids)

        has_time = pd.api.types.is_hashable(time) and time in table.columns
        self.timed = table[time].notna().to_numpy() if has_time else np.ones(len(table), bool)
        if not self.timed.all():  # padding, as wide files have it: tied to another row, where it changes nothing
            timed_row = pd.Series(np.where(self.timed, table.index, -1)).groupby(codes).transform("max")
            source = np.where(self.timed | (timed_row < 0), table.index, timed_row)
            table[time] = table[time].iloc[source].set_axis(table.index)
        self.clock = Clock()
        if time is not None:
            self.clock = Clock.of(frames.column(table, time, "time"), time_unit, continuous, codes, step)
        self.times = self._times(table, codes, np.zeros(len(self.subjects)))
        self.times = np.where(self.timed, self.times, _per_subject(np.maximum, self.times, codes)[codes])
        self._padding = np.flatnonzero(~self.timed)
        self.origin = _per_subject(np.minimum, self.times, codes)
        self.step = None if continuous else self._find_step(codes) if step is None else self.clock.length(step)

        left, right = formulas.sides(formula)
        self.table = table = self._for_formulas(table, self.times)
        outcomes = formulas.outcomes(left, table, factors or {})
        self.outcomes = list(outcomes)
        y = np.column_stack([frames.numbers(values, "outcome") for values in outcomes.values()])
        first = self._first_rows(np.where(self.timed, self.times, np.inf), codes)
        is_first, observed = np.isin(np.arange(len(y)), first), ~np.isnan(y).all(axis=1)
        self.mean, X = Design.build(right, table, informative=_informative(y, self.timed))
        self.random, Z = Design.build(random, table, informative=_informative(y, self.timed))
        self.inputs, U = Design.build(inputs, table, intercept=False, informative=self.timed)
        self.initial, W = Design.build(initial, table, informative=is_first)
        if both := set(self.outcomes) & {*self.mean.columns, *self.random.columns, *self.inputs.columns}:
            raise SpecificationError(f"{both.pop()!r} is both an outcome and a regressor or input.")

        if (observed & ~self.timed).any():
            raise DataError(f"The time column {time!r} is blank in {frames.count_rows(observed & ~self.timed)}.")
        self.baseline, self.added = table.iloc[first].reset_index(drop=True), table.iloc[:0]
        _require(self.mean, X, table, observed)
        _require(self.random, Z, table, observed)
        _require(self.inputs, U, table, self.timed)
        U[~self.timed] = np.nan
        _require(self.initial, W, table, is_first)
        for design, matrix in [(self.mean, X), (self.random, Z), (self.inputs, U), (self.initial, W)]:
            for term, values in zip(design.terms, matrix.T, strict=True):
                frames.require_ordinary_size(values[np.isfinite(values)], f"The term {term!r}")
        self._arrange(Rows(y, self._counted(self.times, codes), codes, X, Z, U, W[first]))
        if (again := self._repeated_impulses(self.rows)).size:
            warn(
                f"{self.name(codes[again[0]], self.times[again[0]])} has the same impulse in several rows, and each "
                "acts in turn. If it happened once, keep it in the first of those rows and put 0 in the others."
            )

    def _arrange(self, rows: Rows) -> None:
        self.rows = rows
        blanks_as_zero = {name: np.nan_to_num(getattr(rows, name), posinf=0, neginf=0) for name in "XZ"}
        self.panel, self.position = replace(rows, **blanks_as_zero).arrange(self.continuous, self.hold, self._padding)

    def _table(self, frame: pd.DataFrame) -> pd.DataFrame:
        level = frames.time_level(frame.index)
        if self.time_is_index and level is not None and self.time not in [*frame.columns, *frame.index.names]:
            frame = frame.rename_axis([self.time if i == level else name for i, name in enumerate(frame.index.names)])
        return frames.with_index_as_columns(frame)

    def _for_formulas(self, table: pd.DataFrame, times: Array) -> pd.DataFrame:
        """In a formula, time stamps stand for the time since the first of them."""
        as_text = self.time is not None and pd.api.types.is_string_dtype(table[self.time].dtype)
        table = frames.for_formulas(table)
        if self.clock.origin is not None or as_text:
            table[self.time] = times
        return table

    def _ids(self, table: pd.DataFrame) -> pd.Series:
        if self.subject is None:
            return pd.Series(0, index=table.index, name="subject")
        return frames.column(table, self.subject, "subject")

    def _times(self, table: pd.DataFrame, codes: Array, last: Array) -> Array:
        if self.time is None:
            return last[codes] + pd.Series(codes).groupby(codes).cumcount().to_numpy() + 1.0
        return self.clock.read(frames.column(table, self.time, "time"))

    @staticmethod
    def _first_rows(times: Array, codes: Array) -> Array:
        order = np.lexsort((times, codes))
        return order[np.diff(codes[order], prepend=-1) > 0]

    def _find_step(self, codes: Array) -> float:
        order = np.lexsort((self.times, codes))
        gaps = np.diff(self.times[order])[np.diff(codes[order]) == 0]
        if (step := largest_step(gaps, np.abs(self.times).max())) is None:
            raise DataError(
                f"The times in {self.time!r} are not whole steps apart. Unequally spaced data need a "
                "continuous-time model (CARMA), or times rounded to a step."
            )
        if gaps.any() and (shortest := gaps[gaps > 0].min()) > 10.5 * step:
            warn(
                f"The largest step that fits all gaps in {self.time!r} is {step:g}, though no two rows are closer "
                f"than {shortest:g}. Lags refer to that step. Consider CARMA, or rounding the times."
            )
        return step

    def _counted(self, times: Array, codes: Array) -> Array:
        if self.step is None:
            return times
        steps = (times - self.origin[codes]) / self.step
        if (off := np.abs(steps - steps.round()) > 0.02).any():
            at = int(np.argmax(off))
            raise DataError(
                f"{self.name(codes[at], times[at])} is not a whole number of steps of {self.step:g} from the first "
                f"time in {self.time!r}."
            )
        return steps.round()

    def name(self, subject: int, time: float | None = None) -> str:
        """A subject, or a subject's occasion, for a message."""
        who = "The series" if self.subject is None else f"Subject {self.subjects[subject]}"
        if time is None:
            return who
        shown = self.clock.write(np.array([time]))[0]
        return f"{who} at {self.time or 'row'} {shown:.12g}" if isinstance(shown, float) else f"{who} at {shown}"

    def refuse_ties(self, exact: Array) -> None:
        """Outcomes marked ``exact`` have no measurement error, so they cannot be observed twice at one time."""
        panel = self.panel
        occasions = np.flatnonzero(panel.first | (panel.gap > 0))
        repeats = np.add.reduceat(panel.seen[:, exact].astype(int), occasions) > 1
        if repeats.any():
            at = int(np.flatnonzero(self.position == occasions[repeats.any(axis=1)][0])[0])
            hint = "" if self.subject else ", or name the column of subjects in subject="
            raise DataError(
                f"{self.name(self.rows.subject[at], self.times[at])} has more than one row. Replicates at one time "
                f"need measurement_error=True; otherwise remove the duplicate{hint}."
            )

    def _repeated_impulses(self, rows: Rows) -> Array:
        """The rows that have the impulse of an earlier row of their occasion, as replicates often do."""
        if self.hold != "impulse":
            return np.zeros(0, int)
        pushed = np.flatnonzero(np.nan_to_num(rows.U).any(axis=1))
        return pushed[pd.DataFrame(np.column_stack([rows.subject, rows.time, rows.U])[pushed]).duplicated()]

    def per_subject(self, name: str, role: str) -> pd.Series:
        """A column that describes subjects, with a value for each."""
        values = frames.column(self.table, name, role).to_numpy()
        result = self.baseline[name]
        if (differs := values != result.to_numpy()[self.rows.subject[: len(values)]]).any():
            hint = "" if self.subject else " If its levels are separate series, name it in subject= too."
            raise DataError(
                f"The {role} column {name!r} must be constant within a subject. "
                f"{self.name(self.rows.subject[np.argmax(differs)])} has several values.{hint}"
            )
        if role == "by" and result.nunique() > MAX_LEVELS:
            raise DataError(
                f"The by column {name!r} has {result.nunique():,} levels; the limit is {MAX_LEVELS:,}. "
                "For a value per subject, use varying= or dl.fit_subjects."
            )
        return frames.column(self.baseline, name, role)

    @property
    def informative(self) -> Array:
        """The rows in which the mean and the random effects act on an outcome."""
        return _informative(self.rows.y, self.timed)

    @property
    def blank(self) -> Array:
        """The cells that simulated data leave blank.

        They are the missing ones of outcomes that have been observed at all, and rows without a time or a covariate.
        """
        missing = np.isnan(self.rows.y)
        defined = self.timed & np.isfinite(self.rows.X).all(axis=1) & np.isfinite(self.rows.Z).all(axis=1)
        return (missing & ~missing.all(axis=0)) | ~defined[:, None]

    def with_outcomes(self, y: Array) -> "Dataset":
        """The same design with other outcomes (rows of the frame, outcomes); NaN leaves a cell out."""
        other = copy.copy(self)
        other.frame = self.frame.assign(**dict(zip(self.outcomes, y.T, strict=True)))
        other._arrange(replace(self.rows, y=y))
        return other

    def without(self, rows: Array) -> "Dataset":
        """With the outcomes of these rows of the frame left blank."""
        y = self.rows.y.copy()
        y[rows] = np.nan
        return self.with_outcomes(y)

    def with_designs(self, **designs: Array) -> "Dataset":
        """With other values in some of the designs X, Z, U and W."""
        other = copy.copy(self)
        other._arrange(replace(self.rows, **designs))
        return other

    def without_random_effects(self) -> "Dataset":
        other = self.with_designs(Z=self.rows.Z[:, :0])
        other.random = Design.build(None, self.table)[0]
        return other

    def with_subject_columns(self, columns: dict[str, Array]) -> "Dataset":
        """With more columns that describe subjects, each with a value per subject."""
        other = copy.copy(self)
        other.table = self.table.assign(**{name: each[self.rows.subject] for name, each in columns.items()})
        other.baseline = self.baseline.assign(**columns)
        return other

    def of_subjects(self, chosen: Array) -> "Dataset":
        """The subjects at these positions, one after the other. If any is chosen twice, all are numbered anew.

        The formulas keep the terms, levels and centres that they have in all the data.
        """
        old, other = self.rows, copy.copy(self)
        own = np.split(np.argsort(old.subject, kind="stable"), np.cumsum(np.bincount(old.subject))[:-1])
        rows = np.concatenate([own[subject] for subject in chosen])
        subject = np.repeat(np.arange(len(chosen)), [len(own[each]) for each in chosen])
        other.frame, other.table = self.frame.iloc[rows], self.table.iloc[rows].reset_index(drop=True)
        other.times, other.timed = self.times[rows], self.timed[rows]
        other._padding = np.flatnonzero(~other.timed)
        other.origin, other.baseline = self.origin[chosen], self.baseline.iloc[chosen].reset_index(drop=True)
        other.subjects = self.subjects[chosen]
        if not other.subjects.is_unique:
            other.subjects = pd.RangeIndex(len(chosen), name=self.subjects.name)
        other._arrange(Rows(old.y[rows], old.time[rows], subject, old.X[rows], old.Z[rows], old.U[rows], old.W[chosen]))
        return other

    def extended(self, new_rows: Any, covariates: bool = True, describing: Sequence[str] = ()) -> "Dataset":
        """With more rows, at which nothing is observed, after the frame's own; new subjects come after the known.

        A subject's recorded inputs stand: a new row's are read only beyond its last row. Without
        ``covariates`` the mean is not defined at the new rows. ``describing`` are the columns that say which
        parameters a subject has. `contradictions.check` tells whether the rows can all be so.
        """
        other, old = copy.copy(self), self.rows
        other.frame = frames.own_copy(new_rows)
        table = self._table(other.frame)
        ids = self._ids(table)
        other.subjects = self._with_new_subjects(ids)
        codes, n_known = other.subjects.get_indexer(ids), len(self.subjects)
        last = np.append(_per_subject(np.maximum, self.times, old.subject), np.zeros(len(other.subjects) - n_known))
        times = self._times(table, codes, last)
        other.added = table = self._for_formulas(table, times)
        first = self._first_rows(times, codes)
        first = first[codes[first] >= n_known]
        other.origin = np.append(self.origin, times[first])
        if len(first):
            starts = table.iloc[first].copy()
            for name in describing:
                if name in starts.columns and starts[name].notna().all():
                    starts[name] = kinds.cast(starts[name], kinds.example(self.baseline[name]))
            other.baseline = pd.concat([self.baseline, starts], ignore_index=True)

        def matrix(design: Design, needed: Array) -> Array:
            values = np.full((len(table), len(design.terms)), np.nan)
            if needed.any():
                values[needed] = design.matrix(table[needed])
                _require(design, values, table, needed)
            return values

        everywhere, beyond = np.full(len(table), covariates), (times > last[codes]) | (codes >= n_known)
        new = Rows(
            np.full((len(table), len(self.outcomes)), np.nan),
            other._counted(times, codes),
            codes,
            matrix(self.mean, everywhere),
            matrix(self.random, everywhere),
            matrix(self.inputs, beyond),
            matrix(self.initial, np.isin(np.arange(len(table)), first))[first],
        )
        if (again := self._repeated_impulses(new)).size:
            new.U[again] = np.nan
            warn(
                f"{other.name(codes[again[0]], times[again[0]])} has the same impulse in several new rows. "
                "It acts once, before all of them."
            )
        other.times, other.timed = np.append(self.times, times), np.ones(len(times), bool)
        other._arrange(Rows(*(np.concatenate([getattr(old, f.name), getattr(new, f.name)]) for f in fields(Rows))))
        return other

    def _with_new_subjects(self, ids: pd.Series) -> pd.Index:
        if not (unknown := self.subjects.get_indexer(ids) < 0).any():
            return self.subjects
        new, known = frames.sorted_levels(ids[unknown]), {str(each): each for each in self.subjects}
        if alike := [each for each in new if str(each) in known]:
            raise DataError(
                f"The new rows have the subject {alike[0]!r} where the data have {known[str(alike[0])]!r}. "
                f"Give {self.subject!r} the same type in both."
            )
        return self.subjects.append(new)

    def keys(self) -> pd.DataFrame:
        """The subject and time of each row of ``frame``, under its index."""
        table = self._table(self.frame)
        if self.time is None:
            table["step"] = self.times[-len(table) :].astype(int)
        names = [name for name in (self.subject, self.time or "step") if name is not None]
        return table[names].set_axis(self.frame.index)


def _informative(y: Array, timed: Array) -> Array:
    """The rows with an observed outcome; or all, if an outcome is blank throughout and so may be simulated."""
    seen = ~np.isnan(y)
    return seen.any(axis=1) if seen.any(axis=0).all() else timed


def _per_subject(extreme: np.ufunc, values: Array, codes: Array) -> Array:
    result = np.empty(codes.max() + 1)
    result[codes] = values
    extreme.at(result, codes, values)
    return result


def _require(design: Design, matrix: Array, table: pd.DataFrame, needed: Array) -> None:
    """Nothing is dropped or filled: a covariate must have a value wherever it is used."""
    bad = ~np.isfinite(matrix) & needed[:, None]
    if not bad.any():
        return
    for name in design.columns:
        if (blank := table[name].isna().to_numpy() & needed).any():
            raise DataError(
                f"The column {name!r}, used in {design.text!r}, is blank in {frames.count_rows(blank)}. "
                "Fill it in, or drop those rows."
            )
    term = int(np.argmax(bad.any(axis=0)))
    raise DataError(f"The term {design.terms[term]!r} is infinite or undefined in {frames.count_rows(bad[:, term])}.")
