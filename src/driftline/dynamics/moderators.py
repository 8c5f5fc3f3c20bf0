"""The slopes of moderated parameters, as a block of their own."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from driftline.data.dataset import Dataset
from driftline.errors import SpecificationError
from driftline.spec.blocks import Axis, Block, Region
from driftline.spec.groups import CONSTANT
from driftline.spec.table import Table
from driftline.system import Array


class Slope(NamedTuple):
    name: str
    cell: str  # that it shifts
    term: str


def declared(data: Dataset, blocks: Mapping[str, Block], regions: Sequence[Region]) -> tuple[list[Slope], Block, Array]:
    """The slopes, their block, and their typical sizes: a unit of the link scale for two SDs of the term."""
    table, units = Table(list(blocks.values()), {}, (), {}, {}), _link_units(regions)
    sizes: dict[Slope, float] = {}
    spellings: dict[str, list[str]] = {}
    for key, design in data.moderators.items():
        spread = np.nanstd(design.matrix(data.table), axis=0)
        for cell in table.select(key, "moderators"):
            owners = [block for block in blocks.values() if cell in block.names]
            _require_can_change(cell, [block.name for block in owners], design.text)
            for term, sd in zip(design.terms, spread, strict=True):
                sizes[slope := Slope(f"{cell}:{term}", cell, term)] = units[cell] / (2 * sd or 1.0)
                others = [key, owners[0].name, *owners[0].spellings.get(cell, [])]
                spellings.setdefault(slope.name, []).extend(f"{other}:{term}" for other in others)
    names = [slope.name for slope in sizes]
    block = Block("moderation", np.array(names, object), [Axis("moderation_of", names, always=True)], spellings)
    return list(sizes), block, np.array(list(sizes.values()))


def _require_can_change(cell: str, blocks: list[str], text: str | None) -> None:
    if "beta" in blocks or "log_sd" in blocks:
        where = "the formula" if "beta" in blocks else "log_sd"
        raise SpecificationError(f"moderators: to let {cell} change with {text}, add that interaction to {where}.")
    if set(blocks).intersection(CONSTANT):
        raise SpecificationError(f"moderators: {cell} cannot change from row to row. See by= and predictors=.")


def _link_units(regions: Sequence[Region]) -> dict[str, float]:
    """1 where the link is a logarithm or an atanh, and otherwise the cell's typical size."""
    units = {}
    for region in regions:
        for index, cell in np.ndenumerate(region.cells):
            is_rate = region.kind in ("drift", "continuous_ma") and index[1] == index[2]
            is_bent = is_rate or region.kind in ("noise", "covariance", "positive")
            units[cell] = 1.0 if is_bent else float(region.scale[index])
    return units
