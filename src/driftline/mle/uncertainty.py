"""Standard errors from the curvature at a maximum, which may lie on a boundary or along a ridge."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from driftline.errors import tails
from driftline.mle.bfgs import FLAT, Optimum
from driftline.mle.objectives import Objective
from driftline.spec.links import Link
from driftline.spec.result import Interval
from driftline.spec.specification import Specification
from driftline.system import Array


class Uncertainty(NamedTuple):
    """The sampling covariance of the estimates, held as a square root.

    The covariance is ``root root'``. Along the columns of ``ridges`` the data say nothing.
    """

    root: Array  # (names, directions)
    ridges: Array  # (names, directions)
    on_ridge: Array  # (names,), Boolean


def onto_edges(objective: Objective, optimum: Optimum, links: list[Link]) -> tuple[Optimum, Array]:
    """Moves each coordinate to the edge of its range if that costs no likelihood. Also returns which it moved."""
    at_edge = np.zeros(len(links), bool)
    for i, link in enumerate(links):
        if (edge := link.edge(optimum.x[i])) is not None and abs(edge - optimum.x[i]) < 0.05:
            x = optimum.x.copy()
            x[i] = edge
            if (value := objective.value(x)) > optimum.value - 1e-6:
                optimum, at_edge[i] = optimum._replace(x=x, value=value), True
    return optimum, at_edge


def collapsed(model: Specification, values: Array) -> list[str]:
    """If some value is predicted without error, the parameters of the covariance matrices that have become singular.

    The density of such a value, and so the likelihood, has no upper bound.
    """
    plain = np.array([family.is_plain for family in model.data.families])
    if model.dynamics.options.error_lags or not plain.any():
        return []
    by_name, vanished = dict(zip(model.table.names, values, strict=True)), set[str]()
    for region in model.dynamics.regions:
        if region.kind not in ("noise", "covariance"):
            continue
        for cells in model.instances(region.cells):
            cov = np.array([by_name.get(cell, cell) for cell in cells.flat]).reshape(cells.shape)
            variances, axes = np.linalg.eigh(cov / np.outer(region.scale, region.scale))
            involved = np.linalg.norm(axes[:, variances < 1e-8], axis=1) > 0.01
            vanished.update(cells[np.ix_(involved, involved)].flat)
    if not vanished or not (model.moments(values).innovation_var < 1e-9 * plain * model.dynamics.scales.sd**2).any():
        return []
    return [name for name in model.table.names if model.table.master[name] in vanished]


def unknown(model: Specification) -> Uncertainty:
    """Where there is no maximum, and so no standard error."""
    free = np.array([model.table.master[name] not in model.table.fixed for name in model.table.names])
    return Uncertainty(np.zeros((len(free), 0)), np.diag(1.0 * free)[:, free], free)


def from_curvature(curvature: Array, jacobian: Array, noise: float, reach: Array | float = 1.0) -> Uncertainty:
    """The delta method, in the directions in which the curvature is clearly positive.

    ``reach`` is the step in each coordinate that counts as large. Without it, one that has run off to 1e5 would
    hide the logarithms that ran off with it.
    """
    size = np.sqrt(FLAT + 10 * noise * np.abs(np.diag(curvature)))
    values, vectors = np.linalg.eigh(curvature / np.outer(size, size))
    vectors, flat = vectors / size[:, None], values < 1
    ridges = (np.linalg.qr((vectors[:, flat].T / reach).T)[0].T * reach).T
    on_ridge = np.linalg.norm(jacobian @ ridges, axis=1) > 0.01 * np.linalg.norm(jacobian * reach, axis=1)
    return Uncertainty(jacobian @ vectors[:, ~flat] / np.sqrt(values[~flat]), jacobian @ ridges, on_ridge)


def carried(function: Callable[[Array], Array], values: Array, uncertainty: Uncertainty) -> tuple[Array, Uncertainty]:
    """A vector function of the estimates, with an uncertainty of its own."""

    def change(directions: Array) -> Array:
        steps = [(function(values + 1e-6 * each) - result) / 1e-6 for each in directions.T]
        return np.nan_to_num(np.reshape(steps, (len(steps), len(result))).T, posinf=0, neginf=0)

    with np.errstate(all="ignore"):
        result = function(values)
        root, ridges = change(uncertainty.root), change(uncertainty.ridges)
        on_ridge = np.linalg.norm(ridges, axis=1) > 0.3 * np.linalg.norm(root, axis=1) + 1e-8 * np.abs(result)
    return result, Uncertainty(root, ridges * on_ridge[:, None], on_ridge)


def delta_method(function: Callable[[Array], Any], values: Array, uncertainty: Uncertainty, level: float) -> Interval:
    """Any function of the estimates. It has no standard error if it changes along a ridge."""
    estimate, h = np.asarray(function(values), float), 1e-5

    def change(directions: Array) -> Array:
        steps = (np.subtract(function(values + h * d), function(values - h * d)) for d in directions.T)
        return np.sqrt(sum((step**2 for step in steps), np.zeros(estimate.shape))) / (2 * h)

    with np.errstate(invalid="ignore"):
        sd = change(uncertainty.root)
        sd = np.where(change(uncertainty.ridges) > 0.01 * sd + 1e-8 * np.abs(estimate), np.nan, sd)
        return Interval(estimate, sd, *(estimate + special.ndtri(tail) * sd for tail in tails(level)))


def wald_limit(estimate: Array, se: Array, tail: float, positive: Array, correlation: Array) -> Array:
    """One end of an interval: made for the log of what is ``positive``, and for the atanh of a ``correlation``."""
    with np.errstate(all="ignore"):
        reach, moves = special.ndtri(tail) * se, se > 0
        by_log = estimate * np.exp(reach / estimate)
        by_atanh = np.tanh(np.arctanh(estimate) + reach / (1 - estimate**2))
    return np.select([positive & moves, correlation & moves], [by_log, by_atanh], estimate + reach)
