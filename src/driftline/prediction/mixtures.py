"""Averages over a result's draws."""

from collections.abc import Callable
from typing import Any

import numpy as np

from driftline.errors import warn
from driftline.spec.result import Result
from driftline.spec.specification import Specification
from driftline.system import Array


def mixture(result: Result, model: Specification, moments: Callable[[Array], tuple[Array, Any]]) -> tuple[Array, Array]:
    """The mean and variance over the result's values, by Welford's recursion.

    A new subject may be drawn with unstable dynamics. The model gives those no density, so they have no weight.
    """
    mean = between = within = count = np.zeros(())
    total = 0
    for values in result.value_draws(model):
        each, variance = moments(values)
        defined = np.isfinite(each + variance)
        count, total = count + defined, total + 1
        change = np.where(defined, each - mean, 0.0)
        step = change / count.clip(1)
        mean, between = mean + step, between + change * (change - step)
        within = within + np.where(defined, variance, 0.0)
    if (fewest := count.min(initial=total, where=count > 0)) < total:
        warn([f"The dynamics are stable in {fewest:.0f} of {total} draws of a new subject; the result is for those."])
    count = np.where(count > 0, count, np.nan)
    return np.where(count > 0, mean, np.nan), (between + within) / count
