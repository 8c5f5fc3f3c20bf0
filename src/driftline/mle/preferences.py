"""Of parameters that fit equally well, or nearly, the ones that are reported."""

import numpy as np

from driftline.mle.bfgs import Optimum, inverse_of, maximise
from driftline.mle.notes import ABOUT_AS_WELL, FASTEST_TURN
from driftline.mle.objectives import Likelihood, Restricted
from driftline.mle.search import SAME_HEIGHT
from driftline.spec.filling import filled, named
from driftline.spec.polynomials import companion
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
    if not (model.dynamics.continuous and model.dynamics.q):
        return optimum
    for group in model.groups:
        values = likelihood.parameters(optimum.x)
        blocks = filled(model, values, group)
        if (mirrored := _mirrored(blocks["ma"], blocks["noise"])) is not None:
            changed = dict(zip(model.table.names, values, strict=True)) | named(model, mirrored, [group])
            u = parameterisation.inverse(changed)
            x = parameterisation.standardise(np.where(np.isfinite(u), u, parameterisation.spread(optimum.x)))
            other = maximise(likelihood, x)  # a start that is not stationary has to follow
            left = _on_the_right(filled(model, likelihood.parameters(other.x), group)["ma"])
            if other.value > optimum.value - ABOUT_AS_WELL * (len(left) < len(_on_the_right(blocks["ma"]))):
                optimum = other
    return optimum


def _on_the_right(ma: Array) -> Array:
    """The reciprocals of the MA polynomial's zeros in the right half-plane."""
    inverse_roots = np.linalg.eigvals(companion(-ma))
    return inverse_roots[inverse_roots.real > 1e-10 * np.abs(inverse_roots).max()]


def _mirrored(ma: Array, noise: Array) -> dict[str, Array] | None:
    """The same spectrum from M(z) = (I + ma[1] z + ...) root(noise) with no zero on the right, if it has any now.

    If M(1 / r) v = 0, then M(z) v has the factor 1 - r z, which becomes 1 + conj(r) z: of one size on the axis.
    """
    if not (wrong := _on_the_right(ma)).size:
        return None
    try:
        M = np.concatenate([[np.eye(len(noise))], ma]) @ np.linalg.cholesky(noise).astype(complex)
    except np.linalg.LinAlgError:
        return None
    for r in wrong:
        v = np.linalg.svd(np.tensordot(r ** np.arange(len(M))[::-1], M, 1))[2][-1].conj()
        quotient = np.zeros(len(noise), complex)
        for coefficient in M:
            column = coefficient @ v
            coefficient += np.outer(2 * r.real * quotient, v.conj())
            quotient = column + r * quotient
    return {"ma": (M[1:] @ np.linalg.inv(M[0])).real, "noise": (M[0] @ M[0].conj().T).real}
