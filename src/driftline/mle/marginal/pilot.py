"""A rough fit of a hierarchy, by variational EM. It starts the search for the maximum, and prepares the sampler."""

from typing import NamedTuple

import numpy as np

from driftline.errors import FitError
from driftline.mle.bfgs import inverse_of
from driftline.mle.marginal.quadratics import Quadratics, damped, probe
from driftline.mle.marginal.subjects import SubjectLikelihood
from driftline.mle.objectives import Penalised
from driftline.mle.search import Search
from driftline.spec import propriety
from driftline.spec.hierarchy import Hierarchy, Hyperparameters
from driftline.spec.links import Linear
from driftline.spec.parameterisation import Parameterisation
from driftline.spec.priors import Priors
from driftline.system import Array

MOST_ROUNDS = 100
RUN_OFF = 1.5  # prior SDs of a population's mean: subjects' variances that spread so far differ ten-thousandfold


class Pilot(NamedTuple):
    """Rough values of the population, without its subject outcomes; and the subjects' quadratics there."""

    population: Hyperparameters
    quadratics: Quadratics
    mean: Array  # (subjects, effects): the coordinates that the population leads one to expect

    @property
    def cov(self) -> Array:
        return self.population.root @ self.population.root.T

    def has_run_off(self, hierarchy: Hierarchy) -> bool:
        """Whether the subjects' variances, rates or correlations have spread beyond all reason."""
        limit = [np.inf if isinstance(link, Linear) else RUN_OFF * link.width for link in hierarchy.links]
        return not (np.sqrt(np.diag(self.cov)) < limit).all()


def without_data(hierarchy: Hierarchy) -> Pilot:
    """With flat quadratics the effects are non-centred."""
    S, V = hierarchy.model.panel.n_subjects, len(hierarchy.effects)
    link = np.append(hierarchy.parameterisation.centre, np.ones(len(hierarchy.given)))
    population = Hyperparameters(link, np.eye(V), np.zeros((V, len(hierarchy.terms))), np.zeros(0))
    return Pilot(population, Quadratics.flat(S, V), np.zeros((S, V)))


def checked(
    hierarchy: Hierarchy, priors: Priors, start: dict[str, float] | None = None, starts: int | None = None
) -> tuple[Pilot, list[str]]:
    """The pilot, and notes on doubtful subjects. It refuses those whose likelihood has no bound that matters."""
    notes = propriety.check(hierarchy, priors)
    try:
        pilot = _approximate(hierarchy, _pooled(hierarchy, start, starts), patience=10 if notes else 1)
    except np.linalg.LinAlgError:
        propriety.check(hierarchy, priors, collapsed=True)
        raise FitError(
            "The rough fit that the estimation starts from broke down. Check for subjects whose outcomes hardly vary, "
            "or are of quite another size than the others'."
        ) from None
    if notes and pilot.has_run_off(hierarchy):
        propriety.check(hierarchy, priors, collapsed=True)
    return pilot, notes


def _pooled(hierarchy: Hierarchy, start: dict[str, float] | None, starts: int | None) -> Array:
    """The mode of the model in which nothing varies, under the default priors."""
    parameterisation = Parameterisation(hierarchy.model, "prior", varying=hierarchy.names)
    x = Search(Penalised(parameterisation)).run(start, starts or 6)[0].x
    values = parameterisation.forward(parameterisation.spread(x), guard=False)[0]
    u = np.nan_to_num(hierarchy.parameterisation.inverse(values))
    return np.append(u, [values[name] for name in hierarchy.given])


def _approximate(hierarchy: Hierarchy, link: Array, patience: int) -> Pilot:
    """Until nothing moves by much. A collapse begins as a slow creep, which it takes ``patience`` to see."""
    fit = _Variational(hierarchy, link)
    for count in range(MOST_ROUNDS * patience):
        pull = fit.measure(share=0.5 if count else 1.0)
        moved = max(fit.move_means(), fit.move_subjects(), fit.move_shared(pull), fit.move_covariance())
        if count >= 10 and moved < 0.02 / patience:
            break
    return Pilot(fit.population, fit.quadratics, fit.mean)


