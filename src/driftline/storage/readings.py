"""Files that were saved before formulas had their present meaning: whether theirs meant something else."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from driftline.data.formula import Design, version_1
from driftline.spec.hierarchy import Hierarchy
from driftline.spec.specification import Specification
from driftline.system import Array

VERSION = 2  # of the meaning of formulas; a file without the key has 1


def version(model: Specification) -> int:
    """The meaning that a model's formulas were read with."""
    return VERSION if model.data.mean.earlier is None else 1


def as_version_1(formula: Any, keywords: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The constructor's arguments, with every formula marked to be read as in version 1."""

    def marked(value: Any) -> Any:
        return version_1.Text(value) if isinstance(value, str) else value

    changed: dict[str, Any] = {name: marked(keywords[name]) for name in ("random", "inputs") if name in keywords}
    initial, predictors = keywords.get("initial"), keywords.get("predictors")
    if isinstance(initial, Mapping):
        changed["initial"] = {part: marked(each) for part, each in initial.items()}
    elif isinstance(initial, list | tuple):
        changed["initial"] = [marked(each) for each in initial]
    if isinstance(predictors, Mapping):
        changed["predictors"] = {
            name: marked(" + ".join(text) if isinstance(text, list | tuple) else text)
            for name, text in predictors.items()
        }
    return marked(formula), keywords | changed


def difference(then: Specification, now: Specification) -> str | None:
    """What the two readings of one model's formulas disagree on, if anything."""
    if then.data.outcomes != now.data.outcomes:
        return f"The outcomes were {', '.join(then.data.outcomes)}."
    if odd := _differing(then.data.outcomes, then.data.rows.y, now.data.rows.y):
        return f"The outcome {odd} had other values."
    for (old, a), (new, b) in zip(_designs(then), _designs(now), strict=True):
        if sorted(old.terms) != sorted(new.terms):
            return f"{old.text!r} had the terms {', '.join(old.terms)}; it now has {', '.join(new.terms)}."
        if odd := _differing(old.terms, a, b[:, [new.terms.index(term) for term in old.terms]]):
            return f"In {old.text!r}, the values of {odd} were different."
    return None


def _designs(model: Specification) -> list[tuple[Design, Array]]:
    """Each with its matrix in the rows where it acts."""
    data, rows = model.data, model.data.rows
    acts = data.informative
    result = [(data.mean, rows.X[acts]), (data.random, rows.Z[acts]), (data.inputs, rows.U), (data.initial, rows.W)]
    if model.constraints.predictors:
        result += [(design, design.matrix(data.baseline)) for design in Hierarchy(model).designs]
    return result


def _differing(names: list[str], a: Array, b: Array) -> str:
    size = np.abs(np.where(np.isfinite(a), a, 0)).max(axis=0, initial=0)
    same = np.isclose(a, b, rtol=1e-9, atol=1e-12 * size, equal_nan=True).all(axis=0)
    return ", ".join(name for name, agrees in zip(names, same, strict=True) if not agrees)


def note(reason: str) -> str:
    """What the user of such a result is told."""
    return (
        "This result was saved by a release that misread its formula, or read it differently from this one. "
        f"{reason} The estimates are as they were saved, and they and all that is computed from them belong to the "
        "earlier reading. Fit the model again: result.model.update() reads the formula anew, and takes a corrected one."
    )
