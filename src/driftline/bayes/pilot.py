"""A quick Gaussian approximation of each subject's likelihood, from which the sampler's coordinates are chosen.

Centred effects sample badly when subjects have few data, and non-centred ones when they have many. Given a
quadratic that resembles subject i's log-likelihood, h' a - a' H a / 2, the subject's coordinates a given the
population are about Normal(m, V) with inv(V) = inv(Sigma) + H. The sampler moves z in a = m + root(V) z, which
is then nearly standard normal whatever the population does: non-centred where H is small, centred where it is
large (Papaspiliopoulos, Roberts & Skold 2003). The change of variables is exact, so a poor H costs only time.
"""

from typing import Any, NamedTuple

import numpy as np

from driftline._autodiff import trace
from driftline._autodiff.algebra import cholesky, solve_lower, solve_upper
from driftline._autodiff.replay import run, run_adjoint
from driftline.mle.bfgs import inverse_of
from driftline.mle.objectives import Penalised
from driftline.mle.search import Search
from driftline.spec.hierarchy import Hierarchy
from driftline.spec.links import Linear
from driftline.spec.parameterisation import Parameterisation
from driftline.system import Array

MOST_ROUNDS = 100
RUN_OFF = 1.5  # prior SDs of a population's mean: subjects' variances that spread so far differ ten-thousandfold
REACH = 1.3  # SDs at which the curvature is measured, so that it is an average and not a local accident


class Pilot(NamedTuple):
    H: Array  # (subjects, effects, effects)
    h: Array  # (subjects, effects)
    u: Array  # and rough values of the population: its link coordinates,
    given: dict[str, float]  # the parameters that have none,
    slopes: Array  # the covariates' effects,
    cov: Array  # and the covariance of the effects

    def has_run_off(self, hierarchy: Hierarchy) -> bool:
        """Whether the subjects' variances, rates or correlations have spread beyond all reason."""
        limit = [np.inf if isinstance(link, Linear) else RUN_OFF * link.width for link in hierarchy.links]
        return not (np.sqrt(np.diag(self.cov)) < limit).all()

    def deviations(self, z: Array, mean: Array, root: Array) -> tuple[Array, Any]:
        """Traced: a - mean from z; and log Normal(a | mean, root root') + log |da / dz| - log Normal(z | 0, I)."""
        H, h = (np.apply_along_axis(lambda each: np.array(trace.constant(each)), 0, part) for part in (self.H, self.h))
        whiten = solve_lower(root, np.eye(len(z)))
        L = cholesky(whiten.T @ whiten + H)
        deviation = solve_upper(L.T, solve_lower(L, h - H @ mean) + z)
        standard = whiten @ deviation
        return deviation, 0.5 * (z @ z - standard @ standard) - trace.log(np.prod(np.diag(L) * np.diag(root)))


def without_data(hierarchy: Hierarchy) -> Pilot:
    """With H = 0 the effects are non-centred, and z has its standard normal prior."""
    S, V = hierarchy.model.panel.n_subjects, len(hierarchy.effects)
    given = dict.fromkeys(hierarchy.given, 1.0)
    return Pilot(
        np.zeros((S, V, V)),
        np.zeros((S, V)),
        hierarchy.parameterisation.centre,
        given,
        np.zeros(len(hierarchy.slopes)),
        np.eye(V),
    )


def _pooled(hierarchy: Hierarchy) -> tuple[Array, dict[str, float]]:
    """The mode of the model in which nothing varies, under the default priors."""
    parameterisation = Parameterisation(hierarchy.model, "prior", varying=hierarchy.names)
    values = parameterisation.forward(
        parameterisation.spread(Search(Penalised(parameterisation)).run(most=6)[0].x), guard=False
    )[0]
    return np.nan_to_num(hierarchy.parameterisation.inverse(values)), {name: values[name] for name in hierarchy.given}


def approximate(hierarchy: Hierarchy) -> Pilot:
    """Variational EM from the pooled fit, until nothing moves by much."""
    fit = _Variational(hierarchy)
    for count in range(MOST_ROUNDS):
        pull = fit.measure(weight=0.5 if count else 1.0)
        moved = max(fit.move_means(), fit.move_subjects(), fit.move_shared(pull), fit.move_covariance())
        if count >= 10 and moved < 0.02:
            break
    return Pilot(fit.H, fit.h, fit.u, fit.given, fit.slopes, fit.cov)


