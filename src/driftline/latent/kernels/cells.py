"""What one outcome's cell says of its predictor, for a block of subjects side by side."""

from typing import NamedTuple

import numpy as np

from driftline._simd.buffer import Buffer
from driftline._simd.elementary import clip
from driftline._simd.lanes import in_lane, with_lane
from driftline._simd.matrix import Matrix, absolute, if_less, zeros
from driftline._simd.parts import step
from driftline.latent.kernels import tilted
from driftline.latent.kernels.tilted import GAUSSIAN, NEGATIVE_BINOMIAL, POISSON
from driftline.system import Array

KIND, FIRST, COUNT, CATEGORIES = range(4)
WEAKEST = 1e-7  # of a site's precision, beside that of its cavity


class Cells(NamedTuple):
    values: Array
    families: Array  # (m, 4): the kind; where its parameters begin among the further ones, and how many; its categories
    levels: Array  # (m, categories): their numbers; for a Gaussian outcome, its two limits
    tolerance: Array  # (1,): the change in a site, in posterior SDs, at which the sweeps end


class Shapes(NamedTuple):
    """The families' parameters, a cell for each, and their gradient."""

    value: Buffer
    gradient: Buffer


@step
def is_latent(cells: Cells, j: int, y: Matrix, seen: Matrix) -> Matrix:
    """1 or 0."""
    if cells.families[j, KIND] != GAUSSIAN:
        return seen
    return if_less(cells.levels[j, 0], y, if_less(y, cells.levels[j, 1], 0.0, seen), seen)


@step
def absorb(cells: Cells, j: int, y: Matrix, latent: Matrix, m: Matrix, v: Matrix, shapes: Shapes) -> tuple[Matrix, ...]:
    """log Z, alpha and beta (see `tilted`), in the lanes that are ``latent``. It adds to the shapes' gradient."""
    kind = cells.families[j, KIND]
    if kind >= POISSON:
        log_Z, alpha, beta = absorb_count(cells, j, y, latent, m, v, shapes)
    else:
        log_Z, alpha, beta = absorb_interval(cells, j, y, latent, m, v, shapes)
    weakest = WEAKEST / (v + (0.0 if kind == GAUSSIAN else 1.0))
    return log_Z, alpha, clip(beta, weakest, (1 - 1e-12) / v)


@step
def absorb_count(
    cells: Cells, j: int, y: Matrix, latent: Matrix, m: Matrix, v: Matrix, shapes: Shapes
) -> tuple[Matrix, ...]:
    at, has_size = cells.families[j, FIRST], cells.families[j, KIND] == NEGATIVE_BINOMIAL
    log_Z = alpha = beta = by_size = zeros(m)
    size = shapes.value[at] if has_size else zeros(m) + np.inf
    for i in range(m.lanes):
        if in_lane(latent, i) > 0:
            own = tilted.count(in_lane(y, i), in_lane(size, i), in_lane(m, i), in_lane(v, i))
            log_Z, alpha = with_lane(log_Z, i, own[0]), with_lane(alpha, i, own[1])
            beta, by_size = with_lane(beta, i, own[2]), with_lane(by_size, i, own[3])
    if has_size:
        shapes.gradient[at] += by_size
    return log_Z, alpha, beta


@step
def absorb_interval(
    cells: Cells, j: int, y: Matrix, latent: Matrix, m: Matrix, v: Matrix, shapes: Shapes
) -> tuple[Matrix, ...]:
    """A category lies between its two thresholds, and a censored value beyond its limit."""
    kind, first, thresholds = cells.families[j, KIND], cells.families[j, FIRST], cells.families[j, COUNT]
    category, lower, upper = zeros(m), zeros(m) - np.inf, zeros(m) + np.inf
    if kind == GAUSSIAN:
        floor, ceiling = cells.levels[j, 0], cells.levels[j, 1]
        lower, upper = if_less(floor, y, ceiling, lower), if_less(floor, y, upper, floor)
    for k in range(cells.families[j, CATEGORIES] - 1):
        threshold = shapes.value[first + k] if thresholds else zeros(m)
        category += if_less(cells.levels[j, k], y, 1.0, 0.0)
        lower, upper = if_less(k, category, threshold, lower), if_equal(category, k, threshold, upper)
    log_Z, alpha, beta, by_lower, by_upper = tilted.interval(lower, upper, m, v, kind)
    for k in range(thresholds):
        slope = if_equal(category, k, by_upper, if_equal(category, k + 1, by_lower, zeros(m)))
        shapes.gradient[first + k] += if_less(0.0, latent, slope, 0.0)
    return log_Z, alpha, beta


@step
def if_equal(whole_number: Matrix, k: int, then: Matrix, otherwise: Matrix) -> Matrix:
    return if_less(absolute(whole_number - k), 0.5, then, otherwise)
