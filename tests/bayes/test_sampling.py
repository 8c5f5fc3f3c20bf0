import pickle
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shared_data
from example_models import arma, carma, frame
from scipy import stats

import driftline as dl

pytestmark = pytest.mark.slow
QUICK = {"draws": 500, "tune": 500, "seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def ryan():
    """Ryan, Kuiper & Hamaker (2018)."""
    data = shared_data.read("esm_single").query("phase <= 2")
    data = data.assign(**{name: stats.zscore(data[name], ddof=1) for name in ("mood_down", "phy_tired")})
    return dl.CARMA("mood_down + phy_tired ~ 0", data, order=(1, 0), time="hours", family="gaussian")


def test_ryan_kuiper_and_hamaker_by_ml(ryan):
    fit = ryan.fit()
    assert -2 * fit.loglik == pytest.approx(1578.0426, abs=1e-4)
    np.testing.assert_allclose(fit.params["drift"], [-0.9949, 0.5727, 0.3755, -2.4165], atol=1e-4)
    np.testing.assert_allclose(fit.params["noise"], [1.7344, -0.0158, 4.6063], atol=1e-4)
    mode = pm.find_MAP(model=ryan.to_pymc("flat"), jitter=True, random_seed=1, progressbar=False)
    np.testing.assert_allclose(mode["drift"].ravel(), fit.params["drift"], atol=0.01)


def test_ryan_kuiper_and_hamaker_sample_cleanly(ryan):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        posterior = ryan.sample(seed=1, progressbar=False)
    assert posterior.summary().r_hat.max() < 1.01
    assert not posterior.idata.sample_stats.diverging.any()
    effect = posterior.idata.posterior["drift"].sel(process="mood_down", cause="phy_tired")
    assert float(effect.mean()) == pytest.approx(posterior.summary().loc["drift[mood_down,phy_tired]", "mean"])
    assert len(az.summary(posterior.idata)) == 8

    table = dl.table(ml=ryan.fit(), map=ryan.fit(method="map"), posterior=posterior)
    assert list(table.columns.unique(0)) == ["ml", "map", "posterior"]
    assert (abs(table["posterior", "mean"] - table["ml", "estimate"]) < table["ml", "se"]).all()


def test_the_flat_posterior_of_white_noise_is_the_textbook_one():
    data = frame(1, 14)
    noise = arma("a ~ 1", (0, 0), data).sample(draws=2000, seed=1, priors="flat", progressbar=False).draws["noise"]
    exact = stats.invgamma((14 - 3) / 2, scale=13 * data.a.var() / 2)
    assert stats.kstest(noise[::4], exact.cdf).pvalue > 0.01


def test_warnings_name_what_is_wrong():
    with pytest.warns(dl.DriftlineWarning) as caught:
        carma("a ~ 1", (1, 0), priors="flat").sample(draws=30, tune=30, seed=1, progressbar=False)
    text = " ".join(str(each.message) for each in caught)
    for phrase in ("may be improper in drift", "R-hat is above 1.01", "effective sample size"):
        assert phrase in text


@pytest.fixture(scope="module")
def hierarchical():
    """Subjects' true values, and the posterior."""
    rng, data = np.random.default_rng(3), frame(60, 40)
    age, z = stats.zscore(data.groupby("id").age.first()), rng.normal(size=(2, 60))
    truth = pd.DataFrame(
        {"beta[Intercept]": 10 + 2 * z[0], "drift": -0.6 * np.exp(0.3 * age + 0.3 * z[0] + 0.3 * z[1])}
    )
    model = carma("a ~ 1", (1, 0), data, varying=["beta", "drift"], predictors={"drift": "age"})
    return truth, model.update(data=model.simulate(truth.assign(noise=2.0), seed=1)).sample(**QUICK)


def test_a_population_is_recovered_in_the_parameters_own_units(hierarchical):
    truth, posterior = hierarchical
    age = posterior.model.data.frame.groupby("id").age.first()
    slope = np.polyfit(age, truth.drift, 1)[0]
    at_mean_age = truth.drift - slope * (age - age.mean())
    expected = {
        "beta[Intercept]": truth["beta[Intercept]"].mean(),
        "drift": truth.drift.mean(),
        "noise": 2.0,
        "sd(beta[Intercept])": truth["beta[Intercept]"].std(),
        "sd(drift)": at_mean_age.std(),
        "drift:age": slope,
        "corr(beta[Intercept], drift)": at_mean_age.corr(truth["beta[Intercept]"]),
    }
    summary = posterior.summary()
    assert list(summary.index) == list(expected)
    np.testing.assert_array_less(abs(summary["mean"] - pd.Series(expected)), 2.5 * summary.sd)


def test_subjects_values_and_intervals(hierarchical):
    truth, posterior = hierarchical
    means, intervals = posterior.subjects(), posterior.subjects(level=0.9)
    assert (list(means.index), list(means.columns)) == (list(truth.index), list(truth.columns))
    assert means.corrwith(truth).min() > 0.8
    assert (
        0.8
        < pd.Series(truth.to_numpy().ravel(), intervals.index).between(intervals.lower, intervals.upper).mean()
        < 0.98
    )


def test_a_posterior_that_has_been_used_can_be_pickled(hierarchical):
    _, posterior = hierarchical
    means = posterior.subjects()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(posterior)).subjects(), means)


