"""A model's data as an observed variable of any PyMC model, given its parameters as tensors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pytensor.tensor.variable import TensorConstant

from driftline.bayes import labels
from driftline.errors import SpecificationError, listed
from driftline.ops import arguments, program, routes
from driftline.ops.program import Inputs
from driftline.spec.specification import Specification
from driftline.spec.table import specific_last


def likelihood(model: Specification, name: str, params: Any, subject_params: Any = None) -> Any:
    """The observed variable, from tensors by name or block. A subject's own values override the shared ones."""
    inputs, values = Inputs(), dict[str, Any]()
    for role, given in {"params": params, "subject_params": {} if subject_params is None else subject_params}.items():
        if not hasattr(given, "items"):
            raise SpecificationError(f"{role} must map names to tensors or numbers, as a dict does.")
        for key, value in specific_last(given):
            values |= _read(model, inputs, key, value, role)
    if missing := [each for each in model.table.free if each not in values]:
        raise SpecificationError(f"Neither params nor subject_params has a value for {listed(missing)}.")
    return variable(model, name, inputs, values)


def variable(model: Specification, name: str, inputs: Inputs, values: Mapping[str, Any]) -> Any:
    """The observed variable, from traced values by master name. Its log density has a term for each subject."""
    model.choose_engine("kalman")
    systems = program.apply(model.record({**values, **model.table.fixed}, inputs.size), inputs.argument)
    return routes.variable(name, model.engine, systems)


def _read(model: Specification, inputs: Inputs, key: str, value: Any, role: str) -> dict[str, Any]:
    """By master name. Of cells that are equal, such as the two sides of a covariance matrix, the first counts."""
    table, own = model.table, role == "subject_params"
    names, tensor = table.select(key, role), arguments.tensor(key, value)
    shape = tensor.type.shape
    if None in shape:
        shape = tuple(tensor.shape.eval(mode="FAST_COMPILE"))
    if own and shape[:1] != (model.panel.n_subjects,):
        raise SpecificationError(
            f"subject_params: {key} needs a first axis for the {model.panel.n_subjects} subjects; its shape is {shape}."
        )
    if isinstance(tensor, TensorConstant) and not np.isfinite(tensor.data).all():
        raise SpecificationError(f"{role}: {key} must be finite.")
    places = _places(model, key, names, shape[1:] if own else shape, role)
    for name in names:
        if table.master[name] in table.fixed and table.master[name] not in table.aliased:
            fixed = table.fixed[table.master[name]]
            if isinstance(tensor, TensorConstant) and not own:
                agrees = np.isclose(tensor.data.flat[places[name]], fixed, rtol=1e-9, atol=0)
            else:  # a tensor for a whole block has a cell for each fixed parameter, which is not read
                agrees = any(table.master[other] not in table.fixed for other in names)
            if not agrees:
                raise SpecificationError(f"{role}: {name} is fixed at {fixed:g}, so it takes no other value.")
    cells = inputs.add(tensor, shape, own).ravel()
    return {table.master[name]: cells[places[name]] for name in reversed(names)}


def _places(model: Specification, key: str, names: list[str], shape: tuple[int, ...], role: str) -> dict[str, int]:
    """Each name's place in a flattened value: one for all, one each, or the block's array with or without groups."""
    table, size = model.table, int(np.prod(shape))
    if size == 1:
        return dict.fromkeys(names, 0)
    if shape == (len(names),):
        return {name: place for place, name in enumerate(names)}
    cells = [table.parameters[name].cell for name in names]
    block = list(table.blocks[key if key in table.blocks else table.parameters[names[0]].block].cells.flat)
    for listing in (block, list(dict.fromkeys(cells))):
        if size == len(listing):
            return {name: listing.index(cell) for name, cell in zip(names, cells, strict=True)}
    for labelled in labels.blocks(model):
        masters = [table.names[position] for position in labelled.source.flat]
        if labelled.source.shape == shape and all(table.master[name] in masters for name in names):
            return {name: masters.index(table.master[name]) for name in names}
    raise SpecificationError(
        f"{role}: {key} takes one value, or one for each of {listed(names)}; its shape is {shape}."
    )
