"""The kernels applied to one panel, with its layouts made once."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from driftline._autodiff.algebra import zeros
from driftline._simd.compiling import Size
from driftline.kalman.augment import Layout
from driftline.kalman.batches import Batches, one_by_one, side_by_side
from driftline.kalman.likelihood import GRADIENT, VALUE, kalman_filter
from driftline.kalman.slots import Slots, in_slots
from driftline.kalman.smoothing import kalman_smoother, simulation
from driftline.kalman.transitions import transition_densities
from driftline.system import Array, Moments, Panel, System


def readers(system: System, layout: Layout) -> Array:
    """The combinations of the augmented state that are reported: the processes, then the subject's effects."""
    x, traits, random, *_ = layout.parts
    processes = zeros(len(system.process), layout.n_states)
    processes[:, x] = system.process
    return np.vstack([processes, np.eye(layout.n_states)[traits.start : random.stop]])


def by_first_route(routes: Iterable[tuple[Size, Any]], run: Any, want: int, systems: Array, values: Array) -> Any:
    """What ``run``, which is called as `kalman_filter` is, gives on the first route that declines no subject."""
    for size, batches in routes:
        results = run(size, want, systems, values, tuple(batches))
        if not size.columns or not np.isnan(results[0]).any():
            break
    return results


class Engine:
    """``systems`` is always (cells, subjects): each subject's matrices, as `augment.pack` orders them."""

    def __init__(self, panel: Panel, layout: Layout) -> None:
        self.panel, self.layout = panel, layout

    def on(self, panel: Panel) -> "Engine":
        """The same for another panel."""
        return Engine(panel, self.layout)

    @cached_property
    def in_columns(self) -> tuple[Size, Batches]:
        return side_by_side(self.panel, self.layout, self.layout.n_columns)

    @cached_property
    def in_lanes(self) -> tuple[Size, Batches]:
        return side_by_side(self.panel, self.layout)

    @cached_property
    def in_rows(self) -> tuple[Size, Batches]:
        return one_by_one(self.panel, self.layout)

    @cached_property
    def in_slots(self) -> tuple[Size, Slots] | None:
        return in_slots(self.panel, self.layout)

    def routes(self) -> Iterator[tuple[Size, Batches]]:
        """The filter's ways to the likelihood, the quickest first."""
        if self.layout.n_columns:
            yield self.in_columns
        yield self.in_lanes

    def loglik(self, systems: Array) -> Array:
        return self.run(VALUE, systems)[0]

    def loglik_and_gradient(self, systems: Array) -> tuple[Array, Array]:
        return self.run(GRADIENT, systems)

    def run(self, want: int, systems: Array, run_filter: Any = kalman_filter) -> tuple[Array, Array]:
        if self.in_slots:
            return transition_densities(self.in_slots[0], want, systems, tuple(self.in_slots[1]))
        return by_first_route(self.routes(), run_filter, want, systems, self.panel.values)[:2]

    def moments(self, systems: Array, readers: Array) -> Moments:
        """``readers`` is (cells, subjects) too."""
        return self.smooth(systems, readers, self.panel.values, np.zeros(self.panel.y.shape))

    def smooth(self, systems: Array, readers: Array, values: Array, known: Array) -> Moments:
        """The moments given any values of the observed cells, with ``known`` (rows, m) added to their variances."""
        shape = self.panel.n_subjects, self.layout.regimes, -1, self.layout.n_states
        readers = np.ascontiguousarray(readers.T).reshape(shape)
        innovation, filtered, smoothed, outcome, score, precision = self.run_smoother(systems, readers, values, known)
        innovation[~self.panel.seen] = outcome[self.panel.seen] = np.nan
        k = readers.shape[2] - self.layout.n_traits - self.layout.n_random
        effects = filtered[self.panel.start[1:] - 1, k:]
        pairs = (innovation, filtered[:, :k], smoothed[:, :k], outcome, effects)
        return Moments(*(pair[..., i] for pair in pairs for i in (0, 1)), score=score, precision=precision)  # type: ignore[misc, arg-type]

    def run_smoother(self, systems: Array, readers: Array, values: Array, known: Array) -> tuple[Array, ...]:
        size, batches = self.in_rows
        batches = batches._replace(repeats=0 * batches.repeats) if known.any() else batches
        return kalman_smoother(size, systems, readers, values, known, tuple(batches))

    def simulate(self, systems: Array, rng: np.random.Generator) -> Array:
        """Outcomes for every cell, observed or not."""
        size, batches = self.in_rows
        shocks, errors = (
            rng.standard_normal((len(self.panel.y), size.states)),
            rng.standard_normal(self.panel.y.shape),
        )
        return simulation(size, systems, shocks, errors, tuple(batches))
