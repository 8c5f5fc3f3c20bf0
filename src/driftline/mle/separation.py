"""Finds terms of the mean that predict some values of a rating or a count perfectly, so that ML has no maximum."""

import numpy as np

from driftline.errors import DataError, listed
from driftline.families import Family
from driftline.spec.scales import root_mean_square
from driftline.spec.specification import Specification
from driftline.system import Array


def refuse(model: Specification) -> None:
    """By linear programming (Konis 2007): is there a direction that makes no value less likely, and some more?"""
    from scipy import optimize

    data, table = model.data, model.table
    for j, (name, family) in enumerate(zip(data.outcomes, data.families, strict=True)):
        seen, cells = data.panel.seen[:, j], table.blocks["beta"].cells[j]
        names = np.array([[table.resolve(cell, group) for cell in cells] for group in model.groups], object)
        free = {
            name: term
            for row in names
            for name, term in zip(row, data.mean.terms, strict=True)
            if name in table.estimated
        }
        if family.is_plain or not free:
            continue
        X = np.column_stack([(data.panel.X * (names == name)[model.group_at]).sum(axis=1) for name in free])[seen]
        gains = np.unique(_gains(family, X / root_mean_square(X), data.panel.y[seen, j]), axis=0)
        best = optimize.linprog(-gains.sum(axis=0), -gains, np.zeros(len(gains)), bounds=(-1, 1))
        if best.success and (gains @ best.x).max() > 1e-4:
            terms = [
                term + "".join(name.partition("|")[1:])
                for (name, term), change in zip(free.items(), best.x, strict=False)
                if abs(change) > 1e-6
            ]
            named = listed([term for term in terms if term != "Intercept"] or terms)
            raise DataError(
                f"Some values of {name!r} are predicted perfectly by {named} (perfect separation), so the ML estimate "
                'is infinite. Drop or merge those terms, or use the priors: fit("map") or sample().'
            )


def _gains(family: Family, X: Array, y: Array) -> Array:
    """Rows that a change of the coefficients, and of any thresholds, must not make negative."""
    if family.name == "ordinal":
        category, cuts = np.searchsorted(family.levels, y), np.eye(len(family.levels) - 1)
        under, over = category < len(cuts), category > 0
        return np.vstack(
            [np.hstack([-X[under], cuts[category[under]]]), np.hstack([X[over], -cuts[category[over] - 1]])]
        )
    lowest, highest = {"bernoulli": (0, 1), "gaussian": family.limits}.get(family.name, (0, np.inf))
    return np.vstack([X[y > lowest], -X[y < highest]])
