"""The sampler's coordinates for the subjects' effects are an exact change of variables."""

import numpy as np
import pytest

from driftline._autodiff import trace
from driftline._autodiff.program import Program
from driftline.bayes import effects
from driftline.mle.marginal.pilot import Pilot
from driftline.mle.marginal.quadratics import Quadratics
from driftline.spec.hierarchy import Hyperparameters
from driftline.spec.subject_outcomes import Equation


def at_random(V, rng):
    """One subject's pilot; another population's mean and root; and a subject outcome."""
    factor, root = rng.normal(size=(1, V, V)), np.tril(rng.normal(0, 0.3, (V, V)), -1) + np.diag(rng.uniform(0.5, 1, V))
    quadratics = Quadratics(factor @ factor.mT, rng.normal(size=(1, V)))
    pilot = Pilot(Hyperparameters(np.zeros(V), np.eye(V), np.zeros((V, 0)), np.zeros(0)), quadratics, np.zeros((1, V)))
    return pilot, rng.normal(size=V), root, Equation(rng.normal(size=V), 0.7, 0.3, trace.constant(1.0))


def programs(pilot, mean, root, outcome):
    V = len(mean)
    change, value = effects.Effects(pilot, mean, root, [outcome]), trace.inputs(range(V))
    e, deviation, log_jacobian = change.forward(value)
    return change, Program.record([*e, *deviation, log_jacobian], V), Program.record(change.backward(value), V)


@pytest.mark.parametrize("V", [3, 16])
def test_the_inverse_and_the_jacobian(V):
    rng = np.random.default_rng(V)
    parts = at_random(V, rng)
    (change, forward, backward), z = programs(*parts), rng.normal(size=V)
    assert (len(change.groups) > 1) == (V > effects.MOST_AT_ONCE)
    e, deviation, log_jacobian = np.split(forward(z)[:, 0], [V, 2 * V])
    np.testing.assert_allclose(parts[2] @ e, deviation)
    np.testing.assert_allclose(backward(e)[:, 0], z)
    jacobian = np.array([forward(z + step)[:V, 0] - e for step in np.eye(V)])
    assert np.linalg.slogdet(jacobian).logabsdet == pytest.approx(log_jacobian.item())


def test_few_effects_are_standardised_exactly():
    pilot, mean, root, outcome = at_random(3, np.random.default_rng(0))
    forward, (H, h) = programs(pilot, mean, root, outcome)[1], (part[0] for part in pilot.quadratics)
    cov = np.linalg.inv(np.linalg.inv(root @ root.T) + H + np.outer(outcome.slopes, outcome.slopes) / 0.3)
    centre = forward(np.zeros(3))[3:6, 0]
    spread = np.array([forward(step)[3:6, 0] - centre for step in np.eye(3)])
    np.testing.assert_allclose(centre, cov @ (h - H @ mean + outcome.slopes * 0.7 / 0.3))
    np.testing.assert_allclose(spread.T @ spread, cov)
