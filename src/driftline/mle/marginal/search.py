"""The search for the maximum of the marginal likelihood, on ever finer rules until they agree."""

from typing import NamedTuple

import numpy as np

from driftline import quadrature
from driftline.errors import FitError
from driftline.mle.bfgs import Optimum, inverse_of, maximise
from driftline.mle.marginal.coordinates import Coordinates
from driftline.mle.marginal.integral import Integral
from driftline.mle.marginal.quadratics import Quadratics, settled
from driftline.mle.marginal.subjects import SubjectLikelihood
from driftline.mle.objectives import Objective
from driftline.system import Array

# Limits in the units of `SubjectLikelihood.cost`, which are about nanoseconds
WORK_OF_CURVATURE = 5e9
WORK_OF_LOGLIK = 3e9
MOST_CELLS = 30_000_000  # of a rule's points
MOST_ROUNDS = 8
TILTED_STEPS = 8  # on random points. Further ones follow the tilt along ridges, to where it no longer holds
CLOSE = 0.02  # standard errors by which a finer rule may move an estimate
PRECISE = 0.002  # an error of the log-likelihood that is not worth reducing


class MarginalLikelihood(Objective):
    """Times the coordinates' prior, as a function of those that are ``free``; the others stay as in ``anchor``.

    ``tilt`` is added to the gradient, to give a coarse rule the slope that a fine one has at the anchor.
    """

    noise = 1e-6

    def __init__(self, coordinates: Coordinates, integral: Integral, anchor: Array, free: Array, tilt: Array) -> None:
        self.coordinates, self.integral, self.anchor, self.free, self.tilt = coordinates, integral, anchor, free, tilt
        self.linear = np.zeros(free.sum(), bool)

    def complete(self, x: Array) -> Array:
        full = self.anchor.copy()
        full[self.free] = x
        return full

    def __call__(self, x: Array) -> tuple[float, Array]:
        x = self.complete(x)
        try:
            loglik, dpopulation = self.integral.loglik_and_gradient(self.coordinates.population(x))
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros(len(self.linear))
        prior, dprior = self.coordinates.log_prior(x)
        gradient = self.coordinates.gradient(x, dpopulation) + dprior + self.tilt
        return loglik + prior + self.tilt @ (x - self.anchor), gradient[self.free]

    def value(self, x: Array) -> float:
        x = self.complete(x)
        loglik = self.integral.loglik(self.coordinates.population(x)).sum()
        return loglik + self.coordinates.log_prior(x)[0] + self.tilt @ (x - self.anchor)


class Maximum(NamedTuple):
    x: Array
    free: Array  # which coordinates are not on an edge
    curvature: Array  # in those
    converged: bool
    loglik: float
    loglik_se: float


