"""How a diffuse start shows in the data: which cells it takes as given, and which terms of the mean it absorbs.

Both depend on the shape of the model alone, so they are found once, at parameter values in general position.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg

from driftline.system import Array

if TYPE_CHECKING:
    from driftline.dynamics.base import Dynamics
    from driftline.spec.specification import Specification

NEW = 1e-7  # the share of a cell's response to the start that the earlier cells must leave unexplained


def general_values(dynamics: Dynamics) -> dict[str, float]:
    """Each cell of its usual size, with dynamics that decay and no coincidence among them."""
    rng, scales = np.random.default_rng(0), dynamics.scales
    values = {cell: 0.5 for block in dynamics.blocks.values() for cell in block.names}
    for region in dynamics.regions:
        if region.kind in ("real", "ar", "drift"):
            sizes = region.scale * rng.uniform(0.5, 0.9, region.cells.shape)
            if region.kind != "real":
                lags, k, _ = sizes.shape
                sizes *= np.where(np.eye(k), 1.0, 0.1 / k) / lags
            sizes *= -scales.rate * scales.gap if region.kind == "drift" else 1.0
            values |= {cell: size for cell, size in zip(region.cells.flat, sizes.flat, strict=True) if cell in values}
    return values


def diffuse_part(dynamics: Dynamics, cells: Mapping[str, Any]) -> tuple[Array, Array]:
    """The drift among the diffuse states, and their loadings: with each state in its typical size."""
    system, own = dynamics.system(cells), list(dynamics.diffuse)
    sd = dynamics.state_sd[own]
    return system.drift[np.ix_(own, own)].astype(float) * np.outer(1 / sd, sd), system.loading[:, own].astype(
        float
    ) * sd


def absorbed_levels(dynamics: Dynamics) -> Array:
    """Which outcomes' intercepts cannot be told from a diffuse state that stays where it is."""
    A, C = diffuse_part(dynamics, general_values(dynamics))
    change = A * dynamics.scales.gap if dynamics.continuous else A - np.eye(len(A))
    levels = C @ linalg.null_space(change, 1e-10) / dynamics.scales.sd[:, None]
    return first_independent(levels, np.linalg.norm(C, axis=1) / dynamics.scales.sd)


def first_independent(rows: Array, sizes: Array) -> Array:
    """Marks each row that is no combination of those before it. ``sizes`` say what counts as rounding."""
    rest, marked = rows.copy(), np.zeros(len(rows), bool)
    for _ in range(rows.shape[1]):
        if not (is_new := np.linalg.norm(rest, axis=1) > NEW * sizes).any():
            break
        marked[at := int(np.argmax(is_new))] = True
        direction = rest[at] / np.linalg.norm(rest[at])
        rest[: at + 1] = 0.0
        rest -= np.outer(rest @ direction, direction)
    return marked


class Start:
    """``response`` (rows, outcomes, diffuse states) is how each cell depends on its subject's first state."""

    def __init__(self, model: Specification) -> None:
        self.panel = panel = model.data.panel
        table, general = model.table, general_values(model.dynamics)
        values = table.vector({name: general[each.cell] for name, each in table.parameters.items()} | table.fixed)
        parts = (diffuse_part(model.dynamics, model.cell_values(values, group)) for group in model.groups)
        A, C = map(np.array, zip(*parts, strict=True))
        leading = np.roll(model.group_at, 1) if model.data.continuous else model.group_at
        (group, gap), which = np.unique([leading, panel.gap], axis=1, return_inverse=True)
        A, gap = A[group.astype(int)], gap[:, None, None]
        F = linalg.expm(A * gap) if model.data.continuous else np.where(gap > 0, A, np.eye(A.shape[1]))

        self.response = np.zeros((*panel.y.shape, A.shape[1]))
        sizes, length = np.zeros(panel.y.shape), np.diff(panel.start)
        first = panel.start[np.argsort(-length, kind="stable")]  # so that those who have a row t come first
        moved = np.tile(np.eye(A.shape[1]), (len(first), 1, 1))
        for t, count in enumerate(np.searchsorted(np.sort(-length), -np.arange(length.max()))):
            rows = first[:count] + t
            moved, loading = F[which[rows]] @ moved[:count], C[model.group_at[rows]]
            self.response[rows], sizes[rows] = loading @ moved, np.matvec(np.abs(loading), np.abs(moved).max(axis=2))

        self.given = np.zeros(panel.y.shape, bool)
        for rows in map(panel.rows, range(panel.n_subjects)):
            seen = panel.seen[rows]
            self.given[rows][seen] = first_independent(self.response[rows][seen], sizes[rows][seen])

    def removed(self, columns: Array) -> Array:
        """What the start cannot explain of columns (rows, outcomes, k), as changes from one observed cell to the next.

        The result has a row for each observed cell.
        """
        panel, parts = self.panel, []
        for rows in map(panel.rows, range(panel.n_subjects)):
            seen = panel.seen[rows]
            response, own = self.response[rows][seen], columns[rows][seen]
            basis = (
                linalg.orth(response / np.linalg.norm(response, axis=0).clip(1e-300), 1e-11) if len(own) else own[:, :0]
            )
            rest = own - basis @ (basis.T @ own)
            rest *= np.linalg.norm(rest, axis=0) > 1e-9 * np.linalg.norm(own, axis=0)
            outcome = np.nonzero(seen)[1]
            for j in range(seen.shape[1]):
                rest[outcome == j] = np.diff(rest[outcome == j], axis=0, prepend=0.0)
            parts.append(rest)
        return np.vstack(parts)
