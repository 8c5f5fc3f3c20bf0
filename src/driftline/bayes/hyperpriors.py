"""The variables of a hierarchical PyMC model, and the subjects' parameters as traced functions of them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from driftline._autodiff import trace
from driftline.bayes.pilot import Pilot
from driftline.bayes.variables import Variables
from driftline.spec.hierarchy import Hierarchy
from driftline.spec.links import Covariances, Values, correlation_root
from driftline.spec.parameterisation import Parameterisation
from driftline.spec.priors import SPREAD, Priors
from driftline.system import Array

KNEE = 0.3  # the share of an SD's likely value below which it is sampled as a logarithm


class _Softplus(pm.distributions.transforms.LogExpM1):
    name = "softplus"  # PyMC cannot tell a variable's name from a transform's that has underscores


class TracedPopulation(NamedTuple):
    values: Values  # each subject's parameters
    correction: Any  # each subject's addition to the log density, for the sampler's coordinates
    u: Array  # the population's link coordinates
    root: Array  # the Cholesky factor of the effects' covariance
    slopes: Array
    typical: Values  # the parameters of a subject with no effects


def declare(
    variables: Variables, hierarchy: Hierarchy, parameterisation: Parameterisation, priors: Priors, pilot: Pilot
) -> TracedPopulation:
    """``parameterisation`` covers the population's parameters that have no prior from the user."""
    rough = hierarchy.parameterisation.forward(pilot.u, pilot.given, guard=False)[0]
    start = parameterisation.standardise(np.nan_to_num(parameterisation.inverse(rough)))
    u = parameterisation.spread(
        variables.add("coordinates", pm.Flat if priors.flat else pm.Normal, len(parameterisation.names), start)
    )
    given = variables.add_own("prior", priors.parameters, rough)
    if set(given) & set(hierarchy.names):
        u = hierarchy.parameterisation.inverse(parameterisation.forward(u, given, guard=False)[0])
    given = {name: value for name, value in given.items() if name not in hierarchy.names}

    root = _sds(variables, hierarchy, priors, pilot)[:, None] * _correlations(variables, hierarchy, priors, pilot)
    slopes = _slopes(variables, hierarchy, priors, pilot)
    z = variables.add("standard_effects", pm.Normal, pilot.h.shape, 0.0)

    covariates = np.array([trace.constant(each) for each in hierarchy.covariates(hierarchy.model.data).T], object)
    shift = hierarchy.slope_matrix(slopes) @ covariates
    deviation, correction = pilot.deviations(z, hierarchy.of_own_group(u) + shift, root)
    values, typical = (hierarchy.shifted(u, offsets, given) for offsets in (shift + deviation, np.zeros(len(z))))
    return TracedPopulation(values, correction, u, root, slopes, typical)


def _sds(variables: Variables, hierarchy: Hierarchy, priors: Priors, pilot: Pilot) -> Array:
    """Sampled through a softplus that is linear around the likely values, and logarithmic only near zero."""
    rough, links, rest = np.sqrt(np.diag(pilot.cov)), hierarchy.links, _without(hierarchy.effects, priors.sds)
    knee, scale = KNEE * rough[rest], SPREAD * np.array([link.width for link in links])[rest]
    distribution, sigma = (pm.HalfFlat, {}) if priors.flat else (pm.HalfNormal, {"sigma": scale / knee})
    default = variables.add("link_sd", distribution, len(rest), 1 / KNEE, default_transform=_Softplus(), **sigma) * knee
    return _merged(variables, "link_sd", hierarchy.effects, default, priors.sds, hierarchy.units, rough)


def _slopes(variables: Variables, hierarchy: Hierarchy, priors: Priors, pilot: Pilot) -> Array:
    names, rest = hierarchy.slope_names, _without(hierarchy.slope_names, priors.slopes)
    scale = np.array([SPREAD * hierarchy.links[effect].width for effect, _ in hierarchy.slopes])[rest]
    distribution = pm.Flat if priors.flat else pm.Normal
    default = variables.add("link_slope", distribution, len(rest), pilot.slopes[rest] / scale) * scale
    return _merged(variables, "link_slope", names, default, priors.slopes, hierarchy.slope_units, pilot.slopes)


def _without(names: Sequence[str], own: Mapping[str, Any]) -> list[int]:
    return [i for i, name in enumerate(names) if name not in own]


def _merged(
    variables: Variables, kind: str, names: list[str], default: Array, own: dict[str, Any], units: Any, rough: Array
) -> Array:
    """The default cells, and among them those with the user's priors, which are on the link scale."""
    cells, defaults = variables.add_own(kind, own, dict(zip(names, rough * units, strict=True))), iter(default)
    merged = [cells[name] / unit if name in own else next(defaults) for name, unit in zip(names, units, strict=True)]
    return np.array(merged, object)


def _correlations(variables: Variables, hierarchy: Hierarchy, priors: Priors, pilot: Pilot) -> Array:
    """Their Cholesky factor. LKJ is independent Betas on partial correlations (Lewandowski, Kurowicka & Joe 2009)."""
    V = len(hierarchy.effects)
    if not hierarchy.model.constraints.correlated:
        return np.eye(V)
    rows, columns = np.tril_indices(V, -1)
    link = Covariances([str(k) for k in range(len(rows))], False, list(np.diag(pilot.cov)))
    start = 0.5 + 0.25 * np.tanh(link.inverse(Values(zip(link.names, pilot.cov[rows, columns], strict=True))))
    shape = priors.lkj + (V - 2 - columns) / 2
    shares = variables.add("link_correlation", pm.Beta, len(rows), start, alpha=shape, beta=shape)
    return correlation_root([(2.0 * p - 1.0, 2.0 * trace.sqrt(p * (1.0 - p))) for p in shares], V)
