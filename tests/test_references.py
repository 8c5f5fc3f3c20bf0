"""Every case of references/fits_by_r.json (fits by R's arima, nlme and OpenMx), with default settings."""

import numpy as np
import pytest
import reference_models
import shared_data

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
CASES = list(shared_data.references())


@pytest.mark.parametrize("name", CASES)
def test_fit(name):
    case = shared_data.references()[name]
    fit, table = reference_models.compare(case)
    assert fit.converged
    assert (fit.n_obs, fit.n_params) == (case["n_obs"], case["n_params"])
    assert fit.loglik == pytest.approx(case["loglik"], abs=2e-6)
    assert bool(fit.boundary) == bool(case["boundary"])
    if case["se"] is None:
        np.testing.assert_allclose(table.estimate, table.their_estimate, rtol=1e-3, atol=1e-4)
    else:
        free = table.dropna(subset="their_se")
        np.testing.assert_array_less(abs(free.estimate - free.their_estimate), 0.02 * free.their_se)
        np.testing.assert_allclose(free.sd, free.their_se, rtol=0.01)
    if case["spec"].get("method", "ML") == "ML":
        assert fit.model.loglik(fit.params, engine="dense") == pytest.approx(fit.loglik, rel=1e-10)
    if "forecast" in case:
        forecast = fit.forecast(3)
        np.testing.assert_allclose(forecast["mean"], case["forecast"]["mean"], rtol=1e-5)
        np.testing.assert_allclose(forecast["sd"], case["forecast"]["se"], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lh_arma11", "orthodont_ris_ml", "orthodont_ris_reml", "ovary_ri_car1_nugget_ml"])
def test_the_direct_method_fits_too(name):
    case = shared_data.references()[name]
    model, method, translate = reference_models.build(case)
    fit = model.fit(method, engine="dense")
    assert fit.converged
    assert fit.loglik == pytest.approx(case["loglik"], abs=2e-6)
    np.testing.assert_allclose(fit.derived(translate).sd[list(case["se"])], list(case["se"].values()), rtol=0.01)
