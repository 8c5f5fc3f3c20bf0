"""Fits and posteriors of ratings, counts and censored values, and what follows from them."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from latent_models import GRID, KINDS, RATING, design, on_a_grid, probability, simulated
from scipy import stats

import driftline as dl
from driftline.bayes import reweighting
from driftline.plots.reading import FixedValues
from driftline.prediction import predictions

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")


@cache
def fitted(kind):
    return simulated(kind, 40, 20)[0].fit()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_finds_the_truth_and_leaves_normal_residuals(kind):
    fit, truth = fitted(kind), fitted(kind).model.table.complete(simulated(kind)[1])
    assert (np.abs(fit.params - truth) < 3.5 * fit.se).all()
    assert stats.kstest(fit.residuals().y.dropna(), "norm").pvalue > 0.01
    assert fit.ljung_box(5).p_value.item() > 0.005
    assert abs(fit.residuals("innovations").y.mean()) < 0.15 * np.nanstd(fit.model.panel.y)


@pytest.mark.parametrize("kind", KINDS)
def test_forecasts_and_states_against_a_grid(kind):
    model, params = simulated(kind)
    result, rows = FixedValues(model, model.table.complete(params)), model.data.frame.query("id == 2")
    new = rows.tail(1).assign(t=rows.t.max() + 0.5, x=1.0).assign(y=lambda last: last.y.where(last.t < 0))
    law = on_a_grid(kind, model.update(data=pd.concat([rows, new])), params, 0)[1]
    eta, row = GRID + np.sum(params["beta"]), predictions.forecast(result, new).iloc[0]
    assert predictions.states(result, new)["mean"].item() == pytest.approx(law @ GRID, abs=0.01)
    if kind == "censored":
        assert row["p[floor]"] == pytest.approx(law @ probability(kind, params, 0, eta), abs=0.005)
        y = (eta[:, None] + np.sqrt(params["error"]) * stats.norm.ppf(np.arange(0.5, 500) / 500)).clip(0, 2)
        assert row["mean"] == pytest.approx(law @ y.mean(axis=1), abs=0.01)
        return
    values = np.array(model.data.families[0].levels or range(400))
    shares = np.array([law @ probability(kind, params, y, eta) for y in values])
    assert row["mean"] == pytest.approx(shares @ values, rel=0.02)
    normal = stats.norm.pdf(GRID, law @ GRID, np.sqrt(law @ GRID**2 - (law @ GRID) ** 2))  # as a forecast takes it
    rough = np.array([normal @ probability(kind, params, y, eta) for y in values]) / normal.sum()
    assert row["sd"] == pytest.approx(np.sqrt(rough @ values**2 - (rough @ values) ** 2), rel=0.01)
    np.testing.assert_allclose(
        row[["lower", "upper"]].astype(float), values[np.searchsorted(shares.cumsum(), [0.025, 0.975])], atol=1
    )
    if model.data.families[0].levels:
        np.testing.assert_allclose(row.filter(like="p[").astype(float), shares, atol=0.005)


def test_categories_and_booleans_are_taken_and_given_back(tmp_path):
    fit = fitted("ordinal")
    assert fit.model.simulate(fit.params, 0).y.dtype == RATING
    assert "p[seldom]" in fit.forecast(design(1, 1).drop(columns="y"))
    fit.save(tmp_path / "rating.nc")
    again = dl.load(tmp_path / "rating.nc")
    assert (again.loglik_se, again.model.data.families) == (fit.loglik_se, fit.model.data.families)
    pd.testing.assert_frame_equal(again.residuals(), fit.residuals())
    model, params = simulated("logit")
    flags = model.update(data=model.data.frame.astype({"y": "boolean"}))
    assert flags.loglik(params) == model.loglik(params)
    assert flags.simulate(params, 0).y.dtype == "boolean"


@pytest.mark.parametrize("kind", ["ordinal", "poisson", "censored"])
def test_the_plots_are_on_the_outcomes_scale(kind):
    fit = fitted(kind)
    paths = np.concatenate([line.get_ydata() for line in fit.plot.states(0).axes[0].lines])
    low, high = {"ordinal": (1, 4), "poisson": (0, np.inf), "censored": (0, 2)}[kind]
    assert low <= np.nanmin(paths) < np.nanmax(paths) <= high
    labels = [each.get_text() for each in fit.plot.predictive(draws=10).axes[0].get_xticklabels()]
    assert (labels == list(RATING.categories)) == (kind == "ordinal")
    assert all(figure.axes for figure in (fit.plot.residuals(), fit.plot.acf(draws=5), fit.plot.profile()))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["subject", "future", "occasion"])
def test_cross_validation_prefers_the_true_model(scheme):
    model = fitted("poisson").model
    scores = [
        dl.cross_validate(each, scheme, folds=2, progressbar=False) for each in (model, model.update(order=(0, 0)))
    ]
    assert 0 > scores[0].elpd > scores[1].elpd + 50


def test_a_value_given_the_rest_is_a_ratio_of_likelihoods():
    from driftline.bayes.conditionals import given_the_past, given_the_rest

    model, params = simulated("ordinal")
    moments, rows = model.moments(model.table.complete(params)), model.data.frame
    without = model.update(data=rows.assign(y=rows.y.where(rows.index != 5)))
    ratio = on_a_grid("ordinal", model, params, 0)[0] - on_a_grid("ordinal", without, params, 0)[0]
    assert given_the_rest(moments, np.array([5]))[0].item() == pytest.approx(ratio, abs=0.005)
    assert given_the_past(moments, np.arange(10)).sum() == pytest.approx(
        on_a_grid("ordinal", model, params, 0)[0], abs=0.02
    )


@pytest.mark.parametrize(("kind", "of_link"), [("logit", np.pi**2 / 3), ("probit", 1)])
def test_the_links_error_counts_as_variance_within_subjects(kind, of_link):
    model = simulated(kind)[0]
    fit = model.update(random="1", fixed={"drift": -0.5, "noise": 1.2, "random": 2}).fit()
    assert fit.variance_components().estimate["icc[y]"] == pytest.approx(2 / (2 + 1.2 + of_link))
    assert fit.standardised(1).estimate["r2[y]"] == pytest.approx(1.2 * np.exp(-1) / (1.2 + of_link))


@pytest.mark.slow
def test_a_density_is_not_compared_with_a_probability():
    counts = fitted("poisson")
    gaussian = counts.model.update(family="gaussian", measurement_error=True).fit()
    for compare in (dl.lr_test, lambda a, b: dl.cross_validate({"a": a, "b": b})):
        with pytest.raises(dl.SpecificationError, match="density cannot be compared with a probability"):
            compare(counts, gaussian)
    assert dl.lr_test(counts, counts.model.update(family="negative_binomial").fit()).df == 1


@cache
def varying_ratings():
    model = simulated("ordinal probit", 30, 20)[0].update(varying=["beta[Intercept]"])
    truth = {"beta[x]": 0.4, "threshold": [-1, 0.2, 1.5], "drift": -0.5, "noise": 1, "sd(beta[Intercept])": 1}
    return model.update(data=model.simulate(truth, 0))


@pytest.mark.slow
def test_varying_means_of_a_rating_are_a_random_intercept():
    fit, mixed = varying_ratings().fit(), varying_ratings().update(varying=None, random="1").fit()
    assert (fit.n_params, fit.params["beta[Intercept]"]) == (mixed.n_params, 0)
    assert fit.loglik == pytest.approx(mixed.loglik, abs=0.05)
    names = mixed.params.index.drop("random")
    assert ((fit.params[names] - mixed.params[names]).abs() < 0.1 * mixed.se[names]).all()
    assert fit.summary().estimate["sd(beta[Intercept])"] ** 2 == pytest.approx(
        mixed.params["random"], abs=0.1 * mixed.se["random"]
    )


@pytest.mark.slow
def test_a_hierarchical_posterior_of_ratings(tmp_path):
    posterior = varying_ratings().sample(200, 200, chains=2, seed=1, progressbar=False, target_accept=0.8)
    table = posterior.summary()
    assert "beta[Intercept]" not in table.index
    assert table.lower["sd(beta[Intercept])"] < 1 < table.upper["sd(beta[Intercept])"]
    assert not any("approximate" in note for note in posterior.notes)
    posterior.save(tmp_path / "ratings.nc")
    again = dl.load(tmp_path / "ratings.nc")
    assert again.pareto_k == posterior.pareto_k < 0.7
    shares = again.forecast(pd.DataFrame({"id": [0, 99], "t": 30.0, "x": 0.0})).filter(like="p[")
    np.testing.assert_allclose(shares.sum(axis=1), 1)


def far_apart(subjects):
    """People differ far more than the link's error does, so the approximation puts their variance too low."""
    data = design(subjects, 3)
    model = dl.ARMA("y ~ 1", data, order=(0, 0), subject="id", family="bernoulli", random="1", fixed={"beta": -2})
    return model.update(data=model.simulate({"random": 16}, 0), priors={"random": pm.Uniform.dist(5, 40)})


