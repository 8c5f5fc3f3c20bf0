"""The routes to one answer."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import driftline as dl


@pytest.fixture(scope="module")
def model():
    frame = pd.DataFrame({"id": np.repeat(range(4), 40), "g": np.repeat(list("abcc"), 40), "y": np.nan})
    design = dl.ARMA("y ~ 1", frame, order=(1, 0), subject="id", by={"noise": "g"}, equal=[["noise|a", "noise|b"]])
    return design.update(data=design.simulate({"beta": 50, "ar": 0.5, "noise|a": 1, "noise|c": 9}, 0))


@pytest.mark.slow
def test_all_routes_meet(model):
    check, fit = dl.cross_check(model, sampler={"draws": 500, "tune": 300, "chains": 2}), model.fit()
    table = check.summary()
    assert check.agree
    assert "The maxima agree" in repr(check)
    assert list(table.index) == ["beta[Intercept]", "ar[1]", "noise|a", "noise|c"]
    np.testing.assert_allclose(check.loglik[["kalman", "dense", "map"]], fit.loglik, atol=1e-6)
    assert 0 < table["z_map"].abs().max() < 1e-3  # not 0: PyMC had to find its own way
    assert table["z_dense"].abs().max() < 1e-3
    np.testing.assert_allclose(
        table["z_posterior"], (table["posterior"] - fit.params[table.index]) / fit.se[table.index]
    )
    assert table["z_posterior"].abs().max() < 0.6


def test_a_disagreement_is_seen(model):
    check = dl.cross_check(model, ["dense"])
    assert check.agree
    assert not replace(check, estimates=check.estimates.assign(dense=check.estimates["dense"] + 0.1 * check.se)).agree
    assert not replace(check, loglik=check.loglik - [0, 0.1]).agree


def test_bad_calls(model):
    with pytest.raises(dl.SpecificationError, match="no route 'direct'"):
        dl.cross_check(model, "direct")
    with pytest.raises(dl.SpecificationError, match="takes a model"):
        dl.cross_check(model.fit())
