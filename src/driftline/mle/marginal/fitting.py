"""Marginal maximum likelihood, and the marginal posterior mode, of a model with varying parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from driftline.errors import DataError, listed
from driftline.mle import notes as remarks
from driftline.mle.marginal import latent, pilot
from driftline.mle.marginal.coordinates import Cholesky, Coordinates
from driftline.mle.marginal.estimate import MarginalEstimate
from driftline.mle.marginal.search import MarginalLikelihood, MarginalSearch, Maximum
from driftline.mle.marginal.subjects import SubjectLikelihood, exact_effects
from driftline.mle.uncertainty import Uncertainty, from_curvature
from driftline.spec.hierarchy import Hierarchy
from driftline.spec.population import Population
from driftline.spec.priors import Priors
from driftline.spec.specification import Specification
from driftline.system import Array

if TYPE_CHECKING:
    from driftline.results import Fit


def fit(
    model: Specification,
    method: str,
    start: dict[str, float] | None,
    starts: int | None,
    priors: Priors | None = None,
    with_priors: Callable[[Hierarchy, list[int], pilot.Pilot], Coordinates] | None = None,
) -> Fit:
    """The search runs in Cholesky coordinates, or in those that ``with_priors`` makes for the ``priors``."""
    model.choose_engine("kalman")
    model.dynamics.scales.require_information()
    priors = priors or Priors(flat=True)
    hierarchy = Hierarchy(model, priors.parameters)
    if model.n_obs <= (count := hierarchy.n_parameters):
        raise DataError(
            f"The model has {count} free parameters, and the data only {model.n_obs} observations. "
            "It needs more observations than parameters."
        )
    rough, doubts = pilot.checked(hierarchy, priors, start, starts)
    exact = exact_effects(hierarchy)
    # The effects that the data show best come first, so that a covariance that is singular is so in its last columns.
    signal = np.diag(rough.cov) * np.diag(rough.quadratics.H.mean(axis=0))
    order = [*(int(each) for each in np.argsort(-signal) if each not in exact), *exact]
    coordinates = with_priors(hierarchy, order, rough) if with_priors else Cholesky(hierarchy, order)
    likelihood = SubjectLikelihood(hierarchy, exact=exact)
    search = MarginalSearch(coordinates, likelihood, coordinates.of(rough.population))
    maximum = latent.corrected(search, search.run()) if model.data.is_latent else search.run()
    result = _result(coordinates, maximum, method)
    result.notes.extend([*doubts, *remarks.on_estimate(result), *_on_population(coordinates, maximum)])
    return result


def _result(coordinates: Coordinates, maximum: Maximum, method: str) -> Fit:
    hierarchy, x = coordinates.hierarchy, maximum.x
    model, values = hierarchy.model, coordinates.population(x)
    steps = 1e-6 * np.eye(len(x))[maximum.free]
    changes = [coordinates.population(x + step).vector - coordinates.population(x - step).vector for step in steps]
    jacobian = np.reshape(changes, (len(steps), len(values.vector))).T / 2e-6
    estimate = MarginalEstimate(
        Population(hierarchy), values, from_curvature(maximum.curvature, jacobian, MarginalLikelihood.noise)
    )
    rows, uncertainty = estimate.rows
    table, n = model.table, len(model.table.names)
    names = [*table.names, *estimate.population.further_rows]
    boundary = _on_boundary(estimate, names, maximum.free)
    unidentified = [name for name, each in zip(names, uncertainty.on_ridge, strict=True) if each]
    unidentified = [name for name in unidentified if name not in boundary]
    maxima = pd.DataFrame([[maximum.loglik, *rows[:n]]], columns=["loglik", *table.names])
    of_parameters = Uncertainty(*(part[:n] for part in uncertainty))
    return model.new_fit(
        *(method, "kalman", rows[:n], of_parameters, maximum.loglik, maximum.converged, boundary, unidentified, maxima),
        notes=[],
        loglik_se=maximum.loglik_se,
        marginal=estimate,
    )


def _on_boundary(estimate: MarginalEstimate, names: list[str], free: Array) -> list[str]:
    """Shared parameters at the end of their range, SDs of 0 with their correlations, and correlations of 1 or -1."""
    table, coordinates = estimate.population.table, estimate.population.hierarchy.parameterisation.names
    held = {name for name, each in zip(coordinates, free, strict=False) if not each}
    boundary = []
    for name, value in zip(names, estimate.link_rows[0], strict=True):
        if name in table.parameters:
            is_on_it = table.master[name] in held
        elif name.startswith("corr("):
            is_on_it = not abs(value) < 1 - 1e-12
        else:
            is_on_it = name.startswith("sd(") and value == 0
        if is_on_it:
            boundary.append(name)
    return boundary


def _on_population(coordinates: Coordinates, maximum: Maximum) -> Iterator[str]:
    hierarchy, root = coordinates.hierarchy, coordinates.population(maximum.x).root
    for block in hierarchy.blocks:
        if len(block) > 2 and (rank := root[block].any(axis=0).sum()) < len(block):
            yield (
                f"The covariance of {listed([hierarchy.effects[effect] for effect in block])} is singular: subjects "
                f"differ in only {rank} of {len(block)} directions. That is a boundary, and the standard errors hold "
                'the rank fixed. Consider smaller lists in correlated=, or fit("map").'
            )