def test_no_subject_of_the_prior_is_unstable():
    prior = carma("a + b + c ~ 1", (1, 0), varying=["drift"]).prior_predictive(draws=100, seed=1)
    drifts = prior.prior["subject_values"].to_numpy().reshape(-1, 3, 3)
    assert np.linalg.eigvals(drifts).real.max() < 0
    assert np.isfinite(prior.prior_predictive["y"]).all()


def test_a_prior_on_a_varying_parameter_is_that_of_the_typical_subject():
    priors = {"drift": pm.Uniform.dist(-2, -1), "sd(drift)": pm.Uniform.dist(0.2999, 0.3001)}
    prior = (
        carma("a ~ 1", (1, 0), frame(200, 2), varying="drift", priors=priors).prior_predictive(draws=200, seed=1).prior
    )
    logs = np.log(-prior["subject_values"].to_numpy()[0, :, :, 0])
    assert logs.std(axis=1).mean() == pytest.approx(0.3, abs=0.005)
    assert stats.kstest(-prior["drift"].to_numpy()[0] / np.exp(0.3**2 / 2), stats.uniform(1, 1).cdf).pvalue > 0.01


def test_a_prior_shared_by_cells_of_a_matrix_is_respected():
    priors = {"ar": pm.Uniform.dist(0.2, 0.3), "noise[a,a]": pm.Uniform.dist(2, 3)}
    draws = arma("a + b ~ 1", (1, 0), priors=priors).sample(**QUICK).draws
    assert draws.filter(like="ar[").stack().between(0.2, 0.3).all()
    assert draws["noise[a,a]"].between(2, 3).all()


def test_pymc_samples_a_hierarchical_model_as_we_do():
    model = arma("a ~ 1", (1, 0), frame(10, 20), varying=["ar"])
    theirs = pm.sample(500, tune=500, chains=2, random_seed=1, progressbar=False, model=model.to_pymc()).posterior
    ours = model.sample(**QUICK).summary().loc["noise"]
    assert float(theirs["noise"].mean()) == pytest.approx(ours["mean"], abs=0.2 * ours["sd"])


def test_a_real_diary_of_coarse_items_samples_well():
    students = shared_data.read("esm_panel")
    varying = ["beta", "drift", "noise"]
    model = dl.CARMA("worry + tired ~ 1", students, order=(1, 0), time="hours", subject="id", varying=varying)
    posterior = model.sample(seed=1, progressbar=False)
    assert posterior.summary().r_hat.max() < 1.01
    assert posterior.summary().ess_bulk.min() > 400
    assert posterior.idata.sample_stats["diverging"].mean() < 0.001
