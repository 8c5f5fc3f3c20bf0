"""The saturated model, against closed forms and against an unstructured covariance fitted by the filter."""

import numpy as np
import pytest
import shared_data
from at_values import design
from scipy import stats

import driftline as dl

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
WHERE = {"time": "t", "subject": "id"}


@pytest.fixture(scope="module")
def frame():
    blank = design("yx", times=[0, 0.1, 0.3, 0.7], subjects=60).assign(arm=lambda f: f.id % 2)
    return dl.CARMA("y ~ 1", blank, order=(1, 0), **WHERE).simulate({"beta": 5, "drift": -2, "noise": 9}, seed=1)


def normal_maximum(part):
    y = part.pivot(index="id", columns="t", values="y").to_numpy()
    return stats.multivariate_normal(y.mean(axis=0), np.cov(y.T, bias=True)).logpdf(y).sum()


def test_complete_data(frame):
    fit = dl.CARMA("y ~ 1", frame.assign(t=frame.t + frame.id / 7), order=(1, 0), **WHERE).fit()
    test, statistic = dl.saturated_test(fit), 2 * (normal_maximum(frame) - fit.loglik)
    assert (test.statistic, test.df, test.p_value) == pytest.approx((statistic, 11, stats.chi2.sf(statistic, 11)))


def test_each_group_has_its_own(frame):
    fit = dl.CARMA("y ~ 1", frame, order=(1, 0), by={"noise": "arm"}, **WHERE).fit()
    test, saturated = dl.saturated_test(fit), sum(normal_maximum(part) for _, part in frame.groupby("arm"))
    assert (test.statistic, test.df) == pytest.approx((2 * (saturated - fit.loglik), 24))


@pytest.mark.parametrize("dropped", [False, True])
def test_missing_values_and_covariates(frame, dropped):
    holed = frame.assign(y=frame.y.mask(np.random.default_rng(0).random(len(frame)) < 0.2))
    holed = holed.dropna() if dropped else holed
    fit = dl.CARMA("y ~ t * arm", holed, order=(1, 0), **WHERE).fit()
    free = dl.CARMA("y ~ C(t) * arm", holed, order=(0, 0), random="0 + C(t)", measurement_error=False, **WHERE).fit()
    test = dl.saturated_test(fit)
    assert (test.statistic, test.df) == pytest.approx((2 * (free.loglik - fit.loglik), 12), rel=1e-6)
    with pytest.raises(dl.SpecificationError, match="nothing to test"):
        dl.saturated_test(free)


def test_a_panel_with_attrition():
    data = shared_data.read("anomauth")
    fit = dl.CARMA("anomia + auth ~ 1", data, order=(1, 0), time="time", subject="id", initial="free").fit()
    assert dl.saturated_test(fit).df == 10 + 55 - 14


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        (lambda f: f[f.id < 4], {}, "at least 5 subjects"),
        (lambda f: f.assign(t=f.t * (1 + f.id / 100)), {}, "share their occasions"),
        (lambda f: f, {"random": "0 + x"}, "random= differ"),
        (lambda f: f.drop(index=5), {"inputs": "x"}, "a row at each occasion"),
        (lambda f: f.assign(y=f.y.mask(f.t == 0, 1.0)), {}, "no maximum"),
    ],
)
def test_where_there_is_none(frame, change, keywords, message):
    with pytest.raises(dl.DataError, match=message):
        dl.saturated_test(dl.CARMA("y ~ 1", change(frame), order=(1, 0), **WHERE, **keywords).fit())
