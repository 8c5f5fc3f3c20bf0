"""Bins for a histogram that sets ratings or counts against continuous simulations."""

from typing import NamedTuple

import numpy as np

from driftline.system import Array

MOST_COARSE = 30  # the number of values up to which a scale's steps show in a figure


class Scale(NamedTuple):
    """The values that an outcome takes again and again. ``step`` is their spacing, or 0 if that is uneven."""

    values: Array
    step: float

    @classmethod
    def of(cls, y: Array) -> "Scale | None":
        """None for a continuous outcome. A few values off the scale, such as imputed ones, do not count."""
        if np.ptp(y) == 0:
            return None
        _, first, counts = np.unique(np.round((y - y.min()) / np.ptp(y), 6), return_index=True, return_counts=True)
        distinct = y[first]
        if counts[counts > 1].sum() < 0.75 * len(y) or (counts > 1).sum() < 2:
            return None
        for least in (1, max(2, 0.01 * len(y)), 0.05 * len(y)):
            values = distinct[counts >= least]
            step = _spacing(values)
            if step and _on_grid(y, values[0], step).mean() >= 0.9:
                return cls(values, step)
        return cls(distinct[counts > 1], 0.0)

    @property
    def is_coarse(self) -> bool:
        return bool(np.ptp(self.values) / self.step < MOST_COARSE if self.step else len(self.values) <= MOST_COARSE)

    @property
    def cuts(self) -> Array:
        """Halfway between the values, and as far again beyond the ends."""
        middles = (self.values[1:] + self.values[:-1]) / 2
        return np.r_[2 * self.values[0] - middles[0], middles, 2 * self.values[-1] - middles[-1]]

    def rounded(self, y: Array) -> Array:
        """To the nearest value. Nothing is clipped: what a model puts beyond the scale's ends stays there."""
        if self.step:
            return self.values[0] + self.step * np.rint((y - self.values[0]) / self.step)
        nearest = self.values[np.searchsorted(self.cuts[1:-1], y)]
        return np.where((y < self.cuts[0]) | (y > self.cuts[-1]), y, nearest)


def _spacing(values: Array) -> float:
    """The step of a grid that holds them all, or 0. Means of items may have been saved as 3.33 and 3.67."""
    gaps = np.diff(values)
    if not len(gaps):
        return 0.0
    step = np.ptp(values) / np.rint(gaps / np.median(gaps[gaps < 1.5 * gaps.min()])).sum()
    neighbours = np.mean(gaps < 1.5 * step)
    return float(step) if neighbours >= 0.5 and _on_grid(values, values[0], step).all() else 0.0


def _on_grid(y: Array, origin: float, step: float) -> Array:
    steps = (y - origin) / step
    return np.abs(steps - np.rint(steps)) < 0.1


def edges(scale: Scale | None, low: float, high: float, bins: int) -> Array:
    """About so many bins from ``low`` to ``high``. On a scale, each holds whole values and what rounds to them."""
    even = np.linspace(low, high, bins + 1)
    if scale is None:
        return even
    if scale.step:
        first, last = np.rint((np.array([low, high]) - scale.values[0]) / scale.step)
        each = max(np.rint((last - first + 1) / bins), 1.0)
        return scale.values[0] + scale.step * (first - 0.5 + each * np.arange(np.ceil((last - first + 1) / each) + 1))
    cuts = scale.cuts
    if len(cuts) > bins + 1:
        cuts = np.unique(cuts[np.r_[0, np.abs(cuts[:, None] - even).argmin(axis=0), -1]])
    return np.unique(np.r_[min(low, cuts[0]), cuts, max(high, cuts[-1])])
