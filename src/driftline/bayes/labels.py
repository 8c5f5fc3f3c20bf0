"""Parameters as arrays with labelled dimensions, for PyMC and ArviZ."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from driftline._autodiff import trace
from driftline.spec.blocks import Block
from driftline.spec.specification import Specification
from driftline.system import Array

# What PyMC models and ArviZ's groups hold besides the blocks and their dimensions.
RESERVED = frozenset(
    {"chain", "draw", "sample", "y", "row", "outcome", "subject", "subject_parameter", "subject_values"}
    | {f"population_{kind}{end}" for kind in ("sd", "slope", "corr", "outcome") for end in ("", "_of")}
    | {"coordinates", "link_sd", "link_slope", "link_correlation", "standard_effects", "change_of_coordinates"}
    | {"unconstrained_parameter", "subject_sd", "subject_corr", "subject_slope", "slope_of"}
    | {"subject_effect", "subject_effect_2", "subject_outcome", "subject_outcome_of", "standard_outcomes"}
)


class Labelled(NamedTuple):
    name: str
    coords: dict[str, list[Any]]
    source: Array  # for each cell, its position among the table's names

    def take(self, values: Array) -> Array:
        return np.asarray(np.take(values, self.source, axis=-1))


def blocks(model: Specification) -> list[Labelled]:
    """The parameters as labelled arrays with distinct names.

    A block is an array over its axes, and one with gaps is a vector of its names. A name that is written by hand
    stands alone, with ``_parameter`` appended if something else is called that.
    """
    declared = [block for block in model.dynamics.blocks.values() if block.names]
    arrays = {block.name: _labelled(model, block.name, *_shaped(block)) for block in declared if not block.by_hand}
    scalars = {
        name: _labelled(model, name, np.array(name, dtype=object), {})
        for block in declared
        if block.by_hand
        for name in block.names
    }
    taken = {*RESERVED, *arrays, *(dim for each in [*arrays.values(), *scalars.values()] for dim in each.coords)}
    result: dict[str, Labelled] = {}
    for block in declared:
        if not block.by_hand:
            result[block.name] = arrays[block.name]
            continue
        for name in block.names:
            title = name
            while title in taken or (title != name and title in scalars):
                title += "_parameter"
            result[title] = scalars[name]._replace(name=title)
    return list(result.values())


def subjects(model: Specification) -> list[Any]:
    """Their ids as labels: numbers, or else text."""
    ids = model.data.subjects
    return list(ids if ids.dtype.kind in "iuf" else ids.map(str))


def moving_cells(model: Specification, values: Mapping[str, Any]) -> list[str]:
    """By `own_label`, those whose traced values differ between subjects: the varying ones, and any that move along."""
    options = model.own_values(values)
    return [cell for cell, each in options.items() if any(trace.constant(value).width > 1 for value in each)]


def _shaped(block: Block) -> tuple[Array, dict[str, list[Any]]]:
    if all(isinstance(cell, str) for cell in block.cells.flat):
        coords = {axis.dim: list(axis.labels) for axis in block.axes if axis.shown}
        return block.cells.reshape([len(labels) for labels in coords.values()]), coords
    inside = [name.removeprefix(f"{block.name}[").removesuffix("]") for name in block.names]
    return np.array(block.names, dtype=object), {f"{block.name}_of": inside}


def _labelled(model: Specification, name: str, cells: Array, coords: dict[str, list[Any]]) -> Labelled:
    table = model.table
    columns = list(dict.fromkeys(table.column[cell] for cell in cells.flat if cell in table.column))
    position = {each: i for i, each in enumerate(table.names)}
    source = np.zeros((*cells.shape, *(len(table.levels[column]) for column in columns)), int)
    for index in np.ndindex(source.shape):
        group = {column: table.levels[column][i] for column, i in zip(columns, index[cells.ndim :], strict=True)}
        source[index] = position[table.resolve(cells[index[: cells.ndim]], group)]
    levels = {f"by_{column}".replace("/", " over "): list(table.levels[column]) for column in columns}
    return Labelled(name, coords | levels, source)
