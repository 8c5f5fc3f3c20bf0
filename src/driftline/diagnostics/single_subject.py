"""Models that single a subject out: on its own, or as a group of one beside the rest."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from driftline.spec.constraints import Constraints
from driftline.spec.groups import Groups
from driftline.spec.specification import Specification

OWN = "(this subject)"  # the level of the group of one


def alone(model: Specification, subject: int, held: Mapping[str, float], effects: bool = True) -> Specification:
    """The model of one subject's rows, with or without random effects and traits.

    Its names have no `by` suffix, unless for a phase. ``held`` fixes further parameters, by their old names.
    """
    data, options, blocks = model.data.of_subjects(np.array([subject])), model.dynamics.options, model.dynamics.blocks
    if not effects:
        data, options = data.without_random_effects(), replace(options, traits=False)
        blocks = model.dynamics.on(data, options).blocks
    group = model.groups[model.group_of[subject]]
    table, cells = model.table, [cell for block in blocks.values() for cell in block.names]
    by = {cell: table.column[cell] for cell in cells if table.column.get(cell) in model.within}
    source = {cell: table.resolve(cell, group) for cell in cells if cell not in by}
    levels = Groups.levels_in(data, blocks, by)[0]
    source |= {f"{cell}|{level}": table.master[f"{cell}|{level}"] for cell in by for level in levels[by[cell]]}
    constraints = _constraints(model, source, held) | {"by": by}
    return model.derive(data=data, rescale=True, options=options, conditional=False, **constraints)


def beside_the_rest(
    model: Specification, subject: int, tested: Collection[str]
) -> tuple[Specification, dict[str, str]]:
    """The model in which a subject has its own values of ``tested``; and the old parameter behind each name."""
    table = model.table
    by, columns, source, keys = {}, {}, {}, {}
    for cell in model.cells:
        by[cell] = column = f"{table.column.get(cell, '')} {OWN}"
        levels = [model.groups[group].get(table.column.get(cell, ""), "rest") for group in model.group_of]
        levels[subject] = OWN
        columns[column] = np.array(levels, object)
        for level, member in {level: member for member, level in enumerate(levels)}.items():
            master = source[f"{cell}|{level}"] = table.resolve(cell, model.groups[model.group_of[member]])
            keys[f"{cell}|{level}"] = f"{master} {OWN}" if level == OWN and master in tested else master
    constraints: dict[str, Any] = _constraints(model, keys, {}) | {"by": by}
    return model.derive(data=model.data.with_subject_columns(columns), conditional=False, **constraints), source


def _constraints(model: Specification, source: Mapping[str, str], held: Mapping[str, float]) -> dict[str, Any]:
    """New names are equal if they have one source, and fixed if it was. Aliased terms are looked for afresh."""
    table, tied = model.table, dict[str, list[str]]()
    values = {name: value for name, value in table.fixed.items() if name not in table.aliased} | dict(held)
    for name, master in source.items():
        tied.setdefault(master, []).append(name)
    fixed = {name: values[master] for name, master in source.items() if master in values}
    return vars(Constraints(fixed, [names for names in tied.values() if len(names) > 1]))
