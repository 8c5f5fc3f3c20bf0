"""A fit's numbers by parameter name, and back."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from driftline.mle.marginal.estimate import MarginalEstimate
from driftline.mle.uncertainty import Uncertainty
from driftline.spec.hierarchy import Hierarchy
from driftline.spec.population import Population
from driftline.spec.specification import Specification
from driftline.storage import populations
from driftline.storage.values import decode, encode

if TYPE_CHECKING:
    from driftline.results import Fit

PARTS = {
    "link": ["coordinate"],
    "link_root": ["effect", "effect_2"],
    "link_slopes": ["effect", "predictor"],
    "outcomes": ["outcome_parameter"],
}


def encode_fit(fit: Fit) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    root, ridges, on_ridge = fit.uncertainty
    parameters = {
        name: {
            "estimate": encode(float(fit.values[i])),
            "root": encode(root[i]),
            "ridges": encode(ridges[i]),
            "on_ridge": bool(on_ridge[i]),
        }
        for i, name in enumerate(fit.model.table.names)
    }
    record = {
        "method": fit.method,
        "engine": fit.engine,
        "loglik": encode(float(fit.loglik)),
        "loglik_se": encode(float(fit.loglik_se)),
        "converged": bool(fit.converged),
        "boundary": list(fit.boundary),
        "unidentified": list(fit.unidentified),
        "parameters": parameters,
        "maxima": [[name, encode(values.to_numpy())] for name, values in fit.maxima.items()],
    }
    if fit.marginal is None:
        return record, {}
    population = populations.described(fit.population.hierarchy) | {
        "n_ridges": fit.marginal.uncertainty.ridges.shape[1]
    }
    return record | {"population": population}, {"population": _encode_population(fit.marginal)}


def _encode_population(estimate: MarginalEstimate) -> xr.Dataset:
    """Along ``direction``: the estimate, the columns of the root of its covariance, and the ridges."""
    hierarchy, (root, ridges, _) = estimate.population.hierarchy, estimate.uncertainty
    vectors = [estimate.values.vector, *root.T, *ridges.T]
    parts = map(np.array, zip(*map(hierarchy.from_vector, vectors), strict=True))
    coords = {
        "coordinate": [*hierarchy.parameterisation.names, *hierarchy.given],
        "effect": hierarchy.effects,
        "effect_2": hierarchy.effects,
        "predictor": hierarchy.terms,
        "outcome_parameter": hierarchy.outcome_names,
    }
    variables = {name: (("direction", *dims), part) for (name, dims), part in zip(PARTS.items(), parts, strict=True)}
    return xr.Dataset(
        {name: each for name, each in variables.items() if each[1].size},
        {dim: each for dim, each in coords.items() if each},
    )


def _decode_population(stored: dict[str, Any], group: xr.Dataset, model: Specification) -> MarginalEstimate:
    hierarchy, n = Hierarchy(model, stored["given"]), group.sizes["direction"]
    group = populations.converted(group, stored, hierarchy, origin=np.eye(n, 1))
    if hierarchy.outcomes:
        group = group.sel(outcome_parameter=hierarchy.outcome_names)
    vectors = np.hstack([group[name].to_numpy().reshape(n, -1) for name in PARTS if name in group])
    root, ridges = np.split(vectors[1:].T, [n - 1 - stored["n_ridges"]], axis=1)
    uncertainty = Uncertainty(root, ridges, ridges.any(axis=1))
    return MarginalEstimate(Population(hierarchy), hierarchy.from_vector(vectors[0]), uncertainty)


def decode_fit(stored: dict[str, Any], groups: dict[str, xr.Dataset], model: Specification, notes: list[str]) -> Fit:
    def each(what: str, dtype: type = float) -> np.ndarray:
        return np.array([decode(stored["parameters"][name][what]) for name in model.table.names], dtype)

    names, maxima = decode([list(part) for part in zip(*stored["maxima"], strict=True)])
    return model.new_fit(
        method=stored["method"],
        engine=stored["engine"],
        values=each("estimate"),
        uncertainty=Uncertainty(each("root"), each("ridges"), each("on_ridge", bool)),
        loglik=decode(stored["loglik"]),
        converged=stored["converged"],
        boundary=stored["boundary"],
        unidentified=stored["unidentified"],
        maxima=pd.DataFrame(np.column_stack(maxima), columns=names),
        notes=notes,
        loglik_se=decode(stored.get("loglik_se", 0.0)),
        marginal=_decode_population(stored["population"], groups["population"], model)
        if model.constraints.varying
        else None,
    )
