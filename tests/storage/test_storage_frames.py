"""Frames and priors come back from their stored form as they were."""

import datetime as dt
import json
from decimal import Decimal
from fractions import Fraction
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import driftline as dl
from driftline.storage import distributions, tables, values

STAMPS = pd.date_range("2021-10-31 01:00", periods=3, freq="h", tz="Europe/Berlin")  # 02:00 comes twice
COLUMNS = {
    **{name: np.array([0, 1, 100], name) for name in ["bool", "int8", "uint64", "float32", "complex128", "m8[s]"]},
    **{name: pd.array([0, 1, None], name) for name in ["boolean", "Int16", "UInt64", "Float32", "int32[pyarrow]"]},
    **{name: pd.array(["é\0", "", None], name) for name in ["str", "string[python]", "string[pyarrow]"]},
    "floats": [0.1 + 0.2, np.nan, -np.inf],
    "large": pd.array([2**62 + 1, None, -1], "Int64"),
    "object text": pd.Series(["a", None, np.nan], dtype=object),
    "mixed": pd.Series([1, "1", (1, "a")], dtype=object),
    "objects": pd.Series([UUID(int=5), Decimal("1.10"), b"\xff"], dtype=object),
    "more objects": pd.Series([Fraction(1, 3), 10**30, pd.NA], dtype=object),
    "lists": pd.Series([[1], [2], {"a": {3}}], dtype=object),
    "dates": pd.Series([dt.date(2020, 1, 1), dt.time(3, 4), dt.timedelta(1, 2, 3)], dtype=object),
    "object stamps": pd.Series([dt.datetime(2020, 1, 1), STAMPS[2].to_pydatetime(), STAMPS[1]], dtype=object),
    "ordered": pd.Categorical(["lo", None, "hi"], ["lo", "unused", "hi"], ordered=True),
    "cut": pd.cut([1, 5, 9], 2),
    "zoned": STAMPS,
    "utc": STAMPS.tz_convert("UTC").as_unit("ns"),
    "offset": pd.to_datetime(["2020-01-01T00:00+05:30", None, "2020-01-02T00:00+05:30"]),
    "naive": np.array(["1500-01-01", "NaT", "2020-01-01"], "M8[s]"),
    "periods": pd.PeriodIndex(["2020Q1", None, "2021Q4"], freq="Q"),
    "months": pd.period_range("2020-01", periods=3, freq="M"),
    "sparse": pd.arrays.SparseArray([0, 0, 2]),
    "arrow text": pd.array(["a", None, "b"], pd.ArrowDtype(pa.string())),
    "arrow stamps": pd.array(STAMPS, pd.ArrowDtype(pa.timestamp("us", "Europe/Berlin"))),
    "arrow dates": pd.array([dt.date(2020, 1, 1), None, None], pd.ArrowDtype(pa.date32())),
    "arrow decimals": pd.array([Decimal("1.10"), None, None], pd.ArrowDtype(pa.decimal128(5, 2))),
}
INDEXES = [
    pd.RangeIndex(9, 0, -3, name="row"),
    pd.Index([5, 5, 1]),
    pd.Index([(1, "a"), 2, "b"], tupleize_cols=False),
    pd.CategoricalIndex(["b", "a", "b"], name=0),
    STAMPS,
    pd.date_range("2020-01-31", periods=3, freq="ME", name="month"),
    pd.date_range("2020-01-31", periods=3, freq="W-TUE"),
    pd.bdate_range("2020-01-31", periods=3),
    pd.period_range("2020", periods=3, freq="Y"),
    pd.timedelta_range(0, periods=3, freq="90min"),
    pd.MultiIndex.from_arrays([["a", None, "b"], STAMPS], names=["id", None]),
]


def through_json(stored):
    return json.loads(json.dumps(stored, allow_nan=False))


def assert_survives(frame):
    back = tables.decode_frame(through_json(tables.encode_frame(frame)))
    pd.testing.assert_frame_equal(back, frame, check_exact=True, check_index_type=True, check_column_type=True)
    assert back.attrs == frame.attrs
    assert [type(each) for each in back.iloc[:, 0]] == [type(each) for each in frame.iloc[:, 0]]


@pytest.mark.parametrize("name", COLUMNS)
def test_a_column_keeps_its_dtype_and_values(name):
    assert_survives(pd.DataFrame({name: COLUMNS[name]}))


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: type(index).__name__)
def test_the_index_the_names_and_the_attrs_are_kept(index):
    frame = pd.DataFrame({"a/b é": [1, 2, 3], 7: 0.5}, index=index)
    frame.attrs["value_labels"] = {"a/b é": {1.0: "yes"}}
    assert_survives(frame)


def test_a_dateutil_zone_comes_back_under_its_name():
    frame = pd.DataFrame({"t": STAMPS.tz_convert("dateutil/Europe/Berlin")})
    assert tables.decode_frame(tables.encode_frame(frame)).t.equals(pd.Series(STAMPS))


@pytest.mark.parametrize("column", [[object()], pd.array([[1]], pd.ArrowDtype(pa.list_(pa.int8())))])
def test_a_column_of_other_objects_is_refused_by_name(column):
    with pytest.raises(dl.DataError, match=r"column 'odd'.*no place in the file"):
        tables.encode_frame(pd.DataFrame({"odd": column}))


def test_only_listed_kinds_and_plain_dtypes_are_made():
    with pytest.raises(KeyError):
        values.decode({"print": ["hello"]})
    with pytest.raises(ValueError, match="no type of number"):
        values.decode({"array": ["|O", [0], ""]})
    with pytest.raises(dl.SpecificationError, match="not among the distributions"):
        distributions.made({"noise": {"distribution": "CustomDist"}})


@pytest.mark.slow
def test_every_listed_prior_comes_back_with_its_density():
    import pymc as pm

    numbers = {"lower": 0.1, "c": 0.5, "upper": 0.9, "m": 0.2, "alpha": 0.3}
    priors = {
        name: getattr(pm, name).dist(
            **{
                word: numbers.get(word, 0.7 + i)
                for i, word in enumerate(words.replace("1/", "").removeprefix("0").split())
            }
        )
        for name, words in distributions._KEYWORDS.items()
    } | {
        "by precision": pm.Normal.dist(1, tau=4),
        "by moments": pm.Gamma.dist(mu=2, sigma=0.5),
        "one bound": pm.TruncatedNormal.dist(0, 1, upper=2),
        "truncated": pm.Truncated.dist(pm.StudentT.dist(3, mu=1, sigma=2), lower=0),
        "truncated gamma": pm.Truncated.dist(pm.Gamma.dist(3, 2), upper=4),
    }
    back = distributions.made(values.decode(through_json(values.encode(distributions.described(priors)))))
    for name, prior in priors.items():
        first, second = (pm.logp(each, 0.6).eval(mode="FAST_COMPILE") for each in (prior, back[name]))
        assert np.isfinite(first) and second == pytest.approx(first, rel=1e-12), name


@pytest.mark.slow
def test_other_priors_are_refused_by_name():
    import pymc as pm

    for prior in [
        pm.Moyal.dist(0, 1),
        pm.Normal.dist(pm.Normal.dist(0, 1), 1),
        pm.Censored.dist(pm.Normal.dist(), 0, 1),
        pm.Mixture.dist([0.5, 0.5], [pm.Normal.dist(), pm.Normal.dist(1)]),
    ]:
        with pytest.raises(dl.SpecificationError, match="prior of drift cannot be saved"):
            distributions.described({"drift": prior})
