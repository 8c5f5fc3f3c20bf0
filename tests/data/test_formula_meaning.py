"""What a user of R writes means the same here, or is refused with the spelling that does."""

import numpy as np
import pandas as pd
import pytest

import driftline as dl
from driftline.data.formula import Design

k = np.array([3, 0, 1, 2, 5, 4, 1, 7, 2, 6, 0, 3])
x = np.array([1.5, 2.0, 4.0, 0.5, 3.0, 2.5, 6.0, 1.0, 5.0, 3.5, 4.5, 5.5])
a, b, g = k > 2, x > 2.2, np.array(list("uvw" * 4))
FRAME = pd.DataFrame({"k": k, "x": x, "a": a, "b": b, "g": g, "h": list("pq" * 6), "y": np.sin(x), "big": k * 10**9})
FRAME = FRAME.assign(**{"Sepal.Length": x, "lambda": k, "µg": x, "x+": x, "x-": 10 * k, "Treatment": g})
FRAME = FRAME.assign(dose=pd.Categorical(10 * (k % 3)), rank=pd.Categorical(g, list("wuv"), ordered=True))
FRAME = FRAME.assign(id=2**62 + k, day=pd.date_range("2020-01-01", periods=12).date)


def z(values):
    return (values - values.mean()) / values.std(ddof=1)


VALUES = {
    "I(k^2)": k * k,
    "I(-k^2 + 1)": 1 - k * k,
    "I(2^-k)": 0.5**k,
    "I(2^k^0.5)": 2 ** np.sqrt(k),
    "I(big^3)": k**3 * 1e27,
    "I(big * big * 10)": k**2 * 1e19,
    "I(k / 2L)": k * 0.5,
    "I(2 * k %% 3)": 2 * (k % 3),
    "I(2 * k % 3)": (2 * k) % 3,
    "I(-k %/% 2)": np.floor(-k / 2),
    "I(id %% 2)": k % 2,
    "I(a + b + a)": 2 * a.astype(int) + b,
    "I(a - b)": a.astype(int) - b,
    "I(-a)": -a.astype(int),
    "I((k > 1) + (k > 3))": np.digitize(k, [2, 4]),
    "exp(a)": np.where(a, np.e, 1),
    "I(k > 2 & x > 2.2)": a & b,
    "I(k == 1 | x > 5 & a)": (k == 1) | ((x > 5) & a),
    "I(k & a)": a,
    "I(!k > 2)": ~a,
    "I(!k)": k == 0,
    "I(~k)": k == 0,
    "I(a == TRUE)": a,
    "I(g %in% c('u', 'w'))": g != "v",
    "I(k %in% 1:3)": (k >= 1) & (k <= 3),
    "I(dose == 10)": k % 3 == 1,
    "I(rank > 'u')": g == "v",
    "I(day == '2020-01-02')": np.arange(12) == 1,
    "ifelse(k > 0, log(k), -1)": np.where(k > 0, np.log(k.clip(1)), -1),
    "ifelse(a, 'high', 'low')": ~a,
    "pmax(x - 3, 0)": (x - 3).clip(0),
    "log(x, 2)": np.log2(x),
    "log(x, base = 10)": np.log10(x),
    "log(x, k + 2)": np.log(x) / np.log(k + 2),
    "round(x / 3, digits = 1)": (x / 3).round(1),
    "as.integer(-x)": -np.floor(x),
    "as.numeric(a)": a,
    "scale(x)": z(x),
    "scale(x, scale = FALSE)": x - x.mean(),
    "scale(x, center = F)": x / np.sqrt((x**2).sum() / 11),
    "I((x - mean(x, na.rm = TRUE)) / sd(x))": z(x),
    "I(x - min(x))": x - 0.5,
    "log(Sepal.Length)": np.log(x),
    "I(Sepal.Length.mean() * lambda)": x.mean() * k,
    "exp(`x`)": np.exp(x),
    "I(µg * 2)": 2 * x,
    "scale(`x+`) + scale(`x-`)": [z(x), z(k)],
    "poly(x, 2, raw = TRUE)": [x, x * x],
    "poly(big, 3, raw = T)": [k * 1e9, k**2 * 1e18, k**3 * 1e27],
    "factor(k %% 3)": [k % 3 == 1, k % 3 == 2],
    "as.factor(a)": a,
    "factor(g, levels = c('w', 'none', 'u', 'v'))": [g == "u", g == "v"],
    "relevel(factor(k %% 3), ref = '1')": [k % 3 == 0, k % 3 == 2],
    "C(Treatment, Treatment)": [g == "v", g == "w"],
    "C(h, sum)": np.tile([1, -1], 6),
    "x / k": [x, x * k],
    "a:b": a & b,
    "big:I(big):x": k**2 * 1e18 * x,
}


