"""The probability Z of one value when its predictor is Normal(m, v), and what the value says of that predictor.

Each function returns log Z, alpha = d log Z / dm and beta = -d alpha / dm, and then the derivatives of log Z with
respect to the family's parameters. Given the value, the predictor is about Normal(m + v alpha, v - v^2 beta).
"""

import math

import numpy as np
from scipy import special

from driftline._simd.buffer import view
from driftline._simd.elementary import clip, exp, log, log1p, normal
from driftline._simd.lanes import LANES, in_lane, one_cell, sum_like, widen
from driftline._simd.matrix import Matrix, absolute, if_less, largest, sqrt, zeros
from driftline._simd.parts import loop, step
from driftline.families import LOGISTIC_SHARES, LOGISTIC_VARIANCES

KINDS = ("gaussian", "probit", "logit", "poisson", "negative_binomial")
GAUSSIAN, PROBIT, LOGIT, POISSON, NEGATIVE_BINOMIAL = range(len(KINDS))
NODES, _WEIGHTS = (np.ascontiguousarray(each) for each in special.roots_hermitenorm(3 * LANES))
LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) + NODES**2 / 2


@step
def nearer_side(lower: Matrix, upper: Matrix) -> Matrix:
    """The sign that puts an interval mostly below 0, where the normal distribution function keeps its digits."""
    return if_less(0.0, lower + upper, -1.0, 1.0)


@step
def interval(lower: Matrix, upper: Matrix, m: Matrix, v: Matrix, kind: int) -> tuple[Matrix, ...]:
    """The predictor, with the link's error if there is one, lies between two bounds. Derivatives are by the bounds."""
    side = nearer_side(lower - m, upper - m)
    Z = by_lower = by_upper = bend = zeros(m)
    for k in range(len(LOGISTIC_SHARES) if kind == LOGIT else 1):
        share = LOGISTIC_SHARES[k] if kind == LOGIT else 1.0
        scale = 1.0 / sqrt(v + (LOGISTIC_VARIANCES[k] if kind == LOGIT else 1.0 if kind == PROBIT else 0.0))
        below, above = normal(side * (lower - m) * scale), normal(side * (upper - m) * scale)
        Z += share * side * (above[0] - below[0])
        by_lower, by_upper = by_lower - share * scale * below[1], by_upper + share * scale * above[1]
        bend += share * scale * scale * side * (above[2] - below[2])
    by_lower, by_upper, bend = by_lower * (1.0 / Z), by_upper * (1.0 / Z), bend * (1.0 / Z)
    alpha = 0.0 - by_lower - by_upper
    return log(Z), alpha, alpha * alpha + bend, by_lower, by_upper


@step
def count_terms(y: float, size: float, eta: Matrix) -> tuple[Matrix, ...]:
    """The part of the log probability that has eta; its slope and curvature; and its derivative by the size.

    An infinite size is Poisson's distribution, and any other the negative binomial.
    """
    rate = exp(eta)
    if size == np.inf:
        return y * eta - rate, y - rate, rate, zeros(eta)
    share, excess = rate / (rate + size), log1p(rate / size)
    curvature = (y + size) * share * (1.0 - share)
    return y * eta - (y + size) * excess, y - (y + size) * share, curvature, (rate - y) / (rate + size) - excess


@step
def count_constant(y: float, size: float) -> float:
    """The rest of the log probability."""
    if size == np.inf:
        return -math.lgamma(y + 1)
    return math.lgamma(y + size) - math.lgamma(size) - y * math.log(size) - math.lgamma(y + 1)


@step
def digamma(x: float) -> float:
    shift = 0.0
    while x < 20:
        shift, x = shift - 1 / x, x + 1
    r = 1 / (x * x)
    return shift + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


@step
def count_mode(y: float, size: float, m: float, v: float) -> tuple[float, float, float, float]:
    """By Newton's method; with the first three of `count_terms` there."""
    mode = one_cell() + (m + v * (y + 0.5) * math.log(y + 0.5)) / (1 + v * (y + 0.5))
    for _ in range(100):
        top, slope, curvature, _ = count_terms(y, size, mode)
        move = (m + v * slope - mode) / (1.0 + v * curvature)
        if not largest(absolute(move)) > 1e-9:
            break
        mode += clip(move, -2.0, 2.0)
    return in_lane(mode, 0), in_lane(top, 0), in_lane(slope, 0), in_lane(curvature, 0)


@loop
def count(y: float, size: float, m: float, v: float) -> tuple[float, float, float, float]:
    """By Gauss-Hermite quadrature about the mode, in u = (eta - m) / sqrt(v). The lanes hold nodes, not subjects."""
    if not size > 0:
        return np.nan, 0.0, 0.0, 0.0
    mode, top, slope, curvature = count_mode(y, size, m, v)
    sd, width = math.sqrt(v), 1 / math.sqrt(1 + v * curvature)
    is_strong = v * curvature > 0.01  # then the moments of u keep their digits, and otherwise those of the slope do
    centre = (mode - m) / sd if is_strong else sd * slope
    weights = firsts = seconds = by_sizes = widen(one_cell())
    for k in range(len(NODES) // LANES):
        away = width * view(weights, NODES, 0)[k]
        height, its_slope, its_curvature, its_by_size = count_terms(y, size, mode + sd * away)
        weight = exp(view(weights, LOG_WEIGHTS, 0)[k] + height - top - away * (centre + 0.5 * away))
        term = away if is_strong else its_slope - slope
        weights += if_less(0.0, weight, weight, 0.0)
        firsts += if_less(0.0, weight, weight * term, 0.0)
        seconds += if_less(0.0, weight, weight * (term * term if is_strong else term * term - its_curvature), 0.0)
        by_sizes += if_less(0.0, weight, weight * its_by_size, 0.0)
    total = lane_sum(weights)
    first, by_size = lane_sum(firsts) / total, lane_sum(by_sizes) / total
    spread = lane_sum(seconds) / total - first * first
    log_Z = top - centre * centre / 2 + np.log(width * total) + count_constant(y, size)
    if size < np.inf:
        by_size += digamma(y + size) - digamma(size)
    if is_strong:
        return log_Z, (centre + first) / sd, (1 - spread) / v, by_size
    return log_Z, slope + first, -spread, by_size


@step
def lane_sum(cell: Matrix) -> float:
    return in_lane(sum_like(one_cell(), cell), 0)
