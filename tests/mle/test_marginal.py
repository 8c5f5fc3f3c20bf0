"""Maximum likelihood with the subjects' own parameters integrated out."""

import itertools
import pickle
from functools import cache

import numpy as np
import pandas as pd
import populations
import pymc as pm
import pytest
import shared_data
from populations import ar1
from scipy import special, stats

import driftline as dl
from driftline import quadrature
from driftline.mle.marginal import pilot
from driftline.mle.marginal.coordinates import Cholesky
from driftline.mle.marginal.integral import Integral
from driftline.mle.marginal.search import MarginalLikelihood
from driftline.mle.marginal.subjects import SubjectLikelihood, exact_effects
from driftline.spec.hierarchy import Hierarchy
from driftline.spec.priors import Priors

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
DATA = populations.panel()
ROWS = {"mean": "beta[Intercept]", "log_neg_drift": "drift", "log_diffusion_var": "noise", "early": "beta[early]"}


@cache
def fitted(*varying):
    return ar1(DATA, varying=list(varying)).fit()


def row_of(name):
    if name.startswith("cor_"):
        return "corr({}, {})".format(*(ROWS[each] for each in name[4:].split("__")))
    return f"sd({ROWS[name[3:]]})" if name.startswith("sd_") else ROWS[name]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["D1_milk", "D2_sim_short"])
def test_exact_references(name):
    case, data = shared_data.exact_answer(name)
    formula, varying = " + ".join(["y ~ 1", *case["spec"]["mean_terms"]]), map(ROWS.get, case["spec"]["varying"])
    fit = dl.CARMA(formula, data, order=(1, 0), time="time", subject="id", varying=list(varying)).fit()
    table = fit.summary(scale="link").loc[list(map(row_of, case["estimates"]))]
    estimates, se = (
        np.array([case[key][each] for each in case["estimates"]]) for key in ("estimates", "standard_errors")
    )
    assert (fit.n_params, fit.notes) == (case["n_parameters"], [])
    assert fit.loglik == pytest.approx(case["loglik"], abs=0.005)
    assert 0 < fit.loglik_se < 0.01
    assert (np.abs(table["estimate"] - estimates) < 0.01 * se).all()
    np.testing.assert_allclose(table["se"], se, rtol=0.01)


def test_the_likelihood_and_the_subjects_values_against_a_grid_of_written_out_densities():
    fit = fitted("ar", "noise")
    p, axis = fit.summary(scale="link")["estimate"], np.linspace(-6, 6, 41)
    z = np.array(list(itertools.product(axis, repeat=2)))
    sd, r = p[["sd(ar[1])", "sd(noise)"]].to_numpy(), p["corr(ar[1], noise)"]
    effects = p[["ar[1]", "noise"]].to_numpy() + z @ np.linalg.cholesky([[1, r], [r, 1]]).T * sd
    ar, noise = np.tanh(effects[:, :1]), np.exp(effects[:, 1:])
    y = DATA.y.to_numpy().reshape(40, 1, 25) - p["beta[Intercept]"]
    terms = stats.norm.logpdf(y[..., 1:], ar * y[..., :-1], np.sqrt(noise)).sum(axis=-1)
    terms += stats.norm.logpdf(y[..., :1], 0, np.sqrt(noise / (1 - ar**2)))[..., 0]
    terms += stats.norm.logpdf(z).sum(axis=1) + 2 * np.log(axis[1] - axis[0])
    assert fit.loglik == pytest.approx(special.logsumexp(terms, axis=1).sum(), abs=0.005)
    np.testing.assert_allclose(fit.subjects(), special.softmax(terms, axis=1) @ np.hstack([ar, noise]), atol=0.005)


def test_varying_means_alone_are_random_effects():
    fit, mixed = fitted("beta"), ar1(DATA, random="1").fit()
    assert (fit.loglik_se, mixed.loglik_se, fit.n_params) == (0, 0, mixed.n_params)
    assert fit.loglik == pytest.approx(mixed.loglik, abs=1e-7)
    variance = fit.derived(lambda p: p["sd(beta[Intercept])"] ** 2).iloc[0]
    np.testing.assert_allclose(variance[["estimate", "sd"]], [mixed.params["random"], mixed.se["random"]], rtol=1e-3)
    own, blups = fit.subjects(0.95), mixed.random_effects()
    np.testing.assert_allclose(own["mean"], blups["mean"] + mixed.params["beta"], atol=1e-4)
    np.testing.assert_allclose(own["sd"], blups["sd"], rtol=0.01)
    new = pd.DataFrame({"id": [0, 99], "t": [25, 0]})
    np.testing.assert_allclose(fit.forecast(new)[["mean", "sd"]], mixed.forecast(new)[["mean", "sd"]], atol=0.02)


