"""A model's data, with the ways to take part of them, to change them, and to add rows."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from driftline.data import frames, kinds, responses, ties
from driftline.data.formula import Design
from driftline.data.reading import Reading, require_values
from driftline.errors import DataError, warn
from driftline.system import Array, Rows


class Dataset(Reading):
    """A data set never changes: each method returns another."""

    def with_outcomes(self, y: Array) -> "Dataset":
        """The same design with other outcomes (rows of the frame, outcomes); NaN leaves a cell out."""
        other, columns = copy.copy(self), zip(self.outcomes, self.families, y.T, strict=True)
        other.frame = self.frame.assign(
            **{name: responses.written(family, values, self.frame.dtypes.get(name)) for name, family, values in columns}
        )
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
        other.occasions, other.timed = self.occasions.take(rows)._replace(subject=subject), self.timed[rows]
        other.padding = np.flatnonzero(~other.timed)
        other.origin, other.baseline = self.origin[chosen], self.baseline.iloc[chosen].reset_index(drop=True)
        other.subjects = self.subjects[chosen]
        if not other.subjects.is_unique:
            other.subjects = pd.RangeIndex(len(chosen), name=self.subjects.name)
        other._arrange(other._rows(old.y[rows], old.X[rows], old.Z[rows], old.U[rows], old.W[chosen]))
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
        last = np.append(self.times[self.last_rows], np.zeros(len(other.subjects) - n_known))
        added = self.timeline.read(table, codes, self.occasions)
        times, other.occasions = added.times, self.occasions.followed_by(added)
        other.added = table = self._for_formulas(table, added.recorded)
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
                require_values(design, values, table, needed)
            return values

        everywhere, beyond = np.full(len(table), covariates), (times > last[codes]) | (codes >= n_known)
        y = np.full((len(table), len(self.outcomes)), np.nan)
        for name in self.covariates if covariates else []:
            if name in table.columns:
                y[beyond, self.outcomes.index(name)] = frames.numbers(table[name], "covariate")[beyond]
        X, Z, U = matrix(self.mean, everywhere), matrix(self.random, everywhere), matrix(self.inputs, beyond)
        W = matrix(self.initial, np.isin(np.arange(len(table)), first))[first]
        if self.hold == "impulse" and (again := ties.repeated_impulses(Rows(y, times, codes, X, Z, U, W))).size:
            U[again] = np.nan
            warn(
                f"{other.name(codes[again[0]], times[again[0]])} has the same impulse in several new rows. "
                "It acts once, before all of them."
            )
        other.timed, other.beyond, other.is_forecast = np.ones(len(times), bool), beyond, covariates
        both = zip((old.y, old.X, old.Z, old.U, old.W), (y, X, Z, U, W), strict=True)
        other._arrange(other._rows(*map(np.concatenate, both)))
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
