"""Occasion-level predictors: centred on latent person means, and allowed to be blank."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import driftline as dl

KEYS = {"time": "t", "subject": "id", "covariates": ["stress"]}
MEANS = {"beta[y]": 1.0, "beta[stress]": -0.5, "path": 0.7}
BETWEEN = np.array([[0.6, 0.3], [0.3, 0.9]])


def panel(people=5, length=8, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"id": np.repeat(range(people), length), "t": np.tile(range(length), people)})
    values = rng.normal(size=(len(data), 2))
    return data.assign(
        **dict(zip(["y", "stress"], np.where(rng.random(values.shape) < 0.2, np.nan, values).T, strict=True))
    )


def direct(data, lasting):
    """y = AR(1) with a = 0.5 and shocks of variance 0.8, plus 0.7 times stress, which has variance 1.3."""
    total = 0.0
    for _, rows in data.groupby("id"):
        lag = rows.t.to_numpy()[:, None] - rows.t.to_numpy()
        decay, I = 0.5 ** np.abs(lag) / 0.75, np.eye(len(lag))
        yy = 0.8 * decay + 0.49 * 1.3 * (decay if lasting else I)
        ys = 0.7 * 1.3 * (0.5 ** np.abs(lag) * (lag >= 0) if lasting else I)
        cov = np.block([[yy, ys], [ys.T, 1.3 * I]]) + np.kron(BETWEEN, np.ones_like(I))
        values = np.append(rows.y - 1, rows.stress + 0.5)
        seen = ~np.isnan(values)
        total += stats.multivariate_normal(cov=cov[np.ix_(seen, seen)]).logpdf(values[seen])
    return total


RATE = np.log(0.5)
CASES = {
    "ARMA": (lambda data, **k: dl.ARMA("y ~ 1", data, order=(1, 0), **k), {"ar": 0.5, "noise": [0.8, 1.3]}, True),
    "CARMA": (
        lambda data, **k: dl.CARMA("y ~ 1", data, order=(1, 0), **k),
        {"drift": RATE, "noise": -2 * RATE * 0.8 / 0.75, "error": 1.3},
        False,
    ),
    "by hand, discrete": (
        lambda data, **k: dl.StateSpace("y ~ 1", data, drift=[["a"]], noise=[["q"]], continuous=False, **k),
        {"a": 0.5, "q": 0.8, "noise[stress,stress]": 1.3},
        True,
    ),
    "by hand, continuous": (
        lambda data, **k: dl.StateSpace("y ~ 1", data, drift=[["a"]], noise=[["q"]], error=[0], continuous=True, **k),
        {"a": RATE, "q": -2 * RATE * 0.8 / 0.75, "error[stress,stress]": 1.3},
        False,
    ),
}


@pytest.mark.parametrize("engine", ["kalman", "dense"])
@pytest.mark.parametrize(("make", "values", "lasting"), CASES.values(), ids=CASES)
def test_the_likelihood_is_the_joint_one(make, values, lasting, engine):
    data = panel()
    model = make(data, random="1", **KEYS)
    assert model.loglik(MEANS | values | {"random": BETWEEN}, engine) == pytest.approx(direct(data, lasting))
    assert [name for name in model.table.names if name.startswith("path")] == ["path[y,stress]"]


@pytest.mark.parametrize(("make", "values", "lasting"), CASES.values(), ids=CASES)
def test_the_effect_within_people_is_not_mixed_with_that_between_them(make, values, lasting):
    model = make(panel(300, 6).assign(y=np.nan, stress=np.nan), random="1", **KEYS)
    data = model.simulate(MEANS | values | {"random": [[2, -1.8], [-1.8, 2]]}, seed=1)
    fit = model.update(data=data.assign(stress=data.stress.mask(data.index % 7 == 0))).fit()
    assert fit.params["path[y,stress]"] == pytest.approx(0.7, abs=3 * fit.se["path[y,stress]"])
    assert fit.se["path[y,stress]"] < 0.04


def test_a_covariate_always_has_a_mean_for_each_person():
    model = dl.ARMA("y ~ t", panel(), order=(1, 0), **KEYS)
    assert [name for name in model.table.free if "stress" in name] == [
        "beta[stress,Intercept]",
        "noise[stress,stress]",
        "path[y,stress]",
        "random[stress,stress]",
    ]
    varying = model.update(varying=["beta[y,Intercept]", "path"])
    assert "sd(beta[stress,Intercept])" in repr(varying) and "random" not in repr(varying)
    with pytest.raises(dl.SpecificationError, match="random needs an intercept"):
        model.update(random="0 + t")


def test_a_forecast_is_given_the_covariates_of_the_new_rows():
    fixed = {"ar": 0.5, "path": 0.7, "beta": 0, "noise[y,y]": 0.8}
    data = pd.DataFrame({"t": range(6), "y": [0.1, -1, 0.3, 0.2, -0.6, 2.0], "stress": [1, 0, -1, np.nan, 2, 1]})
    fit = dl.ARMA("y ~ 1", data, order=(1, 0), time="t", covariates=["stress"], fixed=fixed).fit()
    given = fit.forecast(pd.DataFrame({"t": [6], "stress": [3]})).set_index("outcome")
    unknown = fit.forecast(1).set_index("outcome")
    assert given.loc["y", ["mean", "sd"]].tolist() == pytest.approx([1 + 2.1, 0.8**0.5])
    variance = 0.8 + 0.49 * fit.params["noise[stress,stress]"]
    assert unknown.loc["y", ["mean", "sd"]].tolist() == pytest.approx([1, variance**0.5])
    assert list(given.index) == ["y"]
    with pytest.raises(dl.DataError, match="stress in several new rows"):
        fit.forecast(pd.DataFrame({"t": 6, "stress": [0, 3]}))
    with pytest.warns(dl.DriftlineWarning, match="not used"):
        fit.forecast(pd.DataFrame({"t": [5], "stress": [3]}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"covariates": ["stres"]}, "Did you mean 'stress'"),
        ({"covariates": ["y"]}, "listed twice"),
        ({"covariates": ["mood"]}, "covariate"),
        ({"formula": "y ~ stress"}, "both a covariate and a regressor"),
        ({"formula": "y ~ 0"}, "needs one"),
        ({"paths": ["y -> stress"]}, "nothing acts on the covariate"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises((dl.DataError, dl.SpecificationError), match=message):
        dl.ARMA(**{"formula": "y ~ 1", "data": panel().assign(mood="low"), "order": (1, 0)} | KEYS | changes)
