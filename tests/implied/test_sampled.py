import numpy as np
import pytest
from at_values import design, known

import driftline as dl

PAIR = {
    "drift": [[[-1, 0.2], [0.3, -1.5]], [[-2.4, 0.1], [0, -2.6]]],
    "ma": [[0.25, 0], [0.1, 0.3]],
    "noise": [[4, 1], [1, 3]],
}


@pytest.mark.parametrize(
    ("outcomes", "order", "params"),
    [
        ("y", (1, 0), {"drift": -0.4, "noise": 2}),
        ("y", (2, 0), {"drift": [-0.6, -0.4], "noise": 2}),
        ("y", (3, 1), {"drift": [-1, -3, -2.5], "ma": 0.7, "noise": 2}),
        ("ab", (2, 1), PAIR),
    ],
)
def test_the_implied_arma_has_the_same_likelihood_at_that_interval(outcomes, order, params):
    data, formula = design(outcomes, times=0.7 * np.arange(25)), " + ".join(outcomes) + " ~ 0"
    fit = known(dl.CARMA(formula, data, order=order, time="t"), params)
    implied = fit.to_arma().set_index("parameter")["estimate"]
    discrete = dl.ARMA(formula, data, order=(order[0], order[0] - 1))
    assert discrete.loglik(implied, "dense") == pytest.approx(fit.loglik, rel=1e-8)
