"""The ratio of the exact likelihood to that of expectation propagation, by importance sampling.

Predictors are drawn one cell at a time from the last, each given the draws after it and the sites before it (de Jong &
Shephard 1995). Where the cell says that a normal variable lies in an interval, as with the probit link or censoring,
that variable is drawn from the interval itself (as in the GHK simulator), so that no draw is wasted. The estimate is
a smooth function of the parameters, for the same random numbers.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from driftline import quadrature
from driftline.families import COUNTS, LOGISTIC_SHARES, LOGISTIC_VARIANCES
from driftline.latent.engine import LatentEngine, Sites
from driftline.latent.kernels.propagation import KNOWN, PSEUDO, VARIANCE
from driftline.system import Array

SHORT = 5  # draws per subject, up to which the points are spread evenly
BLOCK = 48  # latent cells. In longer series a block's weights count beside those of the next block alone
FEWEST_DRAWS = 32
FEWEST_NODES = 11  # per dimension. A coarser grid leaves out the tails, which its repeats do not show
MOST_AT_ONCE, MOST_WORK = 4_000_000, 30_000_000  # latent cells times draws: for one estimate, and for all


class Importance:
    """A fixed set of random numbers for the latent cells of an engine's panel. ``draws`` is a power of 2."""

    def __init__(self, engine: LatentEngine, draws: int, rng: np.random.Generator) -> None:
        self.engine, self.draws, panel = engine, draws, engine.panel
        row, outcome = np.nonzero(engine.is_latent)
        owner = panel.subject[row]
        self.number = np.cumsum(engine.is_latent).reshape(panel.y.shape) - 1
        self.rows_per_block = max(8, round(BLOCK * len(panel.y) / max(len(owner), 1)))
        # Nothing is drawn after a subject's first cell, so it needs no draw itself if its probability has a formula.
        earliest, has_formula = np.searchsorted(owner, owner), [each.name not in COUNTS for each in engine.families]
        dimension = np.arange(len(owner)) - earliest - np.take(has_formula, outcome[earliest])
        self.is_drawn = dimension >= 0
        if (most := int(dimension.max(initial=0)) + 1) <= SHORT:
            is_grid = not quadrature.is_random(most) and draws >= FEWEST_NODES**most
            points = quadrature.shifted_grid if is_grid else quadrature.quasi_random
            rule = points(panel.n_subjects, most, draws, rng)
            self.z = rule.z[owner, :, dimension]
            self.draws, self.rows_per_block = rule.z.shape[1], len(panel.y)
            self.log_weight = rule.log_weight - 0.5 * (rule.z**2).sum(axis=-1) + np.log(self.draws)
        else:
            half = rng.standard_normal((len(owner), draws // 2))
            self.z, self.log_weight = np.hstack([half, -half]), np.zeros((panel.n_subjects, draws))

    def log_ratio(self, systems: Array) -> Array:
        """For each subject; 0 where the likelihood is."""
        engine, panel, sites = self.engine, self.engine.panel, self.engine.sites(systems)
        length, shapes, n = np.diff(panel.start), engine.split(systems)[1], sites.F.shape[1]
        order = np.argsort(-length, kind="stable")  # so that the subjects who have a row t come first
        r, N = np.zeros((len(order), self.draws, n)), np.zeros((len(order), n, n))
        block, later, result = self.log_weight[order], np.zeros((len(order), self.draws)), np.zeros(len(order))
        with np.errstate(all="ignore"):
            for t in range(length.max() - 1, -1, -1):
                rows = panel.start[order[: np.count_nonzero(length > t)]] + t
                for j in reversed(range(panel.y.shape[1])):
                    if (own := np.flatnonzero(panel.seen[rows, j])).size:
                        r[own], N[own], gain = self._cell(sites, rows[own], j, shapes[j][order[own]], r[own], N[own])
                        block[own] += gain
                F, k = sites.F[rows], len(rows)
                r[:k], N[:k] = r[:k] @ F, F.mT @ N[:k] @ F
                if t % self.rows_per_block == 0:
                    result += special.logsumexp(block + later, axis=1) - special.logsumexp(later, axis=1)
                    block, later = np.zeros(block.shape), block
        return np.where(np.isfinite(sites.loglik), result[np.argsort(order)], 0.0)

    def _cell(self, sites: Sites, rows: Array, j: int, shape: Array, r: Array, N: Array) -> tuple[Array, Array, Array]:
        """One step of the smoother, with a draw in place of the site. Returns r, N, and the draws' log weights."""
        c, K, s = sites.c[rows, j], sites.K[rows, j], sites.s[rows, j, None]
        NK = np.matvec(N, K)
        later = (K * NK).sum(axis=1, keepdims=True)
        e, D = sites.v[rows, j, None] / s - np.matvec(r, K), 1 / s + later
        alpha, beta, gain = e.copy(), D.copy(), np.zeros(e.shape)
        if (at := self.engine.is_latent[rows, j]).any():
            site = sites.last[rows[at], j]
            R, pseudo = site[:, KNOWN, None], site[:, PSEUDO, None]
            v = ((s[at] - R) / s[at] - R * later[at]) / D[at]
            v = np.where(v > 1e-7 * site[:, VARIANCE, None] + 1e-14 * R, v, 0.0)  # or the later draws have fixed it
            alpha[at], beta[at], gain[at] = self._draw(rows[at], j, shape[at], pseudo - e[at] / D[at], v, pseudo, R)
            gain[at] -= sites.added[rows[at], j, None]
        through = NK / D
        g = c - through
        r = r + e[:, :, None] * through[:, None] + alpha[:, :, None] * g[:, None]
        return r, N - through[:, :, None] * NK[:, None] + beta[:, :, None] * g[:, :, None] * g[:, None], gain

    def _draw(
        self, rows: Array, j: int, shape: Array, m: Array, v: Array, pseudo: Array, R: Array
    ) -> tuple[Array, ...]:
        """alpha and beta of a draw, for a predictor that is Normal(m, v); and the log of the cell over its site."""
        family, y, z = self.engine.families[j], self.engine.panel.y[rows, j], self.z[self.number[rows, j]]
        if family.link == "probit" or not family.is_discrete:
            variance = v + (1.0 if family.is_discrete else 1e-300)
            lower, upper = ((bound[:, None] - m) / np.sqrt(variance) for bound in family.bounds(y, shape))
            drawn, log_probability = _truncated(lower, upper, z)
            precision = np.where(variance > 1e-300, 1 / variance, 0.0)
            return drawn * np.sqrt(precision), precision, log_probability - _log_normal(pseudo - m, v + R)
        eta = m + v / (v + R) * (pseudo - m) + np.sqrt(v * R / (v + R)) * z
        gain = family.log_probability(y, eta, shape) - _log_normal(pseudo - eta, R)
        if (at := ~self.is_drawn[self.number[rows, j]]).any():
            lower, upper = (bound[:, None] - m[at] for bound in family.bounds(y[at], shape[at]))
            parts = zip(LOGISTIC_SHARES, np.sqrt(np.add.outer(LOGISTIC_VARIANCES, v[at])), strict=True)
            probability = sum(share * np.abs(np.subtract(*_tails(lower / sd, upper / sd)[1:])) for share, sd in parts)
            gain[at] = np.log(probability) - _log_normal(pseudo - m, v + R)[at]
        precision = np.where(v > 0, 1 / v, 0.0)
        return (eta - m) * precision, precision, gain


def _tails(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """A sign, and the normal distribution function at the bounds times it: the nearer tail keeps its digits."""
    side = np.where(lower + upper > 0, -1.0, 1.0)
    return side, special.ndtr(side * lower), special.ndtr(side * upper)


def _truncated(lower: Array, upper: Array, z: Array) -> tuple[Array, Array]:
    """The standard normal variable between two bounds that has the quantile of z, and the log of their probability."""
    side, below, above = _tails(lower, upper)
    share = below + special.ndtr(z) * (above - below)
    return side * special.ndtri(share.clip(1e-300, 1 - 1e-16)), np.log(np.abs(above - below))


def _log_normal(error: Array, variance: Array) -> Array:
    return -0.5 * (np.log(2 * np.pi * variance) + error**2 / variance)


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
