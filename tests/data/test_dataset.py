"""Frames as they come: each gives the likelihood of the plain one, and is left as it was."""

import datetime as dt
from decimal import Decimal
from uuid import UUID

import numpy as np
import pandas as pd
import polars as pl
import pytest

import driftline as dl
from driftline.data import frames
from driftline.data.dataset import Dataset

rng = np.random.default_rng(0)
PLAIN = pd.DataFrame(
    {
        "id": np.repeat([1, 2, 10], 6),
        "t": np.tile([0, 1, 2, 4, 5, 8], 3),
        "x": rng.integers(20, 100, 18),
        "g": list("ab" * 9),
        "y": np.where(np.arange(18) == 3, np.nan, rng.integers(0, 40, 18) / 4),
    }
)
PARAMS = {"beta": [4, 1e-4, 0.5], "ar": 0.5, "noise": 6}
STAMPS = pd.Timestamp("2021-03-27 23:00", tz="Europe/Berlin") + pd.to_timedelta(PLAIN.t, "h")


def model(frame, **keywords):
    return dl.ARMA("y ~ I(x**2) + g", frame, order=(1, 0), **{"time": "t", "subject": "id"} | keywords)


def with_ids(*ids):
    return PLAIN.assign(id=pd.Series([each for each in ids for _ in range(6)]))


