"""Whether the chi-squares of two fits may be compared, and whether one model lies within the other."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from driftline.errors import listed
from driftline.system import Array
from driftline.toeplitz.scoring import Problem


class _FittedGroup(NamedTuple):
    """``cells`` has, by block and indices, a free parameter's name or a fixed value."""

    n: int
    cov: Array
    cells: dict[str, str | float]


def obstacle(a: Problem, b: Problem) -> str | None:
    """Why the two chi-squares cannot be compared, if they cannot."""
    one, other = a.layout, b.layout
    if one.q != other.q:
        return 'Their MA orders differ, and so do their equations. Give both the larger order, with fixed={"ma": 0}.'
    if one.lags != other.lags:
        return f"They reach lags {one.lags} and {other.lags}. Give both lags={max(one.lags, other.lags)}."
    if one.method != other.method and 0 < one.q < one.lags:
        return f"They are by the methods {one.method!r} and {other.method!r}. Refit with one."
    if len(one.variables) != len(other.variables):
        return 'Their variables differ. To test an input, keep it in both and use fixed={"input": 0} in one.'
    if len(a.groups) != len(b.groups) or not all(map(_same_sample, _groups(a), _groups(b))):
        return "They are fits to different covariances. Use the same rows, variables, subjects and delay."
    return None


def on_restrictions(small: Problem, large: Problem) -> Iterator[str]:
    """A note if the larger model fixes or shares what the smaller does not. A cell that a model lacks is 0."""
    stands_for: dict[str, str | float] = {}
    unmatched = []
    for ours, theirs in zip(_groups(small), _groups(large), strict=True):
        for key in ours.cells | theirs.cells:
            own, wider = ours.cells.get(key, 0.0), theirs.cells.get(key, 0.0)
            if own != (stands_for.setdefault(wider, own) if isinstance(wider, str) else wider):
                unmatched.append(own if isinstance(own, str) else key)
    if names := listed(list(dict.fromkeys(unmatched))):
        yield f"The test holds only for nested models, and the larger restricts {names}. Check that they are."


def _same_sample(a: _FittedGroup, b: _FittedGroup) -> bool:
    sd = np.sqrt(np.diag(a.cov))
    return a.n == b.n and bool((np.abs(a.cov - b.cov) <= 1e-9 * np.outer(sd, sd)).all())


def _groups(problem: Problem) -> list[_FittedGroup]:
    """In a form that depends on neither the order of the subjects nor that of the variables."""
    table, variables = problem.slots.table, problem.layout.variables
    order, found = sorted(range(len(variables)), key=variables.__getitem__), []
    for group in problem.groups:
        cells = {}
        for block in table.blocks.values():
            for place, cell in np.ndenumerate(block.cells):
                labels = [str(axis.labels[i]) for axis, i in zip(block.axes, place, strict=True)]
                name = table.resolve(cell, group.levels)
                cells[f"{block.name}[{','.join(labels)}]"] = table.fixed.get(name, name)
        found.append(_FittedGroup(group.n, group.cov[np.ix_(order, order)], cells))
    return sorted(found, key=lambda group: (group.n, np.trace(group.cov)))
