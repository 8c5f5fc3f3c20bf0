"""From one start to one maximum: BFGS, with a line search that steps back from inadmissible points.

SciPy's line searches give up when they meet -inf, and often report that as convergence.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from driftline.mle.objectives import Objective
from driftline.system import Array

LONGEST_STEP = 2.0  # in any coordinate but a linear one, so as not to land far out on a plateau
FLAT = 1e-4  # a curvature below this is a standard error of over a hundred typical sizes


class Point(NamedTuple):
    """A position of the search, with the objective's value and gradient there."""

    x: Array
    value: float
    gradient: Array


class Optimum(NamedTuple):
    """Where a BFGS run ended, with its approximation to the inverse Hessian."""

    x: Array
    value: float
    converged: bool
    inverse_hessian: Array  # an estimate of the inverse curvature


def inverse_of(curvature: Array, floor: float) -> Array:
    """A positive definite inverse, whatever the signs of the eigenvalues."""
    size = np.sqrt(np.abs(np.diag(curvature)).clip(floor))
    values, vectors = np.linalg.eigh(curvature / np.outer(size, size))
    vectors = vectors / size[:, None]
    return vectors / np.maximum(np.abs(values), floor * (vectors**2).sum(axis=0)) @ vectors.T


def maximise(
    objective: Objective,
    x: Array,
    tolerance: float = 1e-8,
    inverse_hessian: Array | None = None,
    give_up: Callable[[Point, float, int], bool] | None = None,
) -> Optimum:
    """Until less than ``tolerance`` is left to gain, or ``give_up(point, expected gain, iteration)`` says so."""
    here, fresh = Point(x, *objective(x)), inverse_hessian is None
    if not np.isfinite(here.value) or not np.isfinite(here.gradient).all():
        return Optimum(x, -np.inf, False, np.eye(len(x)))
    if inverse_hessian is None:
        inverse_hessian = inverse_of(objective.curvature(x, here.gradient), 1.0)
    gained = 0.0
    for iteration in range(300 + 10 * len(x)):
        direction = inverse_hessian @ here.gradient
        expected = 0.5 * float(direction @ here.gradient)
        if abs(expected) < tolerance and gained < 100 * tolerance:
            return Optimum(here.x, here.value, True, inverse_hessian)
        if give_up and give_up(here, expected + gained, iteration):
            break
        there = line_search(objective, here, direction) if expected > 0 else None
        if there is None:
            if fresh or abs(expected) < tolerance:
                return Optimum(here.x, here.value, abs(expected) < 1e-5, inverse_hessian)
            inverse_hessian, fresh = inverse_of(objective.curvature(here.x, here.gradient), FLAT), True
            continue
        s, y = there.x - here.x, here.gradient - there.gradient
        if (sy := float(s @ y)) > 0:
            moved = inverse_hessian @ y / sy
            half = s[:, None] * (0.5 * (1 + y @ moved) / sy * s - moved)
            inverse_hessian = inverse_hessian + half + half.T
        here, gained, fresh = there, there.value - here.value, False
    return Optimum(here.x, here.value, False, inverse_hessian)


def line_search(objective: Objective, here: Point, direction: Array) -> Point | None:
    """A point that is higher, and at which the slope has fallen, if the step's length allows one."""
    slope, rounding = float(direction @ here.gradient), 1e-13 * abs(here.value)
    longest = LONGEST_STEP / max(float(np.abs(direction).max(where=~objective.linear, initial=0.0)), 1e-6)
    t, best = min(1.0, longest), None
    for _ in range(30):
        x = here.x + t * direction
        there = Point(x, *objective(x))
        gain, end_slope = there.value - here.value, float(direction @ there.gradient)
        level = gain > -rounding and abs(end_slope) < 0.9 * slope  # too close for the values to tell
        if (
            np.isfinite(gain + end_slope)
            and (gain > 1e-4 * t * slope or level)
            and (best is None or there.value > best.value)
        ):
            if end_slope < 0.8 * slope or t >= longest:
                return there
            t, best = min(3 * t, longest), there
        elif best is not None:
            break
        else:
            parabola = 0.5 * t * slope / (t * slope - gain) if np.isfinite(gain) and gain < t * slope else 0.25
            t = longest = t * min(max(parabola, 0.1), 0.5)
    return best


def polish(objective: Objective, optimum: Optimum) -> tuple[Optimum, Array]:
    """Newton's check of an optimum, which also leaves a saddle. Returns the curvature there too."""
    for _ in range(objective.restarts):
        curvature = objective.curvature(optimum.x)
        x = _off_saddle(objective, optimum, curvature)
        better = maximise(objective, x, 1e-13, inverse_of(curvature, 1e-9 if x is optimum.x else 1.0), _stalled)
        optimum, gain = better, better.value - optimum.value
        if gain < 1e-7 + 1e-13 * abs(optimum.value):
            gradient = objective(optimum.x)[1]
            return optimum._replace(converged=gradient @ inverse_of(curvature, FLAT) @ gradient < 1e-3), curvature
    return optimum._replace(converged=gain < 1e-4), objective.curvature(optimum.x)


def _stalled(point: Point, expected: float, iteration: int) -> bool:
    return iteration > 0 and expected < 1e-9


def _off_saddle(objective: Objective, optimum: Optimum, curvature: Array) -> Array:
    values, vectors = np.linalg.eigh(curvature)
    if len(values) == 0 or values[0] > -FLAT:
        return optimum.x
    trials = [optimum.x + sign * length * vectors[:, 0] for length in (1.0, 0.1, 0.01) for sign in (1, -1)]
    heights = [objective.value(x) for x in trials]
    return trials[int(np.argmax(heights))] if max(heights) > optimum.value + 1e-8 else optimum.x
