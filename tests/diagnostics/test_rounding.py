"""Ranks and verdicts that the last digits of the data, or of the arithmetic, must not decide."""

import numpy as np
import pandas as pd
import pytest
from at_values import design, known

import driftline as dl
from driftline.diagnostics.single_subject import beside_the_rest
from driftline.mle.ranks import column_basis, n_determined

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
WHERE = {"order": (1, 0), "time": "t", "subject": "id"}


def panel(subjects, occasions, seed=0):
    frame = design(times=np.arange(float(occasions)), subjects=subjects).assign(arm=lambda f: f.id % 2)
    return frame.assign(y=np.random.default_rng(seed).normal(size=len(frame)))


@pytest.mark.parametrize("seed", range(5))
def test_a_column_of_rounding_is_no_direction(seed):
    a, b, dust = np.random.default_rng(seed).normal(size=(3, 50))
    assert column_basis(np.column_stack([a, 1e-16 * dust, 1e-4 * b, a / 3 + b / 7, 0 * a])).shape == (50, 2)


@pytest.mark.parametrize("level", [0.0, 1e8])
@pytest.mark.parametrize("control", [0.0, 1e-17])
@pytest.mark.parametrize("subject", [0, 1])
def test_a_constant_input_adds_nothing_to_a_subjects_own_mean(level, control, subject):
    frame = panel(6, 20).assign(y=lambda f: f.y + level, dose=lambda f: np.where(f.arm, 0.3, control))
    model = dl.CARMA("y ~ 1", frame, inputs="dose", **WHERE)
    joint, _ = beside_the_rest(model, subject, model.table.free)
    assert (n_determined(model), n_determined(joint)) == (4, 7)


def test_an_input_that_changes_is_counted_for_those_who_get_it():
    frame = panel(4, 30).assign(dose=lambda f: 1.0 * f.arm * (f.t > 12))
    fit = dl.ARMA("y ~ 1", frame, inputs="dose", **WHERE).fit("conditional")
    assert list(dl.reproducibility_test(fit).df) == [3, 4, 3, 4]


def test_a_wave_that_is_zero_up_to_rounding_is_no_covariate_of_the_saturated_model():
    frame = panel(80, 4).assign(clock=lambda f: f.t + 4 * f.id)
    frame = frame.assign(wave=np.sin(np.pi * frame.clock / 2))
    tests = [
        dl.saturated_test(dl.ARMA("y ~ wave", each, **WHERE).fit())
        for each in (frame, frame.assign(wave=frame.wave.round()))
    ]
    assert tests[0].df == tests[1].df == 4 + 10 - 4
    assert tests[0].statistic == pytest.approx(tests[1].statistic)


@pytest.mark.parametrize("shift", [0, 0.1, 2020.3, 1e7 + 0.7])
def test_an_occasion_that_only_one_arm_has_gets_one_saturated_mean(shift):
    frame = panel(80, 3).assign(x=lambda f: f.arm + shift, y=lambda f: f.y.mask((f.t == 2) & (f.arm == 1)))
    assert dl.saturated_test(dl.ARMA("y ~ x", frame, **WHERE).fit()).df == (2 + 2 + 1) + 6 - 4


@pytest.mark.parametrize("first", np.arange(11, 20) / 10)
def test_a_unit_root_is_never_stable(first):
    model = dl.ARMA("y ~ 1", design(), order=(2, 0), initial="free")
    values = {"beta": 0, "ar": [first, 1 - first], "noise": 1, "initial_mean": 0, "initial_cov": np.eye(2)}
    fit = known(model, values)
    assert fit.eigenvalues().query("root == 1 and quantity == 'half_life'").estimate.item() == np.inf
    for analysis in (fit.autocovariance, fit.spectrum):
        with pytest.raises(dl.SpecificationError, match="not stable"):
            analysis([0, 1])


@pytest.mark.parametrize("root", np.arange(1, 10) / 10)
def test_a_double_root_does_not_oscillate(root):
    fit = known(dl.ARMA("y ~ 0", design(), order=(2, 0)), {"ar": [2 * root, -(root**2)], "noise": 1})
    assert (fit.eigenvalues().query("quantity == 'period'").estimate == np.inf).all()


def test_the_roots_of_a_seasonal_lag_keep_their_order_and_so_their_errors():
    model = dl.ARMA("y ~ 0", pd.DataFrame({"y": np.full(300, np.nan)}), order=(6, 0))
    model = model.update(fixed={f"ar[{lag}]": 0 for lag in range(1, 6)})
    fit = model.update(data=model.simulate({"ar[6]": 0.6, "noise": 1}, seed=1)).fit()
    table, size = fit.eigenvalues(), fit.params["ar[6]"] ** (1 / 6)
    np.testing.assert_allclose(table.query("quantity == 'period'").estimate, [np.inf, 6, 6, 3, 3, 2])
    se = size / 6 / fit.params["ar[6]"] * fit.se["ar[6]"]
    np.testing.assert_allclose(table.query("quantity == 'real'").sd, se * np.array([1, 0.5, 0.5, 0.5, 0.5, 1]), 1e-4)
