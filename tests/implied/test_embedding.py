"""From a discrete first-order fit to continuous time."""

import numpy as np
import pytest
from at_values import design, known

import driftline as dl

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
WHERE = {"order": (1, 0), "time": "t", "subject": "id"}


def test_it_equals_the_continuous_fit():
    blank = design("ab", times=np.arange(0, 200, 2), subjects=3)
    model = dl.CARMA("a + b ~ 1", blank, **WHERE)
    frame = model.simulate({"beta": 1, "drift": [[-0.3, 0.5], [-0.4, -0.2]], "noise": [1, 0.3, 2]}, seed=1)
    direct = model.update(data=frame).fit()
    with pytest.warns(dl.DriftlineWarning, match="aliases"):
        table = dl.ARMA("a + b ~ 1", frame, **WHERE).fit().to_continuous().loc[direct.params.index]
    np.testing.assert_allclose(table.estimate, direct.params, rtol=1e-4)
    np.testing.assert_allclose(table.sd, direct.se, rtol=1e-3)


@pytest.mark.parametrize(("inputs", "hold"), [("u", "impulse"), ("arm", "step")])
def test_inputs_traits_and_errors_keep_the_likelihood(inputs, hold):
    frame = design("yu", times=np.arange(8) / 2, subjects=4).assign(arm=lambda f: f.id % 2)
    keywords = {"inputs": inputs, "hold": hold, "traits": True, "measurement_error": True, "initial": "free", **WHERE}
    values = {"beta": 1, "ar": 0.6, "noise": 1, "input": 2, "trait": 0.5, "error": 0.3}
    values |= {"initial_mean": 1, "initial_cov": 2, "initial_trait": 0.4}
    fit = known(dl.ARMA("y ~ 1", frame, **keywords), values)
    assert dl.CARMA("y ~ 1", frame, **keywords).loglik(fit.to_continuous().estimate) == pytest.approx(fit.loglik)


def test_groups():
    model = dl.ARMA("y ~ 0", design(subjects=2), by={"ar": "id"}, **WHERE)
    table = known(model, {"ar": [0.5, 0.8], "noise": 1}).to_continuous()
    np.testing.assert_allclose(table.estimate["1"], [np.log(0.8), -2 * np.log(0.8) / 0.36])


@pytest.mark.parametrize(
    ("formula", "order", "values", "message"),
    [
        ("a ~ 0", (1, 0), {"ar": -0.4, "noise": 1}, "negative eigenvalue"),
        ("a ~ 0", (1, 0), {"ar": 0, "noise": 1}, "eigenvalue of 0"),
        ("a ~ 0", (2, 0), {"ar": 0.2, "noise": 1}, "first-order"),
        ("a + b ~ 0", (1, 0), {"ar": [[0.5, 0.9], [0, 0.5]], "noise": [0.01, 0, 1]}, "negative variance"),
    ],
)
def test_where_there_is_none(formula, order, values, message):
    with pytest.raises(dl.SpecificationError, match=message):
        known(dl.ARMA(formula, design("ab"), order=order), values).to_continuous()
