"""A frame, read through a model's formulas into a ragged panel, and the way back from the panel to the frame."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from driftline.data import changes, frames, responses, rounding, ties
from driftline.data import formula as formulas
from driftline.data.clock import Clock
from driftline.data.days import Days
from driftline.data.formula import Design
from driftline.data.timeline import OffGrid, Timeline
from driftline.errors import DataError, SpecificationError, listed, suggest, warn
from driftline.system import Array, Hold, Panel, Rows

INDEX = "time index"  # what an unnamed index of time stamps is called
MAX_LEVELS = 2_000  # of a `by` column


class Reading:
    """``rows`` are in the frame's order, ``panel`` is sorted, and row i of the frame is ``panel`` row ``position[i]``.

    ``times`` are the user's, from each subject's ``origin`` on, and ``rows.time`` the engines' (see `Timeline`).
    ``table`` is the frame as formulas see it, ``baseline`` each subject's first row, and ``added`` the new rows.
    Of those, ``beyond`` marks the ones after their subject's recorded rows.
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
        day: str | None = None,
        night: Any = "restart",
        round_time: bool = False,
        covariates: Sequence[str] = (),
        family: Any = None,
        link: Any = None,
        limits: Any = None,
        moderators: Mapping[str, Any] | None = None,
        log_sd: str | None = None,
        known_error: Any = None,
    ) -> None:
        if hold not in ("step", "linear", "impulse"):
            raise SpecificationError(f"hold={hold!r} is not known. {suggest(hold, ['step', 'linear', 'impulse'])}")
        self.frame = frames.own_copy(data)
        self.continuous, self.hold, self.subject, self.covariates = continuous, hold, subject, list(covariates)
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
        keys = [name for name in (time, day) if pd.api.types.is_hashable(name) and name in table.columns]
        blank_keys = table[list(dict.fromkeys(keys))].isna()
        self.timed = ~blank_keys.any(axis=1).to_numpy()
        self.padding = np.flatnonzero(~self.timed)
        if self.timed.any() and len(self.padding):
            table[blank_keys.columns] = (
                table[blank_keys.columns].iloc[_stand_ins(self.timed, codes)].set_axis(table.index)
            )

        left, right = formulas.sides(formula)
        reading = dict(time=time, time_unit=time_unit, step=step, day=day, night=night, round_time=round_time)  # noqa: C408
        answered = self._answered(left, table, factors or {}) if round_time else self.timed
        self.timeline, self.occasions = Timeline.of(table, codes, answered, continuous, reading)
        if len(self.padding):  # as wide files have it: tied to the subject's last row, where it changes nothing
            last = self._first_rows(np.where(self.timed, -self.times, np.inf), codes)[codes]
            self.occasions = self.occasions.take(np.where(self.timed, np.arange(len(codes)), last))
        self.origin = self.times[self._first_rows(self.times, codes)]

        scales = table.select_dtypes(["category", "boolean"])  # formulas see neither unused categories nor Booleans
        self.table = table = self._for_formulas(table, self.occasions.recorded)
        outcomes = {name: scales.get(name, each) for name, each in self._outcomes(left, table, factors or {}).items()}
        self.outcomes = list(outcomes)
        self.families, y = responses.read(outcomes, self.covariates, family, link, limits)
        self.has_families = family is not None  # as said by the user, be it Gaussian
        first = self._first_rows(np.where(self.timed, self.times, np.inf), codes)
        is_first, observed = np.isin(np.arange(len(y)), first), ~np.isnan(y).all(axis=1)
        self.mean, X = Design.build(right, table, informative=_informative(y, self.timed))
        self.random, Z = Design.build(random, table, informative=_informative(y, self.timed))
        self.inputs, U = Design.build(inputs, table, intercept=False, informative=self.timed)
        self.initial, W = Design.build(initial, table, informative=is_first)
        for design in (self.random, self.inputs, self.initial):
            if design.offsets:
                raise SpecificationError(f"offset() belongs in the model's formula, and not in {design.text!r}.")
        if both := set(self.outcomes) & {*self.mean.columns, *self.random.columns, *self.inputs.columns}:
            name = both.pop()
            raise SpecificationError(
                f"{name!r} is both {'a covariate' if name in covariates else 'an outcome'} and a regressor or input."
            )

        for name, blank in blank_keys.items():
            if (undated := observed & blank.to_numpy()).any():
                role = "time" if name == time else "day"
                raise DataError(f"The {role} column {name!r} is blank in {frames.count_rows(undated)}.")
        self.baseline, self.added = table.iloc[first].reset_index(drop=True), table.iloc[:0]
        require_values(self.mean, X, table, observed)
        require_values(self.random, Z, table, observed)
        require_values(self.inputs, U, table, self.timed)
        never_timed = ~self.timed[first]
        U[~self.timed] = np.where(never_timed[codes[~self.timed], None], 0.0, np.nan)
        require_values(self.initial, W, table, is_first & self.timed)
        W = np.where(never_timed[:, None], np.nan_to_num(W[first]), W[first])
        for design, matrix in [(self.mean, X), (self.random, Z), (self.inputs, U), (self.initial, W)]:
            for term, values in zip(design.terms, matrix.T, strict=True):
                frames.require_ordinary_size(values[np.isfinite(values)], f"The term {term!r}")
        self._arrange(self._rows(y, X, Z, U, W))
        self.beyond, self.is_forecast = np.zeros(0, bool), False
        self.moderators = {key: self._changing(text, "moderators") for key, text in (moderators or {}).items()}
        self.log_sd = self._changing(log_sd, "log_sd")
        self.known_error = changes.known_columns(known_error, [name for name in outcomes if name not in covariates])
        changes.known_variances(self, table, ~self.blank)
        if hold == "impulse" and (again := ties.repeated_impulses(self.rows)).size:
            warn(
                f"{self.name(codes[again[0]], self.times[again[0]])} has the same impulse in several rows, and each "
                "acts in turn. If it happened once, keep it in the first of those rows and put 0 in the others."
            )
        if self.rounding:
            warn(f"To lie on the grid, the {self.rounding}.")

    def _changing(self, text: Any, role: str) -> Design:
        design, matrix = changes.design(text, role, self.table, self.answered)
        if both := set(self.outcomes).intersection(design.columns):
            raise SpecificationError(
                f"{both.pop()!r} is modelled as an outcome or covariate, so it cannot be in {role} too."
            )
        require_values(design, matrix, self.table, self.answered)
        return design

    @property
    def changing_columns(self) -> list[str]:
        """Those of moderators, log_sd and known_error."""
        designs = [*self.moderators.values(), self.log_sd]
        return [*(name for design in designs for name in design.columns), *self.known_error.values()]

    @property
    def moderator_terms(self) -> list[str]:
        return list(dict.fromkeys(term for design in self.moderators.values() for term in design.terms))

    @property
    def times(self) -> Array:
        return self.occasions.times

    @property
    def clock(self) -> Clock:
        return self.timeline.clock

    @property
    def step(self) -> float | None:
        return self.timeline.step

    @property
    def days(self) -> Days | None:
        return self.timeline.days

    @property
    def is_latent(self) -> bool:
        """Whether some outcome is a rating, a count, or censored."""
        return not all(family.is_plain for family in self.families)

    @property
    def working_panel(self) -> Panel:
        """With rough values of the linear predictors in place of the outcomes."""
        if not self.is_latent:
            return self.panel
        return replace(
            self.panel, y=np.column_stack(list(map(responses.working_values, self.families, self.panel.y.T)))
        )

    @property
    def rounding(self) -> str:
        """How far ``round_time`` moved the times, in words; empty if it moved none."""
        if not (self.timeline.rounds and self.step):
            return ""
        moved = self.timeline.moved(self.occasions)[: len(self.timed)][self.timed]
        return rounding.report(moved, self.step) if np.abs(moved).max(initial=0) > 1e-6 * self.step else ""

    def _outcomes(self, left: str, table: pd.DataFrame, factors: dict[str, list[str]]) -> dict[str, pd.Series]:
        """Covariates are modelled too, so they follow the outcomes."""
        outcomes = formulas.outcomes(left, table, factors)
        for name in self.covariates:
            if not isinstance(name, str) or name not in table.columns:
                raise DataError(f"There is no column {name!r}, given in covariates. {suggest(name, table.columns)}")
            if name in outcomes:
                raise SpecificationError(f"{name!r} is listed twice among the outcomes and covariates.")
            outcomes[name] = table[name]
        return outcomes

    def _answered(self, left: str, table: pd.DataFrame, factors: dict[str, list[str]]) -> Array:
        values = self._outcomes(left, frames.for_formulas(table), factors).values()
        return np.any([each.notna() for each in values], axis=0) & self.timed

    def _rows(self, y: Array, X: Array, Z: Array, U: Array, W: Array) -> Rows:
        subject = self.occasions.subject
        try:
            time, day = self.timeline.on_panel(self.occasions, self.origin)
        except OffGrid as error:
            (at,) = error.args
            raise DataError(
                f"{self.name(subject[at], self.times[at])} is not a whole number of steps of {self.step:g} from the "
                f"first time{' of its day' if self.days else ''} in {self.time!r}. See round_time=."
            ) from None
        return Rows(y, time, subject, X, Z, U, W, day)

    def _arrange(self, rows: Rows) -> None:
        self.rows = rows
        blanks_as_zero = {name: np.nan_to_num(getattr(rows, name), posinf=0, neginf=0) for name in "XZ"}
        self.panel, self.position = replace(rows, **blanks_as_zero).arrange(self.continuous, self.hold, self.padding)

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

    @staticmethod
    def _first_rows(times: Array, codes: Array) -> Array:
        order = np.lexsort((times, codes))
        return order[np.diff(codes[order], prepend=-1) > 0]

    @property
    def last_rows(self) -> Array:
        """Each subject's latest."""
        return self._first_rows(-self.times, self.occasions.subject)

    def name(self, subject: int, time: float | None = None) -> str:
        """A subject, or a subject's occasion, for a message."""
        who = "The series" if self.subject is None else f"Subject {self.subjects[subject]}"
        if time is None:
            return who
        if self.days and self.days.anew:
            day = self.days.day_at(np.array([time]))
            who, time = (
                f"{who} on {self.days.column} {self.days.labels.write(day)[0]}",
                time - day[0] * self.days.period,
            )
        shown = self.clock.write(np.array([time]))[0]
        return f"{who} at {self.time or 'row'} {shown:.12g}" if isinstance(shown, float) else f"{who} at {shown}"

    def per_subject(self, name: str, role: str) -> pd.Series:
        """A column that describes subjects, with a value for each."""
        if self.subject and pd.api.types.is_hashable(name) and name in self.table and self.table[name].isna().any():
            blank = self.table[name].isna().to_numpy()
            who = [str(each) for each in self.subjects[np.unique(self.rows.subject[: len(blank)][blank])]]
            raise DataError(
                f"The {role} column {name!r} is blank in {frames.count_rows(blank)}, of "
                f"{'subject' if len(who) == 1 else 'subjects'} {listed(who, 50)}. Fill it in, or leave them out."
            )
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
    def answered(self) -> Array:
        """The same, leaving out those in which only covariates are known."""
        return _informative(self.rows.y[:, : len(self.outcomes) - len(self.covariates)], self.timed)

    @property
    def blank(self) -> Array:
        """The cells that simulated data leave blank.

        They are the missing ones of outcomes that have been observed at all, and rows without a time or a covariate.
        """
        missing = np.isnan(self.rows.y)
        defined = self.timed & np.isfinite(self.rows.X).all(axis=1) & np.isfinite(self.rows.Z).all(axis=1)
        return (missing & ~missing.all(axis=0)) | ~defined[:, None]

    def keys(self) -> pd.DataFrame:
        """The subject and time of each row of ``frame``, under its index."""
        table = self._table(self.frame)
        if self.time is None:
            table["step"] = self.occasions.recorded[-len(table) :].astype(int)
        day = self.days.column if self.days else None
        names = [name for name in dict.fromkeys([self.subject, day, self.time or "step"]) if name is not None]
        return table[names].set_axis(self.frame.index)


def _stand_ins(timed: Array, codes: Array) -> Array:
    """For each row, one that has a time: itself, another of its subject, or else any."""
    own = pd.Series(np.where(timed, np.arange(len(timed)), -1)).groupby(codes).transform("max").to_numpy()
    return np.where(timed, np.arange(len(timed)), np.where(own < 0, np.argmax(timed), own))


def _informative(y: Array, timed: Array) -> Array:
    """The rows with an observed outcome; or all, if an outcome is blank throughout and so may be simulated."""
    seen = ~np.isnan(y)
    return seen.any(axis=1) if seen.any(axis=0).all() else timed


def require_values(design: Design, matrix: Array, table: pd.DataFrame, needed: Array) -> None:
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