@pytest.mark.slow
def test_a_posterior_is_corrected_to_the_exact_one(monkeypatch):
    model, variances = far_apart(150), np.linspace(5, 40, 36)
    logliks = np.array([model.loglik({"random": each}) for each in variances])
    exact = np.average(variances, weights=np.exp(logliks - logliks.max()))
    posterior = model.sample(1000, 200, chains=2, seed=1, progressbar=False)
    sd = posterior.summary().sd["random"]
    assert posterior.params["random"] == pytest.approx(exact, abs=0.2 * sd)
    monkeypatch.setattr(reweighting, "MOST_WORK", 1)
    uncorrected = model.sample(1000, 200, chains=2, seed=1, progressbar=False)
    assert uncorrected.params["random"] < exact - 0.4 * sd
    assert "too large to correct" in uncorrected.notes[0]


@pytest.mark.slow
def test_a_correction_that_the_draws_cannot_carry_is_noted():
    notes = far_apart(600).sample(300, 200, chains=2, seed=1, progressbar=False).notes
    assert any("unreliable" in note for note in notes)


@pytest.mark.slow
def test_the_likelihood_in_a_model_of_ones_own_and_the_mode():
    model, params = simulated("poisson")
    with pm.Model() as own:
        y = model.likelihood("y", params | {"noise": pm.HalfNormal("noise")})
    terms = own.compile_logp(y, sum=False, mode="FAST_COMPILE")({"noise_log__": np.log(1.2)})[0]
    np.testing.assert_allclose(terms, [on_a_grid("poisson", model, params, i)[0] for i in range(12)], atol=0.02)
    drawn = pm.draw(y, mode="FAST_COMPILE", random_seed=0)
    assert (drawn.shape, (drawn % 1).any()) == ((model.n_obs,), False)
    mode = fitted("poisson").model.fit("map")
    assert ((mode.params - fitted("poisson").params).abs() < 0.3 * mode.se).all()


