"""The one mechanism behind all that changes within a subject: ``by`` a phase, moderators, log_sd and known_error.

A subject's rows that agree in all of those share a *regime*, and each regime has a system of its own.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from driftline._autodiff import trace
from driftline.data import changes
from driftline.data.dataset import Dataset
from driftline.data.formula import Design
from driftline.data.reading import require_values
from driftline.errors import DataError
from driftline.system import Array

if TYPE_CHECKING:
    from driftline.spec.specification import Specification

OF_MEASUREMENT = ("beta", "loading", "error", "log_sd")


class Circumstances(NamedTuple):
    """What the data say of a row, in numbers or traced scalars."""

    moderators: Array  # by term
    log_sd: Array  # by term
    known_error: Array  # by outcome


class Regimes:
    """``at`` is `Panel.regime`. ``group`` and ``values`` have an entry for each regime of each subject.

    A subject with fewer regimes than ``count`` repeats its first.
    """

    def __init__(self, model: Specification) -> None:
        data, panel = model.data, model.data.panel
        parts = [_moderators(data), *_variances(data)]
        self.ends = np.cumsum([part.shape[1] for part in parts])[:-1]
        rows = np.column_stack([panel.subject, model.group_at, *parts])
        _, first, number = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        self.counts = np.bincount(panel.subject[first])
        self.count, begins = int(self.counts.max()), np.cumsum(self.counts) - self.counts
        turn = np.arange(self.count)[:, None]
        distinct = rows[first[begins + np.where(turn < self.counts, turn, 0)]]
        self.group, self.values = distinct[..., 1].astype(int), distinct[..., 2:]  # (count, subjects, ...)

        own = number - begins[panel.subject]
        afresh = panel.first | (panel.nights > 0) & model.dynamics.restarts
        lags = data.continuous and moves(model)
        self.at = np.column_stack([np.where(afresh | (not lags), own, np.roll(own, 1)), own])

    def of(self, regime: int, subject: int) -> Circumstances:
        return Circumstances(*np.split(self.values[regime, subject], self.ends))

    def traced(self) -> Circumstances:
        columns = self.values.reshape(self.group.size, -1).T
        cells = [trace.constant(column) if column.any() else 0.0 for column in columns]
        return Circumstances(*np.split(np.array(cells, object), self.ends))


def unknown(data: Dataset) -> Circumstances:
    """Traced scalars that stand for any values, for the shape of a system."""

    def cells(present: Any) -> Array:
        return np.array([trace.constant(np.nan) if each else 0.0 for each in present], object)

    known = [name in data.known_error for name in data.outcomes]
    return Circumstances(cells(data.moderator_terms), cells(data.log_sd.terms), cells(known))


def moves(model: Specification) -> bool:
    """Whether the transitions differ between regimes. Correlated errors are states, so theirs do."""
    dynamics, table = model.dynamics, model.table
    changing = {cell for cell, column in table.column.items() if column in model.within}
    changing.update(slope.cell for slope in dynamics.slopes)
    elsewhere = [block for name, block in dynamics.blocks.items() if name not in (*OF_MEASUREMENT, "moderation")]
    covary = np.triu(dynamics.blocks["error"].cells != 0, 1).any() or (model.data.continuous and model.data.covariates)
    return bool(covary) or any(changing.intersection(block.names) for block in elsewhere)


def _at_new_rows(design: Design, data: Dataset, needed: Array) -> Array:
    if not needed.any() and not (len(needed) and set(design.columns) <= set(data.added.columns)):
        return np.full((len(needed), len(design.terms)), np.nan)
    matrix = design.matrix(data.added)
    require_values(design, matrix, data.added, needed)
    return matrix


def _moderators(data: Dataset) -> Array:
    columns: dict[str, Array] = {}
    for design in data.moderators.values():
        recorded, added = design.matrix(data.table), _at_new_rows(design, data, data.beyond)
        what = "" if data.time in design.columns else str(design.text)
        columns |= dict(zip(design.terms, changes.course(data, recorded, added, what).T, strict=True))
    return np.reshape([columns[term] for term in data.moderator_terms], (-1, len(data.panel.y))).T


def _variances(data: Dataset) -> list[Array]:
    """The design of log_sd and the known variances, at each row of the panel. They act on their own row alone."""
    asked, m = np.full(len(data.added), data.is_forecast), len(data.outcomes)
    terms = [data.log_sd.matrix(data.table), _at_new_rows(data.log_sd, data, asked)]
    known = [changes.known_variances(data, data.table, np.zeros((len(data.table), m), bool)), np.zeros((len(asked), m))]
    if asked.any():
        if absent := [name for name in data.known_error.values() if name not in data.added.columns]:
            raise DataError(
                f"The new rows need the column {absent[0]!r}. Give 0 to forecast a value without that error."
            )
        known[1] = changes.known_variances(data, data.added, np.ones((len(asked), m), bool))
    placed = [np.zeros((len(data.panel.y), parts[0].shape[1])) for parts in (terms, known)]
    for matrix, parts in zip(placed, (terms, known), strict=True):
        matrix[data.position] = np.nan_to_num(np.vstack(parts), posinf=0, neginf=0)
    return placed
