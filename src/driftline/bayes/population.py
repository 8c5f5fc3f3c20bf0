"""From draws of a hierarchical graph to what is reported: subjects' values, and the population's moments.

Effects are Gaussian on a link scale (the log of a rate or a variance, say). Readers want parameters, so each
draw's population is integrated over a fixed set of points and over the subjects' predictors, for means, SDs,
correlations and covariate effects in the parameters' own units.
"""

import itertools
from functools import cache, cached_property

import numpy as np
from scipy import special
from scipy.stats import qmc

from driftline._autodiff import trace
from driftline._autodiff.program import Program
from driftline.bayes import covariate_grid
from driftline.spec.hierarchy import Hierarchy
from driftline.system import Array


class Population:
    """``link`` is one draw of the population: its link coordinates, then the values of ``hierarchy.given``."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.hierarchy, self.table = hierarchy, hierarchy.model.table
        self._program = cache(self._record)
        self.varying = [self.table.names.index(name) for name in hierarchy.names]
        cells = [self.table.parameters[name] for name in hierarchy.names]
        self.pairs = [
            (i, j)
            for (i, a), (j, b) in itertools.combinations(enumerate(cells), 2)
            if hierarchy.model.constraints.correlated
            and a.cell != b.cell
            and (a.level == b.level or self.table.column.get(a.cell) != self.table.column.get(b.cell))
        ]
        self.slopes = [
            (i, term)
            for i, name in enumerate(hierarchy.names)
            for effect, term in hierarchy.slopes
            if effect == hierarchy.effect_of[name]
        ]
        self.points = normal_points(len(hierarchy.effects))

    def _record(self, width: int) -> Program:
        P, V = len(self.hierarchy.parameterisation.names), len(self.hierarchy.effects)
        link = trace.inputs(range(n := P + len(self.hierarchy.given)))
        offsets = trace.inputs(n + np.arange(width * V).reshape(width, V), per_subject=True)
        values = self.hierarchy.shifted(link[:P], offsets, dict(zip(self.hierarchy.given, link[P:], strict=True)))
        return Program.record(self.table.vector(values), n + width * V, width)

    def values(self, link: Array, offsets: Array) -> Array:
        """(names, subjects), from the subjects' offsets (subjects, effects)."""
        return self._program(len(offsets))(np.append(link, offsets))

    @property
    def labels(self) -> dict[str, list[str]]:
        names, terms = self.hierarchy.names, self.hierarchy.terms
        return {
            "sd": list(names),
            "corr": [f"{names[i]}, {names[j]}" for i, j in self.pairs],
            "slope": [f"{names[i]}:{terms[term]}" for i, term in self.slopes],
        }

    def moments(self, link: Array, root: Array, slopes: Array) -> tuple[Array, Array, Array, Array]:
        """All means over the subjects; and SDs, correlations and slopes, as in `labels`.

        Slopes are those of the regression of subjects' expected values on their predictors. SDs and correlations
        are of the deviations from those expected values.
        """
        offsets, own = self.points @ root.T, self.varying
        values = np.array([self.values(link, offsets + shift) for shift in self._grid[0] @ slopes.T])
        origin = values[0, :, 0]
        change = values - origin[:, None]  # exactly 0 for those that do not vary
        expected = change.mean(axis=2)
        deviation = change[:, own] - expected[:, own, None]
        cov = np.einsum("ijp,pij->ij", self._pair_weights, deviation @ deviation.mT) / len(offsets)
        variance = np.einsum("ijp,pi->ij", self._pair_weights, (deviation**2).mean(axis=2))
        mean = origin + (self._weights * expected.T).sum(axis=1)
        corr = np.array([cov[i, j] / np.sqrt(variance[i, j] * variance[j, i]) for i, j in self.pairs])

        per_sd: dict[tuple[int, int], float] = {}
        for i, (terms, weights, undetermined) in self._regressions.items():
            fitted = weights @ expected[:, own[i]]
            if undetermined.any():  # collinear predictors: there, the change as each alone moves about its average
                up, down = [
                    [self.values(link, offsets + sign * slopes[:, term])[own[i]].mean() for term in terms]
                    for sign in (1, -1)
                ]
                fitted = fitted + undetermined @ np.subtract(up, down) / 2
            per_sd |= {(i, term): slope for term, slope in zip(terms, fitted, strict=True)}
        per_unit = np.array([per_sd[i, term] / self.hierarchy.scale[term] for i, term in self.slopes])
        return mean, np.sqrt(np.diag(cov)), corr, per_unit

    @cached_property
    def _covariates(self) -> Array:
        return self.hierarchy.covariates(self.hierarchy.model.data)

    @cached_property
    def _grid(self) -> tuple[Array, Array]:
        return covariate_grid.grid(self._covariates)

    @cached_property
    def _has(self) -> Array:
        """(names, subjects): whether a parameter is one of a subject's, as with ``by`` only some are."""
        model, table = self.hierarchy.model, self.table
        used = [{table.resolve(cell, group) for cell in model.cells} for group in model.groups]
        return np.array([[table.master[name] in names for names in used] for name in table.names])[:, model.group_of]

    def _average(self, among: Array) -> Array:
        """The weights of the grid's points in an average over these subjects, or over all if there are none."""
        return self._grid[1][among if among.any() else ~among].mean(axis=0)

    @cached_property
    def _weights(self) -> Array:
        """(names, grid points)"""
        return np.array([self._average(among) for among in self._has])

    @cached_property
    def _pair_weights(self) -> Array:
        """(varying, varying, grid points): over the subjects who have both."""
        has = self._has[self.varying]
        return np.array([[self._average(first & second) for second in has] for first in has])

    @cached_property
    def _regressions(self) -> dict[int, tuple[list[int], Array, Array]]:
        """For each varying name with predictors: their terms, and `covariate_grid.regression` from the grid."""
        result = {}
        for i in dict.fromkeys(i for i, _ in self.slopes):
            terms, among = [term for each, term in self.slopes if each == i], self._has[self.varying[i]]
            among = among if among.any() else ~among
            weights, undetermined = covariate_grid.regression(self._covariates[among][:, terms])
            result[i] = terms, weights @ self._grid[1][among], undetermined
        return result


def normal_points(n: int) -> Array:
    """Evenly spread standard normal points, with mean and covariance made exact."""
    half = special.ndtri(qmc.Sobol(n, rng=0).random_base2(max(7, int(np.log2(n)) + 3)))
    points = np.vstack([half, -half])
    return points @ np.linalg.inv(np.linalg.cholesky(points.T @ points / len(points))).T
