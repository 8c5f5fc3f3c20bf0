"""The engine of a panel in which some outcomes are not Gaussian. Its likelihood is that of expectation propagation."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from driftline.families import Family
from driftline.kalman.augment import Layout
from driftline.kalman.engine import Engine
from driftline.latent.kernels import propagation as ep
from driftline.latent.kernels.propagation import KNOWN, LOG_Z, MEAN, PSEUDO, VARIANCE
from driftline.latent.kernels.tilted import KINDS
from driftline.system import Array, LatentMoments, Moments, Panel

TIGHT, REPORTED, LOOSE = 1e-9, 1e-7, 0.03  # tolerances: for a search and its curvature, for results, for a sampler


def kind_of(family: Family) -> int:
    """Its number in the kernels."""
    return KINDS.index(family.link or family.name)


class Sites(NamedTuple):
    """The Gaussian model that stands in for a panel's, and what its filter has left."""

    loglik: Array  # (subjects,)
    first: Array  # (rows, m, 5): as `propagation` numbers them, each given the cells before it
    last: Array  # the same, given all other cells
    c: Array  # (rows, m, states)
    K: Array
    v: Array  # (rows, m)
    s: Array
    F: Array  # (rows, states, states)
    added: Array  # (rows, m): what a cell adds to the log-likelihood of the sites


class LatentEngine(Engine):
    """Each column of ``systems`` ends in the parameters of the ``families``, outcome by outcome."""

    def __init__(self, panel: Panel, layout: Layout, families: Sequence[Family]) -> None:
        super().__init__(panel, layout)
        self.families, self.counts = families, [family.n_parameters for family in families]
        self.is_latent = np.column_stack([each.is_latent(y) for each, y in zip(families, panel.y.T, strict=True)])

    def on(self, panel: Panel) -> "LatentEngine":
        return LatentEngine(panel, self.layout, self.families)

    @cached_property
    def in_slots(self) -> None:
        return None

    def arrays(self, tolerance: float) -> tuple[Array, ...]:
        """The kernel's last argument."""
        return self.panel.values, *self._description, np.array([tolerance]), *self._batches

    @cached_property
    def _batches(self) -> tuple[Array, ...]:
        batches = self.in_lanes[1]
        return tuple(batches._replace(repeats=0 * batches.repeats))

    @cached_property
    def _description(self) -> tuple[Array, Array]:
        first, width = np.cumsum(self.counts) - self.counts, max(2, *(len(each.levels) for each in self.families))
        rows, levels = [], np.zeros((len(self.families), width))
        for j, family in enumerate(self.families):
            rows.append([kind_of(family), first[j], self.counts[j], len(family.levels)])
            levels[j, : len(family.levels) or 2] = family.levels or family.limits
        return np.array(rows, np.int64), levels

    @cached_property
    def _place_of_rows(self) -> tuple[Array, Array]:
        """Each row's step and lane. The step is -1 for a row after all observations of its block."""
        batches, subject = self.in_lanes[1], self.panel.subject
        place = np.argsort(batches.subject.ravel()[: self.panel.n_subjects])
        block, lane = np.divmod(place[subject], batches.subject.shape[1])
        step = batches.start[block, 0] + np.arange(len(subject)) - self.panel.start[subject]
        return np.where(step < batches.start[block + 1, 0], step, -1), lane

    def run(self, want: int, systems: Array, run_filter: Any = None) -> tuple[Array, Array]:
        return ep.expectation_propagation(self.in_lanes[0], want, systems, self.arrays(TIGHT))[:2]

    def sites(self, systems: Array) -> Sites:
        loglik, _, *details = ep.expectation_propagation(self.in_lanes[0], ep.DETAILS, systems, self.arrays(REPORTED))
        step, lane = self._place_of_rows
        first, last, gains, F = (np.insert(each, len(each), 0.0, axis=0)[step, ..., lane] for each in details)
        first[~self.panel.seen] = last[~self.panel.seen] = 0.0
        with np.errstate(all="ignore"):
            spread = last[..., VARIANCE] + last[..., KNOWN]
            added = last[..., LOG_Z] + 0.5 * (
                np.log(2 * np.pi * spread) + (last[..., PSEUDO] - last[..., MEAN]) ** 2 / spread
            )
        added = np.where(self.is_latent, added, 0.0)
        return Sites(
            loglik, first, last, gains[:, :, 0], gains[:, :, 1], gains[:, :, 2, 0], gains[:, :, 3, 0], F, added
        )

    def split(self, systems: Array) -> tuple[Array, list[Array]]:
        """The Gaussian part; and for each outcome, its family's parameters (subjects, parameters)."""
        gaussian, *shapes = np.split(systems, len(systems) - np.cumsum(self.counts[::-1])[::-1])
        return gaussian, [shape.T for shape in shapes]

    def _others(self, shapes: list[Array]) -> Iterator[tuple[int, Family, Array]]:
        """The outcomes that are not plain, each with its parameters by row."""
        for j, family in enumerate(self.families):
            if not family.is_plain:
                yield j, family, shapes[j][self.panel.subject]

    def simulate(self, systems: Array, rng: np.random.Generator) -> Array:
        gaussian, shapes = self.split(systems)
        y = super().simulate(gaussian, rng)
        for j, family, shape in self._others(shapes):
            y[:, j] = family.draw(y[:, j], shape, rng)
        return y

    def moments(self, systems: Array, readers: Array) -> Moments:
        """What is given the earlier rows comes from the first sweep's sites, which have seen no later ones."""
        sites, (gaussian, shapes), seen, y = self.sites(systems), self.split(systems), self.panel.seen, self.panel.y
        past, rest = (self.smooth(gaussian, readers, s[..., PSEUDO][seen], s[..., KNOWN].copy()) for s in sites[1:3])
        innovation, variance = past.innovation.copy(), past.innovation_var.copy()
        outcome, outcome_var, errors = rest.outcome.copy(), rest.outcome_var.copy(), np.full(y.shape, np.nan)
        whitened = innovation / np.sqrt(variance)
        log_past = np.where(
            self.is_latent, sites.first[..., LOG_Z], -0.5 * (np.log(2 * np.pi * variance) + whitened**2)
        )
        with np.errstate(all="ignore"):
            R, D = sites.last[..., KNOWN], np.diagonal(rest.precision, axis1=1, axis2=2)
            predictor = np.where(seen, sites.last[..., PSEUDO] - R * rest.score, rest.outcome)
            cavity = np.where(self.is_latent, sites.last[..., VARIANCE], 1 / D)
            predictor_var = np.where(seen, cavity * R * D, rest.outcome_var)
        for j, family, shape in self._others(shapes):
            outcome[:, j], outcome_var[:, j] = family.moments(outcome[:, j], outcome_var[:, j].clip(0), shape)
            at = seen[:, j]
            law = sites.first[at, j, MEAN], sites.first[at, j, VARIANCE], shape[at]
            expected, variance[at, j] = family.moments(*law)
            innovation[at, j], whitened[at, j] = y[at, j] - expected, _quantile_residuals(family, y[at, j], law, j)
            others = sites.last[at, j, PSEUDO] - rest.score[at, j] / D[at, j], cavity[at, j], shape[at]
            errors[at, j] = y[at, j] - family.moments(*others)[0]
        latent = LatentMoments(whitened, log_past, sites.added, errors, predictor, predictor_var, shapes)
        changes = {"innovation": innovation, "innovation_var": variance, "outcome": outcome, "outcome_var": outcome_var}
        return replace(rest, filtered=past.filtered, filtered_var=past.filtered_var, latent=latent, **changes)


