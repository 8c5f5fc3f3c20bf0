"""Turns draws of a graph's variables into ArviZ's labelled groups."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from driftline._autodiff import trace
from driftline._autodiff.program import Program
from driftline.bayes import labels
from driftline.bayes.graph import Graph
from driftline.spec.hierarchy import Hierarchy, Hyperparameters
from driftline.spec.population import Population
from driftline.spec.specification import Specification
from driftline.system import Array

SAMPLES = ("chain", "draw")


class Parts(NamedTuple):
    """What a tree is made from. Chains and draws share the first axis. A variable is its name, draws and coords."""

    values: Array  # (draws, names)
    in_posterior: list[tuple[str, Array, dict[str, list]]]
    on_link_scale: list[tuple[str, Array, dict[str, list]]]
    attrs: dict[str, Any]


def record(graph: Graph, argument: Array, stats: xr.Dataset | None) -> xr.DataTree:
    """The tree of draws (chain, draw, cells) of a graph's argument."""
    flat = argument.reshape(-1, argument.shape[-1])
    if graph.hierarchy:
        parts = _hierarchical(graph, flat)
    else:
        program = Program.record(graph.model.table.vector(graph.values), graph.size)
        parts = Parts(np.array([program(each)[:, 0] for each in flat]), [], [], {})
    return tree(graph.model, argument.shape[:2], parts, stats)


def tree(model: Specification, shape: tuple[int, ...], parts: Parts, stats: xr.Dataset | None) -> xr.DataTree:
    """``posterior`` has a variable per block. ``by_name`` has the same draws by parameter name, and the link scale."""
    samples = {dim: np.arange(n) for dim, n in zip(SAMPLES, shape, strict=True)}
    posterior, by_name = xr.Dataset(coords=samples), xr.Dataset(coords=samples, attrs=parts.attrs)

    def add(group: xr.Dataset, name: str, draws: Array, coords: dict[str, list]) -> None:
        if all(len(each) for each in coords.values()):
            group[name] = xr.DataArray(
                draws.reshape(*shape, *map(len, coords.values())), dims=(*SAMPLES, *coords), coords=coords
            )

    for block in labels.blocks(model):
        add(posterior, block.name, block.take(parts.values), block.coords)
    add(by_name, "parameters", parts.values, {"parameter": model.table.names})
    for group, variables in ((posterior, parts.in_posterior), (by_name, parts.on_link_scale)):
        for variable in variables:
            add(group, *variable)
    groups = {"posterior": posterior, "by_name": by_name, "observed_data": observed(model)}
    return xr.DataTree.from_dict(groups | ({} if stats is None else {"sample_stats": stats}))


def observed(model: Specification) -> xr.Dataset:
    """The data, as ArviZ's ``observed_data`` group."""
    return outcomes(model, model.data.rows.y)


def outcomes(model: Specification, y: Array) -> xr.Dataset:
    """Outcomes (rows, outcomes), or draws (chain, draw, rows, outcomes), as the vector that ArviZ's plots need.

    It runs outcome by outcome, along ``row`` for one and ``cell`` for several. ``row`` is the position in the data
    frame. Missing values are left out, since ArviZ would count them as lying below every draw.
    """
    outcome, row = np.nonzero(~model.data.blank.T)
    dim = "row" if len(model.data.outcomes) == 1 else "cell"
    coords: dict[str, Any] = {name: np.arange(n) for name, n in zip(SAMPLES, y.shape[:-2], strict=False)}
    dims = (*coords, dim)
    coords |= {dim: np.arange(len(row))}
    coords |= {"row": (dim, row), "outcome": (dim, np.array(model.data.outcomes)[outcome])}
    return xr.Dataset({"y": (dims, y[..., row, outcome])}, coords=coords)


def _hierarchical(graph: Graph, flat: Array) -> Parts:
    model, hierarchy = graph.model, graph.hierarchy
    assert hierarchy
    program = Program.record(graph.population.vector, graph.size)
    result = of_population(hierarchy, [hierarchy.from_vector(program(each)[:, 0]) for each in flat])

    options, moving = model.own_values(graph.values), labels.moving_cells(model, graph.values)
    program = Program.record(
        [trace.choose(options[cell], model.group_of) for cell in moving], graph.size, len(model.group_of)
    )
    coords = {"subject": labels.subjects(model), "subject_parameter": moving}
    result.in_posterior.append(("subject_values", np.array([program(each).T for each in flat]), coords))
    return result


def of_population(hierarchy: Hierarchy, populations: list[Hyperparameters]) -> Parts:
    """The population's moments, from draws of it on the link scale."""
    population, (links, roots, slopes, outcomes) = Population(hierarchy), map(np.array, zip(*populations, strict=True))
    mean, *moments = map(np.array, zip(*map(population.moments, links, roots, slopes), strict=True))
    summaries = [
        (f"population_{name}", draws, {f"population_{name}_of": names})
        for (name, names), draws in zip(population.labels.items(), moments, strict=True)
    ]
    summaries.append(("population_outcome", outcomes, {"population_outcome_of": hierarchy.outcome_names}))
    on_link_scale = [
        ("link", links, {"coordinate": [*hierarchy.parameterisation.names, *hierarchy.given]}),
        ("link_root", roots, {"effect": hierarchy.effects, "effect_2": hierarchy.effects}),
        ("link_slopes", slopes, {"effect": hierarchy.effects, "predictor": hierarchy.terms}),
    ]
    return Parts(mean, summaries, on_link_scale, {"n_given": len(hierarchy.given), "averaged_over": "subjects"})