FRAMES = {
    "nullable": PLAIN.convert_dtypes(),
    "arrow": PLAIN.convert_dtypes(dtype_backend="pyarrow"),
    "objects": PLAIN.astype(object),
    "objects with NA": PLAIN.convert_dtypes().astype(object),
    "small": PLAIN.astype({"id": "float16", "t": "uint8", "x": "int8", "y": "float32"}),
    "categorical": PLAIN.astype(dict.fromkeys(["id", "t", "g", "y"], "category")),
    "unused levels": PLAIN.assign(g=pd.Categorical(PLAIN.g, list("zab")), id=pd.Categorical(PLAIN.id, [10, 5, 2, 1])),
    "text": PLAIN.astype(dict.fromkeys(["id", "t", "y"], "string")),
    "decimals": PLAIN.assign(x=[Decimal(int(each)) for each in PLAIN.x], t=[Decimal(int(each)) for each in PLAIN.t]),
    "truth values": PLAIN.assign(g=PLAIN.g == "b"),
    "sparse": PLAIN.astype({"x": "Sparse[int]", "y": "Sparse[float]"}),
    "repeated index": PLAIN.set_axis([7] * 18),
    "keys in the index": PLAIN.set_index(["id", "t"]),
    "zoned": PLAIN.assign(t=STAMPS),
    "zoned index": PLAIN.assign(t=STAMPS).set_index("t"),
    "other columns": PLAIN.assign(notes=[[1]] * 18, blank=None).rename(columns={"blank": 0}),
    "padding": pd.concat([PLAIN, pd.DataFrame({"id": [1, 10]})]),
    "tuple ids": with_ids((1, "a"), (1, "b"), (2, "a")),
    "mixed ids": with_ids(1, "1", 1.5),
    "uuid ids": with_ids(*(UUID(int=k) for k in range(3))),
    "date ids": with_ids(*(dt.date(2020, 1, k) for k in (1, 2, 3))),
    "large ids": with_ids(2**62, 2**62 + 1, 2**62 + 2).convert_dtypes(),
    "polars": pl.from_pandas(PLAIN.assign(t=STAMPS)).with_columns(pl.col("g").cast(pl.Enum(["a", "b"]))),
    "lazy polars": pl.from_pandas(PLAIN).lazy(),
    "dict": PLAIN.to_dict("list"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FRAMES)
def test_a_frame_gives_what_the_plain_one_does(name):
    frame = FRAMES[name]
    before = frame.copy() if isinstance(frame, pd.DataFrame) else None
    built, plain = model(frame, fixed=PARAMS), model(PLAIN, fixed=PARAMS)
    assert built.loglik({}) == pytest.approx(plain.loglik({}), abs=1e-10)
    own = frames.own_copy(frame)
    assert built.simulate({}, seed=1).index.equals(own.index)
    forecasts = [each.fit().forecast(rows[:18])["mean"] for each, rows in [(built, own), (plain, PLAIN)]]
    np.testing.assert_allclose(*forecasts)
    if before is not None:
        pd.testing.assert_frame_equal(frame, before, check_exact=True)


def test_the_model_does_not_follow_later_changes_to_the_frame():
    frame = PLAIN.copy()
    built = model(frame)
    frame.loc[:, ["y", "x"]] = 0
    assert built.loglik(PARAMS) == built.update().loglik(PARAMS) == model(PLAIN).loglik(PARAMS)


@pytest.mark.parametrize("keys", [["t"], ["id", "t"]])
@pytest.mark.parametrize("name", ["t", None])
def test_an_index_of_stamps_is_the_time(keys, name):
    frame = PLAIN.assign(t=STAMPS).set_index(keys).rename_axis([*keys[:-1], name])
    assert model(frame, time=None).loglik(PARAMS) == pytest.approx(model(PLAIN).loglik(PARAMS))


def test_a_monthly_series_goes_on_by_months():
    months = pd.period_range("2020-01", periods=20, freq="M", name="month")
    fit = dl.ARMA("y ~ 1", PLAIN.y.set_axis(months[:18]), order=(1, 0), fixed={"beta": 0, "ar": 0.5}).fit()
    ahead = fit.forecast(2)
    assert ahead.month.tolist() == months[18:].to_timestamp().tolist()
    np.testing.assert_allclose(ahead["mean"], PLAIN.y.iloc[-1] * np.array([0.5, 0.25]))
    np.testing.assert_allclose(fit.forecast(pd.DataFrame(index=months[18:].rename(None)))["mean"], ahead["mean"])


def test_names_with_spaces_and_accents():
    frame = PLAIN.rename(columns={"y": "Müdigkeit (0-10)", "x": "âge", "t": "study day", "id": "n°"})
    built = dl.ARMA("`Müdigkeit (0-10)` ~ I(âge**2) + g", frame, order=(1, 0), time="study day", subject="n°")
    assert built.loglik(PARAMS) == model(PLAIN).loglik(PARAMS)


def test_subjects_are_in_natural_order():
    assert list(model(with_ids("s10", "s2", "s1")).data.subjects) == ["s1", "s2", "s10"]


def test_new_rows_name_known_subjects_in_the_same_way():
    data = model(PLAIN).data
    assert data.extended(PLAIN[:1].assign(id=2.0)).rows.subject[-1] == 1
    assert list(data.extended(PLAIN[:1].assign(id="other")).subjects) == [1, 2, 10, "other"]
    with pytest.raises(dl.DataError, match="'2' where the data have 2"):
        data.extended(PLAIN[:1].assign(id="2"))


@pytest.mark.parametrize(
    ("keywords", "meant"),
    [
        ({"time": "T"}, "t"),
        ({"subject": "ids"}, "id"),
        ({"random": "X"}, "x"),
        ({"inputs": "xx"}, "x"),
        ({"by": {"noise": "ID"}}, "id"),
        ({"by": {"nosie": "id"}}, "noise"),
        ({"fixed": {"beta[intercept]": 0}}, r"beta\[Intercept\]"),
        ({"varying": ["noize"]}, "noise"),
        ({"varying": ["ar"], "predictors": {"ar": "G"}}, "g"),
        ({"subjects": "id"}, "subject"),
        ({"hold": "steps"}, "step"),
    ],
)
def test_a_misspelling_gets_a_suggestion(keywords, meant):
    with pytest.raises((dl.DataError, dl.SpecificationError), match=f"Did you mean '{meant}'"):
        model(PLAIN, **keywords)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (PLAIN[:0], "empty"),
        (pd.DataFrame(), "empty"),
        ("data.csv", "dl.read"),
        ({"y": [1, 2], "t": [1]}, "one length"),
        (pd.concat([PLAIN, PLAIN.y], axis=1), "two columns called 'y'"),
        (pd.concat({"a": PLAIN}, axis=1), "levels of column names"),
        (PLAIN.assign(y=PLAIN.y.fillna(np.inf)), "'y' is infinite in 1 row, at position 3"),
        (PLAIN.assign(t=PLAIN.t.replace(8, -np.inf)), "'t' is infinite"),
        (PLAIN.assign(x=PLAIN.x.where(PLAIN.t > 0, np.inf)), r"'I\(x \*\* 2\)' is infinite"),
        (PLAIN.assign(x=PLAIN.x * 1e100), r"'I\(x \*\* 2\)'.*Rescale"),
        (PLAIN.assign(y=3), "'y' is constant"),
        (PLAIN.assign(y=0.0), "'y' is constant"),
        (PLAIN.assign(y=PLAIN.x**2), "'y' is fitted exactly"),
        (PLAIN.assign(y=np.nan), "0 observations|no observed value"),
        (PLAIN.assign(y=PLAIN.y.astype(object).fillna("n/a")), "'y' must hold numbers, but has 'n/a'"),
        (PLAIN.assign(y=PLAIN.y * 1e200), "'y'.*Rescale"),
        (PLAIN.assign(y=PLAIN.y * 1e-200), "'y'.*Rescale"),
        (PLAIN.assign(id=PLAIN.id.replace(2, np.nan)), "'id' is blank in 6 rows"),
        (PLAIN.assign(t=PLAIN.t.replace(2, np.nan)), "'t' is blank in 3 rows"),
        (with_ids([1], [2], [3]), "'id' must hold single values"),
    ],
)
def test_unusable_data_are_explained(frame, message):
    with pytest.raises(dl.DataError, match=message):
        model(frame).fit()


