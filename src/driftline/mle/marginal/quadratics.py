"""A quadratic h' a - a' H a / 2 that resembles each subject's log-likelihood in the coordinates a of its effects.

Together with a population it gives a Gaussian near the subject's posterior. That places the points of an integral,
and chooses the sampler's coordinates. Both are exact whatever the quadratic is, so a poor one costs only time.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from driftline.mle.marginal.subjects import SubjectLikelihood
from driftline.spec.hierarchy import Hyperparameters
from driftline.system import Array

MOST_ROUNDS = 30
SETTLED = 0.1  # posterior SDs that a subject may still move in a round


class Quadratics(NamedTuple):
    H: Array  # (subjects, effects, effects)
    h: Array  # (subjects, effects)

    @classmethod
    def flat(cls, subjects: int, effects: int) -> "Quadratics":
        return cls(np.zeros((subjects, effects, effects)), np.zeros((subjects, effects)))

    def standard(self, mean: Array, root: Array) -> tuple[Array, Array]:
        """Where a = mean + root e, and e is standard normal in the population: the subjects' e are about m + T z.

        Returns m, and the upper triangular T. The root may be singular, and have fewer columns than rows.
        """
        T = np.linalg.inv(np.linalg.cholesky(np.eye(root.shape[1]) + root.T @ self.H @ root)).mT
        return np.matvec(T, np.matvec(T.mT, (self.h - np.matvec(self.H, mean)) @ root)), T

    def posterior(self, mean: Array, root: Array) -> tuple[Array, Array]:
        """The subjects' means and covariances of a."""
        m, T = self.standard(mean, root)
        spread = root @ T
        return mean + m @ root.T, spread @ spread.mT


def probe(
    likelihood: SubjectLikelihood, population: Hyperparameters, centre: Array, cov: Array, old: Quadratics, share: float
) -> tuple[Quadratics, Array, Array]:
    """Quadratics with the average slope and curvature over Normal(centre, cov), mixed with ``old`` ones.

    The gradient is taken at corners of a cube, 1 SD out, that a Hadamard matrix balances. Also returns for which
    subjects all corners were admissible (the others keep their old quadratic), and the average gradient's sum.
    """
    V, L = centre.shape[1], np.linalg.cholesky(cov)
    z = linalg.hadamard(1 << (V - 1).bit_length(), float)[:, :V]
    z = np.vstack([z, -z])
    loglik, gradients = likelihood(likelihood.arguments(population, centre[:, None] + z @ L.mT))
    usable, own = np.isfinite(loglik).all(axis=1), gradients @ likelihood.incidence.T
    bend = -L.mT @ (own.mT @ z) / len(z)
    values, vectors = np.linalg.eigh((bend + bend.mT) / 2)
    vectors = np.linalg.solve(L.mT, vectors)
    H = old.H + share * usable[:, None, None] * (vectors * values.clip(0)[:, None] @ vectors.mT - old.H)
    h = np.where(usable[:, None], own.mean(axis=1) + np.matvec(H, centre), old.h)
    return Quadratics(H, h), usable, gradients.mean(axis=1).sum(axis=0)


def settled(likelihood: SubjectLikelihood, population: Hyperparameters, start: Quadratics | None = None) -> Quadratics:
    """The quadratics of one population: each measured over the Gaussian that it leads to."""
    mean, root = likelihood.mean(population), population.root[:, : likelihood.n_sampled]
    quadratics = start or Quadratics.flat(*mean.shape)
    if not likelihood.n_sampled:
        return quadratics
    centre, cov = quadratics.posterior(mean, root)
    cov = cov if start else 0.05 * cov  # a quadratic holds only nearby
    least = np.array([1e-3 * link.width for link in likelihood.hierarchy.links])
    for count in range(MOST_ROUNDS):
        sd = np.sqrt(np.diagonal(cov, axis1=1, axis2=2)) + least
        regular = cov + np.eye(len(least)) * (0.03 * sd[:, None]) ** 2
        quadratics, usable, _ = probe(likelihood, population, centre, regular, quadratics, 0.5 if count else 1.0)
        target, spread = quadratics.posterior(mean, root)
        step = np.where(usable[:, None], target, mean) - centre
        centre, cov = centre + damped(step), np.where(usable[:, None, None], spread, 0.1 * cov)
        if (count > 2 or start) and np.sqrt(((step / sd) ** 2).mean(axis=1)).max() < SETTLED:
            break
    return quadratics


def damped(step: Array) -> Array:
    return 0.7 * step / np.abs(step).max(axis=-1, keepdims=True, initial=1.0)
