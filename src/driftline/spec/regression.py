"""The design of the mean over all outcomes and groups, with a column per free coefficient."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from driftline.system import Array

if TYPE_CHECKING:
    from driftline.spec.specification import Specification


class Regression:
    """Holds [X, y, the level of y] of each outcome and group as its R factor, in SDs of the outcome per row."""

    def __init__(self, model: "Specification") -> None:
        panel, scales, table = model.data.working_panel, model.dynamics.scales, model.table
        cells, self.fixed = table.blocks["beta"].cells, table.fixed
        self.parts: list[tuple[list[str], Array, float]] = []
        if model.dynamics.diffuse and panel.seen.any(axis=0).all():
            self.parts.append(_beyond_the_start(model))
            return
        for number, group in enumerate(model.groups):
            for j in range(len(cells)):
                seen = panel.seen[:, j] if panel.seen[:, j].any() else True
                rows = seen & (model.group_at == number)
                data = np.column_stack(
                    [panel.X[rows], np.nan_to_num(panel.y[rows, j]), np.full(rows.sum(), scales.level[j])]
                )
                R = np.linalg.qr(data, mode="r") / scales.sd[j] / np.sqrt(max(panel.seen[:, j].sum(), rows.sum(), 1))
                self.parts.append(
                    ([table.resolve(cell, group) for cell in cells[j]], R, scales.sd[j] / scales.spread[j])
                )

    def _stacked(self, names: Sequence[str], towards_level: bool = False) -> Array:
        column, stack = {name: i for i, name in enumerate(names)}, [np.zeros((len(names) + 1,) * 2)]
        for cells, R, shrink in self.parts:
            part = np.zeros((len(R), len(names) + 1))
            part[:, -1] = R[:, -1 if towards_level else -2]
            for k, cell in enumerate(cells):
                if cell in column:
                    part[:, column[cell]] += R[:, k]
                else:
                    part[:, -1] -= R[:, k] * self.fixed.get(cell, 0.0)
            stack.append(part * (shrink if towards_level else 1.0))
        return np.vstack(stack)

    def aliased(self, names: Sequence[str]) -> list[str]:
        """Those whose column is a combination of earlier ones."""
        basis: list[Array] = []
        aliased = []
        for name, column in zip(names, self._stacked(names).T, strict=False):
            rest = column
            for direction in basis * 2:  # twice, for orthogonality to rounding
                rest = rest - direction * (direction @ rest)
            if np.linalg.norm(rest) > 1e-10 * np.linalg.norm(column):
                basis.append(rest / np.linalg.norm(rest))
            else:
                aliased.append(name)
        return aliased

    def triangular(self, names: Sequence[str], towards_level: bool) -> tuple[Array, Array]:
        """R and t with R beta = t for the least-squares fit of y, or of a constant at its level."""
        R = np.linalg.qr(self._stacked(names, towards_level), mode="r")
        R = R * np.where(np.diag(R) < 0, -1, 1)[:, None]
        return R[:-1, :-1], R[:-1, -1]


def _beyond_the_start(model: "Specification") -> tuple[list[str], Array, float]:
    """One part for all outcomes and groups, since a diffuse start absorbs what they have in common."""
    panel, cells, sd = model.data.panel, model.table.blocks["beta"].cells, model.dynamics.scales.sd
    by_group = [[model.table.resolve(cell, group) for cell in cells.flat] for group in model.groups]
    names = list(dict.fromkeys(name for each in by_group for name in each if isinstance(name, str)))
    columns = np.zeros((*panel.y.shape, len(names) + 2))
    for number, own in enumerate(by_group):
        for (j, k), name in zip(np.ndindex(cells.shape), own, strict=True):
            if isinstance(name, str):
                columns[:, j, names.index(name)] += panel.X[:, k] * (model.group_at == number)
    columns[..., -2] = np.nan_to_num(panel.y)
    rest = model.start.removed(columns) / sd[np.nonzero(panel.seen)[1], None]
    return names, np.linalg.qr(rest, mode="r") / np.sqrt(len(rest)), 1.0
