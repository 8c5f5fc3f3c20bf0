"""The levels of the ``by`` columns, and which of them hold for each subject and at each row."""

import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from driftline.data import changes, frames
from driftline.data.dataset import Dataset
from driftline.data.reading import MAX_LEVELS
from driftline.errors import DataError, suggest
from driftline.spec.blocks import Block
from driftline.spec.table import Table
from driftline.system import Array

# The blocks that describe a whole subject or day, or the kind of an outcome
CONSTANT = (
    "random",
    "trait",
    "initial_mean",
    "initial_cov",
    "initial_trait",
    "initial_random",
    "day",
    "night",
    "error_lag",
    "threshold",
    "dispersion",
)


class Groups:
    """A *phase* is a combination of levels of the columns that change ``within`` subjects.

    ``groups`` has each combination of the other columns that some subject has, in each phase in turn. A subject's own
    group, ``of_subject``, is that of the first phase.
    """

    def __init__(self, data: Dataset, levels: Mapping[str, list[str]], within: Sequence[str]) -> None:
        self.data, self.levels, self.within = data, levels, within
        between = [column for column in levels if column not in within]
        numbers = np.zeros((len(data.subjects), len(between) + 1), int)
        for k, column in enumerate(between):
            numbers[:, k] = _codes(data.per_subject(column, "by"), levels[column])
        distinct, kind = np.unique(numbers, axis=0, return_inverse=True) if between else (numbers[:1], numbers[:, 0])
        phases = list(itertools.product(*(range(len(levels[column])) for column in within)))
        chosen = (
            dict(zip([*between, *within], [*row[:-1], *phase], strict=True)) for row in distinct for phase in phases
        )
        self.groups = [{column: levels[column][each[column]] for column in levels} for each in chosen]
        self.n_phases, self.of_subject = len(phases), kind * len(phases)

    @staticmethod
    def levels_in(
        data: Dataset, blocks: Mapping[str, Block], by: Mapping[str, str]
    ) -> tuple[dict[str, list[str]], list[str]]:
        """Each column's levels; and the columns that change within subjects."""
        levels, within = {}, {}
        for key, column in by.items():
            if changes.changes_within(data, column) and _can_change(blocks, key):
                values = within[column] = data.table[column].dropna()
                if values.nunique() > MAX_LEVELS:
                    raise DataError(f"The by column {column!r} has over {MAX_LEVELS:,} levels. See moderators=.")
            else:
                values = data.per_subject(column, "by")
            levels[column] = [label(level) for level in frames.sorted_levels(values)]
        return levels, list(within)

    @cached_property
    def of_row(self) -> Array:
        """Over the rows of the panel."""
        phase = 0
        for column in self.within:
            phase = phase * len(self.levels[column]) + _course(self.data, column, self.levels[column])
        return self.of_subject[self.data.panel.subject] + phase

    def of(self, subject: int) -> range:
        """A subject's groups, one for each phase."""
        return range(self.of_subject[subject], self.of_subject[subject] + self.n_phases)

    def members(self, group: int) -> Array:
        return np.flatnonzero(self.of_subject == group - group % self.n_phases)


def _can_change(blocks: Mapping[str, Block], key: str) -> bool:
    cells = Table(list(blocks.values()), {}, (), {}, {}).select(key, "by")
    return not any(set(cells).intersection(blocks[name].names) for name in CONSTANT if name in blocks)


def label(level: Any) -> str:
    """A level as it is written after the bar: 1.0 as "1"."""
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)


def _codes(column: pd.Series, levels: list[str]) -> Array:
    """The position of each value among the levels; NaN for a blank."""
    labels = column.astype(object).map(label, na_action="ignore")
    if new := sorted(set(labels.dropna()) - set(levels)):
        raise DataError(f"The model has no parameters for {column.name} = {new[0]}. {suggest(new[0], levels)}")
    return labels.map({level: i for i, level in enumerate(levels)}).to_numpy(float)


def _course(data: Dataset, name: str, levels: list[str]) -> Array:
    """The position of each row's level of a ``by`` column, over the rows of the panel."""
    recorded, added = _codes(data.table[name], levels), np.full(len(data.added), np.nan)
    m = len(data.outcomes) - len(data.covariates)
    if (blank := np.isnan(recorded) & ~np.isnan(data.rows.y[: len(recorded), :m]).all(axis=1)).any():
        raise DataError(
            f"The by column {name!r} is blank in {frames.count_rows(blank)}. Fill it in, or drop those rows."
        )
    if name in data.added.columns:
        added = _codes(data.added[name], levels)
    if np.isnan(added[data.beyond]).any():
        raise DataError(f"The new rows need a value of {name!r}, which says what parameters hold in them.")
    return changes.course(data, recorded[:, None], added[:, None], name)[:, 0].astype(int)
