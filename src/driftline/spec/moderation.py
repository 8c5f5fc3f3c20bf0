"""Moderators shift parameters on their link scales: those of the default priors, and of varying parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from driftline._autodiff.algebra import is_zero
from driftline._autodiff.trace import exp
from driftline.spec import links
from driftline.spec.links import Link, Values
from driftline.spec.parameterisation import Parameterisation
from driftline.spec.table import Table

if TYPE_CHECKING:
    from driftline.dynamics.moderators import Slope
    from driftline.spec.specification import Specification


def constrain(table: Table, slopes: Sequence[Slope]) -> None:
    """What is fixed at 0 stays 0, and parameters that are equal stay equal: their slopes follow."""
    first: dict[tuple[Any, ...], str] = {}
    for slope in slopes:
        twin = first.setdefault((slope.term, *(table.master[name] for name in table.select(slope.cell))), slope.name)
        if twin != slope.name and slope.name in table.parameters and twin in table.parameters:
            table.master[slope.name] = table.master[twin]
        if is_absent(table, slope.cell):
            table.fixed |= {table.master[name]: 0.0 for name in table.select(slope.name)}


def is_absent(table: Table, cell: str) -> bool:
    return all(table.fixed.get(table.master[name]) == 0 for name in table.select(cell))


def links_of(model: Specification) -> list[Link]:
    """By cell. They do not depend on a value that is fixed, unless at 0, so a profile's slopes keep their meaning."""
    absent = {cell: 0.0 for cell in model.cells if is_absent(model.table, cell)}
    plain = model.derive(fixed=absent, equal=(), by={}, varying=())
    return Parameterisation(plain, "prior", varying={slope.cell for slope in model.dynamics.slopes}).links


def shifted(model: Specification, cells: Mapping[str, Any], terms: Sequence[Any] | np.ndarray) -> dict[str, Any]:
    """The cells' values at these values of ``data.moderator_terms``. A variance moves with its correlations held."""
    at, shifts = dict(zip(model.data.moderator_terms, terms, strict=True)), dict.fromkeys(cells, 0.0)
    for slope in model.dynamics.slopes:
        shifts[slope.cell] = shifts[slope.cell] + cells[slope.name] * at[slope.term]
    old, new = Values(cells), Values(cells)
    for link in model.moderated_links:
        own = [shifts[name] for name in link.names]
        if all(map(is_zero, own)):
            if isinstance(link, links.Covariances):
                halves = [0.5 * shifts.get(cell, 0.0) for cell in link.variances]
                for name, i, j in zip(link.names, *np.tril_indices(len(halves), -1), strict=True):
                    new[name] = old[name] * exp(halves[i] + halves[j])
        elif isinstance(link, links.Linear):
            new[link.names[0]] = old[link.names[0]] + own[0]
        elif isinstance(link, links.Exponential | links.Variance):
            new[link.names[0]] = old[link.names[0]] * exp(own[0])
        else:
            link.forward([u + shift for u, shift in zip(link.inverse(old), own, strict=True)], new)
    return new