class _Variational:
    """Subject i's coordinates are about Normal(a[i], spread[i]). Each move returns how far it went."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.model, self.parameterisation, (self.u, self.given) = (
            hierarchy.model,
            hierarchy.parameterisation,
            _pooled(hierarchy),
        )
        S, V, P = self.model.panel.n_subjects, len(hierarchy.effects), len(self.u)
        offsets = trace.inputs(P + np.arange(S * V).reshape(S, V), per_subject=True)
        self.program = self.model.record(hierarchy.shifted(trace.inputs(range(P)), offsets, self.given), P + S * V)

        # The subjects' mean is design @ (u[varying], slopes)
        position, W = hierarchy.position[self.model.group_of], hierarchy.covariates(self.model.data)
        self.varying = np.isin(np.arange(P), position)
        self.levels = (position[:, :, None] == np.flatnonzero(self.varying)) * 1.0
        columns = [np.outer(W[:, term], np.eye(V)[effect]) for effect, term in hierarchy.slopes]
        self.design, self.slopes = np.dstack([self.levels, *columns]), np.zeros(len(columns))

        self.cov = self.prior_cov = np.diag([(0.25 * link.width) ** 2 for link in hierarchy.links])
        self.a, self.spread = self.mean, np.broadcast_to(0.05 * self.cov, (S, V, V))
        self.H, self.h, self.usable = np.zeros((S, V, V)), np.zeros((S, V)), np.ones(S, bool)

    @property
    def mean(self) -> Array:
        return self.design @ np.append(self.u[self.varying], self.slopes)

    def gradient(self, u: Array, a: Array) -> tuple[Array, Array]:
        """With respect to the population's coordinates, and to each subject's own (NaN if not admissible)."""
        systems, memory = run(np.append(u, a - self.levels @ u[self.varying]), *self.program)
        loglik, dsystems = self.model.engine.loglik_and_gradient(systems)
        pooled, own = np.split(run_adjoint(dsystems, memory, *self.program), [len(u)])
        return np.nan_to_num(pooled), np.where(np.isfinite(loglik)[:, None], own.reshape(a.shape), np.nan)

    def measure(self, weight: float) -> Array:
        """Updates H and h from the gradient along each axis of the subjects' spread. Returns the pooled one's mean."""
        L = np.linalg.cholesky(self.spread)
        probes = [[self.gradient(self.u, self.a + sign * REACH * axis.T) for axis in L.T] for sign in (1, -1)]
        up, down = (np.stack([own for _, own in side], axis=-1) for side in probes)
        self.usable = np.isfinite(up + down).all(axis=(1, 2))
        values, vectors = np.linalg.eigh(_symmetric(np.nan_to_num(L.mT @ (down - up) / (2 * REACH))))
        vectors = np.linalg.solve(L.mT, vectors)
        self.H += weight * self.usable[:, None, None] * (vectors * values.clip(0)[:, None] @ vectors.mT - self.H)
        self.h = np.where(self.usable[:, None], (up + down).mean(axis=-1) / 2 + np.matvec(self.H, self.a), self.h)
        return np.mean([pooled for side in probes for pooled, _ in side], axis=0)

    def move_means(self) -> float:
        """Generalised least squares, with the subjects' own values integrated out."""
        passed_on = np.linalg.inv(np.eye(len(self.cov)) + self.H @ self.cov)
        score = np.einsum("svk,sv->k", self.design, np.matvec(passed_on, self.h - np.matvec(self.H, self.mean)))
        information = (self.design.mT @ passed_on @ self.H @ self.design).sum(axis=0)
        precision = np.append(self.parameterisation.width[self.varying] ** -2.0, np.ones(len(self.slopes)))
        score -= precision * np.append((self.u - self.parameterisation.centre)[self.varying], self.slopes)
        step = _damped(np.linalg.solve(information + np.diag(precision), score))
        self.u[self.varying] += step[: self.varying.sum()]
        self.slopes = self.slopes + step[self.varying.sum() :]
        return float(np.abs(step).max())

    def move_subjects(self) -> float:
        precision = np.linalg.inv(self.cov)
        spread = _symmetric(np.linalg.inv(precision + self.H))
        target = np.where(self.usable[:, None], np.matvec(spread, self.h + self.mean @ precision), self.mean)
        step = _damped(target - self.a)
        self.a, self.spread = self.a + step, spread * np.where(self.usable, 1.0, 0.1)[:, None, None]
        return float(np.sqrt((step**2).mean(axis=0)).max())

    def move_shared(self, pull: Array) -> float:
        """A Newton step in the coordinates that do not vary."""
        shared, parameterisation = ~self.varying, self.parameterisation
        if not shared.any():
            return 0.0
        here = self.gradient(self.u, self.a)[0]
        bend = np.array([here - self.gradient(self.u + 1e-5 * e, self.a)[0] for e in np.eye(len(here))[shared]]) / 1e-5
        information = _symmetric(bend[:, shared]) + np.diag(parameterisation.width[shared] ** -2.0)
        step = _damped(
            inverse_of(information, 0.1)
            @ (pull - (self.u - parameterisation.centre) / parameterisation.width**2)[shared]
        )
        self.u[shared] += step
        return float(np.abs(step).max())

    def move_covariance(self) -> float:
        residual, before = self.a - self.mean, np.diag(self.cov)
        cov = (residual.T @ residual + self.spread.sum(axis=0) + self.prior_cov) / (len(residual) + 1)
        kept = 0.9 if self.model.constraints.correlated else 0.0
        self.cov = kept * cov + (1 - kept) * np.diag(np.diag(cov))
        return float(np.abs(np.log(np.diag(cov) / before)).max() / 2)


def _damped(step: Array) -> Array:
    return 0.7 * step / np.abs(step).max(axis=-1, keepdims=True).clip(1)


def _symmetric(M: Array) -> Array:
    return (M + M.mT) / 2
