"""Lagged fits take the times, formulas and parameter names of other models, and go into the same comparisons."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import driftline as dl
from driftline.errors import DataError, DriftlineWarning, SpecificationError

pytestmark = pytest.mark.filterwarnings("error")
MONTHS = pd.date_range("2001-01-01", periods=120, freq="MS")
MIXED = {"order": (1, 1), "method": "covariance"}


@pytest.fixture
def data():
    a, b, x = lfilter([1], [1, -0.5], np.random.default_rng(0).standard_normal((3, 120)))
    return pd.DataFrame({"a": a, "b": b, "x": x, "t": np.arange(120), "g": np.repeat(["v", "u"], 60)})


@pytest.mark.parametrize(
    ("times", "keywords"),
    [
        (MONTHS, {}),
        (MONTHS + pd.offsets.MonthEnd(), {}),
        (MONTHS.to_period("M"), {}),
        (MONTHS.strftime("%Y-%m-%d"), {}),
        (pd.date_range("1900", periods=120, freq="YS"), {}),
        (pd.date_range("2024-03-01 09:00", periods=120, freq="D", tz="CET"), {}),
        (pd.to_timedelta(np.arange(120), unit="h"), {"step": "1h"}),
        (MONTHS.as_unit("s").astype("int64"), {"time_unit": "month"}),
    ],
)
def test_every_kind_of_time_counts_the_same_steps(data, times, keywords):
    with pytest.warns(DriftlineWarning, match="2 of 119 windows"):
        expected = dl.lagged_fit(data.drop(40), "a", order=(1, 0), time="t")
    with pytest.warns(DriftlineWarning, match="2 of 119 windows"):
        fit = dl.lagged_fit(data.assign(t=times).drop(40)[::-1], "a", order=(1, 0), time="t", **keywords)
    assert_allclose(fit.params, expected.params, rtol=1e-12)


def test_an_index_of_dates_is_used_when_it_is_named(data):
    dated = data.set_axis(MONTHS)["a"]
    assert dl.lagged_fit(dated, order=(1, 0)).n_obs == 119
    with pytest.warns(DriftlineWarning, match="give time='time index'"):
        assert dl.lagged_fit(dated.drop(MONTHS[40]), order=(1, 0)).n_obs == 118
    with pytest.warns(DriftlineWarning, match="2 of 119 windows"):
        assert dl.lagged_fit(dated.drop(MONTHS[40]), "y", order=(1, 0), time="time index").n_obs == 117


def test_rows_of_padding_change_nothing(data):
    padded = pd.concat([data, pd.DataFrame({"g": ["u"]})])
    keywords = {"predictors": "x", "delays": [1], "order": (1, 0), "time": "t", "subject": "g"}
    assert_allclose(*(dl.sliding_lag(each, "a", **keywords).summary() for each in (data, padded)))


def test_outcomes_and_predictors_may_be_computed(data):
    keywords = {"delays": [1], "order": (1, 0)}
    computed = dl.sliding_lag(np.exp(data[["a", "x"]]), "log(a)", predictors="log(x)", **keywords)
    assert_allclose(computed.summary(), dl.sliding_lag(data, "a", predictors="x", **keywords).summary())


def test_a_blank_predictor_is_refused(data):
    with pytest.raises(DataError, match="predictor column 'x' is blank"):
        dl.sliding_lag(data.assign(x=data.x.shift()), "a", predictors="x", delays=[1], order=(1, 0))


@pytest.mark.parametrize("role", ["outcomes", "inputs"])
def test_formulas_know_only_the_listed_functions(data, role):
    with pytest.raises(SpecificationError, match="print"):
        dl.lagged_fit(data, order=(1, 0), **{"outcomes": "a", role: "print(x)"})


def test_blocks_and_leading_indices_select_as_in_other_models(data):
    keywords = {
        "order": (2, 0),
        "subject": "g",
        "fixed": {"ar[2]": 0, "ar[2,a,a]": 0.1},
        "equal": [["ar[1,a]"]],
        "by": {"noise[a]": "g"},
    }
    fit, exact = dl.lagged_fit(data, "a + b", **keywords), dl.ARMA("a + b ~ 0", data, **keywords).table
    assert set(fit.params.index) == set(exact.names)
    assert {name: fit.params[name] for name in fit.fixed} == exact.fixed
    assert fit.params["ar[2]"].tolist() == [0.1, 0, 0, 0]
    assert fit.params["ar[1,a]"].nunique() == 1
    assert fit.se["noise[b,a]"] == fit.se["noise[a,b]"] > 0
    assert list(pickle.loads(pickle.dumps(fit)).params["noise[a]"].index) == ["noise[a,a]|v", "noise[a,a]|u"]


def test_the_difference_test_is_that_of_two_regressions(data):
    small, large = (dl.lagged_fit(data, "a", order=(p, 0), lags=4) for p in (1, 3))
    lags = pd.concat({lag: data.a.shift(lag) for lag in range(5)}, axis=1).dropna()
    ssr = [sm.OLS(lags[0], sm.add_constant(lags.loc[:, 1:p])).fit().ssr for p in (1, 3)]
    statistic = (len(lags) - 1) * np.log(ssr[0] / ssr[1])
    for test in dl.lr_test(small, large), dl.lr_test(large, small):
        assert_allclose([test.statistic, test.df, test.p_value], [statistic, 2, stats.chi2.sf(statistic, 2)], rtol=1e-7)
    criteria = dl.compare(small=small, large=large)[["aic", "bic"]]
    assert_allclose(criteria.loc["small"] - criteria.loc["large"], statistic - 2 * np.array([2, np.log(116)]))


def test_the_order_of_subjects_and_outcomes_does_not_matter(data):
    keywords = {"order": (1, 0), "subject": "g", "time": "t"}
    small = dl.lagged_fit(data, "a + b", **keywords)
    large = dl.lagged_fit(data[::-1], "b + a", by={"ar": "g"}, **keywords)
    test = dl.lr_test(small, large)
    assert (test.df, test.notes) == (4, [])


@pytest.mark.parametrize("constraint", [{"fixed": {"ar[1,a,a]": 0.5}}, {"equal": [["ar[1,a,a]", "ar[1,b,b]"]]}])
def test_models_that_are_not_nested_are_noted(data, constraint):
    small = dl.lagged_fit(data, "a + b", order=(1, 0), fixed={"ar[1,a,b]": 0, "ar[1,b,a]": 0})
    with pytest.warns(DriftlineWarning) as caught:
        dl.lr_test(small, dl.lagged_fit(data, "a + b", order=(1, 0), **constraint))
    assert "only for nested models" in str(caught[0].message)


def test_moving_average_terms_put_the_test_in_doubt(data):
    small, large = (dl.lagged_fit(data, "a", order=(1, 1), fixed=fixed) for fixed in ({"ma": 0}, None))
    with pytest.warns(DriftlineWarning, match="not chi-square"):
        assert dl.lr_test(small, large).df == 1


@pytest.mark.parametrize("function", [dl.lr_test, lambda a, b: dl.compare(a=a, b=b)])
@pytest.mark.parametrize(
    ("one", "other", "message"),
    [
        ({}, {"order": (2, 0)}, "Give both lags=2"),
        ({"lags": 2}, {"order": (1, 1)}, "MA orders differ"),
        ({"order": (1, 1)}, MIXED, "methods 'noise' and 'covariance'"),
        ({}, {"inputs": "x"}, "To test an input"),
        ({}, {"outcomes": "b"}, "different covariances"),
        ({}, {"subject": "g"}, "different covariances"),
    ],
)
def test_what_cannot_be_compared_is_refused(data, function, one, other, message):
    fits = [dl.lagged_fit(data, **{"outcomes": "a", "order": (1, 0)} | each) for each in (one, other)]
    with pytest.raises(SpecificationError, match=message):
        function(*fits)


def test_an_exact_fit_shares_a_table_with_a_lagged_one_but_no_test(data):
    exact, lagged = dl.ARMA("a ~ 1", data, order=(1, 0)).fit(), dl.lagged_fit(data, "a", order=(1, 0))
    row = dl.table(exact=exact, lagged=lagged).loc["ar[1]"]
    assert row.tolist() == [exact.params["ar"], exact.se["ar"], lagged.params["ar"], lagged.se["ar"]]
    with pytest.raises(SpecificationError, match="the first fit is of type Fit"):
        dl.lr_test(exact, lagged)
    with pytest.raises(SpecificationError, match="Both fits have 0 df"):
        dl.lr_test(lagged, lagged)


@pytest.mark.parametrize("variance", [1e-12, 1, 1e12])
def test_rounding_does_not_pass_for_information(data, variance):
    """The covariance method's extra parameter acts only through ma, so it is no parameter where ma is 0."""
    zero, nearly = (dl.lagged_fit(data.a * variance**0.5, fixed={"ma": ma}, **MIXED) for ma in (0, 1e-17))
    assert nearly.df == zero.df == 3
    assert_allclose(nearly.se, zero.se, rtol=1e-7)


def test_weights_without_an_effect_have_no_standard_errors(data):
    data["a"] = sm.OLS(data.a, sm.add_constant(data[["b", "x"]])).fit().resid
    with pytest.warns(DriftlineWarning, match=r"No standard errors for weight\[x\]:"):
        dl.sliding_lag(data, "a", predictors="b + x", delays=[0], order=(0, 0))
