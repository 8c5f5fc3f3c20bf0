"""The PyMC model that `Model.to_pymc` returns: named priors, then labelled blocks, and from those the likelihood.

It has the posterior of `graph.Graph`, which `sample` runs, and more nodes, since each step is a variable of its own.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from driftline._autodiff import trace
from driftline._autodiff.algebra import cholesky
from driftline.bayes import hyperpriors, labels, observed
from driftline.bayes.adapted import standard_effects
from driftline.bayes.effects import Effects
from driftline.bayes.graph import Graph
from driftline.bayes.variables import Variables, in_double_precision, safe_name
from driftline.mle.marginal import pilot
from driftline.ops.program import Inputs
from driftline.spec.hierarchy import Hierarchy, Hyperparameters
from driftline.spec.links import Values
from driftline.spec.parameterisation import Parameterisation
from driftline.spec.priors import Priors
from driftline.spec.specification import Specification
from driftline.system import Array


@in_double_precision
def build(model: Specification, given: Any) -> tuple[pm.Model, list[str]]:
    """The PyMC model under these priors, and what a reader should know before sampling it."""
    model.choose_engine("kalman")
    model.dynamics.scales.require_information()
    priors, notes, inputs = Priors.read(model, given), list[str](), Inputs()
    if priors.flat and not model.constraints.varying:
        graph = Graph(model, given, with_likelihood=False)
        inputs.add(graph.argument, [graph.size])
        with graph.pymc as pymc:
            observed.variable(model, "y", *_blocks(model, inputs, graph.values))
        return pymc, notes

    hierarchy = Hierarchy(model, priors.parameters) if model.constraints.varying else None
    parameterisation = Parameterisation(model, "prior", priors.parameters, hierarchy.names if hierarchy else ())
    with pm.Model(model=None) as pymc, np.errstate(all="ignore"):
        variables = NamedVariables(pymc, model, parameterisation)
        if hierarchy is None:
            u = parameterisation.spread(variables.add("coordinates", pm.Normal, len(parameterisation.names)))
            values = parameterisation.forward(u, variables.add_own("prior", priors.parameters, {}))[0]
            observed.variable(model, "y", *_blocks(model, variables.inputs, values))
        else:
            rough, notes = pilot.checked(hierarchy, priors)
            _hierarchical(hierarchy, variables, hyperpriors.declare(variables, hierarchy, priors, rough), rough)
    return pymc, notes


class NamedVariables(Variables):
    """Gives each parameter's default prior a variable of its own, on the link scale and in the data's units."""

    def __init__(self, pymc: pm.Model, model: Specification, parameterisation: Parameterisation) -> None:
        super().__init__(pymc)
        self.parameterisation, self.inputs = parameterisation, Inputs()
        self.taken = {block.name for block in labels.blocks(model)} | labels.RESERVED

    def add(self, name: str, distribution: Callable[..., Any], shape: Any, start: Any = None, **keywords: Any) -> Array:
        if name == "coordinates" and distribution is pm.Normal and shape:
            self.size += shape
            return self._named_normals(name)
        cells = super().add(name, distribution, shape, start, **keywords)
        if name in self.shapes:
            self.inputs.add(self.pymc[name], self.shapes[name])
        return cells

    def _named_normals(self, name: str) -> Array:
        """Returns the standard coordinates, and records them under ``name``.

        The mean's coefficients are correlated, so each is given the later ones.
        """
        names, n = self.parameterisation.names, len(self.parameterisation.names)
        centre = self.parameterisation.centre
        spread = np.array([self.parameterisation.spread(x) - centre for x in np.eye(n)]).T
        standard: list[Any] = [pt.zeros((), "float64")] * n
        beta = self.parameterisation.beta
        for i in [*beta[::-1], *np.setdiff1d(range(n), [*beta, *self.parameterisation.pinned])]:
            link = self.parameterisation.link_of[names[i]]
            pattern, offset = link.on_link_scale()
            others = [spread[i, j] * standard[j] for j in np.flatnonzero(spread[i]) if j != i]
            mu, sigma = offset + link.unit * sum(others, centre[i]), link.unit * spread[i, i]
            title = safe_name(pattern.format(names[i]))
            title = f"prior({title})" if title in self.taken else title
            standard[i] = (pm.Normal(title, mu, sigma, default_transform=_Standardised()) - mu) / sigma
        pm.Deterministic(name, pt.stack(standard))
        return np.array([self.inputs.add(each, ()).item() for each in standard])


class _Standardised(Transform):
    """Lets samplers and optimisers move a normal variable in prior SDs, whatever the units of the data."""

    name, ndim_supp = "standardised", 0

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (value - inputs[-2]) / inputs[-1]

    def backward(self, value: Any, *inputs: Any) -> Any:
        return inputs[-2] + inputs[-1] * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(inputs[-1]) + pt.zeros_like(value)


def _blocks(model: Specification, inputs: Inputs, values: Any) -> tuple[Inputs, dict[str, Any]]:
    """Adds a labelled variable for each block. Returns those as new inputs, with the parameters that read them."""
    pymc, blocks, vector = pm.modelcontext(None), labels.blocks(model), model.table.vector(values)
    later, read = Inputs(), dict[str, Any]()
    for block in blocks:
        pymc.add_coords(block.coords)
        array = inputs.compute(list(block.take(vector).flat))[:, 0].reshape(block.source.shape)
        cells = later.add(pm.Deterministic(block.name, array, dims=tuple(block.coords)), block.source.shape)
        for position, cell in zip(block.source.flat, cells.flat, strict=True):
            read.setdefault(model.table.names[position], cell)
    return later, read


def _hierarchical(
    hierarchy: Hierarchy, variables: NamedVariables, population: Hyperparameters, rough: pilot.Pilot
) -> None:
    """The typical subject's blocks, the population on the link scale, each subject's values, and the likelihood."""
    model, pymc, table = hierarchy.model, variables.pymc, hierarchy.model.table
    S, V = rough.mean.shape
    moving = labels.moving_cells(model, hierarchy.values(population.link, trace.inputs(np.zeros((S, V)), True)))
    unguarded = hierarchy.values(population.link, guard=False)
    own = {table.master[name] for name in table.names if model.own_label(name) in moving}
    blocks = hierarchy.values(population.link) | {name: unguarded[name] for name in own}
    inputs, typical = _blocks(model, variables.inputs, blocks)

    def labelled(name: str, cells: Array, coords: dict[str, list[str]]) -> Array:
        pymc.add_coords(coords)
        array = variables.inputs.compute(list(cells.flat))[:, 0].reshape(cells.shape)
        return inputs.add(pm.Deterministic(name, array, dims=tuple(coords)), cells.shape)

    cov, effects = population.root @ population.root.T, {"subject_effect": hierarchy.effects}
    sd = np.array([trace.sqrt(each) for each in np.diag(cov)])
    root = np.diag(labelled("subject_sd", sd * hierarchy.units, effects) / hierarchy.units)
    if len(hierarchy.blocks) < V:
        corr = labelled("subject_corr", cov / np.outer(sd, sd), effects | {"subject_effect_2": hierarchy.effects})
        root = root @ cholesky(corr * hierarchy.correlates)
    slopes = hierarchy.slope_list(population.slopes)
    if hierarchy.slopes:
        slopes = labelled("subject_slope", slopes * hierarchy.slope_units, {"slope_of": hierarchy.slope_names})
    shift = hierarchy.shifts(hierarchy.slope_matrix(slopes / hierarchy.slope_units))

    link = np.append(hierarchy.parameterisation.inverse(Values(typical)), [typical[name] for name in hierarchy.given])
    centre = hierarchy.of_own_group(link)
    outcomes = population.outcomes
    if hierarchy.outcomes:
        outcomes = labelled("subject_outcome", outcomes, {"subject_outcome_of": hierarchy.outcome_names})
    equations = hierarchy.outcome_equations(outcomes, centre + shift, model.data)
    standard = standard_effects(Effects(rough, centre + shift, root, equations), inputs, (S, V))
    offsets = shift + root @ inputs.add(standard, (S, V), per_subject=True)
    _subject_outcomes(hierarchy, inputs, outcomes, centre + offsets)

    values = hierarchy.values(link, offsets)
    options = model.own_values(values)
    pymc.add_coords({"subject": labels.subjects(model), "subject_parameter": moving})
    array = inputs.compute([trace.choose(options[cell], model.group_of) for cell in moving], S).T
    subjects = inputs.add(
        pm.Deterministic("subject_values", array, dims=("subject", "subject_parameter")), (S, len(moving)), True
    )
    for name in table.names:
        if (label := model.own_label(name)) in moving:
            typical[table.master[name]] = subjects[moving.index(label)]
    observed.variable(model, "y", inputs, typical)


def _subject_outcomes(hierarchy: Hierarchy, inputs: Inputs, values: Array, coordinates: Array) -> None:
    """An observed variable for each, over the subjects who have it."""
    data, effects = hierarchy.model.data, hierarchy.on_link_scale(coordinates)
    for outcome, own in hierarchy.each_outcome(values):
        seen = np.flatnonzero(np.isfinite(recorded := outcome.observed(data)))
        both = inputs.compute([outcome.expected(own, effects, data), trace.sqrt(own[-1])], len(recorded))[:, seen]
        pm.Normal(safe_name(f"observed({outcome.column})"), both[0], both[1], observed=recorded[seen])
