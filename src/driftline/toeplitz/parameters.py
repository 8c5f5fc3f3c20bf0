"""The model's blocks of parameters, and where each cell lies in the vector that is searched."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from driftline.errors import SpecificationError
from driftline.spec.blocks import Axis, Block
from driftline.spec.constraints import Constraints
from driftline.spec.table import Table
from driftline.system import Array
from driftline.toeplitz.layout import WindowLayout
from driftline.toeplitz.moments import SampleMoments
from driftline.toeplitz.structure import nuisance_patterns


def read_constraints(fixed: Any, equal: Any, by: Any) -> Constraints:
    """`Table` checks the rest, once the model's names are known."""
    by = {} if by is None else by
    if not isinstance(by, Mapping) or not all(isinstance(column, str) for column in by.values()):
        raise SpecificationError(f"`by` must map parameters to columns, as {{'noise': 'group'}}, not {by!r}.")
    if not isinstance(equal, list | tuple | None):
        raise SpecificationError(f"`equal` must be a list of lists, such as [['a', 'b']], not {equal!r}.")
    return Constraints({} if fixed is None else fixed, equal or (), by)


def tabulate(layout: WindowLayout, groups: Sequence[SampleMoments], constraints: Constraints) -> Table:
    """The parameters, in the order in which they are shown."""
    y, cause = Axis("process", layout.outcomes), Axis("cause", layout.outcomes)
    noise = Block.covariance("noise", y)
    weight = Block.named("weight", Axis("predictor", layout.predictors, always=True))
    blocks = [
        Block.named("path", y, cause, free=layout.paths),
        Block.named("ar", Axis("ar_lag", range(1, layout.p + 1), always=True), y, cause),
        Block.named("ma", Axis("ma_lag", range(1, layout.q + 1), always=True), y, cause),
        Block.named("input", y, Axis("input_term", layout.inputs, always=True)),
        Block.named("effect", y, free=bool(layout.predictors)),
        weight,
        noise,
    ]
    levels = {column: list(dict.fromkeys(each.levels[column] for each in groups)) for column in constraints.by.values()}
    table = Table(blocks, constraints.fixed, constraints.equal, constraints.by, levels)
    for keys in constraints.equal:
        if len({name for key in keys for name in table.select(key)}) < 2:
            raise SpecificationError(f"`equal` needs two parameters or more in each list, not {keys!r}.")
    # A path and a noise covariance between the same two outcomes cannot be told apart, nor an effect and all weights.
    implied = dict.fromkeys(noise.cells[layout.paths], 0.0) | dict.fromkeys(weight.names[:1], 1.0)
    table.fixed = table.read(implied, "paths") | table.fixed
    for name in (name for cell in np.diag(noise.cells) for name in table.select(cell)):
        if (value := table.fixed.get(table.master[name], 1)) <= 0:
            raise SpecificationError(f"{name} is a variance and cannot be fixed at {value:g}.")
    return table


class Slots:
    """Every cell of every group's matrices points into one vector: (estimated, nuisance, fixed, 0)."""

    def __init__(self, table: Table, layout: WindowLayout, groups: Sequence[SampleMoments]) -> None:
        patterns, free = nuisance_patterns(layout), table.free
        self.table, self.n_estimated = table, len(free)
        self.n_free = len(free) + len(groups) * sum(int(pattern.max()) + 1 for pattern in patterns.values())
        self.constants = np.array([*table.fixed.values(), 0.0])
        slot: dict[str | float, int] = {name: i for i, name in enumerate(free)}
        slot |= {name: self.n_free + i for i, name in enumerate(table.fixed)}
        slot[0.0] = self.n_free + len(table.fixed)
        self.of_names = np.array([slot[table.master[name]] for name in table.names])

        self.groups: list[dict[str, Array]] = []  # by block, the slot of each cell
        following = len(free)
        for group in groups:
            own = {}
            for name, block in table.blocks.items():
                cells = [slot[table.resolve(cell, group.levels)] for cell in block.cells.flat]
                own[name] = np.array(cells, int).reshape(block.cells.shape)
            for name, pattern in patterns.items():
                own[name] = np.where(pattern >= 0, following + pattern, slot[0.0])
                following += pattern.max() + 1
            self.groups.append(own)

    def expand(self, free: Array) -> Array:
        """(..., n_free) to the whole vector."""
        constants = np.broadcast_to(self.constants, (*free.shape[:-1], len(self.constants)))
        return np.concatenate([free, constants], axis=-1)

    def unpack(self, free: Array, group: int) -> dict[str, Array]:
        """One group's matrices, with any leading axes of `free`."""
        vector = self.expand(free)
        return {block: vector[..., slots] for block, slots in self.groups[group].items()}

    def pack(self, matrices: Sequence[Mapping[str, Array]]) -> Array:
        """The free values nearest to every group's matrices: cells that share a slot are averaged."""
        pairs = [
            (slots.ravel(), values[block].ravel())
            for group, values in zip(self.groups, matrices, strict=True)
            for block, slots in group.items()
        ]
        slots, values = (np.concatenate(part) for part in zip(*pairs, strict=True))
        return np.bincount(slots, values)[: self.n_free] / np.bincount(slots)[: self.n_free]
