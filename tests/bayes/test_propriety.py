"""Subjects whose data make a hierarchical posterior improper are named, and no others."""

import subprocess
import sys

import numpy as np
import pymc as pm
import pytest
from example_models import arma, carma, frame

import driftline as dl
from driftline.spec import propriety
from driftline.spec.exact_fits import constant_subjects
from driftline.spec.hierarchy import Hierarchy
from driftline.spec.priors import Priors

ALL = ["beta", "ar", "noise"]


def diary(occasions=25, **of_eve):
    """Twenty people, of whom eve's outcomes are replaced by functions of her rows."""
    data = frame(20, occasions)
    data["id"] = data["id"].map(lambda number: "eve" if number == 7 else f"p{number}")
    for name, values in of_eve.items():
        data.loc[data["id"] == "eve", name] = values(data[data["id"] == "eve"]) if callable(values) else values
    return data


def notes(model):
    priors = Priors.read(model, model.constraints.priors)
    return propriety.check(Hierarchy(model, priors.parameters), priors)


def with_replicates():
    data = diary()
    again = data.assign(a=data["a"].where(data["id"] == "eve", data["a"] + data["b"]))
    return data.iloc[np.tile(data.index, 2)].assign(a=np.append(data["a"], again["a"]))


def written(data, **keywords):
    matrices = {"drift": [[0, 1], ["k", "c"]], "noise": [0, "q"], "continuous": True}
    return dl.StateSpace("a ~ 1", data, time="t", subject="id", **matrices, **keywords)


IMPROPER = {
    "constant": lambda: arma("a ~ 1", (1, 0), diary(a=4.0), varying=ALL),
    "constant, with gaps": lambda: arma(
        "a ~ 1", (1, 0), diary(a=lambda f: np.where(f.step % 3, 4, np.nan)), varying=ALL
    ),
    "one of several outcomes": lambda: carma("a + b ~ 1", (1, 0), diary(b=1.0), varying=["beta", "drift", "noise"]),
    "random intercept": lambda: arma("a ~ 1", (1, 0), diary(a=4.0), random="1", varying=["noise"]),
    "traits": lambda: arma("a ~ 1", (1, 0), diary(a=4.0), traits=True, varying=["noise"]),
    "centred": lambda: arma("a ~ 0", (1, 0), diary(a=0.0), varying=["noise"]),
    "own unit root": lambda: arma("a ~ 1", (1, 0), diary(a=4.0), varying=["ar", "noise"]),
    "own rate": lambda: carma("a ~ 1", (1, 0), diary(a=4.0), varying=["beta", "drift"]),
    "error alone": lambda: carma("a ~ 1", (0, 0), diary(a=4.0), varying=["beta", "error"]),
    "error too": lambda: arma("a ~ 1", (1, 0), diary(a=4.0), measurement_error=True, varying=[*ALL, "error"]),
    "on a line": lambda: arma("a ~ x", (1, 0), diary(a=lambda f: 2 - 0.3 * f.x), varying=ALL),
    "alternating": lambda: arma("a ~ 1", (1, 0), diary(a=lambda f: 1 + f.step % 2), varying=ALL),
    "copies": lambda: arma("a + b ~ 1", (1, 0), diary(b=lambda f: 8 - f.a), varying=ALL),
    "a sum": lambda: arma("a + b + c ~ 1", (1, 0), diary(c=lambda f: f.a + f.b), varying=ALL),
    "replicates": lambda: carma("a ~ 1", (1, 0), with_replicates(), measurement_error=True, varying=["error"]),
    "her group": lambda: arma("a ~ 1", (1, 0), diary(a=4.0), by={"noise": "group"}, varying=["beta", "noise|v"]),
    "written": lambda: written(diary(a=4.0), varying=["beta", "q"]),
}
HARMLESS = {
    "shared noise": lambda: arma("a ~ 1", (1, 0), diary(a=4.0), varying=["beta", "ar"]),
    "another outcome's noise": lambda: arma("a + b ~ 1", (1, 0), diary(b=1.0), varying=["beta", "noise[a,a]"]),
    "another group": lambda: arma("a ~ 1", (1, 0), diary(a=4.0), by={"noise": "group"}, varying=["beta", "noise|u"]),
    "one answer": lambda: arma("a ~ 1", (1, 0), diary(a=lambda f: np.where(f.step, np.nan, 4)), varying=ALL),
    "two answers": lambda: arma("a ~ 1", (1, 0), diary(a=lambda f: np.where(f.step > 1, np.nan, 4)), varying=ALL),
    "no answer": lambda: arma("a + b ~ 1", (1, 0), diary(a=np.nan), varying=ALL),
    "one other answer": lambda: arma("a ~ 1", (1, 0), diary(a=lambda f: 1.0 + (f.step == 9)), varying=ALL),
    "small but varying": lambda: arma("a ~ 1", (1, 0), diary(a=lambda f: 1e6 + 1e-2 * f.b), varying=ALL),
    "short series": lambda: arma("a + b + c ~ 1", (1, 0), diary(3), varying=ALL),
    "copies, shared correlation": lambda: arma("a + b ~ 1", (1, 0), diary(b=lambda f: f.a), varying=["noise[a,a]"]),
    "fixed error": lambda: arma(
        "a ~ 1", (1, 0), diary(a=4.0), measurement_error=True, fixed={"error": 1 / 12}, varying=ALL
    ),
}
DOUBTFUL = {
    "shared error": lambda: arma("a ~ 1", (1, 0), diary(a=4.0), measurement_error=True, varying=ALL),
    "shared mean, far away": lambda: arma("a ~ 1", (1, 0), diary(a=4.0), varying=["noise"]),
    "four answers": lambda: arma("a ~ 1", (1, 0), diary(4, a=4.0), varying=ALL),
    "bounded SD": lambda: arma("a ~ 1", (1, 0), diary(a=4.0), varying=ALL, priors={"sd": pm.Uniform.dist(0, 0.2)}),
}


