"""Any of the data's rows, given as new rows in any order and any equivalent dtype, has the design it had in the fit."""

import pickle
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import driftline as dl

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")

NUMBERS = [
    *("x", "k", "flag", "`x+`", "center(`x+`)", "scale(`x-`)", "I(center(x) * center(x))", "I(k^2 + flag + flag)"),
    *("scale(center(x)^2)", "I(x - mean(x))", "I(k / max(k))", "I(x > median(x))", "log(x + 9, 2)", "I(rank > 'lo')"),
    *("poly(x, 2)", "poly(scale(k), 2)", "bs(x, df=4)", "cr(x, 3, constraints='center')", "I(dose == 10)"),
    *("dose.astype(float)", "I(day > '2021-01-01')", "I(arm %in% c('a', 'b'))"),
]
FACTORS = [
    *("arm", "dose", "rank", "code", "date", "C(k)", "C(flag)", "C(dose, Sum)", "C(k %% 2)", "factor(share)", "C(day)"),
    *("relevel(arm, 'b')", "k.astype(str)", "C(x > mean(x))", "ifelse(flag, 'on', 'off')", "C(rank, Poly)"),
]


def simulated(rng, n=48):
    def balanced(levels):
        return rng.permutation(np.resize(np.array(levels), n))

    day = pd.to_datetime(balanced(["2021-01-01", "2021-01-02"]))
    columns = {name: rng.integers(-400, 400, n) / 64 for name in ("x", "x+", "x-", "y")}
    columns |= {"id": np.arange(n), "t": 0, "k": balanced([1, 2, 3, 100]), "flag": balanced([True, False])}
    columns |= {"arm": balanced(list("abc")), "code": balanced(["1", "10"]), "share": balanced([0.1, 0.7, 1.0])}
    columns |= {"dose": pd.Categorical(balanced([0, 10, 20])), "day": day, "date": day.date}
    return pd.DataFrame(columns | {"rank": pd.Categorical(balanced(["lo", "hi"]), ["lo", "hi"], ordered=True)})


def formula(rng):
    def term():
        return rng.choice(["{0}", "{1}", "{0}:{1}", "{0} * {1}"]).format(rng.choice(NUMBERS), rng.choice(FACTORS))

    return f"{term()} + {term()}"


def backwards(values):
    return pd.Categorical(values, pd.Series(values.astype(object).unique()).sort_values(ascending=False))


def equivalents(name, values):
    plain = pd.Series(values.tolist(), values.index)
    forms = [values, plain, plain.astype(object), plain.convert_dtypes(), backwards(plain)]
    forms.append(plain.convert_dtypes(dtype_backend="pyarrow"))
    if name in ("k", "flag", "dose"):
        forms += [plain.astype(dtype) for dtype in ("int8", "uint8", "float32", "Float64")]
    if name in ("x", "x+", "x-", "share"):
        forms += [plain.astype("float32"), plain.map(lambda each: Decimal(str(each)))]
    if name in ("day", "date"):
        forms += [plain.astype(str), pd.to_datetime(plain), pd.to_datetime(plain).dt.date]
    if name == "code":
        forms.append(plain.astype(int))
    return forms


def case(seed):
    """A model, new rows for new subjects, and the designs that those rows had."""
    rng = np.random.default_rng(seed)
    frame = simulated(rng)
    keywords = {"random": "0 + " + rng.choice(NUMBERS), "inputs": formula(rng), "initial": {"mean": formula(rng)}}
    model = dl.ARMA(f"y ~ {formula(rng)}", frame, order=(1, 0), time="t", subject="id", **keywords)
    chosen = rng.integers(len(frame), size=rng.choice([1, 2, 7]))
    new = frame.iloc[chosen].reset_index(drop=True)
    for name in new.columns.difference(["id", "t"]):
        forms = equivalents(name, new[name])
        new[name] = forms[rng.integers(len(forms))]
    new = new.assign(id=100 + np.arange(len(new)), pi=0, e=0).set_axis([3] * len(new))
    return model, new, {name: getattr(model.data.rows, name)[chosen] for name in "XZUW"}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_a_row_of_the_data_has_the_same_design_as_a_new_row(seed):
    model, new, expected = case(seed)
    rows = model.data.extended(new).rows
    for name, matrix in expected.items():
        np.testing.assert_allclose(getattr(rows, name)[-len(new) :], matrix, rtol=1e-10, atol=1e-12, err_msg=name)


CHILD = """
import pickle, sys, numpy as np
from driftline.storage import recipes

for model, stored, new, expected in pickle.load(sys.stdin.buffer):
    for each in (model, recipes.decode_model(stored, [type(model)])[0]):
        rows = each.data.extended(new).rows
        for name, matrix in expected.items():
            np.testing.assert_allclose(getattr(rows, name)[-len(new):], matrix, rtol=1e-10, atol=1e-12)
"""


@pytest.mark.slow
def test_so_it_has_in_a_new_process():
    from driftline.storage import recipes

    cases = [(model, recipes.encode_model(model, False), *rest) for model, *rest in map(case, range(100, 112))]
    child = subprocess.run([sys.executable, "-c", CHILD], input=pickle.dumps(cases), capture_output=True)
    assert child.returncode == 0, child.stderr.decode()


@pytest.mark.parametrize(
    ("text", "given", "message"),
    [
        ("dose", {"dose": 5}, "no level 5"),
        ("C(k)", {"k": 1.5}, "no level 1.5"),
        ("C(share)", {"share": 0.1001}, "no level 0.1001"),
        ("arm", {"arm": 1}, "no level 1"),
        ("I(rank > 'lo')", {"rank": "mid"}, "no level 'mid'"),
        ("x", {"x": "high"}, "'x' holds numbers"),
        ("C(day)", {"day": 3}, "'day' holds dates"),
    ],
)
def test_a_value_of_another_kind_or_level_is_refused(text, given, message):
    data = dl.ARMA(f"y ~ {text}", simulated(np.random.default_rng(0)), order=(1, 0)).data
    with pytest.raises(dl.DataError, match=message):
        data.extended(pd.DataFrame([given]))
