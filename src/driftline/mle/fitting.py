"""Maximum likelihood, and its restricted and conditional forms."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from driftline.errors import DataError, FitError, SpecificationError, require_count, suggest
from driftline.mle import correcting, separation
from driftline.mle import notes as remarks
from driftline.mle.bfgs import Optimum, inverse_of, maximise, polish
from driftline.mle.marginal import fitting as marginal
from driftline.mle.objectives import DenseLikelihood, Likelihood, Objective, Restricted
from driftline.mle.orthogonal import Orthogonalised, orthogonalised
from driftline.mle.preferences import best_restricted_first, minimum_phase, slowest_first
from driftline.mle.search import Search
from driftline.mle.uncertainty import collapsed, from_curvature, onto_edges, unknown
from driftline.spec.links import Linear
from driftline.spec.parameterisation import Parameterisation
from driftline.spec.specification import Specification
from driftline.system import Array

if TYPE_CHECKING:
    from driftline.results import Fit


METHODS = ("ml", "reml", "map", "conditional")


def fit(
    model: Specification, method: str = "ml", engine: str | None = None, start: Any = None, starts: int | None = None
) -> Fit:
    """The maximum of the likelihood. It gives no warnings itself: what there is to say is in the result's ``notes``."""
    model, engine, start = checked(model, method, engine, start, starts)
    with np.errstate(all="ignore"):
        if model.constraints.varying:
            return marginal.fit(model, method, start, starts)
        return _maximum(model, method, engine, start, starts)


def checked(
    model: Specification, method: str, engine: str | None, start: Any, starts: int | None
) -> tuple[Specification, str, dict[str, float] | None]:
    """The arguments of a fit: the model that the method applies to, its engine, and the start by name."""
    if method not in METHODS:
        raise SpecificationError(f"method={method!r} is not known. {suggest(method, METHODS)}")
    if starts is not None:
        require_count("starts", starts, 1)
    if model.constraints.varying and method not in ("ml", "map"):
        raise SpecificationError(
            f'With varying parameters the method is "ml" or "map", not {method!r}. Means alone can vary by random=, '
            "which serves every method."
        )
    if model.constraints.varying and engine not in (None, "kalman"):
        raise SpecificationError(
            f"With varying parameters, fit() runs on the filter and not on engine={engine!r}. dl.cross_check holds "
            "its likelihood against the direct method's."
        )
    if model.data.is_latent and method not in ("ml", "map"):
        raise SpecificationError(
            f'method={method!r} is for Gaussian outcomes. With family= or limits=, use "ml" or "map".'
        )
    if model.data.is_latent and (method == "ml" or model.constraints.priors == "flat"):
        separation.refuse(model)
    if model.conditional != (method == "conditional"):
        model = model.derive(conditional=method == "conditional")
    return model, model.choose_engine(engine), None if start is None else model.table.read(start, "start")


def _maximum(model: Specification, method: str, engine: str, start: Any, starts: int | None) -> Fit:
    if model.n_obs <= len(model.table.free):
        raise DataError(
            f"The model has {len(model.table.free)} free parameters, and the data only {model.n_obs} observations. "
            "It needs more observations than parameters."
        )
    model.dynamics.scales.require_information()
    working = orthogonalised(model)
    likelihood = Likelihood(Parameterisation(working.model, "ml"))
    if start is not None and working.model is not model:
        start = _start_on(working, model, start)
    search = Search(likelihood)
    optima = slowest_first(likelihood, search.run(start, starts))
    if method == "reml" and start is None and starts is None:
        optima = best_restricted_first(likelihood, optima, search.other_origins())
    spikes: list[Fit] = []
    for rank, optimum in enumerate(optima):  # the highest that is a maximum, and no spike of infinite height
        optimum = minimum_phase(likelihood, optimum)
        result = replace(_at(likelihood, optimum, optima[rank + 1 :], method, engine, working.back), model=model)
        if result.converged or not (names := collapsed(model, result.values)):
            notes = remarks.on_spike(spikes[0].boundary, avoided=True) if spikes else []
            return replace(result, notes=[*remarks.on_estimate(result), *notes])
        nothing = unknown(model)
        others = [name for name in result.params.index[nothing.on_ridge] if name not in names]
        spikes.append(replace(result, uncertainty=nothing, boundary=names, unidentified=others))
    return replace(spikes[0], notes=[*remarks.on_model(model), *remarks.on_spike(spikes[0].boundary, avoided=False)])