def test_a_subject_covariate_must_not_vary_within_subjects():
    with pytest.raises(dl.DataError, match=r"'x' must be constant within a subject\. Subject 1 "):
        model(PLAIN, varying="ar", predictors={"ar": "log(x)"})


TIMED = pd.DataFrame({"id": 1, "t": [3.0, 1.0, 2.0], "y": [0.3, -1.0, 0.8], "u": [0.0, 1.0, 0.0]})


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 0, 2, 1], [1, 2, 3, 0]])
def test_padding_does_not_come_between_correlated_errors(order):
    padded = pd.concat([TIMED, pd.DataFrame({"id": [1]})]).iloc[order]
    model = dl.CARMA("y ~ 0", TIMED, order=(1, 0), time="t", subject="id", error_lags=1)
    params = {"drift": -1, "noise": 1, "error": 1, "error_lag": 0.3}
    assert model.update(data=padded).loglik(params) == pytest.approx(model.loglik(params))


def test_an_outcome_cannot_be_its_own_input():
    with pytest.raises(dl.SpecificationError, match="'y' is both an outcome and a regressor or input"):
        dl.ARMA("y ~ 1", TIMED, order=(1, 0), time="t", inputs="y")


def test_an_impulse_that_replicates_repeat_is_pointed_out():
    options = {"continuous": True, "time": "t", "inputs": "u", "hold": "impulse"}
    once = Dataset("y ~ 1", pd.concat([TIMED, TIMED.assign(u=0.0)]), **options)
    with pytest.warns(dl.DriftlineWarning, match="at t 1 has the same impulse in several rows"):
        Dataset("y ~ 1", pd.concat([TIMED, TIMED]), **options)
    with pytest.warns(dl.DriftlineWarning, match="at t 5 has the same impulse"):
        once.extended(pd.DataFrame({"t": [5, 5], "u": 1.0}))
