"""Formulas: what they compute, and that they can do nothing else. The probes are harmless."""

import numpy as np
import pandas as pd
import pytest

import driftline as dl
from driftline.data.formula import Design, expressions

x = np.arange(1.0, 9.0)
FRAME = pd.DataFrame(
    {"x": x, "g": list("abababab"), "heart rate": x**2, "heart_rate": -x, "größe (m)": 1 / x, "center": x % 3, "e": x}
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sin(2 * pi * x / 5)", np.sin(2 * np.pi * x / 5)),
        ("np.log(x)", np.log(x)),
        ("I((x > 2) & (g == 'a'))", (x > 2) & (x % 2 == 1)),
        ("{x.between(2, 4).astype(float)}", (x >= 2) & (x <= 4)),
        ("I(g.isin(['b']))", x % 2 == 0),
        ("I(x - x.mean())", x - 4.5),
        ("C(g, Treatment('b'))", x % 2),
        ("C(g, contr.sum)", 2 * (x % 2) - 1),
        ("`heart rate`", x**2),
        ("sqrt(`heart rate`)", x),
        ("I(`heart rate` + heart_rate)", x**2 - x),
        ("Q('größe (m)')", 1 / x),
        ("center(x)", x - 4.5),
        ("I(2 * e)", 2 * x),
        ("I(center + center(x))", x % 3 + x - 4.5),
        ("""I(g == "a'b")""", 0 * x),
    ],
)
def test_what_a_term_computes(text, expected):
    np.testing.assert_allclose(Design.build(text, FRAME, intercept=False)[1].ravel(), expected)


@pytest.mark.parametrize(
    "term",
    [
        "print('ran')",
        "eval('1')",
        "__import__('math').pi",
        "x.__class__",
        "x.`__class__`",
        "x.`size`",
        "np.`size`(x)",
        "`size`(x)",
        "np.size(x)",
        "np.random.random()",
        "x.apply(print)",
        "x.diff()",
        "x.values",
        "x[0]",
        "(lambda: 1)()",
        "[k for k in x]",
        "(k := 1)",
        "x if x else x",
        "f'{x}'",
        "log(*[x])",
        "log(x, **x)",
        "center(x, _state=x)",
        "center(x, 'a\"b')",
        'center(x, "a\'b")',
        "center(x, 'a\\nb')",
        "1 << 3",
        "I(print)('ran')",
    ],
)
@pytest.mark.parametrize("pattern", ["x ~ I({})", "x ~ g:{{{}}}", "I({}) ~ 1"])
def test_anything_else_is_refused_before_evaluation(term, pattern, monkeypatch):
    evaluated = []
    monkeypatch.setattr(expressions.Variable, "evaluate", lambda *arguments: evaluated.append(arguments))
    with pytest.raises(dl.SpecificationError, match=r"A formula may use|cannot be read"):
        dl.ARMA(pattern.format(term), FRAME.assign(size=1, __class__=1, print=1), order=(1, 0))
    assert not evaluated


def test_a_bare_name_is_only_ever_a_column():
    for text in ("print", "I(print)", "I(x.where(x > 1, print))", "I(np)"):
        with pytest.raises(dl.DataError, match="no column"):
            Design.build(text, FRAME)


@pytest.mark.parametrize(
    "text", ["center(x)", "scale(x)", "poly(x, 2)", "bs(x, df=4)", "C(g) * x", "C(center)", "I(x - mean(x))"]
)
def test_new_rows_get_the_centres_and_levels_of_the_data(text):
    design, matrix = Design.build(text, FRAME)
    np.testing.assert_allclose(design.matrix(FRAME.iloc[[5]]), matrix[[5]])


def test_new_rows_that_cannot_be_coded_alike_are_refused():
    with pytest.raises(dl.DataError, match="'c'"):
        Design.build("g", FRAME)[0].matrix(FRAME.assign(g="c"))
    with pytest.raises(dl.DataError, match="cannot be computed"):
        Design.build("x", FRAME)[0].matrix(FRAME.assign(x="1"))
    with pytest.raises(dl.DataError, match="need the column 'g'"):
        Design.build("g", FRAME)[0].matrix(FRAME[["x"]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x", "such as"),
        ("x ~", "such as"),
        (None, "such as"),
        ("x ~ heart rate", "backticks"),
        ("x ~ log(e", "cannot be read"),
        ("x ~ e + (1 | g)", "random="),
        ("x:e ~ 1", "joined by"),
        ("x ~ x", "both an outcome and a regressor"),
        ("x ~ Center", "Did you mean 'center'"),
        ("x ~ log(`hart rate`)", "Did you mean 'heart rate'"),
        ("log(x - 2) ~ 1", "undefined in 1 row"),
        ("x ~ log(e - 1)", "infinite or undefined"),
        ("x ~ day", "'day' holds datetime"),
        ("g ~ 1", "must hold numbers"),
    ],
)
def test_a_faulty_formula_is_explained(text, message):
    with pytest.raises((dl.DataError, dl.SpecificationError), match=message):
        dl.ARMA(text, FRAME.assign(day=pd.date_range("2020", periods=8)), order=(1, 0))


def test_simulated_values_of_a_transformed_outcome_are_what_is_then_fitted():
    model = dl.ARMA("log(x) ~ 1", FRAME, order=(1, 0))
    simulated = model.simulate({"beta": 100, "ar": 0.5, "noise": 1}, seed=0)
    assert model.update(data=simulated).data.rows.y.min() > 90