class MarginalSearch:
    """The rule of ``level`` is the one that is searched on. The next one checks it, and corrects it."""

    def __init__(self, coordinates: Coordinates, likelihood: SubjectLikelihood, x: Array) -> None:
        self.coordinates, self.likelihood, self.x = coordinates, likelihood, x
        self.shape = len(likelihood.position), likelihood.n_sampled
        self.is_random, self.level = quadrature.is_random(likelihood.n_sampled), 0
        self.tolerance = 1e-3 if self.is_random else 1e-7 if likelihood.n_sampled else 1e-10
        self.free, self.tilt, self.converged = np.ones(len(x), bool), np.zeros(len(x)), False
        self.quadratics: Quadratics = settled(likelihood, coordinates.population(x))
        self.rule = quadrature.of_level(*self.shape, 0)
        laplace = self._objective(quadrature.gauss_hermite(likelihood.n_sampled, 1))
        self.inverse_hessian = inverse_of(laplace.curvature(x, laplace(x)[1]), 1.0)

    def run(self) -> Maximum:
        self._climb()
        while self.likelihood.n_sampled and self._refine():
            self._climb()
        self._onto_edges()
        objective, x = self.final_objective(), self.x[self.free]
        curvature = objective.curvature(x, objective(x)[1])
        return Maximum(self.x, self.free, curvature, self.converged, *self.loglik())

    def final_objective(self) -> MarginalLikelihood:
        return self._objective(self.rule, self.tilt)

    @property
    def se(self) -> Array:
        """Rough ones."""
        return np.sqrt(np.abs(np.diag(self.inverse_hessian)))

    def _objective(self, rule: quadrature.Rule, tilt: Array | None = None) -> MarginalLikelihood:
        integral = Integral(self.likelihood, self.quadratics, rule)
        tilt = np.zeros(len(self.x)) if tilt is None else tilt
        return MarginalLikelihood(self.coordinates, integral, self.x, self.free, tilt)

    def _maximise(self, objective: MarginalLikelihood, most_steps: float = np.inf) -> Optimum:
        free = self.free
        inverse_hessian = self.inverse_hessian[np.ix_(free, free)]
        optimum = maximise(objective, self.x[free], self.tolerance, inverse_hessian, lambda _, __, n: n >= most_steps)
        if not np.isfinite(optimum.value):
            raise FitError(
                "The likelihood of some subject is zero wherever it was tried. Check that the fixed values allow "
                "stable dynamics and valid covariance matrices."
            )
        self.inverse_hessian[np.ix_(free, free)] = optimum.inverse_hessian
        return optimum._replace(x=objective.complete(optimum.x))

    def _climb(self) -> None:
        """Maximises, and measures the quadratics again if that took the population far."""
        for _ in range(MOST_ROUNDS):
            before, optimum = self.x, self._maximise(self._objective(self.rule))
            self.x, self.converged = optimum.x, optimum.converged
            if not self.likelihood.n_sampled or (np.abs(self.x - before) < self.se).all():
                return
            self.quadratics = settled(self.likelihood, self.coordinates.population(self.x), self.quadratics)
        self.converged = False

    def _refine(self) -> bool:
        """Takes the next rule, if it disagrees and can be afforded. If not, ends at that rule's maximum."""
        finer = quadrature.of_level(*self.shape, self.level + 1)
        fine = self._objective(finer)
        (value, gradient), (rough_value, rough_gradient) = fine(self.x), self._objective(self.rule)(self.x)
        step = self.inverse_hessian @ (gradient - rough_gradient)
        agrees = (np.abs(step) < CLOSE * self.se).all() and (self.is_random or abs(value - rough_value) < 0.05)
        if not agrees and self._affordable(self.level + 1, WORK_OF_CURVATURE / (len(self.x) + 20)):
            self.level, self.rule = self.level + 1, finer
            return True
        tilt = gradient - rough_gradient
        optimum = self._maximise(self._objective(self.rule, tilt), TILTED_STEPS if self.is_random else np.inf)
        if fine.value(optimum.x) > value:
            self.x, self.tilt = optimum.x, tilt
            self.converged = self.converged if self.is_random else optimum.converged
        return False

    def _affordable(self, level: int, work: float) -> bool:
        points, before = (quadrature.size(self.shape[1], each) for each in (level, level - 1))
        fits = 4 * points * self.shape[0] * len(self.likelihood.incidence) <= MOST_CELLS
        return bool(before < points and points * self.likelihood.cost <= work and fits)

    def _onto_edges(self) -> None:
        """Moves to each boundary that costs no more likelihood than the search can resolve, and stays there."""
        objective, x, free = self._objective(self.rule), self.x, self.free.copy()
        height = objective.value(x)
        for edge in self.coordinates.edges(self.x, self.se):
            trial = x.copy()
            trial[edge.indices] = edge.value
            if (value := objective.value(trial)) > height - (0.01 if self.is_random else 1e-4):
                x, height, free[edge.indices] = trial, value, False
        if not free.all():
            self.x, self.free = x, free
            optimum = self._maximise(self.final_objective())
            self.x, self.converged = optimum.x, optimum.converged

    def loglik(self) -> tuple[float, float]:
        """On points that the search has not seen, with its error."""
        population, (S, n) = self.coordinates.population(self.x), self.shape

        def loglik(rule: quadrature.Rule) -> Array:
            return Integral(self.likelihood, self.quadratics, rule).loglik(population)

        if not n:
            return float(loglik(self.rule).sum()), 0.0
        level, rng = self.level + 1, np.random.default_rng(100)
        if self.is_random:
            points = quadrature.size(n, level)
            repeats = int(np.clip(WORK_OF_LOGLIK / (points * self.likelihood.cost), 2, 16))
            each = np.array([loglik(quadrature.quasi_random(S, n, points, rng)) for _ in range(repeats)])
            ratio = np.exp(each - each[0])
            variance = (ratio.var(axis=0, ddof=1) / ratio.mean(axis=0) ** 2).sum() / repeats
            return float((each[0] + np.log(ratio.mean(axis=0))).sum()), float(np.sqrt(variance))
        now = loglik(quadrature.of_level(S, n, level))
        error = now - loglik(self.rule)
        while np.linalg.norm(error) > PRECISE and self._affordable(level := level + 1, WORK_OF_LOGLIK):
            before, now = now, loglik(quadrature.of_level(S, n, level))
            error = now - before
        return float(now.sum()), float(max(abs(error.sum()), np.linalg.norm(error)))
