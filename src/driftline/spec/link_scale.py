"""Parameters on their link scales, in the data's units: the log of a variance, the log of minus an auto-effect."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from driftline._autodiff import trace
from driftline._autodiff.program import Program
from driftline.errors import SpecificationError, suggest
from driftline.spec.parameterisation import Parameterisation
from driftline.spec.specification import Specification

SCALES = ("natural", "link")


def is_link(scale: Any) -> bool:
    if not isinstance(scale, str) or scale not in SCALES:
        raise SpecificationError(f"scale={scale!r} is not known. {suggest(scale, SCALES)}")
    return scale == "link"


def on_link_scale(model: Specification, values: Mapping[str, Any], varying: Collection[str] = ()) -> list[Any]:
    """A number for each name of the table, from values by master name. A fixed parameter has no link, and gets NaN."""
    parameterisation = Parameterisation(model, "prior", varying=varying)
    linked = dict.fromkeys(model.table.fixed, np.nan)
    for name, u in zip(parameterisation.names, parameterisation.inverse(values), strict=True):
        link = parameterisation.link_of[name]
        linked[name] = u * link.unit + link.on_link_scale()[1]
    return list(model.table.vector(linked))


def positive(model: Specification, rows: Iterable[str], on_link: bool = False) -> list[str]:
    """Those rows of a summary that cannot be negative, as variances and SDs cannot."""
    cells = set[Any]()
    for region in model.dynamics.regions:
        if region.kind in ("noise", "covariance", "positive"):
            cells.update(region.cells.flat if region.kind == "positive" else np.diag(region.cells))
    own = model.table.parameters
    return [
        row
        for row in rows
        if (own[row].cell in cells and not on_link if row in own else row.startswith(("sd(", "outcome_variance[")))
    ]


def program(model: Specification) -> Program:
    """From a value for each name of the table to the same on the link scale."""
    names = model.table.names
    values = dict(zip(names, trace.inputs(range(len(names))), strict=True))
    return Program.record(on_link_scale(model, values | model.table.fixed), len(names))
