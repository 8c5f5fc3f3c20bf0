"""Indices and residuals of lagged fits, against regressions by statsmodels and against their definitions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal
from statsmodels.stats.diagnostic import acorr_breusch_godfrey
from statsmodels.stats.stattools import durbin_watson

import driftline as dl

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")


@pytest.fixture(scope="module")
def pair():
    shocks = np.random.default_rng(3).normal(size=(2, 300))
    a = signal.lfilter([1], [1, -0.5, -0.1], shocks[0])
    return pd.DataFrame({"a": a, "b": signal.lfilter([1], [1, -0.3], shocks[1] + 0.15 * np.append(0, a[:-1]))})


def test_residuals_r2_and_durbins_test_are_those_of_the_regression(pair):
    fit = dl.lagged_fit(pair, order=(1, 0))
    ols = sm.OLS(pair["a"][1:].to_numpy(), sm.add_constant(pair[:-1].to_numpy())).fit()
    np.testing.assert_allclose(fit.residuals()["a"], ols.resid, atol=1e-6)
    assert fit.r2()["a"].item() == pytest.approx(ols.rsquared, abs=1e-6)
    expected = durbin_watson(ols.resid), acorr_breusch_godfrey(ols, 1)[3]
    np.testing.assert_allclose(fit.durbin_watson_test().loc["a", ["durbin_watson", "p_value"]], expected, rtol=1e-4)


def test_a_likelihood_fit_has_the_same_test(pair):
    ours = dl.ARMA("a ~ 1", pair, order=(1, 0)).fit("conditional").durbin_watson_test()
    pd.testing.assert_frame_equal(ours, dl.lagged_fit(pair, "a", order=(1, 0)).durbin_watson_test(), rtol=1e-3)


def test_moving_averages_are_inverted_for_the_residuals():
    shocks = np.random.default_rng(0).normal(size=2000)
    fit = dl.lagged_fit(signal.lfilter([1, 0.5], [1, -0.6], shocks), order=(1, 1))
    assert np.corrcoef(fit.residuals().iloc[:, 0], shocks[1:])[0, 1] > 0.995


def test_a_modification_index_foretells_the_refit(pair):
    free, held = (dl.lagged_fit(pair, order=(1, 0), fixed=fixed) for fixed in ({}, {"ar[1,b,a]": 0}))
    row = held.modification_indices().loc["ar[1,b,a]"]
    assert row["chi2"] == pytest.approx(held.chi2, rel=0.05)
    assert row["expected_change"] == pytest.approx(free.params["ar[1,b,a]"], rel=0.05)
    tied = dl.lagged_fit(pair, order=(1, 0), equal=[["noise[a,a]", "noise[b,b]"]])
    assert tied.modification_indices()["chi2"].item() == pytest.approx(tied.chi2, rel=0.05)
    assert dl.lagged_fit(pair, order=(1, 0), paths=["a -> b"]).modification_indices().isna().all(axis=None)


def test_fit_indices_of_white_noise_by_hand():
    """With ar at 0, the implied matrix is the identity, and the model is its own baseline."""
    fit = dl.lagged_fit(autocovariances=[1, 0.3], n=101, order=(1, 0), fixed={"ar": 0})
    chi2, gfi = -100 * np.log(1 - 0.09), 1 - 0.18 / 2.18
    expected = [gfi, 1 - 3 * (1 - gfi), 0, 0, 0, np.sqrt((chi2 - 1) / 100), np.sqrt(0.09 / 3)]
    np.testing.assert_allclose(fit.fit_indices(), expected, atol=1e-8)
    with pytest.raises(dl.DataError, match="no residuals"):
        fit.residuals()


def test_the_figures(pair):
    fit = dl.lagged_fit(pair, order=(1, 0))
    np.testing.assert_allclose(fit.plot.residuals().axes[3].lines[0].get_ydata(), fit.residuals()["b"])
    np.testing.assert_allclose(*fit.plot.covariances().axes[0].lines[0].get_data(), atol=1e-6)
    slide = dl.sliding_lag(pair, "b", predictors="a", delays=range(3), order=(1, 0))
    np.testing.assert_allclose(slide.plot().axes[0].lines[0].get_ydata(), slide.summary()["estimate"])
