"""What a posterior predicts: cross-validation, ArviZ's pointwise terms, forecasts, states and predictive draws."""

import pickle

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import driftline as dl
from driftline.comparison.cross_validation.marginal import NewSubjects

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")]
SAMPLER = {"draws": 400, "tune": 300, "chains": 2}
SUBJECTS, OCCASIONS = 14, 12
X, Y = np.append(np.ones(11), 30), np.random.default_rng(0).normal(size=12)


@pytest.fixture(scope="module")
def pooled():
    """A regression with known variance, whose predictions have a closed form. The last row has great leverage."""
    import pymc as pm

    frame = pd.DataFrame({"y": Y, "x": X, "id": np.repeat(range(6), 2), "t": np.tile([0, 1], 6)})
    known = {"fixed": {"ar": 0, "noise": 1}, "priors": {"beta": pm.Normal.dist(0, 2)}}
    model = dl.ARMA("y ~ 0 + x", frame, order=(1, 0), time="t", subject="id", **known)
    return model.sample(2000, 300, 2, seed=1, progressbar=False)


def predictive(row, given):
    variance = 1 / (1 / 4 + X[given] @ X[given])
    return stats.norm.logpdf(Y[row], X[row] * variance * X[given] @ Y[given], np.sqrt(1 + X[row] ** 2 * variance))


@pytest.fixture(scope="module")
def varying():
    rng = np.random.default_rng(2)
    age, ids = rng.uniform(20, 60, SUBJECTS), np.repeat(range(SUBJECTS), OCCASIONS)
    frame = pd.DataFrame({"id": ids, "t": np.tile(np.arange(OCCASIONS), SUBJECTS) * 1.0, "age": age[ids], "y": np.nan})
    design = dl.CARMA("y ~ 1", frame, order=(1, 0), time="t", subject="id")
    own = {
        "beta[Intercept]": 0.1 * age + rng.normal(size=SUBJECTS),
        "drift": -0.7,
        "noise": rng.lognormal(0, 0.6, SUBJECTS),
    }
    frame = design.simulate(pd.DataFrame(own), 3)
    frame.loc[5, "y"] = np.nan
    model = design.update(data=frame, varying=["beta", "noise"], predictors={"beta": "age"})
    return model.sample(**SAMPLER, seed=1, progressbar=False)


def own_draws(posterior, subject):
    """The subject's mean, the drift, and the subject's stationary variance."""
    values = posterior.idata["posterior"]["subject_values"].sel(subject=subject)
    mean, noise = (values.sel(subject_parameter=name).to_numpy().ravel() for name in ("beta[Intercept]", "noise"))
    drift = posterior.draws["drift"].to_numpy()
    return mean, drift, noise / (-2 * drift)


# Cross-validation


def test_pareto_failures_are_reported_and_refitted(pooled):
    exact = np.array([predictive(i, np.arange(12) != i) for i in range(12)])
    with pytest.warns(dl.DriftlineWarning, match=r"1 of 12 occasions \(Pareto k .*rows 11"):
        rough = dl.cross_validate(pooled, "occasion")
    np.testing.assert_allclose(rough.pointwise["elpd"][:11], exact[:11], atol=0.01)
    better = dl.cross_validate(pooled, "occasion", refit=True, sampler={"tune": 300})
    assert not better.notes
    assert list(better.pointwise["fold"].dropna().index) == [11]
    assert rough.pointwise["elpd"][11] > exact[11] + 0.5
    assert better.pointwise["elpd"][11] == pytest.approx(exact[11], abs=0.2)


def test_the_future_of_a_posterior_is_sampled_without_it(pooled):
    score = dl.cross_validate(pooled, "future", sampler={"tune": 300})
    exact = [predictive(i, slice(0, None, 2)) for i in range(1, 11, 2)]
    np.testing.assert_allclose(score.pointwise["elpd"][:5], exact, atol=0.07)


def test_arviz_agrees_and_knows_what_is_left_out(varying):
    terms = varying.idata["log_likelihood"]["y"]
    assert terms.dims == ("chain", "draw", "occasion_left_out")
    assert "one occasion" in terms.attrs["left_out"]
    assert 5 not in terms["occasion_left_out"]
    mean, drift, variance = own_draws(varying, 1)
    y, phi = varying.model.data.frame["y"].to_numpy(), np.exp(drift)
    centre = mean + phi / (1 + phi**2) * (y[14] + y[16] - 2 * mean)
    exact = stats.norm.logpdf(y[15], centre, np.sqrt(variance * (1 - phi**2) / (1 + phi**2)))
    np.testing.assert_allclose(terms.sel(occasion_left_out=15).to_numpy().ravel(), exact, rtol=1e-9)

    loo, ours = az.loo(varying.idata, pointwise=True, reff=1.0), dl.cross_validate(varying, "occasion")
    np.testing.assert_allclose(ours.pointwise["elpd"], loo.elpd_i, rtol=1e-9)
    assert ours.se == pytest.approx(loo.se)
    table = az.compare({"a": varying.idata, "b": pickle.loads(pickle.dumps(varying.idata))}, round_to="none")
    np.testing.assert_allclose(table["elpd"], ours.elpd, atol=0.2)


