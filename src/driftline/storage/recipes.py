"""A model as its constructor's arguments, and back."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from driftline.data.clock import ELAPSED
from driftline.data.formula import version_1
from driftline.errors import DataError, DriftlineWarning, SpecificationError
from driftline.spec.constraints import Constraints
from driftline.spec.specification import Specification
from driftline.storage import distributions, readings
from driftline.storage.tables import decode_frame, encode_frame
from driftline.storage.values import decode, encode


def encode_model(model: Any, uses_priors: bool) -> dict[str, Any]:
    """Makes the model again from what it returns, and refuses it unless the two are the same."""
    keywords = dict(model.recipe.keywords)
    for field in fields(Constraints):  # `derive` changes these, and not the recipe
        value = getattr(model.constraints, field.name)
        if field.name in keywords or value != getattr(Constraints(), field.name):
            keywords[field.name] = distributions.described(value) if field.name == "priors" else value
    stored = {
        "constructor": _name(type(model)),
        "formula": model.recipe.formula,
        "formulas": readings.version(model),
        "keywords": {name: _keyword(name, value) for name, value in keywords.items()},
        "data": encode_frame(model.data.frame),
        "conditional": model.conditional,
        "facts": {name: encode(value) for name, value in _facts(model).items()},
    }
    try:
        same = _same(model, decode_model(stored, [type(model)])[0]) and not (
            uses_priors and model.data is not model.dynamics.data
        )
    except (DataError, SpecificationError, TypeError):
        same = False
    if not same:
        raise SpecificationError(
            "This result cannot be saved: its model was altered after it was made, and its formula, data and keywords "
            "no longer give it. Make the model with a constructor or with update(), and fit that."
        )
    return stored


def _name(constructor: type) -> str:
    """With its module, unless it is one of driftline's own."""
    own = constructor.__module__ == "driftline.models.constructors"
    return constructor.__name__ if own else f"{constructor.__module__}.{constructor.__qualname__}"


def decode_model(stored: dict[str, Any], constructors: Sequence[type]) -> tuple[Specification, list[str]]:
    """The model that was fitted, and a note if its formulas would now be read differently."""
    keywords = {name: decode(value) for name, value in stored["keywords"].items()}
    keywords["priors"] = distributions.made(keywords.get("priors"))
    constructor = {_name(each): each for each in constructors}.get(stored["constructor"])
    if constructor is None:
        raise DataError(f"Its model is of the class {stored['constructor']}. Import or define that class first.")
    frame = decode_frame(stored["data"])
    if (version := stored.get("formulas", 1)) > readings.VERSION:
        raise DataError("Its formulas are those of a newer driftline. Upgrade driftline.")
    notes: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DriftlineWarning)  # they were given when the model was first made
        if version == readings.VERSION:
            model = constructor(stored["formula"], frame, **keywords)
        else:
            unit = decode(stored["facts"]["time_unit"])
            keywords, on_times = _with_times_as_fitted(constructor, stored["formula"], frame, keywords, unit)
            model, notes = _from_version_1(constructor, stored["formula"], frame, keywords)
            notes += on_times
    model = model.derive(conditional=True) if stored["conditional"] else model
    for name, now in _facts(model).items():
        then = decode(stored["facts"][name])
        if not (np.isclose(now, then, rtol=1e-8, atol=0) if isinstance(now, float) else now == then):
            raise DataError(f"Its model comes out differently here: {name} was {then}, and is now {now}.")
    return model, notes


def _with_times_as_fitted(
    constructor: Any, formula: str, frame: pd.DataFrame, keywords: dict[str, Any], unit: str | None
) -> tuple[dict[str, Any], list[str]]:
    """The keywords of a model that took Unix times, or local days with offsets, for elapsed time; and a note."""
    if unit is None:
        return keywords, []
    marked, marked_keywords = readings.as_version_1(formula, keywords)
    with suppress(DataError, SpecificationError):
        if not constructor(marked, frame, **marked_keywords).data.clock.inferred:
            return keywords, []
    note = (
        f'This result took its times as they stand, as time_unit="{ELAPSED}{unit}" does. A new model would read them '
        "as Unix times or as calendar days, so its rates and lags would differ. Fit a new model to get those."
    )
    return keywords | {"time_unit": f"{ELAPSED}{unit}"}, [note]


def _from_version_1(
    constructor: Any, formula: str, frame: pd.DataFrame, keywords: dict[str, Any]
) -> tuple[Specification, list[str]]:
    """Today's model if it is the one that was fitted; otherwise that one, whose recipe gives today's."""
    marked, marked_keywords = readings.as_version_1(formula, keywords)
    then = constructor(marked, frame, **marked_keywords)
    try:
        now = constructor(formula, frame, **keywords)
        reason = readings.difference(then, now)
    except (DataError, SpecificationError) as error:
        reason = f"It is now refused: {error}"
    if reason is None:
        return now, []
    then.recipe = type(then.recipe)(formula, {name: keywords[name] for name in then.recipe.keywords})
    return then, [readings.note(reason)]


def _keyword(name: str, value: Any) -> Any:
    def plain(value: Any) -> Any:
        if isinstance(value, version_1.Text):
            return str(value)
        if isinstance(value, dict):
            return {key: plain(each) for key, each in value.items()}
        if isinstance(value, list):
            return [plain(each) for each in value]
        return value.to_numpy() if isinstance(value, pd.DataFrame | pd.Series | pd.Index) else value

    try:
        return encode(plain(value))
    except DataError as error:
        raise SpecificationError(f"In {name}=, {error}.") from None


def _facts(model: Specification) -> dict[str, Any]:
    """What a model works out for itself, and the meaning of its parameters rests on."""
    data, table = model.data, model.table
    return {
        "step": data.step,
        "time_unit": data.clock.unit,
        "n_obs": model.n_obs,
        "n_free": len(table.free),
        "parameters": sorted(table.names),
    }


def _same(one: Specification, other: Specification) -> bool:
    def arrays(model: Specification) -> list[Any]:
        panel = model.data.panel
        return [panel.y, panel.time, panel.start, panel.X, panel.Z, panel.U, panel.W, panel.nights]

    def structure(model: Specification) -> list[Any]:
        cells = [block.cells.tolist() for block in model.dynamics.blocks.values()]
        return [model.table.master, model.table.fixed, model.table.column, cells]

    return structure(one) == structure(other) and all(
        a.shape == b.shape and np.allclose(a, b, rtol=1e-12, atol=0, equal_nan=True)
        for a, b in zip(arrays(one), arrays(other), strict=True)
    )
