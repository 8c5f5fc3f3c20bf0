"""The likelihood of outcomes that are not Gaussian, against grids, closed forms and finite differences."""

import numpy as np
import pandas as pd
import pytest
import shared_data
import statsmodels.api as sm
from latent_models import KINDS, design, on_a_grid, simulated
from scipy import special, stats

import driftline as dl
from driftline.families import LOGISTIC_SHARES, LOGISTIC_VARIANCES
from driftline.mle.objectives import Likelihood
from driftline.spec.parameterisation import Parameterisation

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
CASES = {
    "C1_driverskilled_poisson": {"family": "poisson"},
    "C2_epil_poisson": {"family": "poisson"},
    "C3_muscatine_bernoulli": {"family": "bernoulli"},
    "C4_likert_probit": {"family": "ordinal", "link": "probit", "random": "1"},
    "C5_slider_tobit": {"limits": (0, 100), "random": "1", "measurement_error": True},
}


def test_the_mixture_is_the_logistic_distribution():
    x = np.linspace(-30, 30, 2001)
    mixture = special.ndtr(x[:, None] / np.sqrt(LOGISTIC_VARIANCES)) @ LOGISTIC_SHARES
    np.testing.assert_allclose(mixture, special.expit(x), rtol=0, atol=2e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("subjects", "occasions"), [(40, 3), (25, 5), (12, 10), (1, 250)])
def test_against_a_grid(kind, subjects, occasions):
    model, params = simulated(kind, subjects, occasions)
    exact = sum(on_a_grid(kind, model, params, subject)[0] for subject in range(subjects))
    assert model.loglik(params) == pytest.approx(exact, abs=0.03)


