"""Points and weights for integrals of functions that resemble the standard normal density."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import special

from driftline.system import Array

MOST_FOR_QUADRATURE = 3  # dimensions
NODES = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96)  # per dimension
BITS = 30


class Rule(NamedTuple):
    """The integral of f over z is about the sum of f(z) exp(log_weight), times (2 pi)^(dimensions / 2)."""

    z: Array  # (subjects or 1, points, dimensions)
    log_weight: Array  # (subjects or 1, points)


def is_random(dimensions: int) -> bool:
    return dimensions > MOST_FOR_QUADRATURE


def size(dimensions: int, level: int) -> int:
    """The number of points. Each level is finer than the last."""
    if is_random(dimensions):
        return max(64, 2 << (dimensions - 1).bit_length()) * 4**level
    return _nodes(dimensions, level) ** dimensions


def _nodes(dimensions: int, level: int) -> int:
    return NODES[min(level + {1: 2, 2: 1}.get(dimensions, 0), len(NODES) - 1)]


def of_level(subjects: int, dimensions: int, level: int) -> Rule:
    if is_random(dimensions):
        return quasi_random(subjects, dimensions, size(dimensions, level), np.random.default_rng(level))
    return gauss_hermite(dimensions, _nodes(dimensions, level))


def gauss_hermite(dimensions: int, nodes: int) -> Rule:
    """The product rule. With one node it is Laplace's approximation."""
    z, weight = special.roots_hermitenorm(nodes)
    index = np.array(list(itertools.product(range(nodes), repeat=dimensions)), int)[None]
    return Rule(z[index], (np.log(weight / weight.sum()) + z**2 / 2)[index].sum(axis=-1))


def quasi_random(subjects: int, dimensions: int, points: int, rng: np.random.Generator) -> Rule:
    """Opposite pairs from a multivariate t, whose tails keep the weights bounded. ``points`` is a power of 2.

    Each subject has Sobol's points under a digital shift of its own, so that the subjects' errors are independent.
    """
    from scipy.stats import qmc  # it is slow to import

    digits = (qmc.Sobol(dimensions + 1, bits=BITS, rng=rng).random(points // 2) * 2**BITS).astype(np.int64)
    uniform = ((digits ^ rng.integers(2**BITS, size=(subjects, 1, dimensions + 1))) + 0.5) / 2**BITS
    df = 4.0 + 3 * dimensions
    z = special.ndtri(uniform[..., 1:]) * np.sqrt(df / 2 / special.gammaincinv(df / 2, uniform[..., :1]))
    constant = special.gammaln((df + dimensions) / 2) - special.gammaln(df / 2) - dimensions / 2 * np.log(df / 2)
    log_weight = (df + dimensions) / 2 * np.log1p((z**2).sum(axis=-1) / df) - constant
    # Scaled so that the normal density itself has no error.
    log_weight -= special.logsumexp(log_weight - (z**2).sum(axis=-1) / 2, axis=1, keepdims=True) + np.log(2)
    return Rule(np.concatenate([z, -z], axis=1), np.tile(log_weight, 2))


def shifted_grid(subjects: int, dimensions: int, points: int, rng: np.random.Generator) -> Rule:
    """The trapezoid rule on about so many points, spread out in the tails, with a random shift for each subject.

    For a smooth function of few dimensions it is as good as Gauss-Hermite's, and repeats of it show its error.
    """
    n = round(points ** (1 / dimensions))
    index = np.array(list(itertools.product(range(n), repeat=dimensions)))
    u = (index - n / 2 + rng.random((subjects, 1, dimensions))) * np.sqrt(min(4.0, 200 / n) / n)
    z, log_weight = 3 * np.sinh(u / 3), np.log(np.cosh(u / 3)).sum(axis=-1)
    return Rule(z, log_weight - special.logsumexp(log_weight - (z**2).sum(axis=-1) / 2, axis=1, keepdims=True))


def power_of_two(most: float) -> int:
    """The largest up to that many. Sobol points are balanced in such numbers."""
    return 1 << int(np.log2(most))
