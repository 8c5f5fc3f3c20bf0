"""What changes from row to row and acts on the parameters: phases, moderators, and the size of the variances."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from driftline.data import frames
from driftline.data.formula import Design
from driftline.errors import DataError, SpecificationError, suggest, warn
from driftline.system import Array

if TYPE_CHECKING:
    from driftline.data.reading import Reading


def design(text: Any, role: str, table: pd.DataFrame, informative: Array) -> tuple[Design, Array]:
    """A formula whose terms are added to something that is the intercept already."""
    text = " + ".join(map(str, text)) if isinstance(text, list | tuple) else text
    built, matrix = Design.build(text, table, intercept=False, informative=informative)
    if text is not None and (not built.terms or "Intercept" in built.terms or built.offsets):
        raise SpecificationError(f'{role} takes terms such as "stress", with no intercept or offset; not {text!r}.')
    for term, values in zip(built.terms, matrix[informative].T, strict=True):
        if np.isfinite(values).all() and np.ptp(values) == 0:
            raise DataError(f"In {role}, the term {term!r} is the same in all rows, so it has no effect to estimate.")
    return built, matrix


def known_columns(given: Any, outcomes: Sequence[str]) -> dict[str, str]:
    """The keyword ``known_error``, as a column by outcome."""
    if given is None:
        return {}
    if isinstance(given, str) and len(outcomes) == 1:
        return {outcomes[0]: given}
    if not isinstance(given, Mapping) or not all(isinstance(each, str) for each in given.values()):
        raise SpecificationError(
            f'known_error is a column; with several outcomes, a dict such as {{{outcomes[0]!r}: "variance"}}.'
        )
    for name in given:
        if name not in outcomes:
            raise SpecificationError(f"known_error: there is no outcome {name!r}. {suggest(name, outcomes)}")
    return dict(given)


def known_variances(data: Reading, table: pd.DataFrame, needed: Array) -> Array:
    """(rows, outcomes), with 0 where there is none. ``needed`` marks the cells that must have one."""
    variances = np.zeros(needed.shape)
    for outcome, name in data.known_error.items():
        j = data.outcomes.index(outcome)
        if name not in table.columns:
            raise DataError(f"There is no column {name!r}, given in known_error. {suggest(name, table.columns)}")
        values = frames.numbers(table[name], "known_error column")
        if (blank := np.isnan(values) & needed[:, j]).any():
            raise DataError(f"The known_error column {name!r} is blank in {frames.count_rows(blank)}.")
        if (negative := values < 0).any():
            raise DataError(
                f"The known_error column {name!r} holds variances, but is negative in {frames.count_rows(negative)}."
            )
        variances[:, j] = np.nan_to_num(values)
    return variances


def changes_within(data: Reading, name: Any) -> bool:
    """Whether some subject has several values of a column."""
    if not pd.api.types.is_hashable(name) or name not in data.table.columns:
        return False
    return bool(data.table[name].groupby(data.rows.subject[: len(data.table)]).nunique().max() > 1)


def course(data: Reading, recorded: Array, added: Array, what: str) -> Array:
    """Values at each row of the panel, from those (rows, columns) of the data and of the new rows, with NaN for blanks.

    A row that lacks them lies within a transition, and takes the values that the transition has: the earlier row's in
    continuous time, and the later row's in discrete time. So does a new row, unless it is beyond the recorded ones.
    """
    panel = data.panel
    values = np.full((len(panel.y), recorded.shape[1]), np.nan)
    is_read = np.append(~np.isin(np.arange(len(recorded)), data.padding), data.beyond)
    values[data.position[is_read]] = np.vstack([recorded, added])[is_read]
    filled, occasion = pd.DataFrame(values), np.cumsum(panel.first | (panel.gap > 0))
    restarts = data.days is not None and data.days.night == "restart"
    for among in (occasion, np.cumsum(panel.first | (panel.nights > 0) & restarts), panel.subject):
        if np.isnan(values).any():
            first, second = ("ffill", "bfill") if data.continuous or among is occasion else ("bfill", "ffill")
            filled = filled.groupby(among).transform(first).groupby(among).transform(second)
    values = filled.fillna(0.0).to_numpy()  # only a subject without any outcome has none
    if what and (np.abs(values[data.position[len(recorded) :]] - added) > 1e-6 * (1 + np.abs(added))).any():
        warn(
            f"Up to a subject's last recorded row, {what!r} is as in the data. The new rows' values there are not used."
        )
    return values
