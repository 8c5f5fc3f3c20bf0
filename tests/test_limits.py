"""What is too large is refused before the memory is taken."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import driftline as dl

N = 20_000
rng = np.random.default_rng(0)
LONG = pd.DataFrame(
    {"y": rng.normal(size=N), "x": rng.normal(size=N), "id": np.arange(N) // 2, "k": np.arange(N) % 150}
)
LONG = LONG.assign(text=LONG.id.astype(str))
WIDE = pd.DataFrame(rng.normal(size=(30, 600))).add_prefix("y")
AR = {"beta": 0, "ar": 0.5, "noise": 1}


def arma(formula="y ~ 1", frame=LONG, order=(1, 0), **keywords):
    return dl.ARMA(formula, frame, order=order, **keywords)


def several(n):
    return " + ".join(WIDE.columns[:n]) + " ~ 1"


TOO_LARGE = {
    "order": (lambda: arma(order=(10**9, 0)), "limit of 100"),
    "states": (lambda: arma(several(3), WIDE, (40, 0)).fit(), "120 states.*limit is 100"),
    "many states": (lambda: arma(several(90), WIDE, (90, 0)).fit(), "states.*limit is 100"),
    "random effects": (lambda: arma(frame=LONG[:600], subject="id", random="C(k)").fit(), "states.*limit is 100"),
    "outcomes": (lambda: arma(several(600), WIDE), "600 outcomes; the limit is 500"),
    "dense": (lambda: arma().loglik(AR, engine="dense"), "20,000 by 20,000.*12,000"),
    "grid": (lambda: arma(frame=LONG[:3].assign(t=[0, 1, 10**12]), time="t"), "grid.*limit is 10,000,000"),
    "wide grid": (lambda: arma("y ~ C(k)", LONG[:150].assign(t=[*range(149), 9e6]), time="t"), "grid.*limit"),
    "grid of new rows": (lambda: arma(time="k", subject="id").data.extended({"k": [1e12], "id": [0]}), "grid.*limit"),
    "levels": (lambda: arma("y ~ text"), "2,000 terms.*'text' has 10,000 levels"),
    "computed levels": (lambda: arma("y ~ C(x)"), r"'C\(x\)' has 20,000 levels"),
    "interaction": (lambda: arma("y ~ C(k):C(id % 100)"), "15,001 terms"),
    "degree": (lambda: arma("y ~ poly(x, 1000000)"), "2,000 terms"),
    "cells of a basis": (lambda: arma("y ~ poly(x, 1500)", pd.concat([LONG[["y", "x"]]] * 10)), "250,000,000 cells"),
    "computed degree": (lambda: arma("y ~ poly(x, 10 ** 6)"), "2,000 terms"),
    "degree of a spline": (lambda: arma("y ~ bs(x, degree=5000)"), "2,000 terms"),
    "several bases": (lambda: arma("y ~ bs(x, df=1500) + cr(x, df=1500)"), "3,001 terms"),
    "crossed bases": (lambda: arma(inputs="poly(x, 900):bs(x, 900)"), "810,001 terms"),
    "power": (lambda: arma(f"y0 ~ ({' + '.join(WIDE.columns[1:40])}) ^ 9", WIDE), "limit of 2,000 terms"),
    "product": (lambda: arma("y0 ~ " + " * ".join(WIDE.columns[1:40]), WIDE), "limit of 2,000 terms"),
    "sequence": (lambda: arma("y ~ I(k %in% 1:1e10)"), "limit of 2,000"),
    "computed outcomes": (lambda: arma(" + ".join(f"I(y + {k})" for k in range(900)) + " ~ 1"), "limit is 500"),
    "by": (lambda: arma(subject="id", by={"noise": "id"}), "10,000 levels; the limit is 2,000"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TOO_LARGE)
def test_a_limit_is_stated_and_costs_little(name):
    call, message = TOO_LARGE[name]
    tracemalloc.start()
    try:
        with pytest.raises((dl.DataError, dl.SpecificationError), match=message):
            call()
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_a_factor_is_counted_by_its_levels_and_not_by_its_column():
    assert arma("y ~ C(x > 0)").data.mean.terms == ["Intercept", "C(x > 0)[T.True]"]