@pytest.mark.parametrize(
    "keywords",
    [
        {"varying": ["beta", "ar"], "predictors": {"ar": "age", "beta": "group"}, "by": {"noise": "group"}},
        {"varying": ["beta", "ar", "noise"], "by": {"ar": "group"}, "subject_outcomes": {"score": ["beta", "ar"]}},
        {"varying": ["beta", "noise"], "correlated": False, "measurement_error": True},
    ],
)
@pytest.mark.parametrize("random_points", [False, True])
def test_the_gradient(keywords, random_points):
    hierarchy, rng = Hierarchy(ar1(DATA[DATA.id < 12], **keywords)), np.random.default_rng(0)
    exact, rough = exact_effects(hierarchy), pilot.checked(hierarchy, Priors())[0]
    order = [*np.setdiff1d(range(len(hierarchy.effects)), exact), *exact]
    coordinates, n = Cholesky(hierarchy, order), len(order) - len(exact)
    rule = quadrature.quasi_random(12, n, 16, rng) if random_points else quadrature.gauss_hermite(n, 3)
    x = coordinates.of(rough.population)
    x += rng.normal(0, 0.05, len(x))
    integral = Integral(SubjectLikelihood(hierarchy, exact=exact), rough.quadratics, rule)
    objective = MarginalLikelihood(coordinates, integral, x, np.ones(len(x), bool), np.zeros(len(x)))
    differences = [(objective.value(x + h) - objective.value(x - h)) / 2e-5 for h in 1e-5 * np.eye(len(x))]
    np.testing.assert_allclose(objective(x)[1], differences, rtol=1e-6, atol=1e-5)


@pytest.mark.slow
def test_random_points_give_what_quadrature_does_and_know_their_error(monkeypatch):
    exact = fitted("beta", "ar", "noise")
    monkeypatch.setattr(quadrature, "MOST_FOR_QUADRATURE", 0)
    fit = exact.model.fit()
    assert 0 < fit.loglik_se < 0.05
    assert fit.loglik == pytest.approx(exact.loglik, abs=4 * fit.loglik_se + 0.005)
    assert ((fit.summary().estimate - exact.summary().estimate).abs() < 0.1 * exact.summary().se).all()


@pytest.mark.slow
def test_with_many_correlated_effects_the_maximum_is_above_a_nested_models():
    rng = np.random.default_rng(0)
    times = rng.uniform(0.2, 1.8, (48, 40)).cumsum(axis=1)
    blank = pd.DataFrame({"id": np.repeat(range(48), 40), "t": times.ravel(), "a": np.nan, "b": np.nan})
    model = dl.CARMA("a + b ~ 1", blank, order=(1, 0), time="t", subject="id", varying=["beta", "drift", "noise"])
    truth = {"beta": [1, 2], "drift": [[-0.5, 0.2], [0.1, -0.8]], "noise": np.eye(2), "sd(beta)": 1}
    model = model.update(data=model.simulate(truth | {"sd(drift)": 0.1, "sd(noise)": 0.2}, seed=1))
    full, nested = model.fit(), model.update(correlated=False).fit()
    assert full.loglik_se < 0.05
    assert full.loglik > nested.loglik + 5  # 36 more parameters gain that much by chance


def test_an_outcome_on_the_means_has_the_normal_density_written_out():
    fit = ar1(DATA, varying=["beta"], subject_outcomes={"score": ["beta", "age"]}).fit()
    p, lag, total = fit.summary()["estimate"], np.abs(np.subtract.outer(range(25), range(25))), 0.0
    loading = np.append(np.ones(25), p["outcome[score,beta[Intercept]]"])
    cov = np.outer(loading, loading) * p["sd(beta[Intercept])"] ** 2
    cov[:25, :25] += p["noise"] / (1 - p["ar[1]"] ** 2) * p["ar[1]"] ** lag
    cov[25, 25] += p["outcome_variance[score]"]
    for _, rows in DATA.groupby("id"):
        values, mean = np.append(rows.y, rows.score.iloc[0]), loading * p["beta[Intercept]"]
        mean[25] += p["outcome[score,Intercept]"] + p["outcome[score,age]"] * rows.age.iloc[0]
        seen = ~np.isnan(values)
        total += stats.multivariate_normal.logpdf(values[seen], mean[seen], cov[np.ix_(seen, seen)])
    assert fit.loglik == pytest.approx(total, abs=1e-4)
    with pytest.raises(dl.SpecificationError, match="subject_outcomes differ"):
        dl.lr_test(fit, fitted("beta"))