def _quantile_residuals(family: Family, y: Array, law: tuple[Array, Array, Array], seed: int) -> Array:
    """Dunn and Smyth's (1996): each value's share of the distribution is spread at random, the same way each time."""
    below, up_to = family.cdf(y, *law)
    return special.ndtri((below + np.random.default_rng(seed).random(len(y)) * (up_to - below)).clip(1e-12, 1 - 1e-12))


class LatentTotal:
    """As `kalman.total.Total`. Subjects with the same parameters and the same data count as one, with a weight."""

    def __init__(self, engine: LatentEngine, group_of: Array) -> None:
        panel, first = engine.panel, dict[bytes, int]()
        table = np.column_stack([panel.y, panel.gap, panel.nights, panel.X, panel.Z, panel.U, panel.W[panel.subject]])
        keys = (table[panel.rows(i)].tobytes() + group_of[i].tobytes() for i in range(panel.n_subjects))
        self.subjects, self.stands_for = np.unique(
            [first.setdefault(key, i) for i, key in enumerate(keys)], return_inverse=True
        )
        self.weight, self.engine = np.bincount(self.stands_for).astype(float), engine
        if len(self.subjects) < panel.n_subjects:
            self.engine = engine.on(panel.of_subjects(self.subjects))

    def loglik(self, systems: Array) -> float:
        return float(self.engine.loglik(systems) @ self.weight)

    def loglik_and_gradient(self, systems: Array) -> tuple[float, Array]:
        loglik, dsystems = self.engine.loglik_and_gradient(systems)
        return float(loglik @ self.weight), dsystems * self.weight
