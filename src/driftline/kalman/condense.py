"""Replaces many subjects that share a covariance recursion by a few, with the same total likelihood.

Subjects with the same parameters, gaps, missing cells and Z have the same covariance matrix V. Write each one's
data (y, X, U, W) as a row of D. The residuals are linear in that row, so the sum of their quadratic forms in
inv(V) depends on D'D alone, which is R'R for the triangle of a QR decomposition. The rows of R therefore stand
in for all S subjects, and one more row, of zeros, is weighted to bring the count of log det V up to S.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from driftline.system import Array, Panel

LEAST_SAVING = 0.5  # of the rows; for less, the panel is left as it is


class Condensed(NamedTuple):
    """The sum of these subjects' log-likelihoods, times their weights, is that of the original panel."""

    panel: Panel
    source: Array  # for each subject, an original one with its parameters
    weight: Array


def condense(panel: Panel, group_of: Array) -> Condensed:
    """``group_of`` numbers the subjects, alike where they have the same parameters."""
    length, alone = np.diff(panel.start), np.ones(panel.n_subjects, bool)
    stand_ins = []
    for subjects in _alike(panel, group_of):
        if (few := _stand_ins(panel, subjects)) is not None:
            stand_ins.append(few)
            alone[subjects] = False
    source = np.concatenate([np.flatnonzero(alone), *(each.source for each in stand_ins)])
    if length[source].sum() > LEAST_SAVING * length.sum():
        return Condensed(panel, np.arange(panel.n_subjects), np.ones(panel.n_subjects))

    def joined(name: str) -> Array:
        kept = getattr(panel, name)[alone if name == "W" else alone[panel.subject]]
        return np.concatenate([kept, *(getattr(each.panel, name) for each in stand_ins)])

    start = np.concatenate([[0], np.cumsum(length[source])])
    arrays = {name: joined(name) for name in ("y", "time", "X", "Z", "U", "W")}
    small = Panel(start=start, day=None if panel.day is None else joined("day"), **arrays)
    return Condensed(small, source, np.concatenate([np.ones(alone.sum()), *(each.weight for each in stand_ins)]))


def _alike(panel: Panel, group_of: Array) -> Iterator[Array]:
    """The sets of subjects with one covariance matrix that have more members than observed cells."""
    length = np.diff(panel.start)
    n_seen = np.add.reduceat(panel.seen.sum(axis=1), panel.start[:-1])
    if panel.n_subjects <= n_seen.min():
        return
    design = np.column_stack([group_of[panel.subject], panel.gap, panel.nights, panel.seen, panel.Z])
    sets: dict[bytes, list[int]] = {}
    for subject, (first, count) in enumerate(zip(panel.start.tolist(), length.tolist(), strict=False)):
        sets.setdefault(design[first : first + count].tobytes(), []).append(subject)
    yield from (np.array(each) for each in sets.values() if len(each) > n_seen[each[0]] > 0)


def _stand_ins(panel: Panel, subjects: Array) -> Condensed | None:
    """None if they would be no fewer than the subjects."""
    rows = panel.start[subjects, None] + np.arange(np.diff(panel.start[subjects[0] : subjects[0] + 2])[0])
    parts = [np.nan_to_num(panel.y[rows]), panel.X[rows], panel.U[rows], panel.W[subjects]]
    D = np.hstack([part.reshape(len(subjects), -1) for part in parts])

    # A column that is the same for all subjects, such as an intercept or a trend, is a multiple of a column of ones.
    common = (D[0] == D).all(axis=0)
    distinct: dict[bytes, int] = {np.ones(len(D)).tobytes(): 0}
    columns = np.array(
        [
            0 if same else distinct.setdefault(column.tobytes(), len(distinct))
            for same, column in zip(common, D.T, strict=True)
        ]
    )
    if len(distinct) + 1 >= len(subjects):
        return None
    R = np.linalg.qr(np.array([np.frombuffer(column) for column in distinct]).T, mode="r")
    few = np.vstack([R[:, columns] * np.where(common, D[0], 1.0), np.zeros(len(columns))])

    count, length = len(few), rows.shape[1]
    ends = np.cumsum([part[0].size for part in parts])
    y, X, U, W = np.split(few, ends[:-1], axis=1)
    y, X, U = (each.reshape(count * length, each.shape[1] // length) for each in (y, X, U))
    like = np.tile(rows[0], count)
    y, start = np.where(panel.seen[like], y, np.nan), np.arange(count + 1) * length
    weight = np.append(np.ones(len(R)), len(subjects) - len(R))
    small = Panel(y, panel.time[like], start, X, panel.Z[like], U, W, None if panel.day is None else panel.day[like])
    return Condensed(small, np.full(count, subjects[0]), weight)
