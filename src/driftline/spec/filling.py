"""Between parameters by name and the blocks that they fill."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from driftline.spec.specification import Specification
from driftline.system import Array


def filled(model: Specification, values: Array, group: Mapping[str, str]) -> dict[str, Array]:
    """Each block as an array of numbers, for one of ``model.groups``."""
    cells = model.cell_values(values, group)
    return {name: block.fill(cells).astype(float) for name, block in model.dynamics.blocks.items()}


def named(model: Specification, blocks: Mapping[str, Any], groups: Sequence[Mapping[str, str]]) -> dict[str, float]:
    """The free parameters that give these groups these blocks. Of cells that are equal, the first counts."""
    table, free = model.table, set(model.table.free)
    values: dict[str, float] = {}
    for name in (name for name in blocks if name in table.blocks):
        cells = table.blocks[name].cells
        for cell, value in zip(cells.flat, np.broadcast_to(blocks[name], cells.shape).flat, strict=True):
            for group in groups:
                values.setdefault(table.resolve(cell, group), value)
    return {name: value for name, value in values.items() if name in free}
