"""The sparse kernels applied to one panel."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from driftline._simd.compiling import Kernel, Size
from driftline._simd.emitter import LARGEST_FLAT
from driftline.kalman.augment import Layout
from driftline.kalman.batches import Batches
from driftline.kalman.engine import Engine
from driftline.kalman.likelihood import GRADIENT, VALUE
from driftline.sparse.differenced import differenced
from driftline.sparse.filtering import sparse_filter
from driftline.sparse.smoothing import sparse_simulation, sparse_smoother
from driftline.sparse.transitions import any_transitions, step_transitions
from driftline.system import Array, Panel

FEWEST_STATES = 10  # from which it pays to skip the zeros of a companion matrix


def suits(layout: Layout) -> bool:
    """Whether a model needs this engine, or is quicker on it."""
    n = layout.n_states
    is_large = n > LARGEST_FLAT or (n >= FEWEST_STATES and len(layout.links) <= 2 * n)
    return bool(layout.diffuse) or (is_large and not (layout.continuous or layout.has_nights or layout.n_columns))


def chained(transitions: Callable[..., Any], run_filter: Callable[..., Any]) -> Callable[..., Any]:
    """The log-likelihoods and their gradient, from two kernels that each take one tuple. Numba can compile it."""

    def likelihood(want: int, systems: Array, arrays: Any) -> tuple[Array, Array]:
        own, batches, none = arrays[:4], arrays[4:], np.zeros((0, len(arrays[2]), 0))
        F, Q, P, _ = transitions((np.int64(VALUE), systems, none, none, none, batches))
        loglik, dF, dQ, dP, dsystems = run_filter((want, systems, (F, Q, P, *own), batches))
        if want >= GRADIENT:
            dsystems += transitions((want, systems, dF, dQ, dP, batches))[3]
            for subject in np.flatnonzero(~np.isfinite(loglik)):
                dsystems[:, subject] = 0.0
        return loglik, dsystems

    return likelihood


def transition_kernel(size: Size | None) -> Kernel:
    return any_transitions if size else step_transitions


def likelihood(size: Size | None) -> Callable[..., Any]:
    """`chained`, for calls from Python."""
    transitions, first = transition_kernel(size), [size] if size else []
    return chained(lambda each: transitions(*first, *each), lambda each: sparse_filter(*each))


class SparseEngine(Engine):
    """``state_sd`` is a typical size of each dynamic state. The panel marks the cells that are given, if any.

    ``differencing`` is a polynomial that makes the outcomes stationary, if there is one.
    """

    def __init__(self, panel: Panel, layout: Layout, state_sd: Array, differencing: Array | None = None) -> None:
        super().__init__(panel, layout)
        self.state_sd, self.differencing = state_sd, differencing
        self.size = Size(layout.n_states) if layout.continuous or layout.has_nights else None

    def on(self, panel: Panel) -> "SparseEngine":
        return SparseEngine(panel, self.layout, self.state_sd, self.differencing)

    @cached_property
    def in_slots(self) -> None:
        return None

    @cached_property
    def arrays(self) -> tuple[Array, ...]:
        """The last four of `filtering.Inputs`, and the batches."""
        panel, layout, n = self.panel, self.layout, self.layout.n_states
        given = np.zeros(len(panel.values), bool) if panel.given is None else panel.given[panel.seen]
        W = np.zeros((n, len(layout.diffuse)))
        W[layout.diffuse, range(len(layout.diffuse))] = self.state_sd[list(layout.diffuse)]
        links, (x, traits, *_) = np.full((n, n), self.size is not None), layout.parts
        links[tuple(np.array(layout.links, int).reshape(-1, 2).T)] = links[x, traits] = True
        has_ties = (panel.gap[~panel.first] == 0).any()
        links[np.diag_indices(n)] |= has_ties | (np.arange(n) >= layout.n_dynamic)
        return panel.values, given.astype(np.int64), W, np.array(np.nonzero(links)), *self.in_rows[1]

    @cached_property
    def quickest(self) -> tuple[Array, ...]:
        """The `arrays` for the likelihood of the panel's own values."""
        if self.differencing is None or not (route := differenced(self.panel, self.layout, self.differencing)):
            return self.arrays
        panel, layout, places = route
        arrays = SparseEngine(panel, layout, self.state_sd).arrays
        batches = Batches(*arrays[4:])
        return *arrays[:4], *batches._replace(source=places[batches.source])

    def run(self, want: int, systems: Array, run_filter: Any = None) -> tuple[Array, Array]:
        return likelihood(self.size)(want, systems, self.quickest)

    def _inputs(self, systems: Array, values: Array) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        none, batches = np.zeros((0, self.layout.n_states, 0)), self.arrays[4:]
        arguments = *([self.size] if self.size else []), VALUE, systems, none, none, none, batches
        return (*transition_kernel(self.size)(*arguments)[:3], values, *self.arrays[1:4]), batches

    def run_smoother(self, systems: Array, readers: Array, values: Array, known: Array) -> tuple[Array, ...]:
        return sparse_smoother(systems, readers, *self._inputs(systems, values))

    def simulate(self, systems: Array, rng: np.random.Generator) -> Array:
        """A diffuse start cannot be drawn, so the given cells stay as they are. Without any, it is 0.

        Cells that are missing get their prediction, unless the outcome is blank throughout.
        """
        if self.panel.given is None:
            return super().simulate(systems, rng)
        drawn = self._drawn
        values = np.where(self.panel.given, self.panel.y, rng.standard_normal(self.panel.y.shape))[drawn.panel.seen]
        return sparse_simulation(systems, *drawn._inputs(systems, values))

    @cached_property
    def _drawn(self) -> "SparseEngine":
        return self.on(replace(self.panel, y=np.where(self.panel.counted, 0.0, np.nan)))
