"""Holds a model's filter against the direct method and against finite differences, at a random admissible point."""

from dataclasses import fields

import numpy as np
import pytest

from driftline.mle.objectives import Likelihood
from driftline.mle.search import Search
from driftline.spec.parameterisation import Parameterisation


def random_point(model, seed):
    likelihood, rng = Likelihood(Parameterisation(model, "ml")), np.random.default_rng(seed)
    start = next(Search(likelihood).starts())
    trials = (start + size * rng.normal(size=len(start)) for size in np.geomspace(0.3, 0.01, 30))
    return likelihood, next(x for x in trials if np.isfinite(likelihood.value(x)))


def check_likelihood(model, seed=0):
    """Returns the values that it was checked at."""
    likelihood, x = random_point(model, seed)
    values, (loglik, gradient) = likelihood.parameters(x), likelihood(x)
    if not model.data.is_latent:
        np.testing.assert_allclose(model.subject_loglik(values), model.subject_loglik(values, "dense"), 1e-8, 1e-9)
    assert loglik == pytest.approx(model.subject_loglik(values).sum(), rel=1e-10)
    near, far = (
        np.array([likelihood.value(x + step) - likelihood.value(x - step) for step in h * np.eye(len(x))]) / (2 * h)
        for h in (1e-5, 2e-5)
    )
    differences = (4 * near - far) / 3
    np.testing.assert_allclose(gradient, differences, rtol=2e-6, atol=1e-7 * (1 + abs(loglik)))
    return values


def assert_same_moments(ours, theirs):
    for name in (each.name for each in fields(ours) if each.name != "latent"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), 1e-7, 1e-8, err_msg=name)
