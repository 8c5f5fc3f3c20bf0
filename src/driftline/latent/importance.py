"""The ratio of the exact likelihood to that of expectation propagation, by importance sampling.

Predictors are drawn one cell at a time from the last, each given the draws after it and the sites before it (de Jong &
Shephard 1995). Where the cell says that a normal variable lies in an interval, as with the probit link or censoring,
that variable is drawn from the interval itself (as in the GHK simulator), so that no draw is wasted. The estimate is
a smooth function of the parameters, for the same random numbers.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from driftline import quadrature
from driftline._simd.lanes import LANES
from driftline.families import COUNTS, Family
from driftline.latent.engine import LatentEngine, kind_of
from driftline.latent.kernels.drawing import EXACT, MISSING, Filtered, Plan, importance_sampler
from driftline.system import Array

SHORT = 5  # draws per subject, up to which the points are spread evenly
BLOCK = 48  # latent cells. In longer series a block's weights count beside those of the next block alone
FEWEST_DRAWS = 32
FEWEST_NODES = 11  # per dimension. A coarser grid leaves out the tails, which its repeats do not show
MOST_AT_ONCE, MOST_WORK = 4_000_000, 30_000_000  # latent cells times draws: for one estimate, and for all


class Importance:
    """A fixed set of random numbers for the latent cells of an engine's panel. ``draws`` is a power of 2, from 8."""

    def __init__(self, engine: LatentEngine, draws: int, rng: np.random.Generator) -> None:
        self.engine, panel = engine, engine.panel
        row, outcome = np.nonzero(engine.is_latent)
        owner, number = panel.subject[row], np.where(panel.seen, EXACT, MISSING)
        number[row, outcome] = np.arange(len(row))
        # Nothing is drawn after a subject's first cell, so it needs no draw itself if its probability has a formula.
        earliest, has_formula = np.searchsorted(owner, owner), [each.name not in COUNTS for each in engine.families]
        dimension = np.arange(len(owner)) - earliest - np.take(has_formula, outcome[earliest])
        if (most := int(dimension.max(initial=0)) + 1) <= SHORT:
            rule, rows_per_block = _even_points(panel.n_subjects, most, draws, rng), len(panel.y)
            z, log_weight = rule.z[owner, :, dimension], rule.log_weight
        else:
            half = rng.standard_normal((len(owner), draws // 2))
            z, log_weight = np.hstack([half, -half]), np.zeros((panel.n_subjects, draws))
            rows_per_block = max(8, round(BLOCK * len(panel.y) / len(owner)))
        kinds = np.array([kind_of(each) for each in engine.families])
        self.plan = Plan(panel.start, rows_per_block, kinds, number, (dimension >= 0) * 1, z, log_weight)

    def log_ratio(self, systems: Array) -> Array:
        """For each subject; 0 where the likelihood is."""
        engine, panel, sites = self.engine, self.engine.panel, self.engine.sites(systems)
        said = np.zeros((*panel.y.shape, 2))
        for j, (family, shape) in enumerate(zip(engine.families, engine.split(systems)[1], strict=True)):
            at = engine.is_latent[:, j]
            said[at, j, 0], said[at, j, 1] = _said(family, panel.y[at, j], shape[panel.subject[at]])
        filtered = Filtered(said, sites.last, sites.c, sites.K, sites.v, sites.s, sites.F)
        result = importance_sampler(tuple(self.plan), tuple(map(np.ascontiguousarray, filtered)))
        with np.errstate(all="ignore"):
            result -= np.bincount(panel.subject, sites.added.sum(axis=1), len(result))
        return np.where(np.isfinite(sites.loglik), result, 0.0)


def _even_points(subjects: int, dimensions: int, draws: int, rng: np.random.Generator) -> quadrature.Rule:
    """With weights of mean 1 under the normal density, and some of weight 0 to fill the last SIMD vector."""
    is_grid = not quadrature.is_random(dimensions) and draws >= FEWEST_NODES**dimensions
    z, log_weight = (quadrature.shifted_grid if is_grid else quadrature.quasi_random)(subjects, dimensions, draws, rng)
    spare = -z.shape[1] % LANES
    log_weight = log_weight - 0.5 * (z**2).sum(axis=-1) + np.log(z.shape[1] + spare)
    return quadrature.Rule(
        np.pad(z, [(0, 0), (0, spare), (0, 0)]), np.pad(log_weight, [(0, 0), (0, spare)], constant_values=-np.inf)
    )


def _said(family: Family, y: Array, shape: Array) -> tuple[Any, Any]:
    """See `Filtered`."""
    if family.name in COUNTS:
        return y, shape[:, 0] if family.n_parameters else np.inf
    return family.bounds(y, shape)


class Correction(NamedTuple):
    """What the exact log-likelihood has beyond that of expectation propagation."""

    by_subject: Array
    se: float  # of their weighted sum
    draws: int  # with which one estimate of that sum has the error ``se_of_one``
    se_of_one: float


def correction(engine: LatentEngine, systems: Array, weight: Array | None = None, aim: float = 0.01) -> Correction:
    """From independent estimates with ever more draws, until the error is below ``aim`` or the work is too much."""
    weight = np.ones(engine.panel.n_subjects) if weight is None else weight
    rng, cells, draws = np.random.default_rng(0), max(int(engine.is_latent.sum()), 1), FEWEST_DRAWS
    while True:
        is_last = 4 * draws * cells > MOST_AT_ONCE
        repeats = int(np.clip(MOST_WORK // (draws * cells), 4, 32)) if is_last else 4
        each = np.array([Importance(engine, draws, rng).log_ratio(systems) for _ in range(repeats)])
        se_of_one = float(np.sqrt(each.var(axis=0, ddof=1) @ weight**2))
        # With few subjects, so few estimates say little of their spread: then aim lower.
        if is_last or se_of_one / np.sqrt(repeats) < aim / (1 + 2 / len(weight)):
            return Correction(
                special.logsumexp(each, axis=0) - np.log(repeats), se_of_one / repeats**0.5, draws, se_of_one
            )
        draws *= 4


def draws_for(error: float, engine: LatentEngine, found: Correction, most_work: float) -> int:
    """The power of 2 with which one estimate has about this error, as far as that can be afforded."""
    wanted, affordable = (
        found.draws * max((found.se_of_one / error) ** 2, 0.5),
        most_work / max(engine.is_latent.sum(), 1),
    )
    return quadrature.power_of_two(max(min(2 * wanted, affordable), FEWEST_DRAWS))
