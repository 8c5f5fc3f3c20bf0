"""Simulation studies and the bootstrap, against sampling theory."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import driftline as dl

AR1 = {"beta[Intercept]": 2.0, "ar[1]": 0.5, "noise": 1.0}


def design(subjects, occasions, **keywords):
    frame = pd.DataFrame({"id": np.repeat(range(subjects), occasions), "y": np.nan})
    return dl.ARMA("y ~ 1", frame, order=(1, 0), subject="id", **keywords)


def observed(subjects, occasions):
    model = design(subjects, occasions)
    return model.update(data=model.simulate(AR1, 0))


@pytest.mark.slow
def test_white_noise_has_its_known_bias_error_and_coverage():
    n, model = 10, design(1, 10, fixed={"ar": 0})
    study = dl.simulation_study(model, {"beta": 300.0, "noise": 4.0}, 150, level=0.8)
    y = np.array([model.simulate({"beta": 300.0, "noise": 4.0}, seed)["y"] for seed in study.seeds])
    table = study.summary()
    assert list(table.index) == ["beta[Intercept]", "noise"]
    np.testing.assert_allclose(study.estimates, np.column_stack([y.mean(axis=1), y.var(axis=1)]), rtol=1e-6)
    assert table.loc["noise", "bias"] == pytest.approx(-4 / n, abs=3 * table.loc["noise", "bias_se"])
    assert table.loc["noise", "rmse"] == pytest.approx(np.sqrt(np.mean((y.var(axis=1) - 4) ** 2)))
    covered = np.abs(y.mean(axis=1) - 300) < stats.norm.ppf(0.9) * y.std(axis=1) / np.sqrt(n)
    assert table.loc["beta[Intercept]", "coverage"] == pytest.approx(covered.mean())
    assert "150 replications, 80% intervals" in repr(study)


def test_another_model_is_fitted_to_the_same_draws():
    model = design(1, 100)
    study = dl.simulation_study(model, AR1, 40, fitted=model.update(fixed={"ar": 0}))
    assert study.summary().loc["noise", "mean"] == pytest.approx(1 / 0.75, abs=0.15)
    other = dl.simulation_study(model, AR1, 3, fitted=model.update(order=(2, 0))).summary()
    assert other.loc["ar[2]", ["truth", "bias", "rmse", "coverage"]].isna().all()


@pytest.mark.slow
def test_profile_intervals():
    model = design(1, 60)
    study = dl.simulation_study(model, AR1, 2, intervals="profile")
    expected = model.update(data=model.simulate(AR1, study.seeds[1])).fit().confint(method="profile")
    np.testing.assert_allclose(study.results.loc[1, ["lower", "upper"]], expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
def test_a_study_of_varying_parameters_samples():
    own = pd.DataFrame(AR1, index=range(10)).assign(**{"beta[Intercept]": np.linspace(0, 6, 10)})
    sampler = {"draws": 200, "tune": 200, "chains": 1}
    table = dl.simulation_study(design(10, 20, varying=["beta"]), own, 2, sampler=sampler).summary()
    assert table.loc["beta[Intercept]", ["truth", "coverage"]].tolist() == pytest.approx([3, 1])
    assert table.loc["sd(beta[Intercept])", "mean"] == pytest.approx(2, abs=0.6)


@pytest.mark.slow
def test_the_parametric_bootstrap_matches_the_information():
    fit = observed(4, 100).fit()
    result = dl.bootstrap(fit, 100)
    np.testing.assert_allclose(result.se, fit.se, rtol=0.2)
    np.testing.assert_allclose(result.summary()[["lower", "upper"]].T, result.estimates.quantile([0.025, 0.975]))


@pytest.mark.slow
def test_resampling_subjects_sees_the_dependence_that_the_model_misses():
    model = observed(40, 8).update(fixed={"ar": 0})
    frame = model.data.frame.assign(y=lambda f: f["y"] + 2 * np.sin(f["id"]))
    fit = model.update(data=frame.sample(frac=1, random_state=0)).fit()
    se = dl.bootstrap(fit, 100, kind="subject").se["beta[Intercept]"]
    assert se == pytest.approx(frame.groupby("id")["y"].mean().sem(ddof=0), rel=0.2)
    assert se > 2 * fit.se["beta[Intercept]"]


def test_resampling_keeps_groups_and_records_failures():
    model = observed(8, 15)
    frame = model.data.frame.assign(g=lambda f: f["id"] < 2, rare=lambda f: 1.0 * (f["id"] == 7))
    assert not dl.bootstrap(model.update(data=frame, by={"noise": "g"}).fit(), 20, kind="subject").failures
    with pytest.warns(dl.DriftlineWarning, match=r"replications failed.*say nothing on beta\[rare\]"):
        result = dl.bootstrap(model.update("y ~ rare", frame).fit(), 20, kind="subject")
    assert sorted([*result.failures, *result.estimates.index]) == list(range(20))


def test_bad_calls():
    model = observed(1, 30)
    for call, message in [
        (lambda: dl.simulation_study(model, AR1, 1), "replications must be"),
        (lambda: dl.simulation_study(model, {"ar": 0.5}), "no value for"),
        (lambda: dl.simulation_study(model, AR1 | {"ar[1]": 1.5}), "cannot be simulated"),
        (lambda: dl.simulation_study(model, AR1, fitted=design(1, 20)), "simulating model's rows"),
        (lambda: dl.simulation_study(model, AR1, intervals="profile", method="map"), "likelihood fit"),
        (lambda: dl.simulation_study(design(1, 3), AR1, 2), "All 2 replications failed.*3 observations"),
        (lambda: dl.bootstrap(model), "takes a Fit"),
        (lambda: dl.bootstrap(model.fit(), kind="subject"), "at least two"),
        (lambda: dl.bootstrap(model.fit(), kind="block"), "not known"),
        (lambda: dl.bootstrap(model.fit(), level=95), "level must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
