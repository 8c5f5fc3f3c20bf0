"""The density of a new subject's data, with the subject's own parameters integrated over the population.

Values drawn blindly from the population almost all miss a subject with many occasions. So they are drawn from
the population times a quadratic h' a - a' H a / 2 that resembles the subject's log-likelihood, and weighted back.
The quadratic is found by repeated regression on such draws (Richard & Zhang 2007). It affects only the
precision of the integral, not what is estimated.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special, stats

from driftline.spec.specification import Specification
from driftline.system import Array

if TYPE_CHECKING:
    from driftline.results import Posterior


POINTS = 24  # per posterior draw
ROUNDS = 12
REACH = 2.0  # population SDs that the centre may move in a round
TAILS = 8  # the degrees of freedom of the proposal, a multivariate t


class NewSubjects:
    """The subjects of ``model``, treated as new draws from the population of ``posterior``.

    Their link coordinates a are (subjects, effects).
    """

    def __init__(self, posterior: Posterior, model: Specification, rng: np.random.Generator) -> None:
        self.posterior, self.model, self.rng = posterior, model, rng
        hierarchy = posterior.population.hierarchy
        self.covariates = hierarchy.covariates(model.data)
        at = {name: hierarchy.parameterisation.names.index(name) for name in hierarchy.names}
        cells = [[model.table.resolve(cell, group) for cell in hierarchy.effects] for group in model.groups]
        self.position = np.array([[at.get(name, -1) for name in row] for row in cells])[model.group_of]
        self.H, self.h = np.zeros((*self.position.shape, len(hierarchy.effects))), np.zeros(self.position.shape)
        self._adapt(*(each.mean(axis=0) for each in posterior._link))

    def _base(self, link: Array) -> Array:
        return np.append(link, 0.0)[self.position]

    def _loglik(self, link: Array, points: Array) -> Array:
        """(points, subjects)"""
        values = self.posterior.population.values
        return np.array([self.model.subject_loglik(values(link, offsets)) for offsets in points - self._base(link)])

    def _proposal(self, mean: Array, root: Array) -> tuple[Array, Array]:
        """The centre and the covariance's root of the population times the quadratic."""
        values, vectors = np.linalg.eigh(root.T @ self.H @ root)
        L = root @ vectors / np.sqrt(1 + values.clip(0))[:, None]
        return mean + np.matvec(L @ L.mT, self.h - np.matvec(self.H, mean)), L

    def _adapt(self, link: Array, root: Array, slopes: Array) -> None:
        V, mean = len(root), self._base(link) + self.covariates @ slopes.T
        i, j = np.triu_indices(V)
        z = self.rng.standard_normal((20 + 3 * len(i), V))
        z = np.vstack([z, -z])
        regress = np.linalg.pinv(np.column_stack([np.ones(len(z)), z, z[:, i] * z[:, j]]))
        centre, L = mean, np.broadcast_to(0.2 * root, self.H.shape)  # a quadratic holds only nearby
        for _ in range(ROUNDS):
            probed = np.ma.masked_invalid(self._loglik(link, centre + np.matvec(L, z[:, None])))
            loglik = np.where(probed.mask, probed.min(axis=0).filled(0), probed.data)
            _, slope, products = np.split((regress @ loglik).T, [1, V + 1], axis=1)
            bend = np.zeros_like(self.H)
            bend[:, i, j] = -products
            values, vectors = np.linalg.eigh(bend + bend.mT)
            vectors = np.linalg.solve(L.mT, vectors)
            self.H = vectors * values.clip(0)[:, None] @ vectors.mT
            self.h = np.linalg.solve(L.mT, slope[..., None])[..., 0] + np.matvec(self.H, centre)
            target, L = self._proposal(mean, root)
            distance = np.linalg.norm(np.linalg.solve(root, (target - centre).T), axis=0)
            centre = centre + 0.7 * (target - centre) / (distance / REACH).clip(1)[:, None]

    def density(self, draw: int) -> tuple[Array, Array]:
        """Each subject's log density in one draw's population, and the relative variance of that estimate."""
        link, root, slopes = (each[draw] for each in self.posterior._link)
        mean = self._base(link) + self.covariates @ slopes.T
        centre, L = self._proposal(mean, root)
        proposal = stats.multivariate_t(np.zeros(len(root)), df=TAILS)
        z = proposal.rvs((POINTS // 2, len(mean)), self.rng).reshape(-1, *mean.shape)
        z = np.vstack([z, -z])
        points = centre + np.matvec(L, z)
        standard = (points - mean) @ np.linalg.inv(root).T
        weight = (
            self._loglik(link, points)
            - 0.5 * (standard**2 + np.log(2 * np.pi)).sum(axis=-1)
            + np.linalg.slogdet(np.linalg.solve(root, L)).logabsdet
            - proposal.logpdf(z).reshape(POINTS, -1)
        )
        total = special.logsumexp(weight, axis=0)
        return total - np.log(POINTS), np.exp(2 * (weight - total)).sum(axis=0) - 1 / POINTS

    def opposite_pair(self, draw: int) -> list[Array]:
        """Parameter values from one draw's population, at effects z and -z: their average has little noise."""
        z = self.rng.standard_normal(self.position.shape)
        return [self.posterior.new_subjects(draw, self.covariates, each) for each in (z, -z)]
