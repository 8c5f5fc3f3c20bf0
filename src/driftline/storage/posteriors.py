"""A posterior's groups, and back."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from driftline.errors import warn
from driftline.spec.hierarchy import Hierarchy
from driftline.spec.specification import Specification
from driftline.storage import populations
from driftline.storage.values import decode, encode
from driftline.system import Array

if TYPE_CHECKING:
    from driftline.results import Posterior


AT_AVERAGE_PREDICTORS = (
    "This posterior was saved by an earlier release, whose means, SDs and slopes of varying parameters are those of "
    "subjects with average predictors. They are shown as saved, and are not the means over the subjects or the "
    "differences between groups: for those, sample again. The subjects' own values and forecasts are not affected."
)


def encode_posterior(posterior: Posterior) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    groups = {name: _storable(group.to_dataset()) for name, group in posterior.tree.children.items()}
    if not posterior.model.constraints.varying:
        return {}, groups
    hierarchy, names = posterior.population.hierarchy, posterior.model.table.names
    record = {
        "subjects": encode(list(posterior.model.data.subjects)),
        **populations.described(hierarchy),
        "typical": dict(zip(names, map(encode, _typical(posterior)), strict=True)),
    }
    return record, groups


def decode_posterior(
    stored: dict[str, Any], groups: dict[str, xr.Dataset], model: Specification, notes: list[str]
) -> Posterior:
    groups["by_name"] = groups["by_name"].sel(parameter=model.table.names)
    if model.constraints.varying:
        subjects = pd.Index(decode(stored["subjects"]), dtype=object, tupleize_cols=False)
        order = [subjects.get_loc(each) for each in model.data.subjects]
        groups["posterior"] = groups["posterior"].isel(subject=order)
        groups["by_name"] = populations.converted(groups["by_name"], stored, Hierarchy(model, stored["given"]))
    posterior = model.new_posterior(xr.DataTree.from_dict(groups), notes)
    if model.constraints.varying:
        then = np.array([decode(stored["typical"][name]) for name in model.table.names])
        if (np.abs(_typical(posterior) - then) > 1e-6 * np.abs(then).max(axis=1, keepdims=True)).any():
            warn(
                [
                    "This release keeps subjects' dynamics stable a little differently from the one that saved these "
                    "draws. The draws are as they were; predictions for subjects who are not in the data will differ."
                ]
            )
        if _is_at_average_predictors(posterior) and AT_AVERAGE_PREDICTORS not in notes:
            notes.append(AT_AVERAGE_PREDICTORS)
            warn([AT_AVERAGE_PREDICTORS])
    return posterior


def _is_at_average_predictors(posterior: Posterior) -> bool:
    """Whether the file's population rows were not averaged over the subjects, and that makes a difference."""
    hierarchy = posterior.population.hierarchy
    if "averaged_over" in posterior.tree["by_name"].attrs or not hierarchy.terms:
        return False
    link, root, slopes = (posterior.flat(f"by_name/{name}")[0] for name in ("link", "link_root", "link_slopes"))
    mean, _, _, slope = posterior.population.moments(link, root, slopes)
    saved_slope = posterior.flat("posterior/population_slope")[0]
    return not np.allclose(np.append(mean, slope), np.append(posterior.value_matrix[0], saved_slope), 1e-3, 0)


def _storable(group: xr.Dataset) -> xr.Dataset:
    """The sampler's messages are None where there is nothing to say, which NetCDF cannot hold."""
    text = {name: each.fillna("").astype(str) for name, each in group.data_vars.items() if each.dtype == object}
    return group.assign(text).drop_encoding()


def _typical(posterior: Posterior) -> Array:
    """(names, draws): in some draws, the parameters of a subject with no effects, and predictors as in the data."""
    hierarchy = posterior.population.hierarchy
    covariates = hierarchy.covariates(posterior.model.data).mean(axis=0, keepdims=True)
    z = np.zeros((1, len(hierarchy.effects)))
    return np.hstack([posterior.new_subjects(draw, covariates, z) for draw in posterior.thinned(20)])
