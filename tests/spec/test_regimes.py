"""Parameters and variances that change within a subject."""

import agreement
import numpy as np
import pandas as pd
import pytest
from example_models import arma, carma, frame
from scipy import stats

import driftline as dl
from driftline import dense

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")


def diary(seed=0, subjects=6, occasions=12):
    """Ragged, with absent rows, missed beeps, and phases that begin at different times."""
    data, rng = frame(subjects, occasions, seed), np.random.default_rng(seed)
    switch = rng.integers(2, occasions - 2, subjects)[data["id"]]
    data = data.assign(phase=np.where(data["step"] < switch, "before", "during"), day=data["step"] // 4)
    data = data.assign(z=rng.normal(size=len(data)), v=rng.uniform(0, 1, len(data)), yes=data["a"] > 0)
    data.loc[rng.random(len(data)) < 0.1, "b"] = np.nan
    data.loc[rng.random(len(data)) < 0.1, ["a", "b", "z", "v"]] = np.nan
    data["yes"] = data["yes"].astype("boolean").mask(data["a"].isna())
    return data[rng.random(len(data)) < 0.9]


BY, ON_Z = {"drift": "phase", "noise": "phase"}, {"drift": "z", "noise": "z"}
CHANGING = {
    "phases": lambda d: carma("a + b ~ x", (1, 0), d, by=BY | {"beta": "phase"}),
    "moderators": lambda d: carma("a + b ~ 1", (1, 0), d, moderators=ON_Z),
    "both, and groups": lambda d: carma("a ~ 1", (1, 0), d, by={"drift": "phase", "noise": "group"}, moderators=ON_Z),
    "a spline of time": lambda d: arma("a + b ~ 1", (1, 0), d, moderators={"ar": "bs(step, df=3)"}),
    "ARMA": lambda d: arma("a ~ 1", (2, 1), d, moderators={"ar": "z", "ma": "z"}, by={"noise": "phase"}),
    "CARMA": lambda d: carma("a ~ 1", (2, 1), d, moderators={"drift": "z"}, by={"ma": "phase"}),
    "restarts": lambda d: carma("a ~ 1", (1, 0), d, day="day", traits=True, moderators=ON_Z),
    "nights": lambda d: carma("a ~ 1", (1, 0), d, day="day", night="estimate", day_effects=True, by=BY),
    "restarts in steps": lambda d: arma(
        "a ~ 1", (1, 0), d, day="day", inputs="x", by={"ar": "phase", "input": "phase"}
    ),
    "inputs": lambda d: carma("a ~ 1", (1, 0), d, inputs="x", hold="linear", moderators={"input": "z", "drift": "z"}),
    "random effects": lambda d: carma("a ~ 1", (1, 0), d, random="1", measurement_error=True, log_sd="z", by=BY),
    "correlated errors": lambda d: carma("a + b ~ 1", (1, 0), d, measurement_error="correlated", log_sd="z + phase"),
    "known errors": lambda d: carma("a + b ~ 1", (1, 0), d, known_error={"b": "v"}, covariates=["x"], log_sd="z"),
    "loadings": lambda d: arma(
        "a + b + c ~ 1", (1, 0), d, indicators={"f": ["a", "b", "c"]}, by={"loading": "phase", "error": "phase"}
    ),
    "between subjects": lambda d: carma("a ~ 1", (1, 0), d, log_sd="group", moderators={"drift": "age"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", CHANGING)
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_filter_its_gradient_and_the_smoother_agree_with_the_direct_method(kind, seed):
    model = CHANGING[kind](diary(seed))
    values = agreement.check_likelihood(model, seed)
    agreement.assert_same_moments(model.moments(values), dense.moments(model.systems(values), model.panel))


def test_one_long_series_agrees_too():
    agreement.check_likelihood(CHANGING["moderators"](diary(3, subjects=1, occasions=60)))


def test_the_gradient_holds_for_yes_no_items():
    agreement.check_likelihood(carma("yes ~ 1", (1, 0), diary(), family="bernoulli", moderators=ON_Z))


SERIES = pd.DataFrame({"t": [0.0, 1, 3, 4], "y": [0.3, -0.5, 1.1, 0.4], "z": [0.5, -1, 2, 0], "phase": list("aabb")})


def chain(first_sd, weights, variances):
    y = SERIES["y"].to_numpy()
    return stats.norm.logpdf(y, np.append(0, weights * y[:-1]), np.append(first_sd, np.sqrt(variances))).sum()


def test_in_continuous_time_a_transition_has_the_earlier_rows_values():
    model = dl.CARMA("y ~ 0", SERIES, order=(1, 0), time="t", by={"noise": "phase"}, moderators={"drift": "z"})
    rate, noise = 0.7 * np.exp(0.4 * SERIES["z"].to_numpy())[:-1], np.array([1.0, 1.0, 3.0])
    weights = np.exp(-rate * np.diff(SERIES["t"]))
    expected = chain(np.sqrt(noise[0] / 2 / rate[0]), weights, noise * (1 - weights**2) / 2 / rate)
    assert model.loglik({"drift": -0.7, "drift:z": 0.4, "noise|a": 1, "noise|b": 3}) == pytest.approx(expected)


def test_in_discrete_time_it_has_the_later_rows_values_over_all_its_steps():
    model = dl.ARMA("y ~ 0", SERIES, order=(1, 0), time="t", by={"noise": "phase"}, moderators={"ar": "z"})
    ar = np.tanh(np.arctanh(0.5) + 0.4 * SERIES["z"].to_numpy())
    expected = chain(np.sqrt(1 / (1 - ar[0] ** 2)), ar[1:] ** [1, 2, 1], [1, 3 * (1 + ar[2] ** 2), 3])
    assert model.loglik({"ar": 0.5, "ar:z": 0.4, "noise|a": 1, "noise|b": 3}) == pytest.approx(expected)


def test_cross_effects_shift_as_they_are_and_a_variance_keeps_its_correlations():
    model = carma("a + b ~ 0", (1, 0), diary(), moderators={"drift[a,b]": "z", "noise[a,a]": "z"})
    params = {"drift": [[-1, 0.2], [0.1, -2]], "noise": [[1, 0.5], [0.5, 4]], "drift[a,b]:z": 0.3, "noise[a,a]:z": 0.6}
    system = model.system(model.table.complete(params), at=model.regimes.of(1, 0))
    (z,) = model.regimes.of(1, 0).moderators
    np.testing.assert_allclose(system.drift, [[-1, 0.2 + 0.3 * z], [0.1, -2]])
    np.testing.assert_allclose(system.noise[0], [np.exp(0.6 * z), 0.5 * np.exp(0.3 * z)])


def test_zeros_and_equalities_hold_at_every_value_of_a_moderator():
    own = {"fixed": {"drift[a,b]": 0}, "equal": [["drift[a,a]", "drift[b,b]"]], "moderators": {"drift": "z"}}
    status = carma("a + b ~ 1", (1, 0), diary(), **own).parameters["status"]
    assert status[["drift[a,b]:z", "drift[b,a]:z", "drift[b,b]:z"]].tolist() == ["fixed", "free", "= drift[a,a]:z"]


@pytest.mark.parametrize("kind", ["phases", "ARMA", "restarts", "restarts in steps"])
def test_a_missed_beep_is_as_if_its_row_were_not_there(kind):
    data = diary(4)
    data = data.assign(phase=data["phase"].mask(data["a"].isna()), x=data["age"])
    model = CHANGING[kind](data)
    params = dict(zip(model.table.names, agreement.check_likelihood(model), strict=True))
    assert model.update(data=data.dropna(subset="a")).loglik(params) == pytest.approx(model.loglik(params), abs=1e-9)


@pytest.fixture(scope="module")
def fit():
    design = diary(5, subjects=30, occasions=40)
    model = carma(
        "a ~ 1", (1, 0), design, by={"noise": "phase"}, moderators={"drift": "z"}, log_sd="x", known_error="v"
    )
    truth = {"beta": 2, "drift": -0.8, "drift:z": 0.6, "noise": [2, 6], "log_sd": 0.3}
    fit = model.update(data=model.simulate(truth, seed=1)).fit()
    assert (abs(fit.params - model.table.complete(truth)) < 3 * fit.se).all()
    return fit


def test_constant_dynamics_are_rejected_by_a_nested_test(fit):
    test = dl.lr_test(fit.model.update(by=None, moderators=None).fit(), fit)
    assert (test.df, test.notes) == (2, []) and test.p_value < 1e-6


def test_a_parameter_along_its_moderator(fit):
    table = fit.moderated("z", [-1, 2])
    np.testing.assert_allclose(
        table["estimate"], fit.params["drift"] * np.exp(fit.params["drift:z"] * np.array([-1, 2]))
    )
    in_summary = fit.summary().filter(like="noise", axis=0)[["se", "lower", "upper"]]
    np.testing.assert_allclose(fit.moderated("phase")[["sd", "lower", "upper"]], in_summary, rtol=1e-6)
    (panel,) = fit.plot.moderated("z").axes
    assert panel.get_title() == "drift" and len(panel.collections) == 1
    assert [each.get_text() for each in fit.plot.moderated("phase").axes[0].get_xticklabels()] == ["before", "during"]


def test_new_rows_follow_the_data_within_them_and_their_own_values_beyond(fit):
    last = fit.model.data.frame.query("id == 0")["t"].max()
    later = pd.DataFrame({"id": 0, "t": last + np.array([50, 100]), "phase": "before", "z": 1.0, "x": [0, 1], "v": 0.5})
    p = fit.params
    variance = p["noise|before"] / (-2 * p["drift"] * np.exp(p["drift:z"])) * np.exp(2 * p["log_sd"]) + 0.5
    assert fit.forecast(later)["sd"].iloc[1] ** 2 == pytest.approx(variance)

    recorded = fit.model.data.frame.query("id == 0")[["id", "t"]]
    both = fit.states(pd.concat([recorded, recorded.iloc[:-1].assign(t=recorded["t"] + 1e-3)]))
    np.testing.assert_allclose(both["mean"][: len(recorded)], fit.states().query("id == 0")["mean"], atol=1e-9)
    for column in ("phase", "z", "x", "v"):
        with pytest.raises(dl.DataError, match=f"'{column}'"):
            fit.forecast(later.drop(columns=column))


@pytest.mark.slow
def test_everything_downstream(fit, tmp_path):
    assert fit.residuals()["a"].std() == pytest.approx(1, abs=0.05)
    assert fit.effects([1.0])["phase"].tolist() == ["before", "during"]
    assert np.isfinite(dl.cross_validate(fit, folds=2, progressbar=False).elpd)
    for plot in ("states", "residuals", "acf", "predictive", "effects"):
        assert getattr(fit.plot, plot)().axes
    assert fit.plot.subjects(subject=[0, 1]).axes
    fit.save(tmp_path / "fit.nc")
    loaded = dl.load(tmp_path / "fit.nc")
    assert loaded.model.loglik(loaded.params) == pytest.approx(fit.loglik)


@pytest.fixture(scope="module")
def varied():
    model = carma(
        "a ~ 1",
        (1, 0),
        diary(6, 25, 30),
        by={"drift": "phase"},
        moderators={"noise": "z"},
        varying=["beta", "drift"],
        correlated=False,
    )
    own = pd.DataFrame({"beta": np.linspace(-2, 2, 25), "noise": 1, "noise:z": 0.5}, model.subjects)
    rate = np.exp(np.random.default_rng(0).normal(0, 0.5, 25))
    return model.update(
        data=model.simulate(own.assign(**{"drift|before": -0.5 * rate, "drift|during": -1.5 * rate}), seed=2)
    )


def test_marginal_ml_is_the_integral_over_a_shift_that_both_phases_share(varied):
    fit = varied.fit()
    p, (nodes, weights) = fit.summary(scale="link")["estimate"], np.polynomial.hermite_e.hermegauss(41)
    plain = varied.update(varying=None, correlated=None, random="1")
    shared = {
        "beta": p["beta[Intercept]"],
        "random": p["sd(beta[Intercept])"] ** 2,
        "noise": np.exp(p["noise"]),
        "noise:z": p["noise:z"],
    }
    rates = np.exp(p[["drift|before", "drift|during"]].to_numpy() + p["sd(drift|before)"] * nodes[:, None])
    each = [plain.subject_loglik(plain.table.complete(shared | {"drift": -rate})) for rate in rates]
    assert fit.loglik == pytest.approx(np.log(weights @ np.exp(each) / weights.sum()).sum(), abs=0.01)
    own = fit.subjects()
    np.testing.assert_allclose(own["drift|during"] / own["drift|before"], rates[0, 1] / rates[0, 0])


@pytest.mark.slow
def test_a_posterior_keeps_each_subjects_value_in_each_phase(varied):
    posterior = varied.sample(200, 200, chains=2, seed=0, progressbar=False)
    own = posterior.subjects()
    assert 2 < (own["drift|during"] / own["drift|before"]).mean() < 4.5
    assert abs(posterior.params["noise:z"] - 0.5) < 0.2
    assert posterior.residuals()["a"].std() == pytest.approx(1, abs=0.07)
    assert list(posterior.standardised(subject=0).index[:2]) == ["drift|before", "drift|during"]
    assert list(varied.to_pymc().coords["subject_parameter"]) == list(own.columns)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"moderators": {"beta": "z"}}, "add that interaction to the formula"),
        ({"moderators": {"random": "z"}, "random": "1"}, "cannot change from row to row"),
        ({"by": {"random": "phase"}, "random": "1"}, "must be constant within a subject"),
        ({"moderators": {"drift": "b"}}, "'b'.* is blank"),
        ({"moderators": {"drift": "a"}}, "modelled as an outcome"),
        ({"moderators": {"drift": "1"}}, "no intercept"),
        ({"moderators": {"drfit": "z"}}, "Did you mean"),
        ({"log_sd": "I(0 * x)"}, "the same in all rows"),
        ({"known_error": "x"}, "is negative"),
        ({"known_error": {"b": "v"}}, "no outcome 'b'"),
        ({"by": {"drift": "gappy"}}, "'gappy' is blank"),
    ],
)
def test_what_cannot_work_is_refused(keywords, message):
    with pytest.raises((dl.SpecificationError, dl.DataError), match=message):
        carma("a ~ 1", (1, 0), diary().assign(gappy=lambda d: d["phase"].mask(d["b"].isna())), **keywords)
