"""The distributions that an outcome may have, given its linear predictor eta.

``shape`` holds a family's own parameters along its last axis: the thresholds, or the dispersion.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from driftline.system import Array

COUNTS = ("poisson", "negative_binomial")
NAMES = ("gaussian", "bernoulli", "ordinal", *COUNTS)
LINKS = ("logit", "probit")

# The logistic distribution as a mixture of normal ones (after Monahan & Stefanski 1992), fitted to within 2e-6
LOGISTIC_SHARES = np.array([0.0626683564, 0.3411292149, 0.4131882195, 0.1674082927, 0.0156059165])
LOGISTIC_VARIANCES = np.array([0.85176646, 1.69399629, 3.3265467, 6.49127291, 12.64924705])


@dataclass(frozen=True)
class Family:
    """``levels`` are the numbers that stand for the categories of a rating, and ``labels`` what the data call them."""

    name: str = "gaussian"
    link: str | None = None
    limits: tuple[float, float] = (-np.inf, np.inf)
    levels: tuple[float, ...] = ()
    labels: tuple[Any, ...] = ()

    @property
    def is_plain(self) -> bool:
        """Whether the outcome is its predictor itself: Gaussian, and not censored."""
        return self == Family()

    @property
    def is_discrete(self) -> bool:
        return self.name != "gaussian"

    @property
    def link_variance(self) -> float:
        """That of the error which the link of a rating or a yes/no item adds to the predictor."""
        return {"logit": np.pi**2 / 3, "probit": 1.0, None: 0.0}[self.link]

    @property
    def n_parameters(self) -> int:
        return {"ordinal": len(self.levels) - 1, "negative_binomial": 1}.get(self.name, 0)

    def __str__(self) -> str:
        if self.levels:
            return f"{self.name} ({self.link}) in {', '.join(map(str, self.labels))}"
        ends = " and ".join(f"{limit:g}" for limit in self.limits if np.isfinite(limit))
        return f"censored at {ends}" if ends else self.name.replace("_", " ")

    def is_latent(self, y: Array) -> Array:
        """Which values do not give their predictor exactly."""
        return ~np.isnan(y) if self.is_discrete else (y <= self.limits[0]) | (y >= self.limits[1])

    def _cuts(self, shape: Array) -> Array:
        """With both infinite ends."""
        inner = shape if self.name == "ordinal" else np.zeros((*shape.shape[:-1], 1))
        return np.pad(inner, [(0, 0)] * (inner.ndim - 1) + [(1, 1)], constant_values=(-np.inf, np.inf))

    def bounds(self, y: Array, shape: Array) -> tuple[Array, Array]:
        """Where eta and the link's error lie, for categories or censored values y. ``shape`` has a row for each."""
        if not self.levels:
            low, high = self.limits
            return np.where(y <= low, -np.inf, high), np.where(y <= low, low, np.inf)
        cuts, category = self._cuts(shape), np.searchsorted(self.levels, y)
        return cuts[np.arange(len(y)), category], cuts[np.arange(len(y)), category + 1]

    def draw(self, eta: Array, shape: Array, rng: np.random.Generator) -> Array:
        """NaN where eta is."""
        if not self.is_discrete:
            return eta.clip(*self.limits)
        if self.levels:
            response = eta + (rng.logistic if self.link == "logit" else rng.normal)(size=len(eta))
            y = np.array(self.levels)[(self._cuts(shape)[:, 1:-1] < response[:, None]).sum(axis=1)]
        else:
            rate = np.exp(np.nan_to_num(eta).clip(max=35))
            if self.name == "negative_binomial":
                size = np.nan_to_num(shape[:, 0], nan=1.0)
                rate = rate * rng.gamma(size) / size
            y = rng.poisson(rate.clip(max=1e18))
        return np.where(np.isfinite(eta) & np.isfinite(shape).all(axis=1), y, np.nan)

    # Where eta is Normal(mean, variance)

    def probabilities(self, mean: Array, variance: Array, shape: Array) -> Array:
        """(values, categories); for a censored outcome, those of the floor and of the ceiling."""
        if not self.levels:
            return special.ndtr(
                np.column_stack([self.limits[0] - mean, mean - self.limits[1]]) / np.sqrt(variance)[:, None]
            )
        shares, noises = (LOGISTIC_SHARES, LOGISTIC_VARIANCES) if self.link == "logit" else (np.ones(1), np.ones(1))
        z = (self._cuts(shape) - mean[:, None])[..., None] / np.sqrt(variance[:, None, None] + noises)
        return np.diff(special.ndtr(z) @ shares, axis=1)

    def moments(self, mean: Array, variance: Array, shape: Array) -> tuple[Array, Array]:
        """The outcome's mean and variance."""
        if self.levels:
            shares, levels = self.probabilities(mean, variance, shape), np.array(self.levels)
            return shares @ levels, (shares * (levels - (shares @ levels)[:, None]) ** 2).sum(axis=1)
        if self.is_discrete:
            rate, excess = np.exp(mean + variance / 2), 1 / shape[:, 0] if self.n_parameters else 0.0
            return rate, rate + rate**2 * (np.exp(variance) * (1 + excess) - 1)
        sd = np.sqrt(variance) + 1e-300
        a, b = (((limit - mean) / sd).clip(-40, 40) for limit in self.limits)
        below, above, bend_a, bend_b = special.ndtr(a), special.ndtr(-b), _density(a), _density(b)
        first = a * below + b * above + bend_a - bend_b
        second = a * a * below + b * b * above + 1 - below - above + a * bend_a - b * bend_b
        return (mean + sd * first).clip(*self.limits), variance * (second - first**2).clip(0)

    def cdf(self, y: Array, mean: Array, variance: Array, shape: Array) -> tuple[Array, Array]:
        """The probabilities of a value below y, and of one that is no greater."""
        if self.levels:
            cumulative = np.pad(self.probabilities(mean, variance, shape).cumsum(axis=1), [(0, 0), (1, 0)])
            rows, category = np.arange(len(y)), np.searchsorted(self.levels, y)
            return cumulative[rows, category], cumulative[rows, category + 1]
        if not self.is_discrete:
            below = special.ndtr((y - mean) / np.sqrt(variance))
            return np.where(y <= self.limits[0], 0.0, below), np.where(y >= self.limits[1], 1.0, below)
        return self._at_most(y - 1, mean, variance, shape), self._at_most(y, mean, variance, shape)

    def _at_most(self, y: Array, mean: Array, variance: Array, shape: Array) -> Array:
        """By the midpoint rule on normal quantiles, which is never off by more than half of one's share."""
        eta = mean[:, None] + np.sqrt(variance)[:, None] * special.ndtri((np.arange(256) + 0.5) / 256)
        count = y.clip(0)[:, None]
        if self.name == "poisson":
            each = special.pdtr(count, np.exp(eta))
        else:
            each = special.betainc(shape, count + 1, special.expit(np.log(shape) - eta))
        return np.where(y < 0, 0.0, each.mean(axis=1))

    def quantile(self, share: float, mean: Array, variance: Array, shape: Array) -> Array:
        """The least value that at least this share of the outcomes do not exceed. Not for categories."""
        if not self.is_discrete:
            return (mean + special.ndtri(share) * np.sqrt(variance)).clip(*self.limits)
        centre, spread = self.moments(mean, variance, shape)
        low, high = np.full(len(mean), -1.0), np.ceil(centre + np.sqrt(spread / (1 - share))).clip(max=1e15)
        while (high - low > 1).any():
            middle = np.floor((low + high) / 2)
            reached = self._at_most(middle, mean, variance, shape) >= share
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high


def _density(z: Array) -> Array:
    return np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
