"""Seasonal models, unequal variances and Satterthwaite's df against exact answers, with default settings."""

import numpy as np
import pytest
import shared_data

import driftline as dl

PANEL = {"time": "time", "subject": "id"}


def assert_met(fit, known, translate):
    assert fit.loglik == pytest.approx(known["loglik"], abs=1e-5) and fit.n_params == known["n_parameters"]
    table = fit.derived(lambda p: dict(zip(known["estimates"], translate(p), strict=True)))
    np.testing.assert_allclose(table["estimate"], list(known["estimates"].values()), rtol=1e-3)
    np.testing.assert_allclose(table["sd"], [known["standard_errors"][name] for name in table.index], rtol=2e-3)


@pytest.mark.parametrize("name", ["A1", "A2", "A3", "A4"])
def test_seasons_and_levels(name):
    known, data = shared_data.exact_answer(name)
    if spec := known.get("spec"):
        formula, season = " + ".join(["y ~ 1", *spec["regressors"]]), (*spec["seasonal_order"], spec["period"])
        model = dl.ARMA(formula, data, order=spec["order"], seasonal=season, time="time")
    else:
        model = dl.StateSpace(
            "y ~ 1",
            data,
            drift=1,
            noise="level_var",
            error="noise_var",
            continuous=False,
            initial="diffuse",
            time="time",
        )
    names = {
        "ar1": "ar",
        "ma1": "ma",
        "sma1": "seasonal_ma",
        "sigma2": "noise",
        "law": "beta[law]",
        "log_petrol": "beta[log_petrol]",
    }
    assert_met(fit := model.fit(), known, lambda p: [p[names.get(each, each)] for each in known["estimates"]])
    forecast = fit.forecast(shared_data.read("extensions/seatbelts_drivers_future") if name == "A2" else 12)
    np.testing.assert_allclose(
        forecast[["mean", "sd"]].T, [known["forecast"]["mean"], known["forecast"]["se"]], rtol=1e-4
    )
    assert fit.n_obs == known["n_in_likelihood"]


def process(p):
    return [*np.ravel(p["beta"]), np.sqrt(p["noise"] / (-2 * p["drift"])), np.exp(p["drift"])]


@pytest.mark.parametrize(
    ("name", "formula", "keywords", "further"),
    [
        (
            "B1",
            "y ~ sin1 + cos1",
            {"random": "1", "log_sd": "sin1", **PANEL},
            lambda p: [p["log_sd"], p["random"] ** 0.5],
        ),
        ("B2", "y ~ age11 * female", {"log_sd": "C(age)", **PANEL}, lambda p: np.exp(p["log_sd"])),
        ("B3", "y ~ 1", {"known_error": "meas_var", "time": "time"}, lambda p: []),
    ],
)
def test_unequal_variances(name, formula, keywords, further):
    known, data = shared_data.exact_answer(name)
    assert_met(dl.CARMA(formula, data, order=(1, 0), **keywords).fit(), known, lambda p: [*process(p), *further(p)])


def growth(p):
    a, ab, b = p["random"]
    return [*p["beta"], a**0.5, b**0.5, ab / (a * b) ** 0.5, p["error"] ** 0.5]


@pytest.mark.parametrize(
    ("name", "formula", "keywords", "translate", "factor", "at"),
    [
        ("E1", "y ~ C(diet) * time", {"order": (0, 0), "random": "1 + time"}, growth, "diet", {"time": [10, 21]}),
        ("E2", "y ~ bdi_pre + C(btheb) * C(time)", {"order": (1, 0)}, process, "btheb", None),
    ],
)
def test_contrasts_under_reml(name, formula, keywords, translate, factor, at):
    known, data = shared_data.exact_answer(name)
    assert_met(fit := dl.CARMA(formula, data, **keywords, **PANEL).fit("reml"), known, translate)
    np.testing.assert_allclose(fit.summary()["df"].dropna(), list(known["satterthwaite_df"].values()), rtol=1e-3)
    means = fit.marginal_means(factor, by="time", at=at)
    assert len(means) == len(known["marginal_means"]) + len(known["contrasts"])
    for row in [*known["marginal_means"], *known["contrasts"]]:
        expected = [row[each] for each in ("estimate", "se", "df")]
        found = fit.contrast(dict(zip(fit.params["beta"].index, row["L"], strict=True)))
        np.testing.assert_allclose(found[["estimate", "se", "df"]], expected, rtol=1e-3)
        assert np.log(found["p"]) == pytest.approx(np.log(row["p_two_sided"]), rel=1e-3)
        assert np.isclose(means[["estimate", "se", "df"]].abs(), np.abs(expected), rtol=1e-3).all(axis=1).any()
