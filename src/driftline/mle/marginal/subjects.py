"""Each subject's log-likelihood as a function of its own effects, at many points in one call."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from driftline import quadrature
from driftline._autodiff import trace
from driftline._autodiff.algebra import zeros
from driftline._autodiff.program import Program
from driftline._autodiff.replay import run, run_adjoint
from driftline._simd.lanes import LANES
from driftline.kalman.augment import pack
from driftline.kalman.engine import Engine
from driftline.kalman.total import free_cores
from driftline.spec.hierarchy import Hierarchy, Hyperparameters
from driftline.spec.links import Values
from driftline.spec.specification import Specification
from driftline.system import Array

MOST_ROWS = 200_000  # of a panel that is still copied once for each SIMD lane
MOST_COLUMNS = 4  # of random effects, beyond which the filter is so much slower that more points are cheaper
WORTH_THREADS = 2e6  # nanoseconds for one run of the filter


class SubjectLikelihood:
    """Each subject at each point has an *argument* of its own, so that gradients come per subject and point too.

    An argument is the link coordinates, the parameters of the subject outcomes (if ``with_outcomes``), and the root
    of the covariance of the ``exact`` effects. Those are means, which the filter integrates out as random effects.
    The subjects are those of ``model``, which may have other data than the hierarchy's.
    """

    def __init__(
        self,
        hierarchy: Hierarchy,
        model: Specification | None = None,
        exact: Sequence[int] = (),
        with_outcomes: bool = True,
    ) -> None:
        self.hierarchy, self.exact, self.with_outcomes = hierarchy, list(exact), with_outcomes
        self.model = model = model or hierarchy.model
        names, S, V = hierarchy.parameterisation.names, model.panel.n_subjects, len(hierarchy.effects)
        self.n_sampled, self.covariates = V - len(exact), hierarchy.covariates(model.data)
        self.position = hierarchy.position_in(model.groups)[model.group_of]
        self.sizes = [len(names) + len(hierarchy.given), len(hierarchy.outcome_names) * with_outcomes, len(exact) ** 2]
        self.incidence = np.zeros((V, sum(self.sizes)))  # the cells of the argument that an effect is added to
        for name, effect in hierarchy.effect_of.items():
            self.incidence[effect, names.index(name)] = 1.0

        self.copies = LANES if self.n_sampled and len(model.panel.y) <= MOST_ROWS else 1
        many = model.derive(data=model.data.of_subjects(np.repeat(np.arange(S), self.copies)))
        positions = np.arange(S * self.copies * sum(self.sizes)).reshape(S * self.copies, -1)
        link, outcomes, root = np.split(trace.inputs(positions, per_subject=True), np.cumsum(self.sizes[:2]))
        values, density = hierarchy.values(link), 0.0
        if with_outcomes:
            density = hierarchy.outcomes_density(outcomes, hierarchy.of_own_group(link, many), many.data)
        if exact:
            self.engine, packed = self._with_random_means(many, values, root.reshape(len(exact), -1))
            self.program = Program.record([many.stacked(packed), density], positions.size, len(positions))
        else:
            self.engine, self.program = many.engine, many.record(values, positions.size, [density])
        # In nanoseconds, roughly, for all subjects at one point. Counted and not timed, so that results repeat.
        states = (self.engine.layout.given_effects if exact else self.engine.layout).n_states
        per_row = 15 + 4 * states ** (2 if self.engine.in_slots else 3) + 400 * model.data.is_latent
        self.cost = model.panel.seen.any(axis=1).sum() * per_row + S * len(self.program.code)

    def _with_random_means(self, model: Specification, values: Values, root: Array) -> tuple[Engine, Array]:
        """The engine and the packed system in which the terms of the exact effects have joined those of `random`."""
        system, panel = model.traced_system(values), model.panel
        loading = mean_loadings(self.hierarchy)[..., self.exact]
        terms, (m, k) = loading.any(axis=(0, 2)), (len(loading), panel.Z.shape[1])
        spread = np.concatenate([np.zeros((m, k, len(root))), loading[:, terms]], axis=1).reshape(-1, len(root)) @ root
        earlier, cov = np.tile(np.arange(k + terms.sum()) < k, m), zeros(len(spread), len(spread))
        cov[np.ix_(earlier, earlier)] = system.random
        system = replace(system, random=cov + spread @ spread.T)
        if system.initial_random is not None:
            system = replace(system, initial_random=system.initial_random @ np.eye(len(cov))[earlier])
        layout = model.layout_of(system)
        return model.engine_for(replace(panel, Z=np.hstack([panel.Z, panel.X[:, terms]])), layout), pack(system, layout)

    def base(self, link: Array) -> Array:
        """(subjects, effects): the population's coordinates in each subject's group."""
        return np.append(link, 0.0)[self.position]

    def mean(self, population: Hyperparameters) -> Array:
        """(subjects, effects): the coordinates that each subject's group and predictors lead one to expect."""
        return self.base(population.link) + self.covariates @ population.slopes.T

    def arguments(self, population: Hyperparameters, points: Array) -> Array:
        """From coordinates (subjects, points, effects). The exact effects have the last columns of the root."""
        outcomes = population.outcomes[: self.sizes[1]]
        shared = np.concatenate([population.link, outcomes, population.root[self.exact, self.n_sampled :].ravel()])
        return shared + (points - self.base(population.link)[:, None]) @ self.incidence

    def __call__(self, arguments: Array, gradient: bool = True) -> tuple[Array, Array]:
        """The log-likelihoods (subjects, points), and their gradients (or zeros) in the shape of the arguments."""
        S, N, n = arguments.shape
        loglik, gradients = np.empty((S, N)), np.zeros(arguments.shape)

        def fill(first: int) -> None:
            chosen = np.arange(first, first + self.copies)
            own, at = chosen < N, slice(first, first + self.copies)
            values, slopes = self._run(arguments.take(chosen, axis=1, mode="clip").ravel(), gradient)
            loglik[:, at] = values.reshape(S, -1)[:, own]
            if gradient:
                gradients[:, at] = slopes.reshape(S, -1, n)[:, own]

        fill(0)  # alone, since it may have to compile
        rest = range(self.copies, N, self.copies)
        if len(rest) > 1 and self.cost * self.copies > WORTH_THREADS and (threads := free_cores()) > 1:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(fill, rest))
        else:
            for first in rest:
                fill(first)
        outside = ~np.isfinite(loglik + gradients.sum(axis=-1))
        loglik[outside], gradients[outside] = -np.inf, 0.0
        return loglik, gradients

    def _run(self, argument: Array, gradient: bool) -> tuple[Array, Any]:
        outputs, memory = run(argument, *self.program)
        if not gradient:
            return self.engine.loglik(outputs[:-1]) + outputs[-1], None
        loglik, dsystems = self.engine.loglik_and_gradient(outputs[:-1])
        loglik, outputs[:-1], outputs[-1] = loglik + outputs[-1], dsystems, 1.0
        return loglik, run_adjoint(outputs, memory, *self.program)


