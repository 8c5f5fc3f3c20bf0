"""What is left out together, and what the estimates may see meanwhile."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from driftline.data.dataset import Dataset
from driftline.errors import DataError, SpecificationError, require_count, suggest
from driftline.mle.running import MOST_REPLICATIONS
from driftline.system import Array

FOLDS = {"subject": 10, "future": 5, "occasion": 10}  # by default


@dataclass(frozen=True, eq=False)
class Plan:
    """The division of the data into folds.

    A *unit* gets one term of the score. It is a subject, or a row of the frame, and is known by its position.
    """

    scheme: str
    data: Dataset
    units: Array  # ascending
    fold: Array  # of each unit, from 0

    @classmethod
    def of(cls, data: Dataset, scheme: str, folds: int | None, holdout: float, seed: int | None) -> "Plan":
        if scheme not in list(FOLDS):
            raise SpecificationError(f"scheme={scheme!r} is not known. {suggest(scheme, FOLDS)}")
        folds = FOLDS[scheme] if folds is None else folds
        require_count("folds", folds, 1 if scheme == "future" else 2, MOST_REPLICATIONS)
        rows = np.flatnonzero(~np.isnan(data.rows.y).all(axis=1))
        if scheme == "future":
            return cls(scheme, data, *_last_stretch(data, rows, folds, holdout))
        units = np.unique(data.rows.subject[rows]) if scheme == "subject" else rows
        if len(units) < 2:
            hint = ' For one series, use scheme="future" or "occasion".' if scheme == "subject" else ""
            raise DataError(f"Leaving out {scheme}s needs at least two with observed values.{hint}")
        dealt = np.random.default_rng(seed).permutation(len(units)) % folds
        # By place in the sorted panel, so that the order of the frame's rows does not matter
        return cls(
            scheme, data, units, dealt if scheme == "subject" else dealt[data.position[rows].argsort().argsort()]
        )

    @property
    def groups(self) -> list[Array]:
        """The units of each fold."""
        return [self.units[self.fold == k] for k in range(self.fold.max() + 1)]

    def training(self, held: Array) -> Dataset:
        """The data without these units; for the future, also without anything that is held out after them."""
        data = self.data
        if self.scheme == "subject":
            return data.of_subjects(np.setdiff1d(np.arange(len(data.subjects)), held))
        if self.scheme == "future":
            held = self.units[self.fold >= self.fold[np.searchsorted(self.units, held[0])]]
        return data.without(held)

    def labels(self) -> pd.DataFrame:
        """A row per unit: under the subjects' ids, or under the frame's index with subject and time."""
        if self.scheme == "subject":
            return pd.DataFrame(index=self.data.subjects[self.units])
        return self.data.keys().iloc[self.units]


def _last_stretch(data: Dataset, rows: Array, folds: int, holdout: float) -> tuple[Array, Array]:
    """The last share of each subject's distinct times, but never the first, in consecutive blocks."""
    if not isinstance(holdout, float | np.floating) or not 0 < holdout < 1:
        raise SpecificationError(f"holdout must be a share between 0 and 1, such as 0.25; not {holdout!r}.")
    times = pd.Series(data.rows.time[rows]).groupby(data.rows.subject[rows])
    rank, count = times.rank(method="dense").to_numpy(), times.transform("nunique").to_numpy()
    block = np.ceil(np.round((1 - (1 - rank / count) / holdout) * folds, 9))
    if not (held := (block > 0) & (rank > 1)).any():
        raise DataError('No subject is observed at two times, so there is no future. Use scheme="subject".')
    return rows[held], np.unique(block[held], return_inverse=True)[1]
