"""The variables of a hierarchy's population in a PyMC model, and that population as traced functions of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm

from driftline._autodiff import trace
from driftline._autodiff.algebra import zeros
from driftline.bayes.variables import Variables
from driftline.errors import SpecificationError
from driftline.mle.marginal.pilot import Pilot
from driftline.spec.hierarchy import Hierarchy, Hyperparameters
from driftline.spec.links import Covariances, Values, correlation_root
from driftline.spec.parameterisation import Parameterisation
from driftline.spec.priors import SPREAD, Priors
from driftline.system import Array

KNEE = 0.3  # the share of an SD's likely value below which it is sampled as a logarithm


class _Softplus(pm.distributions.transforms.LogExpM1):
    name = "softplus"  # PyMC cannot tell a variable's name from a transform's that has underscores


def declare(variables: Variables, hierarchy: Hierarchy, priors: Priors, pilot: Pilot) -> Hyperparameters:
    """Its root is lower triangular."""
    parameterisation = Parameterisation(hierarchy.model, "prior", priors.parameters, hierarchy.names)
    rough, standard = hierarchy.values(pilot.population.link, guard=False), pm.Flat if priors.flat else pm.Normal
    if priors.flat and hierarchy.model.table.pinned:
        raise SpecificationError(
            'Varying means of an ordinal outcome cannot be sampled under flat priors. See random="1".'
        )
    start = parameterisation.standardise(np.nan_to_num(parameterisation.inverse(rough)))
    u = parameterisation.spread(variables.add("coordinates", standard, len(parameterisation.names), start))
    given = variables.add_own("prior", priors.parameters, rough)
    if set(given) & set(hierarchy.names):
        u = hierarchy.parameterisation.inverse(parameterisation.forward(u, given, guard=False)[0])
    link = np.array([*u, *(given[name] for name in hierarchy.given)], object)

    root = _sds(variables, hierarchy, priors, pilot)[:, None] * _correlations(variables, hierarchy, priors, pilot)
    slopes = hierarchy.slope_matrix(_slopes(variables, hierarchy, priors, pilot))
    x = variables.add("standard_outcomes", standard, len(hierarchy.outcome_names) - len(priors.outcomes), 0.0)
    outcomes = hierarchy.outcomes_from_standard(link, x, variables.add_own("prior", priors.outcomes, {}))
    return Hyperparameters(link, root, slopes, outcomes)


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
    distribution, rough = pm.Flat if priors.flat else pm.Normal, hierarchy.slope_list(pilot.population.slopes)
    default = variables.add("link_slope", distribution, len(rest), rough[rest] / scale) * scale
    return _merged(variables, "link_slope", names, default, priors.slopes, hierarchy.slope_units, rough)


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
    starts, shapes = list[float](), list[float]()
    for block in hierarchy.blocks:
        (rows, columns), cov = np.tril_indices(len(block), -1), pilot.cov[np.ix_(block, block)]
        link = Covariances([str(k) for k in range(len(rows))], False, list(np.diag(cov)))
        starts.extend(0.5 + 0.25 * np.tanh(link.inverse(Values(zip(link.names, cov[rows, columns], strict=True)))))
        shapes.extend(priors.lkj + (len(block) - 2 - columns) / 2)
    shape = np.array(shapes)
    shares = variables.add("link_correlation", pm.Beta, len(shape), starts, alpha=shape, beta=shape)
    partial, root = [(2.0 * p - 1.0, 2.0 * trace.sqrt(p * (1.0 - p))) for p in shares], zeros(*pilot.cov.shape)
    for block in hierarchy.blocks:
        count = len(block) * (len(block) - 1) // 2
        root[np.ix_(block, block)], partial = correlation_root(partial[:count], len(block)), partial[count:]
    return root