@pytest.mark.parametrize("text", VALUES)
def test_the_values_are_those_of_r(text):
    expected = np.atleast_2d(np.array(VALUES[text], float)).T
    np.testing.assert_allclose(Design.build(text, FRAME, intercept=False)[1], expected, rtol=1e-12, atol=1e-14)


TERMS = {
    "(x + k + a)^2": "Intercept x k a x:k x:a k:a",
    "x * k - x:k": "Intercept x k",
    "x:k + x - 1": "x x:k",
    "-1 + h": "h[p] h[q]",
    "(0 + x)": "x",
    "x - 0": "Intercept x",
    "h / (1 + x) - 1": "h[p] h[q] h[p]:x h[q]:x",
    "x %in% h": "Intercept h[p]:x h[q]:x",
    "h * g": "Intercept h[T.q] g[T.v] g[T.w] h[T.q]:g[T.v] h[T.q]:g[T.w]",
    "h:g": "Intercept g[T.v] g[T.w] h[T.q]:g[u] h[T.q]:g[v] h[T.q]:g[w]",
    "0 + rank + a": "rank[w] rank[u] rank[v] a",
    "0 + C(k%2) + C(k%2/1) + C(a)": "C(k%2)[0] C(k%2)[1] C(k%2/1)[T.1.0] C(a)[T.True]",
    "0 + poly(x,2) + bs(x,3) + {k+1}": "poly(x,2)[1] poly(x,2)[2] bs(x,3)[1] bs(x,3)[2] bs(x,3)[3] k+1",
    "0 + `x+` + center(`x-`) + I(k%in%1:2)": "x+ center(`x-`) I(k%in%1:2)",
}


@pytest.mark.parametrize("text", TERMS)
def test_the_terms_and_their_names(text):
    assert [term.replace(" ", "") for term in Design.build(text, FRAME)[0].terms] == TERMS[text].split()


REFUSED = {
    "y - x ~ 1": "I(y - x)",
    "y / x ~ 1": "I(y / x)",
    "100 * y ~ 1": "I(100 * y)",
    "y^2 ~ 1": "I(y^2)",
    "-y ~ 1": "I(-y)",
    "y + 1 ~ 1": "joined by",
    "y + x - x ~ 1": "joined by",
    "cbind(y, x) ~ 1": "a + b ~ 1",
    "factor(k) ~ 1": "one column of numbers",
    "y ~ x + x^2": "I(x ** 2)",
    "y ~ x - k": "I(a - b)",
    "y ~ x / 10": "I(x / 10)",
    "y ~ 2:x": "I(2 * x)",
    "y ~ x > 2": "I(x > 2)",
    "y ~ g:(1 + x)": "a + a:b",
    "y ~ .": "Name them",
    "y ~ x + (x || g)": "random=",
    "y ~ offset(x):x": "a term of its own",
    "y ~ ns(x, 3)": "cr(x",
    "y ~ ordered(k)": "C(x, Poly)",
    "y ~ I(a && b)": "Write &",
    "y ~ I(a ^ b)": "a != b",
    "y ~ I(1 < x < 3)": "a < x & x < b",
    "y ~ I(x = 2)": "==",
    "y ~ I(k == c(1, 2))": "%in%",
    "y ~ I(k == '1')": "text is compared with a number",
    "y ~ max(x, 0)": "pmax",
    "y ~ lag(x)": "shift()",
    "y ~ is.na(x)": "fillna()",
    "y ~ data$x": "name alone",
    "y ~ as.numeric(dose)": "astype(float)",
    "y ~ relevel(dose, ref = 2)": "in quotes",
    "y ~ C(k %% 3 + 1, contr.treatment(3))": "number of levels",
    "y ~ factor(g, levels = c('u', 'v'))": "lacks 'w'",
    "y ~ poly(x, k)": "single value",
    "y ~ poly(a, 2)": "different values",
    "y ~ I(log(k - 1) > 0)": "undefined in 2 rows",
    "y ~ I(1 %/% k)": "infinite or undefined in 2 rows",
    "y ~ C(id * 1)": "too large",
}


