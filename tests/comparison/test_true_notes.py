"""Notes, and implied effects, say only what holds for the model at hand."""

import numpy as np
import pandas as pd
import pytest
from at_values import design, known

import driftline as dl
from driftline.comparison.nesting import on_nesting
from driftline.mle.notes import on_dynamics

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")


@pytest.fixture(scope="module")
def waves():
    rng = np.random.default_rng(0)
    frame = design(times=np.arange(4.0), subjects=60).assign(arm=lambda f: f.id % 2, late=lambda f: f.t > 1)
    frame["y"] = rng.normal(size=240) + rng.normal(size=60)[frame.id]
    return frame


def notes_of_test(frame, null, full):
    """Where one model lies in the other does not depend on the estimates, so one start will do."""
    fits = []
    for keywords in (null, full):
        keywords = {"order": (0, 0), "time": "t", "subject": "id"} | keywords
        model = keywords.pop("family", dl.CARMA)("y ~ 1", frame, **keywords)
        fits.append(model.fit(starts=1))
    return " ".join(on_nesting(*fits, 1.0, fits[1].n_params - fits[0].n_params))


AR = {"family": dl.ARMA, "order": (1, 0)}
UNSTRUCTURED = {"random": "0 + C(t)", "measurement_error": False}


@pytest.mark.parametrize(
    ("null", "full"),
    [
        ({"random": "1"}, UNSTRUCTURED),
        ({"random": "1 + t"}, UNSTRUCTURED),
        ({}, UNSTRUCTURED),
        (AR, UNSTRUCTURED),
        (AR, AR | {"initial": "free"}),
        ({"order": (1, 0)}, {"order": (1, 0), "initial": "free"}),
        (AR | {"random": "1"}, AR | {"order": (2, 0), "traits": True}),
        ({"random": "1"}, AR | {"random": "1"}),
        (
            AR | {"order": (0, 1), "fixed": {"ma": -1}},
            AR | {"order": (0, 1), "fixed": {"ma": -1}, "by": {"beta": "arm"}},
        ),
        (AR | {"order": (0, 0)}, AR | {"order": (1, 2), "fixed": {"ma[1]": 0}}),
        ({"order": (2, 0)}, {"order": (2, 1), "fixed": {"ma": 0}, "by": {"beta": "arm"}}),
    ],
)
def test_a_regular_test_gets_no_note_on_its_distribution(waves, null, full):
    notes = notes_of_test(waves, null, full)
    assert "boundary" not in notes
    assert "chi-square" not in notes


BY_ARM = {"random": "1", "by": {"random": "arm"}}


@pytest.mark.parametrize(
    ("null", "full", "note"),
    [
        (BY_ARM | {"fixed": {"random|0": 0}}, BY_ARM, "random|0 is tested at 0"),
        ({"random": "1"}, {"random": "0 + C(late)"}, "tested at a singular one"),
        ({}, AR | {"random": "1"}, "random is tested at 0"),
        (AR | {"order": (0, 0)}, {"random": "1"}, "random is tested at 0"),
        (AR | {"order": (0, 0)}, {"order": (1, 0)}, "infinite rate"),
        ({}, {"order": (1, 0), "measurement_error": True}, "no dynamics to estimate"),
        ({"order": (2, 1), "fixed": {"ma": 0}}, {"order": (2, 1)}, "MA term of 0"),
        (AR | {"order": (1, 1), "fixed": {"ar": 0, "ma": 0}}, AR | {"order": (1, 1)}, "cancel"),
        (AR | {"fixed": {"ar": 0.5}}, AR | {"fixed": {"ar": 0.2}, "random": "1"}, "the smaller fixes ar[1]"),
        (AR | {"by": {"ar": "arm"}}, AR | {"order": (3, 0)}, "one ar[1] where the smaller has several"),
    ],
)
def test_an_irregular_test_says_why(waves, null, full, note):
    assert note in notes_of_test(waves, null, full)


def test_a_random_walk_against_an_autoregression_is_not_chi_square():
    walk = pd.DataFrame({"y": np.random.default_rng(1).normal(size=200).cumsum()})
    model = dl.ARMA("y ~ 0", walk, order=(1, 0), initial={"mean": 0, "cov": 1})
    assert "unit root" in repr(dl.lr_test(model.update(fixed={"ar": 1}).fit(), model.fit()))
    assert "unit root" not in repr(dl.lr_test(model.update(fixed={"ar": 0.9}).fit(), model.fit()))


