"""Likelihood-ratio and Granger tests."""

from dataclasses import replace

import arma_series as arma
import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import driftline as dl

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")


@pytest.fixture(scope="module")
def model():
    data = arma.panel([0.4], [], [12] * 20, seed=1).assign(x=np.random.default_rng(2).normal(size=240))
    data["y"] += 0.8 * np.random.default_rng(3).normal(size=20)[data.id]
    return dl.ARMA("y ~ t + x", data, order=(1, 0), time="t", subject="id")


@pytest.fixture(scope="module")
def pair():
    return arma.vector_ar([[0.5, 0.5], [0.0, 0.4]], 400, seed=4)


def test_agrees_with_least_squares_in_either_order(model):
    small, large = (model.update(formula, order=(0, 0)).fit() for formula in ("y ~ 1", "y ~ t + x"))
    theirs = smf.ols("y ~ t + x", model.data.frame).fit().compare_lr_test(smf.ols("y ~ 1", model.data.frame).fit())
    test = dl.lr_test(small, large)
    assert (test.statistic, test.p_value, test.df) == pytest.approx(theirs)
    assert test == dl.lr_test(large, small)
    assert not test.notes
    assert f"chi-square = {theirs[0]:.4f}, df = 2" in repr(test)


def test_row_order_and_grouping_do_not_make_other_data(model):
    larger = model.update(order=(2, 0)).fit()
    assert dl.lr_test(model.update(data=model.data.frame[::-1]).fit(), larger).statistic == pytest.approx(
        2 * (larger.loglik - model.fit().loglik)
    )
    by_time = model.data.frame.sort_values("t")
    assert dl.lr_test(dl.ARMA("y ~ 1", by_time, order=(0, 0)).fit(), model.update(data=by_time).fit()).df == 3


@pytest.mark.parametrize(
    "change", [lambda d: d[1:], lambda d: d.assign(y=2 * d.y), lambda d: d.assign(y=d.y.to_numpy()[::-1])]
)
def test_refuses_different_data(model, change):
    with pytest.raises(dl.SpecificationError, match="different data"):
        dl.lr_test(model.fit(), model.update("y ~ 1", change(model.data.frame)).fit())


def test_conditional_fits_must_leave_out_the_same_rows(model):
    larger = model.update(order=(2, 0))
    with pytest.raises(dl.SpecificationError, match="leaves out p rows"):
        dl.lr_test(model.fit("conditional"), larger.fit("conditional"))
    assert dl.lr_test(larger.update(fixed={"ar[2]": 0}).fit("conditional"), larger.fit("conditional")).df == 1


@pytest.mark.parametrize("formula", ["y ~ t", "y ~ t + I(2 * x)", "y ~ t + I(x ** 2)"])
def test_refuses_reml_with_different_means(model, formula):
    with pytest.raises(dl.SpecificationError, match="REML"):
        dl.lr_test(model.fit("reml"), model.update(formula, order=(0, 0)).fit("reml"))


def test_reml_with_one_mean_however_it_is_written(model):
    assert not dl.lr_test(model.fit("reml"), model.update("y ~ x + t", order=(0, 0)).fit("reml")).notes


def test_other_refusals(model):
    fit = model.fit()
    for other, message in [
        (model.fit("reml"), "different methods"),
        (replace(fit, method="map"), "posterior mode"),
        (model, "results of model.fit"),
        (model.update(order=(0, 1)).fit(), "neither is nested"),
    ]:
        with pytest.raises(dl.SpecificationError, match=message):
            dl.lr_test(fit, other)


@pytest.mark.parametrize("null", [{}, {"random": "1", "fixed": {"random": 0}}])
def test_a_variance_tested_at_zero(model, null):
    with pytest.warns(dl.DriftlineWarning, match="boundary"):
        test = dl.lr_test(model.update(**null).fit(), model.update(random="1").fit())
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1))
    assert f"p = {test.p_value / 2:.4g}" in test.notes[-1]


@pytest.mark.parametrize(
    ("null", "full", "note"),
    [
        ({"random": "1"}, {"random": "1 + x"}, "random[x,x] is tested at 0"),
        ({"order": (0, 0)}, {"order": (1, 1)}, "cancel"),
        ({"order": (1, 0)}, {"order": (0, 2)}, "no free ar[1]"),
        ({"order": (2, 0), "formula": "y ~ 1"}, {"order": (0, 1)}, "fits worse"),
        ({"order": (0, 1), "fixed": {"ma": -1}}, {"order": (0, 1)}, "unit circle"),
    ],
)
def test_notes(model, null, full, note):
    assert note in repr(dl.lr_test(model.update(**null).fit(), model.update(**full).fit()))


def test_a_variance_tested_inside_its_range_needs_no_note(model):
    assert not dl.lr_test(model.update(fixed={"noise": 1.0}).fit(), model.fit()).notes


def test_granger_agrees_with_lagged_regressions(pair):
    """Given a's own equation, b's is unrestricted: so the statistic is that of least squares on a's alone."""
    lagged = pair.assign(a1=pair.a.shift(), b1=pair.b.shift()).dropna()
    theirs = smf.ols("a ~ a1 + b1", lagged).fit().compare_lr_test(smf.ols("a ~ a1", lagged).fit())
    test = dl.granger_test(dl.ARMA("a + b ~ 1", pair, order=(1, 0)).fit("conditional"), "b", "a")
    assert (test.statistic, test.df) == pytest.approx((theirs[0], 1), rel=1e-6)


@pytest.mark.parametrize(("family", "order", "df"), [(dl.ARMA, (1, 0), 1), (dl.ARMA, (1, 1), 2), (dl.CARMA, (1, 0), 1)])
def test_granger_finds_the_direction(pair, family, order, df):
    model = family("a + b ~ 1", pair, order=order, time="t")
    there, back = dl.granger_test(model, "b"), dl.granger_test(model, cause="a", effect="b")
    assert there.p_value < 1e-4 < 0.01 < back.p_value
    assert there.df == back.df == df


def test_granger_in_groups(pair):
    model = dl.ARMA("a + b ~ 1", pair.assign(g=pair.t // 200), order=(1, 0), subject="g", by={"ar": "g"})
    test, by_hand = dl.granger_test(model, "b"), dl.lr_test(model.fit(), model.update(fixed={"ar[1,a,b]": 0}).fit())
    assert (test.statistic, test.df) == pytest.approx((by_hand.statistic, 2))


@pytest.mark.parametrize(
    ("keywords", "arguments", "message"),
    [
        ({}, ["c"], "no process 'c'"),
        ({}, ["a", "a"], "different"),
        ({}, [["a", "b"]], "no process left"),
        ({"formula": "a ~ 1"}, ["a"], "several processes"),
        ({"fixed": {"ar[1,a,b]": 0}}, ["b"], "no free"),
        ({"fixed": {"ar[1,a,b]": 0.1}}, ["b"], "other than 0"),
        ({"equal": [["ar[1,a,b]", "ar[1,b,a]"]]}, ["b"], "equal to"),
    ],
)
def test_granger_refusals(pair, keywords, arguments, message):
    with pytest.raises(dl.SpecificationError, match=message):
        dl.granger_test(dl.ARMA("a + b ~ 1", pair, order=(1, 0)).update(**keywords), *arguments)