def _start_on(working: Orthogonalised, model: Specification, start: dict[str, float]) -> dict[str, float]:
    """A user's start, completed and checked in the user's terms, in those of the search."""
    original = Likelihood(Parameterisation(model, "ml"))
    values = working.forth @ original.parameters(Search(original).at(start))
    cells = model.dynamics.blocks["random"].cells
    covariances = set(cells.flat) - set(np.diag(cells))
    inward = [1 - 1e-6 if each.cell in covariances else 1 for each in model.table.parameters.values()]
    return dict(zip(model.table.names, values * inward, strict=True))  # rounding may take a correlation past 1


def _at(likelihood: Likelihood, optimum: Optimum, rivals: list[Optimum], method: str, engine: str, back: Array) -> Fit:
    """From an optimum of the search to the method's own maximum beside it, with its standard errors.

    ``back`` maps the likelihood's parameters to those that are reported.
    """
    model, parameterisation = likelihood.model, likelihood.parameterisation
    maxima = [[each.value, *back @ likelihood.parameters(each.x)] for each in rivals]
    links = [parameterisation.link_of[name] for name in parameterisation.names]
    if engine != "kalman":  # the filter has found the neighbourhood; the direct method finds its own maximum
        inverse_hessian = inverse_of(likelihood.curvature(optimum.x), 1.0)
        optimum = maximise(
            likelihood := DenseLikelihood(parameterisation, engine), optimum.x, inverse_hessian=inverse_hessian
        )

    objective: Objective = likelihood
    searched = np.ones(len(links), bool)
    if method == "reml":
        objective = restricted = Restricted(likelihood, optimum.x)
        searched, deficient = ~likelihood.linear, likelihood.redundant(optimum.x)
        optimum = maximise(
            restricted, optimum.x[searched], inverse_hessian=optimum.inverse_hessian[np.ix_(searched, searched)]
        )
        if deficient or not np.isfinite(optimum.value):
            raise FitError(
                "REML needs the terms of the mean, inputs and initial means to be identified; here they are not."
            )
    optimum, searched_curvature = polish(objective, optimum)
    gain = loglik_se = 0.0
    if model.data.is_latent:
        start = next(Search(likelihood).starts())
        exact = correcting.exact_maximum(model, objective, likelihood.parameters, optimum, searched_curvature, start)
        optimum, searched_curvature = exact.optimum._replace(value=objective.value(exact.optimum.x)), exact.curvature
        gain, loglik_se = exact.loglik - optimum.value, exact.loglik_se
    optimum, on_edge = onto_edges(
        objective, optimum, [link for link, each in zip(links, searched, strict=True) if each]
    )

    x, curvature, at_edge = optimum.x, np.zeros((len(links),) * 2), np.zeros(len(links), bool)
    curvature[np.ix_(searched, searched)], at_edge[searched] = searched_curvature, on_edge
    if method == "reml":
        x, curvature[np.ix_(~searched, ~searched)] = restricted.complete(optimum.x)
    values, jacobian = back @ likelihood.parameters(x), back @ likelihood.jacobian(x)[:, ~at_edge]
    reach = np.where([isinstance(link, Linear) for link in links], np.abs(x).clip(1), 1.0)[~at_edge]
    uncertainty = from_curvature(curvature[np.ix_(~at_edge, ~at_edge)], jacobian, objective.noise, reach)

    table, edges = model.table, {name for name, each in zip(parameterisation.names, at_edge, strict=True) if each}
    pinned = [name for name, row in zip(table.names, jacobian, strict=True) if not row.any()]
    boundary = [name for name in table.names if table.master[name] in edges.union(pinned).difference(table.fixed)]
    unidentified = [
        name for name, each in zip(table.names, uncertainty.on_ridge, strict=True) if each and name not in boundary
    ]
    others = [] if method == "reml" else [[height + gain, *rest] for height, *rest in maxima]
    loglik, converged = float(optimum.value + gain), bool(optimum.converged)
    listed = pd.DataFrame([[loglik, *values], *others], columns=["loglik", *table.names])
    return model.new_fit(
        method, engine, values, uncertainty, loglik, converged, boundary, unidentified, listed, [], loglik_se
    )
