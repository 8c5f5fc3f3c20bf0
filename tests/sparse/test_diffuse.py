"""The exact diffuse start, and the sparse filter that it runs on."""

import agreement
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from example_models import arma, carma, frame

import driftline as dl
from driftline import dense
from driftline.sparse.engine import SparseEngine

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")


def gappy(seed=0, subjects=3, occasions=24):
    """With values missing among the first, and a subject who has too few to fix the start."""
    data, rng = frame(subjects, occasions, seed), np.random.default_rng(seed)
    data[["a", "b"]] = data[["a", "b"]].mask(rng.random((len(data), 2)) < 0.2)
    return data.assign(phase=data["step"] // 9, day=data["step"] // 6).iloc[: len(data) - occasions + 2]


def written(formula, data, continuous, initial="diffuse", **keywords):
    time = "t" if continuous else "step"
    return dl.StateSpace(formula, data, time=time, subject="id", continuous=continuous, initial=initial, **keywords)


TREND = {"noise": ["level", "slope"], "error": "r"}
DIFFUSE = {
    "ARIMA": lambda d: arma("a ~ x", (1, 2, 1), d),
    "seasonal": lambda d: arma("a ~ x + step", (1, 0, 0), d, seasonal=(1, 1, 1, 3)),
    "airline with error": lambda d: arma("a ~ 1", (0, 1, 1), d, seasonal=(0, 1, 1, 4), measurement_error=True),
    "two outcomes": lambda d: arma("a + b ~ 1", (1, 1, 0), d, seasonal=(1, 0, 0, 2), paths=["a -> b"], inputs="x"),
    "effects": lambda d: arma("a ~ x", (1, 1, 0), d, random="0 + x", traits=True, covariates=["c"]),
    "phases": lambda d: arma("a ~ 1", (1, 1, 0), d, by={"ar": "phase"}, moderators={"noise": "x"}, log_sd="c"),
    "days": lambda d: arma("a ~ 1", (0, 1, 0), d, day="day", night=2, day_effects=True),
    "trend": lambda d: written("a ~ x", d, False, drift=[[1, 1], [0, 1]], **TREND),
    "continuous trend": lambda d: written("a ~ x", d, True, drift=[[0, 1], [0, 0]], **TREND),
    "free drift": lambda d: written("a ~ 1", d, True, drift=[[0, 1], ["k", "c"]], **TREND),
    "common level": lambda d: written("b + a ~ 1", d, False, drift=1, noise="q", loading=["l", 1], error=["r", "s"]),
    "level and AR": lambda d: written(
        "a ~ 1", d, True, {"diffuse": "x1"}, drift=[[0, 0], [0, "k"]], loading=[1, 1], **TREND
    ),
    "CARMA": lambda d: carma("a + b ~ 1", (1, 0), d, initial="diffuse"),
}


@pytest.mark.parametrize("kind", DIFFUSE)
@pytest.mark.parametrize("seed", [0, 1])
def test_the_likelihood_and_its_gradient(kind, seed):
    agreement.check_likelihood(DIFFUSE[kind](gappy(seed)), seed)


@pytest.mark.parametrize("kind", DIFFUSE)
def test_the_smoother_is_generalised_least_squares_for_the_start(kind):
    model = DIFFUSE[kind](gappy(2))
    values = agreement.random_point(model, 0)
    values = values[0].parameters(values[1])
    moments, implied = model.moments(values), dense.Implied(model.systems(values)[0], model.panel, 0)
    rows, D = model.panel.rows(0), implied.start_response
    V, seen, y = implied.cov + D @ D.T, model.panel.seen[rows].ravel(), model.panel.y[rows].ravel()
    inverse, mean = np.linalg.inv(V[np.ix_(seen, seen)]), implied.mean(0)
    spread = np.linalg.inv(D[seen].T @ inverse @ D[seen])
    left = D[~seen] - V[np.ix_(~seen, seen)] @ inverse @ D[seen]
    weights = V[np.ix_(~seen, seen)] @ inverse + left @ spread @ D[seen].T @ inverse
    variance = (
        V[np.ix_(~seen, ~seen)] - V[np.ix_(~seen, seen)] @ inverse @ V[np.ix_(seen, ~seen)] + left @ spread @ left.T
    )
    np.testing.assert_allclose(
        moments.outcome[rows].ravel()[~seen], mean[~seen] + weights @ (y - mean)[seen], 1e-6, 1e-7
    )
    np.testing.assert_allclose(moments.outcome_var[rows].ravel()[~seen], np.diag(variance), rtol=1e-6)
    precision = inverse - inverse @ D[seen] @ spread @ D[seen].T @ inverse
    np.testing.assert_allclose(moments.score[rows].ravel()[seen], precision @ (y - mean)[seen], 1e-6, 1e-7)
    np.testing.assert_allclose(
        np.einsum("tii->ti", moments.precision[rows]).ravel()[seen], np.diag(precision), 1e-6, 1e-8
    )


@pytest.mark.parametrize(
    "keywords", [{"seasonal": (1, 0, 1, 9)}, {"seasonal": (1, 0, 0, 16), "measurement_error": "correlated"}]
)
def test_a_large_stationary_model_takes_the_same_filter(keywords):
    model = arma("a + b ~ x" if len(keywords) > 1 else "a ~ x", (1, 1), gappy(), **keywords)
    assert isinstance(model.engine, SparseEngine)
    values = agreement.check_likelihood(model)
    agreement.assert_same_moments(model.moments(values), dense.moments(model.systems(values), model.panel))


def test_complete_series_are_differenced_for_the_same_likelihood():
    model = arma("a + b ~ x + step", (1, 1, 1), frame(3, 20), seasonal=(0, 1, 1, 4), by={"beta": "group"})
    assert len(model.engine.quickest[0]) == model.n_obs == 2 * 3 * 15
    agreement.check_likelihood(model)


def test_the_start_is_exact_so_no_level_is_too_large():
    model, params = DIFFUSE["trend"](gappy()), {"beta": 0.3, "level": 0.5, "slope": 0.1, "r": 1}
    moved = model.update(data=gappy().assign(a=lambda d: d["a"] + 1e8 + 1e6 * d["step"]))
    assert moved.loglik(params) == pytest.approx(model.loglik(params), abs=1e-6)


def test_only_what_the_start_absorbs_is_left_out():
    assert DIFFUSE["seasonal"](gappy()).table.names[:2] == ["beta[x]", "beta[step]"]
    assert "beta[Intercept]" not in DIFFUSE["continuous trend"](gappy()).table.names
    assert [name for name in DIFFUSE["common level"](gappy()).table.names if "beta" in name] == ["beta[a,Intercept]"]
    assert "beta[Intercept]" in DIFFUSE["free drift"](gappy()).table.free
    assert arma("a ~ age + step + x", (0, 2, 0), gappy()).table.aliased == ["beta[age]", "beta[step]"]


def test_what_the_data_leave_open_is_blank():
    fit = DIFFUSE["airline with error"](gappy()).fit(starts=1)
    with pytest.warns(dl.DriftlineWarning, match="Some forecasts are blank"):
        blank = fit.forecast(2).groupby("id")["mean"].count()
    assert blank.tolist() == [2, 2, 0]
    assert fit.residuals()["a"].count() == fit.n_obs


def test_simulated_series_keep_the_given_values_and_have_the_right_changes():
    data = pd.DataFrame({"id": np.repeat(range(400), 6), "step": np.tile(range(6), 400), "a": 50.0})
    params = {"ma": 0.5, "noise": 4}
    y = arma("a ~ 1", (0, 1, 1), data).simulate(params, seed=0)["a"].to_numpy().reshape(400, 6)
    assert (y[:, 0] == 50).all()
    np.testing.assert_allclose(np.cov(np.diff(y).T)[0, :3], [5, 2, 0], atol=0.7)
    assert (arma("a ~ 1", (0, 1, 1), data.assign(a=np.nan)).simulate(params, seed=0)["a"].std()) > 2


@pytest.mark.parametrize("kind", ["ARIMA", "continuous trend"])
def test_in_pymc(kind):
    model = DIFFUSE[kind](gappy())
    with model.to_pymc("flat"):
        found = pm.find_MAP(progressbar=False)
    assert found["beta"] == pytest.approx(model.fit().params["beta[x]"], abs=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: arma("a ~ 1", (0, 1, 0), d, day="day"), "Give night a length"),
        (lambda d: arma("a ~ 1", (0, 1, 0), d, initial="free"), "leave out initial"),
        (lambda d: arma("a ~ 1", (0, 1, 0), d, limits=(-9, None)), "for Gaussian outcomes"),
        (
            lambda d: written("a ~ 1", d, False, {"diffuse": "x2"}, drift=[["k", 1], [0, 1]], **TREND),
            "'x2' drives 'x1'",
        ),
        (lambda d: written("a ~ 1", d, False, {"diffuse": "level"}, drift=1, noise="q"), "no state 'level'"),
    ],
)
def test_what_cannot_work_is_refused(make, message):
    with pytest.raises(dl.SpecificationError, match=message):
        make(gappy())
