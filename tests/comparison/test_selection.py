"""AIC and BIC tables, and the choice of an order."""

from concurrent.futures import ThreadPoolExecutor

import arma_series as arma
import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.arima.model import ARIMA

import driftline as dl
from driftline.comparison import selection

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")


@pytest.fixture(scope="module")
def model():
    return dl.ARMA("y ~ 1", arma.series([1.2, -0.6], [], 200, seed=1), order=(1, 0), time="t")


def assert_no_order_is_below_one_nested_in_it(table, tolerance):
    for (p, q), loglik in table.loglik.items():
        assert loglik > table.query(f"p <= {p} and q <= {q}").loglik.max() - tolerance


def test_compare(model):
    table = dl.compare(ar=model.fit(), ma=model.update(order=(0, 1)).fit())
    theirs = [ARIMA(model.data.frame.y, order=order).fit() for order in [(1, 0, 0), (0, 0, 1)]]
    np.testing.assert_allclose(table[["aic", "bic"]], [[each.aic, each.bic] for each in theirs], atol=1e-4)
    np.testing.assert_allclose(table.delta_bic, table.bic - table.bic.min())
    assert list(table.index) == ["ar", "ma"]


def test_compare_names_the_fit_that_it_refuses(model):
    with pytest.raises(dl.SpecificationError, match=r"different data.*'short'"):
        dl.compare(a=model.fit(), b=model.fit(), short=model.update(data=model.data.frame[1:]).fit())


def test_finds_the_order_on_any_executor(model):
    chosen = dl.select_order(model, 2, 1, "bic")
    assert chosen.order == chosen.table.index[0] == (2, 0)
    assert isinstance(chosen.fit, dl.Fit)
    assert chosen.fit.bic == pytest.approx(chosen.table.bic.min())
    assert "(2, 0) has the lowest BIC" in repr(chosen)
    with ThreadPoolExecutor(2) as pool:
        pd.testing.assert_frame_equal(
            dl.select_order(model, range(3), [0, 1], "bic", executor=pool).table, chosen.table
        )


def test_a_poor_search_is_mended_from_the_nested_orders(model, monkeypatch):
    def poor(task):
        model, order, _ = task
        fit = model.update(order=order).fit()
        return fit if sum(order) < 3 else type(fit)(**vars(fit) | {"loglik": fit.loglik - 500})

    monkeypatch.setattr(selection, "_fit", poor)
    assert_no_order_is_below_one_nested_in_it(dl.select_order(model, 3, 1).table, 1e-6)


@pytest.mark.parametrize(("family", "small", "large"), [(dl.ARMA, (1, 0), (2, 1)), (dl.CARMA, (1, 0), (2, 1))])
def test_a_fit_is_embedded_in_a_higher_order(family, small, large):
    data = arma.panel([0.6], [], [40, 40], seed=2).assign(u=lambda d: np.sin(d.t))
    fit = family("y ~ 1", data, order=small, time="t", subject="id", inputs="u", by={"noise": "id"}).fit()
    larger = fit.model.update(order=large)
    assert larger.loglik(selection._embedded(fit, larger)) == pytest.approx(fit.loglik, abs=5e-3)


def test_continuous_time(model):
    table = dl.select_order(dl.CARMA("y ~ 1", model.data.frame, order=(1, 0), time="t"), 2, 2).table
    assert sorted(table.index) == [(0, 0), (1, 0), (2, 0), (2, 1)]
    assert_no_order_is_below_one_nested_in_it(table, 1e-2)


def test_groups_apply_to_the_orders_that_have_their_terms():
    data = arma.panel([0.6], [], [60, 60], seed=3)
    model = dl.ARMA("y ~ 1", data, order=(2, 1), subject="id", by={"ar": "id", "ma": "id"}, fixed={"ar[2]": 0})
    assert list(dl.select_order(model, 2, 1).table.sort_index().n_params) == [2, 4, 4, 6, 4, 6]


def test_failures_are_recorded(model):
    with pytest.warns(dl.DriftlineWarning, match=r"could not be fitted: \(3, 0\)"):
        table = dl.select_order(model.update(data=model.data.frame[:5]), [0, 3], 0).table
    assert "more observations than parameters" in table.note[3, 0]
    assert np.isnan(table.aic.iloc[-1])
    with pytest.raises(dl.FitError, match="No order"):
        dl.select_order(model.update(data=model.data.frame[:5]), [3], 0)


@pytest.mark.parametrize("keywords", [{"p": -1}, {"q": [0.5]}, {"criterion": "hqic"}, {"method": "conditional"}])
def test_refusals(model, keywords):
    with pytest.raises(dl.SpecificationError, match=next(iter(keywords))):
        dl.select_order(model, **keywords)
