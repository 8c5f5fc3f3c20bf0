"""Rows of one subject at one time: replicates, duplicates, or a beep number that was taken for the time."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from driftline.data.days import MOST_BEEPS
from driftline.errors import DataError, warn
from driftline.system import Array, Rows

if TYPE_CHECKING:
    from driftline.data.dataset import Dataset


def refuse_exact(data: Dataset, exact: Array) -> None:
    """Outcomes marked ``exact`` have no measurement error, so they cannot be observed twice at one time."""
    panel, exact = data.panel, exact & [not family.is_discrete for family in data.families]
    occasions = np.flatnonzero(panel.first | (panel.gap > 0))
    repeats = np.add.reduceat(panel.seen[:, exact].astype(int), occasions) > 1
    if not repeats.any():
        return
    at = int(np.flatnonzero(data.position == occasions[repeats.any(axis=1)][0])[0])
    problem = f"{data.name(data.rows.subject[at], data.times[at])} has more than one row."
    subjects = "" if data.subject else ", or name the column of subjects in subject="
    if _could_be_beeps(data) and (_day_column(data) or _starts_again(data)):
        raise DataError(f"{problem} {_about_days(data)}{subjects}.")
    raise DataError(
        f"{problem} Replicates at one time need measurement_error=True; otherwise remove the duplicate{subjects}."
    )


def warn_of_beeps(data: Dataset) -> None:
    """A model with measurement error would take every day's first beep for a replicate of one occasion."""
    if _could_be_beeps(data) and _day_column(data):
        warn(f"Rows with the same {data.time!r} are taken as replicates at one time. {_about_days(data)}.")


def _could_be_beeps(data: Dataset) -> bool:
    if data.days or data.time is None or np.ptp(data.times) >= MOST_BEEPS or (data.times % 1 != 0).any():
        return False
    return np.mean(data.panel.gap[~data.panel.first] == 0) > 0.3 if len(data.times) > len(data.subjects) else False


def _starts_again(data: Dataset) -> bool:
    """In the order of the frame."""
    return bool((pd.Series(data.times).groupby(data.rows.subject).diff() < 0).any())


def _day_column(data: Dataset) -> str | None:
    """One whose name speaks of days, and which tells the tied rows apart."""
    for name in data.table.columns:
        if name != data.time and re.search("day|date", str(name), re.IGNORECASE):
            keys = pd.DataFrame({"subject": data.rows.subject, "time": data.times, "day": data.table[name].astype(str)})
            if keys[data.timed].duplicated().mean() < 0.05:
                return str(name)
    return None


def _about_days(data: Dataset) -> str:
    keyword = f'day="{column}"' if (column := _day_column(data)) else "day="
    return f"If {data.time!r} is a beep number that starts anew each day, name the column of days in {keyword}"


def repeated_impulses(rows: Rows) -> Array:
    """The rows that have the impulse of an earlier row of their occasion, as replicates often do."""
    pushed = np.flatnonzero(np.nan_to_num(rows.U).any(axis=1))
    return pushed[pd.DataFrame(np.column_stack([rows.subject, rows.time, rows.U])[pushed]).duplicated()]