def test_a_new_subjects_density_is_the_integral_over_the_population(varying):
    model, new = varying.model, NewSubjects(varying, varying.model, np.random.default_rng(0))
    grid = np.linspace(-5, 5, 61)
    z = np.stack(np.meshgrid(grid, grid), axis=-1).reshape(-1, 2)
    weights = stats.norm.logpdf(z).sum(axis=1) + 2 * np.log(grid[1] - grid[0])
    covariates = new.likelihood.covariates
    loglik = [model.subject_loglik(varying.new_subjects(7, covariates, np.tile(each, (SUBJECTS, 1)))) for each in z]
    exact = special.logsumexp(np.array(loglik).T + weights, axis=1)
    repeated = np.array([new.density(7)[0] for _ in range(200)])
    np.testing.assert_allclose(special.logsumexp(repeated, axis=0) - np.log(200), exact, atol=0.03)
    assert repeated.std(axis=0).max() < 0.3


def test_subjects_by_psis_and_by_refitting_agree(varying):
    weighted = dl.cross_validate(varying, "subject")
    refitted = dl.cross_validate(varying, "subject", folds=2, sampler={"draws": 200, "tune": 200, "chains": 1})
    assert (weighted.pointwise["elpd"] - refitted.pointwise["elpd"]).abs().median() < 0.5
    assert weighted.rmse == pytest.approx(refitted.rmse, rel=0.1)
    # With their own effects, subjects would be predicted far better
    assert weighted.rmse > 1.2 * varying.residuals("raw")["y"].std()


# Parameter uncertainty


def test_forecasts_are_wider_by_the_posterior_variance(pooled):
    forecast = pooled.forecast(pd.DataFrame({"id": [0, 99], "t": 2, "x": 60}))  # a known subject, and a new one
    np.testing.assert_allclose(forecast["sd"] ** 2, 1 + 60**2 / (1 / 4 + X @ X), rtol=0.15)


def test_a_known_subjects_forecast_and_state_mix_over_its_own_draws(varying):
    mean, drift, variance = (each[varying.thinned(400)] for each in own_draws(varying, 3))
    rows, last = pd.DataFrame({"id": [3], "t": [OCCASIONS + 1.0]}), varying.model.data.frame["y"][4 * OCCASIONS - 1]
    state, within = np.exp(2 * drift) * (last - mean), (variance * (1 - np.exp(4 * drift))).mean()
    for table, centres in [(varying.forecast(rows), mean + state), (varying.states(rows), state)]:
        assert table["mean"].item() == pytest.approx(centres.mean())
        assert table["sd"].item() ** 2 == pytest.approx(within + centres.var())
    # Without measurement error, an observed state is uncertain only because the mean is
    assert varying.states()["sd"][3 * OCCASIONS] == pytest.approx(mean.std())


def test_a_new_subjects_forecast_follows_its_predictors_and_the_populations_spread(varying):
    """New subjects' effects are simulated, so thirty of each age are averaged."""
    rows, draws = pd.DataFrame({"id": range(100, 160), "t": 0.0, "age": np.repeat([25, 90], 30)}), varying.draws
    within = (draws["noise"] / (-2 * draws["drift"])).mean()
    for age, forecast in varying.forecast(rows).groupby(rows["age"]):
        centres = (
            draws["beta[Intercept]"] + (age - varying.model.data.frame["age"].mean()) * draws["beta[Intercept]:age"]
        )
        variance = within + (draws["sd(beta[Intercept])"] ** 2).mean() + centres.var()
        assert forecast["mean"].mean() == pytest.approx(centres.mean(), abs=0.2)
        assert (forecast["sd"] ** 2).mean() == pytest.approx(variance, rel=0.1)
    assert (varying.states(rows)["sd"] ** 2).mean() == pytest.approx(within, rel=0.1)
    with pytest.raises(ValueError, match="age"):
        varying.forecast(rows.drop(columns="age"))


# Predictive draws


def test_posterior_predictive_draws_are_the_same_subjects_anew(varying):
    tree = varying.posterior_predictive(800, seed=0)
    y = tree["posterior_predictive"]["y"]
    assert list(y["row"]) == list(varying.model.data.frame["y"].dropna().index)
    mean, _, variance = own_draws(varying, 3)
    own = y.sel(row=range(3 * OCCASIONS, 4 * OCCASIONS)).to_numpy()
    assert own.mean() == pytest.approx(mean.mean(), abs=0.08)
    assert own.var() == pytest.approx(variance.mean() + mean.var(), rel=0.1)
    assert tree.identical(varying.posterior_predictive(800, seed=0))


def test_prior_predictive_outcomes_go_with_their_parameters(pooled, varying):
    tree = pooled.model.prior_predictive(600, seed=0)
    beta, y = tree["prior"]["beta"].to_numpy().ravel(), tree["prior_predictive"]["y"].to_numpy()[0]
    assert beta.std() == pytest.approx(2, rel=0.1)
    assert (y - np.outer(beta, X)).std() == pytest.approx(1, rel=0.05)

    tree = varying.model.prior_predictive(200, seed=0)
    own = tree["prior"]["subject_values"][0]
    y = tree["prior_predictive"]["y"].sel(row=range(0, SUBJECTS * OCCASIONS, OCCASIONS)).to_numpy()[0]
    mean, noise = (own.sel(subject_parameter=name).to_numpy() for name in ("beta[Intercept]", "noise"))
    standard = (y - mean) / np.sqrt(noise / (-2 * tree["prior"]["drift"].to_numpy().T))
    assert stats.kstest(standard.ravel(), "norm").pvalue > 0.001


@pytest.mark.parametrize("draws", [0, 2.5])
def test_the_number_of_predictive_draws_is_checked(pooled, draws):
    for function in (pooled.posterior_predictive, pooled.model.prior_predictive):
        with pytest.raises(dl.SpecificationError, match="draws must be"):
            function(draws)
