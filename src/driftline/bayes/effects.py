"""The sampler's coordinates for the subjects' effects.

Centred effects sample badly when subjects have few data, and non-centred ones when they have many. Given a
quadratic that resembles subject i's log-likelihood, h' a - a' H a / 2, the subject's coordinates a given the
population are about Normal(m, V) with inv(V) = inv(Sigma) + H. The sampler moves z in a = m + root(V) z, which
is then nearly standard normal whatever the population does: non-centred where H is small, centred where it is
large (Papaspiliopoulos, Roberts & Skold 2003). The change of variables is exact, so a poor H costs only time.

A Cholesky factor per subject would soon cost more than the filter. So many effects are taken in small groups, each
given the ones before it.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from driftline._autodiff import trace
from driftline._autodiff.algebra import cholesky, solve_lower, solve_upper, zeros
from driftline.mle.marginal.pilot import Pilot
from driftline.spec.subject_outcomes import Equation
from driftline.system import Array

MOST_AT_ONCE, LARGEST_GROUP = 12, 7


class Effects:
    """Between z and the standard effects e, with a = mean + root e. All are traced; the root is lower triangular."""

    def __init__(self, pilot: Pilot, mean: Array, root: Array, outcomes: Sequence[Equation]) -> None:
        self.mean, self.root, self.outcomes, self.groups = mean, root, outcomes, _groups(pilot)
        self.quadratics = [tuple(map(_by_subject, _of_group(pilot, group))) for group in self.groups]
        centre, cov = pilot.quadratics.posterior(pilot.mean, pilot.population.root)
        self.likely, self.variances = _by_subject(centre - pilot.mean), _by_subject(np.diagonal(cov, axis1=1, axis2=2))

    def forward(self, z: Array) -> tuple[Array, Array, Any]:
        """e, root e, and log |de / dz|."""
        e, deviation, log_jacobian = zeros(len(z)), zeros(len(z)), 0.0
        for group, before, whiten, L, centre in self._conditionals(e, deviation):
            own = solve_upper(L.T, centre + z[group])
            e[group], deviation[group] = whiten @ own, before + own
            log_jacobian = log_jacobian - trace.log(np.prod(np.diag(L) * np.diag(self.root)[group]))
        return e, deviation, log_jacobian

    def backward(self, e: Array) -> Array:
        """z"""
        parts = self._conditionals(e, self.root @ e)
        return np.concatenate([L.T @ (self.root[at, at] @ e[at]) - centre for at, _, _, L, centre in parts])

    def _conditionals(self, e: Array, deviation: Array) -> Iterator[tuple[slice, Array, Array, Array, Array]]:
        """A group; what the earlier e add to it; the inverse of its root; L with L L' = inv(V); and L' m.

        The earlier effects are read only when a group's turn comes. A subject outcome adds a quadratic of its own,
        in which the later effects are as the pilot has them.
        """
        for group, (H, h) in zip(self.groups, self.quadratics, strict=True):
            earlier, later = slice(group.start), slice(group.stop, None)
            before = zeros(len(h)) + self.root[group, earlier] @ e[earlier]
            pull = h - H @ (self.mean[group] + before)
            for b, residual, variance, is_known in self.outcomes:
                weight = is_known / (variance + (b * b)[later] @ self.variances[later])
                left = residual - b @ np.concatenate([deviation[earlier], before, self.likely[later]])
                H, pull = H + np.outer(b[group] * weight, b[group]), pull + b[group] * (weight * left)
            whiten = solve_lower(self.root[group, group], np.eye(len(h)))
            L = cholesky(whiten.T @ whiten + H)
            yield group, before, whiten, L, solve_lower(L, pull)


def _by_subject(array: Array) -> Array:
    """Traced constants, from an array whose first axis is the subjects."""
    return np.apply_along_axis(lambda each: np.array(trace.constant(each)), 0, array)


def _groups(pilot: Pilot) -> list[slice]:
    """Runs of neighbouring effects that hold as much as they can of the dependence in the subjects' posteriors."""
    if (V := len(pilot.cov)) <= MOST_AT_ONCE:
        return [slice(0, V)]
    precision = pilot.quadratics.H + np.diag(1 / np.diag(pilot.cov))
    size = np.sqrt(np.diagonal(precision, axis1=1, axis2=2))
    dependence = ((precision / size[:, None] / size[:, :, None]) ** 2).mean(axis=0)
    best: list[tuple[float, list[int]]] = [(0.0, [0])]  # of the first so many effects: what is held, and the cuts
    for stop in range(1, V + 1):
        starts = range(max(stop - LARGEST_GROUP, 0), stop)
        best.append(max((best[i][0] + dependence[i:stop, i:stop].sum(), [*best[i][1], stop]) for i in starts))
    return [slice(*ends) for ends in pairwise(best[-1][1])]


def _of_group(pilot: Pilot, group: slice) -> tuple[Array, Array]:
    """H and h, with the other effects integrated over the pilot's population."""
    H, h = pilot.quadratics
    rest = np.delete(np.arange(h.shape[1]), group)
    precision, across = np.linalg.inv(pilot.cov[np.ix_(rest, rest)]), H[:, rest, group]
    passed_on = np.linalg.solve(H[:, rest][:, :, rest] + precision, across).mT
    pull = h[:, rest] + pilot.mean[:, rest] @ precision
    return H[:, group, group] - passed_on @ across, h[:, group] - np.matvec(passed_on, pull)
