"""The constraints that the user asks for, and those that follow from them and from the shape of the model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from driftline.errors import SpecificationError
from driftline.spec import moderation

if TYPE_CHECKING:
    from driftline.spec.specification import Specification


@dataclass(frozen=True)
class Constraints:
    """The constructors' keywords that say how parameters are shared, and what is believed about them."""

    fixed: Mapping[str, Any] = field(default_factory=dict)
    equal: Sequence[Sequence[str]] = ()
    by: Mapping[str, str] = field(default_factory=dict)
    varying: Sequence[str] = ()
    predictors: Mapping[str, str] = field(default_factory=dict)
    correlated: bool | Sequence[Sequence[str]] = True
    subject_outcomes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    priors: Any = None


def add_implied(model: Specification) -> None:
    """Fixes, in the model's table, what cannot be estimated: covariances beside a variance of 0, aliased terms."""
    table = model.table
    table.fixed = table.read(model.dynamics.implied, "paths") | table.fixed
    for region in (region for region in model.dynamics.regions if region.kind in ("noise", "covariance")):
        for cells in model.instances(region.cells):
            for i, variance in enumerate(np.diag(cells)):
                if not isinstance(variance, str) and variance < 0:
                    raise SpecificationError(
                        f"{region.cells[i, i]} is a variance, and cannot be fixed at {variance:g}."
                    )
                table.fixed |= {cell: 0.0 for cell in cells[i] if isinstance(cell, str) and variance == 0}
    moderation.constrain(table, model.dynamics.slopes)
    varying = {name for key in model.constraints.varying for name in table.select(key, "varying")}
    for cell in model.dynamics.ordinal_intercepts:  # with groups, the others' intercepts are differences
        if (name := table.master[table.select(cell)[0]]) in varying:
            table.pinned.append(name)
        else:
            table.fixed.setdefault(name, 0.0)
    table.aliased = model.regression.aliased(
        [name for name in table.estimated if table.parameters[name].block == "beta"]
    )
    table.fixed |= dict.fromkeys(table.aliased, 0.0)
