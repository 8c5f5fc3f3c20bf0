"""The density of a new subject's data, with the subject's own parameters integrated over the population."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from driftline import quadrature
from driftline.mle.marginal.integral import Integral
from driftline.mle.marginal.quadratics import settled
from driftline.mle.marginal.subjects import SubjectLikelihood
from driftline.spec.specification import Specification
from driftline.system import Array

if TYPE_CHECKING:
    from driftline.results import Fit, Posterior


POINTS = 32  # per draw


class NewSubjects:
    """The subjects of ``model``, treated as new draws from the population of ``result``."""

    def __init__(self, result: Fit | Posterior, model: Specification, rng: np.random.Generator) -> None:
        self.result, self.rng, hierarchy = result, rng, result.population.hierarchy
        self.likelihood = SubjectLikelihood(hierarchy, model, with_outcomes=False)
        central = np.mean([result.population_at(draw).vector for draw in result.thinned(200)], axis=0)
        self.quadratics = settled(self.likelihood, hierarchy.from_vector(central))

    def density(self, draw: int) -> tuple[Array, Array]:
        """Each subject's log density in one draw's population, and the relative variance of that estimate."""
        subjects, effects = self.quadratics.h.shape
        rule = quadrature.quasi_random(subjects, effects, POINTS, self.rng)
        terms = Integral(self.likelihood, self.quadratics, rule).log_terms(self.result.population_at(draw))
        total = special.logsumexp(terms, axis=1)
        return total, np.exp(2 * (terms - total[:, None])).sum(axis=1) - 1 / POINTS

    def opposite_pair(self, draw: int) -> list[Array]:
        """Parameter values from one draw's population, at effects z and -z: their average has little noise."""
        z = self.rng.standard_normal(self.quadratics.h.shape)
        return [self.result.new_subjects(draw, self.likelihood.covariates, each) for each in (z, -z)]
