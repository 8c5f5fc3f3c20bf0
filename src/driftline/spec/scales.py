"""Typical sizes of the outcomes and of time, from which coordinates, starts and default priors take their units."""

from functools import cached_property

import numpy as np

from driftline.data.clock import largest_step
from driftline.data.frames import require_ordinary_size
from driftline.errors import DataError
from driftline.system import Array, Panel


def root_mean_square(matrix: Array) -> Array:
    """Of each column; 1 for a column of zeros."""
    size = np.sqrt((matrix**2).mean(axis=0))
    return np.where(size > 0, size, 1.0)


def least_squares(X: Array, y: Array) -> Array:
    size = root_mean_square(X)
    return np.linalg.lstsq(X / size, y, rcond=1e-11)[0] / size


class Scales:
    """Where the data have no size to offer, as in a frame that is only a design to simulate from, it is 1."""

    def __init__(self, panel: Panel, outcomes: list[str]) -> None:
        self.panel, self.outcomes = panel, outcomes
        m = len(outcomes)
        self.residuals = np.full(panel.y.shape, np.nan)  # from the least-squares fit of the mean
        self.sd, self.spread, self.level = np.ones(m), np.ones(m), np.zeros(m)
        self.informative = np.zeros(m, bool)
        for j in np.flatnonzero(panel.seen.any(axis=0)):
            X, y = panel.X[panel.seen[:, j]], panel.y[panel.seen[:, j], j]
            require_ordinary_size(y, f"The outcome {outcomes[j]!r}")
            residuals = self.residuals[panel.seen[:, j], j] = y - X @ least_squares(X, y)
            sd = np.sqrt(np.mean(residuals**2))
            self.informative[j] = sd > 1e-13 * np.abs(y).max() and np.ptp(y) > 0
            if self.informative[j]:
                self.sd[j], self.spread[j], self.level[j] = sd, max(sd, y.std()), y.mean()

        observed = panel.seen.any(axis=1)
        time, subject = panel.time[observed], panel.subject[observed]
        self.gaps = np.diff(time)[(np.diff(subject) == 0) & (np.diff(time) > 0)]
        self.gap = float(np.median(self.gaps)) if len(self.gaps) else 1.0
        require_ordinary_size(self.gap, "The typical gap in time")
        self.span = max(float(self.gaps.sum() / panel.n_subjects), self.gap)
        self.rate = (self.gap / self.span) ** (1 / 6) / self.gap  # a typical one: longer series can show slower

    def require_information(self) -> None:
        for j in np.flatnonzero(~self.informative):
            y = self.panel.y[self.panel.seen[:, j], j]
            fault = "has no observed value" if len(y) == 0 else "is constant" if np.ptp(y) == 0 else None
            raise DataError(
                f"The outcome {self.outcomes[j]!r} {fault or 'is fitted exactly by the terms of the mean'}, "
                "so there is no variation to model."
            )

    @cached_property
    def regular_gap(self) -> float | None:
        """The step of a grid that all gaps lie on, unless it is far below the shortest, as mere rounding is."""
        if len(self.gaps) == 0:
            return None
        step = largest_step(self.gaps, np.abs(self.panel.time).max())
        return step if step and self.gaps.min() < 4.5 * step else None

    @cached_property
    def roughness(self) -> Array:
        """The share of each outcome's residual variance that is new at each of a subject's occasions."""
        shares = np.ones(len(self.outcomes))
        for j, seen in enumerate(self.panel.seen.T):
            changes = np.diff(self.residuals[seen, j])[np.diff(self.panel.subject[seen]) == 0]
            if changes.any():
                shares[j] = min(np.mean(changes**2) / 2 / self.sd[j] ** 2, 1.0)
        return shares

    def random_rates(self, rng: np.random.Generator, n: int) -> Array:
        """Rates of decay, from one that leaves little across the shorter gaps to one that outlasts a series."""
        short = np.quantile(self.gaps[:10_000], 0.1) if len(self.gaps) else self.gap
        return np.exp(rng.uniform(np.log(0.5 / self.span), np.log(2 / short), n))

    def random_roots(self, rng: np.random.Generator, n: int, step: float | None = None) -> Array:
        """Stable roots in continuous time: decays, and as often as not a pair that oscillates.

        It turns by at most half a cycle per ``step``, or per step of the data's own grid.
        """
        roots = -self.random_rates(rng, n).astype(complex)
        if n > 1 and rng.random() < 0.5:
            fastest = np.pi / (step or self.regular_gap or self.gap / 3)
            turn = (
                fastest * rng.random() if rng.random() < 0.5 else np.exp(rng.uniform(*np.log([1 / self.span, fastest])))
            )
            roots[:2] = roots[0] + np.array([1j, -1j]) * turn
        return roots

    def persistence(self, j: int) -> tuple[float, float]:
        """The correlation between an outcome's successive residuals, and the typical time between them."""
        seen = self.panel.seen[:, j]
        values, gaps = self.residuals[seen, j], np.diff(self.panel.time[seen])
        pair = (np.diff(self.panel.subject[seen]) == 0) & (gaps > 0)
        before, after = values[:-1][pair], values[1:][pair]
        if not before.any() or not after.any():
            return 0.0, self.gap
        correlation = before @ after / np.linalg.norm(before) / np.linalg.norm(after)
        return float(correlation * len(before) / (len(before) + 1)), float(np.median(gaps[pair]))
