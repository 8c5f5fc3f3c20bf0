"""Autocorrelations of residuals, and the tests on them."""

import itertools

import arma_series as arma
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import durbin_watson
from statsmodels.tsa import stattools

import driftline as dl

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")


@pytest.mark.parametrize("kind", ["whitened", "raw"])
def test_one_complete_series_has_the_textbook_statistics(kind):
    fit = dl.ARMA("y ~ t", arma.series([0.6], [0.3], 120, seed=1), order=(1, 1)).fit()
    e = fit.residuals(kind).y
    assert_allclose(fit.acf(12, kind).acf, stattools.acf(e, nlags=12)[1:], atol=1e-12)
    assert_allclose(fit.pacf(12, kind).pacf, stattools.pacf(e, 12, "ldb")[1:], atol=1e-12)
    assert fit.durbin_watson(kind)["y"] == pytest.approx(durbin_watson(e))
    fitted = 2 * (kind == "whitened")
    theirs = acorr_ljungbox(e, [10], model_df=fitted).iloc[0]
    assert_allclose(fit.ljung_box(kind=kind).loc["y"], [theirs.lb_stat, 10 - fitted, theirs.lb_pvalue])


def test_default_residuals_are_whitened_and_pairs_stay_within_subjects():
    fit = dl.ARMA("y ~ 1", arma.panel([0.6], [], [20] * 50, seed=2), order=(1, 0), subject="id").fit()
    assert list(fit.acf(3).pairs) == [950, 900, 850]
    assert_allclose(fit.acf(3).acf, 0, atol=0.07)
    assert_allclose(fit.acf(3, "raw").acf, [0.6, 0.36, 0.216], atol=0.07)
    assert fit.ljung_box().p_value["y"] > 0.05 > 1e-9 > fit.ljung_box(kind="raw").p_value["y"]
    assert fit.durbin_watson()["y"] == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("family", [dl.ARMA, dl.CARMA])
def test_lags_are_real_whether_rows_are_blank_absent_or_shuffled(family):
    data = arma.series([0.7], [], 6000, seed=3).assign(t=lambda d: d.t / 10)
    data.loc[np.random.default_rng(4).random(6000) < 0.7, "y"] = np.nan
    blank, absent = (family("y ~ 1", each, order=(1, 0), time="t").fit() for each in (data, data.dropna()[::-1]))
    pd.testing.assert_frame_equal(blank.acf(4), absent.acf(4), atol=1e-6)
    assert_allclose(absent.acf(3, "raw").acf, [0.7, 0.49, 0.343], atol=0.1)
    assert_allclose(absent.acf(3).time, [0.1, 0.2, 0.3])
    assert absent.durbin_watson("raw")["y"] == pytest.approx(0.6, abs=0.1)


def test_unequal_times_are_binned():
    data = arma.panel([0.5], [], [25, 30], seed=5).assign(t=np.random.default_rng(6).uniform(0, 20, 55))
    fit = dl.CARMA("y ~ 1", data, order=(1, 0), time="t", subject="id").fit()
    data["e"], products = fit.residuals().y - fit.residuals().y.mean(), {1: [], 2: [], 3: []}
    for a, b in itertools.combinations(data.itertuples(), 2):
        if a.id == b.id:
            products.get(max(round(abs(a.t - b.t) / 0.8), 1), []).append(a.e * b.e)
    table = fit.acf(3, width=0.8)
    assert list(table.pairs) == [len(each) for each in products.values()]
    assert_allclose(table.acf, [sum(each) / (len(each) + lag) / data.e.var(ddof=0) for lag, each in products.items()])


def test_lags_without_pairs():
    data = arma.panel([0.5], [], [3] * 40, seed=7)
    fit = dl.ARMA("y ~ 1", data, order=(1, 0), subject="id").fit()
    assert len(fit.acf()) == 2
    assert list(fit.pacf(4).pacf.isna()) == [False, False, True, True]
    assert fit.ljung_box(10).df["y"] == 1


def test_each_outcome_has_its_own_rows():
    fit = dl.ARMA("a + b ~ 1", arma.vector_ar([[0.5, 0.3], [0, 0.4]], 200, seed=8), order=(1, 0)).fit()
    assert_allclose(fit.pacf(5).query("outcome == 'b'").pacf, stattools.pacf(fit.residuals().b, 5, "ldb")[1:])
    assert list(fit.ljung_box().df) == [9, 9]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"lags": 0}, "lags must"),
        ({"lags": 1}, "more lags"),
        ({"width": -1}, "width must"),
        ({"kind": "white"}, "whitened"),
        ({"fitted": -1}, "fitted must"),
    ],
)
def test_refusals(keywords, message):
    fit = dl.ARMA("y ~ 1", arma.series([0.5], [], 50, seed=9), order=(1, 0)).fit()
    with pytest.raises(dl.SpecificationError, match=message):
        fit.ljung_box(**keywords)
