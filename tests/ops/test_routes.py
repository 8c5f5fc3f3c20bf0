"""What holds on every route to the likelihood."""

import numpy as np
import pandas as pd
import pytest

import driftline as dl
from driftline.kalman import slots

ROUTES = {
    "filter": {"formula": "a ~ 1", "order": (1, 1)},
    "transition densities": {"formula": "a + b ~ 1", "order": (1, 0)},
    "expectation propagation": {"formula": "a ~ 1", "order": (1, 0), "family": "poisson"},
    "sparse": {"formula": "a ~ 1", "order": (1, 1, 0)},
}


@pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
@pytest.mark.parametrize("route", ROUTES)
def test_a_hessian_is_refused_rather_than_given_without_the_likelihood(route, monkeypatch):
    monkeypatch.setattr(slots, "FEWEST_CELLS", 0)
    data = pd.DataFrame(np.random.default_rng(0).poisson(5, (40, 2)), columns=["a", "b"])
    pymc = dl.ARMA(data=data, **ROUTES[route]).to_pymc()
    assert pymc.dlogp().ndim == 1
    with pytest.raises(NotImplementedError):
        pymc.d2logp(negate_output=False)