class _Variational:
    """Subject i's coordinates are about Normal(a[i], spread[i]). Each move returns how far it went."""

    def __init__(self, hierarchy: Hierarchy, link: Array) -> None:
        self.hierarchy, self.parameterisation, self.link = hierarchy, hierarchy.parameterisation, link
        self.likelihood = SubjectLikelihood(hierarchy, with_outcomes=False)
        position, W = self.likelihood.position, self.likelihood.covariates
        S, V = position.shape

        # The subjects' mean is design @ (link[varying], slopes)
        self.varying = np.setdiff1d(position[position >= 0], self.parameterisation.pinned)
        self.shared = np.setdiff1d(np.arange(len(self.parameterisation.names)), position)
        columns = [np.outer(W[:, term], np.eye(V)[effect]) for effect, term in hierarchy.slopes]
        self.design = np.dstack([(position[:, :, None] == self.varying) * 1.0, *columns])
        self.slopes = np.zeros(len(columns))

        self.cov = self.prior_cov = np.diag([(0.25 * each.width) ** 2 for each in hierarchy.links])
        self.a, self.spread = self.mean, np.broadcast_to(0.05 * self.cov, (S, V, V))
        self.quadratics, self.usable = Quadratics.flat(S, V), np.ones(S, bool)

    @property
    def mean(self) -> Array:
        return self.design @ np.append(self.link[self.varying], self.slopes)

    @property
    def population(self) -> Hyperparameters:
        slopes = self.hierarchy.slope_matrix(self.slopes).astype(float)
        return Hyperparameters(self.link, np.linalg.cholesky(self.cov), slopes, np.zeros(0))

    def measure(self, share: float) -> Array:
        """Updates the quadratics. Returns the gradient of the link coordinates, averaged over the subjects' spread."""
        self.quadratics, self.usable, pull = probe(
            self.likelihood, self.population, self.a, self.spread, self.quadratics, share
        )
        return pull

    def move_means(self) -> float:
        """Generalised least squares, with the subjects' own values integrated out."""
        (H, h), own = self.quadratics, self.varying
        passed_on = np.linalg.inv(np.eye(len(self.cov)) + H @ self.cov)
        score = np.einsum("svk,sv->k", self.design, np.matvec(passed_on, h - np.matvec(H, self.mean)))
        information = (self.design.mT @ passed_on @ H @ self.design).sum(axis=0)
        precision = np.append(self.parameterisation.width[own] ** -2.0, np.ones(len(self.slopes)))
        score -= precision * np.append(self.link[own] - self.parameterisation.centre[own], self.slopes)
        step = damped(np.linalg.solve(information + np.diag(precision), score))
        self.link[own] += step[: len(own)]
        self.slopes = self.slopes + step[len(own) :]
        return float(np.abs(step).max(initial=0))

    def move_subjects(self) -> float:
        target, spread = self.quadratics.posterior(self.mean, np.linalg.cholesky(self.cov))
        step = damped(np.where(self.usable[:, None], target, self.mean) - self.a)
        self.a, self.spread = self.a + step, spread * np.where(self.usable, 1.0, 0.1)[:, None, None]
        return float(np.sqrt((step**2).mean(axis=0)).max())

    def move_shared(self, pull: Array) -> float:
        """A Newton step in the coordinates that do not vary."""
        shared = self.shared
        if not shared.size:
            return 0.0
        steps = np.vstack([np.zeros(len(self.link)), 1e-5 * np.eye(len(self.link))[shared]])
        gradients = self.likelihood(self.likelihood.arguments(self.population, self.a[:, None]) + steps)[1].sum(axis=0)
        bend = (gradients[0] - gradients[1:])[:, shared] / 1e-5
        centre, precision = self.parameterisation.centre[shared], self.parameterisation.width[shared] ** -2.0
        information = (bend + bend.T) / 2 + np.diag(precision)
        step = damped(inverse_of(information, 0.1) @ (pull[shared] - (self.link[shared] - centre) * precision))
        self.link[shared] += step
        return float(np.abs(step).max())

    def move_covariance(self) -> float:
        residual, before = self.a - self.mean, np.diag(self.cov)
        cov = (residual.T @ residual + self.spread.sum(axis=0) + self.prior_cov) / (len(residual) + 1)
        self.cov = 0.9 * cov * self.hierarchy.correlates + 0.1 * np.diag(np.diag(cov))
        return float(np.abs(np.log(np.diag(cov) / before)).max() / 2)
