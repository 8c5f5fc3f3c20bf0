"""The correction of a marginal likelihood whose outcomes are not all Gaussian."""

import numpy as np
from scipy import special

from driftline import quadrature
from driftline.latent import importance
from driftline.latent.engine import LatentEngine
from driftline.mle import correcting
from driftline.mle.bfgs import Optimum, inverse_of
from driftline.mle.marginal.integral import Integral
from driftline.mle.marginal.search import MarginalSearch, Maximum
from driftline.system import Array


def corrected(search: MarginalSearch, maximum: Maximum) -> Maximum:
    """A subject's ratio of exact to approximate likelihood is averaged over a few points of its posterior."""
    likelihood, objective = search.likelihood, search.final_objective()
    engine, copies, (subjects, effects) = likelihood.engine, likelihood.copies, search.shape
    assert isinstance(engine, LatentEngine)
    draws = quadrature.power_of_two(np.clip(2e6 / max(engine.is_latent.sum(), 1), 16, 256))

    def log_ratios(x: Array, integral: Integral, sampler: importance.Importance) -> Array:
        population = search.coordinates.population(objective.complete(x))
        terms, points = integral.log_terms(population), integral.points(population, integral.rule.z)[0]
        parts = np.split(likelihood.arguments(population, points), terms.shape[1] // copies, axis=1)
        ratios = np.hstack(
            [sampler.log_ratio(likelihood.program(part.ravel())[:-1]).reshape(-1, copies) for part in parts]
        )
        return np.asarray(special.logsumexp(special.log_softmax(terms, axis=1) + ratios, axis=1))

    def random_numbers(seed: int) -> tuple[Integral, importance.Importance]:
        rng = np.random.default_rng(seed)
        rule = quadrature.quasi_random(subjects, effects, 8, rng)
        return Integral(likelihood, search.quadratics, rule), importance.Importance(engine, draws, rng)

    fixed = random_numbers(0)
    start = Optimum(maximum.x[maximum.free], 0.0, maximum.converged, inverse_of(maximum.curvature, 1.0))
    optimum, curvature = correcting.moved(objective, lambda x: log_ratios(x, *fixed).sum(), start, maximum.curvature)
    each = np.array([log_ratios(optimum.x, *random_numbers(seed)) for seed in range(1, 9)])
    search.x = objective.complete(optimum.x)
    loglik, se = search.loglik()
    loglik += float((special.logsumexp(each, axis=0) - np.log(len(each))).sum())
    se = float(np.sqrt(se**2 + each.var(axis=0, ddof=1).sum() / len(each)))
    return Maximum(search.x, maximum.free, curvature, maximum.converged and optimum.converged, loglik, se)
