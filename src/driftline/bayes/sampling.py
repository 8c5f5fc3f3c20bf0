"""Draws from the posterior, by nutpie's NUTS; and from the prior."""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr

from driftline.bayes import arguments, callbacks, convergence, reweighting
from driftline.bayes.first_points import FirstPoints
from driftline.bayes.graph import Graph
from driftline.bayes.recording import record
from driftline.bayes.variables import in_double_precision
from driftline.errors import FitError, SpecificationError
from driftline.spec.specification import Specification
from driftline.system import Array

if TYPE_CHECKING:
    from driftline.results import Posterior


@in_double_precision
def sample(
    model: Specification,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    seed: int | None = None,
    target_accept: float | None = None,
    cores: int | None = None,
    progressbar: bool = True,
    announce: Callable[[list[str]], None] | None = None,
) -> Posterior:
    """Draws from a model's posterior.

    It gives no warnings itself: what there is to say is in the result's ``notes``. Those notes that are known before
    the chains run are also handed to ``announce`` then.
    """
    arguments.check_sampler(model, draws, tune, chains, seed, target_accept, cores, progressbar)
    if not model.table.free:
        raise SpecificationError("Every parameter is fixed, so there is nothing to sample.")
    if progressbar:
        print("driftline: preparing the sampler (slower the first time for a kind of model)", file=sys.stderr)
    graph = Graph(model, model.constraints.priors, condensed=True)
    if announce:
        announce(graph.notes)
    with np.errstate(all="ignore"):
        first_points = FirstPoints(graph)
    compiled = callbacks.compiled(graph.pymc)
    trace = nutpie.sample(
        dataclasses.replace(compiled, initial_point_func=first_points.accepted_by(compiled)),
        draws=int(draws),
        tune=int(tune),
        chains=int(chains),
        cores=None if cores is None else int(min(cores, chains)),
        seed=int(np.random.default_rng(seed).integers(2**63)),
        save_warmup=False,
        progress_bar=bool(progressbar),
        **_settings(graph, target_accept),
    )
    argument, stats, notes = _completed(graph, trace, int(chains) * int(draws))
    if graph.priors.flat:
        notes += convergence.on_flat_priors(model)
    result = reweighting.corrected(model.new_posterior(record(graph, argument, stats), graph.notes + notes), seed)
    result.notes.extend(result.diagnose())
    return result


def _settings(graph: Graph, target_accept: float | None) -> dict[str, Any]:
    """Where gradients are cheap, short steps avoid divergences, and long trajectories let a population's SDs travel.

    NUTS turns back as soon as the many subject effects do, which is too soon for the SDs of many short series.
    """
    model, size, hierarchy = graph.model, graph.model.engine.in_lanes[0], graph.hierarchy
    work = model.n_obs * size.states * (10 if model.data.is_latent else 4 if size.lanes == 1 else 1)
    accept, depth = 0.97 if work <= 5000 else 0.9, 0
    if (
        (subjects := model.panel.n_subjects) >= 30
        and hierarchy
        and model.n_obs < 1.5 * subjects * len(hierarchy.effects)
    ):
        accept, depth = 0.9, 7
    elif hierarchy and work <= 5000:
        depth = 6 if work <= 2500 and subjects >= 30 else 5
    elif hierarchy and model.data.is_latent:  # thresholds and variances move together, along a ridge
        accept, depth = 0.85, 5
    elif hierarchy and len(hierarchy.effects) > 16:  # a network, whose gradients are dear
        accept = 0.85
    adaptation = "diag" if hierarchy else "low_rank"
    return {"target_accept": float(target_accept or accept), "mindepth": depth, "adaptation": adaptation}


def _completed(graph: Graph, trace: Any, wanted: int) -> tuple[Array, xr.Dataset, list[str]]:
    """The programs' argument (chain, draw, cells). After an interrupt, the largest block of finished draws."""
    if "posterior" not in trace.children or not trace.posterior.sizes.get("draw"):
        raise KeyboardInterrupt("Sampling was interrupted during tuning, so there are no draws to return.")
    parts = [trace.posterior[rv.name].to_numpy() for rv in graph.pymc.free_RVs]
    argument = np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=-1)
    finished = np.isfinite(argument).all(axis=-1).sum(axis=1)
    length = max(finished, key=lambda each: each * (finished >= each).sum())
    kept = np.flatnonzero(finished >= length)
    stats = trace.sample_stats.to_dataset().isel(chain=kept, draw=slice(length)).assign_coords(chain=range(len(kept)))
    note = f"Sampling was interrupted: these are {len(kept)} chains of {length} draws, of the {wanted} draws asked for."
    if left_out := finished.sum() - len(kept) * length:
        note += (
            f" The chains had got to {', '.join(map(str, finished))} draws. They must be equally long, so {left_out} "
            "finished draws are left out, and the chains that remain are numbered from 0."
        )
    return argument[kept, :length], stats, [note] if len(kept) * length < wanted else []


@in_double_precision
def sample_prior(model: Specification, draws: int, seed: int | None) -> Posterior:
    """Draws at which the model is not admissible, which only a user's priors can give, are drawn again."""
    graph, rng = Graph(model, model.constraints.priors, for_prior_draws=True), np.random.default_rng(seed)
    draw = pm.compile([], graph.argument, random_seed=int(rng.integers(2**63)), mode="FAST_COMPILE")
    systems, kept = model.record(graph.values, graph.size), []
    for _ in range(200 * draws):
        try:
            argument = draw()
        except NotImplementedError as error:
            raise SpecificationError(
                f"priors: one of them has a density, but cannot be drawn from ({error})."
            ) from None
        if np.isfinite(model.engine.simulate(systems(argument), rng)).all():
            kept.append(argument)
        if len(kept) == draws:
            return model.new_posterior(record(graph, np.array([kept]), None), [])
    raise FitError("The priors hardly ever give stable dynamics and valid covariance matrices.")