def mean_loadings(hierarchy: Hierarchy) -> Array:
    """(outcomes, terms, effects): how effects move ``beta``. It is 0 for one that does more, or differs by group."""
    model, cells = hierarchy.model, hierarchy.model.table.blocks["beta"].cells
    by_group = np.zeros((len(model.groups), *cells.shape, len(hierarchy.effects)))
    for loading, group in zip(by_group, model.groups, strict=True):
        for index, cell in np.ndenumerate(cells):
            if (name := model.table.resolve(cell, group)) in hierarchy.effect_of:
                loading[*index, hierarchy.effect_of[name]] = hierarchy.parameterisation.link_of[name].unit
    usable = (by_group == by_group[0]).all(axis=(0, 1, 2))
    for name, parameter in model.table.parameters.items():
        if parameter.block != "beta" and (master := model.table.master[name]) in hierarchy.effect_of:
            usable[hierarchy.effect_of[master]] = False
    return by_group[0] * usable


def exact_effects(hierarchy: Hierarchy) -> list[int]:
    """The effects that are best left to the filter: means on which no subject outcome is regressed.

    Not if they correlate with effects at random points. The quadratics would then go stale whenever the means' residual
    variance moved, and the search would climb the noise of the integral.
    """
    if hierarchy.model.data.is_latent:
        return []
    loading = mean_loadings(hierarchy)
    for outcome in hierarchy.outcomes:
        loading[..., outcome.effects] = 0.0
    means = np.flatnonzero(loading.any(axis=(0, 1))).tolist()
    columns = len(loading) * (loading.any(axis=(0, 2)).sum() + hierarchy.model.panel.Z.shape[1])
    others = np.setdiff1d(range(len(hierarchy.effects)), means)
    if quadrature.is_random(len(others)) and hierarchy.correlates[np.ix_(means, others)].any():
        return []
    return means if columns <= MOST_COLUMNS or not len(others) else []
