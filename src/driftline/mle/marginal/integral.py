"""The integral of each subject's likelihood over the population, and its gradient.

With a = mean + L e and e standard normal in the population, it is the integral of exp(loglik(a) - e'e / 2) over e.
The subject's quadratic says that most of it lies at e = m + T z with z standard normal, and a rule gives the z.
The points so follow the population, also to where its covariance is singular.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from driftline.mle.marginal.quadratics import Quadratics
from driftline.mle.marginal.subjects import SubjectLikelihood
from driftline.quadrature import Rule
from driftline.spec.hierarchy import Hyperparameters
from driftline.system import Array

MOST_CELLS = 4_000_000  # of the arguments that are held at once where no gradient is wanted


class Integral(NamedTuple):
    likelihood: SubjectLikelihood
    quadratics: Quadratics
    rule: Rule

    def points(self, population: Hyperparameters, z: Array) -> tuple[Array, Array, Array, Array]:
        """a and e (subjects, points, effects); and m and T."""
        mean, L = self.likelihood.mean(population), population.root[:, : self.likelihood.n_sampled]
        m, T = self.quadratics.standard(mean, L)
        e = m[:, None] + z @ T.mT
        return mean[:, None] + e @ L.T, e, m, T

    def _log_terms(self, loglik: Array, e: Array, T: Array) -> Array:
        volume = np.log(np.diagonal(T, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        return loglik - 0.5 * (e**2).sum(axis=-1) + volume + self.rule.log_weight

    def log_terms(self, population: Hyperparameters) -> Array:
        """(subjects, points): the logs of what adds up to each subject's integral."""
        likelihood, (a, e, _, T) = self.likelihood, self.points(population, self.rule.z)
        each = max(MOST_CELLS // (len(a) * sum(likelihood.sizes) * likelihood.copies), 1) * likelihood.copies
        parts = np.split(a, range(each, a.shape[1], each), axis=1)
        loglik = np.hstack([likelihood(likelihood.arguments(population, part), gradient=False)[0] for part in parts])
        return self._log_terms(loglik, e, T)

    def loglik(self, population: Hyperparameters) -> Array:
        """Of each subject."""
        return np.asarray(special.logsumexp(self.log_terms(population), axis=1))

    def loglik_and_gradient(self, population: Hyperparameters) -> tuple[float, Hyperparameters]:
        """The sum over subjects, with the exact gradient of what the rule gives."""
        likelihood, z = self.likelihood, self.rule.z
        a, e, m, T = self.points(population, z)
        loglik, gradients = likelihood(likelihood.arguments(population, a))
        terms = self._log_terms(loglik, e, T)
        totals = special.logsumexp(terms, axis=1, keepdims=True)
        weight = np.nan_to_num(np.exp(terms - totals))[..., None]
        gradients *= weight

        mean, L = likelihood.mean(population), population.root[:, : likelihood.n_sampled]
        da = gradients @ likelihood.incidence.T
        de = da @ L - weight * e
        dmean, dL = self._points_adjoint(mean, L, m, T, de.sum(axis=1), de.mT @ z)
        dL += np.tensordot(da, e, axes=([0, 1], [0, 1]))

        dlink, doutcomes, dexact = np.split(gradients.sum(axis=(0, 1)), np.cumsum(likelihood.sizes[:2]))
        dlink = dlink + np.bincount(likelihood.position.ravel() + 1, dmean.ravel(), len(dlink) + 1)[1:]
        droot = np.zeros(population.root.shape)
        droot[:, : L.shape[1]] = dL
        droot[likelihood.exact, L.shape[1] :] = dexact.reshape((len(likelihood.exact),) * 2)
        dslopes = (dmean + da.sum(axis=1)).T @ likelihood.covariates
        return float(totals.sum()), Hyperparameters(dlink, droot, dslopes, doutcomes)

    def _points_adjoint(self, mean: Array, L: Array, m: Array, T: Array, dm: Array, dT: Array) -> tuple[Array, Array]:
        """dmean and dL, through m = inv(P) L' (h - H mean), T T' = inv(P) and log det T, where P = I + L' H L."""
        (H, h), I = self.quadratics, np.eye(L.shape[1])
        dr = np.matvec(T, np.matvec(T.mT, dm))
        dP = -T @ ((T.mT @ dT + I) * (np.triu(np.ones_like(I)) - I / 2)) @ T.mT - dr[:, :, None] * m[:, None]
        HL = H @ L
        return -np.matvec(HL, dr), (HL @ (dP + dP.mT)).sum(axis=0) + (h - np.matvec(H, mean)).T @ dr
