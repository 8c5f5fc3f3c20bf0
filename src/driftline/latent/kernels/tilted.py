"""The probability Z of one value when its predictor is Normal(m, v), and what the value says of that predictor.

Each function returns log Z, alpha = d log Z / dm and beta = -d alpha / dm, and then the derivatives of log Z with
respect to two of the family's parameters. Given the value, the predictor is about Normal(m + v alpha, v - v^2 beta).
"""

import math

import numpy as np
from scipy import special

from driftline._simd.parts import step
from driftline.families import LOGISTIC_SHARES, LOGISTIC_VARIANCES

type Tilted = tuple[float, float, float, float, float]

FAR, PER_UNIT = 37.0, 64  # this table of the normal distribution runs from 0 down to -FAR
_GRID = -np.arange(FAR * PER_UNIT + 1) / PER_UNIT
TABLE = np.column_stack([special.ndtr(_GRID), np.exp(-0.5 * _GRID**2) / math.sqrt(2 * math.pi)])
NODES, _WEIGHTS = special.roots_hermitenorm(24)
LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) + NODES**2 / 2


@step
def normal(x: float) -> tuple[float, float, float]:
    """The distribution function, the density, and x times the density.

    They come from a Taylor series about the nearest point of a table, several times as fast as from erfc and exp.
    """
    if not abs(x) < FAR:
        return (1.0 if x > 0 else 0.0), 0.0, 0.0
    at = int(abs(x) * PER_UNIT + 0.5)
    node = -at / PER_UNIT
    d = -abs(x) - node
    c1 = -node * d  # the terms of density(node + d) / density(node), by the recursion of Hermite's polynomials
    c2 = (c1 * c1 - d * d) / 2
    c3 = (c1 * c2 - d * d * c1) * (1 / 3)
    c4 = (c1 * c3 - d * d * c2) / 4
    c5 = (c1 * c4 - d * d * c3) * (1 / 5)
    density = TABLE[at, 1] * (1 + c1 + c2 + c3 + c4 + c5)
    tail = TABLE[at, 0] + TABLE[at, 1] * d * (1 + c1 / 2 + c2 * (1 / 3) + c3 / 4 + c4 * (1 / 5) + c5 * (1 / 6))
    return (1 - tail if x > 0 else tail), density, x * density


@step
def interval(lower: float, upper: float, m: float, v: float, logistic: bool) -> Tilted:
    """The predictor, or it and a logistic error, lies between two bounds. Derivatives are by the bounds."""
    side = -1.0 if lower + upper > 2 * m else 1.0  # so that the nearer tail is the one that is computed
    Z = by_lower = by_upper = bend = 0.0
    for k in range(len(LOGISTIC_SHARES) if logistic else 1):
        share = LOGISTIC_SHARES[k] if logistic else 1.0
        scale = 1 / math.sqrt(v + LOGISTIC_VARIANCES[k] if logistic else v)
        below, above = normal(side * (lower - m) * scale), normal(side * (upper - m) * scale)
        Z += share * side * (above[0] - below[0])
        by_lower, by_upper = by_lower - share * scale * below[1], by_upper + share * scale * above[1]
        bend += share * scale * scale * side * (above[2] - below[2])
    alpha = -(by_lower + by_upper) / Z
    return np.log(Z), alpha, alpha * alpha + bend / Z, by_lower / Z, by_upper / Z


@step
def count_terms(y: float, size: float, eta: float) -> tuple[float, float, float, float]:
    """The part of the log probability that has eta; its slope and curvature; and its derivative by the size.

    An infinite size is Poisson's distribution, and any other the negative binomial.
    """
    rate = math.exp(eta)
    if size == np.inf:
        return y * eta - rate, y - rate, rate, 0.0
    share, excess = rate / (rate + size), math.log1p(rate / size)
    curvature = (y + size) * share * (1 - share)
    return y * eta - (y + size) * excess, y - (y + size) * share, curvature, (rate - y) / (rate + size) - excess


@step
def digamma(x: float) -> float:
    shift = 0.0
    while x < 20:
        shift, x = shift - 1 / x, x + 1
    r = 1 / (x * x)
    return shift + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


@step
def count(y: float, size: float, m: float, v: float) -> Tilted:
    """By Gauss-Hermite quadrature about the mode, in u = (eta - m) / sqrt(v). The derivative is by the size."""
    if not size > 0:
        return np.nan, 0.0, 0.0, 0.0, 0.0
    mode = (m + v * (y + 0.5) * math.log(y + 0.5)) / (1 + v * (y + 0.5))
    for _ in range(100):
        _, slope, curvature, _ = count_terms(y, size, mode)
        move = (m + v * slope - mode) / (1 + v * curvature)
        mode += min(max(move, -2.0), 2.0)
        if not abs(move) > 1e-9:
            break
    top, slope, curvature, _ = count_terms(y, size, mode)
    sd, width = math.sqrt(v), 1 / math.sqrt(1 + v * curvature)
    is_strong = v * curvature > 0.01  # then the moments of u keep their digits, and otherwise those of the slope do
    centre = (mode - m) / sd if is_strong else sd * slope
    total = first = second = by_size = 0.0
    for k in range(len(NODES)):
        away = width * NODES[k]
        height, its_slope, its_curvature, its_by_size = count_terms(y, size, mode + sd * away)
        weight = math.exp(LOG_WEIGHTS[k] + height - top - away * (centre + away / 2))
        if weight > 0:
            total, by_size = total + weight, by_size + weight * its_by_size
            first += weight * (away if is_strong else its_slope - slope)
            second += weight * (away * away if is_strong else (its_slope - slope) ** 2 - its_curvature)
    first, spread = first / total, second / total - (first / total) ** 2
    log_Z, by_size = top - centre * centre / 2 + np.log(width * total) - math.lgamma(y + 1), by_size / total
    if size < np.inf:
        log_Z += math.lgamma(y + size) - math.lgamma(size) - y * math.log(size)
        by_size += digamma(y + size) - digamma(size)
    if is_strong:
        return log_Z, (centre + first) / sd, (1 - spread) / v, by_size, 0.0
    return log_Z, slope + first, -spread, by_size, 0.0
