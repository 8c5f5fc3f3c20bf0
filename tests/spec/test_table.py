import pickle

import numpy as np
import pandas as pd
import pytest
from example_models import arma, carma, frame

from driftline import SpecificationError


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (lambda: carma("a ~ 1", (1, 0)), "beta[Intercept] drift noise"),
        (lambda: carma("a ~ 0", (2, 1), measurement_error=True), "drift[0] drift[1] ma[1] noise error"),
        (lambda: arma("a ~ 0 + x", (1, 1), by={"noise": "group"}), "beta[x] ar[1] ma[1] noise|u noise|v"),
        (
            lambda: carma("a + b ~ 1", (1, 0)),
            "beta[a,Intercept] beta[b,Intercept] drift[a,a] drift[a,b] drift[b,a] drift[b,b] "
            "noise[a,a] noise[a,b] noise[b,b]",
        ),
        (
            lambda: carma("a ~ 0", (1, 0), random="1 + t", inputs="x", initial="free"),
            "drift noise input[x] random[Intercept,Intercept] random[Intercept,t] random[t,t] initial_mean initial_cov",
        ),
        (lambda: arma("f ~ 0", (1, 0), indicators={"f": ["a", "b"]}), "ar[1] noise loading[b] error[a,a] error[b,b]"),
    ],
)
def test_names(model, names):
    assert list(model().parameters.index) == names.split()


def test_an_effect_names_the_affected_process_first():
    model = arma("a + b ~ 0", (1, 0), frame(1, 4000))
    data = model.simulate({"ar": 0, "ar[1,a,b]": 0.8, "noise": np.eye(2)}, seed=1)
    assert data.a.corr(data.b.shift()) > 0.5 > 0.05 > abs(data.b.corr(data.a.shift()))


def test_every_spelling_of_values_gives_one_likelihood():
    model = carma("a + b ~ 1", (1, 0))
    drift, noise = [[-1, 0.2], [0, -2]], [[1, 0.3], [0.3, 2]]
    by_block = model.loglik({"beta": 0.5, "drift": drift, "noise": noise})
    by_cell = {"beta[a]": 0.5, "beta[b, Intercept]": 0.5, "drift[a]": [-1, 0.2], "drift[b,a]": 0, "drift[b,b]": -2}
    assert model.loglik(by_cell | {"noise[a]": 1, "noise[b,a]": 0.3, "noise[b,b]": 2}) == by_block
    assert model.update(fixed={"drift": drift}).loglik({"beta": 0.5, "noise": noise}) == by_block


def test_by_is_the_sum_over_groups_and_equal_undoes_it():
    data, model = frame(), arma("a ~ 1", (1, 0), by={"noise": "group", "ar": "group"})
    values = {"u": {"ar": 0.2, "noise": 1.0}, "v": {"ar": -0.5, "noise": 3.0}}
    apart = sum(arma("a ~ 1", (1, 0), data[data.group == g]).loglik({"beta": 0.1} | v) for g, v in values.items())
    together = model.loglik({"beta": 0.1} | {f"{name}|{g}": x for g, v in values.items() for name, x in v.items()})
    assert together == pytest.approx(apart, rel=1e-12)

    tied, pooled = model.update(equal=[["ar"], ["noise|u", "noise|v"]]).fit(), arma("a ~ 1", (1, 0)).fit()
    assert (tied.n_params, tied.loglik) == (3, pytest.approx(pooled.loglik, abs=1e-9))
    assert tied.params["noise|v"] == tied.params["noise|u"] == pytest.approx(pooled.params["noise"], rel=1e-6)
    assert tied.se["ar[1]|v"] == pytest.approx(pooled.se["ar[1]"], rel=1e-4)


def test_fixed_cells_stay_and_do_not_count():
    fit = arma("a + b ~ 1", (1, 0), fixed={"ar[1,a,b]": 0.1, "noise[b,a]": 0.2}).fit()
    assert (fit.params["ar[1,a,b]"], fit.params["noise[a,b]"], fit.se["noise[a,b]"], fit.n_params) == (0.1, 0.2, 0, 7)
    assert fit.model.loglik(fit.params) == pytest.approx(fit.loglik, rel=1e-12)


def test_a_model_with_everything_fixed_can_be_fitted():
    values = {"beta": 0.0, "ar": 0.3, "noise": 1.2}
    fit = arma("a ~ 1", (1, 0), fixed=values).fit()
    assert (fit.n_params, fit.loglik) == (0, pytest.approx(arma("a ~ 1", (1, 0)).loglik(values)))


def test_results_answer_to_blocks_and_survive_pickling():
    params = pickle.loads(pickle.dumps(arma("a + b ~ 1", (1, 0)).fit())).params
    assert list(params["beta"].index) == ["beta[a,Intercept]", "beta[b,Intercept]"]
    assert params["noise[b,a]"] == params["noise[a,b]"]
    assert params.get("nose") is None
    assert isinstance((params * 2).rename("twice").to_frame(), pd.DataFrame)


@pytest.mark.parametrize("values", [{"noise": -1}, {"ar": 1.0}, {"error": -0.01}, {"random": [1, 1.01, 1]}])
@pytest.mark.parametrize("engine", ["kalman", "dense"])
def test_inadmissible_values_give_minus_infinity(values, engine):
    model = arma("a ~ 0", (1, 0), measurement_error=True, random="1 + x")
    assert model.loglik({"ar": 0.5, "noise": 1, "error": 1, "random": [1, 1, 1]}, engine) > -np.inf
    assert model.loglik({"ar": 0.5, "noise": 1, "error": 1, "random": [1, 1, 1]} | values, engine) == -np.inf


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"fixed": {"nosie": 1}}, "no parameter 'nosie'. Did you mean 'noise'"),
        ({"fixed": {"noise": -1}}, "noise is a variance"),
        ({"fixed": {"noise": "one"}}, "noise must be a finite number"),
        ({"fixed": {"ar": [0.1, 0.2, 0.3]}}, r"one for each of ar\[1\], ar\[2\]"),
        ({"fixed": {"noise|w": 1}, "by": {"noise": "group"}}, "no level 'w'"),
        ({"fixed": {"ar[1]": 0.1, "ar[2]": 0.2}, "equal": [["ar"]]}, "are equal, but got different values"),
        ({"equal": ["ar[1]", "ar[2]"]}, "list of lists"),
        ({"varing": ["ar"]}, "Did you mean 'varying'"),
    ],
)
def test_bad_constraints_are_named(keywords, message):
    with pytest.raises(SpecificationError, match=message):
        arma("a ~ 1", (2, 0), **keywords)


def test_bad_values_are_named():
    model = arma("a ~ 1", (1, 0), fixed={"beta": 0})
    with pytest.raises(SpecificationError, match="no value for noise"):
        model.loglik({"ar": 0.5})
    with pytest.raises(SpecificationError, match="it is fixed at 0"):
        model.loglik({"ar": 0.5, "noise": 1, "beta": 2})
