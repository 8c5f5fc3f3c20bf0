"""From a population on the link scale to what is reported: subjects' values, and the rows of a summary.

Effects are Gaussian on a link scale (the log of a rate or a variance, say). Readers want parameters, so a
population is integrated over a fixed set of points and over the subjects' predictors, for means, SDs,
correlations and covariate effects in the parameters' own units.
"""

import itertools
from functools import cached_property

import numpy as np
from scipy import special

from driftline._autodiff import trace
from driftline._autodiff.program import Program
from driftline.spec import covariate_grid
from driftline.spec.hierarchy import Hierarchy, Hyperparameters
from driftline.spec.link_scale import on_link_scale
from driftline.system import Array


class Population:
    """What follows from any `Hyperparameters` of one hierarchy."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.hierarchy, self.table = hierarchy, hierarchy.model.table
        self._programs: dict[int, Program] = {}
        self._n_link = len(hierarchy.parameterisation.names) + len(hierarchy.given)
        self.varying = [self.table.names.index(name) for name in hierarchy.names]
        self.effect_of = np.array([hierarchy.effect_of[name] for name in hierarchy.names])
        cells = [self.table.parameters[name] for name in hierarchy.names]
        self.pairs = [
            (i, j)
            for (i, a), (j, b) in itertools.combinations(enumerate(cells), 2)
            if hierarchy.correlates[self.effect_of[i], self.effect_of[j]]
            and a.cell != b.cell
            and (a.level == b.level or self.table.column.get(a.cell) != self.table.column.get(b.cell))
        ]
        self._first, self._second = np.array(self.pairs, int).reshape(-1, 2).T
        self.slopes = [
            (i, term) for i, own in enumerate(self.effect_of) for effect, term in hierarchy.slopes if effect == own
        ]
        self.points = normal_points(len(hierarchy.effects))

    def values(self, link: Array, offsets: Array) -> Array:
        """(names, subjects), from the subjects' offsets (subjects, effects)."""
        if (width := len(offsets)) not in self._programs:
            own = trace.inputs(self._n_link + np.arange(offsets.size).reshape(offsets.shape), per_subject=True)
            values = self.hierarchy.values(trace.inputs(range(self._n_link)), own)
            self._programs[width] = Program.record(self.table.vector(values), self._n_link + offsets.size, width)
        return self._programs[width](np.append(link, offsets))

    def subjects(self, population: Hyperparameters, covariates: Array, z: Array) -> Array:
        """(names, subjects), for standardised covariates and standard normal effects."""
        return self.values(population.link, covariates @ population.slopes.T + z @ population.root.T)

    @cached_property
    def labels(self) -> dict[str, list[str]]:
        names, terms = self.hierarchy.names, self.hierarchy.terms
        return {
            "sd": list(names),
            "corr": [f"{names[i]}, {names[j]}" for i, j in self.pairs],
            "slope": [f"{names[i]}:{terms[term]}" for i, term in self.slopes],
        }

    @cached_property
    def further_rows(self) -> list[str]:
        """Those of a summary that follow the parameters' own."""
        sds, corrs = ([f"{kind}({each})" for each in self.labels[kind]] for kind in ("sd", "corr"))
        return [*sds, *self.labels["slope"], *corrs, *self.hierarchy.outcome_names]

    def rows(self, population: Hyperparameters) -> Array:
        """A number for each name of the table, and for each of `further_rows`."""
        mean, sd, corr, slopes = self.moments(*population[:3])
        return np.concatenate([mean, sd, slopes, corr, population.outcomes])

    def link_rows(self, population: Hyperparameters) -> Array:
        """The same on the link scale, where a parameter's row is its intercept: its value at predictors of 0."""
        hierarchy, own = self.hierarchy, self.effect_of
        slopes = population.slopes / hierarchy.scale
        typical = self._link_scale(np.append(population.link, -slopes @ hierarchy.centre))[:, 0]
        cov = (population.root @ population.root.T)[np.ix_(own, own)]
        sd = np.sqrt(np.diag(cov))
        corr = cov[self._first, self._second] / (sd[self._first] * sd[self._second])
        units = hierarchy.units[own]
        per_unit = [slopes[own[i], term] * units[i] for i, term in self.slopes]
        return np.concatenate([typical, sd * units, per_unit, corr, population.outcomes])

    @cached_property
    def _link_scale(self) -> Program:
        hierarchy = self.hierarchy
        link, offsets = np.split(trace.inputs(range(n := self._n_link + len(hierarchy.effects))), [self._n_link])
        values = hierarchy.values(link, offsets, guard=False)
        return Program.record(on_link_scale(hierarchy.model, values, hierarchy.names), n)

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
        mean[np.isin(self.table.names, self.table.pinned) & (np.abs(mean) < 1e-12)] = 0.0  # the rest is rounding
        corr = (cov / np.sqrt(variance * variance.T))[self._first, self._second]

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
        has = np.array([[table.master[name] in names for names in used] for name in table.names])
        return has.reshape(len(has), -1, model.grouping.n_phases).any(axis=2)[
            :, model.group_of // model.grouping.n_phases
        ]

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
    from scipy.stats import qmc  # it is slow to import

    half = special.ndtri(qmc.Sobol(n, rng=0).random_base2(max(7, int(np.log2(n)) + 3)))
    points = np.vstack([half, -half])
    return points @ np.linalg.inv(np.linalg.cholesky(points.T @ points / len(points))).T
