"""A `Posterior` from draws that another PyMC model or sampler made."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from driftline.bayes import labels, recording, reweighting
from driftline.errors import SpecificationError, listed
from driftline.spec.hierarchy import Hierarchy, Hyperparameters
from driftline.spec.priors import Priors
from driftline.spec.specification import Specification
from driftline.system import Array

if TYPE_CHECKING:
    from driftline.results import Posterior


def posterior(model: Specification, idata: Any) -> Posterior:
    """It has a population of subjects only if the draws are of the variables of `Model.to_pymc`."""
    if "posterior" not in getattr(idata, "children", {}):
        raise SpecificationError("idata must be inference data with a posterior group, as pm.sample() returns.")
    draws = idata["posterior"].to_dataset().transpose("chain", "draw", ...)
    shape, table = (draws.sizes["chain"], draws.sizes["draw"]), model.table
    shared, own = _read_blocks(model, draws)
    own |= _read_subject_values(model, draws)
    if model.constraints.varying and not own:
        raise SpecificationError("This model has varying parameters, so the draws need subject_values.")
    stats = idata["sample_stats"].to_dataset() if "sample_stats" in idata.children else None
    has_population = bool(model.constraints.varying) and "subject_sd" in draws and set(table.free) <= set(shared)

    values = shared | {name: np.full(shape[0] * shape[1], value) for name, value in table.fixed.items()}
    if has_population:
        hierarchy = Hierarchy(model, Priors.read(model, model.constraints.priors).parameters)
        parts = recording.of_population(hierarchy, _read_population(hierarchy, draws, values))
    else:
        model = model.derive(varying=())
        parts = _over_subjects(model, values, own)
    if own:
        coords = {"subject": labels.subjects(model), "subject_parameter": list(own)}
        parts.in_posterior.append(("subject_values", np.stack(list(own.values()), axis=-1), coords))
    parts.attrs["imported"] = 1
    result = reweighting.corrected(model.new_posterior(recording.tree(model, shape, parts, stats), []), 0)
    result.notes.extend(result.diagnose())
    return result


def _flat(variable: xr.DataArray) -> Array:
    return variable.to_numpy().reshape(variable.shape[0] * variable.shape[1], -1).astype(float)


def _by_subject(model: Specification, variable: xr.DataArray) -> xr.DataArray:
    """With the subjects third, in the model's order. Positions 0, 1, ... stand for that order."""
    ours, theirs = (list(map(str, each)) for each in (labels.subjects(model), variable["subject"].to_numpy()))
    if sorted(ours) != sorted(theirs) and theirs != list(map(str, range(len(ours)))):
        raise SpecificationError(f"The subjects of {variable.name} are not those of the model. Use model.subjects.")
    place = {name: i for i, name in enumerate(theirs if sorted(ours) == sorted(theirs) else ours)}
    return variable.isel(subject=[place[name] for name in ours]).transpose("chain", "draw", "subject", ...)


def _read_blocks(model: Specification, draws: xr.Dataset) -> tuple[dict[str, Array], dict[str, Array]]:
    """The shared parameters (draws,) by master name, and those with a subject axis (draws, subjects) by cell."""
    table, shared, own = model.table, dict[str, Array](), dict[str, Array]()
    layouts = {name: [name] for name in table.names if not table.blocks[table.parameters[name].block].by_hand}
    layouts |= {block.name: [table.names[i] for i in block.source.flat] for block in labels.blocks(model)}
    for title, names in layouts.items():
        if title not in draws.data_vars:
            continue
        variable, by_subject = draws[title], "subject" in draws[title].dims
        values = _flat(_by_subject(model, variable) if by_subject else variable)
        values = values.reshape(len(values), model.panel.n_subjects if by_subject else 1, -1)
        if values.shape[2] != len(names):
            names = table.select(title)
        if values.shape[2] not in (1, len(names)):
            raise SpecificationError(
                f"{title} has {values.shape[2]} values in a draw, where the model has {listed(names)}."
            )
        for name, each in zip(names, np.broadcast_to(values, (*values.shape[:2], len(names))).T, strict=True):
            if not by_subject:
                shared.setdefault(table.master[name], each[0])
            elif table.master[name] not in table.fixed:
                own.setdefault(model.own_label(name), each.T)
    return shared, own


def _read_subject_values(model: Specification, draws: xr.Dataset) -> dict[str, Array]:
    if "subject_values" not in draws.data_vars:
        return {}
    variable = draws["subject_values"]
    if set(variable.dims[2:]) != {"subject", "subject_parameter"}:
        raise SpecificationError('subject_values needs dims=("subject", "subject_parameter"), the second with names.')
    variable, table = _by_subject(model, variable), model.table
    return {
        model.own_label(name): _flat(variable.sel(subject_parameter=key))
        for key in variable["subject_parameter"].to_numpy().tolist()
        for name in table.select(key, "subject_values")
    }


def _over_subjects(model: Specification, values: dict[str, Array], own: dict[str, Array]) -> recording.Parts:
    """A parameter that differs between subjects is reported by its mean and SD over those in the data."""
    table, spreads = model.table, {}
    for cell, each in own.items():
        by_group = [
            table.master[cell] if cell in table.master else table.resolve(cell, group) for group in model.groups
        ]
        masters = np.array(by_group)[model.group_of]
        for name in dict.fromkeys(masters.tolist()):
            if name not in table.fixed:
                values[name], spreads[name] = (
                    each[:, masters == name].mean(axis=1),
                    each[:, masters == name].std(axis=1),
                )
    if missing := [name for name in table.free if name not in values]:
        raise SpecificationError(
            f"The draws have no variable for {listed(missing)}. Give each the name of its block, with pm.Deterministic "
            'if need be, and dims="subject" if subjects differ in it.'
        )
    sds = [("population_sd", np.array(list(spreads.values())).T, {"population_sd_of": list(spreads)})]
    return recording.Parts(table.vector(values).T, sds, [], {})


def _read_population(hierarchy: Hierarchy, draws: xr.Dataset, values: dict[str, Array]) -> list[Hyperparameters]:
    """One for each draw."""
    sd, V = _flat(draws["subject_sd"]) / hierarchy.units, len(hierarchy.effects)
    corr = _flat(draws["subject_corr"]).reshape(-1, V, V) if "subject_corr" in draws else np.eye(V)
    slopes = np.zeros((len(sd), V, len(hierarchy.terms)))
    if hierarchy.slopes:
        slopes[:, *np.transpose(hierarchy.slopes)] = _flat(draws["subject_slope"]) / hierarchy.slope_units
    each = ({name: float(column[draw]) for name, column in values.items()} for draw in range(len(sd)))
    links = [[*hierarchy.parameterisation.inverse(one), *(one[name] for name in hierarchy.given)] for one in each]
    outcomes = _flat(draws["subject_outcome"]) if hierarchy.outcomes else sd[:, :0]
    return list(map(Hyperparameters, np.array(links), sd[:, :, None] * np.linalg.cholesky(corr), slopes, outcomes))
