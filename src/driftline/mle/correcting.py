"""From the maximum of an approximate likelihood to that of the exact one, given their difference as a function.

That difference is small, smooth and costly. So it is measured around the maximum by finite differences, and added to
the approximation as a quadratic.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from driftline.latent import importance
from driftline.latent.engine import LatentEngine
from driftline.mle.bfgs import Optimum, Point, inverse_of, maximise
from driftline.mle.objectives import Objective
from driftline.spec.specification import Specification
from driftline.system import Array

MOST_ROUNDS = 6
MOST_CROSSED = 16  # directions, for all of whose pairs the difference is measured
POOR = 1.0  # an error of the approximate log-likelihood
SMALL, FAR = 0.3, 1.5  # standard errors of a move: the quadratic need not be measured again, or does not hold


class Corrected(Objective):
    """An objective plus a quadratic around ``centre``."""

    def __init__(self, objective: Objective, centre: Array, slope: Array, bend: Array) -> None:
        self.objective, self.centre, self.slope, self.bend, self.linear = (
            objective,
            centre,
            slope,
            bend,
            objective.linear,
        )

    def __call__(self, x: Array) -> tuple[float, Array]:
        (value, gradient), pull = self.objective(x), self.bend @ (x - self.centre)
        return value + (self.slope - pull / 2) @ (x - self.centre), gradient + self.slope - pull


class _Sum(Objective):
    """An objective plus a function whose gradient is taken by differences."""

    def __init__(self, objective: Objective, function: Callable[[Array], float]) -> None:
        self.objective, self.function, self.linear = objective, function, objective.linear

    def __call__(self, x: Array) -> tuple[float, Array]:
        (value, gradient), here = self.objective(x), self.function(x)
        return value + here, gradient + [(self.function(x + step) - here) / 1e-5 for step in 1e-5 * np.eye(len(x))]


def moved(
    objective: Objective, difference: Callable[[Array], float], optimum: Optimum, curvature: Array
) -> tuple[Optimum, Array]:
    """The corrected maximum and its curvature. Directions that the data hardly determine get no correction.

    Where the quadratic points far away it cannot be trusted, and BFGS runs on the sum itself.
    """
    for _ in range(MOST_ROUNDS):
        values, vectors = np.linalg.eigh(curvature)
        axes, se, before = vectors[:, values > 1], values[values > 1] ** -0.5, optimum.x
        slope, bend = _quadratic(difference, before, (axes * se).T)
        corrected = Corrected(objective, before, axes @ (slope / se), axes @ (bend / np.outer(se, se)) @ axes.T)
        if np.linalg.norm(slope + objective(before)[1] @ axes * se) > FAR:
            optimum = maximise(_Sum(objective, difference), before, 0.003, inverse_of(curvature, 1.0))
            curvature = np.linalg.inv(optimum.inverse_hessian)
            continue
        optimum = maximise(corrected, before, 1e-7, inverse_of(curvature, 1.0), _beyond(before, axes / se))
        curvature = corrected.curvature(optimum.x)
        if np.linalg.norm((optimum.x - before) @ axes / se) < SMALL:
            return optimum, curvature
    return optimum._replace(converged=False), curvature


def _beyond(centre: Array, whiten: Array) -> Callable[[Point, float, int], bool]:
    return lambda point, *_: bool(np.linalg.norm((point.x - centre) @ whiten) > FAR)


def _quadratic(function: Callable[[Array], float], x: Array, steps: Array, h: float = 0.05) -> tuple[Array, Array]:
    """The slope and minus the curvature, per step. Its cross terms are measured only if the others matter."""
    here = function(x)
    up, down = (np.array([function(x + sign * h * step) - here for step in steps]) for sign in (1, -1))
    slope, bend = np.nan_to_num((up - down) / (2 * h), posinf=0, neginf=0), np.diag(-(up + down) / h**2)
    if len(steps) <= MOST_CROSSED and max(np.abs(slope).max(initial=0) / 10, np.abs(bend).max(initial=0)) > 0.02:
        for i, j in combinations(range(len(steps)), 2):
            bend[i, j] = bend[j, i] = (here + up[i] + up[j] - function(x + h * (steps[i] + steps[j]))) / h**2
    return slope, np.nan_to_num(bend, posinf=0, neginf=0)


class Exact(NamedTuple):
    optimum: Optimum
    curvature: Array
    loglik: float
    loglik_se: float


def exact_maximum(
    model: Specification,
    objective: Objective,
    parameters: Callable[[Array], Array],
    optimum: Optimum,
    curvature: Array,
    start: Array | None = None,
) -> Exact:
    """For a model whose outcomes are not all Gaussian, and whose subjects share their ``parameters``.

    Where the approximation is poor, it may rise without end where the likelihood does not. The search then runs on the
    corrected likelihood itself, from near ``start``.
    """
    total = model.total
    engine = total.engine
    assert isinstance(engine, LatentEngine)

    def systems(x: Array) -> Array:
        return np.ascontiguousarray(model.packed(parameters(x))[:, total.subjects])

    def difference_near(x: Array) -> tuple[Callable[[Array], float], float]:
        """On fixed random numbers; and its value at x."""
        found = importance.correction(engine, systems(x), total.weight, aim=0.05)
        sampler = importance.Importance(
            engine, importance.draws_for(0.03, engine, found, 2e6), np.random.default_rng(1)
        )
        return lambda x: sampler.log_ratio(systems(x)) @ total.weight, found.by_subject @ total.weight

    difference, size = difference_near(optimum.x)
    if start is not None and abs(size) > POOR and not (optimum.converged and np.linalg.eigvalsh(curvature)[0] > 1):
        nearby = maximise(Corrected(objective, start, 0 * start, np.eye(len(start))), start, 1e-3)
        difference = difference_near(nearby.x)[0]
        optimum = maximise(_Sum(objective, difference), nearby.x, 0.01, nearby.inverse_hessian)
        curvature = np.linalg.inv(optimum.inverse_hessian)
    optimum, curvature = moved(objective, difference, optimum, curvature)
    last = importance.correction(engine, systems(optimum.x), total.weight)
    return Exact(optimum, curvature, total.loglik(systems(optimum.x)) + float(last.by_subject @ total.weight), last.se)
