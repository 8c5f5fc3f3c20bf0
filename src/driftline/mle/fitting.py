"""Maximum likelihood, restricted and conditional likelihood, and the posterior mode."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from driftline.errors import DataError, FitError, SpecificationError, suggest
from driftline.mle import notes as remarks
from driftline.mle.bfgs import Peak, climb, inverse_of, polish
from driftline.mle.estimate import Estimate
from driftline.mle.objectives import DenseLikelihood, Likelihood, Objective, Restricted
from driftline.mle.orthogonal import Orthogonalised, orthogonalised
from driftline.mle.preferences import best_restricted_first, minimum_phase, slowest_first
from driftline.mle.search import Search
from driftline.mle.uncertainty import collapsed, from_curvature, onto_edges, unknown
from driftline.spec.links import Linear
from driftline.spec.parameterisation import Chart
from driftline.spec.specification import Model
from driftline.system import Array

METHODS = ("ml", "reml", "map", "conditional")


def fit(
    model: Model, method: str = "ml", engine: str | None = None, start: Any = None, starts: int | None = None
) -> Estimate:
    """Gives no warnings itself: what there is to say is in the result's ``notes``."""
    if method not in METHODS:
        raise SpecificationError(f"method={method!r} is not known. {suggest(method, METHODS)}")
    if starts is not None and starts < 1:
        raise SpecificationError(f"starts must be at least 1, not {starts}.")
    if model.constraints.varying:
        raise SpecificationError(
            "fit() does not apply to a model with varying parameters. The joint mode of population and subject values "
            "is no ML estimate: the density grows without bound as a population SD shrinks to 0. Use sample(), which "
            "integrates over the subjects' values. For ML, use random= for subject means (integrated out exactly), "
            "by= for groups, or dl.fit_subjects for one fit per subject."
        )
    if model.conditional != (method == "conditional"):
        model = model.altered(conditional=method == "conditional")
    engine = model.choose_engine(engine)
    start = None if start is None else model.table.read(start, "start")
    with np.errstate(all="ignore"):
        if method == "map" and model.constraints.priors != "flat":
            return _posterior_mode(model, engine, start)
        return _maximum(model, method, engine, start, starts)


def _maximum(model: Model, method: str, engine: str, start: Any, starts: int | None) -> Estimate:
    if model.n_obs <= len(model.table.free):
        raise DataError(
            f"The model has {len(model.table.free)} free parameters, and the data only {model.n_obs} observations. "
            "It needs more observations than parameters."
        )
    model.family.scales.require_information()
    working = orthogonalised(model)
    likelihood = Likelihood(Chart(working.model, "ml"))
    if start is not None and working.model is not model:
        start = _start_on(working, model, start)
    search = Search(likelihood)
    peaks = slowest_first(likelihood, search.run(start, starts))
    if method == "reml" and start is None and starts is None:
        peaks = best_restricted_first(likelihood, peaks, search.other_origins())
    spikes: list[Estimate] = []
    for rank, peak in enumerate(peaks):  # the highest that is a maximum, and no spike of infinite height
        peak = minimum_phase(likelihood, peak)
        result = replace(_at(likelihood, peak, peaks[rank + 1 :], method, engine, working.back), model=model)
        if result.converged or not (names := collapsed(model, result.values)):
            notes = remarks.on_spike(spikes[0].boundary, avoided=True) if spikes else []
            return replace(result, notes=[*remarks.on_estimate(result), *notes])
        nothing = unknown(model)
        others = [name for name in result.params.index[nothing.on_ridge] if name not in names]
        spikes.append(replace(result, uncertainty=nothing, boundary=names, unidentified=others))
    return replace(spikes[0], notes=[*remarks.on_model(model), *remarks.on_spike(spikes[0].boundary, avoided=False)])


def _start_on(working: Orthogonalised, model: Model, start: dict[str, float]) -> dict[str, float]:
    """A user's start, completed and checked in the user's terms, in those of the search."""
    original = Likelihood(Chart(model, "ml"))
    values = working.forth @ original.parameters(Search(original).at(start))
    cells = model.family.blocks["random"].cells
    covariances = set(cells.flat) - set(np.diag(cells))
    inward = [1 - 1e-6 if each.cell in covariances else 1 for each in model.table.parameters.values()]
    return dict(zip(model.table.names, values * inward, strict=True))  # rounding may take a correlation past 1