def test_subjects_who_do_not_differ_give_an_sd_of_zero():
    one = DATA[DATA.id == 0]
    data = pd.concat([one.assign(id=k, y=one.y + k) for k in range(10)])
    fit = ar1(data, varying=["beta", "ar"], correlated=False, measurement_error=True).fit()
    row = fit.summary().loc["sd(ar[1])"]
    assert (row["estimate"], row["note"]) == (0, "on a boundary")
    assert np.isnan(row["se"])
    assert fit.loglik == pytest.approx(ar1(data, random="1", measurement_error=True).fit().loglik, abs=1e-3)


def test_a_test_of_an_sd_notes_the_boundary():
    full = ar1(DATA, varying=["beta", "ar"], correlated=False).fit()
    for null in (fitted("beta"), ar1(DATA, random="1").fit()):
        test = dl.lr_test(null, full)
        assert test.df == 1
        assert len(test.notes) == 1
        assert "sd(ar[1]) is tested at 0" in test.notes[0]
    assert "no sd(noise)" in " ".join(dl.lr_test(fitted("noise"), fitted("beta", "ar")).notes)


def test_the_mode_follows_its_priors():
    ml = fitted("beta", "ar")
    mode = ml.model.fit("map")
    assert 0 < ml.loglik - mode.loglik < 1
    tight = ml.model.update(priors={"sd(ar)": pm.Normal.dist(0.05, 1e-3), "noise": pm.Normal.dist(2, 1e-3)}).fit("map")
    np.testing.assert_allclose(
        tight.summary(scale="link").estimate[["sd(ar[1])", "noise"]], [0.05, np.log(2)], atol=2e-3
    )


@pytest.mark.slow
def test_the_routes_agree():
    check = dl.cross_check(fitted("beta", "ar").model, routes=["dense", "map"])
    assert check.agree
    assert "sd(ar[1])" in check.summary().index


@pytest.mark.slow
def test_held_out_subjects_are_scored_by_their_marginal_density():
    scores = [
        dl.cross_validate(each, "subject", folds=2, progressbar=False)
        for each in (fitted("beta"), ar1(DATA, random="1"))
    ]
    assert scores[0].elpd == pytest.approx(scores[1].elpd, abs=0.05)


@pytest.mark.slow
def test_it_is_saved_whole(tmp_path):
    keywords = {"predictors": {"ar": "age"}, "subject_outcomes": {"score": ["ar"]}, "correlated": [["beta", "ar"]]}
    fit = ar1(DATA, varying=["beta", "ar", "noise"], **keywords).fit()
    fit.save(tmp_path / "fit.nc")
    for again in (dl.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert (again.loglik, again.loglik_se, again.n_params) == (fit.loglik, fit.loglik_se, 11)
        for scale in ("natural", "link"):
            pd.testing.assert_frame_equal(again.summary(scale=scale), fit.summary(scale=scale), rtol=1e-8)
        pd.testing.assert_frame_equal(again.subjects(0.9), fit.subjects(0.9))


def test_one_subjects_implied_quantities_are_their_own():
    fit = fitted("beta", "ar")
    own, effects = fit.subjects(0.95).loc[3, "ar[1]"], fit.effects([1], subject=3).iloc[0]
    assert effects["estimate"] == pytest.approx(own["mean"], abs=0.15 * own["sd"])
    assert 0.9 * own["sd"] < effects["sd"] < 1.5 * own["sd"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.model.fit("reml"), "not 'reml'"),
        (lambda fit: fit.model.fit(engine="dense"), "runs on the filter"),
        (lambda fit: fit.confint(method="profile"), "no profile interval"),
        (dl.saturated_test, "not jointly normal"),
    ],
)
def test_what_does_not_apply_is_refused(call, message):
    with pytest.raises(dl.SpecificationError, match=message):
        call(fitted("beta", "ar"))


def test_a_subject_who_never_varies_is_named():
    with pytest.raises(dl.DataError, match="never varies in subject 3"):
        ar1(DATA.assign(y=DATA.y.where(DATA.id != 3, 2.0)), varying=["beta", "noise"]).fit()
