"""The default fit reaches the best maximum of hard ARMA likelihoods."""

import arma_series as arma
import numpy as np
import pytest
from statsmodels.tsa.arima.model import ARIMA

import driftline as dl
from driftline.mle.bfgs import maximise
from driftline.mle.objectives import Likelihood
from driftline.mle.search import Search
from driftline.spec.parameterisation import Parameterisation

pytestmark = pytest.mark.filterwarnings("ignore")


def best_of_random_starts(model, starts=20, size=1.0):
    search, rng = Search(Likelihood(Parameterisation(model, "ml"))), np.random.default_rng(0)
    dynamic = np.array([name.startswith(("ar", "ma")) for name in search.parameterisation.names])
    peaks = [maximise(search.likelihood, size * rng.normal(size=len(dynamic)) * dynamic, 1e-6) for _ in range(starts)]
    return max(peak.value for peak in peaks if search.is_sound(peak))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("ar", "ma", "order", "missing"),
    [
        ([0.999], [-0.5], (1, 1), 0),
        ([1.0], [], (2, 2), 0),
        ([0.5], [-1.0], (1, 1), 0),
        ([0.3], [0.0, -1.0], (1, 2), 0),
        ([], [], (2, 2), 0),
        ([0.5, -0.3, 0.2], [0.4, 0.2, -0.5], (3, 3), 0),
        ([1.2, -0.6], [-0.9, 0.3], (2, 2), 0.3),
    ],
)
def test_no_random_start_does_better(ar, ma, order, missing, seed):
    data = arma.series(ar, ma, 150, seed)
    data.loc[np.random.default_rng(seed).random(150) < missing, "y"] = np.nan
    model = dl.ARMA("y ~ 1", data, order=order)
    fit = model.fit()
    assert fit.loglik > best_of_random_starts(model) - 0.01
    assert fit.loglik == pytest.approx(model.loglik(fit.params, "dense"), abs=1e-3)


@pytest.mark.slow
def test_a_long_series_near_a_unit_root():
    ar, ma = [1.499, -0.4995], [-0.9]
    data = arma.series(ar, ma, 8000, seed=1)
    model = dl.ARMA("y ~ 1", data, order=(2, 1))
    fit = model.fit()
    assert fit.converged
    assert (
        fit.loglik > max(model.fit(start={"ar": ar, "ma": ma}).loglik, ARIMA(data.y, order=(2, 0, 1)).fit().llf) - 1e-4
    )


def test_each_group_reaches_its_own_best_maximum():
    data = arma.panel([0.4], [], [70, 90], seed=2)
    together = dl.ARMA("y ~ 1", data, order=(2, 2), subject="id", by=dict.fromkeys(["beta", "ar", "ma", "noise"], "id"))
    apart = sum(dl.ARMA("y ~ 1", rows, order=(2, 2)).fit().loglik for _, rows in data.groupby("id"))
    assert together.fit().loglik > apart - 0.01


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_faint_process_beneath_measurement_error(seed):
    model = dl.ARMA("y ~ 1", arma.series([0.1], [], 150, seed), order=(2, 0), measurement_error=True)
    assert model.fit().loglik > best_of_random_starts(model) - 0.01


def test_an_estimate_on_the_unit_circle_is_accepted_as_a_start():
    model = dl.ARMA("y ~ 0", arma.series([], [-1.0, 1.0], 60, seed=3), order=(0, 2))
    assert model.fit(start={"ma": [-1.0, 1.0]}).loglik == pytest.approx(model.fit().loglik, abs=1e-6)
    with pytest.raises(dl.SpecificationError, match="invertible"):
        model.fit(start={"ma": [0.0, 1.1]})
