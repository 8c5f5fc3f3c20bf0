"""The same model with uncorrelated terms in ``random`` and the initial mean, for the search to work on.

A random slope on a time far from its origin has a correlation with the intercept of nearly -1 and a variance that
rounding swamps. Taking from each term what the earlier terms explain (for a slope, centring it) changes the
parameters by a linear map and the likelihood not at all.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from driftline.spec.specification import Specification
from driftline.system import Array


class Orthogonalised(NamedTuple):
    """A model whose design has been made orthogonal, with the maps to and from its parameters.

    ``back @ values`` are the original model's parameters, and ``forth`` is the inverse map.
    """

    model: Specification
    back: Array
    forth: Array


def orthogonalised(model: Specification) -> Orthogonalised:
    """A block is left as it is if its constraints would mean something else on the new terms."""
    data, blocks, outcomes = model.data.rows, model.dynamics.blocks, np.eye(len(model.data.outcomes))
    back = forth = np.eye(len(model.table.names))
    designs = {}
    for block, design, rows in [("random", "Z", model.data.informative), ("initial_mean", "W", slice(None))]:
        matrix = getattr(data, design)
        if block == "random" and "initial_random" in blocks:
            continue
        if block not in blocks or (R := _gram_schmidt(matrix[rows])) is None:
            continue
        T = linalg.solve_triangular(R, np.eye(len(R)), unit_diagonal=True)
        if block == "random":  # cov(b) = T cov(b*) T', outcome by outcome
            maps = [np.kron(np.kron(outcomes, M), np.kron(outcomes, M)) for M in (T, R)]
        else:
            maps = [np.kron(np.eye(len(blocks[block].cells)), M) for M in (T, R)]
        undo, do = (_on_names(model, blocks[block].cells, each) for each in maps)
        if undo is not None and do is not None and _keeps_constraints(model, undo):
            back, forth, designs[design] = back @ undo, forth @ do, matrix @ T
    if not designs:
        return Orthogonalised(model, back, forth)
    return Orthogonalised(model.derive(data=model.data.with_designs(**designs), rescale=True), back, forth)


def _gram_schmidt(design: Array) -> Array | None:
    """The unit upper triangular R with design = (orthogonal columns) R; None if that is no change, or singular."""
    if design.shape[1] < 2 or len(design) < design.shape[1]:
        return None
    R, size = np.linalg.qr(design, mode="r"), np.linalg.norm(design, axis=0)
    if (np.abs(np.diag(R)) <= 1e-10 * size).any() or (np.abs(np.triu(R, 1)) < 0.01 * size).all():
        return None
    return R / np.diag(R)[:, None]


def _on_names(model: Specification, cells: Array, on_cells: Array) -> Array | None:
    """A linear map of a block's flattened cells, as one of all names; None if only some cells are by group."""
    table = model.table
    if not all(isinstance(cell, str) for cell in cells.flat):
        return None
    columns = {table.column.get(cell) for cell in cells.flat}
    if len(columns) > 1:
        return None
    column, result = columns.pop(), np.eye(len(table.names))
    for suffix in [""] if column is None else [f"|{level}" for level in table.levels[column]]:
        at = [table.names.index(cell + suffix) for cell in cells.flat]
        for position, row in zip(at, on_cells, strict=True):
            result[position] = np.bincount(at, row, len(result))
    return result


def _keeps_constraints(model: Specification, mapping: Array) -> bool:
    """Whether values in general position still have their fixed and equal parameters after the map."""
    table = model.table
    free = dict(zip(table.free, np.random.default_rng(0).uniform(1, 2, len(table.free)), strict=True))
    mapped = mapping @ table.vector(table.fixed | free)
    constrained = table.vector(dict(zip(table.names, mapped, strict=True)) | table.fixed)
    return np.allclose(mapped, constrained, rtol=1e-12, atol=0)