def assert_gradient(model):
    likelihood = Likelihood(Parameterisation(model, "prior"))
    x = np.random.default_rng(0).normal(0, 0.3, len(model.table.free))
    differences = [(likelihood.value(x + h) - likelihood.value(x - h)) / 2e-5 for h in 1e-5 * np.eye(len(x))]
    np.testing.assert_allclose(likelihood(x)[1], differences, rtol=2e-4, atol=2e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_the_gradient(kind):
    assert_gradient(simulated(kind)[0])


def several():
    """A rating, a count and a Gaussian outcome on days of four beeps."""
    data = simulated("ordinal")[0].data.frame.assign(count=simulated("poisson", seed=1)[0].data.frame.y)
    turn = data.groupby("id").cumcount()
    return data.assign(z=np.sin(np.arange(len(data))), day=turn // 4, beep=turn % 4)


def test_the_gradient_of_mixed_indicators_with_days_and_groups():
    families = {"y": "ordinal", "count": "negative_binomial"}
    keywords = {"indicators": {"f": ["z", "y", "count"]}, "by": {"threshold": "group", "noise": "group"}}
    assert_gradient(
        dl.ARMA("f ~ x", several(), order=(1, 0), time="beep", day="day", subject="id", family=families, **keywords)
    )


def test_independent_outcomes_add_up():
    both = dl.CARMA("y + z ~ 1", several(), order=(1, 0), time="t", subject="id", family={"y": "ordinal"})
    shared = {"threshold": [-1, 0, 1], "beta": 0.1}
    first = both.update("y ~ 1").loglik({"threshold": [-1, 0, 1], "drift": -1, "noise": 2})
    second = dl.CARMA("z ~ 1", several(), order=(1, 0), time="t", subject="id").loglik(
        {"beta": 0.1, "drift": -2, "noise": 1}
    )
    assert both.loglik(shared | {"drift": np.diag([-1, -2]), "noise": np.diag([2, 1])}) == pytest.approx(
        first + second, abs=0.02
    )


def test_a_floor_without_measurement_error_against_normal_probabilities():
    data = design(15, 6).assign(y=lambda rows: (rows.x + np.sin(rows.id)).clip(0))
    model, exact = dl.CARMA("y ~ 1", data, order=(1, 0), time="t", subject="id", limits=(0, None)), 0.0
    for _, rows in data.groupby("id"):
        t, y = rows.t.to_numpy(), rows.y.to_numpy()
        cov, up = np.exp(-0.4 * np.abs(t[:, None] - t)), y > 0
        gain = np.linalg.solve(cov[np.ix_(up, up)], cov[up][:, ~up]).T
        if up.any():
            exact += stats.multivariate_normal.logpdf(y[up], np.full(up.sum(), 0.2), cov[np.ix_(up, up)])
        if not up.all():
            rest = stats.multivariate_normal(
                0.2 + gain @ (y[up] - 0.2), cov[~up][:, ~up] - gain @ cov[up][:, ~up], seed=0
            )
            exact += rest.logcdf(y[~up])
    assert model.loglik({"beta": 0.2, "drift": -0.4, "noise": 0.8}) == pytest.approx(exact, abs=0.03)
    assert_gradient(model)


def test_a_random_intercept_alone_against_quadrature():
    model = simulated("logit")[0].update(order=(0, 0), random="1")
    z, weight = special.roots_hermitenorm(60)
    rows = model.data.frame.dropna()
    eta = (0.3 * rows.x.to_numpy()[:, None] + 1.5 * z) * (2 * rows.y.to_numpy()[:, None] - 1)
    exact = np.log(
        np.exp(pd.DataFrame(special.log_expit(eta)).groupby(rows.id.to_numpy()).sum()) @ weight / weight.sum()
    ).sum()
    assert model.loglik({"beta": [0, 0.3], "random": 2.25}) == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize(("kind", "family"), [("logit", sm.families.Binomial()), ("poisson", sm.families.Poisson())])
def test_without_dynamics_it_is_a_generalised_linear_model(kind, family):
    model = simulated(kind)[0]
    fit, rows = model.update("y ~ x + offset(log(t))", order=(0, 0)).fit(), model.data.frame.dropna()
    glm = sm.GLM(rows.y, sm.add_constant(rows.x), family, offset=np.log(rows.t)).fit()
    assert (fit.n_params, fit.params["beta[offset(log(t))]"]) == (2, 1)
    assert fit.loglik == pytest.approx(glm.llf, abs=1e-3)
    np.testing.assert_allclose([fit.params[:2], fit.se[:2]], [glm.params, glm.bse], rtol=1e-3)


@pytest.mark.parametrize("kind", ["probit", "ordinal"])
def test_without_lags_a_rating_has_no_noise_beside_that_of_its_link(kind):
    continuous = simulated(kind)[0].update(order=(0, 0), random="1")
    discrete = dl.ARMA("y ~ x", continuous.data.frame, order=(0, 0), subject="id", random="1", **KINDS[kind][0]).fit()
    pd.testing.assert_series_equal(discrete.params, continuous.fit().params, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_exact_references(name):
    case, data = shared_data.exact_answer(name)
    formula = "y ~ " + " + ".join(term for term in case["spec"]["mean_terms"] if term != "intercept")
    fit = dl.CARMA(formula, data, order=(1, 0), time="time", subject="id", **CASES[name]).fit()

    def as_in_the_reference(p):
        named = {key.removeprefix("beta").replace("[", "").replace("]", "").lower(): value for key, value in p.items()}
        named |= {"phi": np.exp(p["drift"]), "state_sd": np.sqrt(p["noise"] / -2 / p["drift"])}
        named |= {"intercept_sd": np.sqrt(named.get("random", 1)), "noise_sd": np.sqrt(named.get("error", 1))}
        return {key: named[key] for key in case["estimates"]}

    table, se = fit.derived(as_in_the_reference), pd.Series(case["standard_errors"])
    assert (fit.notes, fit.n_params) == ([], case["n_parameters"])
    assert fit.loglik == pytest.approx(case["loglik"], abs=0.05)
    assert 0 < fit.loglik_se < 0.02
    assert ((table.estimate - pd.Series(case["estimates"])).abs() < 0.1 * se).all()
    assert (table.sd / se).between(0.95, 1.05).all()