def _at(likelihood: Likelihood, peak: Peak, rivals: list[Peak], method: str, engine: str, back: Array) -> Estimate:
    """From a peak of the search to the method's own maximum beside it, with its standard errors.

    ``back`` maps the likelihood's parameters to those that are reported.
    """
    model, chart = likelihood.model, likelihood.chart
    maxima = [[each.value, *back @ likelihood.parameters(each.x)] for each in rivals]
    links = [chart.link_of[name] for name in chart.names]
    if engine != "kalman":  # the filter has found the neighbourhood; the direct method finds its own maximum
        spread = inverse_of(likelihood.curvature(peak.x), 1.0)
        peak = climb(likelihood := DenseLikelihood(chart, engine), peak.x, spread=spread)

    objective: Objective = likelihood
    searched = np.ones(len(links), bool)
    if method == "reml":
        objective = restricted = Restricted(likelihood, peak.x)
        searched, deficient = ~likelihood.linear, likelihood.redundant(peak.x)
        peak = climb(restricted, peak.x[searched], spread=peak.spread[np.ix_(searched, searched)])
        if deficient or not np.isfinite(peak.value):
            raise FitError(
                "REML needs the terms of the mean, inputs and initial means to be identified; here they are not."
            )
    peak, searched_curvature = polish(objective, peak)
    peak, on_edge = onto_edges(objective, peak, [link for link, each in zip(links, searched, strict=True) if each])

    x, curvature, at_edge = peak.x, np.zeros((len(links),) * 2), np.zeros(len(links), bool)
    curvature[np.ix_(searched, searched)], at_edge[searched] = searched_curvature, on_edge
    if method == "reml":
        x, curvature[np.ix_(~searched, ~searched)] = restricted.complete(peak.x)
    values, jacobian = back @ likelihood.parameters(x), back @ likelihood.jacobian(x)[:, ~at_edge]
    reach = np.where([isinstance(link, Linear) for link in links], np.abs(x).clip(1), 1.0)[~at_edge]
    uncertainty = from_curvature(curvature[np.ix_(~at_edge, ~at_edge)], jacobian, objective.noise, reach)

    table, edges = model.table, {name for name, each in zip(chart.names, at_edge, strict=True) if each}
    pinned = [name for name, row in zip(table.names, jacobian, strict=True) if not row.any()]
    boundary = [name for name in table.names if table.master[name] in edges.union(pinned).difference(table.fixed)]
    unidentified = [
        name for name, each in zip(table.names, uncertainty.on_ridge, strict=True) if each and name not in boundary
    ]
    listed = pd.DataFrame([[peak.value, *values], *maxima * (method != "reml")], columns=["loglik", *table.names])
    loglik, converged = float(peak.value), bool(peak.converged)
    return Estimate(model, method, engine, values, uncertainty, loglik, converged, boundary, unidentified, listed, [])


def _posterior_mode(model: Model, engine: str, start: Any) -> Estimate:
    from driftline.bayes.graph import Graph  # PyMC takes seconds to import, and ML has no need of it
    from driftline.bayes.mode import Density

    if engine != "kalman":
        raise SpecificationError(f'method="map" runs on the filter; engine={engine!r} is for ML and REML.')
    density = Density(Graph(model, model.constraints.priors, condensed=True), jacobian=False)
    peak, curvature = density.mode(start)
    values: Array = density.parameters(peak.x)
    uncertainty = from_curvature(curvature, density.jacobian(peak.x), density.noise)
    loglik, names = float(model.subject_loglik(values).sum()), model.table.names
    unidentified = [name for name, each in zip(names, uncertainty.on_ridge, strict=True) if each]
    listed = pd.DataFrame([[loglik, *values]], columns=["loglik", *names])
    result = Estimate(
        model, "map", engine, values, uncertainty, loglik, bool(peak.converged), [], unidentified, listed, []
    )
    result.notes.extend(remarks.on_estimate(result))
    return result
