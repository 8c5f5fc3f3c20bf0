"""Of parameters that fit equally well, or nearly, the ones that are reported."""

import numpy as np

from driftline.mle.bfgs import Optimum, inverse_of, maximise
from driftline.mle.notes import ABOUT_AS_WELL, FASTEST_TURN
from driftline.mle.objectives import Likelihood, Restricted
from driftline.mle.search import SAME_HEIGHT
from driftline.spec.filling import filled, named
from driftline.spec.polynomials import on_the_right
from driftline.spec.specification import Specification
from driftline.system import Array


def slowest_first(likelihood: Likelihood, optima: list[Optimum]) -> list[Optimum]:
    """Equal intervals cannot tell an oscillation from its faster aliases, so a slower one that fits as well leads."""
    model, gap = likelihood.model, likelihood.model.dynamics.scales.regular_gap
    if gap is None or len(optima) == 1:
        return optima
    close = [each for each in optima if each.value > optima[0].value - ABOUT_AS_WELL]
    turns = [(model.frequency(likelihood.parameters(each.x)) * gap - FASTEST_TURN) / np.pi for each in close]
    chosen = close[int(np.argmin(np.ceil(turns).clip(0)))]
    return [chosen, *(each for each in optima if each is not chosen)]


def best_restricted_first(likelihood: Likelihood, optima: list[Optimum], origins: list[Array]) -> list[Optimum]:
    """With a higher maximum of the restricted likelihood in front, if one of these other origins leads to it."""
    if not origins or likelihood.redundant(optima[0].x):
        return optima
    restricted, searched = Restricted(likelihood, optima[0].x), ~likelihood.linear
    own, *others = (maximise(restricted, x[searched], 1e-6) for x in [optima[0].x, *origins])
    higher = [each for each in others if each.converged and each.value > own.value + SAME_HEIGHT]
    if not higher:
        return optima
    found = (restricted.complete(each.x)[0] for each in sorted(higher, key=lambda each: -each.value))
    ranked = [Optimum(x, likelihood.value(x), True, inverse_of(likelihood.curvature(x), 1.0)) for x in found]
    fastest = max(likelihood.model.frequency(likelihood.parameters(optima[0].x)), _nyquist(likelihood.model))
    ranked = [each for each in ranked if likelihood.model.frequency(likelihood.parameters(each.x)) <= fastest]
    return [*ranked[:1], *optima]


def _nyquist(model: Specification) -> float:
    """The angular frequency beyond which an oscillation is an alias of a slower one."""
    gap = model.dynamics.scales.regular_gap
    return np.inf if gap is None else FASTEST_TURN / gap


def minimum_phase(likelihood: Likelihood, optimum: Optimum) -> Optimum:
    """With continuous MA terms that are minimum phase, wherever they fit about as well.

    For one process the coordinates reach no others. For several, a stationary process is the same if a root is
    mirrored.
    """
    model, parameterisation = likelihood.model, likelihood.parameterisation
    dynamics = model.dynamics
    if not (dynamics.continuous and dynamics.q):
        return optimum
    for group in model.groups:
        values = likelihood.parameters(optimum.x)
        blocks = filled(model, values, group)
        if (mirrored := dynamics.mirrored(blocks)) is not None:
            changed = dict(zip(model.table.names, values, strict=True)) | named(model, mirrored, [group])
            u = parameterisation.inverse(changed)
            x = parameterisation.standardise(np.where(np.isfinite(u), u, parameterisation.spread(optimum.x)))
            other = maximise(likelihood, x)  # a start that is not stationary has to follow
            left = on_the_right(dynamics.moving_average(filled(model, likelihood.parameters(other.x), group)))
            has_fewer = len(left) < len(on_the_right(dynamics.moving_average(blocks)))
            allowance = ABOUT_AS_WELL if has_fewer else 0.0
            if other.value > optimum.value - allowance:
                optimum = other
    return optimum
