"""Models that single a subject out: on its own, or as a group of one beside the rest."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import fields, replace

import numpy as np

from driftline.data.dataset import Dataset
from driftline.data.formula import Design
from driftline.spec.specification import Constraints, Specification
from driftline.system import Rows

OWN = "(this subject)"  # the level of the group of one


def alone(model: Specification, subject: int, held: Mapping[str, float], effects: bool = True) -> Specification:
    """The model of one subject's rows, with or without random effects and traits.

    Its names have no `by` suffix. ``held`` fixes further parameters, by their old names.
    """
    options = model.dynamics.options
    dynamics = model.dynamics.on(
        _rows_of(model.data, subject, effects), replace(options, traits=options.traits and effects)
    )
    group = model.groups[model.group_of[subject]]
    source = {cell: model.table.resolve(cell, group) for block in dynamics.blocks.values() for cell in block.names}
    return Specification(dynamics, _constraints(model, source, held))


def beside_the_rest(
    model: Specification, subject: int, tested: Collection[str]
) -> tuple[Specification, dict[str, str]]:
    """The model in which a subject has its own values of ``tested``; and the old parameter behind each name."""
    data, table = copy.copy(model.data), model.table
    by, columns, source, keys = {}, {}, {}, {}
    for cell in model.cells:
        by[cell] = column = f"{table.column.get(cell, '')} {OWN}"
        levels = [model.groups[group].get(table.column.get(cell, ""), "rest") for group in model.group_of]
        levels[subject] = OWN
        columns[column] = np.array(levels, object)
        for level, member in {level: member for member, level in enumerate(levels)}.items():
            master = source[f"{cell}|{level}"] = table.resolve(cell, model.groups[model.group_of[member]])
            keys[f"{cell}|{level}"] = f"{master} {OWN}" if level == OWN and master in tested else master
    data.table = data.table.assign(**{name: each[data.rows.subject] for name, each in columns.items()})
    data.baseline = data.baseline.assign(**columns)
    dynamics = copy.copy(model.dynamics)
    dynamics.data = data
    return Specification(dynamics, replace(_constraints(model, keys, {}), by=by)), source


def _constraints(model: Specification, source: Mapping[str, str], held: Mapping[str, float]) -> Constraints:
    """New names are equal if they have one source, and fixed if it was. Aliased terms are looked for afresh."""
    table, tied = model.table, dict[str, list[str]]()
    values = {name: value for name, value in table.fixed.items() if name not in table.aliased} | dict(held)
    for name, master in source.items():
        tied.setdefault(master, []).append(name)
    fixed = {name: values[master] for name, master in source.items() if master in values}
    return Constraints(fixed, [names for names in tied.values() if len(names) > 1])


def _rows_of(data: Dataset, subject: int, effects: bool) -> Dataset:
    """The formulas keep the terms, levels and centres that they have in all the data."""
    other, own, one = copy.copy(data), data.rows.subject == subject, slice(subject, subject + 1)
    other.frame, other.table = data.frame[own], data.table[own].reset_index(drop=True)
    other.times, other.timed = data.times[own], data.timed[own]
    other.subjects, other.origin = data.subjects[one], data.origin[one]
    other.baseline = data.baseline.iloc[one].reset_index(drop=True)
    rows = Rows(*(getattr(data.rows, each.name)[one if each.name == "W" else own] for each in fields(Rows)))
    if not effects:
        other.random, rows = Design.build(None, other.table)[0], replace(rows, Z=rows.Z[:, :0])
    other._arrange(replace(rows, subject=0 * rows.subject))
    return other
