"""Starts other than the stationary one, and what came before a series."""

import agreement
import numpy as np
import pytest
from at_values import known
from example_models import arma, carma, frame
from scipy import signal, stats

import driftline as dl
from driftline import dense

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
KAPPA = {"mean": "free", "cov": "free", "random": "free"}


@pytest.mark.parametrize("keywords", [{"random": "1"}, {"random": "1 + t"}, {"random": "1", "traits": True}])
def test_the_start_may_covary_with_the_random_effects(keywords):
    model = carma("a ~ 1", (1, 0), initial=KAPPA, **keywords)
    values = agreement.check_likelihood(model)
    agreement.assert_same_moments(model.moments(values), dense.moments(model.systems(values), model.panel))


def test_that_is_a_constant_state_which_covaries_with_the_first():
    shared = {"beta": 0.2, "drift": -0.5, "noise": 1}
    ours = carma("a ~ 1", (1, 0), random="1", initial=KAPPA)
    start = {"mean": [0.3, 0], "cov": [[2, -0.6], [-0.6, 0.8]]}
    matrices = {"drift": [["drift", 0], [0, 0]], "noise": ["noise", 0], "loading": [1, 1], "initial": start}
    by_hand = dl.StateSpace("a ~ 1", frame(), time="t", subject="id", continuous=True, **matrices)
    own = {"initial_mean": 0.3, "initial_cov": 2, "initial_random": -0.6, "random": 0.8}
    assert ours.loglik(shared | own) == pytest.approx(by_hand.loglik(shared))
    assert ours.loglik(shared | own | {"initial_random": 1.3}) == -np.inf


def test_with_expected_presample_values_the_shocks_follow_by_recursion():
    y = frame(1, 30)["a"].to_numpy()
    shocks = signal.lfilter([1, -0.5, 0.2], [1, 0.7], y - 0.3)
    model = arma("a ~ 1", (2, 1), frame(1, 30), initial="expected")
    loglik = model.loglik({"beta": 0.3, "ar": [0.5, -0.2], "ma": 0.7, "noise": 4})
    assert loglik == pytest.approx(stats.norm.logpdf(shocks, 0, 2).sum())
    assert model.fit().n_obs == 30


def test_the_presample_shock_is_tsays():
    """Lecture 8, section 4, whose theta is minus our ma."""
    z, theta, t = frame(1, 30)["a"].to_numpy(), 0.9, np.arange(1, 31)
    expected = -(1 - theta**2) * theta**t @ signal.lfilter([1], [1, -theta], z) / (1 - theta**62)
    fit = known(arma("a ~ 0", (0, 1), frame(1, 30)), {"ma": -theta, "noise": 2})
    np.testing.assert_allclose(fit.presample_shocks(2)["a"], [expected, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: carma("a ~ 1", (1, 0), initial=KAPPA), "needs random="),
        (lambda: carma("a ~ 1", (1, 0), random="1", initial={"random": "free"}), 'needs "cov": "free"'),
        (lambda: carma("a ~ 1", (1, 0), initial="expected"), "for discrete time"),
    ],
)
def test_what_cannot_work_is_refused(make, message):
    with pytest.raises(dl.SpecificationError, match=message):
        make()