@pytest.mark.parametrize("name", IMPROPER)
def test_a_subject_who_makes_the_posterior_improper_is_refused_by_name(name):
    with pytest.raises(dl.DataError, match=r"in subject eve\. .*improper.*leave these subjects out.*out of varying"):
        IMPROPER[name]().sample(10, 10, 1, progressbar=False)


@pytest.mark.parametrize("name", HARMLESS)
def test_a_subject_who_does_no_harm_is_left_alone(name):
    assert notes(HARMLESS[name]()) == []


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_subject_who_may_do_harm_is_named_but_not_refused(name):
    (note,) = notes(DOUBTFUL[name]())
    assert "'a' never varies in subject eve." in note


@pytest.mark.slow
@pytest.mark.parametrize("model", [HARMLESS["fixed error"], DOUBTFUL["shared mean, far away"]])
def test_such_a_subject_keeps_a_variance_and_is_named_at_most_once(model):
    with pytest.warns(dl.DriftlineWarning) as caught:
        posterior = model().sample(60, 100, 2, seed=1, cores=1, progressbar=False)
    assert posterior.subjects().loc["eve", "noise"] > 1e-3
    assert sum("eve" in str(each.message) for each in caught) == len(notes(posterior.model))


@pytest.mark.slow
def test_a_shared_error_that_the_others_cannot_hold_up_is_no_protection():
    with pytest.raises(dl.DataError, match=r"in subject eve\. .*improper"):
        arma("a ~ 1", (1, 0), diary(a=1.0), measurement_error=True, varying=ALL).sample(progressbar=False)


def test_constant_subjects_are_listed_by_outcome():
    data = diary(b=2.0, c=lambda f: np.where(f.step, np.nan, 1))
    read = arma("a + b + c ~ 1", (1, 0), data).data
    assert {name: list(read.subjects[who]) for name, who in constant_subjects(read).items()} == {"b": ["eve"]}


NO_START = """
import numpy as np, pymc as pm, driftline as dl
data = {"id": np.repeat(range(6), 9), "t": np.tile(range(9), 6), "y": np.random.default_rng(0).normal(size=54)}
priors = {"ar": pm.Uniform.dist(2, 3)}
model = dl.ARMA("y ~ 1", data, order=(1, 0), time="t", subject="id", varying="beta", priors=priors)
try:
    model.sample(10, 10, 4, seed=1, cores=2, progressbar=False)
except dl.FitError as error:
    print(error)
"""


@pytest.mark.slow
def test_a_model_without_a_starting_point_is_refused_and_the_process_ends_well():
    run = subprocess.run([sys.executable, "-c", NO_START], capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    assert "no point to start from" in run.stdout