def notes_at(model, values):
    return " ".join(on_dynamics(model, model.table.complete(values)))


@pytest.mark.parametrize(("season", "ar", "warns"), [(7, 0.85, False), (24, 0.6, False), (7, 0.99, True)])
def test_a_seasonal_lag_is_near_a_unit_root_only_if_it_is_near_one(season, ar, warns):
    frame = pd.DataFrame({"y": np.random.default_rng(0).normal(size=300)})
    model = dl.ARMA("y ~ 0", frame, order=(season, 0), fixed={f"ar[{lag}]": 0 for lag in range(1, season)})
    notes = notes_at(model, {f"ar[{season}]": ar, "noise": 1})
    assert (f"The dynamics (ar[{season}]) are at or near a unit root" in notes) if warns else not notes


def test_only_the_slow_process_and_group_are_named(waves):
    pair = dl.ARMA("y + z ~ 0", waves.assign(z=waves.y[::-1].to_numpy()), order=(1, 0), time="t", subject="id")
    assert "(ar[1,z,z])" in notes_at(pair, {"ar": np.diag([0.3, 0.99]), "noise": np.eye(2)})
    assert not notes_at(pair.update(fixed={"ar[1,z,z]": 0.99}), {"ar": np.diag([0.3, 0.99]), "noise": np.eye(2)})
    groups = dl.CARMA("y ~ 0", waves, order=(1, 0), time="t", subject="id", by={"drift": "arm"})
    assert "(drift|1)" in notes_at(groups, {"drift|0": -1, "drift|1": -0.001, "noise": 1})


def test_the_advice_on_a_unit_root_suits_the_model(waves):
    one, panel = (dl.ARMA("y ~ 0", waves, order=(1, 0), **more) for more in ({}, {"subject": "id"}))
    slow = {"ar": 0.995, "noise": 1}
    assert "random=" in notes_at(panel, slow)
    assert "random=" not in notes_at(one, slow)
    assert "random=" not in notes_at(panel.update(random="1"), slow | {"random": 1})
    assert "trend" not in notes_at(one, slow | {"ar": -0.995})


def test_a_fixed_oscillation_has_no_aliases_to_choose_from(waves):
    model = dl.CARMA("y ~ 0", waves, order=(2, 0), time="t", subject="id")
    assert "aliases" in notes_at(model, {"drift": [-2, -0.5], "noise": 1})
    assert not notes_at(model.update(fixed={"drift": [-2, -0.5]}), {"noise": 1})


@pytest.mark.parametrize("order", [1, 2])
def test_effects_follow_a_change_through_the_paths(order):
    """The model's own equations, run from a being one unit higher."""
    ar = np.array([[[0.5, 0.1, 0], [0, 0.3, 0.2], [0.1, 0, 0.2]], 0.1 * np.eye(3)])[:order]
    model = dl.ARMA("a + b + c ~ 0", design("abc"), order=(order, 0), paths=["a -> b", "b -> c"])
    fit = known(model, {"ar": ar, "noise": np.eye(3), "path[b,a]": 0.6, "path[c,b]": -0.5})
    course = [np.zeros(3), np.array([1, 0.6, -0.3])]
    for _ in range(3):
        a, b, c = sum(matrix @ course[-lag] for lag, matrix in enumerate(ar, 1))
        course.append(np.array([a, b + 0.6 * a, c - 0.5 * (b + 0.6 * a)]))
    effects = fit.effects([0, 1, 2, 3]).query("cause == 'a'")
    np.testing.assert_allclose(effects.pivot(index="interval", columns="affected", values="estimate"), course[1:])
    peak = fit.peak_effects().query("cause == 'a' and affected == 'b'")
    assert list(peak.estimate) == pytest.approx([0, 0.6])


def test_only_the_unstable_group_is_said_not_to_return(waves):
    model = dl.ARMA("y ~ 1", waves, order=(1, 0), subject="id", by={"ar": "arm"}, initial={"mean": 0, "cov": 1})
    with pytest.warns(dl.DriftlineWarning, match="dynamics of arm = 1 are not stable") as given:
        known(model, {"beta": 0, "ar[1]|0": 0.5, "ar[1]|1": 1.2, "noise": 1}).equilibrium()
    assert len(given) == 1
