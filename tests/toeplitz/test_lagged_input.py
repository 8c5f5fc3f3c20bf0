"""How `lagged_fit` reads its data, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from driftline.errors import DataError, DriftlineWarning, FitError, SpecificationError
from driftline.toeplitz import lagged_fit

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def data():
    a, b, x = lfilter([1], [1, -0.5], np.random.default_rng(0).standard_normal((3, 60)))
    return pd.DataFrame({"a": a, "b": b, "x": x, "t": np.arange(60), "g": np.repeat(["u", "v"], 30)})


def test_absent_rows_and_blanks_are_the_same_gaps(data):
    gaps = [10, 11, 40]
    with pytest.warns(DriftlineWarning, match="5 of 59 windows"):
        absent = lagged_fit(data.drop(gaps), "a", order=(1, 0), time="t")
    data.loc[gaps, "a"] = np.nan
    with pytest.warns(DriftlineWarning, match="5 of 59 windows"):
        blank = lagged_fit(data["a"], order=(1, 0))
    pairs = pd.concat([data["a"].shift(), data["a"]], axis=1).dropna().to_numpy()
    assert_allclose([absent.params["ar[1]"], blank.params["ar[1]"]], np.polyfit(*pairs.T, 1)[0], rtol=1e-8)


@pytest.mark.parametrize("clock", [np.arange(60) * 0.1, pd.date_range("2024-03-30", periods=60, freq="h", tz="CET")])
def test_row_order_and_the_unit_of_time_do_not_matter(data, clock):
    shuffled = data.assign(t=clock).sample(frac=1, random_state=0)
    fit = lagged_fit(shuffled, "a", order=(2, 0), time="t", subject="g")
    assert_allclose(fit.params, lagged_fit(data, "a", order=(2, 0), subject="g").params, rtol=1e-7)


def test_an_array_takes_its_names_from_outcomes(data):
    fit = lagged_fit(data[["a", "b"]].to_numpy(), ["a", "b"], order=(1, 0))
    pd.testing.assert_series_equal(fit.params, lagged_fit(data, "a + b", order=(1, 0)).params)


def test_inputs_are_a_formula(data):
    fit = lagged_fit(data, "a", order=(0, 0), inputs="g")
    assert fit.params["input[g[T.v]]"] == pytest.approx(data["a"][30:].mean() - data["a"][:30].mean())


def test_an_input_may_be_constant_in_a_control_group(data):
    data["x"] *= data["g"] == "v"
    fit = lagged_fit(data, "a", order=(1, 0), inputs="x", subject="g", by={"ar": "g", "noise": "g"})
    treated = lagged_fit(data[30:], "a", order=(1, 0), inputs="x")
    assert_allclose(fit.summary().loc["input[x]"][:2].tolist(), treated.summary().loc["input[x]"][:2].tolist())
    assert fit.df == 0


def test_unidentified_parameters_are_named_and_the_rest_survive():
    with pytest.warns(DriftlineWarning, match=r"No standard errors for ar\[1\], ma\[1\]:"):
        fit = lagged_fit(autocovariances=[2, 0, 0], n=100, order=(1, 1))
    assert fit.params["noise"] == pytest.approx(2)
    assert fit.se["noise"] > 0


def test_a_model_with_everything_fixed_is_tested(data):
    fit = lagged_fit(data["a"], order=(0, 0), fixed={"noise": 2})
    ratio = data["a"].var() / 2
    assert (fit.chi2, fit.df) == (pytest.approx(59 * (ratio - np.log(ratio) - 1)), 1)


def test_an_explosive_series_is_warned_of(data):
    with pytest.warns(DriftlineWarning, match="not stationary"):
        lagged_fit(lfilter([1], [1, -1.1], data["a"]), order=(1, 0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": 1}, "`order` must be"),
        ({"order": (1, -1)}, "`order` must be"),
        ({"lags": 0}, "lags must be a whole number, at least 1"),
        ({"method": "nosie"}, "Did you mean 'noise'"),
        ({"n": 60}, "`n` goes with"),
        ({"autocovariances": [1, 0.5]}, "either"),
        ({"outcomes": None, "time": "t"}, "Name the `outcomes`"),
        ({"inputs": "a"}, "'a' is both an outcome and"),
        ({"inputs": ["x"]}, "formula must be text"),
        ({"paths": "a -> b"}, "must be a list"),
        ({"paths": ["a -> a"]}, "two different processes"),
        ({"paths": ["a -> c"]}, "no process 'c'"),
        ({"paths": ["a -> b", "b -> a"]}, "8 free parameters for 7 covariances"),
        ({"fixed": {"ar[2,a,b]": 0}}, "no parameter"),
        ({"fixed": {"ar": np.nan}}, "ar must be a finite number"),
        ({"fixed": {"noise[a,a]": 0}}, "is a variance"),
        ({"outcomes": "a + a"}, "'a' appears twice"),
        ({"equal": ["ar[1,a,a]", "ar[1,b,b]"]}, "list of lists"),
        ({"equal": [["ar[1,a,a]"]]}, "two parameters"),
        ({"equal": [["ar"]], "fixed": {"ar[1,a,b]": 0, "ar[1,b,a]": 1}}, "equal, but got different values"),
        ({"by": {"noise": "g"}}, "subject='g'"),
    ],
)
def test_bad_specifications(data, arguments, message):
    with pytest.raises(SpecificationError, match=message):
        lagged_fit(data, **{"outcomes": "a + b", "order": (1, 0)} | arguments)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda d: d[:0], {}, "empty"),
        (lambda d: d[:3], {}, "Too few data"),
        (lambda d: d.drop(columns="a"), {}, "no column 'a'"),
        (lambda d: d.assign(a=0.1), {}, "'a' is constant"),
        (lambda d: d.assign(a=d.t), {}, "'a' is determined"),
        (lambda d: d.assign(a=np.inf), {}, "'a' is infinite"),
        (lambda d: d.assign(a="high"), {}, "'a' must hold numbers"),
        (lambda d: d.assign(x=d.x.shift()), {"inputs": "x"}, "'x', used in 'x', is blank"),
        (lambda d: d.assign(g=d.g.shift()), {"subject": "g"}, "'g' is blank in 1 row, at position 0"),
        (lambda d: d.assign(z=2 * d.x), {"inputs": "x + z"}, "'z' is constant, or a linear combination"),
        (lambda d: d, {"inputs": "absent"}, "absent"),
        (lambda d: d, {"time": "g"}, "'g' must hold numbers or time stamps"),
        (lambda d: d.assign(t=d.t // 2), {"time": "t", "subject": "g"}, "Subject u at t 0 has more than one row"),
        (lambda d: d.assign(t=d.t**1.1), {"time": "t"}, "not whole steps apart"),
        (lambda d: d, {"subject": "g", "by": {"noise": "t"}}, "'t' must be constant within a subject"),
    ],
)
def test_bad_data(data, change, arguments, message):
    with pytest.raises(DataError, match=message):
        lagged_fit(change(data), "a", order=(1, 0), **arguments)


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        ([1, 0.5], {"n": None}, "n, the length of the series, must be"),
        ([1], {}, "end at lag 0"),
        ([0.5, 0.9], {}, "not positive definite"),
        ([1, np.nan], {}, "not finite at lag 1"),
        (np.eye(2), {}, "must have the shape"),
        ([[[1, 0.5], [0, 1]]], {}, "symmetric"),
        ([1, 0.5], {"outcomes": "a + b"}, "of 1 variables"),
        ([1, 0.5], {"by": {"noise": "group"}}, "several groups"),
        ({"u": [1, 0.5]}, {"by": {"noise": "sex"}}, "only 'group'"),
        ({"u": [1, 0.5], "v": [1, 0.2]}, {"n": {"u": 50}}, "Group 'v'"),
    ],
)
def test_bad_autocovariances(table, arguments, message):
    with pytest.raises((DataError, SpecificationError), match=message):
        lagged_fit(autocovariances=table, **{"n": 50, "order": (1, 0)} | arguments)


def test_impossible_fixed_values(data):
    with pytest.raises(FitError, match="`fixed`"):
        lagged_fit(data, "a + b", order=(1, 0), fixed={"noise[a,a]": 1, "noise[b,b]": 1, "noise[a,b]": 2})


def test_a_name_may_hold_a_backtick():
    y = np.random.default_rng(0).normal(size=80)
    odd, plain = (lagged_fit(pd.DataFrame({name: y}), name, order=(1, 0)) for name in ("it`s", "y"))
    np.testing.assert_allclose(odd.params, plain.params)
