"""The notes on a sampler's draws."""

import numpy as np
import pandas as pd
import pytest
from example_models import arma, carma

from driftline.bayes import convergence

CORR = "corr(beta[Intercept], ar[1])"
ROWS = ["beta[Intercept]", "ar[1]", "noise", "sd(beta[Intercept])", "sd(ar[1])", "ar[1]:age", CORR]


def note(r_hat, near_zero=None):
    model = arma("a ~ 1", (1, 0), varying=["beta", "ar"], predictors={"ar": "age"})
    index = pd.MultiIndex.from_product([range(2), range(100)])
    draws = pd.DataFrame(np.random.default_rng(0).normal(1, 0.1, (200, len(ROWS))), index, ROWS)
    if near_zero:
        draws[near_zero] = (draws[near_zero] - 1).abs()
    diagnostics = pd.DataFrame({"ess_bulk": 1000.0, "r_hat": dict.fromkeys(ROWS, 1.0) | r_hat})
    return " ".join(convergence.on_draws(model, draws, diagnostics, 0, None))


@pytest.mark.parametrize(("r_hat", "words"), [(1.014, "slightly"), (1.07, "as rough"), (1.4, "Do not rely")])
def test_the_wording_is_graded(r_hat, words):
    text = note({"noise": r_hat})
    assert [each for each in ("slightly", "as rough", "Do not rely") if each in text] == [words]
    assert note({"noise": 1.009}) == ""


@pytest.mark.parametrize(
    ("r_hat", "near_zero", "advice"),
    [
        ({"noise": 1.2, "sd(ar[1])": 1.02}, None, "fix noise"),
        ({"ar[1]": 1.03, "sd(ar[1])": 1.02}, None, "take ar[1] out of varying"),
        ({"ar[1]": 1.03, "sd(beta[Intercept])": 1.02}, None, "help, give ar[1] a tighter prior"),
        ({"ar[1]:age": 1.03}, None, "out of predictors"),
        ({CORR: 1.03}, "sd(ar[1])", "take ar[1] out of varying"),
        ({CORR: 1.03}, None, f"correlated=False, since the data say little about {CORR}"),
    ],
)
def test_the_advice_names_the_parameter_at_fault(r_hat, near_zero, advice):
    assert advice in note(r_hat, near_zero)


@pytest.mark.parametrize(
    ("keywords", "r_hat", "is_noted"),
    [
        ({"varying": ["beta", "drift"]}, 1.5, True),
        ({"varying": ["beta", "drift"]}, 1.05, False),
        ({"varying": ["drift", "noise"]}, 1.5, False),
        ({"varying": ["beta"]}, 1.5, False),
        ({"varying": ["drift"], "fixed": {"noise": 1}}, 1.5, False),
    ],
)
def test_chains_that_part_where_only_the_drift_varies_point_to_the_noise(keywords, r_hat, is_noted):
    index = pd.MultiIndex.from_product([range(2), range(100)])
    draws = pd.DataFrame({"drift": np.random.default_rng(0).normal(-1, 0.1, 200)}, index)
    diagnostics = pd.DataFrame({"ess_bulk": 1000.0, "r_hat": r_hat}, ["drift"])
    notes = convergence.on_draws(carma("a ~ 1", (1, 0), **keywords), draws, diagnostics, 0, None)
    assert any("Add the variances in noise to varying" in each for each in notes) == is_noted


def test_in_discrete_time_the_noise_is_not_blamed():
    assert "share the noise" not in note({"ar[1]": 1.5})


def test_an_r_hat_that_cannot_be_computed_is_not_printed():
    text = note({"noise": np.nan})
    assert "cannot be computed for noise" in text
    assert "nan" not in text
