"""Finds the subjects whose outcomes have no variation to model: constant ones, exact fits and copies."""

from collections.abc import Iterator

import numpy as np

from driftline.data.dataset import Dataset
from driftline.spec.scales import root_mean_square
from driftline.system import Array, Panel

ROUNDING = 1e-10  # a residual below this share of the values' size counts as none


def constant_subjects(data: Dataset) -> dict[str, list[int]]:
    """For each outcome, the subjects who were observed at least twice and always have the same value.

    Subjects are positions in ``data.subjects``. Outcomes in which everyone varies are left out.
    """
    panel, found = data.panel, {}
    for j, outcome in enumerate(data.outcomes):
        series = (panel.y[observed_rows(panel, subject, [j]), j] for subject in range(panel.n_subjects))
        if subjects := [subject for subject, y in enumerate(series) if is_constant(y)]:
            found[outcome] = subjects
    return found


def is_constant(y: Array) -> bool:
    """Whether there are several values, and they differ by no more than rounding."""
    return len(y) > 1 and bool(np.ptp(y) <= ROUNDING * np.abs(y).max())


def observed_rows(panel: Panel, subject: int, outcomes: list[int]) -> Array:
    """The rows of the panel in which this subject has all these outcomes."""
    return panel.start[subject] + np.flatnonzero(panel.seen[panel.rows(subject)][:, outcomes].all(axis=1))


def residuals(y: Array, design: Array) -> tuple[Array, int]:
    """What the design's columns leave of y by least squares, and the degrees of freedom that are left."""
    basis, singular, _ = np.linalg.svd(design / root_mean_square(design), full_matrices=False)
    basis = basis[:, singular > ROUNDING * singular.max(initial=0)]
    return y - basis @ (basis.T @ y), len(y) - basis.shape[1]


def exactly_fitted(y: Array, design: Array) -> int:
    """If the design's columns fit y exactly, how many more values there are than that takes; otherwise 0."""
    left, spare = residuals(y, design)
    return spare if np.abs(left).max() <= ROUNDING * np.abs(y).max() else 0


def copies(panel: Panel, subject: int, outcomes: list[int], design: Array) -> Iterator[tuple[list[int], int]]:
    """Sets of a subject's outcomes of which the last is an exact combination of the others and the design.

    Each comes with the number of rows beyond those that any such combination could fit.
    """

    def spare(others: list[int], last: int) -> int:
        rows = observed_rows(panel, subject, [*others, last])
        if not len(rows):
            return 0
        return exactly_fitted(panel.y[rows, last], np.hstack([design[rows], panel.y[rows][:, others]]))

    for at, last in enumerate(outcomes[1:], start=1):
        needed = next(([other] for other in outcomes[:at] if spare([other], last)), outcomes[:at])
        if not spare(needed, last):
            continue
        for other in list(needed):
            fewer = [each for each in needed if each != other]
            if fewer and spare(fewer, last):
                needed = fewer
        yield [*needed, last], spare(needed, last)


def agreeing_replicates(panel: Panel, subject: int, outcome: int) -> int:
    """If all of a subject's values at one time are always the same, how many are repeats; otherwise 0."""
    rows = observed_rows(panel, subject, [outcome])
    tied = np.diff(panel.time[rows]) == 0
    return 0 if np.diff(panel.y[rows, outcome])[tied].any() else int(tied.sum())
