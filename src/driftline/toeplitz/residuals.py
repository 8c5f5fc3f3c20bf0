"""The shocks that a lagged fit implies for the series that it was made from."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from driftline.diagnostics.serial import ResidualSeries
from driftline.errors import DataError
from driftline.system import Array
from driftline.toeplitz.scoring import Problem


def by_step(problem: Problem, free: Array, g: int) -> pd.DataFrame:
    """At each step that has all of its equation's terms. A shock that has no such step counts as 0 in later ones."""
    layout, series, values = problem.layout, problem.groups[g].series, problem.slots.unpack(free, g)
    if series is None:
        raise DataError("A fit to autocovariances has no residuals. Give lagged_fit the series itself.")

    def at(names: list[str], lag: int) -> Array:
        return series[names].reindex(series.index - lag).to_numpy()

    outcomes, composite = list(layout.outcomes), np.outer(values["effect"], values["weight"])
    rest = at(outcomes, 0) - at(outcomes, 0) @ values["path"].T - at(list(layout.inputs), 0) @ values["input"].T
    rest -= at(list(layout.predictors), layout.delay) @ composite.T
    rest -= sum(at(outcomes, lag) @ ar.T for lag, ar in enumerate(values["ar"], 1))
    known = ~np.isnan(rest).any(axis=1)
    shocks: dict[int, Array] = {}
    for step, row in zip(series.index[known], rest[known] - rest[known].mean(axis=0), strict=True):
        shocks[step] = row - sum(ma @ shocks.get(step - lag, 0 * row) for lag, ma in enumerate(values["ma"], 1))
    return pd.DataFrame(list(shocks.values()), pd.Index(shocks, name="step"), outcomes)


def stacked(problem: Problem, free: Array) -> pd.DataFrame:
    parts = {group.name: by_step(problem, free, g) for g, group in enumerate(problem.groups)}
    return pd.concat(parts, names=["series"])


def by_outcome(problem: Problem, free: Array) -> Iterator[ResidualSeries]:
    table = stacked(problem, free)
    steps, series = table.index.get_level_values("step").to_numpy(float), table.index.codes[0]
    return (ResidualSeries(str(name), each.to_numpy(), steps, series, 1.0) for name, each in table.items())


def slopes(problem: Problem, free: Array) -> Array:
    """(rows, outcomes, estimates): how the residuals move with each series' level and with each free parameter."""
    table = stacked(problem, free)
    steps = np.diag(1e-6 * (np.abs(free) + 1e-6))[: problem.slots.n_estimated]
    levels = np.eye(len(problem.groups))[table.index.codes[0]]
    changes = [(stacked(problem, free + step) - table).to_numpy() for step in steps]
    columns = np.dstack([levels[:, None].repeat(table.shape[1], axis=1), *changes])
    return columns / np.linalg.norm(columns, axis=0).clip(1e-300)