def test_a_gaussian_model_of_ratings_gets_one_note():
    data = design(10, 10).assign(y=np.arange(100) * 7 % 5, z=lambda rows: rows.x.clip(0))
    model = dl.ARMA("y + z ~ 1", data, order=(0, 0), subject="id")
    (note,) = model.fit().notes
    assert all(words in note for words in ("'y' has only 5 values", "'z' is at its lowest", "family=", "limits="))
    assert model.update(family="gaussian").fit().notes == []


@pytest.mark.parametrize(
    ("y", "keywords", "message"),
    [
        ([0, 1, -2, 3], {"family": "poisson"}, "-2 is negative"),
        ([0, 1, 2.5, 3], {"family": "negative_binomial"}, "2.5 is no whole number"),
        ([0, 1, 2, 1], {"family": "bernoulli"}, "the value 2"),
        ([1, 2, 4, 5], {"family": "ordinal"}, "the category 3"),
        (pd.Categorical(["never", "often"] * 2, dtype=RATING), {"family": "ordinal"}, "'seldom', 'always'"),
        (["a", "b", "a", "b"], {"family": "ordinal"}, "ordered=True"),
        ([0, 1, 101, 3], {"limits": (0, 100)}, "101, beyond its limits"),
        ([0, 1, 2, 3], {"limits": (3, 0)}, "below its ceiling"),
        ([0, 1, 2, 3], {"limits": 0}, "a pair"),
        ([0, 1, 2, 3], {"family": "poison"}, "Did you mean"),
        ([0, 1, 2, 3], {"family": {"x": "poisson"}}, "no outcome 'x'"),
        ([0, 1, 2, 3], {"family": "poisson", "link": "probit"}, "link is for"),
        ([0, 1, 2, 3], {"family": "poisson", "limits": (0, 9)}, "limits is for"),
        ([0, 1, 0, 1], {"family": "bernoulli", "measurement_error": True}, "not identified"),
        ([0, 1, 2, 3], {"family": "poisson", "error_lags": 1}, "error_lags"),
        ([0, 1, 2, 3], {"family": "poisson", "inputs": "offset(x)"}, "belongs in the model's formula"),
    ],
)
def test_bad_input_is_named(y, keywords, message):
    with pytest.raises((dl.DataError, dl.SpecificationError), match=message):
        dl.ARMA("y ~ 1", pd.DataFrame({"y": y, "x": [1.0, 2, 3, 5]}), order=(1, 0), **keywords)


@pytest.mark.parametrize("family", ["bernoulli", "ordinal", "poisson"])
def test_perfect_separation_is_named(family):
    data = design(10, 10).assign(y=lambda rows: (rows.x > 0) * rows.group * 1.0)
    with pytest.raises(dl.DataError, match=r"by group.*perfect separation"):
        dl.ARMA("y ~ group + t", data, order=(1, 0), subject="id", family=family).fit()


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.model.fit("reml"),
        lambda fit: fit.model.fit(engine="dense"),
        lambda fit: fit.confint(method="profile"),
        lambda fit: dl.cross_check(fit.model),
        dl.saturated_test,
        dl.reproducibility_test,
    ],
)
def test_what_is_for_gaussian_outcomes_says_so(call):
    with pytest.raises(dl.SpecificationError, match="family="):
        call(fitted("poisson"))