@pytest.mark.parametrize("formula", REFUSED)
def test_a_refusal_gives_the_spelling(formula):
    with pytest.raises((dl.DataError, dl.SpecificationError)) as refusal:
        dl.ARMA(formula, FRAME, order=(1, 0))
    assert REFUSED[formula] in str(refusal.value)


def test_every_keyword_has_the_same_meaning():
    text, expected = "0 + I(k^2 + a + b)", k * k + 1.0 * a + b
    model = dl.ARMA(
        f"I(x^2 + a + b) ~ {text}", FRAME, order=(1, 0), subject="g", random=text, inputs=text, initial={"mean": text}
    )
    rows = model.data.rows
    np.testing.assert_allclose(rows.y[:, 0], x * x + a + b)
    np.testing.assert_allclose(np.hstack([rows.X, rows.Z, rows.U]).T, [expected] * 3)
    np.testing.assert_allclose(rows.W[:, 0], expected[:3])


def test_a_name_stands_for_one_term():
    frame = FRAME.assign(Intercept=x, **{"log(x)": k})
    for text in ("Intercept", "0 + Intercept", "log(x) + `log(x)`"):
        with pytest.raises(dl.SpecificationError, match="Rename"):
            Design.build(text, frame)
    np.testing.assert_array_equal(Design.build("I(Intercept)", frame)[1][:, 1], x)
    assert Design.build("0 + Intercept + k", frame.assign(Intercept=1))[0].terms == ["Intercept", "k"]


def test_a_long_sum_is_computed_and_an_endless_one_refused():
    np.testing.assert_allclose(Design.build(f"0 + I({' + '.join('a' * 145)})", FRAME)[1][:, 0], 145 * a)
    for text in (f"I({' + '.join('a' * 5000)})", "(" * 5000 + "a" + ")" * 5000, ":".join("a" * 5000)):
        with pytest.raises(dl.SpecificationError, match=r"limit|too deeply"):
            Design.build(text, FRAME)


VISITS = pd.DataFrame({"id": np.repeat([1, 2, 3], 4), "visit": np.tile(range(4), 3), "y": x})


@pytest.mark.parametrize("blank", [0, 2, 3])
@pytest.mark.parametrize("text", ["C(visit)", "0 + factor(visit)", "C(visit, Sum)", "C(visit, Poly)"])
def test_a_level_without_outcomes_is_no_level(text, blank):
    frame = VISITS.assign(y=VISITS.y.where(VISITS.visit != blank))
    padded, plain = (
        dl.CARMA(f"y ~ {text}", each, order=(1, 0), time="visit", subject="id", random=text).data
        for each in (frame, frame.dropna())
    )
    assert (padded.mean.terms, padded.random.terms) == (plain.mean.terms, plain.random.terms)
    np.testing.assert_array_equal(padded.rows.X[frame.y.notna()], plain.rows.X)
    with pytest.raises(dl.DataError, match=f"level {blank} .* without an observed outcome"):
        padded.extended(pd.DataFrame({"id": [9], "visit": blank}))


def test_the_initial_mean_has_the_levels_of_first_rows():
    frame = VISITS.assign(phase=["b", "a", "a", "a", "c", "a", "a", "a", "b", "a", "a", "a"])
    model = dl.ARMA("y ~ 1", frame, order=(1, 0), subject="id", initial={"mean": "phase"})
    assert model.data.initial.terms == ["Intercept", "phase[T.c]"]


def test_a_factor_with_one_level_is_pointed_out():
    with pytest.warns(dl.DriftlineWarning, match="only the level 'a'"):
        dl.ARMA("y ~ arm", VISITS.assign(arm="a"), order=(1, 0))


def test_a_design_to_be_filled_keeps_all_levels_and_no_row_without_a_covariate():
    design = VISITS.assign(y=np.nan, x=np.where(k == 7, np.nan, x))
    model = dl.ARMA("y ~ C(visit) + x", design, order=(1, 0), subject="id")
    assert len(model.data.mean.terms) == 5
    assert model.simulate({"beta": 1, "ar": 0.5, "noise": 1}, seed=0).y.isna().tolist() == list(k == 7)
